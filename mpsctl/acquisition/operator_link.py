"""The run's side of its talk with whoever attends it, and its count of progress."""

import logging
import time
from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeAlias

from mps_hardware.bench import Pulse
from mps_hardware.errors import Stopped
from mpsctl.acquisition.messages import Answer, Control, Event, OnEvent, Prompt
from mpsctl.protocol import Sample
from mpsctl.storage.writer import RunWriter

OnPulse: TypeAlias = Callable[[Pulse], None]

_log = logging.getLogger(__name__)
_PAUSE_POLL_S = 0.05


class OperatorLink:
    def __init__(
        self,
        writer: RunWriter,
        answer: Answer,
        on_event: OnEvent | None,
        control: Control,
        on_pulse: OnPulse | None,
    ) -> None:
        self.on_pulse = on_pulse or (lambda _: None)
        self._writer, self._answer, self._on_event, self.control = writer, answer, on_event, control
        self.done = self.planned = 0
        self.remaining_s = 0.0

    def tell(self, kind: Any, text: str, **details: Any) -> None:
        event = Event(
            kind=kind,
            text=text,
            acquisitions_done=self.done,
            acquisitions_planned=self.planned,
            remaining_s=max(self.remaining_s, 0.0),
            **details,
        )
        try:
            if self._on_event:
                self._on_event(event)
        except Stopped:
            raise
        except Exception:
            # A broken plot or printout must not cost a measurement.
            _log.exception("A watcher of the run failed. The run goes on.")

    def log(self, kind: Literal["note", "warning"], texts: Iterable[str]) -> None:
        """Tell the operator, and keep it in the run."""
        for text in texts:
            self._writer.log(kind, text)
            self.tell(kind, text)

    def ask(self, kind: Literal["insert", "remove", "repeat"], text: str, sample: Sample) -> bool:
        self.wait_while_paused()
        answer = self._answer(Prompt(kind=kind, text=text, sample=sample))
        if not isinstance(answer, bool):
            raise TypeError(f"The answer to {text!r} was {answer!r}, but must be True or False")
        if self.control.stop_event.is_set() or not (answer or kind == "repeat"):
            raise Stopped("Stopped by the operator.")
        self.control.heed()
        return answer

    def wait_while_paused(self) -> None:
        while self.control.paused and not self.control.stop_event.wait(_PAUSE_POLL_S):
            self.control.is_waiting = True
            self.control.heed()
        self.control.is_waiting = False
        if self.control.stop_event.is_set():
            raise Stopped("Stopped by the operator.")
        self.control.heed()

    def linger(self) -> bool:
        """Whether a request came in time. All is measured, so a stop only ends the waiting."""
        control = self.control
        until_s, control.is_lingering = time.monotonic() + control.linger_s, control.linger_s > 0
        if control.is_lingering:
            self.tell("waiting", "All is measured.")
        while not control.has_requests and time.monotonic() < until_s:
            if control.stop_event.wait(_PAUSE_POLL_S):
                break
        control.is_lingering = False
        return control.has_requests and not control.stop_event.is_set()
