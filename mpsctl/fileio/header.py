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
from mpsctl.fileio.layouts import Setting
from mpsctl.fileio.numbers import NumberStyle, looks_numeric
from mpsctl.fileio.recording import Column, Recording, named_column, own_unit, rises_steadily, stated_unit
from mpsctl.fileio.settings import SETTING_OF, number_of, settings_in, stated_by
from mpsctl.fileio.sheet import split_line
from mpsctl.fileio.units import MOMENT, MOMENT_PER_MASS, Unit, parse_unit

_OF_UNITS = (Setting.UNITS, Setting.UNITS_IN_PLACE, Setting.TIME_UNIT)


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
        if unit and (own := own_unit(column.name)[1]) and own != unit and column.name.endswith((")", "]")):
            raise InputError(f"{path}: the row of units contradicts the heading {column.name!r}. Keep one.")
    is_axis = [is_time(column) or (has_axis and not place) for place, column in enumerate(columns)]
    columns = _with_settings(columns, is_axis, settings, bool(layouts.IN_SECONDS.search("\n".join(lines))))
    stated = stated_by(settings, style, columns[0].scale if columns[0].unit == "s" else 1.0)
    shot_rows = int(np.clip(number_of(settings.get(Setting.SHOT_ROWS, ()), "", style) or rows, 1, rows))
    recording = Recording(columns, stated, range(shot_rows, rows, shot_rows))
    return _scaled_by_mass(recording)


def _with_settings_apart(lines: Sequence[str], separator: str | None, width: int) -> list[str]:
    """Rigol puts settings to the right of the names, with their values after `=` or below them."""
    rows, settings = [split_line(line, separator) for line in lines], []
    for upper, lower in pairwise([*rows, []]):
        keys = [fold(cell.partition("=")[0]) for cell in upper]
        at = next((at for at in (width, width - 1) if 0 < at < len(keys) and keys[at] in SETTING_OF), 0)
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
    settings: Mapping[Setting, Sequence[str]],
    in_seconds: bool,
) -> list[Column]:
    """Names and units that stand in lines of their own."""
    channels = [place for place, axis in enumerate(is_axis) if not axis]
    names, shared = ([*filter(None, settings.get(key, ()))] for key in (Setting.NAMES, Setting.UNITS))
    in_place = list(settings.get(Setting.UNITS_IN_PLACE, ()))
    if sum(is_axis) > 1:
        in_place = in_place[::2]
    texts = dict(zip(channels, in_place or shared * (len(channels) if len(shared) == 1 else 1), strict=False))
    if len(shared) == len(columns) > 1:
        texts = dict(enumerate(shared))
    time_unit = next(iter(settings.get(Setting.TIME_UNIT, ())), "s" if in_seconds else "")
    texts = dict.fromkeys((place for place, axis in enumerate(is_axis) if axis), time_unit) | texts
    named = []
    for place, column in enumerate(columns):
        if place in channels and len(names) == len(channels):
            column = replace(column, name=names[channels.index(place)])
        unit = stated_unit(texts.get(place, "")) or _unit_of_axis(column.name, settings)
        named.append(
            replace(column, unit=unit.base, scale=unit.scale) if unit and not column.unit else column
        )
    return named


def _unit_of_axis(name: str, settings: Mapping[Setting, Sequence[str]]) -> Unit | None:
    """The first in brackets in a line such as `Units y axis: "Repeats y" (emu); "Mass avg y" (emu/g)`."""
    setting = {" x": Setting.X_UNIT, " y": Setting.Y_UNIT}.get(name[-2:])
    line = " ".join(settings.get(setting, ())) if setting else ""
    found = [*filter(None, map(parse_unit, re.findall(r"\((?:[^()]|\([^()]*\))*\)", line) or [line]))]
    return (
        (Unit(MOMENT_PER_MASS) if name == layouts.MEAN_PER_MASS else next(iter(found), None))
        if line
        else None
    )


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
            is_setting = SETTING_OF.get(fold(cells[0].partition(":")[0])) in _OF_UNITS
            return [] if is_setting else [""] * (width - len(cells)) + cells
    return []


def _is_reading(cell: str) -> bool:
    """Such as `300.1 kHz`, `CH1:0.5` or `?` in a line of settings. A lone digit may name a channel."""
    word = next(iter(re.sub(r"^\w+[:=] *", "", cell).split()), "")
    return word == "?" or "=" in cell or (len(word) > 1 and looks_numeric(word))


def _refuse_split_decimals(line: str, numbers: FloatArray, path: Path) -> None:
    if 1 < len(split_line(line, ",")) <= numbers.shape[1] / 2 + 0.5 and not (numbers[:, 0::2] % 1).any():
        raise InputError(
            f"{path} has {numbers.shape[1]} numbers a line below the header {line[:80]!r}. "
            "If numbers have decimal commas, separate the columns with semicolons."
        )
