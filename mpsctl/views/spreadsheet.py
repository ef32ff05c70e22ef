"""Any view as a CSV file or a workbook."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mps_analysis.errors import InputError
from mpsctl.display.blocks import Cell, Listing, Notice, Text, View
from mpsctl.display.cells import Cells
from mpsctl.fileio.csv_writer import write_rows
from mpsctl.fileio.digests import sha256_of
from mpsctl.fileio.new_files import require_new
from mpsctl.fileio.workbook_writer import write_workbook


def check_spreadsheet(out: Path | None) -> None:
    """Call it before long work, so that none is wasted."""
    if out is None:
        return
    if out.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{out} must end in .csv or .xlsx, which says what kind of table to write.")
    require_new(out)


def write_spreadsheet(
    view: View, out: Path | None, sources: Sequence[Path] = (), settings: Mapping[str, Any] | None = None
) -> list[Path]:
    """Returns what it wrote. `sources` are the input files, and `settings` the options that were given."""
    if out is None:
        return []
    check_spreadsheet(out)
    is_workbook = out.suffix.lower() == ".xlsx"
    listings = [each for each in view.listings if each.rows and (is_workbook or not each.is_detail)]
    sheets = [(each.name, marked_cells(each, view)) for each in listings]
    if not sheets:
        raise InputError(f"“{view.title}” has no rows to write to {out}.")
    if is_workbook:
        write_workbook([*sheets, ("About", about(view, sources, settings or {}))], out)
    else:
        write_rows(_stacked(sheets), out)
    return [out]


def marked_cells(listing: Listing, view: View) -> Cells:
    """Each row says whether it is simulated, since rows get copied elsewhere."""
    cells = listing.cells()
    if "simulated" not in cells:
        cells["Simulated"] = cells.pop("Simulated", ["yes" if view.simulated else "no"] * len(listing.rows))
    return cells


def _stacked(sheets: Sequence[tuple[str, Cells]]) -> list[list[Cell]]:
    """A CSV file has one table. Several stand below one another, and a first column tells them apart."""
    records = [
        ({"Table": name} if len(sheets) > 1 else {}) | dict(zip(cells, row, strict=True))
        for name, cells in sheets
        for row in zip(*cells.values(), strict=True)
    ]
    headings = dict.fromkeys(heading for record in records for heading in record)
    return [[*headings], *([*map(record.get, headings)] for record in records)]


def about(view: View, sources: Sequence[Path], settings: Mapping[str, Any]) -> Cells:
    """Where a result came from. Files go by their names alone, since a workbook is passed on."""
    warnings = dict.fromkeys([*view.warnings, *(notice.text for notice in view.blocks(Notice))])
    lines = [
        ("Result", view.title),
        ("Data", "Simulated: nothing here was measured." if view.simulated else "Not marked as simulated."),
        ("Written by", f"mpsctl {version('mpsctl')}"),
        ("Written at", datetime.now().astimezone().isoformat(" ", "seconds")),
        *(("Input", _with_checksum(path)) for path in dict.fromkeys(sources)),
        *(("Setting", f"{name} = {value}") for name, value in settings.items()),
        *(("Method", block.text) for block in view.blocks(Text)),
        *(("Finding", finding.text) for section in view.sections for finding in section.findings),
        *(("Warning", text) for text in warnings),
    ]
    return {"Item": [item for item, _ in lines], "Detail": [detail for _, detail in lines]}


def _with_checksum(path: Path) -> str:
    return f"{path.name}, SHA-256 {sha256_of(path)}" if path.is_file() else path.resolve().name
