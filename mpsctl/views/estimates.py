"""Estimates as people and scripts read them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from mps_analysis.figures.sensing import estimates_figure
from mps_analysis.sensing.estimate import ESTIMATE_COLUMNS, IRON, READOUTS, RELATIVE_IRON, Estimate
from mps_analysis.showing.columns import MG, Column, as_data, in_suiting_units
from mps_analysis.value import Value, scaled
from mpsctl.display.blocks import (
    Block,
    Bullets,
    Finding,
    Listing,
    Notice,
    Plot,
    Section,
    Table,
    Text,
    Tile,
    View,
)
from mpsctl.display.numbers import counted
from mpsctl.views.tiles import estimate_tiles
from mpsctl.workflows.sensing.portions import portion_columns
from mpsctl.workflows.sensing.unknowns import warnings_of

_OF_THE_VIAL = ("sample", "details", "tracer", "batch", "time_s", "quantity", "drives")
_MOST_TILES = 8
_SIZE_OR_VISCOSITY = (
    "Size and viscosity cannot both be read. A liquid 3% thicker than stated reads as particles 1% larger."
)


def estimates_view(estimates: Sequence[Estimate]) -> View:
    columns = [*ESTIMATE_COLUMNS, *portion_columns(estimates)]
    data = {"estimates": [as_data(columns, each) for each in estimates]}
    simulated = any(each.simulated for each in estimates)
    return View("Estimates", estimate_sections(estimates), data, simulated, listings=[_listing(estimates)])


def _listing(estimates: Sequence[Estimate]) -> Listing:
    columns = _columns(estimates)
    if all(each.iron_interval_kg for each in estimates if each.amount):
        columns.remove(RELATIVE_IRON)
    return Listing("Estimates", columns, estimates)


def found_columns(estimates: Sequence[Estimate]) -> list[Column]:
    """To stand beside what a user's own sheet states, under names that no reader takes for that."""
    return [
        replace(column, name=f"{column.name} found") if column in READOUTS.values() else column
        for column in _listing(estimates).columns
        if column.key not in _OF_THE_VIAL and column.of != "stated_viscosity_pa_s"
    ]


def _columns(estimates: Sequence[Estimate]) -> list[Column]:
    names = dict.fromkeys(part.name for each in estimates for part in each.parts)
    of_parts = [Column("", f"Of {name}", MG, of=partial(_iron_of, name), text=_part_text) for name in names]
    place = ESTIMATE_COLUMNS.index(RELATIVE_IRON) + 1
    return [*ESTIMATE_COLUMNS[:place], *portion_columns(estimates), *of_parts, *ESTIMATE_COLUMNS[place:]]


def estimate_sections(estimates: Sequence[Estimate]) -> list[Section]:
    if not estimates:
        return []
    blocks: list[Block] = [
        Text(
            "Each sample was matched to its references, with the iron of each left free. The intervals "
            "hold 95%, and count the sample's noise and the errors of the references. The residual is the "
            "share of the signal that the match leaves unexplained."
        ),
        *(Notice(text) for text in warnings_of(estimates)),
        _table(estimates),
        *([Bullets([_SIZE_OR_VISCOSITY])] if any(each.quantity == "hydro" for each in estimates) else []),
    ]
    names = [each.sample for each in estimates if each.sample]
    are_distinct_vials = len(estimates) > 1 and len(set(names)) == len(names)
    if are_distinct_vials and sum(bool(each.amount or each.parts) for each in estimates) > 1:
        caption = "Estimates with their intervals. Squares come with a warning."
        blocks.append(Plot("estimates", partial(estimates_figure, estimates), caption))
    return [Section("Estimates", blocks, [_verdict(estimates)], tiles=_tiles(estimates))]


def _tiles(estimates: Sequence[Estimate]) -> list[Tile]:
    """All of one estimate, or the first of each of a few. More are left to the table."""
    if len(estimates) == 1:
        return estimate_tiles(estimates[0])
    if len(estimates) > _MOST_TILES:
        return []
    firsts = [(each.sample, estimate_tiles(each)[0]) for each in estimates]
    return [replace(tile, name=f"{tile.name} of {name}" if name else tile.name) for name, tile in firsts]


def _verdict(estimates: Sequence[Estimate]) -> Finding:
    if doubtful := sum(each.status != "ok" for each in estimates):
        return Finding(f"{doubtful} of {counted(len(estimates), 'estimate')} came with a warning.", "caution")
    first = estimates[0]
    (readout,) = in_suiting_units([READOUTS[first.quantity]], [first])
    if len(estimates) == 1 and (number := readout.cell(first)):
        return Finding(
            f"The {readout.name.lower()} of {first.sample or 'the sample'} is {number}{readout.unit.suffix}."
        )
    return Finding(f"{counted(len(estimates), 'estimate')} of unknown samples: all match their references.")


def _table(estimates: Sequence[Estimate]) -> Table:
    is_series = len({each.sample for each in estimates}) < len(estimates)
    rows = [_worth_showing(each, number, is_series) for number, each in enumerate(estimates, 1)]
    return Table.of(_columns(estimates), rows, "Estimates with their 95% intervals.")


def _worth_showing(estimate: Estimate, number: int, is_series: bool) -> Estimate:
    """Without what a table's other cells make needless."""
    if estimate.iron_kg:
        estimate = replace(estimate, amount=None, amount_interval=None)
    if estimate.temperature_k:
        estimate = replace(estimate, stated_viscosity_pa_s=None)
    return replace(
        estimate, sample=estimate.sample or str(number), time_s=estimate.time_s if is_series else None
    )


def _iron_of(name: str, estimate: Estimate) -> Value | None:
    return next((IRON.read(part) for part in estimate.parts if part.name == name), None)


def _part_text(iron: Value) -> str:
    return iron.text() or " to ".join(f"{scaled(end, 1, digits=2):g}" for end in iron.interval or iron.ends)
