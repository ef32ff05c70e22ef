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
    in_suiting_units,
    through,
)
from mps_analysis.showing.labels import readable_unit
from mps_analysis.signal import Signal
from mpsctl.display.blocks import Listing, Table, Tile, cell_text, number_and_interval
from mpsctl.gui.logic.analysis import Analysed, ShownTracer, sample_key
from mpsctl.gui.logic.sheets import Figure, Sheet
from mpsctl.gui.logic.signal_charts import loop_charts, signal_charts
from mpsctl.views.estimates import estimates_view
from mpsctl.views.signals import signal_tiles
from mpsctl.views.tiles import estimate_tiles
from mpsctl.workflows.sensing.unknowns import warnings_of

_MOST_TILES, _MOST_SENTENCES = 5, 10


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
        # Loops are told apart best at one drive. Any other mode has a figure that answers its question.
        place = 0 if shown.signals and shown.signals[0].calibrated else len(figures)
        figures.insert(
            place, Figure("Signals" if shown.signals else "Sizes", Panels(charts, analysed.simulated))
        )
    tiles = _estimate_tiles(estimates) if asked or first is not shown.sizes else []
    tiles += [] if asked and tiles else first.tiles or _tiles_at(drive, first)
    why = [f"There is no fit. {shown.why_no_fit}"] if shown.why_no_fit else []
    can_be_told = analysed.runs or any(source.typed is not None for source in analysed.entry)
    if why and can_be_told and shown.signals and not any(signal.viscosity_pa_s for signal in shown.signals):
        why = ["There is no fit, since no sample has a viscosity. “Correct…” lets you give it."]
    found = estimates_view(estimates) if estimates else None
    tables = dict(zip(["Estimates"], found.blocks(Table) if found else (), strict=False))
    if first.tables and not asked:
        tables = (
            {name: first.tables[name] for name in tables if name in first.tables}
            | first.tables
            | samples.tables
        )
    listings = first.listings if first.listings and not asked else found.listings if found else ()
    return Sheet(
        name="Overview",
        tiles=tiles or samples.tiles,
        lead=first.lead if tiles and len(first.notes) < _MOST_SENTENCES else "" if tiles else samples.lead,
        cautions=[*why, *first.cautions, *warnings_of(estimates)],
        figures=[*figures, *shown.curves],
        tables=tables if first.tables and not asked else samples.tables | tables,
        listings=[*listings, *samples.listings],
        simulated=any(each.simulated for each in estimates),
    )


def _tiles_at(drive: Drive | None, summary: Sheet) -> list[Tile]:
    """The numbers of its first table's row, where only one row is of this drive."""
    table = next(iter(summary.tables.values()), Table([], []))
    if not drive or "Drive" not in table.header:
        return []
    place = table.header.index("Drive")
    if len(rows := [row for row in table.rows if row[place] == drive.title]) != 1:
        return []
    tiles = []
    for heading, cell in list(zip(table.header, rows[0], strict=True))[place + 1 :]:
        name, _, unit = heading.removesuffix(")").partition(" (")
        number, interval = number_and_interval(cell_text(cell))
        tiles += [] if cell is None else [Tile(name, number, unit, interval)]
    return tiles[:_MOST_TILES]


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
    few = estimates if len(estimates) <= _MOST_TILES else []
    tiles = []
    for each in few:
        own = estimate_tiles(each)
        if own[0].name == IRON.name:
            own[0] = Tile.of(in_suiting_units([IRON], few)[0], each, own[0].state, own[0].level)
        tiles += [
            replace(tile, name=f"{tile.name} of {each.sample}") for tile in own[: 1 if few[1:] else None]
        ]
    return tiles


def _samples(shown: ShownTracer, drive: Drive | None, estimates: Sequence[Estimate]) -> Sheet:
    """A row for each signal at the drive, and the strongest one's tiles. The listing has every drive."""
    if not (here := [signal for signal in shown.signals if signal.drive == drive]) or not drive:
        return Sheet()
    strongest = max(here, key=lambda signal: levels_of(signal).a3.value or 0)
    factor, unit = readable_unit(levels_of(strongest).a3.value or 0, strongest.unit)
    is_series = max(Counter(map(sample_key, here)).values()) > 1
    of_a_signal = [
        Column("", "Sample", of=sample_key),
        DETAILS,
        *([Column("time_s", "Time", SECONDS, text="{:.1f}")] if is_series else []),
        replace(VISCOSITY, text=lambda mpa_s: f"{mpa_s:.2f}".replace("inf", "immobilised")),
        Column("iron_mg", "Iron", MG),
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
        columns[1:1] = through(itemgetter(2), [*found, Column("status", "Status")])
    by_sample = {each.sample: each for each in estimates}

    def rows(signals: Sequence[Signal]) -> list[tuple[object, ...]]:
        return [(signal, levels_of(signal), by_sample.get(signal.sample)) for signal in signals]

    alike = [signal for signal in shown.signals if signal.unit == strongest.unit]
    which = ", the strongest sample," if len(here) > 1 else ""
    return Sheet(
        tiles=signal_tiles(strongest),
        lead=f"These numbers are of {sample_key(strongest)}{which} at {drive.title}.",
        tables={"Samples": Table.of(columns, rows([signal for signal in here if signal in alike]))},
        listings=[Listing("Samples", [*columns, *through(itemgetter(0), DRIVE[1:])], rows(alike))],
    )
