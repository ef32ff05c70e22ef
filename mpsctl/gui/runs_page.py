"""Runs: browse, search, open and overlay what was saved. It needs no rig."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QHeaderView, QLineEdit, QPlainTextEdit, QWidget

from mps_analysis.measurements.signal_sets import in_order
from mps_analysis.signal import Signal as Measured
from mpsctl.gui.dialogs import ask_folder
from mpsctl.gui.logic.catalogue import RunRow, overlay, run_rows
from mpsctl.gui.logic.signal_charts import headline, signal_charts
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.sample_dialogs import ask_to_amend
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import Chooser, Line, Listing, button, card, column, having, holder, label, row, split

_MOST_ROWS = 500
_ALL_SAMPLES = "All samples"


class RunsPage(QWidget):
    open_asked = Signal(object)  # A list of paths.
    compare_asked = Signal(object)
    resume_asked = Signal(object)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._entries: list[RunRow] = []
        self._elsewhere: Path | None = None
        self.shown: list[RunRow] = []
        self._overlaid: list[tuple[str, Measured]] = []
        self.search = QLineEdit(
            placeholderText="Search by name, sample, tracer, batch, operator, date or note",
            clearButtonEnabled=True,
        )
        self.search.textChanged.connect(self._show_entries)
        self._folder = Line("hint")
        self.table = Listing("Started", "Name", "Samples", "Data", "Status")
        self.table.horizontalHeader().setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
        for place, width in {0: 148, 2: 64, 3: 90, 4: 100}.items():
            self.table.setColumnWidth(place, width)
        self.table.itemSelectionChanged.connect(self._follow_selection)
        self.table.itemActivated.connect(self._open)
        self.details = having(QPlainTextEdit(readOnly=True), maximumHeight=130)
        self.open_button = button("Open in Analyse", self._open, "primary")
        self.compare_button = button("Compare", lambda: self.compare_asked.emit(self._readable()))
        self.resume_button = button(
            "Resume the run", lambda: self.resume_asked.emit(self._selected()[0].path)
        )
        self.drive, self.sample = Chooser("Drive", self._draw), Chooser("Sample", self._draw)
        self.plots = ChartGrid(
            1, 2, empty="Select a run to see it.\nHold Ctrl to lay several over each other."
        )
        self.amend_button = button("Correct…", lambda: ask_to_amend(self, session, self._readable()[0]))
        self.numbers = having(Listing("Sample", "A3", "A5/A3", "Phase 3"), fixedHeight=160)
        self.numbers.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.numbers.verticalHeader().setDefaultSectionSize(22)
        self.folder_button = button(
            "Folder…", lambda: ask_folder(self, "Where the runs are", self._browsed, self._set_folder)
        )
        left = card(
            row(self.folder_button, (self._folder, 1)),
            self.search,
            (self.table, 1),
            self.details,
            row(self.open_button, self.compare_button, self.amend_button, self.resume_button, None),
        )
        choices = row(label("Drive"), (self.drive, 1), label("Sample"), (self.sample, 1))
        right = holder(column(choices, (self.plots, 1), card(self.numbers), gap=6))
        self.setLayout(column(split("runs parts", {left: 560, right: 640})))
        session.jobs_changed.connect(self._follow_jobs)
        session.run_amended.connect(self._list)
        self._follow_selection()

    def _follow_jobs(self) -> None:
        if not self._overlaid and not self._session.is_working("overlay"):
            self.plots.clear()

    def showEvent(self, event: QShowEvent) -> None:
        self._list()

    @property
    def _browsed(self) -> Path:
        """Looking elsewhere does not move where runs are saved, and lasts until the window is closed."""
        return self._elsewhere or self._session.folder

    def _set_folder(self, folder: Path) -> None:
        self._elsewhere = folder
        self._list()

    def _list(self) -> None:
        self._folder.setText(str(self._browsed))
        self._session.read("list", "Reading runs", partial(run_rows, self._browsed), self._listed)

    def _listed(self, entries: list[RunRow]) -> None:
        if entries != self._entries or not entries:
            self._entries = entries
            self._show_entries()

    def _show_entries(self) -> None:
        found = [entry for entry in self._entries if entry.matches(self.search.text())]
        self.table.clearSelection()
        self.shown = found[:_MOST_ROWS]
        self.table.show_rows([entry.cells for entry in self.shown])
        counted = f"{len(self.shown)} of {len(self._entries)} runs are listed."
        self.details.setPlaceholderText(counted if self._entries else "There are no runs in this folder yet.")

    def _selected(self) -> list[RunRow]:
        return [self.shown[place] for place in self.table.selected_rows]

    def _readable(self) -> list[Path]:
        return [entry.path for entry in self._selected() if entry.run]

    def _open(self) -> None:
        if paths := self._readable():
            self.open_asked.emit(paths)

    def _follow_selection(self) -> None:
        selected, paths = self._selected(), self._readable()
        self.open_button.setEnabled(bool(paths))
        self.compare_button.setEnabled(bool(paths))
        self.amend_button.setEnabled(len(paths) == 1)
        self.numbers.show_rows([])
        self.resume_button.setEnabled(
            len(selected) == 1 and any(e.run and e.run.can_resume for e in selected)
        )
        numbered = "\n".join(f"{number}: {path.name}" for number, path in enumerate(paths, 1))
        self.details.setPlainText(selected[0].details if len(selected) == 1 else numbered)
        self._overlaid = []
        if paths:
            self._session.read("overlay", "Reading runs", partial(overlay, paths), self._overlay)
        else:
            self._session.cancel("overlay")
        self.plots.clear("Reading…" if paths else "")

    def _overlay(self, named: list[tuple[str, Measured]]) -> None:
        self._overlaid = named
        self.drive.offer([drive.label for drive in in_order(signal.drive for _, signal in named)])
        self.sample.offer([_ALL_SAMPLES, *dict.fromkeys(name for name, _ in named)])
        self._draw()

    def _draw(self) -> None:
        here = [
            signal
            for name, signal in self._overlaid
            if signal.drive.label == self.drive.currentText()
            and (self.sample.currentIndex() == 0 or name == self.sample.currentText())
        ]
        self.numbers.show_rows([[signal.sample, *headline(signal)] for signal in here[:_MOST_ROWS]])
        self.plots.draw(lambda: signal_charts(here), "No sample was measured here.")
