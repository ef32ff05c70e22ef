"""Opening, importing and fitting data. These functions run in a worker, and their results pickle."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError, kind_of
from mps_analysis.fitting import Fit, FitOptions
from mps_analysis.magnetometry import AnyMeasurement, Magnetometry, magnetometry_among, signals_among
from mps_analysis.showing.chart import Chart, Series
from mps_analysis.signal import Signal
from mpsctl.display.blocks import View
from mpsctl.exchange.channels import read_recording
from mpsctl.exchange.importing import import_manifest, import_signals, is_manifest
from mpsctl.exchange.inputs import LoadedInputs, load, only_signals
from mpsctl.exchange.magnetometry_columns import magnetometry_records
from mpsctl.exchange.readers import TRACE as TRACE_READER
from mpsctl.exchange.readers import reader_of
from mpsctl.exchange.table import table_records
from mpsctl.fileio.csv_writer import write_csv
from mpsctl.fileio.new_files import unused_path
from mpsctl.fileio.recording import Column
from mpsctl.gui.logic.catalogue import file_stem
from mpsctl.gui.logic.section_markup import RenderedView, rendered
from mpsctl.gui.logic.signal_charts import fit_charts, headline, metric_charts
from mpsctl.options import IMPORT, TRACE, in_si, model_of
from mpsctl.protocol import Analysis, Protocol
from mpsctl.storage.fit_file import OUTDATED, is_of, load_fits, save_fits
from mpsctl.storage.fit_names import fit_paths_of, next_fit_path
from mpsctl.views.estimates import estimate_sections
from mpsctl.views.fitted import fits_view
from mpsctl.views.magnetometry import magnetometry_sections
from mpsctl.views.modes import summary_sections
from mpsctl.views.report import write_report
from mpsctl.workflows.fitting import by_tracer
from mpsctl.workflows.measure import analyse_run
from mpsctl.workflows.options import options_for, stored_analysis
from mpsctl.workflows.study import StepName, Study, analyse

_REFIT: tuple[StepName, ...] = ("fit", "summarise", "estimate")
_PREVIEW_POINTS, _MOST_COLUMNS = 1500, 60
ImportChoices = model_of({**IMPORT, **TRACE})


@dataclass(frozen=True, eq=False, kw_only=True)
class ShownTracer:
    """`modelled` has for each signal the fitted one, or the predicted one if its sample was left out."""

    signals: Sequence[Signal]
    modelled: Sequence[Signal | None]
    charts: dict[str, Sequence[Chart]]
    magnetometry: Sequence[Magnetometry] = ()
    fit: Fit | None = None
    details: RenderedView | None = None  # Of the fit.


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysed:
    paths: Sequence[Path]
    tracers: dict[str, ShownTracer]
    choices: Analysis
    notes: Sequence[str] = ()
    left_out: frozenset[str] = frozenset()
    saved: Sequence[Path] = ()
    summary: RenderedView | None = None  # Of a mode, or of the samples whose viscosity was estimated.
    wants_fit: bool = True
    runs: Sequence[Path] = ()

    @property
    def signals(self) -> list[Signal]:
        return [signal for view in self.tracers.values() for signal in view.signals]

    @property
    def measurements(self) -> list[AnyMeasurement]:
        return [*self.signals, *(each for view in self.tracers.values() for each in view.magnetometry)]

    @property
    def fits(self) -> list[Fit]:
        return [view.fit for view in self.tracers.values() if view.fit]

    @property
    def simulated(self) -> bool:
        return any(each.simulated for each in self.measurements) or any(fit.simulated for fit in self.fits)


def unfitted(paths: Sequence[Path], signals: Sequence[Signal], choices: Analysis) -> Analysed:
    """Quick enough for the window's own thread."""
    tracers = {
        name: ShownTracer(signals=group, modelled=[None] * len(group), charts={})
        for name, group in by_tracer(signals).items()
    }
    return Analysed(paths=paths, tracers=tracers, choices=choices)


def open_data(paths: Sequence[Path], *, progress: Progress) -> Analysed:
    """Fitting is left for later, so that the signals show at once."""
    loaded = load(paths)
    saved = _saved_fits(loaded)
    with _keeping_warnings():
        study = analyse(loaded, steps=("summarise", "estimate"), fits=saved, progress=progress)
    choices = _choices_of(study.fits[0]) if study.fits else stored_analysis(loaded)
    seen = {signal.origin for fit in saved for signal in fit.signals}
    known = [s for s in study.signals if s.viscosity_pa_s and s.tracer in {fit.tracer for fit in saved}]
    left_out = {s.sample for s in known} - {s.sample for s in known if s.origin in seen}
    # A sample that was measured again is in no fit yet, but nobody has left it out.
    left_out -= {
        name
        for run in study.runs
        for name in run.attempts_asked
        if any(f.verdict.kind == OUTDATED for f in study.fits)
    }
    return replace(
        _analysed(study, [*study.signals, *study.magnetometry], choices), left_out=frozenset(left_out)
    )


def _saved_fits(loaded: LoadedInputs) -> list[Fit]:
    """The latest that was saved beside a single run."""
    if len(loaded.files) != 1 or not loaded.are_runs:
        return []
    (run,) = loaded.runs
    for path in reversed(fit_paths_of(run.path)):
        with suppress(InputError), _keeping_warnings():
            if (fits := load_fits(path))[0].sources == (run.path.name,) and is_of(fits[0], run):
                return fits
    return []


def refit(
    earlier: Analysed, left_out: frozenset[str], choices: Analysis, *, saves: bool, progress: Progress
) -> Analysed:
    """With `saves`, the fit of a single run goes into a new file beside it."""
    if not (ticked := [each for each in earlier.measurements if sample_key(each) not in left_out]):
        raise InputError("Every sample is left out. Tick at least one.")
    options, saved = _options(earlier, choices), []
    with _keeping_warnings():
        study = analyse(
            earlier.paths, options, steps=_REFIT, signals=ticked, always_fit=True, progress=progress
        )
    if saves and study.fits and len(study.runs) == len(study.paths) == 1:
        with suppress(InputError, OSError):  # The window then says that it is not saved.
            save_fits(study.fits, path := next_fit_path(study.paths[0]))
            saved = [path]
    analysed = _analysed(study, earlier.measurements, choices)
    return replace(analysed, left_out=left_out, wants_fit=earlier.wants_fit, saved=saved)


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
    if transfer != before.transfer:
        # These were filled in to suit the earlier form.
        before = replace(before, highest_harmonic=None, sample_viscosities=None)
    return replace(before, transfer=transfer, method=choices.method, threshold=choices.threshold)


def finish_run(path: Path, protocol: Protocol, *, progress: Progress) -> Analysed:
    """What `mpsctl measure` does after the last sample."""
    with _keeping_warnings():
        study, fit_path = analyse_run(path, protocol, progress=progress)
    return replace(
        _analysed(study, study.signals, protocol.analysis), saved=[path, *filter(None, [fit_path])]
    )


def save_report(analysed: Analysed, path: Path, *, progress: Progress) -> None:
    options = _options(analysed, analysed.choices)
    with _keeping_warnings():
        write_report(analysed.paths, path, options=options, fits=analysed.fits, progress=progress)


def sample_key(signal: AnyMeasurement) -> str:
    """A harmonic table need not name its samples."""
    return signal.sample or signal.label.rpartition(" at ")[0]


def _choices_of(fitted: Fit) -> Analysis:
    options = fitted.options
    return Analysis(transfer=options.transfer_name, method=options.method, threshold=options.threshold)


def _analysed(study: Study, signals: Sequence[AnyMeasurement], choices: Analysis) -> Analysed:
    """`signals` include those that were left out of the study."""
    fits = {each.tracer: each for each in study.fits}
    sections = [*summary_sections(study), *estimate_sections(study.estimates)]
    fitted = [each for fit in study.fits for each in fit.magnetometry]
    sections += magnetometry_sections(fitted or study.magnetometry)
    groups = by_tracer(signals)
    return Analysed(
        paths=study.paths,
        tracers={name: _shown(groups.get(name, []), fits.get(name), study) for name in groups | fits},
        choices=choices,
        notes=[*study.why_no_fit, *study.warnings],
        summary=rendered(View("Summary", sections, {}, study.simulated)) if sections else None,
        wants_fit=study.wants_fit,
        runs=[run.path for run in study.runs],
    )


def _shown(measurements: Sequence[AnyMeasurement], fitted: Fit | None, study: Study) -> ShownTracer:
    signals, others = signals_among(measurements), magnetometry_among(measurements)
    modelled = _modelled(signals, fitted) if fitted else [None] * len(signals)
    charts: dict[str, Sequence[Chart]] = {"metrics": metric_charts(signals, modelled)}
    shown = ShownTracer(signals=signals, modelled=modelled, charts=charts, magnetometry=others)
    if not fitted:
        return shown
    # The fit's figures have tabs of their own, where they can be zoomed.
    details = rendered(fits_view([fitted]), with_plots=False)
    return replace(
        shown, charts=charts | fit_charts(fitted, study.receive_calibration), fit=fitted, details=details
    )


def _modelled(signals: Sequence[Signal], fitted: Fit) -> list[Signal | None]:
    def key(signal: Signal) -> object:
        return sample_key(signal), signal.origin

    def predicted(signal: Signal) -> Signal | None:
        if (
            signal.viscosity_pa_s is None
            or signal.drive not in fitted.drives
            or not fitted.verdict.has_predictions
        ):
            return None
        iron_kg = signal.iron_kg if fitted.iron_kg else None
        return fitted.predict(signal.viscosity_pa_s, signal.drive, signal.temperature_k, iron_kg=iron_kg)

    known = {key(signal): signal for signal in fitted.fitted()}
    return [known.get(key(signal)) or predicted(signal) for signal in signals]


@dataclass(frozen=True)
class Preview:
    """A chart of each column of the first file, under the name that a chooser shows."""

    paths: Sequence[Path]
    columns: dict[str, Chart]
    opened: Analysed | None = None  # Loops show at once, but a fit needs more to be said of their sample.


def open_or_preview(paths: Sequence[Path], folder: Path, *, progress: Progress) -> Analysed | Preview:
    """Traces and manifests open by way of a table."""
    opened = None
    try:
        opened = open_data(paths, progress=progress)
        if not (opened.paths and reader_of(opened.paths[0]) is TRACE_READER):
            return opened
    except InputError as refusal:
        if len(paths) == 1 and is_manifest(paths[0]):
            return open_data(
                [_saved_table(import_manifest(paths[0]), paths[0].stem, folder)], progress=progress
            )
        if kind_of(refusal) not in ("trace", "no header"):
            raise
    paths = load(paths).paths
    columns = read_recording(paths[0]).columns[:_MOST_COLUMNS]
    named = {f"{number}: {column.name}".rstrip(": "): column for number, column in enumerate(columns, 1)}
    return Preview(paths, {name: _column_chart(name, column) for name, column in named.items()}, opened)


def _column_chart(name: str, column: Column) -> Chart:
    """A few periods of a long record, which whole would show only its envelope."""
    values = np.nan_to_num(column.values * column.scale)
    periods = int(np.abs(np.fft.rfft(values - values.mean())).argmax())
    shown = values[: len(values) * 4 // max(periods, 4)]
    rows = np.arange(0, len(shown), len(shown) // _PREVIEW_POINTS + 1)
    return Chart("Row", column.unit, [Series(rows + 1, shown[rows])], f"Column {name}")


def tried(path: Path, typed: dict[str, Any]) -> tuple[str, str]:
    """What the choices make of one file, and its tone."""
    try:
        with _keeping_warnings():
            signal = import_signals(path, **in_si(typed))[0]
    except InputError as refusal:
        return str(refusal), "fault"
    if not isinstance(signal, Signal):
        return f"{signal.label}: {signal.points} points from {signal.span}.", "good"
    text = "{}: A3 {}, A5/A3 {}, phase {}.".format(signal.drive.label, *headline(signal))
    return " ".join([text, *signal.warnings]), "warning" if signal.warnings else "good"


def imported(paths: Sequence[Path], typed: dict[str, Any], folder: Path) -> Path:
    return _saved_table(import_signals(paths, **in_si(typed)), typed.get("sample") or paths[0].stem, folder)


def _saved_table(found: Sequence[AnyMeasurement], name: str, folder: Path) -> Path:
    if signals_among(found):
        kind, records = "harmonics", table_records(only_signals(found), repeats=True)
    else:
        kind, records = "magnetometry", magnetometry_records(magnetometry_among(found))
    path = unused_path(folder / f"{file_stem(name)}-{kind}.csv")
    write_csv(records, path)
    return path
