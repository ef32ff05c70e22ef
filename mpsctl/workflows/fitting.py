"""Fitting and validating each tracer of some inputs."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.errors import COLDEST_K, DataWarning, InputError, Remark, kind_of
from mps_analysis.fitting import Fit, FitOptions, fit
from mps_analysis.magnetometry import (
    AnyMeasurement,
    Magnetometry,
    SusceptibilitySpectrum,
    magnetometry_among,
    signals_among,
)
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.axes import AXES, AxisName
from mps_analysis.validation.leave_out import Validation, validate
from mpsctl.exchange.inputs import Inputs, LoadedInputs, load, read_measurements
from mpsctl.exchange.readers import MAGNETOMETRY
from mpsctl.workflows.options import options_for

RECEIVE_CALIBRATION = "The rig's receive calibration"
NOTHING_TO_ANALYSE = "There is nothing to analyse. Give a run, a harmonic table, magnetometry or a fit file."
_MOST_OFFSET_T = 0.5e-3
T = TypeVar("T")
M = TypeVar("M", bound=AnyMeasurement)


def fit_tracers(
    inputs: Inputs,
    options: FitOptions | None = None,
    *,
    signals: Sequence[AnyMeasurement] | None = None,
    progress: Progress | None = None,
) -> list[Fit]:
    """Fit each tracer apart. One that cannot be fitted is left out with a warning, unless none can.

    inputs: a path, a `Signal`, a `StaticCurve`, a `SusceptibilitySpectrum`, or a list of them.
    options: the `FitOptions`. Without them, a run is fitted as its protocol asked.
    signals: a choice or a reanalysis of the inputs' own.
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    loaded = load(inputs)
    signals = read_measurements(loaded) if signals is None else signals
    options = options_in_force(loaded, options)
    return _of_each_tracer("fit", signals, lambda own: fit_with_sources(loaded, own, options, progress))


def fit_tracer(
    inputs: Inputs, *, tracer: str | None = None, progress: Progress | None = None, **options: Any
) -> Fit:
    """Fit one tracer, as in `fit_tracer("run.h5", transfer="delay")`.

    inputs: a path, a `Signal`, a `StaticCurve`, a `SusceptibilitySpectrum`, or a list of them.
    tracer: the one to use, where there are several.
    progress: called with (task, done, total). An exception in it cancels the work.
    options: fields of `FitOptions`, as `options_for` takes them.
    """
    loaded = load(inputs)
    groups = by_tracer(read_measurements(loaded))
    names = list(groups)
    if tracer not in names and (tracer is not None or len(names) > 1):
        raise InputError(f"The inputs hold the tracers {', '.join(map(repr, names))}. Name one as `tracer`.")
    own = [each for name in names if tracer in (None, name) for each in groups[name]]
    return fit_tracers(loaded, options_for(loaded, **options), signals=own, progress=progress)[0]


def validate_tracers(
    inputs: Inputs,
    options: FitOptions | None = None,
    *,
    by: AxisName = "viscosity",
    signals: Sequence[AnyMeasurement] | None = None,
    progress: Progress | None = None,
) -> list[Validation]:
    """Leave out each value in turn, and predict it from the others. Each tracer gets a `Validation`.

    A tracer that cannot be validated is left out with a warning, unless none can.

    inputs: a path, a `Signal`, a `StaticCurve`, a `SusceptibilitySpectrum`, or a list of them.
    options: the `FitOptions`. Without them, a run is fitted as its protocol asked.
    by: `viscosity`, `amplitude`, `frequency` or `temperature`.
    signals: a choice or a reanalysis of the inputs' own.
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    require_axis(by)
    loaded = load(inputs)
    signals = read_measurements(loaded) if signals is None else signals
    if signals and not signals_among(signals):
        text = "A validation predicts harmonics, and these inputs have none. Their fit gives the residual."
        raise InputError(Remark(text, "magnetometry"))
    options = options_in_force(loaded, options)
    return _of_each_tracer(
        "validation",
        signals,
        lambda own: validate(fittable(own), options, by=by, progress=progress),
    )


def _of_each_tracer(
    noun: str, signals: Sequence[AnyMeasurement], make: Callable[[list[AnyMeasurement]], T]
) -> list[T]:
    made, refusals = [], []
    for tracer, own in by_tracer(signals).items():
        try:
            made.append(make(own))
        except InputError as refusal:
            text = f"No {noun} of {tracer}: {refusal}" if tracer else str(refusal)
            refusals.append(Remark(text, kind_of(refusal)))
    if not made:
        raise InputError(refusals[0] if len(refusals) == 1 else "\n".join(refusals) or NOTHING_TO_ANALYSE)
    for text in refusals:
        warnings.warn(text, DataWarning, stacklevel=3)
    return made


def by_tracer(measurements: Sequence[M]) -> dict[str, list[M]]:
    """Signals and magnetometry come from different instruments, of which one may name no tracer."""
    groups: dict[str, list[M]] = {}
    for each in measurements:
        groups.setdefault(each.tracer, []).append(each)
    if "" not in groups or len(groups) == 1:
        return groups
    of_signals = {each.tracer for each in signals_among(measurements)}
    if len(groups) == 2 and len(of_signals) < 2:
        name = max(groups)
        return {name: [replace(each, tracer=name) for each in measurements]}
    if unnamed := magnetometry_among(groups[""]):
        text = (
            f"{unnamed[0].label} names no tracer, and may be of any of these: "
            f"{', '.join(repr(name) for name in groups if name or name in of_signals)}. "
            "Give it a column `tracer`, as `mpsctl import --tracer` does."
        )
        raise InputError(Remark(text, "ambiguous tracer"))
    return groups


def fittable(measurements: Sequence[AnyMeasurement]) -> list[AnyMeasurement]:
    """A magnetometer's file often holds more than the model is for. The rest then says what was left out."""
    reasons = {each: why for each in magnetometry_among(measurements) if (why := _beyond_the_model(each))}
    kept = [each for each in measurements if each not in reasons]
    if not reasons:
        return kept
    if not kept:
        raise InputError(Remark(next(iter(reasons.values())), "beyond the model"))
    notes = [Remark(f"{why} It is left out.", "beyond the model") for why in reasons.values()]
    return [*kept[:-1], replace(kept[-1], warnings=(*kept[-1].warnings, *notes))]


def _beyond_the_model(each: Magnetometry) -> str:
    if each.temperature_k and each.temperature_k < COLDEST_K:
        return (
            f"{each.label} is at {each.temperature_k:.3g} K, but a fit needs {COLDEST_K} K or more. "
            "If that is °C, name its column temperature_c."
        )
    if isinstance(each, SusceptibilitySpectrum) and abs(each.offset_t) > _MOST_OFFSET_T:
        return f"{each.label} is in a static field of {each.offset_t * 1e3:.3g} mT, but a fit needs none."
    return ""


def require_axis(by: str) -> None:
    if by not in AXES:
        raise InputError(f"What to validate “by” is {by!r}, but must be one of {', '.join(AXES)}.")


def fit_with_sources(
    loaded: LoadedInputs,
    signals: Sequence[AnyMeasurement],
    options: FitOptions | None,
    progress: Progress | None,
) -> Fit:
    # Names without folders, since fit files are passed on and folders tell of one person's computer.
    sources = tuple(path.name for path in loaded.paths)
    return replace(fit(fittable(signals), options, progress=progress), sources=sources)


def options_in_force(loaded: LoadedInputs, options: FitOptions | None) -> FitOptions:
    """Without any, those of the first run. An H that they leave open is the runs' receive calibration."""
    options = options or options_for(loaded)
    if options.transfer is None and not options.is_papers:
        return replace(options, transfer=receive_calibration(loaded))
    return options


def receive_calibration(loaded: LoadedInputs) -> MeasuredTransfer | None:
    """That of the runs, where all signals are theirs and they share one."""
    others = [file for file in loaded.files if not file.run and file.reader is not MAGNETOMETRY]
    if not loaded.runs or others or signals_among(loaded.given):
        return None
    record, *later = (run.rig.records.receive for run in loaded.runs)
    if not record or any(other != record for other in later):
        return None
    return MeasuredTransfer(np.array(record.frequencies_hz), record.values, RECEIVE_CALIBRATION)
