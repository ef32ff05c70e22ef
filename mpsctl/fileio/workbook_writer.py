"""Excel workbooks in which numbers are numbers, and text is never taken for anything else."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from mpsctl.fileio.csv_writer import Cell, guard
from mpsctl.fileio.new_files import new_file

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
        add_sheet(book, title, columns)
    with new_file(path) as draft:
        book.save(draft)


def add_sheet(book: Any, title: str, columns: Columns) -> None:
    sheet = book.create_sheet(_NOT_IN_A_TITLE.sub(" ", _NOT_IN_XML.sub("", title))[:_LONGEST_TITLE].strip())
    for place, (heading, cells) in enumerate(columns.items(), 1):
        put_column(sheet, place, {1: heading} | dict(enumerate(cells, 2)))
    sheet.freeze_panes = "B2"
    sheet.page_setup.orientation = "landscape"


def put_column(sheet: Any, place: int, cells: Mapping[int, Cell]) -> None:
    """`cells` go by their rows' numbers, and the first is the heading."""
    from openpyxl.styles import Alignment, Font

    heading_row, *rows = cells
    number_format = _number_format([cells[row] for row in rows])
    for row, value in cells.items():
        cell = sheet.cell(row, place)
        if isinstance(value, str):
            cell.value = _NOT_IN_XML.sub("\ufffd", value) or None
            cell.data_type = "s"
            # This keeps it text when the cell is edited.
            cell.quotePrefix = guard(value) != value
        elif value is not None:
            cell.value = value
            if isinstance(value, float):
                cell.number_format = number_format
    heading = sheet.cell(heading_row, place)
    heading.font, heading.alignment = Font(name="Calibri", size=11, bold=True), Alignment(wrap_text=True)
    texts = [*str(heading.value).split(), *(cells[row] for row in rows)]
    longest = max((len(text) for text in texts if isinstance(text, str)), default=0)
    sheet.column_dimensions[heading.column_letter].width = min(max(longest, _NARROWEST), _WIDEST) + 2


def _number_format(cells: Sequence[Cell]) -> str:
    """One number of decimals for a column, which suits its smallest number. The cells keep every digit."""
    sizes = [abs(cell) for cell in cells if isinstance(cell, float) and cell]
    if all(size == float(f"{size:.6g}") for size in sizes):
        return "General"
    decimals = max(_SHOWN_DIGITS - 1 - math.floor(math.log10(min(sizes))), 1)
    return "0.000E+00" if decimals > _MOST_DECIMALS or max(sizes) > 1e7 else f"0.{'0' * decimals}"
