"""Lists of samples, pasted from a spreadsheet or read from its file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mps_analysis.errors import InputError
from mpsctl.fileio.headings import Vocabulary
from mpsctl.fileio.sheet import Row, find_header, parse_sheet, read_sheet, sheet_source
from mpsctl.fileio.workbook import numbers_typed_as_text, sheet_texts

# The keys of a protocol's sample, and what else a spreadsheet may call them.
SAMPLE_COLUMNS = {
    "name": ["sample", "sample name", "vial"],
    "tracer": ["particle", "particles"],
    "glycerol_vol_percent": ["glycerol", "glycerol %"],
    "viscosity_mpa_s": ["eta", "η"],
    "temperature_k": ["temp", "T"],
    "iron_mg": ["Fe", "iron mass"],
    "wait_s": [],
    "notes": ["note", "comment"],
    "batch": ["lot"],
}
TEXT_COLUMNS = ("name", "tracer", "notes", "batch")
# What is pasted shows at once under headings with units, so it need not name its own.
_PASTED = Vocabulary(SAMPLE_COLUMNS, assumes_units=True, keeps_details=True)
_TRUE_IRON = "simulated_iron_mg"  # What a simulated rig puts into the vial.
_FILED = Vocabulary(SAMPLE_COLUMNS | {_TRUE_IRON: []}, optional=[_TRUE_IRON], keeps_details=True)


def pasted_rows(text: str, default_header: Sequence[str]) -> list[Row]:
    return parse_sheet(text.strip("\r\n"), "The pasted text", _PASTED, default_header=default_header)


def sample_keys(row: Row) -> dict[str, Any]:
    """None for a blank cell."""
    keys: dict[str, Any] = {"details": dict(row.details)} if row.details else {}
    for name in row.cells:
        if name in TEXT_COLUMNS:
            keys[name] = row.text(name) or None
        elif name in SAMPLE_COLUMNS:
            keys[name] = row.number(name, infinite=True)
    return keys


def read_sample_list(path: Path, most: int) -> list[dict[str, Any]]:
    rows = read_sheet(path, _FILED, required=["name"], kind="a list of samples")
    if len(rows) > most:
        raise InputError(f"{path} lists {len(rows):,} samples, and the limit is {most:,}.")
    return [_stated(row) for row in rows]


def _stated(row: Row) -> dict[str, Any]:
    keys = {name: value for name, value in sample_keys(row).items() if value is not None}
    if (iron_mg := row.number(_TRUE_IRON)) is not None:
        keys["simulated"] = {"iron_mg": iron_mg}
    if "notes" in keys:
        # A sheet's column of comments belongs beside the results, like any other.
        keys["details"] = row.details | {row.headings["notes"].typed: keys["notes"]}
    return keys


class SheetOfSamples(NamedTuple):
    title: str
    heading_line: int
    headings: Sequence[str]
    rows: Sequence[Row]


def sheets_of_samples(path: Path) -> list[SheetOfSamples]:
    """The sheets of a workbook that have a column of names."""
    sheets = []
    for title, text in sheet_texts(path).items():
        header = find_header(text, _FILED, in_workbook=True)
        if any(heading.name == "name" for heading in header.headings(_FILED)):
            as_text = numbers_typed_as_text(path)[title]
            rows = parse_sheet(text, sheet_source(path, title), _FILED, as_text=as_text)
            sheets.append(SheetOfSamples(title, header.line + 1 - len(header.rows), header.cells, rows))
    return sheets
