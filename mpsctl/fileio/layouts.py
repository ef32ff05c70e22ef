"""How instruments word and place their settings. docs/exchange.md says which were seen in a real file.

A key counts in any file, whoever made it. Case, spaces and punctuation never matter.
"""

import re
from collections.abc import Mapping, Sequence
from enum import Enum, auto

from mpsctl.fileio.headings import fold
from mpsctl.fileio.numbers import NumberStyle
from mpsctl.fileio.recording import Stated
from mpsctl.fileio.sheet import split_line
from mpsctl.fileio.units import parse_unit


class HeaderKey(Enum):
    STEP = auto()
    RATE = auto()
    START = auto()
    SHOT_ROWS = auto()
    FREQUENCY = auto()
    AMPLITUDE = auto()
    MASS = auto()
    NAMES = auto()
    TIME_UNIT = auto()
    UNITS = auto()  # One for each channel, or one for all.
    UNITS_IN_PLACE = auto()  # Each stands above its own channel.
    X_UNIT = auto()  # Of the columns whose names end in x.
    Y_UNIT = auto()


KEYS = {
    "any": {
        "dt": HeaderKey.STEP,
        "fs": HeaderKey.RATE,
        "sample rate": HeaderKey.RATE,
        "sample rate Hz": HeaderKey.RATE,
        "sampling rate": HeaderKey.RATE,
        "frequency": HeaderKey.FREQUENCY,
        "unit": HeaderKey.UNITS,
        "units": HeaderKey.UNITS,
    },
    "Rigol": {
        "Increment": HeaderKey.STEP,
        "Start": HeaderKey.START,
        "tInc": HeaderKey.STEP,
        "t0": HeaderKey.START,
    },
    "Keysight": {
        "XInc": HeaderKey.STEP,
        "XOrg": HeaderKey.START,
        "X Units": HeaderKey.TIME_UNIT,
        "Y Units": HeaderKey.UNITS,
    },
    "Siglent and Tektronix": {
        "Sample Interval": HeaderKey.STEP,
        "Source": HeaderKey.NAMES,
        "Horizontal Units": HeaderKey.TIME_UNIT,
        "Vertical Units": HeaderKey.UNITS,
        "Vertical Unit": HeaderKey.UNITS,
    },
    "LeCroy": {"SegmentSize": HeaderKey.SHOT_ROWS},
    "PicoScope": {"Tinterval": HeaderKey.STEP, "Tstart": HeaderKey.START},
    "LabVIEW": {
        "Delta_X": HeaderKey.STEP,
        "X0": HeaderKey.START,
        "Samples": HeaderKey.SHOT_ROWS,
        "Y_Unit_Label": HeaderKey.UNITS_IN_PLACE,
        "X_Unit_Label": HeaderKey.TIME_UNIT,
    },
    "AC Hyster": {
        "Tuned frequency": HeaderKey.FREQUENCY,
        "Intensity": HeaderKey.AMPLITUDE,
        "Magnetic mass": HeaderKey.MASS,
        "Units x axis": HeaderKey.X_UNIT,
        "Units y axis": HeaderKey.Y_UNIT,
    },
}
# Time columns that are in seconds without saying so, by a mark in the header.
IN_SECONDS = re.compile(r"^LECROY|^LabVIEW Measurement|^X_Value", re.MULTILINE)
# Tektronix and older Siglent files hold their settings in the first three columns, beside the numbers.
SETTINGS_BESIDE = re.compile(r'"?Record Length"?([,;\t])(?:[^,;\t\n]*\1|[^;\t\n]*[;\t]){2} *[^\s,;]')
CELLS_BESIDE = 3
# AC Hyster's mean for each mass. Its versions word the moment's unit in several ways, and this settles it.
MEAN_MOMENT, MEAN_PER_MASS = "Average y", "Mass avg y"
TIME_NAMES = {
    "t",
    "time",
    "times",
    "xaxis",
    "xvalue",
    "second",
    "seconds",
    "zeit",
    "tiempo",
    "temps",
    "tempo",
}

KEY_OF = {fold(key): setting for keys in KEYS.values() for key, setting in keys.items()}
_WORDS = "|".join(re.sub("[ _]", "[ _]?", key) for keys in KEYS.values() for key in keys)
_KEY = re.compile(
    rf'(?i)(^\W*|[,;\t] *|\. )({_WORDS})"? *(?:[(\[]([^)\]]{{1,20}})[)\]])? *(?:[:=] *[,;\t]?|[,;\t])'
)
_CHANNEL_PREFIX = re.compile(r"(?i)\b(?:CH\d|Analog): *")
_QUANTITY = re.compile(r" *([+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?) *([^\s,;:]*) *(?:$|[,;] )")
# LabVIEW writes a step with six decimals, however small it is.
_FIXED_DECIMALS = re.compile(r"0[.,](\d{6})")
_LONGEST_LINE = 2000


def settings_in(lines: Sequence[str], separator: str | None) -> dict[HeaderKey, list[str]]:
    """The cells that follow each known key."""
    found: dict[HeaderKey, list[str]] = {}
    for line in lines:
        for key in _KEY.finditer(line[:_LONGEST_LINE]):
            setting, rest = KEY_OF[fold(key[2])], line[key.end() : _LONGEST_LINE]
            cells = split_line(rest, separator) if separator else [rest.strip()]
            cells = [part.strip() for cell in cells for part in _by_channel(cell)]
            if cells and (key.start() == 0 or _QUANTITY.match(cells[0])):
                found.setdefault(setting, [f"{cell} {key[3] or ''}".strip() for cell in cells])
    return found


def _by_channel(cell: str) -> list[str]:
    """One cell may hold a value for each, as in `CH1:V CH2:A`."""
    return _CHANNEL_PREFIX.split(cell)[1:] if _CHANNEL_PREFIX.match(cell) else [cell]


def number_of(cells: Sequence[str], base: str, style: NumberStyle, scale: float | None = 1.0) -> float | None:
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
        value = number_of(settings.get(setting, ()), base, style, scale)
        return value if value and 1e-30 < value < 1e30 else None

    rate_hz = positive(HeaderKey.RATE, "Hz", 1.0)
    is_fixed = any(map(_FIXED_DECIMALS.fullmatch, settings.get(HeaderKey.STEP, ())))
    return Stated(
        step_s=positive(HeaderKey.STEP, "s", time_scale) or (rate_hz and 1 / rate_hz),
        step_rounding_s=0.5e-6 * time_scale if is_fixed else 0.0,
        start_s=number_of(settings.get(HeaderKey.START, ()), "s", style, time_scale),
        frequency_hz=positive(HeaderKey.FREQUENCY, "Hz"),
        amplitude_t=positive(HeaderKey.AMPLITUDE, "T"),
        mass_kg=positive(HeaderKey.MASS, "kg"),
    )
