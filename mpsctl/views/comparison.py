"""Tracers, batches or days side by side."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from mps_analysis.figures.comparison import comparison_figure, shapes_figure
from mps_analysis.fitting.sizes import QUANTITIES
from mps_analysis.metrics import MetricValue
from mps_analysis.properties.kinds import axis_label
from mps_analysis.showing.labels import readable_unit
from mps_analysis.side_by_side import FIGURES, TREND_DAYS, ComparedEntry, Figures, Trend
from mps_analysis.signal_sets import listed
from mpsctl.display.blocks import Block, Bullets, Cell, Finding, Plot, Section, Table, Text, View
from mpsctl.display.numbers import drive_data, metric_cell, percent, scaled
from mpsctl.views.fitted import median_json, median_text
from mpsctl.workflows.comparison import SideBySide, comparison_within
from mpsctl.workflows.modes.summary import numbers_of
from mpsctl.workflows.study import Study

TITLE = "Comparison"
_MOST_NAMED = 5
_VERDICTS = {True: "passes", False: "FAILS", None: "not judged"}
_NOT_MEASURED: Figures = dict.fromkeys(FIGURES, MetricValue(None))


def comparison_view(found: SideBySide) -> View:
    data = {
        "entries": [_json(entry, found) for entry in found.entries],
        "reference": found.reference or None,
        "limits": found.limits,
        "trends": [
            {
                "tracer": t.tracer,
                "metric": t.figure,
                "change_per_30_days": t.change,
                "sd": t.spread,
                "clear": t.is_clear,
            }
            for t in found.trends
        ],
        "simulated": found.simulated,
    }
    return View(TITLE, [_section(found, _findings(found))], data, found.simulated, found.warnings)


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


def _numbers(figures: Figures) -> dict[str, Any]:
    return {key: value for name, figure in figures.items() for key, value in numbers_of(name, figure).items()}


def _json(entry: ComparedEntry, found: SideBySide) -> dict[str, Any]:
    metrics = _numbers(entry.figures.get(found.setting, _NOT_MEASURED))
    for quantity, (_, unit, _) in QUANTITIES.items():
        key = f"{quantity}_{'nm' if unit == 'nm' else 'kj_m3'}"
        median = median_json(entry.fit, quantity, "volume") if entry.fit else {}
        metrics |= {key: median.get("median"), f"{key}_interval": median.get("interval")}
    for key, number in entry.predicted.items():
        metrics |= {key: number.value, f"{key}_interval": number.interval}
    return {
        "moment_unit": (entry.moment_unit or "relative") if entry.predicted else None,
        **{
            name: getattr(entry, name)
            for name in ("name", "tracer", "batch", "date", "passes", "reason", "deviations")
        },
        "metrics": metrics | {"detectable_change_percent": scaled(entry.detectable_change, 100)},
        "settings": [
            drive_data(at.drive)
            | {"viscosity_mpa_s": scaled(at.viscosity_pa_s, 1e3), "unit": at.unit}
            | _numbers(each)
            for at, each in entry.figures.items()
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


def _row(entry: ComparedEntry, found: SideBySide, factor: float, unit: str) -> dict[str, Cell]:
    figures, change = entry.figures.get(found.setting, _NOT_MEASURED), entry.detectable_change
    sizes = {
        f"{name.capitalize()} ({shown})": (median_text(entry.fit, quantity, "volume") or "not fixed")
        if entry.fit
        else None
        for quantity, (name, shown, _) in QUANTITIES.items()
    }
    return {
        "Name": entry.name,
        "Date": entry.date,
        f"A3 ({unit}/mg)": metric_cell(figures["a3_per_mg"], factor),
        "A5/A3": metric_cell(figures["a5_a3"]),
        "Phase 3 (°)": metric_cell(figures["phase3_deg"]),
        "τ (% of period)": metric_cell(figures["tau_percent"]),
        **sizes,
        "Detectable change of viscosity": percent(change and 100 * change),
        "Result": _VERDICTS[entry.passes] if found.reference else None,
    }


def _section(found: SideBySide, findings: Sequence[Finding]) -> Section:
    largest = max(e.figures.get(found.setting, _NOT_MEASURED)["a3_per_mg"].value or 0 for e in found.entries)
    rows = [_row(entry, found, *readable_unit(largest, found.setting.unit)) for entry in found.entries]
    limits = ", ".join(
        f"{FIGURES[name].label} {size:g}{FIGURES[name].deviation_unit}" for name, size in found.limits.items()
    )
    shown = (found.entries, found.setting, found.reference_figures, found.limits)
    draw = partial(comparison_figure, *shown, simulated=found.simulated)
    band = f" The bands are the limits about {found.reference}." if found.reference_figures else ""
    blocks: list[Block] = [
        Bullets([finding.text for finding in findings]),
        Table.of(rows, f"At {found.setting.label}. ± is the standard deviation that noise gives."),
    ]
    if predicted := [
        {"Name": e.name, **{axis_label(key, e.moment_unit): metric_cell(n) for key, n in e.predicted.items()}}
        for e in found.entries
        if e.predicted
    ]:
        blank = dict.fromkeys(name for row in predicted for name in row)
        caption = "What their fits predict there of the particles alone, with 95% intervals."
        blocks.append(Table.of([blank | row for row in predicted], caption))
    if any(
        each.value is not None for e in found.entries for each in e.figures.get(found.setting, {}).values()
    ):
        blocks += [
            Plot("comparison", partial(draw, by_date=False), f"Side by side at {found.setting.label}.{band}"),
            Plot(
                "spectra",
                partial(shapes_figure, found.signals, simulated=found.simulated),
                "The shapes of their spectra.",
            ),
        ]
    if found.trends:
        blocks.append(Plot("trend", partial(draw, by_date=True), "The same against the date."))
    about = "Vials of one entry that share a drive and a viscosity are averaged. Sizes are medians by volume."
    if found.reference:
        about += f" At every drive and viscosity shared with {found.reference}, the limits are {limits}."
    return Section(TITLE, [*blocks, Text(about)], findings)
