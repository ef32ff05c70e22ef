"""A study: the protocol's editor, and a run from its start to its end."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QStackedWidget

from mps_analysis.errors import kind_of
from mps_analysis.signal import Signal as Measured
from mpsctl.acquisition.messages import Event
from mpsctl.gui.dialogs import ask_open
from mpsctl.gui.logic.catalogue import BegunRun, begun_run, new_run_path
from mpsctl.gui.logic.draft import Draft
from mpsctl.gui.logic.live_series import estimate_live
from mpsctl.gui.logic.settling import FitSoFar, fitted_so_far, load_libraries
from mpsctl.gui.protocol_editor import ProtocolEditor
from mpsctl.gui.run_view import RunView
from mpsctl.gui.session import Session, Steer
from mpsctl.gui.stage import Stage
from mpsctl.protocol import Protocol
from mpsctl.storage.run import Run
from mpsctl.workflows.failures import Failure
from mpsctl.workflows.modes import wants_fit
from mpsctl.workflows.sensing import Estimate

_COMPLETE = "Complete. You can still add a vial, or repeat one."


class MeasurePage(QStackedWidget):
    finished = Signal(object, object)  # The run's path and its Protocol.

    def __init__(self, session: Session, stage: Stage) -> None:
        super().__init__()
        self._session, self._stage = session, stage
        self.path: Path | None = None
        self._protocol: Protocol | None = None
        self._unestimated: list[Measured] = []
        self._fit_due: tuple[Protocol, Sequence[Measured]] | None = None
        self.editor = ProtocolEditor(session, stage, self._start)
        self.editor.earlier_asked.connect(self._ask_for_a_run)
        self.view = RunView(session, stage, self._steer, lambda: self.setCurrentWidget(self.editor))
        self.addWidget(self.editor)
        self.addWidget(self.view)

    def edit(self, draft: Draft) -> None:
        self.editor.replace_with(draft)
        if self._session.activity != "run":
            self.setCurrentWidget(self.editor)

    def _ask_for_a_run(self) -> None:
        ask_open(self, "Go on with a run", self._session.folder, "Runs (*.h5)", self.resume)

    def resume(self, path: Path, steer: Steer | None = None) -> None:
        """With the gain that the run had, unless it is this window's last, whose gain Rig shows.

        A complete run is only shown, until it is asked for a further vial or a repeat.
        """
        session = self._session
        if session.rig is None:
            session.told.emit("fault", "To go on with a run, first choose the rig that it was begun on.")
            return

        def go_on(begun: BegunRun) -> None:
            if path == self.path and self._protocol:
                begun = replace(begun, protocol=self._protocol, receive=None)
            if begun.is_complete and not steer:
                session.when_free(partial(self._show_complete, path, begun))
            else:
                session.when_free(partial(self._run, path, begun, steer or (lambda _: None)))

        session.read("resume", "Reading the run", partial(begun_run, path), go_on)

    def _show(self, path: Path, begun: BegunRun) -> None:
        self.path, self._fit_due = path, None
        self._session.cancel("points", "live fit")
        self.view.begin(begun)
        self.setCurrentWidget(self.view)
        if begun.signals and wants_fit(begun.protocol):
            self._fit(begun.protocol, begun.signals)

    def _show_complete(self, path: Path, begun: BegunRun) -> None:
        if path != self.path:
            self._protocol = None  # It is not this window's last, so it keeps its own gain.
        self._show(path, begun)
        self.view.end(_COMPLETE, can_resume=False)

    def _fit(self, protocol: Protocol, signals: Sequence[Measured]) -> None:
        self._fit_due = protocol, signals
        call = partial(fitted_so_far, protocol, signals)
        self._session.compute("live fit", "Fitting the vials so far", call, self._show_fit)

    def _show_fit(self, fit: FitSoFar) -> None:
        self._fit_due = None
        self.view.show_fit(fit)

    def showEvent(self, event: QShowEvent) -> None:
        """The last vial's fit gave way to the run's own."""
        if self._fit_due and self.currentWidget() is self.view and not self._session.is_working("live fit"):
            self._fit(*self._fit_due)

    def _steer(self, steer: Steer) -> None:
        """A run that has ended goes on for it."""
        assert self.path
        if self._session.activity == "run":
            steer(self._session.rig_thread.control)
        else:
            self.resume(self.path, steer)

    def _start(self, protocol: Protocol) -> None:
        path = new_run_path(self._session.folder, protocol.name)
        planned = sum(map(protocol.acquisitions_of, protocol.samples))
        begun = BegunRun(protocol=protocol, samples=protocol.samples, acquisitions_planned=planned)
        self._session.when_free(partial(self._run, path, begun, lambda _: None))

    def _run(self, path: Path, begun: BegunRun, steer: Steer) -> None:
        session, protocol = self._session, begun.protocol
        self._protocol = protocol
        self._unestimated = list(begun.signals) if protocol.time_series else []
        session.receive = begun.receive or session.receive
        session.remember("last run", [str(path), session.rig_source])
        self._show(path, begun)
        if wants_fit(protocol):
            session.warm_up(load_libraries)
        session.measure("run", protocol, path, steer, self._hear, self._ended)

    def _hear(self, event: Event) -> None:
        assert self._protocol
        self.view.show_event(event)
        if event.kind == "note" and (kind_of(event.text) == "by hand" or event.acquisitions_done):
            self._session.told.emit("note", event.text)
        elif event.kind == "warning" and not self.view.isVisible():
            self._session.told.emit("warning", event.text)
        elif event.kind == "point":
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
            self._fit(self._protocol, [*others, *event.signals])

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
        ending = _COMPLETE if failure is None else "Stopped" if failure.kind == "stopped" else "Failed"
        is_begun = self.path.exists()
        self.view.end(ending if is_begun else "Not started", can_resume=failure is not None and is_begun)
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
