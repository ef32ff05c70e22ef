"""All that a report is about: what was read, fitted and validated, and why the rest could not be."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit, FitOptions, fit
from mps_analysis.signal import Signal
from mps_analysis.validation import Validation, validate
from mpsctl.exchange.inputs import Paths, is_run, read_signals
from mpsctl.storage import fit_file
from mpsctl.storage.run import Run, stored_format
from mpsctl.workflows.fit import by_tracer, options_for
from mpsctl.workflows.modes import wants_fit
from mpsctl.workflows.per_tracer import split_inputs


@dataclass(frozen=True, kw_only=True)
class TracerStudy:
    name: str
    signals: Sequence[Signal]
    options: FitOptions
    fit: Fit | None = None
    validation: Validation | None = None
    why_no_fit: str = ""
    why_no_validation: str = ""
    is_fit_wanted: bool = True  # A sweep, say, has a summary of its own.
    is_from_fit_file: bool = False  # Then the signals hold only the harmonics that the fit chose.


@dataclass(frozen=True, kw_only=True)
class Study:
    paths: Sequence[Path]
    runs: Sequence[Run]
    tracers: Sequence[TracerStudy]
    predict_viscosities_pa_s: Sequence[float] = ()
    arguments: Sequence[str] = ()  # The options that were typed, where a command asked for the report.

    @property
    def signals(self) -> list[Signal]:
        return [signal for tracer in self.tracers for signal in tracer.signals]

    @property
    def simulated(self) -> bool:
        return any(signal.simulated for signal in self.signals)


def is_fit_file(path: Path) -> bool:
    return stored_format(path) == fit_file.FORMAT


def gather(
    inputs: Paths | Iterable[Signal],
    *,
    signals: Sequence[Signal] | None = None,
    options: FitOptions | None = None,
    fits: Sequence[Fit] | None = None,
    validations: Sequence[Validation] | None = None,
    predict_viscosities_pa_s: Sequence[float] = (),
    arguments: Sequence[str] = (),
    progress: Progress | None = None,
) -> Study:
    """Read the inputs, and compute whichever fits and validations are not given."""
    paths, given = split_inputs(inputs)
    fit_paths = [path for path in paths if is_fit_file(path)]
    data_paths = [path for path in paths if path not in fit_paths]
    if signals is None:
        signals = [*read_signals(data_paths), *given]
    stored = [each for path in fit_paths for each in fit_file.load_fits(path)]
    known_validations = {validation.fit.tracer: validation for validation in validations or ()}
    known_fits = {name: v.fit for name, v in known_validations.items()} | _one_each([*stored, *(fits or ())])
    groups = by_tracer(signals)
    if not groups and not known_fits:
        raise InputError("There is nothing to report. Give a run, a harmonic table or a fit file.")
    runs = [Run(path) for path in data_paths if is_run(path)]
    only_modes = not given and sum(not wants_fit(run.protocol) for run in runs) == len(data_paths) > 0
    tracers = []
    for name in dict.fromkeys([*groups, *known_fits]):
        known = known_fits.get(name)
        chosen = known.options if known else options or options_for(data_paths)
        if only_modes and not (known or predict_viscosities_pa_s):
            tracers.append(TracerStudy(name=name, signals=groups[name], options=chosen, is_fit_wanted=False))
            continue
        tracers.append(
            _analysed(
                name,
                groups.get(name),
                chosen,
                known,
                known_validations.get(name),
                should_validate=validations is None,
                progress=progress,
            )
        )
    asked = [value * 1e-3 for run in runs for value in run.protocol.analysis.predict_viscosities_mpa_s]
    return Study(
        paths=paths,
        runs=runs,
        tracers=tracers,
        predict_viscosities_pa_s=sorted(set(predict_viscosities_pa_s or asked)),
        arguments=arguments,
    )


def _one_each(fits: Sequence[Fit]) -> dict[str, Fit]:
    by_name = {each.tracer: each for each in fits}
    if len(by_name) < len(fits):
        raise InputError("Two of the fits are of the same tracer. Write a report for each.")
    return by_name


def _analysed(
    name: str,
    measured: Sequence[Signal] | None,
    options: FitOptions,
    fitted: Fit | None,
    validation: Validation | None,
    *,
    should_validate: bool,
    progress: Progress | None,
) -> TracerStudy:
    signals = measured or (fitted.signals if fitted else ())
    why_no_fit = why_no_validation = ""
    try:
        fitted = fitted or fit(signals, options, progress=progress)
    except InputError as refusal:
        why_no_fit = str(refusal)
    if fitted and not validation:
        why_no_validation = "Leaving out each viscosity was not asked for."
        try:
            if should_validate:
                validation = validate(_seen_by(fitted, signals), options, full_fit=fitted, progress=progress)
                why_no_validation = ""
        except InputError as refusal:
            why_no_validation = str(refusal)
    return TracerStudy(
        name=name,
        signals=signals,
        options=options,
        fit=fitted,
        validation=validation,
        why_no_fit=why_no_fit,
        why_no_validation=why_no_validation,
        is_from_fit_file=measured is None,
    )


def _seen_by(fitted: Fit, signals: Sequence[Signal]) -> list[Signal]:
    """A given fit may have left samples out on purpose, and its validation must not bring them back."""
    samples = {(signal.sample, signal.viscosity_pa_s) for signal in fitted.signals}
    return [signal for signal in signals if (signal.sample, signal.viscosity_pa_s) in samples]
