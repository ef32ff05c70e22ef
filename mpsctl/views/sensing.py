"""The estimates of unknown samples, and where a tracer senses best."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mps_analysis.errors import DataWarning, InputError
from mps_analysis.figures.sensing import estimates_figure, map_figure, next_sample_figure, particle_figure
from mps_analysis.fitting import Fit
from mpsctl.display.blocks import Block, Finding, Notice, Plot, Section, Table, Text
from mpsctl.display.wording import counted
from mpsctl.views import advice as wording
from mpsctl.views.estimates import estimate_table
from mpsctl.views.html import write_page
from mpsctl.workflows.sensing import Advice, Estimate, optimize
from mpsctl.workflows.sensing.unknowns import estimate_unknowns, fits_named_by, warnings_of
from mpsctl.workflows.study import Study, TracerStudy

ESTIMATES_TITLE, ADVICE_TITLE = "Estimates", "Best drive"
_MOST_UNFOLDED = 30


def unknown_sections(study: Study) -> list[Section]:
    """Of the samples that state no viscosity. A time series shows its own."""
    if all(signal.viscosity_pa_s is not None for signal in study.signals):
        return []
    if study.runs and all(run.protocol.time_series for run in study.runs):
        return []
    own = [tracer.fit for tracer in study.tracers if tracer.fit]
    given = [tracer.fit for tracer in study.tracers if tracer.fit and tracer.is_from_fit_file]
    try:
        named = [fit for run in study.runs for fit in fits_named_by(run.protocol, run.path)]
    except InputError as refusal:
        if not own:
            raise InputError(f"{refusal} Add the fit file to the inputs of the report.") from refusal
        named = []
    return estimate_sections(estimate_unknowns(study.signals, given or named, own))


def estimate_sections(estimates: Sequence[Estimate]) -> list[Section]:
    if not estimates:
        return []
    header, rows = estimate_table(estimates)
    blocks: list[Block] = [
        Text(
            "Each sample was matched to the fitted tracer with its amount of iron left free. The intervals "
            "hold 95%, and count the sample's noise and the errors of the fit. The residual is the share "
            "of the signal that the match leaves unexplained."
        ),
        *(Notice(text) for text in warnings_of(estimates)),
        Table(header, rows, "Estimates with their intervals.", folded=len(rows) > _MOST_UNFOLDED),
    ]
    names = [each.sample for each in estimates if each.sample]
    if len(set(names)) == len(names) and len(estimates) > 1 and any(each.amount for each in estimates):
        caption = "Estimates with their intervals. Squares come with a warning."
        blocks.append(Plot("estimates", estimates_figure(estimates), caption))
    return [Section(ESTIMATES_TITLE, blocks, [_verdict(estimates, header, rows)])]


def _verdict(estimates: Sequence[Estimate], header: list[str], rows: list[list[str | None]]) -> Finding:
    if doubtful := sum(each.status != "ok" for each in estimates):
        return Finding(f"{doubtful} of {counted(len(estimates), 'estimate')} came with a warning.", "caution")
    if len(estimates) == 1 and header[1].startswith("Viscosity"):
        return Finding(f"The viscosity of {estimates[0].sample or 'the sample'} is {rows[0][1]} mPa s.")
    return Finding(f"{counted(len(estimates), 'estimate')} of unknown samples: all match the fitted tracer.")


def sensing_sections(study: Study) -> list[Section]:
    """For each tracer that was fitted at several viscosities. Only measured drives, which need no solving."""
    return [
        replace(section, tracer=tracer.name or "Unnamed tracer")
        for tracer in study.tracers
        if tracer.fit and len(tracer.fit.viscosities_pa_s) > 1
        for section in _of_measured_drives(study, tracer, tracer.fit)
    ]


def _of_measured_drives(study: Study, tracer: TracerStudy, fit: Fit) -> list[Section]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            rig = study.runs[0].rig if study.runs else None
            advice = optimize(fit, rig, measured_only=True, find_particle=not tracer.is_from_fit_file)
    except InputError as refusal:
        return [Section(ADVICE_TITLE, [Notice(f"No drive is recommended for sensing. {refusal}")])]
    drives, *others = advice_sections(advice)
    more = Text("The command mpsctl optimize also forecasts drives that were not measured, and temperature.")
    return [Section(drives.title, [*drives.blocks, more]), *others]


def advice_sections(advice: Advice) -> list[Section]:
    simulated, task = advice.simulated, advice.task
    caption = (
        f"The smallest detectable change of {task.quantity} in {advice.time_s:g} s "
        f"({wording.range_text(task)}). Lower is better, and the best is framed."
    )
    blocks: list[Block] = [
        Text(" ".join(wording.drive_lines(advice))),
        Text(" ".join([wording.METHOD, *advice.assumptions])),
        *(Notice(text) for text in advice.warnings),
        Plot("sensing-drives", map_figure(advice.forecasts, task, simulated=simulated), caption),
        *(Text(line) for line in wording.obstacle_lines(advice)),
        Table(*wording.map_table(advice), "The same as a table.", folded=True),
    ]
    sections = [Section(ADVICE_TITLE, blocks, [Finding(line) for line in wording.drive_lines(advice)])]
    if advice.particle:
        caption = "The smallest detectable change with each particle of the grid. The best is framed."
        plot = Plot("sensing-particles", particle_figure(advice.particle, simulated=simulated), caption)
        sections.append(Section("Best particle", [Text(wording.particle_line(advice.particle)), plot]))
    return [*sections, _next_sample_section(advice)]


def _next_sample_section(advice: Advice) -> Section:
    blocks: list[Block] = [Text(wording.next_sample_line(advice))]
    if advice.next_sample and len(advice.next_sample.gains) > 1:
        fitted_pa_s = advice.fitted_viscosities_pa_s
        figure = next_sample_figure(advice.next_sample, fitted_pa_s, simulated=advice.simulated)
        caption = "How much one more sample would narrow the predictions across the range."
        blocks.append(Plot("next-sample", figure, caption))
    return Section("Next sample", blocks)


def write_advice(advice: Advice, path: Path) -> None:
    title = f"Sensing {advice.task.quantity} with {advice.tracer or 'the fitted tracer'}"
    write_page(title, advice_sections(advice), path, simulated=advice.simulated)
