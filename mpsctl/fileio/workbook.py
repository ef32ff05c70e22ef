"""The sheets of an Excel workbook as text with tabs, so that one reader serves them and CSV files alike."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

from mps_analysis.errors import InputError
from mpsctl.fileio.numbers import UNCOMPUTED, looks_numeric
from mpsctl.fileio.text import MEGABYTE, require_file, starts_with

Places: TypeAlias = set[tuple[int, int]]  # Of cells: the row from 1, and the column from 0.

LIMIT_BYTES, LIMIT_UNPACKED_BYTES = 50 * MEGABYTE, 100 * MEGABYTE
_MOST_ROWS, _MOST_CELLS = 2**20, 20_000_000
# openpyxl's quick reader tells neither of these.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(
    rb"<(?:\w+:)?c ([^<>]*)>\s*<(?:\w+:)?f\b[^<]*(?:</(?:\w+:)?f>)?\s*(?:<(?:\w+:)?v>([^<]*))?"
)
# Libraries that compute nothing ask for this, and store 0 meanwhile.
_TO_BE_COMPUTED = re.compile(rb'fullCalcOnLoad="(?:1|true)"|calcOnSave="(?:0|false)"')
# Excel's "Strict Open XML" differs from the usual format in its namespaces.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"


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
    return _read(path, path.read_bytes())[0]


def numbers_typed_as_text(path: Path) -> dict[str, Places]:
    """By sheet: the cells such as `007`, which the text of a sheet cannot tell from numbers."""
    return _read(path, path.read_bytes())[1]


# Telling a file's kind and reading it both come here.
@lru_cache(maxsize=1)
def _read(path: Path, content: bytes) -> tuple[dict[str, str], dict[str, Places]]:
    import openpyxl

    from mpsctl.fileio.hdf5 import refusing_damage

    with refusing_damage(path, "an Excel workbook"), warnings.catch_warnings(action="ignore"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        _require_small(path, archive)
        settings = archive.read("xl/workbook.xml")
        usual = _in_usual_format(archive) if _STRICT.search(settings) else io.BytesIO(content)
        book = openpyxl.load_workbook(usual, read_only=True, data_only=True, keep_links=False)
        is_stale = bool(_TO_BE_COMPUTED.search(settings))
        as_text: dict[str, Places] = defaultdict(set)
        texts = {
            sheet.title: _text(
                sheet, archive.read(sheet._worksheet_path), is_stale, path, as_text[sheet.title]
            )
            for sheet in book.worksheets
            if sheet.sheet_state == "visible"
        }
    if not any(texts.values()):
        raise InputError(f"{path} is a workbook with nothing in it.")
    return {title: text for title, text in texts.items() if text}, as_text


def _require_small(path: Path, archive: zipfile.ZipFile) -> None:
    parts = [entry for entry in archive.infolist() if not entry.filename.startswith("xl/media/")]
    if (size := sum(entry.file_size for entry in parts)) > LIMIT_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to {size / MEGABYTE:,.0f} MB, but the limit for a workbook is "
            f"{LIMIT_UNPACKED_BYTES / MEGABYTE:g} MB. Save the sheet as CSV."
        )


def _in_usual_format(strict: zipfile.ZipFile) -> io.BytesIO:
    with zipfile.ZipFile(usual := io.BytesIO(), "w") as archive:
        for name in strict.namelist():
            if not name.startswith("xl/media/"):
                archive.writestr(name, _STRICT.sub(_USUAL, strict.read(name)))
    return usual


def _text(sheet: Any, xml: bytes, is_stale: bool, path: Path, as_text: Places) -> str:
    text = io.StringIO()
    rows = _unmerged(_rows(sheet, _uncomputed(xml, is_stale), path, as_text), xml, as_text)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    content = text.getvalue().rstrip("\t\n")
    # A row of one blank cell is written as "".
    return content if content.rstrip('\t\n"') else ""


def _uncomputed(xml: bytes, is_stale: bool) -> dict[int, list[int]]:
    """The columns of the formulas that have no value, by row. Both count from 1."""
    from openpyxl.utils import coordinate_to_tuple

    found, formulas = defaultdict(list), _FORMULA.findall(xml) if b"f>" in xml else []
    # LibreOffice saves such zeros as if it had computed them.
    is_stale = is_stale or (len(formulas) > 2 and all(value == b"0" for _, value in formulas))
    for about, value in formulas:
        # A formula may rightly give blank text.
        is_blank = not value and b't="str"' not in about
        if is_blank or (is_stale and value in (b"", b"0")):
            row, column = coordinate_to_tuple(re.findall(r'\br="(\w+)"', about.decode())[0])
            found[row].append(column)
    return found


def _rows(sheet: Any, uncomputed: dict[int, list[int]], path: Path, as_text: Places) -> Iterator[list[str]]:
    # The stated size is often wrong.
    sheet.reset_dimensions()
    count = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        count += len(row)
        if count > _MOST_CELLS or number > _MOST_ROWS:
            raise InputError(f"{path} has over {_MOST_CELLS:,} cells or {_MOST_ROWS:,} rows in a sheet.")
        cells = [_shown(cell) for cell in row]
        as_text.update(
            (number, at) for at, c in enumerate(row) if c.data_type == "s" and looks_numeric(cells[at])
        )
        for column in uncomputed.get(number, ()):
            cells[column - 1] = UNCOMPUTED
        yield cells


def _unmerged(rows: Iterator[list[str]], xml: bytes, as_text: Places) -> Iterator[list[str]]:
    """A merged cell holds for all its rows. A number also holds for all its columns, but a title does not."""
    from openpyxl.utils import range_boundaries

    starting = defaultdict(list)
    for reference in _MERGED.findall(xml) if b"mergeCell" in xml else ():
        left, top, right, bottom = range_boundaries(reference.decode())
        starting[top].append((left - 1, right, bottom))
    held: dict[int, tuple[str, bool, int]] = {}  # By column: the value, whether it is text, its last row.
    for number, cells in enumerate(rows, 1):
        for left, right, bottom in starting.get(number, ()):
            value = cells[left] if left < len(cells) else ""
            places = range(left, right) if looks_numeric(value) else [left]
            held |= dict.fromkeys(places, (value, (number, left) in as_text, bottom))
        held = {at: each for at, each in held.items() if number <= each[-1]}
        if held and any(cells):
            cells += [""] * (max(held) + 1 - len(cells))
            for at, (value, is_text, _) in held.items():
                cells[at] = value
                if is_text:
                    as_text.add((number, at))
        yield cells


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else " ".join(str(value).split("\n"))
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * value:.15g}"
    # Beside text with decimal commas, 1.234 would read two ways.
    return re.sub(r"^(-?[1-9]\d{0,2}\.\d{3})$", r"\g<1>0", repr(value))
