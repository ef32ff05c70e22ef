"""CSV files that spreadsheets open safely and that read back exactly."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from mpsctl.fileio.new_files import write_new_files

Cell: TypeAlias = str | float | bool | None
Record: TypeAlias = Mapping[str, Cell]

FORMAT_VERSION = 1
# A spreadsheet would run the first four, and our own reader takes the last for a comment.
_FORMULA_STARTS = ("=", "+", "-", "@", "# ")


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _needs_guard(text) else text


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _needs_guard(cell) else cell


def _needs_guard(text: str) -> bool:
    return text.lstrip("' \t\r\n").startswith(_FORMULA_STARTS)


def filled_columns(records: Sequence[Record]) -> list[str]:
    """The columns that hold a value in any record, in their order."""
    names = dict.fromkeys(name for record in records for name in record)
    return [name for name in names if any(record.get(name) not in (None, "") for record in records)]


def write_csv(records: Sequence[Record], path: Path) -> None:
    """One row for each record, and a last column `format_version`. None and NaN become blank cells."""
    names = filled_columns(records)
    rows = [[*map(record.get, names), FORMAT_VERSION] for record in records]
    write_rows([[*names, "format_version"], *rows], path)


def write_rows(rows: Iterable[Sequence[Cell]], path: Path) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(map(_written, row) for row in rows)
    # Excel needs the byte-order mark to see UTF-8, but simple readers trip over it: so only where it matters.
    encoding = "ascii" if text.getvalue().isascii() else "utf-8-sig"
    write_new_files({path: text.getvalue().encode(encoding, errors="replace")})


def _written(cell: Cell) -> str:
    if cell is None or isinstance(cell, str):
        return guard(cell or "")
    # repr keeps every bit, so that an exported table fits exactly like its source.
    return "" if math.isnan(cell) else repr(float(cell) + 0.0).removesuffix(".0")
