"""Which column a heading names, as people write them, and in what unit."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from mpsctl.fileio.units import Unit, bracketed, name_and_unit_texts, parse_unit

_OWN_UNITS = {"_hz": "Hz", "_mt": "mT", "_mpa_s": "mPa s", "_k": "K", "_mg": "mg", "_s": "s", "_deg": "°"}
_NUMBER = re.compile(
    r"(?i)(?:(?<![a-z])(?:harmonic|harm|h|channel|ch|c)[ _.]*)?(\d{1,4})(?:(?:st|nd|rd|th)?[ _.]*harmonic)?"
)
_LONGEST = 100


def fold(name: str) -> str:
    """`Viscosity (mPa·s)` and `viscosity_mpa_s` become the same."""
    text = unicodedata.normalize("NFKC", name).casefold().replace("%", "percent")
    return re.sub(r"[\W_]", "", text.replace("°c", "c").replace("°", "deg"))


def short_name(name: str) -> str:
    """Folded, and without the struct or the group that it lies in."""
    return fold(name.split(".")[-1])


def stem_and_unit(name: str) -> tuple[str, Unit | None]:
    """Of a column's proper name, such as `frequency_hz`."""
    suffix = next((suffix for suffix in _OWN_UNITS if name.endswith(suffix)), "")
    return name.removesuffix(suffix), parse_unit(_OWN_UNITS[suffix]) if suffix else None


@dataclass(frozen=True)
class Heading:
    name: str  # The column's proper name.
    typed: str
    unit_text: str = ""
    unit: Unit | None = None
    number: int | None = None  # Of the harmonic or the channel, as in `Re3`.
    is_alias: bool = False

    @property
    def key(self) -> str:
        return self.name if self.number is None else f"{self.name} {self.number}"


class Vocabulary:
    """The columns of one kind of table. Case, spaces and punctuation never matter.

    `names` maps each proper name to other words for it. A name that ends in a unit takes any unit of that
    kind. Columns `of_any_unit` keep theirs as text, and `numbered` ones may come once for each number.
    A heading that only resembles an `optional` column is passed over, and not refused.
    """

    def __init__(
        self,
        names: Mapping[str, Sequence[str]],
        *,
        of_any_unit: Collection[str] = (),
        numbered: Collection[str] = (),
        optional: Collection[str] = (),
        assumes_units: bool = False,
    ) -> None:
        self.names, self.optional = {**names, "format_version": ()}, optional
        self._of_any_unit, self._numbered, self._assumes_units = of_any_unit, numbered, assumes_units
        self._by_word: dict[str, list[str]] = defaultdict(list)
        for name, others in self.names.items():
            for word in dict.fromkeys(map(fold, (stem_and_unit(name)[0], *others))):
                self._by_word[word].append(name)
        self._stems = [fold(stem_and_unit(name)[0]) for name in self.names]
        self.heading = lru_cache(maxsize=4096)(self._heading)
        self.meanings = lru_cache(maxsize=4096)(self._meanings)

    def _meanings(self, cell: str) -> list[str]:
        """The columns that a heading would name if its unit were known."""
        words = [cell, *(word for word, _ in name_and_unit_texts(cell))]
        return [name for word in words for name in self._by_word.get(fold(word), ())]

    def _heading(self, cell: str) -> Heading | None:
        if len(cell) > _LONGEST or not re.search(r"[^\W\d_eE]", cell):
            return None
        if found := next(self._readings(cell, cell), None):
            return found
        for number in _NUMBER.finditer(cell):
            rest = f"{cell[: number.start()]} {cell[number.end() :]}".strip(" _")
            # `H3 (V)` and `3rd harmonic` name no part, and are the harmonic's size.
            if re.match(r"(?i)h|.*harmonic", number[0]) and rest[:1] in ("", "(", "["):
                rest = f"peak {rest}".strip()
            for found in self._readings(rest, cell):
                if found.name in self._numbered:
                    return replace(found, number=int(number[1]))
        return None

    def _readings(self, text: str, typed: str) -> Iterator[Heading]:
        folded = fold(text)
        glued = [(stem, folded.removeprefix(stem)) for stem in self._stems if folded.startswith(stem)]
        for word, unit_text in [*name_and_unit_texts(text), *glued, (text, "")]:
            for name in self._by_word.get(fold(word), ()):
                stem, own = stem_and_unit(name)
                unit = parse_unit(unit_text, own.base if own else "")
                if not unit_text:
                    is_sound = own is None or self._assumes_units
                elif name in self._of_any_unit:
                    # A field's amplitude is not a signal's.
                    is_sound = unit.base != "T" if unit else (word, unit_text) == bracketed(text)
                else:
                    is_sound = bool(own and unit)
                if is_sound:
                    yield Heading(name, typed, unit_text, unit or own, is_alias=fold(word) != fold(stem))
