"""Opening and fitting data for the window. These functions run in a worker, and their results pickle."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.fitting import Fit, FitOptions, fit
from mps_analysis.fitting.forward import Forward
from mps_analysis.fitting.observations import Observations
from mps_analysis.fitting.selection import select
from mps_analysis.signal import Signal
from mpsctl.display.blocks import Section
from mpsctl.exchange.export import export
from mpsctl.exchange.inputs import is_run, read_signals, stored_analysis
from mpsctl.gui.logic.charts import Chart
from mpsctl.gui.logic.section_markup import Digest, digest_of
from mpsctl.gui.logic.signal_charts import metric_charts, size_charts, transfer_charts
from mpsctl.protocol import Analysis, Protocol
from mpsctl.storage import fit_file
from mpsctl.storage.run import Run, stored_format
from mpsctl.views.modes import summary_section
from mpsctl.views.report import write_report
from mpsctl.views.sensing import estimate_sections
from mpsctl.workflows.fit import by_tracer, options_for, with_sources
from mpsctl.workflows.measure import analyse_run, fit_options_of
from mpsctl.workflows.modes import Summary, summarise_run, wants_fit
from mpsctl.workflows.sensing import Estimate
from mpsctl.workflows.sensing.unknowns import estimate_unknowns, fits_named_by


@dataclass(frozen=True, eq=False, kw_only=True)
class TracerView:
    """`modelled` has for each signal the fitted one, or the predicted one if its sample was left out."""

    signals: Sequence[Signal]
    modelled: Sequence[Signal | None]
    fit: Fit | None
    charts: dict[str, list[Chart]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysed:
    paths: Sequence[Path]
    tracers: dict[str, TracerView]
    choices: Analysis
    notes: Sequence[str] = ()
    left_out: frozenset[str] = frozenset()
    saved: Sequence[Path] = ()
    summary: Digest | None = None  # Of a mode, or of the samples whose viscosity was estimated.
    wants_fit: bool = True

    @property
    def signals(self) -> list[Signal]:
        return [signal for view in self.tracers.values() for signal in view.signals]

    @property
    def fits(self) -> list[Fit]:
        return [view.fit for view in self.tracers.values() if view.fit]

    @property
    def simulated(self) -> bool:
        return any(signal.simulated for signal in self.signals)


def unfitted(paths: Sequence[Path], signals: Sequence[Signal], choices: Analysis) -> Analysed:
    """Quick enough for the window's own thread."""
    tracers = {
        name: TracerView(signals=group, modelled=[None] * len(group), fit=None, charts={})
        for name, group in by_tracer(signals).items()
    }
    return Analysed(paths=paths, tracers=tracers, choices=choices)


def open_data(paths: Sequence[Path], *, progress: Progress) -> Analysed:
    """Runs, harmonic tables and MDF files as measured, or one fit file."""
    progress("Reading", 0, 1)
    if len(paths) == 1 and stored_format(paths[0]) == fit_file.FORMAT:
        fits = fit_file.load_fits(paths[0])
        signals = [signal for each in fits for signal in each.signals]
        return _analysed(paths, signals, fits, [], _choices_of(fits[0]))
    analysed = _analysed(paths, read_signals(paths), [], [], stored_analysis(paths))
    if len(paths) > 1 or not is_run(paths[0]):
        return analysed
    run = Run(paths[0])
    analysed = replace(analysed, wants_fit=wants_fit(run.protocol))
    try:
        return _with_summary(analysed, summarise_run(run, signals=analysed.signals, progress=progress), [])
    except InputError as refusal:
        return replace(analysed, notes=[str(refusal), *analysed.notes])


def _with_summary(analysed: Analysed, summary: Summary | None, estimates: Sequence[Estimate]) -> Analysed:
    if not summary and not estimates:
        return analysed
    make = partial(_summary_sections, summary) if summary else partial(estimate_sections, estimates)
    return replace(analysed, summary=digest_of(make, simulated=analysed.simulated))


def _summary_sections(summary: Summary) -> list[Section]:
    return [summary_section(summary)]


def refit(earlier: Analysed, left_out: frozenset[str], choices: Analysis, *, progress: Progress) -> Analysed:
    signals, fits, notes = earlier.signals, [], []
    options = _options(earlier, choices)
    for tracer, group in by_tracer(s for s in signals if sample_key(s) not in left_out).items():
        try:
            with _keeping_warnings():
                fits.append(with_sources(fit(group, options, progress=progress), earlier.paths))
        except InputError as refusal:
            notes.append(f"No fit was made{f' of {tracer}' if tracer else ''}. {refusal}")
    if not fits and not notes:
        raise InputError("Every sample is left out. Tick at least one.")
    if not earlier.wants_fit:
        analysed = _analysed(earlier.paths, signals, fits, notes, choices)
        return replace(analysed, left_out=left_out, summary=earlier.summary, wants_fit=False)
    named: list[Fit] = []
    for run in (Run(path) for path in earlier.paths if is_run(path)):
        try:
            named += fits_named_by(run.protocol, run.path)
        except InputError as refusal:
            notes.append(str(refusal))
    analysed = replace(_analysed(earlier.paths, signals, fits, notes, choices), left_out=left_out)
    return _with_summary(analysed, None, estimate_unknowns(signals, named, fits, progress))


def _keeping_warnings() -> warnings.catch_warnings:
    """For work whose result holds its own warnings."""
    return warnings.catch_warnings(action="ignore", category=DataWarning)


def _options(earlier: Analysed, choices: Analysis) -> FitOptions:
    """An earlier fit's grid, model and measured H stay in force."""
    before = earlier.fits[0].options if earlier.fits else FitOptions()
    if choices.transfer != earlier.choices.transfer:
        transfer = options_for(transfer=choices.transfer).transfer
    elif earlier.fits:
        transfer = before.transfer
    else:
        is_stored = choices.transfer == stored_analysis(earlier.paths).transfer
        transfer = options_for(earlier.paths, transfer=None if is_stored else choices.transfer).transfer
    return replace(before, transfer=transfer, method=choices.method, threshold=choices.threshold)


def finish_run(path: Path, protocol: Protocol, *, progress: Progress) -> Analysed:
    """What `mpsctl measure` does after the last sample."""
    progress("Reading the run", 0, 1)
    with _keeping_warnings():
        result = analyse_run(Run(path), protocol, progress=progress)
    analysed = _analysed([path], result.signals, result.fits, result.why_no_fit, protocol.analysis)
    analysed = replace(
        analysed, saved=[path, *filter(None, [result.fit_path])], wants_fit=wants_fit(protocol)
    )
    return _with_summary(analysed, result.summary, result.estimates)


def prepare_dictionary(protocol: Protocol, signals: Sequence[Signal], *, progress: Progress) -> None:
    """Solve the tables that the fit at the end of this run will ask for.

    How many harmonics they need depends on the data, so the samples measured so far stand in for the rest.
    """
    options = fit_options_of(protocol)
    for tracer, measured in by_tracer(signals).items():
        done = {signal.sample for signal in measured}
        coming = [
            replace(signal, sample=s.name, viscosity_pa_s=s.viscosity_pa_s, temperature_k=s.temperature_k)
            for s in protocol.samples
            if s.tracer == tracer and s.name not in done and not s.drives
            for signal in measured
            if signal.sample == measured[-1].sample
        ]
        # The fit itself will give its refusals and warnings.
        with suppress(InputError), _keeping_warnings():
            Forward(Observations(select([*measured, *coming], options)[0], options), options, progress)


def save_table(
    source: Fit | Signal | Sequence[Signal], what: str, path: Path, *, progress: Progress
) -> list[Path]:
    progress("Saving the table", 0, 1)
    return export(source, path, what=what)


def save_fit(fits: Sequence[Fit], path: Path, *, progress: Progress) -> list[Path]:
    progress("Saving the fit", 0, 1)
    fit_file.save_fits(fits, path)
    return [path]


def save_report(analysed: Analysed, path: Path, *, progress: Progress) -> list[Path]:
    # Options would make the report fit a run whose mode needs no fit.
    options = _options(analysed, analysed.choices) if analysed.wants_fit else None
    with _keeping_warnings():
        if stored_format(analysed.paths[0]) == fit_file.FORMAT:
            return [
                write_report(analysed.signals, path, options=options, fits=analysed.fits, progress=progress)
            ]
        return [
            write_report(analysed.paths, path, options=options, fits=analysed.fits or None, progress=progress)
        ]


def sample_key(signal: Signal) -> str:
    """A harmonic table need not name its samples."""
    return signal.sample or signal.label.rpartition(" at ")[0]


def _choices_of(fitted: Fit) -> Analysis:
    options = fitted.options
    return Analysis(transfer=options.transfer_name, method=options.method, threshold=options.threshold)


def _analysed(
    paths: Sequence[Path],
    signals: Sequence[Signal],
    fits: Sequence[Fit],
    notes: Sequence[str],
    choices: Analysis,
) -> Analysed:
    by_name = {each.tracer: each for each in fits}
    told = [text for path in paths if is_run(path) for text in Run(path).warnings]
    texts = [
        *notes,
        *told,
        *(text for each in fits for text in each.warnings),
        *(text for s in signals for text in s.warnings),
    ]
    return Analysed(
        paths=paths,
        tracers={name: _view(group, by_name.get(name)) for name, group in by_tracer(signals).items()},
        choices=choices,
        notes=list(dict.fromkeys(texts)),
    )


def _view(signals: Sequence[Signal], fitted: Fit | None) -> TracerView:
    modelled = _modelled(signals, fitted) if fitted else [None] * len(signals)
    charts = {"metrics": metric_charts(signals, modelled)}
    if fitted:
        charts |= {"distributions": size_charts(fitted), "transfer": transfer_charts(fitted)}
    return TracerView(signals=signals, modelled=modelled, fit=fitted, charts=charts)


def _modelled(signals: Sequence[Signal], fitted: Fit) -> list[Signal | None]:
    def key(signal: Signal) -> object:
        return sample_key(signal), signal.drive, signal.time_s

    def predicted(signal: Signal) -> Signal | None:
        if signal.viscosity_pa_s is None or signal.drive not in fitted.drives:
            return None
        iron_kg = signal.iron_kg if fitted.iron_kg else None
        return fitted.predict(signal.viscosity_pa_s, signal.drive, signal.temperature_k, iron_kg=iron_kg)

    known = {key(signal): signal for signal in fitted.fitted()}
    return [known.get(key(signal)) or predicted(signal) for signal in signals]
