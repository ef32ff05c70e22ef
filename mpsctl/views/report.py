"""Putting a report together from its sections."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mps_analysis.arrays import Progress
from mps_analysis.fitting import Fit, FitOptions
from mps_analysis.measurements.axes import viscosity_levels
from mps_analysis.validation.leave_out import Validation
from mpsctl.display.blocks import FigureFormat, Finding, Notice, Plot, Section, View
from mpsctl.display.numbers import counted
from mpsctl.display.plots import NO_CHOICE, Choice
from mpsctl.exchange.inputs import Inputs
from mpsctl.views import (
    advice,
    comparison,
    estimates,
    fitted,
    magnetometry,
    measured,
    modes,
    properties,
    provenance,
    validation,
)
from mpsctl.views.html import check_outputs, write_page
from mpsctl.workflows.study import STEPS, Study, TracerStudy, analyse


def write_report(
    inputs: Inputs,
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
    """Analyse the inputs, and write one HTML page. What cannot be computed is said on it.

    inputs: as for `fit_tracers`. Fit files will do too.
    out: the new HTML file.
    options: the `FitOptions`. Without them, a run is fitted as its protocol asked.
    fits, validations: those that need not be computed again. `validations=[]` skips that test.
    predict_viscosities_pa_s: in Pa s.
    figures_dir, figure_format: a folder that also gets each figure, as "svg" or "pdf".
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    folder = None if figures_dir is None else Path(figures_dir)
    check_outputs(Path(out), folder, figure_format)
    study = analyse(
        inputs,
        options,
        steps=[step for step in STEPS if step != "validate" or validations is None],
        fits=fits or (),
        validations=validations or (),
        predict_viscosities_pa_s=predict_viscosities_pa_s,
        progress=progress,
    )
    write_page(
        study_view(study), Path(out), figures_dir=folder, figure_format=figure_format, progress=progress
    )
    return Path(out)


def study_view(study: Study, typed: Mapping[str, Any] | None = None, choice: Choice = NO_CHOICE) -> View:
    choice.require_some_of(signal.drive for signal in study.signals)
    # Unlike batches spoil a fit, and the cause goes before its symptoms.
    sections = comparison.comparison_sections(study) + modes.summary_sections(study)
    first_of_tracers = len(sections)
    for tracer in study.tracers:
        own = [
            replace(s, tracer=tracer.name or "Unnamed tracer")
            for s in _tracer_sections(study, tracer, choice)
        ]
        sections += map(_with_tracer_in_file_names, own) if len(study.tracers) > 1 else own
    sections += fitted.tracers_sections(study.fits, choice)
    # Estimates are the answer, unless the cause of their trouble must be told first.
    is_doubtful = any(fit.verdict.level == "caution" for fit in study.fits)
    place = len(sections) if is_doubtful else first_of_tracers
    sections[place:place] = estimates.estimate_sections(study.estimates)
    sections += provenance.amendment_sections(study)
    sections += [*provenance.warnings_sections(study), *provenance.methods_sections(study)]
    sections.append(provenance.settings_section(study, typed or {}))
    verdict = [
        {"tracer": section.tracer, "level": finding.level, "text": finding.text}
        for section in sections
        for finding in section.findings
    ]
    data = {"simulated": study.simulated, "verdict": verdict}
    return View(_title(study), sections, data, study.simulated, subtitle=_subtitle(study))


def _tracer_sections(study: Study, tracer: TracerStudy, choice: Choice) -> Iterator[Section]:
    fit, refusals = tracer.fit, tracer.refusals
    if tracer.signals:
        samples, signals = measured.samples_section(tracer, choice), measured.signals_section(tracer, choice)
        if not fit and (study.summaries or study.estimates):
            # Those lead. A summary has a row for each vial too, but that of a dilution only for standards.
            is_listed = any(summary.mode != "dilution" for summary in study.summaries.values())
            samples = replace(samples, findings=(), tiles=(), is_detail=is_listed)
            signals = replace(signals, findings=(), is_detail=True)
        yield from (samples, signals)
    if not (study.wants_fit or fit):
        return
    if fit:
        yield from fitted.fit_sections(fit, choice, study.receive_calibration)
    else:
        yield from magnetometry.magnetometry_sections(tracer.magnetometry)
    if "fit" in refusals:
        yield _missing("Fit", f"No fit was made. {refusals['fit']}")
    if tracer.validation:
        yield from validation.validation_sections(
            tracer.validation, choice, is_from_fit_file=tracer.is_from_fit_file
        )
    elif fit and tracer.signals:
        why = refusals.get("validate", "Leaving out each viscosity was not asked for.")
        yield _missing(validation.TITLE, f"Predictions are untested. {why}")
    if fit and tracer.predicted_metrics:
        yield measured.predicted_metrics_section(fit, tracer.predicted_metrics)
    elif "predict" in refusals:
        yield _missing("Predictions", f"Nothing is predicted. {refusals['predict']}")
    if tracer.signals:
        yield measured.metrics_section(tracer, choice)
    if tracer.properties:
        yield properties.overview_section(tracer.properties)
    elif "particles" in refusals:
        why = f"These are not predicted. {refusals['particles']}"
        yield Section(properties.OVERVIEW_TITLE, [Notice(why)], is_detail=True)
    if tracer.advice:
        # Of the measured drives alone, the map would only repeat its table.
        blocks = advice.advice_section(tracer.advice).blocks
        yield Section(advice.TITLE, [each for each in blocks if not isinstance(each, Plot)], is_detail=True)
    elif "advise" in refusals:
        why = f"No drive is recommended for sensing. {refusals['advise']}"
        yield Section(advice.TITLE, [Notice(why)], is_detail=True)


def _missing(title: str, why: str) -> Section:
    """The verdict tells it, and the section has nothing to add."""
    return Section(title, [], [Finding(why, "caution")])


def _with_tracer_in_file_names(section: Section) -> Section:
    blocks = [
        replace(block, file_stem=f"{section.tracer} {block.file_stem}") if isinstance(block, Plot) else block
        for block in section.blocks
    ]
    return replace(section, blocks=blocks)


def _title(study: Study) -> str:
    if len(study.runs) == len(study.paths) == 1:
        return study.runs[0].protocol.name
    names = [tracer.name for tracer in study.tracers if tracer.name] or [path.name for path in study.paths]
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more or "Report"


def _subtitle(study: Study) -> str:
    signals = study.signals
    levels = [level * 1e3 for level in viscosity_levels(signals) if level != float("inf")]
    samples = {(signal.tracer, signal.sample or signal.viscosity_pa_s) for signal in signals}
    span = " to ".join(f"{level:.4g}" for level in dict.fromkeys(levels[:1] + levels[-1:]))
    parts = [
        ", ".join(
            tracer.name for tracer in study.tracers if tracer.name and tracer.name not in _title(study)
        ),
        counted(len(samples), "sample") if signals else "",
        f"{span} mPa s" if span else "",
        counted(len({signal.drive for signal in signals}), "drive") if signals else "",
        ", ".join(dict.fromkeys(each.kind for each in study.magnetometry)),
        ", ".join(dict.fromkeys(run.started_utc[:10] for run in study.runs)),
    ]
    return " · ".join(filter(None, parts))
