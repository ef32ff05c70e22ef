"""Opening and fitting data. These functions run in a worker, and their results pickle."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError
from mps_analysis.figures.fits import distributions_figure
from mps_analysis.fitting import Fit, FitOptions, Known
from mps_analysis.magnetometry import AnyMeasurement, Magnetometry, magnetometry_among, signals_among
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.properties.tracer import Tracer
from mps_analysis.sensing.estimate import Estimate
from mps_analysis.signal import Signal
from mps_analysis.value import scaled
from mpsctl.display.blocks import Section, Tile
from mpsctl.display.numbers import rounded
from mpsctl.display.plots import NO_CHOICE
from mpsctl.exchange.inputs import LoadedInputs, load
from mpsctl.exchange.tracer_writer import tracer_text
from mpsctl.fileio.new_files import write_new_files
from mpsctl.gui.logic.catalogue import facts_of
from mpsctl.gui.logic.sheets import Figure, Sheet, sheet_of, sheet_of_view
from mpsctl.gui.logic.sources import Entry, Source, measurements_of, paths_of
from mpsctl.gui.logic.worker import keeping_warnings
from mpsctl.options import KNOWN, Option, model_of
from mpsctl.protocol import Analysis, Protocol
from mpsctl.storage.fit_file import OUTDATED, is_of, load_fits, save_fits
from mpsctl.storage.fit_names import fit_paths_of, next_fit_path
from mpsctl.storage.run import Run
from mpsctl.views.fitted import fit_sections
from mpsctl.views.html import check_outputs, write_page
from mpsctl.views.magnetometry import magnetometry_sections
from mpsctl.views.measured import metrics_section
from mpsctl.views.methods import has_methods, methods_paragraph
from mpsctl.views.modes import summary_view
from mpsctl.views.report import study_view
from mpsctl.views.tiles import fit_tiles
from mpsctl.workflows.fitting import by_tracer
from mpsctl.workflows.measure import analyse_run
from mpsctl.workflows.modes.summary import Summary
from mpsctl.workflows.options import options_for, stored_analysis
from mpsctl.workflows.properties import tracer_of
from mpsctl.workflows.study import StepName, Study, TracerStudy, analyse

_REFIT: tuple[StepName, ...] = ("fit", "summarise", "estimate")
# A size and its error get a field each, since a comma in a form may be a decimal one.
KnownChoices = model_of(
    {
        **KNOWN,
        "tem_nm": replace(KNOWN["tem_nm"], kind=float, help="The cores' median by number."),
        "tem_sd_nm": Option("Its error, nm", float, "Of that median, and not the width. Blank is 5%."),
        "dls_nm": replace(KNOWN["dls_nm"], kind=float, help="Of dynamic light scattering."),
        "dls_sd_nm": Option("Its error, nm", float, "Blank is 10%."),
    }
)
# For each of those numbers: its field in `Known`, and the factor to that.
_KNOWN_NUMBERS = {f"{name}_nm": (f"{name}_m", 1e-9) for name in ("tem", "tem_sd", "dls", "dls_sd")}
_KNOWN_NUMBERS["viscosity_uncertainty_percent"] = "viscosity_uncertainty", 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class ShownTracer:
    """`modelled` has for each signal the fitted one, or the predicted one if its sample was left out."""

    signals: Sequence[Signal]
    modelled: Sequence[Signal | None]
    magnetometry: Sequence[Magnetometry] = ()
    curves: Sequence[Figure] = ()  # Of the magnetometry.
    fit: Fit | None = None
    particles: Tracer | str = ""  # Or why the fit tells nothing of them.
    sizes: Sheet | None = None
    why_no_fit: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysed:
    entry: Entry
    tracers: dict[str, ShownTracer]
    choices: Analysis
    known: dict[str, Any] = field(default_factory=dict)  # As `KnownChoices` has it.
    notes: Sequence[str] = ()
    left_out: frozenset[str] = frozenset()
    saved: Sequence[Path] = ()
    summaries: Sequence[Sheet] = ()  # Of the runs' modes.
    estimates: Sequence[Estimate] = ()
    wants_fit: bool = True
    runs: Sequence[Path] = ()
    calibration: MeasuredTransfer | None = None

    @property
    def paths(self) -> list[Path]:
        return paths_of(self.entry)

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


def unfitted(path: Path, signals: Sequence[Signal], choices: Analysis) -> Analysed:
    """Of a run that has just ended. It is quick enough for the window's own thread."""
    tracers = {
        name: ShownTracer(signals=group, modelled=[None] * len(group))
        for name, group in by_tracer(signals).items()
    }
    return Analysed(entry=(Source((path,)),), tracers=tracers, choices=choices)


def open_data(entry: Entry, *, progress: Progress) -> Analysed:
    """Fitting is left for later, so that the signals show at once."""
    loaded, steps = load(paths_of(entry)), _REFIT[1:]
    saved = _saved_fits(loaded)
    with keeping_warnings():
        study = analyse(loaded, steps=steps, signals=measurements_of(entry), fits=saved, progress=progress)
    choices = stored_analysis(loaded)
    if study.fits:
        options = study.fits[0].options
        choices = Analysis(transfer=options.transfer_name, method=options.method, threshold=options.threshold)
    seen = {signal.origin for fit in saved for signal in fit.signals}
    known = [s for s in study.signals if s.viscosity_pa_s and s.tracer in {fit.tracer for fit in saved}]
    left_out = {s.sample for s in known} - {s.sample for s in known if s.origin in seen}
    # A sample that was measured again is in no fit yet, but nobody has left it out.
    if any(fit.verdict.kind == OUTDATED for fit in study.fits):
        left_out -= {name for run in study.runs for name in run.attempts_asked}
    analysed = _analysed(entry, study, [*study.signals, *study.magnetometry], choices)
    return replace(analysed, left_out=frozenset(left_out))


def _saved_fits(loaded: LoadedInputs) -> list[Fit]:
    """The latest that was saved beside a single run."""
    if len(loaded.files) != 1 or not loaded.are_runs:
        return []
    (run,) = loaded.runs
    for path in reversed(fit_paths_of(run.path)):
        with suppress(InputError), keeping_warnings():
            if (fits := load_fits(path))[0].sources == (run.path.name,) and is_of(fits[0], run):
                return fits
    return []


def refit(asked: Analysed, earlier: Analysis, *, saves: bool, progress: Progress) -> Analysed:
    """`asked` holds the new choices. With `saves`, the fit of a single run goes into a new file beside it."""
    if not (ticked := [each for each in asked.measurements if sample_key(each) not in asked.left_out]):
        raise InputError("Every sample is left out. Tick at least one.")
    options, saved = _options(asked, earlier), []
    with keeping_warnings():
        study = analyse(
            asked.paths, options, steps=_REFIT, signals=ticked, always_fit=True, progress=progress
        )
    if saves and study.fits and len(study.runs) == len(study.paths) == 1:
        with suppress(InputError, OSError):  # The window then says that it is not saved.
            save_fits(study.fits, path := next_fit_path(study.paths[0]))
            saved = [path]
    analysed = _analysed(asked.entry, study, asked.measurements, asked.choices)
    return replace(
        analysed, known=asked.known, left_out=asked.left_out, wants_fit=asked.wants_fit, saved=saved
    )


def _options(asked: Analysed, earlier: Analysis) -> FitOptions:
    """An earlier fit's grid, model and measured H stay in force."""
    before, choices = asked.fits[0].options if asked.fits else FitOptions(), asked.choices
    if choices.transfer != earlier.transfer:
        transfer = options_for(transfer=choices.transfer).transfer
    elif asked.fits:
        transfer = before.transfer
    else:
        is_stored = choices.transfer == stored_analysis(asked.paths).transfer
        transfer = options_for(asked.paths, transfer=None if is_stored else choices.transfer).transfer
    if transfer != before.transfer:
        # These were filled in to suit the earlier form.
        before = replace(before, highest_harmonic=None, sample_viscosities=None)
    numbers: dict[str, Any] = {
        name: scaled(asked.known.get(key), factor) for key, (name, factor) in _KNOWN_NUMBERS.items()
    }
    known = replace(before.known, compound=asked.known.get("material", Known().compound), **numbers)
    return replace(before, transfer=transfer, method=choices.method, threshold=choices.threshold, known=known)


def _as_typed(known: Known) -> dict[str, Any]:
    numbers = {
        key: scaled(getattr(known, name), 1 / factor) for key, (name, factor) in _KNOWN_NUMBERS.items()
    }
    return {key: number for key, number in numbers.items() if number} | {"material": known.compound}


def finish_run(path: Path, protocol: Protocol, *, progress: Progress) -> Analysed:
    """What `mpsctl measure` does after the last sample."""
    with keeping_warnings():
        study, fit_path = analyse_run(path, protocol, progress=progress)
    analysed = _analysed((Source((path,)),), study, study.signals, protocol.analysis)
    return replace(analysed, saved=[path, *filter(None, [fit_path])])


def save_report(
    analysed: Analysed, viscosities_pa_s: Sequence[float], path: Path, *, progress: Progress
) -> None:
    check_outputs(path, None, "svg")
    with keeping_warnings():
        study = analyse(
            analysed.paths,
            _options(analysed, analysed.choices),
            signals=measurements_of(analysed.entry),
            fits=analysed.fits,
            predict_viscosities_pa_s=viscosities_pa_s,
            progress=progress,
        )
    write_page(study_view(study), path, progress=progress)


def save_tracer(particles: Tracer, path: Path) -> None:
    write_new_files({path: tracer_text(particles).encode()})


def details(analysed: Analysed, shown: ShownTracer) -> list[Sheet]:
    """The words and tables of each section, and after them each of its figures alone."""
    sections: list[Section] = []
    if shown.fit:
        sections += fit_sections(shown.fit, NO_CHOICE, analysed.calibration)
    if shown.signals:
        sections.append(
            metrics_section(TracerStudy(name="", signals=shown.signals, fit=shown.fit), NO_CHOICE)
        )
    sheets = [Sheet(name="The run", notes=facts_of(Run(path))) for path in analysed.runs]
    for sheet in (*analysed.summaries, *(sheet_of([each], each.title) for each in sections)):
        sheets.append(replace(sheet, figures=(), lead="", view=None))
        sheets += [Sheet(name=figure.name, figures=[figure]) for figure in sheet.figures]
    if shown.fit and has_methods(shown.fit):
        sheets.append(Sheet(name="Methods paragraph", notes=[methods_paragraph(shown.fit)]))
    return sheets


def sample_key(signal: AnyMeasurement) -> str:
    """A harmonic table need not name its samples."""
    return signal.sample or signal.label.rpartition(" at ")[0]


def _analysed(
    entry: Entry, study: Study, measurements: Sequence[AnyMeasurement], choices: Analysis
) -> Analysed:
    """`measurements` include those that were left out of the study."""
    studied, groups = {each.name: each for each in study.tracers}, by_tracer(measurements)
    of_summaries = [each for summary in study.summaries.values() for each in summary.estimates]
    return Analysed(
        entry=entry,
        tracers={name: _shown(groups.get(name, ()), studied.get(name), study) for name in groups | studied},
        choices=choices,
        known=_as_typed(study.fits[0].options.known) if study.fits else {},
        notes=[*study.why_no_fit, *study.warnings],
        summaries=[*map(_summary_sheet, study.summaries.values())],
        estimates=[*study.estimates, *of_summaries],
        wants_fit=study.wants_fit,
        runs=[run.path for run in study.runs],
        calibration=study.receive_calibration,
    )


def _summary_sheet(summary: Summary) -> Sheet:
    """The estimates' tiles are the overview's to add."""
    series = summary.data["series"] if summary.mode == "dilution" else []
    tiles = [
        Tile(
            f"{kind.capitalize()} limit", rounded(limit_ng, 2), "ng", state=f"limited by {each['limited_by']}"
        )
        for each in (series if len(series) == 1 else [])
        for kind in ("detection", "quantification")
        if 0 < (limit_ng := each[f"{kind}_limit_ng"]) < math.inf
    ]
    return replace(sheet_of_view(replace(summary_view(summary), warnings=())), tiles=tiles)


def _shown(measurements: Sequence[AnyMeasurement], studied: TracerStudy | None, study: Study) -> ShownTracer:
    signals, others = signals_among(measurements), magnetometry_among(measurements)
    fit = studied.fit if studied else None
    shown = ShownTracer(
        signals=signals,
        modelled=_modelled(signals, fit) if fit else [None] * len(signals),
        magnetometry=others,
        curves=sheet_of(magnetometry_sections(fit.magnetometry if fit else others)).figures,
        why_no_fit=studied.refusals.get("fit", "") if studied else "",
    )
    if not fit:
        return shown
    try:
        particles: Tracer | str = tracer_of(fit, study.runs)
    except InputError as refusal:
        particles = str(refusal)
    is_doubted = fit.verdict.level == "caution"
    sizes = Sheet(
        name="Sizes",
        tiles=fit_tiles(fit),
        lead=fit.verdict.text,
        cautions=[fit.verdict.text] if is_doubted else [],
        # The data seldom fix the sizes by number, so only the details have those.
        figures=[Figure("Sizes", distributions_figure(fit, ("volume", "signal")))],
    )
    return replace(shown, fit=fit, particles=particles, sizes=sizes)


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
