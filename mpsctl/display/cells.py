"""A listing as the cells of a spreadsheet: plain numbers, under headings that hold their units."""

import math
from collections.abc import Container, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from mps_analysis.showing.columns import Column, Unit, with_details
from mps_analysis.value import Value, scaled

_Cell: TypeAlias = str | float | None
Cells: TypeAlias = dict[str, list[_Cell]]  # By their headings.

# Where a column has no unit, its key may tell one.
_UNITS_OF_ENDINGS = {"_percent": "%", "_mpa_s": "mPa s", "_hz": "Hz", "_deg": "°", "_k": "K", "time_s": "s"}


def cells_of(columns: Sequence[Column], rows: Sequence[Any]) -> Cells:
    """Columns that are empty throughout, or repeat another, are left out."""
    cells: Cells = {}
    for column in with_details(columns, rows):
        for heading, own in _parts(_as_labelled(column), rows).items():
            if cells.get(heading) != own:
                cells[unused_name(heading, cells)] = own
    return cells


def unused_name(name: str, used: Container[str], numbered: str = "{} {}") -> str:
    candidate, number = name, 1
    while candidate in used:
        number += 1
        candidate = numbered.format(name, number)
    return candidate


def _parts(column: Column, rows: Sequence[Any]) -> Cells:
    """A `Value` takes several cells: its number, its errors, and its state where any is withheld."""
    name, unit = column.name, column.heading.removeprefix(column.name)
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


def _as_labelled(column: Column) -> Column:
    """With a name, and with a unit that on screen stands in each cell, or in JSON at the end of the key."""
    ending = next((each for each in _UNITS_OF_ENDINGS if column.key.endswith(each)), "")
    stem = column.key.removesuffix(column.unit.ending or ending.removeprefix("time"))
    unit = column.unit
    if isinstance(column.text, str) and column.text.endswith("%}"):
        unit = Unit("%", 100)
    elif ending and not (unit.symbol or column.name.endswith(")") or "_per_" in column.key):
        unit = unit._replace(symbol=_UNITS_OF_ENDINGS[ending])
    return replace(column, name=column.name or stem.replace("_", " ").capitalize(), unit=unit, of=column.read)


def _plain(found: Any, column: Column, row: Any) -> _Cell:
    if hasattr(found, "tolist"):
        found = found.tolist()
    if isinstance(found, float):
        if math.isinf(found) and callable(column.text):
            return column.cell(row)
        return _number(found)
    if isinstance(found, bool):
        return "yes" if found else "no"
    if isinstance(found, str | int | None):
        return found
    if column.name and column.text:
        return column.cell(row)
    if isinstance(found, list | tuple) and all(isinstance(each, str) for each in found):
        return "; ".join(found)
    # A curve or a nested record fits no cell, and stays in the JSON.
    return None


def _number(value: float | None) -> _Cell:
    if value is None or math.isnan(value):
        return None
    return str(value) if math.isinf(value) else scaled(value, 1, digits=15)
