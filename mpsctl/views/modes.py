"""The summary of a run that was measured in one of the everyday modes."""

from dataclasses import replace

from mpsctl.display.blocks import Block, Bullets, Finding, Listing, Notice, Section, Table, Text, View
from mpsctl.views.estimates import estimates_view
from mpsctl.workflows.modes.summary import Summary
from mpsctl.workflows.sensing.unknowns import warnings_of
from mpsctl.workflows.study import Study

_MOST_IN_VERDICT = 4


def summary_view(summary: Summary) -> View:
    blocks: list[Block] = [
        Bullets(summary.results),
        *map(Notice, summary.cautions),
        *summary.drawings,
        *(replace(table, is_series=True) for table in summary.tables),
        Text(summary.method),
    ]
    findings = [
        *map(Finding, summary.results[:_MOST_IN_VERDICT]),
        *(Finding(text, "caution") for text in summary.cautions[:_MOST_IN_VERDICT]),
    ]
    data = {name: getattr(summary, name) for name in ("mode", "results", "cautions", "simulated")}
    estimates = estimates_view(summary.estimates)
    # A time series has tables of its own.
    unknowns = [] if summary.mode == "time-series" else estimates.sections
    warnings = [*summary.warnings, *summary.cautions, *(warnings_of(summary.estimates) if unknowns else ())]
    sections = [Section(summary.title, blocks, findings), *unknowns]
    data |= {**summary.data, **estimates.data}
    listings = [*estimates.listings, *(summary.listings or map(_as_shown, summary.tables))]
    warnings = list(dict.fromkeys(warnings))
    return View(summary.title, sections, data, summary.simulated, warnings, listings=listings)


def _as_shown(table: Table) -> Listing:
    records = [dict(zip(table.header, row, strict=True)) for row in table.rows]
    return Listing.of_records(table.caption or "Summary", records)


def summary_sections(study: Study) -> list[Section]:
    return [
        replace(section, title=f"{section.title} of {path.name}") if len(study.runs) > 1 else section
        for path, summary in study.summaries.items()
        # Estimates are the answer, and the series that they rest on follows.
        for section in reversed(summary_view(summary).sections)
    ]
