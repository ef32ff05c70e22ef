"""Fitting and validating each tracer of some inputs."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.fitting import Fit, FitOptions, fit
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.axes import AXES, AxisName
from mps_analysis.signal import Signal
from mps_analysis.validation.leave_out import Validation, validate
from mpsctl.exchange.inputs import Inputs, LoadedInputs, load, read_signals
from mpsctl.workflows.options import options_for

RECEIVE_CALIBRATION = "The rig's receive calibration"
NOTHING_TO_ANALYSE = "There is nothing to analyse. Give a run, a harmonic table or a fit file."
T = TypeVar("T")


def fit_tracers(
    inputs: Inputs,
    options: FitOptions | None = None,
    *,
    signals: Sequence[Signal] | None = None,
    progress: Progress | None = None,
) -> list[Fit]:
    """Fit each tracer apart. One that cannot be fitted is left out with a warning, unless none can.

    inputs: a path, a `Signal`, or a list of them. Paths are of runs, harmonic tables or MDF files.
    options: the `FitOptions`. Without them, a run is fitted as its protocol asked.
    signals: a choice or a reanalysis of the inputs' own.
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    loaded = load(inputs)
    signals = read_signals(loaded) if signals is None else signals
    options = options_in_force(loaded, options)
    return _of_each_tracer("fit", signals, lambda own: fit_with_sources(loaded, own, options, progress))


def fit_tracer(
    inputs: Inputs, *, tracer: str | None = None, progress: Progress | None = None, **options: Any
) -> Fit:
    """Fit one tracer, as in `fit_tracer("run.h5", transfer="delay")`.

    inputs: a path, a `Signal`, or a list of them. Paths are of runs, harmonic tables or MDF files.
    tracer: the one to use, where there are several.
    progress: called with (task, done, total). An exception in it cancels the work.
    options: fields of `FitOptions`, as `options_for` takes them.
    """
    loaded = load(inputs)
    signals = read_signals(loaded)
    names = list(by_tracer(signals))
    if tracer not in names and (tracer is not None or len(names) > 1):
        raise InputError(f"The inputs hold the tracers {', '.join(map(repr, names))}. Name one as `tracer`.")
    own = [signal for signal in signals if tracer in (None, signal.tracer)]
    return fit_tracers(loaded, options_for(loaded, **options), signals=own, progress=progress)[0]


def validate_tracers(
    inputs: Inputs,
    options: FitOptions | None = None,
    *,
    by: AxisName = "viscosity",
    signals: Sequence[Signal] | None = None,
    progress: Progress | None = None,
) -> list[Validation]:
    """Leave out each value in turn, and predict it from the others. Each tracer gets a `Validation`.

    A tracer that cannot be validated is left out with a warning, unless none can.

    inputs: a path, a `Signal`, or a list of them. Paths are of runs, harmonic tables or MDF files.
    options: the `FitOptions`. Without them, a run is fitted as its protocol asked.
    by: `viscosity`, `amplitude`, `frequency` or `temperature`.
    signals: a choice or a reanalysis of the inputs' own.
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    require_axis(by)
    loaded = load(inputs)
    signals = read_signals(loaded) if signals is None else signals
    options = options_in_force(loaded, options)
    return _of_each_tracer(
        "validation", signals, lambda own: validate(own, options, by=by, progress=progress)
    )


def _of_each_tracer(noun: str, signals: Sequence[Signal], make: Callable[[list[Signal]], T]) -> list[T]:
    made, refusals = [], []
    for tracer, own in by_tracer(signals).items():
        try:
            made.append(make(own))
        except InputError as refusal:
            refusals.append(f"No {noun} of {tracer}: {refusal}" if tracer else str(refusal))
    if not made:
        raise InputError("\n".join(refusals) or NOTHING_TO_ANALYSE)
    for text in refusals:
        warnings.warn(text, DataWarning, stacklevel=3)
    return made


def by_tracer(signals: Iterable[Signal]) -> dict[str, list[Signal]]:
    groups: dict[str, list[Signal]] = {}
    for signal in signals:
        groups.setdefault(signal.tracer, []).append(signal)
    return groups


def require_axis(by: str) -> None:
    if by not in AXES:
        raise InputError(f"What to validate “by” is {by!r}, but must be one of {', '.join(AXES)}.")


def fit_with_sources(
    loaded: LoadedInputs, signals: Sequence[Signal], options: FitOptions | None, progress: Progress | None
) -> Fit:
    # Names without folders, since fit files are passed on and folders tell of one person's computer.
    sources = tuple(path.name for path in loaded.paths)
    return replace(fit(signals, options, progress=progress), sources=sources)


def options_in_force(loaded: LoadedInputs, options: FitOptions | None) -> FitOptions:
    """Without any, those of the first run. An H that they leave open is the runs' receive calibration."""
    options = options or options_for(loaded)
    if options.transfer is None and not options.is_papers:
        return replace(options, transfer=receive_calibration(loaded))
    return options


def receive_calibration(loaded: LoadedInputs) -> MeasuredTransfer | None:
    """That of the runs, where all data are theirs and they share one."""
    if not loaded.are_runs:
        return None
    record, *others = (run.rig.records.receive for run in loaded.runs)
    if not record or any(other != record for other in others):
        return None
    return MeasuredTransfer(np.array(record.frequencies_hz), record.values, RECEIVE_CALIBRATION)
