"""The sheets of what was measured. They are quick enough for the window's own thread."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter

from mps_analysis.drive import Drive
from mps_analysis.modes.levels import levels_of
from mps_analysis.sensing.estimate import IRON, READOUTS, Estimate
from mps_analysis.showing.chart import Chart, Panels
from mps_analysis.showing.columns import (
    DEGREES,
    DETAILS,
    DRIVE,
    MG,
    SECONDS,
    VISCOSITY,
    Column,
    Unit,
    through,
    with_details,
)
from mps_analysis.showing.labels import readable_unit
from mps_analysis.signal import Signal
from mpsctl.display.blocks import Listing, Table, Tile
from mpsctl.gui.logic.analysis import Analysed, ShownTracer, sample_key
from mpsctl.gui.logic.sheets import Figure, Sheet
from mpsctl.gui.logic.signal_charts import drive_name, loop_charts, signal_charts
from mpsctl.views.estimates import estimates_view
from mpsctl.views.tiles import estimate_tiles, signal_tiles
from mpsctl.workflows.sensing.unknowns import warnings_of

_MOST_TILES, _MOST_OWN_COLUMNS = 5, 3


def overview(
    analysed: Analysed, shown: ShownTracer, drive: Drive | None, asked: Sequence[Estimate] | None
) -> Sheet:
    """It leads with the estimates `asked` for, a mode's summary, the fit or the strongest signal."""
    estimates = asked or analysed.estimates
    first = next(iter(analysed.summaries), shown.sizes or Sheet())
    samples = _samples(shown, drive, estimates)
    sizes = shown.sizes.figures[0].panels.charts if shown.sizes else []
    bare = [
        replace(chart, series=[replace(each, label="") for each in chart.series], marks=(), title=title)
        for chart, title in zip(sizes, ("Cores", "Hydrodynamic sizes"), strict=False)
    ]
    if charts := _charts(shown, drive):
        charts = [charts[0], *bare] if bare else charts[:2]
    figures = [figure for summary in analysed.summaries for figure in summary.figures]
    if charts := charts or ([] if shown.curves else bare):
        figures.append(Figure("Signals" if shown.signals else "Sizes", Panels(charts, analysed.simulated)))
    tiles = _estimate_tiles(estimates) if asked or not first.tiles else []
    why = [f"There is no fit. {shown.why_no_fit}"] if shown.why_no_fit and not first.name else []
    found = estimates_view(estimates) if estimates else None
    tables = dict(zip(["Estimates"], found.blocks(Table) if found else (), strict=False))
    of_summary = {} if asked else first.tables
    return Sheet(
        name="Overview",
        tiles=tiles or first.tiles or samples.tiles,
        lead=first.lead if first.tiles or len(first.notes) < _MOST_TILES else samples.lead,
        cautions=[*why, *first.cautions, *warnings_of(estimates)],
        figures=[*figures, *shown.curves],
        tables={**of_summary, **samples.tables} | tables,
        listings=[
            *(found.listings if found and not first.listings else ()),
            *first.listings,
            *samples.listings,
        ],
    )


def signals_sheet(analysed: Analysed, shown: ShownTracer, drive: Drive | None, sample: str) -> Sheet:
    """Of one `sample`, or of all."""
    places = [i for i, signal in enumerate(shown.signals) if sample in ("", sample_key(signal))]
    shown = replace(
        shown, signals=[shown.signals[i] for i in places], modelled=[shown.modelled[i] for i in places]
    )
    charts = _charts(shown, drive)
    figures = [Figure("Signals", Panels(charts, analysed.simulated))] if charts else []
    return replace(
        _samples(shown, drive, ()),
        name="Signals",
        figures=[*figures, *shown.curves],
        tables={},
        notice="Nothing was measured at this drive." if drive else "This holds no measurement.",
    )


def _charts(shown: ShownTracer, drive: Drive | None) -> list[Chart]:
    here = [place for place, signal in enumerate(shown.signals) if signal.drive == drive]
    signals, modelled = [shown.signals[i] for i in here], [shown.modelled[i] for i in here]
    return [*loop_charts(signals, modelled), *signal_charts(signals, modelled)]


def _estimate_tiles(estimates: Sequence[Estimate]) -> list[Tile]:
    """Of a few vials, each has its own. Many are left to the table."""
    if len(estimates) == 1:
        return [
            replace(tile, name=f"{tile.name} of {estimates[0].sample}")
            for tile in estimate_tiles(estimates[0])
        ]
    few = estimates if len(estimates) <= _MOST_TILES + 1 else []
    return [replace(estimate_tiles(each)[0], name=each.sample) for each in few]


def _samples(shown: ShownTracer, drive: Drive | None, estimates: Sequence[Estimate]) -> Sheet:
    """A row for each signal at the drive, and the strongest one's tiles. The listing has every drive."""
    if not (here := [signal for signal in shown.signals if signal.drive == drive]) or not drive:
        return Sheet()
    strongest = max(here, key=lambda signal: levels_of(signal).a3.value or 0)
    factor, unit = readable_unit(levels_of(strongest).a3.value or 0, strongest.unit)
    is_series = max(Counter(map(sample_key, here)).values()) > 1
    of_a_signal = [
        Column("", "Sample", of=sample_key),
        *with_details([DETAILS], here, _MOST_OWN_COLUMNS),
        *([Column("time_s", "Time", SECONDS, text="{:.1f}")] if is_series else []),
        replace(VISCOSITY, text=lambda mpa_s: f"{mpa_s:.2f}".replace("inf", "immobilised")),
        Column("iron_mg", "Iron", MG, text="{:.4f}"),
    ]
    columns = [
        *through(itemgetter(0), of_a_signal),
        *through(
            itemgetter(1),
            [
                Column("", "A3", Unit(unit, factor), of="a3.value", text="{:.2f}"),
                Column("", "A5/A3", of="a5_a3.value", text="{:.4f}"),
                Column("", "Phase 3", DEGREES, of="phase3_deg.value", text="{:.1f}"),
            ],
        ),
    ]
    if estimates and not is_series:
        readouts = dict.fromkeys([READOUTS[estimates[0].quantity], IRON])
        found = [replace(each, name=f"{each.name} found") for each in readouts]
        columns += through(itemgetter(2), [*found, Column("status", "Status")])
    by_sample = {each.sample: each for each in estimates}

    def rows(signals: Sequence[Signal]) -> list[tuple[object, ...]]:
        return [(signal, levels_of(signal), by_sample.get(signal.sample)) for signal in signals]

    alike = [signal for signal in shown.signals if signal.unit == strongest.unit]
    which = ", the strongest sample," if len(here) > 1 else ""
    return Sheet(
        tiles=signal_tiles(strongest),
        lead=f"These numbers are of {sample_key(strongest)}{which} at {drive_name(drive)}.",
        tables={"Samples": Table.of(columns, rows([signal for signal in here if signal in alike]))},
        listings=[Listing("Samples", [*columns, *through(itemgetter(0), DRIVE[1:])], rows(alike))],
    )
