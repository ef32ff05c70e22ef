"""Names, units and settings from the lines above a block of numbers, as instruments word and place them.

A key counts in any file, whoever made it. Case, spaces and punctuation never matter. docs/exchange.md says
which layouts were seen in a real file.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import Enum
from itertools import pairwise
from pathlib import Path

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import COLDEST_K, InputError
from mpsctl.fileio.headings import fold
from mpsctl.fileio.numbers import NumberStyle, looks_numeric
from mpsctl.fileio.recording import (
    Column,
    Recording,
    Stated,
    named_column,
    own_unit,
    rises_steadily,
    stated_unit,
)
from mpsctl.fileio.sheet import split_line
from mpsctl.fileio.units import MOMENT, MOMENT_PER_MASS, Unit, parse_unit


class HeaderKey(Enum):
    """Each setting, with its words. The makers who use them follow in the same order."""

    # Any, Rigol (two), Keysight, Siglent and Tektronix, PicoScope, LabVIEW (two).
    STEP = ("dt", "Increment", "tInc", "XInc", "Sample Interval", "Tinterval", "Delta_X", "delta t")
    RATE = ("fs", "sample rate", "sample rate Hz", "sampling rate")
    START = ("Start", "t0", "XOrg", "Tstart", "X0")  # Rigol (two), Keysight, PicoScope, LabVIEW.
    SHOT_ROWS = ("SegmentSize", "Samples")  # LeCroy, LabVIEW.
    NAMES = ("Source",)  # Siglent and Tektronix.
    TIME_UNIT = ("X Units", "Horizontal Units", "X_Unit_Label")  # Keysight, Siglent and Tektronix, LabVIEW.
    # One for each channel, or one for all. Any (two), Keysight, Siglent and Tektronix (two).
    UNITS = ("unit", "units", "Y Units", "Vertical Units", "Vertical Unit")
    UNITS_IN_PLACE = ("Y_Unit_Label",)  # LabVIEW. Each stands above its own channel.
    # Of counts in a MAT or HDF5 file. Keysight, netCDF.
    SCALE = ("YInc", "scale_factor")
    ZERO = ("YOrg", "add_offset")
    TEMPERATURE = ("temperature", "Temperatur", "température", "temperatura")
    FREQUENCY = ("frequency", "Tuned frequency", "Frequenz", "fréquence", "frecuencia")
    # The rest are AC Hyster's.
    AMPLITUDE = ("Intensity",)
    MASS = ("Magnetic mass",)
    X_UNIT = ("Units x axis",)  # Of the columns whose names end in x.
    Y_UNIT = ("Units y axis",)


# Time columns that are in seconds without saying so, by a mark in the header.
_IN_SECONDS = re.compile(r"^LECROY|^LabVIEW Measurement|^X_Value", re.MULTILINE)
# Tektronix and older Siglent files hold their settings in the first three columns, beside the numbers.
SETTINGS_BESIDE = re.compile(r'"?Record Length"?([,;\t])(?:[^,;\t\n]*\1|[^;\t\n]*[;\t]){2} *[^\s,;]')
CELLS_BESIDE = 3
# AC Hyster's mean for each mass. Its versions word the moment's unit in several ways, and this settles it.
_MEAN_MOMENT, _MEAN_PER_MASS = "Average y", "Mass avg y"

KEY_OF = {fold(key): setting for setting in HeaderKey for key in setting.value}
_WORDS = "|".join(re.sub("[ _]", "[ _]?", key) for setting in HeaderKey for key in setting.value)
_KEY = re.compile(
    rf'(?i)(^\W*|[,;\t] *|\. )({_WORDS})"? *(?:[(\[]([^)\]]{{1,20}})[)\]])? *(?:[:=] *[,;\t]?|[,;\t])'
)
_UNDERSCORED = re.compile(r"(?:_(k?Hz|[CK]))?_?=_?")  # As in `frequency_Hz_=_300`.
_CHANNEL_PREFIX = re.compile(r"(?i)\b(?:CH\d|Analog): *")
_QUANTITY = re.compile(r" *([+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?) *([^\s,;:]*) *(?:$|[,;] )")
# LabVIEW writes a step with six decimals, however small it is.
_FIXED_DECIMALS = re.compile(r"0[.,](\d{6})")
_LONGEST_LINE = 2000
_COLDEST_ICE_K = 200
_OF_UNITS = (HeaderKey.UNITS, HeaderKey.UNITS_IN_PLACE, HeaderKey.TIME_UNIT)


def _settings_in(lines: Sequence[str], separator: str | None) -> dict[HeaderKey, list[str]]:
    """The cells that follow each known key."""
    found: dict[HeaderKey, list[str]] = {}
    for line in lines:
        line = _UNDERSCORED.sub(lambda found: f" ({found[1]}) =" if found[1] else " =", line[:_LONGEST_LINE])
        for key in _KEY.finditer(line):
            setting, rest = KEY_OF[fold(key[2])], line[key.end() :]
            cells = split_line(rest, separator) if separator else [rest.strip()]
            # Tektronix repeats the key for each channel.
            cells = [part.strip() for cell in cells if cell != key[2] for part in _by_channel(cell)]
            if cells and (key.start() == 0 or _QUANTITY.match(cells[0])):
                found.setdefault(setting, [cell and f"{cell} {key[3] or ''}".strip() for cell in cells])
    return found


def _by_channel(cell: str) -> list[str]:
    """One cell may hold a value for each, as in `CH1:V CH2:A`."""
    return _CHANNEL_PREFIX.split(cell)[1:] if _CHANNEL_PREFIX.match(cell) else [cell]


def _number_of(
    cells: Sequence[str], base: str, style: NumberStyle, scale: float | None = 1.0
) -> float | None:
    """In the unit `base`. A number that names no unit is taken times `scale`, or not at all."""
    if not (found := _QUANTITY.match(next(filter(None, cells), ""))):
        return None
    if found[2]:
        scale = unit.scale if (unit := parse_unit(found[2], base)) else None
    try:
        return scale and style.parse(found[1]) * scale
    except ValueError:
        return None


def stated_by(settings: Mapping[HeaderKey, Sequence[str]], style: NumberStyle, time_scale: float) -> Stated:
    def positive(setting: HeaderKey, base: str, scale: float | None = None) -> float | None:
        value = _number_of(settings.get(setting, ()), base, style, scale)
        return value if value and 1e-30 < value < 1e30 else None

    rate_hz = positive(HeaderKey.RATE, "Hz", 1.0)
    is_fixed = any(map(_FIXED_DECIMALS.fullmatch, settings.get(HeaderKey.STEP, ())))
    temperature_k, is_celsius_assumed = _temperature_k(settings.get(HeaderKey.TEMPERATURE, ()), style)
    return Stated(
        step_s=positive(HeaderKey.STEP, "s", time_scale) or (rate_hz and 1 / rate_hz),
        step_rounding_s=0.5e-6 * time_scale if is_fixed else 0.0,
        start_s=_number_of(settings.get(HeaderKey.START, ()), "s", style, time_scale),
        frequency_hz=positive(HeaderKey.FREQUENCY, "Hz"),
        amplitude_t=positive(HeaderKey.AMPLITUDE, "T"),
        mass_kg=positive(HeaderKey.MASS, "kg"),
        temperature_k=temperature_k,
        is_celsius_assumed=is_celsius_assumed,
    )


def _temperature_k(cells: Sequence[str], style: NumberStyle) -> tuple[float | None, bool]:
    """And whether °C had to be assumed, of a number with no unit that is too low for kelvin."""
    found = _QUANTITY.match(next(filter(None, cells), ""))
    if not found or (number := _number_of([found[1]], "", style)) is None:
        return None, False
    is_assumed = not found[2] and number < COLDEST_K
    unit = parse_unit(found[2] or ("°C" if is_assumed else "K"), "K")
    kelvin = unit.convert(number, Unit("K")) if unit else 0
    return (kelvin, is_assumed) if kelvin > (COLDEST_K if found[2] else _COLDEST_ICE_K) else (None, False)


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
    settings = _settings_in(lines, separator)
    has_axis = width > 1 and (rises_steadily(numbers[:1000, 0]) or bool(np.isnan(numbers[0, 0])))
    names, units = _names_and_units(numbers, lines, separator, remarks, has_axis, path)
    columns = [named_column(*each) for each in zip(names, numbers.T, units, strict=True)]
    for column, unit in zip(columns, units, strict=True):
        in_brackets = own_unit(column.name)[1] if column.name.endswith((")", "]")) else None
        if unit and in_brackets and in_brackets != unit:
            raise InputError(f"{path}: the row of units contradicts the heading {column.name!r}. Keep one.")
    is_axis = [c.is_time or c.is_blank or (has_axis and not place) for place, c in enumerate(columns)]
    columns = _with_settings(columns, is_axis, settings, bool(_IN_SECONDS.search("\n".join(lines))))
    time_scale = columns[0].scale if columns[0].unit == "s" else 1.0
    stated = stated_by(settings, style, time_scale)
    steps, starts = (_by_place(settings.get(key, ()), is_axis) for key in (HeaderKey.STEP, HeaderKey.START))
    for place, step_s in _seconds(steps, style, time_scale).items():
        columns[place] = replace(columns[place], step_s=step_s if step_s > 0 else None)
    for place, start_s in _seconds(starts, style, time_scale).items():
        columns[place] = replace(columns[place], delay_s=start_s - (stated.start_s or 0))
    stated_rows = _number_of(settings.get(HeaderKey.SHOT_ROWS, ()), "", style)
    shot_rows = int(np.clip(stated_rows or rows, 1, rows))
    recording = Recording(columns, stated, range(shot_rows, rows, shot_rows))
    return _scaled_by_mass(recording)


def _by_place(cells: Sequence[str], is_axis: Sequence[bool]) -> dict[int, str]:
    """A setting has one value for all channels, one for each, or each above its own column."""
    channels, filled = [place for place, axis in enumerate(is_axis) if not axis], [*filter(None, cells)]
    if len(cells) == 1:
        return dict.fromkeys(channels, cells[0])
    if len(filled) == len(channels) or len(filled) == len(cells):
        return dict(zip(channels, filled, strict=False))
    return {place: cell for place, cell in enumerate(cells, 1) if cell and place in channels}


def _seconds(cells: Mapping[int, str], style: NumberStyle, time_scale: float) -> dict[int, float]:
    """None, unless all are times: the line may go on with other settings."""
    times = {place: _number_of([cell], "s", style, time_scale) for place, cell in cells.items()}
    known = {place: time for place, time in times.items() if time is not None}
    return known if known == times else {}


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
    is_above_units = False
    for line in reversed(lines):
        cells = _header_cells(line, separator, width, remarks, has_axis)
        # Origin puts a row of comments below its names and units.
        if is_above_units and cells and Column(cells[0], numbers[:, 0]).is_time:
            names = cells
        is_above_units = False
        if any(map(parse_unit, cells)) and all(map(_stands_for_unit, cells[has_axis:])) and not any(units):
            units = [stated_unit(cell) if _stands_for_unit(cell) else None for cell in cells]
            is_above_units = True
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
    listed = settings.get(HeaderKey.UNITS, ())
    if len(listed) == len(is_axis) > 1 and all(listed):
        return dict(enumerate(listed))
    in_place = dict(enumerate(settings.get(HeaderKey.UNITS_IN_PLACE, ()), 1))
    time_unit = next(iter(settings.get(HeaderKey.TIME_UNIT, ())), "s" if in_seconds else "")
    return (in_place or _by_place(listed, is_axis)) | dict.fromkeys(axes, time_unit)


def _unit_of_axis(name: str, settings: Mapping[HeaderKey, Sequence[str]]) -> Unit | None:
    """The first in brackets in a line such as `Units y axis: "Repeats y" (emu); "Mass avg y" (emu/g)`."""
    key = {" x": HeaderKey.X_UNIT, " y": HeaderKey.Y_UNIT}.get(name[-2:])
    if not key or not (line := " ".join(settings.get(key, ()))):
        return None
    if name == _MEAN_PER_MASS:
        return Unit(MOMENT_PER_MASS)
    in_brackets = re.findall(r"\((?:[^()]|\([^()]*\))*\)", line)
    return next(filter(None, map(parse_unit, in_brackets or [line])), None)


def _scaled_by_mass(recording: Recording) -> Recording:
    by_name = {column.name: column for column in recording.columns}
    mean, per_mass = by_name.get(_MEAN_MOMENT), by_name.get(_MEAN_PER_MASS)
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
