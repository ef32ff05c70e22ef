"""Putting a report together from its sections."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError, require_positive
from mps_analysis.figures.style import FigureFormat
from mps_analysis.fitting import Fit, FitOptions
from mps_analysis.signal import Signal
from mps_analysis.validation import Validation, viscosity_levels
from mpsctl.display.blocks import Notice, Plot, Section
from mpsctl.display.wording import counted
from mpsctl.exchange.inputs import Paths
from mpsctl.views import fitted, measured, modes, predicted, provenance, sensing
from mpsctl.views.html import check_outputs, write_page
from mpsctl.workflows.study import Study, TracerStudy, gather

# Each gives the sections of its topic, or none where the study has nothing for it.
SECTION_MAKERS: dict[str, Callable[[Study], list[Section]]] = {
    sensing.ESTIMATES_TITLE: sensing.unknown_sections,
    sensing.ADVICE_TITLE: sensing.sensing_sections,
}


def write_report(
    inputs: Paths | Iterable[Signal],
    out: Path | str,
    *,
    options: FitOptions | None = None,
    fits: Sequence[Fit] | None = None,
    validations: Sequence[Validation] | None = None,
    predict_viscosities_pa_s: Sequence[float] = (),
    figures_dir: Path | str | None = None,
    figure_format: FigureFormat = "svg",
    progress: Progress | None = None,
) -> Path:
    """Write one HTML page about runs, harmonic tables, MDF files, fit files or signals.

    `fits` and `validations` that are given are not computed again; `validations=[]` skips that test. With
    `figures_dir`, each figure is also written there. What cannot be computed is said on the page.
    """
    folder = None if figures_dir is None else Path(figures_dir)
    check_request(Path(out), folder, figure_format, predict_viscosities_pa_s)
    study = gather(
        inputs,
        options=options,
        fits=fits,
        validations=validations,
        predict_viscosities_pa_s=predict_viscosities_pa_s,
        progress=progress,
    )
    write_study(study, Path(out), figures_dir=folder, figure_format=figure_format, progress=progress)
    return Path(out)


def check_request(
    out: Path, figures_dir: Path | None, figure_format: str, viscosities_pa_s: Sequence[float]
) -> None:
    check_outputs(out, figures_dir, figure_format)
    for viscosity_pa_s in viscosities_pa_s:
        if viscosity_pa_s != float("inf"):
            require_positive("The viscosity to predict", viscosity_pa_s * 1e3, "mPa s")


def write_study(
    study: Study,
    out: Path,
    *,
    figures_dir: Path | None = None,
    figure_format: FigureFormat = "svg",
    progress: Progress | None = None,
) -> list[Section]:
    """Returns the sections that it wrote."""
    sections = [section for tracer in study.tracers for section in _tracer_sections(study, tracer)]
    for title, maker in SECTION_MAKERS.items():
        try:
            sections += maker(study)
        except InputError as refusal:
            sections.append(Section(title, [Notice(str(refusal))]))
    if len(study.tracers) > 1:
        sections = _by_tracer(sections, study)
    sections = [*modes.sections(study), *sections]
    sections += [provenance.warnings_section(study), provenance.settings_section(study)]
    write_page(
        _title(study),
        sections,
        out,
        simulated=study.simulated,
        subtitle=_subtitle(study),
        figures_dir=figures_dir,
        figure_format=figure_format,
        progress=progress,
    )
    return sections


def _tracer_sections(study: Study, tracer: TracerStudy) -> list[Section]:
    fit, asked = tracer.fit, study.predict_viscosities_pa_s
    if not tracer.is_fit_wanted:
        return [
            replace(measured.signals_section(tracer), findings=(), tracer=tracer.name or "Unnamed tracer")
        ]
    sections = [
        measured.signals_section(tracer),
        predicted.validation_section(tracer),
        predicted.predictions_section(fit, asked) if fit and asked else None,
        measured.metrics_section(tracer),
        fitted.fit_section(tracer),
        fitted.sizes_section(fit, tracer.validation) if fit else None,
    ]
    return [replace(section, tracer=tracer.name or "Unnamed tracer") for section in sections if section]


def _by_tracer(sections: Sequence[Section], study: Study) -> list[Section]:
    """Each tracer's sections together, and its name in the names of its figure files."""
    places = {tracer.name or "Unnamed tracer": place for place, tracer in enumerate(study.tracers)}
    return [
        replace(
            section,
            blocks=[
                replace(block, file_stem=f"{section.tracer} {block.file_stem}")
                if isinstance(block, Plot)
                else block
                for block in section.blocks
            ],
        )
        for section in sorted(sections, key=lambda section: places.get(section.tracer, len(places)))
    ]


def _title(study: Study) -> str:
    if len(study.runs) == len(study.paths) == 1:
        return study.runs[0].protocol.name
    names = [tracer.name for tracer in study.tracers if tracer.name] or [path.name for path in study.paths]
    return ", ".join(names) if 0 < len(names) <= 3 else "Report"


def _subtitle(study: Study) -> str:
    signals = study.signals
    levels = [level * 1e3 for level in viscosity_levels(signals) if level != float("inf")]
    samples = {(signal.tracer, signal.sample or signal.viscosity_pa_s) for signal in signals}
    parts = [
        ", ".join(
            tracer.name for tracer in study.tracers if tracer.name and tracer.name not in _title(study)
        ),
        counted(len(samples), "sample"),
        " to ".join(f"{level:.4g}" for level in dict.fromkeys(levels[:1] + levels[-1:]))
        + " mPa s" * bool(levels),
        counted(len({signal.drive for signal in signals}), "drive"),
        ", ".join(dict.fromkeys(run.started_utc[:10] for run in study.runs)),
    ]
    return " · ".join(filter(None, parts))
