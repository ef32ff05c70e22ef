"""What passes between a run and whoever attends it: a terminal, the window, a script or a sample changer."""

import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

from mps_analysis.signal import Signal
from mpsctl.protocol import Sample

if TYPE_CHECKING:
    from mps_analysis.sensing.estimate import Estimate


@dataclass(frozen=True, kw_only=True)
class Prompt:
    """A question to the operator.

    kind: to `insert` or `remove`, answer True once it is done, or False to stop the run. To `repeat`, answer
        True to measure the sample again, or False to go on.
    text, sample: what to show, and the sample that it is about.
    """

    kind: Literal["insert", "remove", "repeat"]
    text: str
    sample: Sample


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened in a run. Later releases may add kinds.

    kind: `note` or `warning`, whose `text` is for the operator; `started` and `stored`, as an acquisition
        begins and once it is safely on disk; `point`, of a time series; `sample`, when one is done; `added`
        or `skipped`, whose `text` names the sample; `waiting`, when all is measured and the run waits for a
        further request.
    acquisitions_done, acquisitions_planned, remaining_s: how far the run is, and the seconds left.
    field_t: of `stored`, the amplitude that was measured, in T.
    signals: of a `sample`, or of a `point` with the background before it alone.
    estimates: of a `point`, what the protocol's `estimate_with` asks for.
    """

    kind: Literal["note", "warning", "started", "stored", "point", "sample", "added", "skipped", "waiting"]
    text: str
    acquisitions_done: int
    acquisitions_planned: int
    remaining_s: float
    field_t: float | None = None
    signals: tuple[Signal, ...] = ()
    estimates: "tuple[Estimate, ...]" = ()


Answer: TypeAlias = Callable[[Prompt], bool]
OnEvent: TypeAlias = Callable[[Event], None]
NextSample: TypeAlias = Callable[[list[Signal]], Sample | None]


def go_on(prompt: Prompt) -> bool:
    """Answer prompts that only ask to go on, and repeat nothing."""
    return prompt.kind != "repeat"


Request: TypeAlias = tuple[Literal["repeat", "skip"], str] | tuple[Literal["add"], Sample]


class Control:
    """Steers a run from another thread, with `stop()`, `repeat(name)`, `skip(name)`, `add(sample)` and
    `paused`.

    Its requests are kept in the run, and so outlast an interruption. Resuming a complete run with a `Control`
    that holds requests carries them out.

    stop_event: a `threading.Event` that stops the run when it is set.
    """

    def __init__(self, stop_event: threading.Event | None = None) -> None:
        self.stop_event = stop_event or threading.Event()
        self.paused = False
        self.is_waiting = False  # The run has come to rest in a pause.
        self.linger_s = 0.0  # How long a run that is done waits for a further request.
        self.is_lingering = False
        # The run's own, for an `answer` that waits to call now and then. It takes in the requests.
        self.heed: Callable[[], None] = lambda: None
        self._requests: queue.SimpleQueue[Request] = queue.SimpleQueue()

    def stop(self) -> None:
        """End the run after the present burst."""
        self.stop_event.set()

    def repeat(self, sample_name: str) -> None:
        """Measure that sample again, once the present one is done."""
        self._requests.put(("repeat", sample_name))

    def skip(self, sample_name: str) -> None:
        """Do not measure that sample. If it is the present one, give it up after this acquisition."""
        self._requests.put(("skip", sample_name))

    def add(self, sample: Sample) -> None:
        """Measure a further sample, after all others."""
        self._requests.put(("add", sample))

    @property
    def has_requests(self) -> bool:
        return not self._requests.empty()

    def take_requests(self) -> list[Request]:
        return [self._requests.get() for _ in range(self._requests.qsize())]

    def hand_over(self, other: "Control") -> None:
        for request in self.take_requests():
            other._requests.put(request)
