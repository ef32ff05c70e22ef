"""Validating every tracer of some files."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.fitting import FitOptions
from mps_analysis.signal import Signal
from mps_analysis.validation import Validation, validate
from mpsctl.analyse import by_tracer, options_for
from mpsctl.inputs import Paths, read_signals


def split_inputs(inputs: Paths | Iterable[Signal]) -> tuple[list[Path], list[Signal]]:
    items = [inputs] if isinstance(inputs, Path | str) else list(inputs)
    paths = [Path(item) for item in items if not isinstance(item, Signal)]
    return paths, [item for item in items if isinstance(item, Signal)]


def validate_tracers(
    inputs: Paths | Iterable[Signal], options: FitOptions | None = None, *, progress: Progress | None = None
) -> list[Validation]:
    """Leave out each viscosity of each tracer in turn, from runs, harmonic tables, MDF files or signals.

    A tracer that cannot be validated is left out with a warning, unless none can.
    """
    paths, given = split_inputs(inputs)
    options = options or options_for(paths)
    validations, refusals = [], []
    for tracer, group in (by_tracer([*read_signals(paths), *given]) or {"": []}).items():
        try:
            validations.append(validate(group, options, progress=progress))
        except InputError as error:
            refusals.append(f"No validation of {tracer}: {error}" if tracer else str(error))
    if not validations:
        raise InputError("\n".join(refusals))
    for refusal in refusals:
        warnings.warn(refusal, DataWarning, stacklevel=2)
    return validations
