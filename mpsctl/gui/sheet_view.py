"""Any result on one screen: its numbers, one line about them, a figure and a table."""

import re
from dataclasses import replace

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHeaderView, QSplitter, QWidget

from mpsctl.display.blocks import Table, Tile, cell_text
from mpsctl.gui.journal import Journal
from mpsctl.gui.logic.sheets import Figure, Sheet
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.tiles import Caveat, Tiles
from mpsctl.gui.widgets import Chooser, Line, Listing, card, column, having, label, plain_tip, row

_MOST_ROWS, _MOST_TILES, _LONGEST_UNIT = 100, 6, 7
_ROW_PX, _HEAD_PX, _TALLEST_PX = 24, 78, 10_000
# Of the window's height: what the table gets no share of, and how much more earns it a row.
_PLOTS_FIRST_PX, _PX_PER_ROW = 500, 60
_NOTES = "Notes"
_NUMBER = re.compile(r"[-+−]?\d|< |under |immobilised|may clip")


def _narrow(tile: Tile) -> Tile:
    """A long unit would crowd out its number."""
    return (
        replace(tile, name=f"{tile.name} ({tile.unit})", unit="") if len(tile.unit) > _LONGEST_UNIT else tile
    )


def _lower_names(sheet: Sheet) -> list[str]:
    """Without a figure, the notes have room below the table."""
    is_a_choice = bool(sheet.notes) and (bool(sheet.figures) or not sheet.tables)
    return [*sheet.tables, *[_NOTES] * is_a_choice]


class SheetView(QWidget):
    """Its chooser `figures` is for the page to place."""

    def __init__(self, table_tools: QWidget, *beside: QWidget) -> None:
        super().__init__()
        self.sheet = Sheet()
        self.tiles, self.caveat = Tiles(_MOST_TILES), Caveat()
        self.lead = having(Line("hint", Qt.TextElideMode.ElideRight), fixedHeight=22)
        self.plots, self.caption = ChartGrid(2, 3), label(role="hint", wrap=True)
        self.figures, self.tables = Chooser("Figure", self._show_figure), Chooser("Table", self._show_table)
        self.tables.setSizeAdjustPolicy(Chooser.SizeAdjustPolicy.AdjustToContents)
        self.plots.layout().addWidget(self.caption)  # type: ignore[union-attr]
        self.table, self.notes = Listing(), Journal("")
        self.table.setStyleSheet("QTableWidget::item, QHeaderView::section { padding: 0 10px 0 8px; }")
        self.table.verticalHeader().setDefaultSectionSize(_ROW_PX)
        self.table.horizontalHeader().setResizeContentsPrecision(20)
        self._title, self._about = label(role="heading"), Line("hint", Qt.TextElideMode.ElideRight)
        heading = row(self._title, self.tables, (self._about, 1), table_tools)
        self._lower = card(heading, (self.table, 1), (self.notes, 1), gap=2)
        self._lower.layout().setContentsMargins(12, 6, 12, 6)  # type: ignore[union-attr]
        self._parts = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False, handleWidth=8)
        for part in (self.plots, self._lower):
            self._parts.addWidget(part)
        self._parts.setStretchFactor(0, 1)
        self.setLayout(
            column(self.tiles, self.lead, self.caveat, (row((self._parts, 1), *beside, gap=8), 1), gap=4)
        )

    @property
    def figure(self) -> Figure | None:
        return self.sheet.figures[self.figures.currentIndex()] if self.sheet.figures else None

    def show_sheet(self, sheet: Sheet, *, is_live: bool) -> None:
        earlier, self.sheet, self.plots.is_live = self.sheet, sheet, is_live
        self.tiles.show_tiles([*map(_narrow, sheet.tiles[:_MOST_TILES])])
        self.tiles.setVisible(bool(sheet.tiles))
        having(self.lead, text=sheet.lead, visible=bool(sheet.lead) and not sheet.cautions)
        self.caveat.show_texts(sheet.cautions)
        lower = _lower_names(sheet)
        for chooser, names, old in (
            (self.figures, [each.name for each in sheet.figures], [each.name for each in earlier.figures]),
            (self.tables, lower, _lower_names(earlier)),
        ):
            if names != old:
                chooser.offer(names, anew=True)
            chooser.setVisible(len(names) > 1)
        self.plots.setVisible(bool(sheet.figures) or not lower)
        self._lower.setVisible(bool(lower))
        self._show_figure()
        if lower:
            self._show_table()

    def _show_figure(self) -> None:
        figure = self.figure
        self.caption.setText(figure.caption if figure else "")
        # Above a table there is no room for it.
        self.caption.setVisible(bool(self.caption.text()) and not self.sheet.tables)
        self.figures.setToolTip(plain_tip(self.caption.text()))
        if figure:
            self.plots.draw_panels(figure.panels)
        else:
            self.plots.clear(self.sheet.notice)

    def _show_table(self) -> None:
        table = self.sheet.tables.get(self.tables.currentText())
        title = self.tables.currentText() if table else self.sheet.name
        having(self._title, text=title, visible=self.tables.count() == 1)
        self.table.setVisible(table is not None)
        self.notes.setVisible(bool(self.sheet.notes) and not (table and self.sheet.figures))
        level = "note" if len(self.sheet.notes) > 1 else ""
        self.notes.show_only((level, text) for text in self.sheet.notes)
        self.notes.verticalScrollBar().setValue(0)
        self._about.setText("")
        if table:
            self._fill(table)
        hugs = table and self.sheet.notes and not self.sheet.figures
        self.table.setMaximumHeight(_ROW_PX * (self.table.rowCount() + 2) if hugs else _TALLEST_PX)
        height_px = self._parts.height()
        most_rows = max((self.window().height() - _PLOTS_FIRST_PX) // _PX_PER_ROW, 2)
        wanted_px = _HEAD_PX + _ROW_PX * min(len(table.rows) if table else most_rows, most_rows)
        self._parts.setSizes([height_px - wanted_px, wanted_px])

    def _fill(self, table: Table) -> None:
        """Numbers stand to the right."""
        rows = [[cell_text(cell) for cell in cells] for cells in table.rows[:_MOST_ROWS]]
        cut = f"The first {len(rows)} of {len(table.rows)} rows; Export has all. " * (
            len(rows) < len(table.rows)
        )
        self._about.setText(cut + table.caption)
        columns = {heading: [cells[field] for cells in rows] for field, heading in enumerate(table.header)}
        numbers = [
            field for field, own in enumerate(columns.values()) if field and any(map(_NUMBER.match, own))
        ]
        self.table.show_columns(columns, numbers)
        header = self.table.horizontalHeader()
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Interactive)
        self.table.resizeColumnToContents(0)
        spare_px = min((self._lower.width() - 48 - header.length()) // max(len(columns), 1), 70)
        for field in range(len(columns)):
            header.resizeSection(field, header.sectionSize(field) + max(spare_px, 10))
