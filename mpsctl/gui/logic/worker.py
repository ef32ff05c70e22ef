"""Long work in a process of its own.

A thread would share the interpreter's lock with the window and the acquisition, and could not be ended.
"""

import inspect
import math
import multiprocessing
import pickle
import queue
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil

from mps_analysis.errors import DataWarning
from mps_hardware.errors import Stopped
from mpsctl.workflows.failures import Failure, failure_of

_POLL_S = 0.05
_NICENESS = 10
_PROGRESS_EVERY_S = 0.1
_CANCEL = "cancel"
_LARGE_BYTES = 100_000


@dataclass(eq=False)
class Job:
    """`call` must pickle, and gets the keyword `progress` if it takes that.

    `hear` is called in another thread, with ("progress", (task, done, total)) and ("warning", text), and last
    with ("done", result) or ("failed", Failure).
    """

    call: Callable[..., Any]
    hear: Callable[[str, Any], None]
    kill_at_s: float | None = None

    def cancel(self, grace_s: float = math.inf) -> None:
        """It ends at its next report of progress, or with its process once the grace is over."""
        self.kill_at_s = min(time.monotonic() + grace_s, self.kill_at_s or math.inf)


class Worker:
    """Does one job after another. Its process starts with the first, and again if it was lost."""

    def __init__(self, *, low_priority: bool = False) -> None:
        self._low_priority = low_priority
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._process: Any = None
        self._pipe: Any = None
        self._closing = False
        self._thread = threading.Thread(target=self._manage, name="mpsctl worker", daemon=True)
        self._thread.start()

    def submit(self, job: Job) -> None:
        self._jobs.put(job)

    def close(self) -> None:
        self._closing = True
        self._jobs.put(None)
        self._thread.join()

    def _manage(self) -> None:
        while job := self._jobs.get():
            try:
                outcome = self._do(job)
            except (EOFError, OSError):
                self._end_process()
                outcome = "failed", Failure("fault", "The analysis ended abruptly. Is the memory full?")
            except Exception as error:
                outcome = "failed", failure_of(error)
            job.hear(*outcome)
        self._end_process()

    def _do(self, job: Job) -> tuple[str, Any]:
        stopped = "failed", Failure("stopped", "Stopped.")
        if job.kill_at_s is not None or self._closing:
            return stopped
        if not (self._process and self._process.is_alive()):
            self._start_process()
        _send(self._pipe, job.call)
        is_told = False
        while time.monotonic() < (job.kill_at_s or math.inf) and not (self._closing and not job.kill_at_s):
            if job.kill_at_s is not None and not is_told:
                _send(self._pipe, _CANCEL)
                is_told = True
            if self._pipe.poll(_POLL_S):
                kind, content = _receive(self._pipe)
                if kind in ("done", "failed"):
                    return kind, content
                job.hear(kind, content)
        self._end_process()
        return stopped

    def _start_process(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), name="mpsctl worker", daemon=True)
        self._process.start()
        theirs.close()
        if self._low_priority:
            with suppress(psutil.Error):
                child = psutil.Process(self._process.pid)
                is_windows = sys.platform == "win32"
                child.nice(psutil.BELOW_NORMAL_PRIORITY_CLASS if is_windows else child.nice() + _NICENESS)

    def _end_process(self) -> None:
        if self._process:
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._process = None


def _send(pipe: Any, message: object) -> None:
    """Large arrays go apart. Copying a fit's into the pickle would hold the lock that the window needs."""
    large: list[memoryview] = []

    def stays_inside(array: pickle.PickleBuffer) -> bool:
        if array.raw().nbytes < _LARGE_BYTES:
            return True
        large.append(array.raw())
        return False

    rest = pickle.dumps(message, protocol=5, buffer_callback=stays_inside)
    pipe.send((rest, len(large)))
    for array in large:
        pipe.send_bytes(array)


def _receive(pipe: Any) -> Any:
    rest, count = pipe.recv()
    return pickle.loads(rest, buffers=[bytearray(pipe.recv_bytes()) for _ in range(count)])


def _serve(pipe: Any) -> None:
    # Ctrl-C reaches the whole terminal, and it is for the window to act on it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, OSError):
        while True:
            if (call := _receive(pipe)) != _CANCEL:
                _send(pipe, _outcome(call, pipe))


def keeping_warnings() -> warnings.catch_warnings:
    """For work whose result holds its own warnings."""
    return warnings.catch_warnings(action="ignore", category=DataWarning)


def _outcome(call: Callable[..., Any], pipe: Any) -> tuple[str, Any]:
    reported_at_s = 0.0

    def progress(task: str, done: int, total: int) -> None:
        nonlocal reported_at_s
        if pipe.poll():
            raise Stopped("Stopped.")
        if time.monotonic() > reported_at_s + _PROGRESS_EVERY_S:
            reported_at_s = time.monotonic()
            _send(pipe, ("progress", (task, done, total)))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            result = call(progress=progress) if "progress" in inspect.signature(call).parameters else call()
        except Exception as error:
            return "failed", failure_of(error)
    for text in dict.fromkeys(str(each.message) for each in caught if each.category is DataWarning):
        _send(pipe, ("warning", text))
    return "done", result
