"""A run as it goes: progress, each sample's result, warnings, and pause and repeat."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QHeaderView, QProgressBar, QSplitter, QWidget

from mps_analysis.measurements.signal_sets import in_order
from mps_analysis.signal import Signal as Measured
from mpsctl.acquisition.messages import Control, Event
from mpsctl.display.numbers import clock
from mpsctl.gui.journal import Journal
from mpsctl.gui.logic.catalogue import BegunRun
from mpsctl.gui.logic.live_series import LiveSeries
from mpsctl.gui.logic.signal_charts import headline, signal_charts
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.sample_dialogs import AddDialog
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import (
    Line,
    Listing,
    button,
    card,
    chooser,
    column,
    having,
    holder,
    label,
    offer,
    row,
    say,
)
from mpsctl.protocol import Sample
from mpsctl.storage.quality import state_of
from mpsctl.workflows.failures import Failure
from mpsctl.workflows.sensing import Estimate

Steer: TypeAlias = Callable[[Control], None]


class RunView(QWidget):
    back_asked = Signal()
    steered = Signal(object)  # A Steer.

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._names: list[str] = []
        self._like = Sample(name="vial")  # What an added vial starts from.
        self._results: dict[str, list[Measured]] = {}
        self.bar = QProgressBar(textVisible=False)
        self.count = label(role="title")
        self.pause_button = button("Pause", self._pause, tip="Rest after the present acquisition.")
        self.pause_button.setCheckable(True)
        self.repeat_button = button(
            "Repeat", self._repeat, tip="Measure the selected sample again, after the present one."
        )
        self.skip_button = button("Skip", self._skip, tip="Do not measure the selected sample.")
        self.add_button = button("Add a vial…", lambda: AddDialog(self, self._like, self._names, self._add))
        self.resume_button = button("Resume the run", lambda: self.steered.emit(lambda _: None), "primary")
        self.back_button = button("Back to the protocol", self.back_asked.emit)
        self.samples = Listing("Sample", "State", "A3", "A5/A3", "Phase")
        self.samples.setSelectionMode(self.samples.SelectionMode.SingleSelection)
        self.samples.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.samples.setTextElideMode(Qt.TextElideMode.ElideMiddle)  # A series' names differ at their ends.
        self.samples.itemSelectionChanged.connect(self._follow_activity)
        self.journal = Journal("Notes and warnings show here.")
        self.drive = chooser("Drive", self._show_results)
        self.plots = ChartGrid(1, 2, empty="Each sample's signal shows here as soon as it is measured.")
        parts = having(QSplitter(childrenCollapsible=False, handleWidth=10), objectName="run parts")
        parts.addWidget(
            holder(
                column(
                    (
                        card(
                            row(label("Results at"), (self.drive, 1)),
                            self.samples,
                            row(self.repeat_button, self.skip_button, self.add_button, None),
                            gap=4,
                        ),
                        4,
                    ),
                    (card(self.journal), 1),
                )
            )
        )
        self.series = LiveSeries()
        self.reading = Line("prompt")
        self.reading.setAlignment(Qt.AlignmentFlag.AlignCenter)
        parts.addWidget(holder(column(self.reading, (self.plots, 1), gap=4)))
        parts.setSizes([490, 710])
        buttons = (self.pause_button, self.resume_button, self.back_button)
        self.setLayout(column(row(self.count, (self.bar, 1), *buttons), (parts, 1)))
        session.activity_changed.connect(self._follow_activity)
        session.told.connect(self._on_told)

    @property
    def signals(self) -> list[Measured]:
        return [signal for signals in self._results.values() for signal in signals]

    def begin(self, begun: BegunRun) -> None:
        self._names, self._like = [sample.name for sample in begun.samples], begun.samples[-1]
        self._results, self.series = {}, LiveSeries()
        if begun.protocol.time_series:
            self.series.add_signals(begun.signals)
        for signal in begun.signals:
            self._results.setdefault(signal.sample, []).append(signal)
        self.samples.clearContents()
        self.samples.show_rows([[name, begun.states.get(name, "")] for name in self._names])
        self.journal.clear()
        for text in begun.warnings:
            self.journal.add("warning", text)
        self.count.setText("Starting…")
        self.bar.reset()
        self.pause_button.setChecked(False)
        self.pause_button.setText("Pause")
        self.resume_button.hide()
        self._show_results()

    def show_event(self, event: Event) -> None:
        self.bar.setRange(0, event.acquisitions_planned)
        self.bar.setValue(event.acquisitions_done)
        left = f" · {clock(event.remaining_s)} left" if event.remaining_s else ""
        self.count.setText(f"{event.acquisitions_done} of {event.acquisitions_planned}{left}")
        if event.kind == "note":
            self.journal.add("note", event.text)
        elif event.kind == "warning":
            self._session.told.emit("warning", event.text)
        elif event.kind == "point":
            name = event.signals[0].sample
            self._results.setdefault(name, []).extend(event.signals)
            self._write(name, 1, "Going on")
            self.series.add_signals(event.signals)
            self._show_results()
        elif event.kind == "sample":
            self._results[event.text] = list(event.signals)
            self._write(event.text, 1, state_of(event.signals))
            self._show_results()
        elif event.kind == "added":
            self._names.append(event.text)
            self.samples.setRowCount(len(self._names))
            self._write(event.text, 0, event.text)
        elif event.kind == "skipped":
            self._write(event.text, 1, "Skipped")

    def show_fit(self, text: str) -> None:
        if text:
            self.journal.add("note", text)

    def show_estimates(self, estimates: Sequence[Estimate]) -> None:
        before = self.series.latest
        self.series.add_estimates(estimates)
        if (now := self.series.latest) and not (before and before.status == now.status):
            for text in now.warnings:
                self.journal.add("warning", f"{now.sample}: {text}")
        self._show_results()

    def end(self, failure: Failure | None, *, can_resume: bool) -> None:
        ending = "Complete" if failure is None else "Stopped" if failure.kind == "stopped" else "Failed"
        self.count.setText(
            f"{ending}: {max(self.bar.value(), 0)} of {self.bar.maximum()}" if can_resume else "Not started"
        )
        self.resume_button.setVisible(failure is not None and can_resume)

    def _on_told(self, level: str, text: str) -> None:
        if self._session.activity == "run" and level == "warning":
            self.journal.add(level, text)

    def _follow_activity(self) -> None:
        is_running = self._session.activity == "run"
        self.back_button.setVisible(not is_running)
        self.pause_button.setVisible(is_running)
        self.repeat_button.setEnabled(self._selected() is not None)
        self.skip_button.setEnabled(is_running and self._selected() is not None)

    def _selected(self) -> str | None:
        return next((self._names[place] for place in self.samples.selected_rows), None)

    def _pause(self) -> None:
        self._session.rig_thread.control.paused = is_paused = self.pause_button.isChecked()
        self.pause_button.setText("Go on" if is_paused else "Pause")

    def _repeat(self) -> None:
        if name := self._selected():
            self._write(name, 1, "To repeat")
            self.steered.emit(lambda control: control.repeat(name))

    def _skip(self) -> None:
        if name := self._selected():
            self.steered.emit(lambda control: control.skip(name))

    def _add(self, sample: Sample) -> None:
        self.steered.emit(lambda control: control.add(sample))

    def _write(self, name: str, first: int, *texts: str) -> None:
        self.samples.write(self._names.index(name), texts, first)

    def _show_results(self) -> None:
        signals = [signal for signal in self.signals if signal.sample in self._names]
        drives = in_order(signal.drive for signal in signals)
        offer(self.drive, [drive.label for drive in drives])
        here = [signal for signal in signals if signal.drive == drives[self.drive.currentIndex()]]
        self.plots.draw(lambda: self.series.charts(self.drive.currentText()) or signal_charts(here))
        reading, is_trusted = self.series.reading()
        say(self.reading, reading, "" if is_trusted else "warning")
        self.reading.setVisible(bool(reading))
        for name, signal in {signal.sample: signal for signal in here}.items():
            self._write(name, 2, *headline(signal))
