"""From inputs to a study: what was read, fitted and made of that, and why the rest could not be."""

import math
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError, require_positive
from mps_analysis.fitting import Fit, FitOptions
from mps_analysis.magnetometry import AnyMeasurement, Magnetometry, magnetometry_among, signals_among
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.axes import AxisName
from mps_analysis.properties.kinds import Property, What
from mps_analysis.properties.predicted_metrics import predicted_metrics
from mps_analysis.sensing.match import Source
from mps_analysis.sensing.quantities import Quantity
from mps_analysis.showing import Chart, Plotted, Row
from mps_analysis.signal import Signal, periods_chart
from mps_analysis.validation.leave_out import Validation, Validator
from mps_analysis.value import Value
from mpsctl.display.numbers import counted
from mpsctl.exchange.inputs import Inputs, LoadedInputs, load, read_measurements
from mpsctl.protocol import MODES
from mpsctl.storage.fit_file import checked_against, read_fits
from mpsctl.storage.run import Run
from mpsctl.workflows.fitting import (
    NOTHING_TO_ANALYSE,
    RECEIVE_CALIBRATION,
    by_tracer,
    fit_with_sources,
    fittable,
    options_in_force,
    receive_calibration,
    require_axis,
)
from mpsctl.workflows.modes import mode_of, summarise, wants_fit
from mpsctl.workflows.modes.summary import ModeInput, Summary
from mpsctl.workflows.properties import overview, tracer_of
from mpsctl.workflows.references import References, read_references, references_named_by
from mpsctl.workflows.run_details import own_signals, run_warnings, signal_warnings
from mpsctl.workflows.sensing import Advice, Estimate, optimize
from mpsctl.workflows.sensing.unknowns import estimate_as_asked, estimate_unknowns

StepName = Literal["fit", "validate", "predict", "advise", "summarise", "estimate", "particles"]
STEPS: tuple[StepName, ...] = get_args(StepName)
_WITH_OWN_ESTIMATES = ("dilution", "time-series")


@dataclass(eq=False, kw_only=True)
class TracerStudy:
    """`refusals` says, for each step that could not be taken, why not."""

    name: str
    signals: Sequence[Signal]
    magnetometry: Sequence[Magnetometry] = ()
    is_from_fit_file: bool = False  # Then the signals hold only the harmonics that the fit chose.
    fit: Fit | None = None
    validation: Validation | None = None
    predictions: Sequence[Signal] = ()
    predicted_metrics: dict[Signal, dict[str, Value]] = field(default_factory=dict)
    advice: Advice | None = None
    properties: dict[What, list[Property]] = field(default_factory=dict)
    refusals: dict[StepName, str] = field(default_factory=dict)

    @contextmanager
    def attempting(self, step: StepName) -> Iterator[None]:
        try:
            yield
        except InputError as refusal:
            self.refusals[step] = str(refusal)


@dataclass(eq=False, kw_only=True, repr=False)
class Study(Plotted):
    """All that was computed of some inputs. `analyse` gives one.

    signals, magnetometry, fits, why_no_fit, estimates, warnings: of all tracers.
    summaries: by their runs' paths.
    tracers: each with `name`, `signals`, `fit`, `validation`, `predictions`, `advice`, and `refusals`, which
        says for each step why it was not taken.
    """

    inputs: LoadedInputs
    signals: Sequence[Signal]  # In the order of the inputs.
    tracers: Sequence[TracerStudy]
    options: FitOptions | None
    wants_fit: bool  # A sweep, say, has a summary of its own.
    predict_viscosities_pa_s: Sequence[float]
    validate_by: AxisName = "viscosity"
    summaries: dict[Path, Summary] = field(default_factory=dict)  # By their runs.
    estimates: Sequence[Estimate] = ()  # Of the samples that state no viscosity, or as their runs ask.
    refusals: list[str] = field(default_factory=list)  # Of the summaries and the estimates.

    @property
    def paths(self) -> list[Path]:
        return self.inputs.paths

    @property
    def runs(self) -> list[Run]:
        return self.inputs.runs

    @property
    def magnetometry(self) -> list[Magnetometry]:
        return [each for tracer in self.tracers for each in tracer.magnetometry]

    @property
    def simulated(self) -> bool:
        return any(each.simulated for each in (*self.signals, *self.magnetometry))

    @property
    def fits(self) -> list[Fit]:
        return [tracer.fit for tracer in self.tracers if tracer.fit]

    @property
    def receive_calibration(self) -> MeasuredTransfer | None:
        return receive_calibration(self.inputs)

    @property
    def why_no_fit(self) -> list[str]:
        return [
            f"No fit was made{f' of {tracer.name}' if tracer.name else ''}. {tracer.refusals['fit']}"
            for tracer in self.tracers
            if "fit" in tracer.refusals
        ]

    @property
    def warnings(self) -> list[str]:
        texts = [*self.refusals, *run_warnings(self.runs, self.signals)]
        for tracer in self.tracers:
            carried = {text for signal in tracer.signals for text in signal.warnings}
            raised = [text for done in (tracer.fit, tracer.validation) if done for text in done.warnings]
            own = [text for text in raised if text not in carried] + signal_warnings(tracer.signals)
            own += [text for each in tracer.magnetometry for text in each.warnings]
            prefix = f"{tracer.name}: " if len(self.tracers) > 1 and tracer.name else ""
            texts += [f"{prefix}{text}" if prefix else text for text in own]
        return list(dict.fromkeys(texts))

    def records(self) -> list[Row]:
        """A row for each tracer."""
        return [
            {"tracer": tracer.name, "signals": len(tracer.signals)}
            | {
                "residual": tracer.fit and tracer.fit.residual,
                "verdict": tracer.fit and tracer.fit.verdict.text,
            }
            | {"worst_nrmse_percent": tracer.validation and tracer.validation.worst_nrmse_percent}
            | {"simulated": self.simulated}
            for tracer in self.tracers
        ]

    def _headline(self) -> str:
        return f"of {counted(len(self.signals), 'signal')}, with {counted(len(self.fits), 'fit')}"

    def _chart(self) -> Chart:
        return periods_chart(self.signals) if self.signals else self.magnetometry[0]._chart()


def analyse(
    inputs: Inputs,
    options: FitOptions | None = None,
    *,
    steps: Collection[StepName] = STEPS,
    signals: Sequence[AnyMeasurement] | None = None,
    fits: Sequence[Fit] = (),
    validations: Sequence[Validation] = (),
    always_fit: bool = False,
    estimate_with: References | None = None,
    predict_viscosities_pa_s: Sequence[float] = (),
    validate_by: AxisName = "viscosity",
    progress: Progress | None = None,
) -> Study:
    """Do what `mpsctl report` does for each tracer, and write nothing. A step that the data do not allow
    is no error.

    inputs: as for `fit_tracers`. Fit files will do too.
    options: the `FitOptions`. Without them, a run is fitted as its protocol asked.
    steps: any of `fit`, `validate`, `predict`, `particles`, `advise`, `summarise` and `estimate`.
    signals: a choice or a reanalysis of the inputs' own.
    fits, validations: those that need not be computed again.
    always_fit: fit even where a fit file or a mode's summary would do.
    estimate_with: the fit for unknown samples. The default is a fit file among the inputs, then the one that
        a run names, then their own tracer's.
    predict_viscosities_pa_s: in Pa s. The default is what a run's protocol names.
    validate_by: as `by` of `validate_tracers`.
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    require_axis(validate_by)
    if unknown := set(steps) - set(STEPS):
        raise InputError(f"There is no step {min(unknown)!r}. Choose from {', '.join(STEPS)}.")
    for viscosity_pa_s in set(predict_viscosities_pa_s) - {math.inf}:
        require_positive("The viscosity to predict", viscosity_pa_s * 1e3, "mPa s")

    loaded = load(inputs)
    measurements = read_measurements(loaded.without_fits) if signals is None else signals
    signals = signals_among(measurements)
    stored = [checked_against(each, loaded.runs) for path in loaded.fit_paths for each in read_fits(path)]
    fits = [checked_against(each, loaded.runs) for each in fits]
    tracers = _tracers(by_tracer(measurements), [] if always_fit else stored, fits, validations)
    # A run that is only read needs none of the files that its own options name.
    needs_options = options or "fit" in steps or "validate" in steps
    study = Study(
        inputs=loaded,
        signals=[*signals, *(s for tracer in tracers if tracer.is_from_fit_file for s in tracer.signals)],
        tracers=tracers,
        options=options_in_force(loaded, options) if needs_options else None,
        wants_fit=always_fit or bool(predict_viscosities_pa_s) or not _are_only_summarised(loaded),
        predict_viscosities_pa_s=list(dict.fromkeys(predict_viscosities_pa_s or _asked_pa_s(loaded.runs))),
        validate_by=validate_by,
    )

    references = stored if estimate_with is None else read_references(estimate_with, _quantity(loaded.runs))
    unknowns = _unknowns(study, signals, references) if "estimate" in steps else _Unknowns([], references)
    for tracer in tracers:
        if tracer.fit or (study.wants_fit and not unknowns.are_all_of(tracer)):
            _take_steps(study, tracer, steps, progress)
    if "summarise" in steps:
        _summarise_runs(study, references, progress)
    if "estimate" in steps:
        study.estimates = [
            *estimate_unknowns(unknowns.signals, unknowns.references, study.fits, progress),
            *_assays(study, signals, references, progress),
        ]
    return study


def _are_only_summarised(loaded: LoadedInputs) -> bool:
    return loaded.without_fits.are_runs and not any(wants_fit(run.protocol) for run in loaded.runs)


def _asked_pa_s(runs: Iterable[Run]) -> list[float]:
    return [value * 1e-3 for run in runs for value in run.protocol.analysis.predict_viscosities_mpa_s]


def _is_assay(run: Run) -> bool:
    return run.protocol.quantity != "viscosity"


def _quantity(runs: Iterable[Run]) -> Quantity:
    return next((run.protocol.quantity for run in runs if _is_assay(run)), "viscosity")


@dataclass(frozen=True)
class _Unknowns:
    """The signals whose viscosity is to be estimated, and the references that were named for them."""

    signals: Sequence[Signal]
    references: Sequence[Source]

    def are_all_of(self, tracer: TracerStudy) -> bool:
        """Then nobody meant it to be fitted."""
        is_unknown = all(signal.viscosity_pa_s is None for signal in tracer.signals)
        return bool(self.references) and is_unknown and not tracer.magnetometry


def _unknowns(study: Study, signals: Sequence[Signal], references: Sequence[Source]) -> _Unknowns:
    runs = study.runs
    if runs and all(run.protocol.time_series for run in runs):
        return _Unknowns([], references)  # Their summaries hold the estimates of their points.
    assayed = {signal.origin for run in filter(_is_assay, runs) for signal in own_signals(run, signals)}
    unknown = [signal for signal in signals if signal.viscosity_pa_s is None and signal.origin not in assayed]
    if unknown and not references:
        plain = [run for run in runs if not _is_assay(run) and not run.protocol.time_series]
        references = _named_references(study, plain)
    return _Unknowns(unknown, references)


def _assays(
    study: Study, signals: Sequence[Signal], references: Sequence[Source], progress: Progress | None
) -> list[Estimate]:
    """Of the runs that ask for another quantity than the viscosity, unless their summaries hold those."""
    estimates = []
    for run in study.runs:
        if _is_assay(run) and run.protocol.mode not in _WITH_OWN_ESTIMATES:
            sources = references or _named_references(study, [run])
            estimates += estimate_as_asked(run.protocol, own_signals(run, signals), sources, progress)
    return estimates


def _tracers(
    groups: dict[str, list[AnyMeasurement]],
    stored: Sequence[Fit],
    fits: Sequence[Fit],
    validations: Sequence[Validation],
) -> list[TracerStudy]:
    validated = {validation.fit.tracer: validation for validation in validations}
    known = {name: validation.fit for name, validation in validated.items()}
    known |= _one_each(stored) | _one_each(fits)
    if not groups and not known:
        raise InputError(NOTHING_TO_ANALYSE)
    return [
        TracerStudy(
            name=name,
            signals=signals_among(groups[name]) if name in groups else known[name].signals,
            magnetometry=magnetometry_among(groups[name]) if name in groups else known[name].magnetometry,
            is_from_fit_file=name not in groups,
            fit=known.get(name),
            validation=validated.get(name),
        )
        for name in groups | known
    ]


def _one_each(fits: Sequence[Fit]) -> dict[str, Fit]:
    by_name = {each.tracer: each for each in fits}
    if len(by_name) < len(fits):
        raise InputError("Two of the fits are of the same tracer. Take one at a time.")
    return by_name


def _named_references(study: Study, runs: Sequence[Run]) -> list[Source]:
    named = []
    for run in runs:
        try:
            named += references_named_by(run.protocol, run.path)
        except InputError as refusal:
            study.refusals.append(f"{refusal} Give the fit file together with the run.")
    return named


def _take_steps(
    study: Study, tracer: TracerStudy, steps: Collection[StepName], progress: Progress | None
) -> None:
    signals: list[AnyMeasurement] = [*tracer.signals, *tracer.magnetometry]
    options = study.options
    if given := tracer.fit:
        # It may have left samples out on purpose, and its validation must not bring them back.
        seen = {(signal.sample, signal.viscosity_pa_s) for signal in (*given.signals, *given.magnetometry)}
        signals, options = [s for s in signals if (s.sample, s.viscosity_pa_s) in seen], given.options
    with ExitStack() as stack:
        validator = None
        if "validate" in steps and not tracer.validation:
            with tracer.attempting("validate"):
                begun = Validator(fittable(signals), options or FitOptions(), study.validate_by)
                validator = stack.enter_context(begun)
        if "fit" in steps and not given:
            with tracer.attempting("fit"):
                tracer.fit = fit_with_sources(study.inputs, signals, options, progress)
        if tracer.fit:
            _use_fit(study, tracer, tracer.fit, steps, progress)
        if "fit" in tracer.refusals:
            tracer.refusals.pop("validate", None)
        elif validator:
            with tracer.attempting("validate"):
                full_fit = tracer.fit or fit_with_sources(study.inputs, signals, options, progress)
                tracer.validation = validator.result(full_fit, progress)


def _use_fit(
    study: Study, tracer: TracerStudy, fitted: Fit, steps: Collection[StepName], progress: Progress | None
) -> None:
    if "predict" in steps:
        with tracer.attempting("predict"):
            tracer.predictions = [
                fitted.predict(viscosity_pa_s, drive)
                for viscosity_pa_s in study.predict_viscosities_pa_s
                for drive in fitted.drives
            ]
            tracer.predicted_metrics = {each: predicted_metrics(fitted, each) for each in tracer.predictions}
    if "particles" in steps and fitted.signals:
        with tracer.attempting("particles"):
            tracer.properties = overview(tracer_of(fitted, study.runs), progress)
    if "advise" in steps and len(fitted.viscosities_pa_s) > 1:
        # Only the measured drives, which need no solving. The advice holds its own warnings.
        with tracer.attempting("advise"), warnings.catch_warnings(action="ignore", category=DataWarning):
            rig = study.runs[0].rig if study.runs else None
            tracer.advice = optimize(fitted, rig, measured_only=True)


def _summarise_runs(study: Study, references: Sequence[Source], progress: Progress | None) -> None:
    options = study.fits[0].options if study.fits else study.options
    transfer = options.transfer if options else None
    if isinstance(transfer, MeasuredTransfer) and transfer.source == RECEIVE_CALIBRATION:
        transfer = None  # A summary takes it from the run, with its absolute scale.
    for run in study.runs:
        if MODES[run.protocol.mode] and (own := own_signals(run, study.signals)):
            # Other inputs may hold a series' standards. A fit of the series itself would not do.
            has_standards = len(study.paths) > 1 and not run.protocol.analysis.estimate_with
            fits = references or (study.fits if has_standards else None)
            try:
                study.summaries[run.path] = summarise(
                    run.protocol.mode, ModeInput(own, run, fits, transfer, progress)
                )
            except InputError as refusal:
                study.refusals.append(str(refusal))
    # Imported loops that no fit took, as without a viscosity, still have a summary.
    imported = [s for tracer in study.tracers if "fit" in tracer.refusals for s in tracer.signals]
    if study.paths and not study.runs and imported and mode_of(imported) == "loops":
        try:
            study.summaries[study.paths[0]] = summarise("loops", ModeInput(imported))
        except InputError as refusal:
            study.refusals.append(str(refusal))
