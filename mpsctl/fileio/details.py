"""The user's own columns of a sheet: which cells are numbers, and which columns say how much a vial holds."""

import re
import unicodedata
import warnings
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress

from mps_analysis.details import DETAIL_MARK, Detail, Details
from mps_analysis.errors import DataWarning, InputError, Remark
from mpsctl.fileio.csv_writer import unguard
from mpsctl.fileio.numbers import NEVER_COMPUTED, UNCOMPUTED, NumberStyle, looks_numeric
from mpsctl.fileio.units import Unit, name_and_unit_texts, parse_unit

# 007, +49 and the well 1E5 are names, and so is a number too long for a float.
_SURELY_A_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,14})(?:[.,]\d+)?(?:[eE][+-]\d+)?", re.ASCII)
_PADDED = re.compile(r"0\d+", re.ASCII)
_NOT_OF_THE_SAMPLE = {
    *("body", "bw", "animal", "mouse", "rat", "patient", "tube", "tare", "empty", "gross"),
    *("dose", "injected", "injection", "stock", "iron", "fe", "tracer", "sd", "error", "limit", "lod"),
}


def details_in(
    headings: Mapping[int, str],
    records: Sequence[tuple[int, Sequence[str]]],
    style: NumberStyle,
    as_text: Container[tuple[int, int]] | None,
    source: str,
) -> list[Details]:
    """Of each (line, cells). `headings` go by their places, and `style` is that of the sheet's other numbers.

    A workbook knows which cells are text: `as_text` holds their (line, place).
    """
    found, used = [Details() for _ in records], set()
    for at, typed in headings.items():
        heading = _text(typed).removeprefix(DETAIL_MARK)
        if heading in used:
            heading = f"{heading}, column {at + 1}"
        used.add(heading)
        column = [cells[at] if at < len(cells) else "" for _, cells in records]
        if UNCOMPUTED in column:
            place = f"{source}, line {records[column.index(UNCOMPUTED)][0]}"
            text = Remark(f"{place}: {heading} is {UNCOMPUTED}, {NEVER_COMPUTED}.", "uncomputed")
            if portion_of(heading):
                raise InputError(text)
            warnings.warn(text, DataWarning, stacklevel=2)
        has_unit = bool(unit_of(heading))
        numbers = _numbers(set(column), style, are_sure=has_unit or as_text is not None)
        for details, (line, _), cell in zip(found, records, column, strict=True):
            is_text = cell not in numbers or (not has_unit and (line, at) in (as_text or ()))
            if cell and cell != UNCOMPUTED:
                details[heading] = _text(cell) if is_text else numbers[cell]
    return found


def typed_detail(heading: str, text: str) -> Detail:
    return _numbers({text}, NumberStyle(), are_sure=bool(unit_of(heading))).get(text, text)


def _text(cell: str) -> str:
    return unicodedata.normalize("NFC", unguard(cell))


def _numbers(cells: set[str], style: NumberStyle, *, are_sure: bool) -> dict[str, Detail]:
    """The cells of a column that are numbers. Unless they `are_sure`, what reads as one may be a name."""
    if are_sure:
        cells = {cell for cell in cells if looks_numeric(cell) and re.search(r"\d", cell)}
        style = NumberStyle(NumberStyle.of(cells, ";").decimal_mark or style.decimal_mark)
    elif any(map(_PADDED.fullmatch, cells)):
        return {}
    else:
        has_points = style.decimal_mark == "."
        cells = {
            cell for cell in cells if _SURELY_A_NUMBER.fullmatch(cell) and not (has_points and "," in cell)
        }
    numbers: dict[str, Detail] = {}
    for cell in cells:
        with suppress(ValueError):
            numbers[cell] = int(cell) if re.fullmatch(r"-?\d{1,15}", cell) else style.parse(cell)
    return numbers


def unit_of(heading: str) -> tuple[str, Unit] | None:
    """`Tissue mass (mg)` gives its name and its unit."""
    plain = unicodedata.normalize("NFKC", heading)
    readings = ((name, parse_unit(text)) for name, text in name_and_unit_texts(plain))
    return next(((name, unit) for name, unit in readings if unit), None)


def portion_of(heading: str) -> tuple[str, Unit] | None:
    """The same, only of a column that holds the mass or the volume of what is in the vial."""
    found = unit_of(heading)
    if not found or found[1].base not in ("kg", "m³"):
        return None
    # `Dose (mg/kg)` and `Iron per g` are ratios.
    words = set(re.split(r"[\W_]+", found[0].casefold()))
    is_ratio = "per" in words or any(parse_unit(word) for word in words if len(word) > 1)
    return None if is_ratio or words & _NOT_OF_THE_SAMPLE else found
