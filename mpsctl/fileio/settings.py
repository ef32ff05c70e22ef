"""The settings in an instrument's header, whatever its maker calls them."""

import re
from collections.abc import Mapping, Sequence

from mpsctl.fileio.headings import fold
from mpsctl.fileio.layouts import KEYS, Setting
from mpsctl.fileio.numbers import NumberStyle
from mpsctl.fileio.recording import Stated
from mpsctl.fileio.sheet import split_line
from mpsctl.fileio.units import parse_unit

SETTING_OF = {fold(key): setting for keys in KEYS.values() for key, setting in keys.items()}
_WORDS = "|".join(re.sub("[ _]", "[ _]?", key) for keys in KEYS.values() for key in keys)
_KEY = re.compile(
    rf'(?i)(^\W*|[,;\t] *|\. )({_WORDS})"? *(?:[(\[]([^)\]]{{1,20}})[)\]])? *(?:[:=] *[,;\t]?|[,;\t])'
)
_CHANNEL_PREFIX = re.compile(r"(?i)\b(?:CH\d|Analog): *")
_QUANTITY = re.compile(r" *([+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?) *([^\s,;:]*) *(?:$|[,;] )")
# LabVIEW writes a step with six decimals, however small it is.
_FIXED_DECIMALS = re.compile(r"0[.,](\d{6})")
_LONGEST_LINE = 2000


def settings_in(lines: Sequence[str], separator: str | None) -> dict[Setting, list[str]]:
    """The cells that follow each known key."""
    found: dict[Setting, list[str]] = {}
    for line in lines:
        for key in _KEY.finditer(line[:_LONGEST_LINE]):
            setting, rest = SETTING_OF[fold(key[2])], line[key.end() : _LONGEST_LINE]
            cells = split_line(rest, separator) if separator else [rest.strip()]
            cells = [
                part.strip()
                for cell in cells
                for part in (_CHANNEL_PREFIX.split(cell)[1:] if _CHANNEL_PREFIX.match(cell) else [cell])
            ]
            if cells and (key.start() == 0 or _QUANTITY.match(cells[0])):
                found.setdefault(setting, [f"{cell} {key[3] or ''}".strip() for cell in cells])
    return found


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


def stated_by(settings: Mapping[Setting, Sequence[str]], style: NumberStyle, time_scale: float) -> Stated:
    def positive(setting: Setting, base: str, scale: float | None = None) -> float | None:
        value = number_of(settings.get(setting, ()), base, style, scale)
        return value if value and 1e-30 < value < 1e30 else None

    rate_hz = positive(Setting.RATE, "Hz", 1.0)
    is_fixed = any(map(_FIXED_DECIMALS.fullmatch, settings.get(Setting.STEP, ())))
    return Stated(
        step_s=positive(Setting.STEP, "s", time_scale) or (rate_hz and 1 / rate_hz),
        step_rounding_s=0.5e-6 * time_scale if is_fixed else 0.0,
        start_s=number_of(settings.get(Setting.START, ()), "s", style, time_scale),
        frequency_hz=positive(Setting.FREQUENCY, "Hz"),
        amplitude_t=positive(Setting.AMPLITUDE, "T"),
        mass_kg=positive(Setting.MASS, "kg"),
    )
