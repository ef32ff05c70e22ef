"""Validating every tracer of some files."""

from collections.abc import Iterable

from mps_analysis.arrays import Progress
from mps_analysis.fitting import FitOptions
from mps_analysis.signal import Signal
from mps_analysis.validation import Validation, validate
from mpsctl.exchange.inputs import Paths, read_signals
from mpsctl.workflows.fit import by_tracer, options_for
from mpsctl.workflows.per_tracer import for_each_tracer, split_inputs


def validate_tracers(
    inputs: Paths | Iterable[Signal], options: FitOptions | None = None, *, progress: Progress | None = None
) -> list[Validation]:
    """Leave out each viscosity of each tracer in turn, from runs, harmonic tables, MDF files or signals.

    A tracer that cannot be validated is left out with a warning, unless none can.
    """
    paths, given = split_inputs(inputs)
    options = options or options_for(paths)
    groups = by_tracer([*read_signals(paths), *given])
    return for_each_tracer(groups, lambda group: validate(group, options, progress=progress), "validation")
