"""Excel workbooks in which numbers are numbers, and text is never taken for anything else."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from mpsctl.fileio.csv_writer import Cell, guard
from mpsctl.fileio.new_files import new_file
from mpsctl.fileio.numbers import looks_numeric

Columns: TypeAlias = Mapping[str, Sequence[Cell]]  # By their headings.

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_A_TITLE = re.compile(r"[\\/*?:\[\]']")
_LONGEST_TITLE = 28  # Excel allows 31, and a title that is taken gets a number.
_NARROWEST, _WIDEST = 11, 70
_SHOWN_DIGITS, _MOST_DECIMALS = 3, 8


def write_workbook(sheets: Sequence[tuple[str, Columns]], path: Path) -> None:
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, columns in sheets:
        sheet = book.create_sheet(_NOT_IN_A_TITLE.sub(" ", fit_for_xml(title))[:_LONGEST_TITLE].strip())
        sheet.freeze_panes = "B2"
        for place, (heading, cells) in enumerate(columns.items(), 1):
            _put_column(sheet, place, heading, cells)
    with new_file(path) as draft:
        book.save(draft)


def _put_column(sheet: Any, place: int, heading: str, cells: Sequence[Cell]) -> None:
    from openpyxl.styles import Alignment, Font

    shown_as = number_format(cells)
    for row, value in enumerate([heading, *cells], 1):
        if value is None or value == "":
            continue
        cell = sheet.cell(row, place, fit_for_xml(value) if isinstance(value, str) else value)
        if isinstance(value, float):
            cell.number_format = shown_as
        elif isinstance(value, str):
            cell.data_type = "s"
            if guard(value) != value or looks_numeric(value):
                # This keeps it text when the cell is edited.
                cell.quotePrefix = True
    top = sheet.cell(1, place)
    top.font, top.alignment = Font(name="Calibri", size=11, bold=True), Alignment(wrap_text=True)
    sheet.column_dimensions[top.column_letter].width = column_width([*heading.split(), *cells])


def fit_for_xml(text: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", text)


def column_width(cells: Sequence[Cell]) -> int:
    longest = max((len(cell) for cell in cells if isinstance(cell, str)), default=0)
    return min(max(longest, _NARROWEST), _WIDEST) + 2


def number_format(cells: Sequence[Cell]) -> str:
    """One number of decimals for a column, which suits its smallest number. The cells keep every digit."""
    sizes = [abs(cell) for cell in cells if isinstance(cell, float) and cell]
    if all(size == float(f"{size:.6g}") for size in sizes):
        return "General"
    decimals = max(_SHOWN_DIGITS - 1 - math.floor(math.log10(min(sizes))), 1)
    return "0.000E+00" if decimals > _MOST_DECIMALS or max(sizes) > 1e7 else f"0.{'0' * decimals}"
