"""Numbers as people type them into a field: with a decimal comma, in another unit, or as a range."""

import math
import re

from mpsctl.fileio.headings import stem_and_unit
from mpsctl.fileio.numbers import NumberStyle
from mpsctl.fileio.units import parse_unit
from mpsctl.protocol import MAX_DRIVES

_WITH_UNIT = re.compile(r"(.*\d[.,]?)\s*([^\d\s.,;][^\d]*)")
_RANGE = re.compile(r"(\S+?)\s*(?::|to)\s*(\S+?)\s*(?::|by)\s*(\S+)")
# 2,5 and 0,25 are decimals. But 10,15 could as well be two numbers.
_ONE_OR_TWO = re.compile(r"[1-9]\d*,[1-9]\d+")


def typed_number(text: str, key: str = "") -> float | str | None:
    """In the unit that `key` ends in. What is no number stays text, and the check says so by its field."""
    bare, unit = _split(text, key)
    try:
        number = NumberStyle("," if bare.startswith("0,") else ".").parse(bare)
    except ValueError:
        return text.strip() or None
    own = stem_and_unit(key)[1]
    if own and (typed := parse_unit(unit, own.base)):
        number = typed.convert(number, own)
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def _split(text: str, key: str) -> tuple[str, str]:
    """The numbers, and any unit after them that suits the key."""
    found, own = _WITH_UNIT.fullmatch(text.strip()), stem_and_unit(key)[1]
    return (found[1], found[2]) if found and own and parse_unit(found[2], own.base) else (text.strip(), "")


def typed_numbers(text: str, key: str = "") -> list[float | str | None] | None:
    """A list such as `1, 2,5 kHz`, or a range such as `2 to 20 by 2`."""
    bare, unit = _split(text.strip(" ,;"), key)
    if found := _RANGE.fullmatch(bare):
        words = _stepped(*map(typed_number, found.groups())) or [text]
    elif _ONE_OR_TWO.fullmatch(bare):
        return [text]
    else:
        words = [word for word in re.split(r",?[\s;]+", bare) if word]
    return [typed_number(f"{word} {unit}", key) for word in words] or None


def _stepped(start: object, end: object, step: object) -> list[str]:
    if not (
        isinstance(start, int | float) and isinstance(end, int | float) and isinstance(step, int | float)
    ):
        return []
    steps = (end - start) / step + 1e-9 if step else math.nan
    return [f"{start + n * step:.12g}" for n in range(int(steps) + 1)] if 0 <= steps < MAX_DRIVES else []
