"""The section of each run that was measured in one of the everyday modes."""

from mpsctl.display.blocks import Block, Bullets, Finding, Notice, Plot, Section, Table, Text
from mpsctl.workflows.modes import Summary, summarise_run
from mpsctl.workflows.modes.facts import own_signals
from mpsctl.workflows.study import Study

_MOST_IN_VERDICT = 4
_OPEN_ROWS = 15


def sections(study: Study) -> list[Section]:
    """A fit or a transfer function that the report has serves the modes too."""
    fits = [tracer.fit for tracer in study.tracers if tracer.fit]
    transfer = study.tracers[0].options.transfer
    summaries = {
        run.path: summarise_run(
            run,
            signals=study.signals,
            estimate_with=fits if fits and run.protocol.time_series else None,
            transfer=transfer if run.protocol.mode == "loops" else None,
        )
        for run in study.runs
        if run.protocol.mode != "viscosity" and own_signals(run, study.signals)
    }
    is_one_of_many = len(study.runs) > 1
    return [
        summary_section(each, f" of {path.name}" * is_one_of_many) for path, each in summaries.items() if each
    ]


def summary_section(summary: Summary, suffix: str = "") -> Section:
    blocks: list[Block] = [
        *[Bullets(summary.results)] * bool(summary.results),
        *map(Notice, summary.cautions),
        *(Plot(*figure) for figure in summary.figures()),
        *(Table(each.header, each.rows, each.title, len(each.rows) > _OPEN_ROWS) for each in summary.tables),
        Text(summary.method),
    ]
    findings = [
        *map(Finding, summary.results[:_MOST_IN_VERDICT]),
        *(Finding(text, "caution") for text in summary.cautions[:_MOST_IN_VERDICT]),
    ]
    return Section(summary.title + suffix, blocks, findings)
