"""Tracers, batches or days side by side."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from mps_analysis.figures.comparison import comparison_figure, shapes_figure
from mps_analysis.fitting.sizes import QUANTITIES
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.properties.kinds import number_columns
from mps_analysis.showing.chart import Panels
from mps_analysis.showing.columns import DETAILS, DRIVE, PERCENT, TRACER, VISCOSITY, Column, as_data, through
from mps_analysis.side_by_side import FIGURES, TREND_DAYS, ComparedEntry, Setting, Trend, figure_columns
from mps_analysis.value import percent
from mpsctl.display.blocks import Block, Bullets, Finding, Listing, Plot, Section, Table, Text, View
from mpsctl.views.catalogue import catalogue_json
from mpsctl.views.fit_rows import MEDIANS_BY_VOLUME, SATURATION_AND_SOURCE
from mpsctl.views.sizes import median_column
from mpsctl.workflows.comparison import ENTRY_LABELS, ENTRY_VERDICT, SideBySide, comparison_within
from mpsctl.workflows.study import Study

TITLE = "Comparison"
_MOST_NAMED = 5
_VERDICTS = {True: "passes", False: "FAILS", None: "not judged"}
_RESULT = Column("", "Result", of=lambda entry: _VERDICTS[entry.passes])
_DETECTABLE_CHANGE = Column(
    "detectable_change_percent", "Detectable change of viscosity", PERCENT._replace(symbol=""), text=percent
)
_OF_ITS_FIT = [*through("fit", [*map(median_column, QUANTITIES), *SATURATION_AND_SOURCE]), _DETECTABLE_CHANGE]
_TREND_COLUMNS = [
    TRACER,
    Column("metric", of="figure"),
    Column("change_per_30_days", of="change"),
    Column("sd", of="spread"),
    Column("clear", of="is_clear"),
]


def comparison_view(found: SideBySide) -> View:
    data = {
        "entries": [_json(entry, found) for entry in found.entries],
        "reference": found.reference or None,
        "limits": found.limits,
        "trends": [as_data(_TREND_COLUMNS, trend) for trend in found.trends],
        **catalogue_json(found.catalogue),
        "simulated": found.simulated,
    }
    sections, listings = [_section(found, _findings(found))], [_listing(found)]
    return View(TITLE, sections, data, found.simulated, found.warnings, listings=listings)


def _listing(found: SideBySide) -> Listing:
    columns = [
        *ENTRY_LABELS,
        DETAILS,
        Column("", "Compared at", of=lambda _: found.setting.label),
        *found.figure_columns,
        *through("fit", MEDIANS_BY_VOLUME + SATURATION_AND_SOURCE),
        _DETECTABLE_CHANGE,
        Column("", "Held to", of=lambda _: found.reference),
        _RESULT,
        Column("", "Fails at", of=lambda entry: entry.fails_at[0].label if entry.fails_at else None),
        Column("reason"),
    ]
    return Listing(TITLE, columns, found.entries)


def comparison_sections(study: Study) -> list[Section]:
    """A fit pools all that it is given of a tracer, so it must be said if those differ."""
    if (found := comparison_within(study)) is None:
        return []
    findings = [finding for finding in _findings(found) if finding.level == "caution"]
    fitted = {fit.tracer for fit in study.fits}
    if odd := [entry.name for entry in found.entries if entry.passes is False and entry.tracer in fitted]:
        findings.append(
            Finding(f"The fit pools {listed(odd)} with the others. Fit unlike batches apart.", "caution")
        )
    return [_section(found, findings)]


def _predicted_columns(entry: ComparedEntry) -> list[Column]:
    return through("predicted", number_columns(entry.predicted, entry.moment_unit))


def _json(entry: ComparedEntry, found: SideBySide) -> dict[str, Any]:
    of_a_setting = [*DRIVE, VISCOSITY, Column("unit")]
    return as_data([*ENTRY_LABELS, DETAILS, *ENTRY_VERDICT], entry) | {
        "moment_unit": (entry.moment_unit or "relative") if entry.predicted else None,
        "metrics": as_data([*found.figure_columns, *_OF_ITS_FIT, *_predicted_columns(entry)], entry),
        "settings": [
            as_data(of_a_setting, at) | as_data(figure_columns([figures], at.unit), figures)
            for at, figures in entry.figures.items()
        ],
    }


def _trend_text(trend: Trend) -> str:
    figure = FIGURES[trend.figure]
    return (
        f"{figure.label}{f' of {trend.tracer}' if trend.tracer else ''} drifts by {trend.change:+.2g} ± "
        f"{trend.spread:.2g}{figure.deviation_unit} in {TREND_DAYS} days."
    )


def _findings(found: SideBySide) -> list[Finding]:
    failing = [entry for entry in found.entries if entry.passes is False]
    unjudged = [entry for entry in found.entries if entry.passes is None and entry.reason]
    findings = [
        Finding(f"{e.name} is unlike {found.reference}: {e.reason}.", "caution")
        for e in failing[:_MOST_NAMED]
    ]
    if len(failing) > _MOST_NAMED:
        findings.append(Finding(f"{len(failing) - _MOST_NAMED} more fail too.", "caution"))
    findings += [Finding(f"{e.name} is not judged: {e.reason}.") for e in unjudged[:_MOST_NAMED]]
    if not found.reference:
        findings.append(Finding("Nothing is judged. That needs a reference, or three entries of one tracer."))
    elif not failing and not unjudged:
        judged = sum(entry.passes is True for entry in found.entries)
        findings.append(Finding(f"All {judged} keep the limits about {found.reference}.", "good"))
    if unsized := [e.name for e in found.entries if e.passes and e.deviations and e.reason]:
        findings.append(Finding(f"With no iron mass, only the shape was judged of {listed(unsized)}."))
    return findings + [Finding(_trend_text(trend), "caution") for trend in found.trends if trend.is_clear]


def _tables(found: SideBySide) -> list[Table]:
    name, *labels = ENTRY_LABELS
    further = [label for label in labels if any(label.read(entry) != entry.name for entry in found.entries)]
    tables: list[Table] = []
    for setting in found.telling_settings[:_MOST_NAMED]:
        columns = [name, *further, *found.columns_at(setting), *([] if tables else _OF_ITS_FIT)]
        if found.reference:
            columns.append(Column("", "Result", of=partial(ComparedEntry.result_at, setting=setting)))
        caption = f"At {setting.label}. ± is the standard deviation that noise gives."
        tables.append(Table.of(columns, found.entries, caption))
    # Moments in different units get different headings, so each unit has its table.
    for unit in dict.fromkeys(entry.moment_unit for entry in found.entries if entry.predicted):
        alike = [entry for entry in found.entries if entry.predicted and entry.moment_unit == unit]
        caption = f"What their fits predict of the particles alone at {found.setting.label}."
        tables.append(Table.of([Column("name", "Name"), *_predicted_columns(alike[0])], alike, caption))
    return tables


def _plots(found: SideBySide) -> list[Plot]:
    def panels(setting: Setting, by_date: bool) -> Callable[[], Panels]:
        shown = found.entries, setting, found.reference_figures.get(setting), found.limits
        return partial(comparison_figure, *shown, by_date=by_date, simulated=found.simulated)

    plots = []
    band = f" The bands are the limits about {found.reference}." if found.reference_figures else ""
    for setting in found.telling_settings[:_MOST_NAMED]:
        figures = [each for entry in found.entries for each in entry.figures.get(setting, {}).values()]
        if any(each.value is not None for each in figures):
            plots.append(
                Plot("comparison", panels(setting, False), f"Side by side at {setting.label}.{band}")
            )
    if plots:
        shapes = partial(shapes_figure, found.signals, simulated=found.simulated)
        plots.append(Plot("spectra", shapes, f"The shapes of their spectra at {found.setting.label}."))
    if found.trends:
        plots.append(
            Plot("trend", panels(found.setting, True), f"Against the date, at {found.setting.label}.")
        )
    return plots


def _section(found: SideBySide, findings: Sequence[Finding]) -> Section:
    about = "Vials of one entry that share a drive and a viscosity are averaged. Sizes are medians by volume."
    if found.reference:
        limits = ", ".join(
            f"{FIGURES[name].label} {size:g}{FIGURES[name].deviation_unit}"
            for name, size in found.limits.items()
        )
        about += f" At every drive and viscosity shared with {found.reference}, the limits are {limits}."
    blocks: list[Block] = [
        Bullets([finding.text for finding in findings]),
        *_tables(found),
        *_plots(found),
        Text(about),
    ]
    return Section(TITLE, blocks, findings)
