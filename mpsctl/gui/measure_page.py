"""Measure: the protocol's editor, and a run from its start to its end."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QHeaderView, QProgressBar, QStackedWidget, QWidget

from mps_analysis.measurements.signal_sets import in_order
from mps_analysis.signal import Signal as Measured
from mpsctl.acquisition.messages import Event
from mpsctl.display.numbers import clock
from mpsctl.gui.journal import Journal
from mpsctl.gui.logic.catalogue import BegunRun, begun_run, new_run_path
from mpsctl.gui.logic.draft import Draft
from mpsctl.gui.logic.live_series import LiveSeries, estimate_live
from mpsctl.gui.logic.signal_charts import headline, signal_charts
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.protocol_editor import ProtocolEditor
from mpsctl.gui.sample_dialogs import AddDialog
from mpsctl.gui.session import Session, Steer
from mpsctl.gui.stage import Stage
from mpsctl.gui.widgets import (
    CENTRED,
    Chooser,
    Line,
    Listing,
    button,
    card,
    column,
    holder,
    label,
    row,
    say,
    split,
)
from mpsctl.protocol import Protocol, Sample
from mpsctl.storage.quality import state_of
from mpsctl.storage.run import Run
from mpsctl.workflows.failures import Failure
from mpsctl.workflows.live_fit import fit_so_far
from mpsctl.workflows.modes import wants_fit
from mpsctl.workflows.sensing import Estimate


class MeasurePage(QStackedWidget):
    finished = Signal(object, object)  # The run's path and its Protocol.

    def __init__(self, session: Session, stage: Stage) -> None:
        super().__init__()
        self._session, self._stage = session, stage
        self.path: Path | None = None
        self._protocol: Protocol | None = None
        self._unestimated: list[Measured] = []
        self.editor = ProtocolEditor(session, self._start)
        self.view = RunView(session, self._steer, lambda: self.setCurrentWidget(self.editor))
        self.addWidget(self.editor)
        self.addWidget(self.view)

    def edit(self, draft: Draft) -> None:
        self.editor.replace_with(draft)
        if self._session.activity != "run":
            self.setCurrentWidget(self.editor)

    def resume(self, path: Path, steer: Steer = lambda _: None) -> None:
        """With the gain that the run had, unless it is this window's last, whose gain Bench shows."""
        session = self._session
        if session.rig is None:
            session.told.emit("fault", "To resume a run, first choose the rig that it was begun on.")
            return

        def go_on(begun: BegunRun) -> None:
            if path == self.path and self._protocol:
                begun = replace(begun, protocol=self._protocol, receive=None)
            session.when_free(partial(self._run, path, begun, steer))

        session.read("resume", "Reading the run", partial(begun_run, path), go_on)

    def _steer(self, steer: Steer) -> None:
        """A run that has ended goes on for it."""
        assert self.path
        if self._session.activity == "run":
            steer(self._session.rig_thread.control)
        else:
            self.resume(self.path, steer)

    def _start(self, protocol: Protocol) -> None:
        path = new_run_path(self._session.folder, protocol.name)
        begun = BegunRun(protocol=protocol, samples=protocol.samples)
        self._session.when_free(partial(self._run, path, begun, lambda _: None))

    def _run(self, path: Path, begun: BegunRun, steer: Steer) -> None:
        session, protocol = self._session, begun.protocol
        self.path, self._protocol = path, protocol
        self._unestimated = list(begun.signals) if protocol.time_series else []
        session.receive = begun.receive or session.receive
        session.remember("last run", [str(path), session.rig_source])
        session.cancel("points")
        self.view.begin(begun)
        self.setCurrentWidget(self.view)
        session.measure("run", protocol, path, steer, self._hear, self._ended)

    def _hear(self, event: Event) -> None:
        assert self._protocol
        self.view.show_event(event)
        if event.kind == "point":
            self._stage.tell("Waiting for the next point")
        if event.kind == "started":
            self._stage.tell(f"Measuring: {event.text}")
        elif self._session.is_stopping:
            return
        elif event.kind == "point" and self._protocol.analysis.estimate_with:
            self._unestimated += event.signals
            self._estimate()
        elif event.kind == "sample" and wants_fit(self._protocol):
            others = [signal for signal in self.view.signals if signal.sample != event.text]
            call = partial(fit_so_far, self._protocol, [*others, *event.signals])
            self._session.compute("live fit", "Fitting the vials so far", call, self.view.show_fit)

    def _estimate(self, estimates: Sequence[Estimate] = ()) -> None:
        """Points that arrive during one estimate go into the next, so none is dropped."""
        assert self._protocol
        if estimates:
            self.view.show_estimates(estimates)
        if self._unestimated and not self._session.is_working("points"):
            signals, self._unestimated = self._unestimated, []
            call = partial(estimate_live, self._protocol, str(self.path), signals)
            self._session.read("points", "Estimating", call, self._estimate)

    def _ended(self, run: Run | None, failure: Failure | None) -> None:
        assert self.path
        control = self._session.rig_thread.control
        if failure is None:
            self._session.remember("last run", [])
        self.view.end(failure, can_resume=self.path.exists())
        if failure is None and self._session.is_stopping:
            self._session.told.emit(
                "note", f"The run is complete and saved as {self.path}. It was not fitted."
            )
        elif failure is None and control.has_requests:
            # They came just as the run was ending.
            self.resume(self.path, control.hand_over)
        elif failure is None:
            self._session.cancel("live fit")
            self.finished.emit(self.path, self._protocol)
        elif failure.kind == "stopped":
            self._session.told.emit("note", f"Stopped. All that was measured is in {self.path}")
        else:
            self._session.fail(failure)


class RunView(QWidget):
    """A run as it goes: progress, each sample's result, warnings, and pause and repeat."""

    def __init__(self, session: Session, steer: Callable[[Steer], None], go_back: Callable[[], None]) -> None:
        super().__init__()
        self._session, self._steer = session, steer
        self._names: list[str] = []
        self._like = Sample(name="vial")  # What an added vial starts from.
        self._results: dict[str, list[Measured]] = {}
        self.bar = QProgressBar(textVisible=False)
        self.count = label(role="title")
        self.pause_button = button("Pause", self._pause, toolTip="Rest after the present acquisition.")
        self.pause_button.setCheckable(True)
        self.repeat_button = button(
            "Repeat", self._repeat, toolTip="Measure the selected sample again, after the present one."
        )
        self.skip_button = button("Skip", self._skip, toolTip="Do not measure the selected sample.")
        self.add_button = button("Add a vial…", lambda: AddDialog(self, self._like, self._names, self._add))
        self.resume_button = button("Resume the run", lambda: self._steer(lambda _: None), "primary")
        self.back_button = button("Back to the protocol", go_back)
        self.samples = Listing("Sample", "State", "A3", "A5/A3", "Phase")
        self.samples.setSelectionMode(self.samples.SelectionMode.SingleSelection)
        self.samples.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.samples.setTextElideMode(Qt.TextElideMode.ElideMiddle)  # A series' names differ at their ends.
        self.samples.itemSelectionChanged.connect(self._follow_activity)
        self.journal = Journal("Notes and warnings show here.")
        self.drive = Chooser("Drive", self._show_results)
        self.plots = ChartGrid(1, 2, empty="Each sample's signal shows here as soon as it is measured.")
        self.series, self.reading = LiveSeries(), Line("prompt", alignment=CENTRED)
        tools = row(self.repeat_button, self.skip_button, self.add_button, None)
        results = card(row(label("Results at"), (self.drive, 1)), self.samples, tools, gap=4)
        left = holder(column((results, 4), (card(self.journal), 1)))
        parts = split("run parts", {left: 490, holder(column(self.reading, (self.plots, 1), gap=4)): 710})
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
        self.journal.show_only(("warning", text) for text in begun.warnings)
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
            self._steer(lambda control: control.repeat(name))

    def _skip(self) -> None:
        if name := self._selected():
            self._steer(lambda control: control.skip(name))

    def _add(self, sample: Sample) -> None:
        self._steer(lambda control: control.add(sample))

    def _write(self, name: str, first: int, *texts: str) -> None:
        self.samples.write(self._names.index(name), texts, first)

    def _show_results(self) -> None:
        signals = [signal for signal in self.signals if signal.sample in self._names]
        drives = in_order(signal.drive for signal in signals)
        self.drive.offer([drive.label for drive in drives])
        here = [signal for signal in signals if signal.drive == drives[self.drive.currentIndex()]]
        self.plots.draw(lambda: self.series.charts(self.drive.currentText()) or signal_charts(here))
        reading, is_trusted = self.series.reading()
        say(self.reading, reading, "" if is_trusted else "warning")
        self.reading.setVisible(bool(reading))
        for name, signal in {signal.sample: signal for signal in here}.items():
            self._write(name, 2, *headline(signal))
