"""Which column a heading names, as people write them, and in what unit."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from mps_analysis.details import DETAIL_MARK
from mpsctl.fileio.units import Unit, bracketed, name_and_unit_texts, parse_unit

_OWN_UNITS = {
    "_hz": "Hz",
    "_mt": "mT",
    "_mpa_s": "mPa s",
    "_rad_s": "rad/s",
    "_k": "K",
    "_mg": "mg",
    "_s": "s",
    "_deg": "°",
    "_am2": "A m²",
    "_am2_kg": "A m²/kg",
    "_a_m": "A/m",
}
# All that tells χ′ from χ″. A quote that opens a name is no prime.
_PRIMES = re.compile(r"""(?<![\w'"])(χ|chi|x|m) ?(['’′"”]{1,2})""")
_NUMBER = re.compile(
    r"(?i)(?:(?<![a-z])(?:harmonic|harm|h|channel|ch|c)[ _.]*)?(\d{1,4})(?:(?:st|nd|rd|th)?[ _.]*harmonic)?"
)
_LONGEST = 100
# German, French and Spanish, and the English that any table may use.
_OTHER_WORDS = {
    "sample": "sample_id Probe Probenname échantillon muestra",
    "name": "sample_id Probe Probenname nom échantillon nombre muestra",
    "file": "Datei fichier archivo",
    "frequency_hz": "Frequenz fréquence frecuencia",
    "amplitude_mt": "Feld Feldstärke champ campo",
    "offset_mt": "bias_field static_field DC_bias DC_offset field_offset",
    "measured_amplitude_mt": "measured_field",
    "harmonic": "Harmonische harmonique armónico",
    "real": "Realteil réel partie_réelle",
    "imag": "Imaginärteil imaginaire partie_imaginaire",
    "viscosity_mpa_s": "dynamic_viscosity Viskosität viscosité viscosidad",
    "temperature_k": "Temperatur température temperatura",
    "iron_mg": "Fe_mass mass_iron mass_Fe Eisen Eisenmasse fer masse_fer hierro masa_hierro",
    "glycerol_vol_percent": "glycerol_% glycerol_%v/v glycerol_v/v% Glycerin_vol% glycérol_vol%",
}
# `Sample temperature` is the temperature, and `Mass of iron` the iron.
_FILLERS = re.compile(
    r"(?i)(?<![^\W_])(?:vial|solvent|medium|of|the|de|nominal|content|amount)(?![^\W_])[ _.]*"
    r"|^(?:sample|proben)|sample$"
)
# What the samples' own temperature is surely not.
_ELSEWHERE = {"room", "ambient", "lab", "air", "coil", "amplifier", "body", "storage", "raumtemperatur"}
# A wrong one of these changes every result, and a sheet seldom has two.
_TELLING_UNITS = ("K", "Pa s")


def fold(name: str) -> str:
    """`Viscosity (mPa·s)` and `viscosity_mpa_s` become the same."""
    text = unicodedata.normalize("NFKC", name).casefold().replace("%", "percent")
    text = _PRIMES.sub(lambda found: found[1] + ("prime" if found[2] in "'’′" else "doubleprime"), text)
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
    A heading that only resembles an `optional` column draws a warning, and is not refused. With
    `keeps_details`, all other columns are the user's own, and come with each row.
    """

    def __init__(
        self,
        names: Mapping[str, Sequence[str]],
        *,
        of_any_unit: Collection[str] = (),
        numbered: Collection[str] = (),
        optional: Collection[str] = (),
        assumes_units: bool = False,
        keeps_details: bool = False,
    ) -> None:
        self.keeps_details = keeps_details
        self.names, self.optional = {**names, "format_version": ()}, optional
        self._of_any_unit, self._numbered, self._assumes_units = of_any_unit, numbered, assumes_units
        self._by_word: dict[str, list[str]] = defaultdict(list)
        for name, others in self.names.items():
            words = (stem_and_unit(name)[0], *others, *_OTHER_WORDS.get(name, "").split())
            for word in dict.fromkeys(map(fold, words)):
                self._by_word[word].append(name)
        self._stems = [fold(stem_and_unit(name)[0]) for name in self.names]
        self.heading = lru_cache(maxsize=4096)(self._heading)
        self.meanings = lru_cache(maxsize=4096)(self._meanings)

    def _meanings(self, cell: str) -> list[str]:
        """The columns that a heading would name if its unit were known."""
        words = [cell, *(word for word, _ in name_and_unit_texts(cell))]
        return [name for word in words for name in self._named_by(word)]

    def _named_by(self, word: str) -> list[str]:
        if names := self._by_word.get(fold(word)):
            return names
        return [
            name for name in self._by_word.get(fold(_FILLERS.sub("", word)), ()) if stem_and_unit(name)[1]
        ]

    def detail_heading(self, heading: str) -> str:
        """For writing a user's column: marked, if it would not read back as theirs."""
        is_like_ours = (
            self.heading(heading) or self.meanings(heading) or self.resemblance(heading, self.names)
        )
        return DETAIL_MARK + heading if is_like_ours else heading

    def resemblance(self, cell: str, absent: Collection[str]) -> tuple[str, bool] | None:
        """The absent column that an unknown heading looks like, and whether it can hardly be another."""
        if len(cell) > _LONGEST:
            return None
        bare = re.split(r" *[(\[]", cell)[0]
        if meant := [name for name in self._named_by(bare) if name in absent]:
            # A lone `T` may be anything.
            return meant[0], len(bare) > 1
        words = [word.lower() for word in re.findall(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+", bare)]
        is_elsewhere = bool(_ELSEWHERE & set(words))
        named = [name for word in words if len(word) > 2 or word == "fe" for name in self._named_by(word)]
        for name in absent:
            own = stem_and_unit(name)[1]
            texts = [text for _, text in name_and_unit_texts(cell) if bracketed(cell) or name in named]
            has_unit = any(own and parse_unit(text, own.base) for text in texts)
            if own and has_unit and own.base in _TELLING_UNITS:
                return name, not is_elsewhere
            if name in named and (own or name.endswith("_percent")):
                return name, name.endswith("_percent") or (has_unit and name == "offset_mt")
        spellings = {fold(name): name for name in absent}
        spellings |= {fold(stem): name for name in absent if len(stem := stem_and_unit(name)[0]) > 6}
        for text in map(fold, (cell, bare)):
            if close := difflib.get_close_matches(text, spellings, 1, 0.8):
                # A slip of the finger adds no word, as `Batch no.` does.
                return spellings[close[0]], abs(len(text) - len(close[0])) < 2
        return None

    def _heading(self, cell: str) -> Heading | None:
        if len(cell) > _LONGEST or cell.startswith(DETAIL_MARK) or not re.search(r"[^\W\d_eE]", cell):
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
            for name in self._named_by(word):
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
