"""The one thread that works on the rig, and what an onlooker may read of it at any time."""

import queue
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mps_hardware.bench import Bench, Pulse
from mps_hardware.errors import Stopped
from mps_hardware.receive import ReceiveSettings
from mps_hardware.rig import Rig
from mps_hardware.simulated.rig import SimulatedRig
from mps_hardware.waveform import one_period
from mpsctl.acquisition.acquire import acquire
from mpsctl.acquisition.messages import Control, OnEvent, Prompt
from mpsctl.gui.logic.live import Live
from mpsctl.protocol import Protocol
from mpsctl.rigs.calibrating import Calibration, calibrate
from mpsctl.rigs.doctor import doctor
from mpsctl.rigs.fault_files import connect
from mpsctl.rigs.findings import SetupFinding
from mpsctl.storage.run import Run
from mpsctl.workflows.failures import Failure, failure_of

_POLL_S = 0.02


@dataclass(frozen=True, eq=False)
class Question:
    """Its reply is True for `yes`, False for `no`, or a number where it has a `unit`."""

    text: str
    yes: str = "Done"
    no: str = ""
    unit: str = ""
    kind: str = ""  # That of a run's prompt.
    replies: queue.SimpleQueue[bool | float] = field(default_factory=queue.SimpleQueue)


class RigThread:
    """`on_question` hears each question, and None once it is settled. It is called in the rig's thread."""

    def __init__(self, on_question: Callable[[Question | None], None]) -> None:
        self._on_question = on_question
        self._thread: threading.Thread | None = None
        self.control = Control()
        self.field_t: float | None = None
        self.run_receive: ReceiveSettings | None = None  # As a run last had it.
        self.overloaded = False
        self.zeroing_failed = False
        self._has_driven = False

    @property
    def is_driving(self) -> bool:
        """Stays true in the rests between bursts, since the next may come at any moment."""
        return self._has_driven and not (self.control.is_waiting or self.control.is_lingering)

    def start(self, work: Callable[[], Any], finished: Callable[[Any, Failure | None], None]) -> None:
        self.control, self.overloaded, self.run_receive = Control(), False, None

        def run() -> None:
            result, failure = None, None
            try:
                result = work()
            except BaseException as error:
                failure = failure_of(error)
            self.zeroing_failed |= failure is not None and failure.kind == "alarm"
            self._has_driven, self.field_t = False, None
            finished(result, failure)

        self._thread = threading.Thread(target=run, name="mpsctl rig")
        self._thread.start()

    def join(self) -> None:
        if self._thread:
            self._thread.join()

    def _bench(self, rig: Rig, simulator: SimulatedRig | None) -> AbstractContextManager[Bench]:
        return connect(rig, stop=self.control.stop_event, on_drive=self._on_drive, simulator=simulator)

    def see(self, pulse: Pulse) -> None:
        asked_t = pulse.plan.request.harmonics_t[0]
        self.field_t = abs(pulse.field_series_t()[1] / asked_t) * _swing_t(pulse)
        self.overloaded = pulse.signal_clipped

    def ask(self, question: Question) -> bool | float:
        self._has_driven = False
        self._on_question(question)
        try:
            while not self.control.stop_event.is_set():
                try:
                    return question.replies.get(timeout=_POLL_S)
                except queue.Empty:
                    self.control.heed()
            raise Stopped("Stopped by the operator.")
        finally:
            self._on_question(None)

    def measure(
        self,
        protocol: Protocol,
        rig: Rig,
        path: Path,
        *,
        receive: ReceiveSettings,
        resume: bool,
        real_time: bool,
        on_event: OnEvent,
        steer: Callable[[Control], None],
    ) -> Run:
        """A simulated rig starts afresh from its file, so a seed gives the command line's data."""

        def see(pulse: Pulse) -> None:
            self.see(pulse)
            self.run_receive = pulse.receive

        steer(self.control)
        with self._bench(rig, SimulatedRig(rig, real_time=real_time) if rig.is_simulated else None) as bench:
            if receive != rig.receive:
                bench.set_receive(receive)
            return acquire(
                protocol,
                rig,
                path,
                answer=self._answer,
                on_event=on_event,
                on_pulse=see,
                control=self.control,
                resume=resume,
                gain=receive.gain,
                bench=bench,
            )

    def watch(self, live: Live, rig: Rig, simulator: SimulatedRig | None) -> None:
        with self._bench(rig, simulator) as bench:
            live.run(bench, self.see)

    def check(self, kind: str, rig: Rig, progress: Callable[[str, int, int], None]) -> list[SetupFinding]:
        return doctor(
            rig,
            loopback=kind == "loopback",
            survey=kind == "survey",
            confirm=self._confirm,
            progress=progress,
            stop=self.control.stop_event,
            on_drive=self._on_drive,
        )

    def calibrate(self, kind: str, rig: Path | str, progress: Callable[[str, int, int], None]) -> Calibration:
        def reading_mt(text: str) -> float | None:
            reply = self.ask(Question(text, yes="Enter", no="Play it again", unit="mT"))
            return None if isinstance(reply, bool) else reply

        return calibrate(
            kind,
            rig,
            confirm=self._confirm,
            ask_reading_mt=reading_mt,
            progress=progress,
            stop=self.control.stop_event,
            on_drive=self._on_drive,
        )

    def _confirm(self, text: str) -> bool:
        return bool(self.ask(Question(text)))

    def _answer(self, prompt: Prompt) -> bool:
        if prompt.kind == "repeat":
            return bool(self.ask(Question(prompt.text, yes="Yes", no="No", kind=prompt.kind)))
        return bool(self.ask(Question(prompt.text, kind=prompt.kind)))

    def _on_drive(self, is_on: bool) -> None:
        self._has_driven |= is_on
        # False is only ever said of an output that is known to be at zero.
        self.zeroing_failed &= is_on


def _swing_t(pulse: Pulse) -> float:
    request = pulse.plan.request
    return float(abs(one_period(request.series_t, 512) - request.offset_t).max())
