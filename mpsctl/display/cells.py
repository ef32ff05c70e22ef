"""A listing as the cells of a spreadsheet: plain numbers, under headings that hold their units."""

import math
from collections.abc import Container, Sequence
from typing import Any, TypeAlias

from mps_analysis.showing.columns import Column, with_details
from mps_analysis.value import Value, scaled
from mpsctl.display.blocks import Cell, Listing

Cells: TypeAlias = dict[str, list[Cell]]  # By their headings.

# Of columns that have only a key.
_UNITS_OF_ENDINGS = {"hz": "Hz", "s": "s", "k": "K", "deg": "°", "nm": "nm", "percent": "%"}


def cells_of(listing: Listing) -> Cells:
    """Columns that are empty throughout are left out."""
    cells: Cells = {}
    for column in with_details(listing.columns, listing.rows):
        for heading, own in _parts(column, listing.rows).items():
            cells[unused_heading(heading, cells)] = own
    return cells


def unused_heading(heading: str, used: Container[str]) -> str:
    candidate, number = heading, 1
    while candidate in used:
        number += 1
        candidate = f"{heading} {number}"
    return candidate


def _parts(column: Column, rows: Sequence[Any]) -> Cells:
    """A `Value` takes several cells: its number, its errors, and its state where any is withheld."""
    name, unit = _name_and_unit(column)
    found = [column.shown(row) for row in rows]
    if not any(isinstance(each, Value) for each in found):
        plain = [_plain(each, column, row) for each, row in zip(found, rows, strict=True)]
        return {f"{name}{unit}": plain} if any(cell not in (None, "") for cell in plain) else {}
    values = [each if isinstance(each, Value) else Value(each) for each in found]
    if all(each == Value(None) for each in values):
        return {}
    parts: Cells = {f"{name}{unit}": [_number(each.value) for each in values]}
    if any(each.interval for each in values):
        for end, word in enumerate(("low", "high")):
            parts[f"{name}, 95% {word}{unit}"] = [
                each.interval and _number(each.interval[end]) for each in values
            ]
    elif any(each.spread for each in values):
        parts[f"{name}, SD{unit}"] = [_number(each.spread) for each in values]
    if any(each.reason for each in values):
        parts[f"{name}, state"] = [each.reason or (None if each.value is None else "ok") for each in values]
    return parts


def _name_and_unit(column: Column) -> tuple[str, str]:
    words, symbol = column.key.removesuffix(column.unit.ending).split("_"), column.unit.symbol
    if not column.name and words[-1] in _UNITS_OF_ENDINGS:
        symbol = _UNITS_OF_ENDINGS[words.pop()]
    # On screen, a percentage may have its sign in each cell.
    if column.unit.ending == "_percent":
        symbol = symbol or "%"
    return column.name or " ".join(words).capitalize(), f" ({symbol})" if symbol else ""


def _plain(found: Any, column: Column, row: Any) -> Cell:
    if hasattr(found, "tolist"):
        found = found.tolist()
    if isinstance(found, float):
        if math.isinf(found) and callable(column.text):
            return column.cell(row)
        return _number(found)
    if isinstance(found, str | int | None):
        return found
    if column.name and column.text:
        return column.cell(row)
    if isinstance(found, list | tuple) and all(isinstance(each, str) for each in found):
        return "; ".join(found)
    # A curve or a nested record fits no cell, and stays in the JSON.
    return None


def _number(value: float | None) -> Cell:
    if value is None or math.isnan(value):
        return None
    return str(value) if math.isinf(value) else scaled(value, 1, digits=15)
