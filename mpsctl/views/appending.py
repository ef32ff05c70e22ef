"""Estimates beside their samples, in a copy of the user's own workbook."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mps_analysis.details import Detail, Details
from mps_analysis.errors import DataWarning, InputError, Remark
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.sensing.estimate import Estimate
from mps_analysis.showing.columns import with_mass_in
from mpsctl.display.blocks import Listing, View
from mpsctl.display.cells import unused_name
from mpsctl.fileio.details import portion_of
from mpsctl.fileio.digests import begin_sha256
from mpsctl.fileio.sample_list import SheetOfSamples, sheets_of_samples
from mpsctl.fileio.sheet import Row
from mpsctl.views.estimates import found_columns
from mpsctl.views.spreadsheet import about, check_spreadsheet, marked_cells, write_spreadsheet


def check_appending(out: Path | None, append_to: Path | None, sources: Sequence[Path] = ()) -> None:
    """Call it before long work. The `sources` that a workbook will name are hashed meanwhile."""
    check_spreadsheet(out)
    if append_to and not (out and out.suffix.lower() == append_to.suffix.lower() == ".xlsx"):
        raise InputError(
            "“Append to” takes an .xlsx workbook, and needs a new .xlsx file as “out” for its copy."
        )
    if out and out.suffix.lower() == ".xlsx":
        begin_sha256(sources)


def write_estimates(
    view: View,
    estimates: Sequence[Estimate],
    out: Path | None,
    append_to: Path | None,
    sources: Sequence[Path] = (),
    settings: Mapping[str, Any] | None = None,
) -> list[Path]:
    """As `write_spreadsheet`, unless there is a workbook to append to."""
    check_appending(out, append_to)
    if not (out and append_to):
        return write_spreadsheet(view, out, sources, settings)
    from mpsctl.fileio.workbook_appending import write_appended  # openpyxl is slow to import.

    sheets = sheets_of_samples(append_to)
    rows, doubts = _rows_by_name(estimates, sheets, append_to), []
    if lacking := [each.sample for each in estimates if each.sample not in rows]:
        doubts.append(
            f"{append_to.name} has no row for {listed(lacking, most=8)}, so their results are not in it."
        )
    placed = [each for each in estimates if each.sample in rows]
    doubts += _disagreements(placed, rows)
    # Tissue is often weighed after it was measured.
    placed = [replace(each, details=Details(each.details | rows[each.sample].details)) for each in placed]
    columns = {}
    for sheet in sheets:
        lines = {row.text("name"): row.line for row in sheet.rows}
        places = {lines[each.sample]: place for place, each in enumerate(placed) if each.sample in lines}
        if places:
            found = [with_mass_in(_unit_of_iron(sheet), column) for column in found_columns(placed)]
            cells = marked_cells(Listing("", found, placed), view)
            columns[sheet.title] = [
                {sheet.heading_line: unused_name(heading, sheet.headings)}
                | {line: own[place] for line, place in places.items()}
                for heading, own in cells.items()
            ]
    for text in doubts:
        warnings.warn(Remark(text, "other samples"), DataWarning, stacklevel=2)
    told = replace(view, warnings=[*doubts, *view.warnings])
    write_appended(
        append_to, out, columns, ("About the results", about(told, [*sources, append_to], settings or {}))
    )
    return [out]


def _unit_of_iron(sheet: SheetOfSamples) -> str:
    """That of its standards, so that what is found can be read beside them."""
    heading = sheet.rows[0].headings.get("iron_mg")
    scale = heading.unit.scale if heading and heading.unit else 0
    return next((symbol for symbol, kg in (("µg", 1e-9), ("ng", 1e-12)) if math.isclose(scale, kg)), "mg")


def _rows_by_name(
    estimates: Sequence[Estimate], sheets: Sequence[SheetOfSamples], path: Path
) -> dict[str, Row]:
    results = Counter(each.sample for each in estimates)
    rows = [row for sheet in sheets for row in sheet.rows if row.text("name") and row.text("name") in results]
    if not rows:
        raise InputError(f"{path} has no column “sample” or “name” that lists any of the estimated samples.")
    for name, count in Counter(row.text("name") for row in rows).items():
        if count > 1 or results[name] > 1:
            raise InputError(
                f"{name!r} has {count} rows in {path} and {results[name]} results, so they cannot be paired. "
                "Give each sample a name of its own, or write the table without “append to”."
            )
    return {row.text("name"): row for row in rows}


def _disagreements(estimates: Sequence[Estimate], rows: Mapping[str, Row]) -> list[str]:
    """Another plate's workbook has the same wells. Beside another mass, iron per gram would mislead."""
    names_by_heading: dict[str, list[str]] = {}
    for each in estimates:
        row = rows[each.sample]
        for heading, cell in row.details.items():
            if _agree(cell, stated := each.details.get(heading, cell)):
                continue
            if portion_of(heading):
                raise InputError(
                    f"{row.source}, line {row.line}: {heading} is {cell}, but {each.sample!r} was measured "
                    f"with {stated}. Correct the workbook, or “amend” the run."
                )
            names_by_heading.setdefault(heading, []).append(each.sample)
    return [
        f"“{heading}” is not as it was when {listed(names, most=5)} were measured. Is it the right workbook?"
        for heading, names in names_by_heading.items()
    ]


def _agree(one: Detail, other: Detail) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return str(one) == str(other)
    return math.isclose(one, other)
