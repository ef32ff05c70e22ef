"""The files that were opened and the runs of a folder, to search and to choose from."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from PySide6.QtCore import QModelIndex, QPersistentModelIndex, QSignalBlocker, QSize, Qt, Signal
from PySide6.QtGui import QColor, QFont, QPainter, QShowEvent
from PySide6.QtWidgets import (
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QStyle,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QWidget,
)

from mpsctl.display.numbers import counted, local_time
from mpsctl.gui import theme
from mpsctl.gui.dialogs import ask_folder
from mpsctl.gui.logic.catalogue import RunRow, run_rows
from mpsctl.gui.logic.sources import Entry, Source, paths_of
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import Line, button, card, column, having, plain_tip, row
from mpsctl.storage.layout import COMPLETE

_MOST_ROWS, _MOST_OPENED = 500, 12
_ABOUT = Qt.ItemDataRole.UserRole


class Row(NamedTuple):
    entry: Entry
    name: str
    about: str
    details: str
    going_on: str = ""  # How a run can go on.


def _of_run(found: RunRow) -> Row:
    entry = (Source((found.path,)),)
    if not (run := found.run):
        return Row(entry, found.path.name, "unreadable", found.details)
    status = "" if run.status == COMPLETE else run.status.replace(":", " ").split()[0]
    marks = [status, "simulated" if run.simulated else ""]
    about = [
        local_time(run.started_utc),
        *(filter(None, marks) if any(marks) else [counted(run.sample_count, "sample")]),
    ]
    return Row(
        entry,
        run.name,
        " · ".join(about),
        found.details,
        "Resume the run" if run.can_resume else "Add a vial",
    )


def _of_files(entry: Entry) -> Row:
    paths = paths_of(entry)
    about = f"{counted(len(paths), 'file')} in {paths[0].parent.name}"
    return Row(entry, ", ".join(source.name for source in entry), about, "\n".join(map(str, paths[:20])))


class _TwoLines(QStyledItemDelegate):
    def sizeHint(self, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex) -> QSize:
        return QSize(0, 46)

    def paint(
        self, painter: QPainter, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex
    ) -> None:
        now, area = theme.current(), option.rect
        font = QFont(option.font)
        painter.save()
        if option.state & QStyle.StateFlag.State_Selected:
            painter.fillRect(area, QColor(now.accent_wash))
            painter.fillRect(area.x(), area.y(), 3, area.height(), QColor(now.accent))
        for text, colour, size_px, down_px in (
            (index.data(), now.ink, 14, 20),
            (index.data(_ABOUT), now.muted, 12, 37),
        ):
            painter.setPen(QColor(colour))
            font.setPixelSize(size_px)
            painter.setFont(font)
            shown = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideMiddle, area.width() - 12)
            painter.drawText(area.x() + 9, area.y() + down_px, shown)
        painter.restore()


class RunList(QWidget):
    chosen = Signal()
    listed = Signal()
    data_found = Signal(object)  # A list of one folder, which holds no runs and may hold loops or traces.

    def __init__(self, session: Session, open_button: QWidget, *actions: QWidget) -> None:
        super().__init__()
        self._session, self._runs = session, list[Row]()
        self.rows: list[Row] = []
        self._chosen: list[Entry] = []
        self._opened = self._recalled()
        self._elsewhere: Path | None = None  # Looking there does not move where runs are saved.
        self.search = QLineEdit(placeholderText="Search", clearButtonEnabled=True)
        self.search.setToolTip("By name, sample, tracer, batch, operator, date or note")
        self.search.textChanged.connect(self._show)
        self.list = having(QListWidget(), accessibleName="Runs and files", uniformItemSizes=True)
        self.list.setSelectionMode(QListWidget.SelectionMode.ExtendedSelection)
        self.list.setItemDelegate(_TwoLines(self))
        self.list.itemSelectionChanged.connect(self._follow_selection)
        self.folder_button = button("Folder…", self._ask_folder)
        self.hint = Line("hint")
        buttons = row((open_button, 1), (self.folder_button, 1), gap=6)
        self.setLayout(column(card(buttons, self.search, (self.list, 1), self.hint, *actions, gap=6)))
        self.setFixedWidth(256)
        session.run_amended.connect(self.refresh)

    @property
    def selected(self) -> list[Row]:
        rows = {repr(each.entry): each for each in self._every_row()}
        return [rows.get(repr(entry)) or _of_files(entry) for entry in self._chosen]

    def choose(self, entry: Entry, in_place_of: Entry = ()) -> None:
        """It joins the opened files, unless it is one of the runs. This signals nothing."""
        if entry not in (each.entry for each in self._runs):
            others = [e for e in self._opened if e != in_place_of and paths_of(e) != paths_of(entry)]
            self._opened = [entry, *others][:_MOST_OPENED]
            stored = [[[[*map(str, s.paths)], s.typed] for s in each] for each in self._opened]
            self._session.remember("opened files", stored)
        self._chosen = [entry]
        self.search.clear()
        self._show()

    def _recalled(self) -> list[Entry]:
        with suppress(TypeError, ValueError):
            stored = self._session.recall("opened files", [])
            return [tuple(Source((*map(Path, paths),), typed) for paths, typed in each) for each in stored]
        return []

    def showEvent(self, event: QShowEvent) -> None:
        self.refresh()

    @property
    def _browsed(self) -> Path:
        return self._elsewhere or self._session.folder

    def refresh(self) -> None:
        self._session.read("list", "Reading runs", partial(run_rows, self._browsed), self._listed)

    def _ask_folder(self) -> None:
        def look(folder: Path) -> None:
            self._session.read("list", "Reading runs", partial(run_rows, folder), partial(take, folder))

        def take(folder: Path, found: Sequence[RunRow]) -> None:
            if found or folder == self._session.folder:
                self._elsewhere = folder
                self._listed(found)
            else:
                self.data_found.emit([folder])

        ask_folder(self, "A folder of runs, loops or traces", self._browsed, look)

    def _listed(self, found: Sequence[RunRow]) -> None:
        self._runs = [*map(_of_run, found)]
        runs = [each.entry for each in self._runs]
        self._opened = [entry for entry in self._opened if entry not in runs]
        self.folder_button.setToolTip(plain_tip(f"The runs are those in {self._browsed}"))
        self._show()
        self.listed.emit()

    def _every_row(self) -> list[Row]:
        return [*map(_of_files, self._opened), *self._runs]

    def _show(self) -> None:
        every, words = self._every_row(), self.search.text().casefold().split()
        found = [
            r for r in every if all(word in f"{r.name} {r.about} {r.details}".casefold() for word in words)
        ]
        with QSignalBlocker(self.list):
            if found[:_MOST_ROWS] != self.rows:
                self.rows = found[:_MOST_ROWS]
                self.list.clear()
                for each in self.rows:
                    item = QListWidgetItem(each.name, self.list)
                    item.setToolTip(plain_tip(each.details))
                    item.setData(_ABOUT, each.about)
            for place, each in enumerate(self.rows):
                self.list.item(place).setSelected(each.entry in self._chosen)
        self.list.viewport().update()
        if len(self.rows) < len(every):
            self.hint.setText(f"{len(self.rows)} of {len(every)} are listed.")
        elif not every:
            self.hint.setText("There are no runs here yet.")
        else:
            self.hint.setText("Ctrl-click another to compare." if len(every) > 1 else "")

    def _follow_selection(self) -> None:
        if chosen := [self.rows[index.row()].entry for index in self.list.selectedIndexes()]:
            self._chosen = chosen
            self.chosen.emit()
