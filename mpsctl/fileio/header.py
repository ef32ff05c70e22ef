"""Names, units and settings from the lines above a block of numbers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError
from mpsctl.fileio import layouts
from mpsctl.fileio.headings import fold
from mpsctl.fileio.layouts import KEY_OF, HeaderKey, number_of, settings_in, stated_by
from mpsctl.fileio.numbers import NumberStyle, looks_numeric
from mpsctl.fileio.recording import Column, Recording, named_column, own_unit, rises_steadily, stated_unit
from mpsctl.fileio.sheet import split_line
from mpsctl.fileio.units import MOMENT, MOMENT_PER_MASS, Unit, parse_unit

_OF_UNITS = (HeaderKey.UNITS, HeaderKey.UNITS_IN_PLACE, HeaderKey.TIME_UNIT)


def is_time(column: Column) -> bool:
    return column.unit == "s" or fold(own_unit(column.name.split(".")[-1])[0]) in layouts.TIME_NAMES


def described(
    numbers: FloatArray,
    lines: Sequence[str],
    separator: str | None,
    style: NumberStyle,
    remarks: int,
    path: Path,
) -> Recording:
    """`remarks` counts the columns of text that follow the numbers."""
    rows, width = numbers.shape
    lines = _with_settings_apart(lines, separator, width)
    settings = settings_in(lines, separator)
    has_axis = width > 1 and (rises_steadily(numbers[:1000, 0]) or bool(np.isnan(numbers[0, 0])))
    names, units = _names_and_units(numbers, lines, separator, remarks, has_axis, path)
    columns = [named_column(*each) for each in zip(names, numbers.T, units, strict=True)]
    for column, unit in zip(columns, units, strict=True):
        in_brackets = own_unit(column.name)[1] if column.name.endswith((")", "]")) else None
        if unit and in_brackets and in_brackets != unit:
            raise InputError(f"{path}: the row of units contradicts the heading {column.name!r}. Keep one.")
    is_axis = [is_time(column) or (has_axis and not place) for place, column in enumerate(columns)]
    columns = _with_settings(columns, is_axis, settings, bool(layouts.IN_SECONDS.search("\n".join(lines))))
    stated = stated_by(settings, style, columns[0].scale if columns[0].unit == "s" else 1.0)
    stated_rows = number_of(settings.get(HeaderKey.SHOT_ROWS, ()), "", style)
    shot_rows = int(np.clip(stated_rows or rows, 1, rows))
    recording = Recording(columns, stated, range(shot_rows, rows, shot_rows))
    return _scaled_by_mass(recording)


def _with_settings_apart(lines: Sequence[str], separator: str | None, width: int) -> list[str]:
    """Rigol puts settings to the right of the names, with their values after `=` or below them."""
    rows, settings = [split_line(line, separator) for line in lines], []
    for upper, lower in pairwise([*rows, []]):
        keys = [fold(cell.partition("=")[0]) for cell in upper]
        at = next((at for at in (width, width - 1) if 0 < at < len(keys) and keys[at] in KEY_OF), 0)
        if at and "=" in upper[at]:
            settings += upper[at:]
            del upper[at:]
        elif at and len(lower) == len(upper) and all(map(looks_numeric, lower[at:])):
            settings += map("=".join, zip(upper[at:], lower[at:], strict=True))
            del upper[at:], lower[at:]
    return [*settings, *((separator or " ").join(row) for row in rows)] if settings else list(lines)


def _names_and_units(
    numbers: FloatArray, lines: Sequence[str], separator: str | None, remarks: int, has_axis: bool, path: Path
) -> tuple[list[str], list[Unit | None]]:
    """From the lines nearest to the numbers."""
    width = numbers.shape[1]
    names: list[str] = []
    units: list[Unit | None] = [None] * width
    for line in reversed(lines):
        cells = _header_cells(line, separator, width, remarks, has_axis)
        if any(map(parse_unit, cells)) and all(map(_stands_for_unit, cells[has_axis:])) and not any(units):
            units = [stated_unit(cell) if _stands_for_unit(cell) else None for cell in cells]
            # Columns may be called A or V, with no other names.
            if not names and line is lines[0] and all(len(cell) == 1 for cell in cells):
                names, units = cells, [None] * width
        elif cells and not names:
            names = cells
        elif not (cells or names) and separator == ",":
            _refuse_split_decimals(line, numbers, path)
    return names or [""] * width, units


def _with_settings(
    columns: list[Column],
    is_axis: Sequence[bool],
    settings: Mapping[HeaderKey, Sequence[str]],
    in_seconds: bool,
) -> list[Column]:
    """Names and units that stand in lines of their own."""
    channels = [place for place, axis in enumerate(is_axis) if not axis]
    names = [name for name in settings.get(HeaderKey.NAMES, ()) if name]
    name_at = dict(zip(channels, names, strict=True)) if len(names) == len(channels) else {}
    unit_at = _unit_texts(is_axis, settings, in_seconds)
    named = []
    for place, column in enumerate(columns):
        column = replace(column, name=name_at.get(place, column.name))
        unit = stated_unit(unit_at.get(place, "")) or _unit_of_axis(column.name, settings)
        if unit and not column.unit:
            column = replace(column, unit=unit.base, scale=unit.scale)
        named.append(column)
    return named


def _unit_texts(
    is_axis: Sequence[bool], settings: Mapping[HeaderKey, Sequence[str]], in_seconds: bool
) -> dict[int, str]:
    """By the place of each column that has one."""
    axes = [place for place, axis in enumerate(is_axis) if axis]
    channels = [place for place, axis in enumerate(is_axis) if not axis]
    listed = [text for text in settings.get(HeaderKey.UNITS, ()) if text]
    if len(listed) == len(is_axis) > 1:
        return dict(enumerate(listed))
    if in_place := settings.get(HeaderKey.UNITS_IN_PLACE):
        # Each channel may have a column of times of its own.
        listed = list(in_place[::2] if len(axes) > 1 else in_place)
    elif len(listed) == 1:
        listed *= len(channels)
    time_unit = next(iter(settings.get(HeaderKey.TIME_UNIT, ())), "s" if in_seconds else "")
    return dict.fromkeys(axes, time_unit) | dict(zip(channels, listed, strict=False))


def _unit_of_axis(name: str, settings: Mapping[HeaderKey, Sequence[str]]) -> Unit | None:
    """The first in brackets in a line such as `Units y axis: "Repeats y" (emu); "Mass avg y" (emu/g)`."""
    key = {" x": HeaderKey.X_UNIT, " y": HeaderKey.Y_UNIT}.get(name[-2:])
    if not key or not (line := " ".join(settings.get(key, ()))):
        return None
    if name == layouts.MEAN_PER_MASS:
        return Unit(MOMENT_PER_MASS)
    in_brackets = re.findall(r"\((?:[^()]|\([^()]*\))*\)", line)
    return next(filter(None, map(parse_unit, in_brackets or [line])), None)


def _scaled_by_mass(recording: Recording) -> Recording:
    by_name = {column.name: column for column in recording.columns}
    mean, per_mass = by_name.get(layouts.MEAN_MOMENT), by_name.get(layouts.MEAN_PER_MASS)
    if not (mean and per_mass and recording.stated.mass_kg and mean.values.any() and per_mass.values.any()):
        return recording
    scale = float(f"{recording.stated.mass_kg * np.ptp(per_mass.values) / (np.ptp(mean.values) or 1):.4g}")
    notes = []
    if mean.unit == MOMENT and abs(scale / mean.scale - 1) > 0.01:
        notes.append(
            f"By the header's mass and its column for each mass, moments are {scale / mean.scale:.3g} times "
            "what its unit says. They are read so."
        )
    columns = [
        replace(c, unit=MOMENT, scale=scale) if c.name.endswith(" y") and c is not per_mass else c
        for c in recording.columns
    ]
    return replace(recording, columns=columns, notes=notes)


def _stands_for_unit(cell: str) -> bool:
    return bool(parse_unit(cell) or re.fullmatch(r"-?|a\.u\.|Value|[(\[].*", cell))


def _header_cells(line: str, separator: str | None, width: int, remarks: int, has_axis: bool) -> list[str]:
    """The line's cells if they can head the columns. A first column that counts samples may lack one."""
    text = re.sub(r"^\s*[#%] *", "", line)
    for cells in (split_line(text, separator), re.split(r"\s{2,}|\t", text.strip()), split_line(text, None)):
        # Columns of remarks are dropped. LabVIEW heads one even if it is blank.
        if cells[width:] == ["Comment"] or len(cells) == width + remarks:
            cells = cells[:width]
        if any(cells) and not any(map(_is_reading, cells)) and len(cells) in (width, width - has_axis):
            is_setting = KEY_OF.get(fold(cells[0].partition(":")[0])) in _OF_UNITS
            return [] if is_setting else [""] * (width - len(cells)) + cells
    return []


def _is_reading(cell: str) -> bool:
    """Such as `300.1 kHz`, `CH1:0.5` or `?` in a line of settings. A lone digit may name a channel."""
    word = next(iter(re.sub(r"^\w+[:=] *", "", cell).split()), "")
    return word == "?" or "=" in cell or (len(word) > 1 and looks_numeric(word))


def _refuse_split_decimals(line: str, numbers: FloatArray, path: Path) -> None:
    names_only_half = 1 < len(split_line(line, ",")) <= numbers.shape[1] / 2 + 0.5
    if names_only_half and not (numbers[:, 0::2] % 1).any():
        raise InputError(
            f"{path} has {numbers.shape[1]} numbers a line below the header {line[:80]!r}. "
            "If numbers have decimal commas, separate the columns with semicolons."
        )
