"""The one list of units, for tables, traces, manifests and pasted samples."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from mps_analysis.dimensions import MU0

MOMENT, MOMENT_PER_MASS, MAGNETISATION = "A m²", "A m²/kg", "A/m"
RATE_OF = {MOMENT: "A m²/s", MOMENT_PER_MASS: "A m²/(kg s)", MAGNETISATION: "A/(m s)"}

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9}


@dataclass(frozen=True)
class Unit:
    """A value × `scale` + `offset` is in `base`."""

    base: str
    scale: float = 1.0
    offset: float = 0.0

    def convert(self, value: float, to: "Unit") -> float:
        """With few enough digits that 0.01 T is exactly 10 mT."""
        if self == to:
            return value
        return float(f"{(value * self.scale + self.offset - to.offset) / to.scale:.15g}")


# Spellings, their unit, and the prefixes that labs use with them. A field H counts as µ0 H.
_LIST = (
    ("V volt volts", Unit("V"), "numk"),
    ("A amp amps ampere amperes", Unit("A"), "umk"),
    ("s sec secs second seconds", Unit("s"), "pnum"),
    ("min minutes", Unit("s", 60), ""),
    ("h hours", Unit("s", 3600), ""),
    ("Hz hertz S/s Sa/s SPS", Unit("Hz"), "kMG"),
    ("T tesla T/u0", Unit("T"), "num"),
    ("A/m Am-1", Unit("T", MU0), "k"),
    ("Oe G gauss", Unit("T", 1e-4), "k"),
    ("emu/cm3 emu/cc", Unit("T", 1e3 * MU0), ""),
    ("Pas", Unit("Pa s"), "um"),
    ("cP", Unit("Pa s", 1e-3), ""),
    ("g gram grams", Unit("kg", 1e-3), "numk"),
    ("l L", Unit("m³", 1e-3), "num"),
    ("cm3 cc", Unit("m³", 1e-6), ""),
    ("mm3", Unit("m³", 1e-9), ""),
    ("K kelvin", Unit("K"), ""),
    ("°C C degC celsius", Unit("K", 1, 273.15), ""),
    ("°F degF", Unit("K", 5 / 9, 459.67 * 5 / 9), ""),
    ("° deg degree degrees", Unit("rad", math.pi / 180), ""),
    ("rad radian radians", Unit("rad"), "m"),
    ("rad/s rads-1", Unit("rad/s"), "k"),
    ("Am2 J/T", Unit(MOMENT), "pnum"),
    ("emu", Unit(MOMENT, 1e-3), "um"),
    ("Am2/kg Am2kg-1 mAm2/g J/T/kg emu/g emug-1", Unit(MOMENT_PER_MASS), ""),
    ("Am2/g emu/mg", Unit(MOMENT_PER_MASS, 1e3), ""),
    ("dB", Unit("dB"), ""),
)
_SPELLED = {
    prefix + word: Unit(unit.base, unit.scale * _PREFIXES.get(prefix, 1), unit.offset)
    for words, unit, prefixes in _LIST
    for word in words.split()
    for prefix in ("", *prefixes)
}
_POWER_OF_TEN = re.compile(r"[x×]?(?:10(?:\^|(?=\(?[+-]))\(?([+-]?\d\d?)\)?|1[eE]([+-]?\d\d?))(?=\D)")
_OF_IRON = re.compile(r"(?i)(?<=[g1])[ _]*\(?(?:of *)?(?:Fe|iron)\)?(?=(?:\^?-1)?\W*$)")
_OF_AN_OXIDE = re.compile(r"(?:(?<=/g)|(?<=/kg))\(?(?:of)?(?:Fe3O4|Fe2O3)\)?$")
_BRACKETED = re.compile(r"(.*?)\s*[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
# R turns a heading's spaces and brackets into dots.
_JOINT = re.compile(r" (?:in|en) |_in_|\.{2,}|\s*[_/,]\s*|\s+")
_LONGEST = 100


@lru_cache(maxsize=1024)
def parse_unit(text: str, base: str = "") -> Unit | None:
    """Case matters only where it must. Knowing the `base` also lets `ka_m` pass for kA/m."""
    word = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("μ", "u").replace("−", "-").strip()
    if word[:1] + word[-1:] in ("()", "[]"):
        word = word[1:-1].strip()
    factor = 1.0
    if power := _POWER_OF_TEN.match(word):
        word, factor = word[power.end() :], 10.0 ** int(power[1] or power[2])
    word = _OF_AN_OXIDE.sub("", re.sub(r"[\s·⋅∙•*^._]", "", _OF_IRON.sub("", word)))
    found = [_SPELLED[word]] if word in _SPELLED else []
    # Nobody records megavolts, so MV is mV in capitals. But a lone letter may well be a name.
    if base or len(word) > 1 or word.lower() in "vats":
        loose = _loosely(word, base)
        found += [unit for spelled, unit in _SPELLED.items() if _loosely(spelled, base) == loose]
    unit = next((unit for unit in found if base in ("", unit.base)), None)
    return unit and Unit(unit.base, unit.scale * factor, unit.offset)


def is_of_iron(unit_text: str) -> bool:
    """As `mg Fe` and `emu/g of iron` are."""
    return bool(_OF_IRON.search(unicodedata.normalize("NFKC", unit_text).replace("−", "-")))


def is_per_oxide(unit_text: str) -> bool:
    """As `emu/g Fe3O4` is."""
    return bool(_OF_AN_OXIDE.search(re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", unit_text))))


def _loosely(word: str, base: str) -> str:
    return re.sub("[/-]", "", word.lower()) if base else word.lower()


def bracketed(heading: str) -> tuple[str, str] | None:
    """`Field (kA/m)` gives its name and what stands in the brackets."""
    found = _BRACKETED.fullmatch(heading) if len(heading) <= _LONGEST else None
    return (found[1], found[2].strip()) if found else None


def name_and_unit_texts(heading: str) -> Iterator[tuple[str, str]]:
    """Each way to read a heading such as `f (Hz)`, `time_us` or `B / mT` as a name and its unit."""
    if own := bracketed(heading):
        yield own
    elif len(heading) <= _LONGEST:
        yield from ((heading[: joint.start()], heading[joint.end() :]) for joint in _JOINT.finditer(heading))
