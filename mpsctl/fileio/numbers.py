"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

_PLAIN = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity|∞)", re.IGNORECASE)
# What stands in a workbook's text for a formula that has no value.
UNCOMPUTED = "#UNCOMPUTED!"
NEVER_COMPUTED = (
    "which stands for formulas that were never computed. Open the workbook in a spreadsheet, recalculate it "
    "(Ctrl+Shift+F9), and save it. If they are truly 0, type that"
)


def _tidy(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    # Full-width digits and odd spaces are safe to fold; a superscript is not, since 10³ is not 103.
    folded = (c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell)
    return re.sub("[−–]", "-", "".join(folded)).strip()


def looks_numeric(cell: str) -> bool:
    text = _tidy(cell)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text) or _NOT_FINITE.fullmatch(text))


@dataclass(frozen=True)
class NumberStyle:
    """1,234 and 1.234 can each be read two ways. They are read only with the file's one `decimal_mark`."""

    decimal_mark: str | None = "."

    @classmethod
    def of(cls, cells: Iterable[str], separator: str | None) -> Self:
        """The style that the file's unmistakable numbers show."""
        marks: set[str] = set()
        for text in map(_tidy, cells):
            if _PLAIN.fullmatch(text) and not _EITHER.fullmatch(text):
                marks.update(mark for mark in ".," if mark in text)
        if not marks and separator != ";":
            marks = {"."}
        return cls(marks.pop() if len(marks) == 1 else None)

    def parse(self, cell: str) -> float:
        """Raises ValueError, whose text continues the sentence "The cell is ..., "."""
        text = _tidy(cell)
        if either := _EITHER.fullmatch(text):
            if either[1] != self.decimal_mark:
                small, large = text.replace(",", "."), text.replace(either[1], "")
                raise ValueError(
                    f"which could mean {float(small):g} or {large}. "
                    "Leave out the thousands separator, or add a fourth decimal"
                )
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        elif _NOT_FINITE.fullmatch(text):
            return float(text.replace("∞", "inf"))
        elif text == UNCOMPUTED:
            raise ValueError(NEVER_COMPUTED)
        elif not _PLAIN.fullmatch(text):
            raise ValueError("which is not a number. Write the number alone, with no unit")
        value = float(text.replace(",", ".").lower().replace("d", "e"))
        if math.isinf(value):
            raise ValueError("which is too large a number")
        return value
