"""The sheets of an Excel workbook as text with tabs, so that one reader serves them and CSV files alike."""

import csv
import io
import re
import warnings
import zipfile
from functools import lru_cache
from pathlib import Path
from typing import Any

from mps_analysis.errors import InputError
from mpsctl.fileio.text import MEGABYTE, require_file, starts_with

LIMIT_BYTES, LIMIT_UNPACKED_BYTES = 50 * MEGABYTE, 100 * MEGABYTE
_MOST_COLUMNS, _MOST_ROWS = 1024, 2**20
_UNCOMPUTED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v\s*/>|<v></v>)?</c>')


def is_workbook(path: Path) -> bool:
    if not starts_with(path, b"PK\x03\x04"):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def sheet_texts(path: Path) -> dict[str, str]:
    """Of the sheets that are shown and not blank, by their names. A row keeps its number."""
    require_file(path, LIMIT_BYTES, "a workbook")
    return _texts(path, path.read_bytes())


# Telling a file's kind and reading it both come here.
@lru_cache(maxsize=1)
def _texts(path: Path, content: bytes) -> dict[str, str]:
    import openpyxl

    from mpsctl.fileio.hdf5 import refusing_damage

    with refusing_damage(path, "an Excel workbook"), warnings.catch_warnings(action="ignore"):
        _require_plain(path, zipfile.ZipFile(io.BytesIO(content)))
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        texts = {s.title: _text(s, path) for s in book.worksheets if s.sheet_state == "visible"}
    if not any(texts.values()):
        raise InputError(f"{path} is a workbook with nothing in it.")
    return {title: text for title, text in texts.items() if text}


def _require_plain(path: Path, archive: zipfile.ZipFile) -> None:
    parts = [entry for entry in archive.infolist() if not entry.filename.startswith("xl/media/")]
    if (size := sum(entry.file_size for entry in parts)) > LIMIT_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to {size / MEGABYTE:,.0f} MB, but the limit for a workbook is "
            f"{LIMIT_UNPACKED_BYTES / MEGABYTE:g} MB. Save the sheet as CSV."
        )
    if any(_UNCOMPUTED.search(archive.read(e)) for e in parts if e.filename.startswith("xl/worksheets/")):
        raise InputError(
            f"{path} holds formulas without their values. Open it in a spreadsheet, and save it."
        )


def _text(sheet: Any, path: Path) -> str:
    # The stated size is often wrong.
    sheet.reset_dimensions()
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(sheet.iter_rows(), 1):
        if len(row) > _MOST_COLUMNS or number > _MOST_ROWS:
            raise InputError(f"{path} has over {_MOST_COLUMNS} columns or {_MOST_ROWS:,} rows in a sheet.")
        writer.writerow(map(_shown, row))
    content = text.getvalue().rstrip("\t\n")
    # A row of one blank cell is written as "".
    return content if content.rstrip('\t\n"') else ""


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else " ".join(str(value).split("\n"))
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * value:.15g}"
    # Beside text with decimal commas, 1.234 would read two ways.
    return re.sub(r"^(-?[1-9]\d{0,2}\.\d{3})$", r"\g<1>0", repr(value))
