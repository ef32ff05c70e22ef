"""Time as the bench sees it: the wall's on a real rig, and a nominal one on a simulated rig."""

import threading
import time
from typing import Protocol

# Windows delivers no Ctrl-C during a wait, and its event waits are as coarse as 16 ms.
_SLICE_S = 0.01


class Timeline(Protocol):
    def now_s(self) -> float: ...

    def wait(self, seconds: float, stop: threading.Event) -> None:
        """Let time pass. Returns early once `stop` is set."""


def _sleep_until(deadline_s: float, stop: threading.Event) -> None:
    while not stop.is_set() and (left_s := deadline_s - time.perf_counter()) > 0:
        time.sleep(min(left_s, _SLICE_S))


class WallTimeline:
    def __init__(self) -> None:
        self._start_s = time.perf_counter()

    def now_s(self) -> float:
        return time.perf_counter() - self._start_s

    def wait(self, seconds: float, stop: threading.Event) -> None:
        _sleep_until(time.perf_counter() + seconds, stop)


class NominalTimeline:
    """Moves by bursts and waits alone, so data never depend on how fast the computer or the operator is."""

    def __init__(self, *, real_time: bool) -> None:
        self.real_time = real_time
        self._now_s = 0.0
        self._moved_at_s = time.perf_counter()

    def now_s(self) -> float:
        return self._now_s

    def wait(self, seconds: float, stop: threading.Event) -> None:
        # Wall time since the last move counts towards the wait, as it would while a real coil cools.
        self._move(seconds, self._moved_at_s, stop)

    def pass_burst(self, seconds: float, began_at_s: float) -> None:
        """A burst that began at `began_at_s`, by time.perf_counter, cannot be cut short."""
        self._move(seconds, began_at_s, threading.Event())

    def _move(self, seconds: float, from_s: float, stop: threading.Event) -> None:
        self._now_s += seconds
        if self.real_time:
            _sleep_until(from_s + seconds, stop)
        self._moved_at_s = time.perf_counter()
