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
    """To `insert` or `remove`, answer True once it is done, or False to stop the run.

    To `repeat`, answer True to measure the sample again, or False to go on.
    """

    kind: Literal["insert", "remove", "repeat"]
    text: str
    sample: Sample


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened in a run. Later releases may add kinds.

    - `note`, `warning`: `text` is for the operator.
    - `started`: an acquisition begins.
    - `stored`: it is safely on disk; `field_t` is the amplitude that was measured.
    - `point`: `signals` are a point of a time series, with the background before it alone. With
      `estimate_with`, `estimates` holds what the protocol asks of it.
    - `sample`: `signals` are a whole sample's.
    """

    kind: Literal["note", "warning", "started", "stored", "point", "sample"]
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


class Control:
    """Steers a run from another thread."""

    def __init__(self, stop_event: threading.Event | None = None) -> None:
        self.stop_event = stop_event or threading.Event()
        self.paused = False
        self.is_waiting = False  # The run has come to rest in a pause.
        self._repeats: queue.SimpleQueue[str] = queue.SimpleQueue()

    def stop(self) -> None:
        """End the run after the present burst."""
        self.stop_event.set()

    def repeat(self, sample_name: str) -> None:
        """Measure that sample again, once the present one is done."""
        self._repeats.put(sample_name)

    def take_repeats(self) -> list[str]:
        return [self._repeats.get() for _ in range(self._repeats.qsize())]
