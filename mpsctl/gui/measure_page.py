"""Measure: the protocol's editor, and a run from its start to its end."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QStackedWidget

from mps_analysis.signal import Signal as Measured
from mpsctl.acquisition.messages import Event
from mpsctl.gui.logic.catalogue import BegunRun, begun_run, new_run_path
from mpsctl.gui.logic.draft import Draft
from mpsctl.gui.logic.live_series import estimate_live
from mpsctl.gui.protocol_editor import ProtocolEditor
from mpsctl.gui.run_view import RunView, Steer
from mpsctl.gui.session import Session
from mpsctl.gui.stage import Stage
from mpsctl.protocol import Protocol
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
        self.editor, self.view = ProtocolEditor(session), RunView(session)
        self.addWidget(self.editor)
        self.addWidget(self.view)
        self.editor.start_asked.connect(self._start)
        self.view.back_asked.connect(lambda: self.setCurrentWidget(self.editor))
        self.view.steered.connect(self._steer)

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
        path, begun = (
            new_run_path(self._session.folder, protocol.name),
            BegunRun(protocol=protocol, samples=protocol.samples),
        )
        self._session.when_free(partial(self._run, path, begun, lambda _: None))

    def _run(self, path: Path, begun: BegunRun, steer: Steer) -> None:
        session, protocol = self._session, begun.protocol
        assert session.rig
        self.path, self._protocol = path, protocol
        self._unestimated = list(begun.signals) if protocol.time_series else []
        session.receive = begun.receive or session.receive
        session.remember("last run", [str(path), session.rig_source])
        session.cancel("points")
        self.view.begin(begun)
        self.setCurrentWidget(self.view)
        work = partial(
            session.rig_thread.measure,
            protocol,
            session.rig,
            path,
            receive=session.receive,
            resume=path.exists(),
            real_time=not self.editor.fast.isChecked(),
            on_event=lambda event: session.post(partial(self._hear, event)),
            steer=steer,
        )
        session.use_rig("run", work, self._ended)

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
