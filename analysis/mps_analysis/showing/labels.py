"""Making names, numbers and long lists fit a legend, an axis or a table."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

MOST_NAMED = 12  # In a legend.
_LONGEST_LABEL = 36
_Item = TypeVar("_Item")


def printable(text: str) -> str:
    """Users' text, short enough for a legend and free of what SVG cannot hold."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 11]}…{text[-10:]}"


def evenly_chosen(items: Sequence[_Item], most: int) -> list[_Item]:
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[place] for place in places]


def in_groups(items: Sequence[_Item], most: int) -> list[Sequence[_Item]]:
    return [items[start : start + most] for start in range(0, len(items), most)]


def readable_unit(largest: float, unit: str) -> tuple[float, str]:
    """The factor and the unit that put `largest` between 1 and 1000."""
    power = 3 * math.floor(math.log10(largest) / 3) if largest > 0 else 0
    prefix = {-12: "p", -9: "n", -6: "µ", -3: "m", 3: "k"}.get(power)
    if unit.startswith(("V", "A m²")) and prefix:
        return 10.0**-power, printable(prefix + unit)
    return (10.0**-power, printable(f"× 1e{power} {unit}")) if power else (1.0, printable(unit))


def prefixed_unit(largest: float, unit: str) -> tuple[float, str]:
    """As `readable_unit`, for volts or A m²."""
    factor, volts = readable_unit(largest, "V")
    return factor, volts.replace("V", unit)
