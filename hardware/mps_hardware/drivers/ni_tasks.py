"""Keeping track of NI-DAQmx tasks, since one that is left open keeps the card reserved."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import nidaqmx
from nidaqmx.errors import DaqWarning

from mps_hardware.black_box import note


def attempt_all(steps: Iterable[Callable[[], object]]) -> list[BaseException]:
    """Run every step, whatever becomes of the ones before, Ctrl-C included. Returns what they raised."""
    failures: list[BaseException] = []
    for step in steps:
        try:
            with warnings.catch_warnings():
                # Stopping a burst early draws a warning, which must not end the tidying up.
                warnings.simplefilter("ignore", DaqWarning)
                step()
        except BaseException as failure:
            note(f"NI: failed while tidying up: {failure!r}")
            failures.append(failure)
    return failures


class Tasks:
    """Tasks that are closed together."""

    def __init__(self) -> None:
        self._open: list[Any] = []
        self.in_doubt = False  # One failed to close, so it may still hold a part of the card.

    def new(self, task_type: Any = nidaqmx.Task, *arguments: Any, **options: Any) -> Any:
        # The constructor makes a second driver call once the task exists, and would leak it if that failed.
        task = task_type.__new__(task_type)
        try:
            task.__init__(*arguments, **options)
        except BaseException:
            if getattr(task, "_handle", None) is not None:
                attempt_all([task.close])
            raise
        self._open.append(task)
        return task

    def close(self) -> None:
        closing, self._open = self._open, []
        if failures := attempt_all(task.close for task in closing):
            self.in_doubt = True
            raise failures[0]
