"""A vial's few numbers, as tiles and as cells of a table. What is in the noise gets no number."""

import math
from collections.abc import Sequence
from dataclasses import replace

from mps_analysis.modes.levels import levels_of
from mps_analysis.sensing.estimate import IRON, READOUTS, RELATIVE_IRON, Estimate
from mps_analysis.showing.columns import DEGREES, Column, Unit
from mps_analysis.signal import Signal
from mpsctl.display.blocks import Level, Tile
from mpsctl.storage.quality import state_of

_MICROGRAMS = Unit("µg", 1e9)
LEVELS = (
    Column("", "A3", Unit("µV", 1e6), of="a3"),
    Column("", "A5/A3", of="a5_a3"),
    Column("", "Phase", DEGREES, of="phase3_deg"),
)
_MOST_DECIMALS = 4


def level_tiles(signal: Signal | None) -> list[Tile]:
    levels = levels_of(signal) if signal else None
    state = state_of([signal]) if signal else ""
    if signal and signal.background is None:
        state = "With the background"
    level: Level = "info" if state in ("Measured", "") else "caution"
    return [Tile.of(column, levels, state.lower(), level) for column in LEVELS]


def readout_of(found: Estimate) -> Column:
    """Iron is in µg, as standards are typed."""
    if found.quantity == "iron" and found.iron_kg is None and found.amount is not None:
        return RELATIVE_IRON
    column = READOUTS[found.quantity]
    return replace(column, unit=_MICROGRAMS) if column == IRON else column


def estimate_tile(found: Estimate, source: str) -> Tile:
    """`source` says what it was read off."""
    column = readout_of(found)
    if found.status == "ok":
        return Tile.of(column, found, f"by {source}", "good")
    return Tile.of(column, found, found.status, "caution")


def aligned(numbers: Sequence[float | None]) -> list[str]:
    """All with the decimals that give the smallest four digits."""
    least = min((abs(number) for number in numbers if number), default=1)
    decimals = min(max(3 - math.floor(math.log10(least)), 0), _MOST_DECIMALS)
    return ["" if number is None else f"{number:.{decimals}f}" for number in numbers]


def level_cells(signals: Sequence[Signal]) -> dict[str, list[str]]:
    """A column for each of `LEVELS`, under its heading."""
    every = [levels_of(signal) for signal in signals]
    third, ratio, phase = ([column.shown(levels).value for levels in every] for column in LEVELS)
    cells = aligned(third), aligned(ratio), ["" if each is None else f"{each:.1f}" for each in phase]
    return {column.heading: own for column, own in zip(LEVELS, cells, strict=True)}
