"""A result as one screen shows it, and saving any part of that."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from mps_analysis.errors import InputError
from mps_analysis.showing.chart import Panels
from mps_analysis.showing.drawing import draw_panels, render
from mpsctl.display.blocks import Bullets, Cell, Listing, Notice, Plot, Section, Table, Text, Tile, View
from mpsctl.display.cells import unused_name
from mpsctl.fileio.new_files import write_new_files
from mpsctl.views.spreadsheet import write_spreadsheet

_SAVED_DPI = 300
_MOST_CHARTS, _LONGEST_NAME = 6, 36
_FIGURE_SUFFIXES = (".svg", ".pdf", ".png")
_unused = partial(unused_name, numbered="{} ({})")


@dataclass(frozen=True, eq=False)
class Figure:
    name: str
    panels: Panels
    caption: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Sheet:
    """One figure and one table are in view at a time. It pickles, so a worker can make it."""

    name: str = ""
    tiles: Sequence[Tile] = ()
    lead: str = ""  # One line under the tiles, unless there are cautions.
    cautions: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    tables: dict[str, Table] = field(default_factory=dict)
    notes: Sequence[str] = ()
    listings: Sequence[Listing] = ()  # The tables' numbers, for a workbook.
    notice: str = ""  # In place of a figure.
    simulated: bool = False
    view: View | None = None  # Where it has a report of its own.


def sheet_of(sections: Sequence[Section], name: str = "", **more: Any) -> Sheet:
    findings = [finding for section in sections for finding in section.findings]
    cautions = [finding.text for finding in findings if finding.level == "caution"]
    notes = [finding.text for finding in findings]
    figures, tables = list[Figure](), dict[str, Table]()
    for section in sections:
        for block in section.blocks:
            match block:
                case Notice(text):
                    cautions.append(text)
                case Text(text):
                    notes.append(text)
                case Bullets(items):
                    notes += items
                case Table():
                    tables[_unused(_name_of(block, section), tables)] = block
                case Plot(stem, make, caption):
                    for panels in _screenfuls(make()):
                        title = _unused(stem.replace("-", " ").capitalize(), [each.name for each in figures])
                        figures.append(Figure(title, panels, caption))
    return Sheet(
        name=name,
        tiles=[tile for section in sections for tile in section.tiles],
        lead=next((finding.text for finding in findings if finding.level != "caution"), ""),
        cautions=list(dict.fromkeys(cautions)),
        figures=figures,
        tables=tables,
        notes=[text for text in dict.fromkeys(notes) if text not in cautions],
        **more,
    )


def sheet_of_view(view: View) -> Sheet:
    sections = [*view.sections, Section("", [*map(Notice, view.warnings)])]
    return sheet_of(sections, view.title, listings=view.listings, simulated=view.simulated, view=view)


def _screenfuls(panels: Panels) -> list[Panels]:
    """Whole rows. A map of cells gives none, since it has its table beside it."""
    charts, columns = [chart for chart in panels.charts if not chart.image], panels.columns or 3
    size = max(_MOST_CHARTS // columns, 1) * columns
    return [replace(panels, charts=charts[start : start + size]) for start in range(0, len(charts), size)]


def _name_of(table: Table, section: Section) -> str:
    if sum(isinstance(block, Table) for block in section.blocks) == 1:
        return section.title
    start = re.split(r"\.\s|\.$|:| \(| of each", table.caption)[0]
    return start if 0 < len(start) <= _LONGEST_NAME else f"By {table.header[0].lower()}"


def save_figure(panels: Panels, path: Path) -> None:
    if path.suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(f"{path.name} names no figure format. End it in {', '.join(_FIGURE_SUFFIXES)}.")
    write_new_files({path: render(draw_panels(panels), path.suffix[1:].lower(), _SAVED_DPI)})


def save_tables(sheet: Sheet, sources: Sequence[Path], path: Path) -> None:
    """Where a result has no listings, its tables, or else its tiles, go in as the screen shows them."""
    tiles = [(t.name, t.number, t.unit, t.interval.strip(), t.state, sheet.lead) for t in sheet.tiles]
    tables = sheet.tables or {
        sheet.name: Table(("Name", "Value", "Unit", "Interval", "State", "About"), tiles)
    }
    as_shown = [
        Listing.of_records(
            name, [dict(zip(table.header, map(_as_number, row), strict=True)) for row in table.rows]
        )
        for name, table in tables.items()
    ]
    _save(sheet, sheet.listings or as_shown, sources, path)


def save_cells(name: str, columns: Mapping[str, Sequence[str]], simulated: bool, path: Path) -> None:
    """The first column names the rows, and so stays text."""
    rows = [(first, *map(_as_number, rest)) for first, *rest in zip(*columns.values(), strict=True)]
    listing = Listing.of_records(name, [dict(zip(columns, row, strict=True)) for row in rows])
    _save(Sheet(name=name, simulated=simulated), [listing], (), path)


def _as_number(cell: Cell) -> Cell:
    return (
        float(cell)
        if isinstance(cell, str) and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]\d+)?", cell)
        else cell
    )


def save_curves(sheet: Sheet, figure: Figure, sources: Sequence[Path], path: Path) -> None:
    """A row for each point."""
    rows = []
    for chart in figure.panels.charts:
        x_label, y_label = (text.replace("\n", " ") for text in (chart.x_label, chart.y_label))
        for number, series in enumerate(chart.series, 1):
            about = {"Chart": chart.title, "Curve": series.label or f"Curve {number}"}
            ends = series.band or series.errors or ()
            for x, y, *own in zip(series.x, series.y, *ends, strict=True):
                point = {x_label: x, y_label: None if series.look.stroke == "band" else y}
                rows.append(about | point | dict(zip(("Low", "High"), own, strict=False)))
    _save(sheet, [Listing.of_records(figure.name, rows)], sources, path)


def _save(sheet: Sheet, listings: Sequence[Listing], sources: Sequence[Path], path: Path) -> None:
    about = [Section("", [*map(Text, filter(None, [sheet.lead, *sheet.notes]))])]
    write_spreadsheet(
        View(sheet.name, about, {}, sheet.simulated, sheet.cautions, listings=listings), path, sources
    )
