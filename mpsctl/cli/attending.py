"""Attending a run from a terminal: prompts, progress and warnings."""

import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from typing import TYPE_CHECKING, Any, TextIO

from mps_analysis.errors import InputError
from mps_hardware.errors import Stopped
from mpsctl.cli.console import note, printable
from mpsctl.display.numbers import clock

if TYPE_CHECKING:
    from mpsctl.acquisition.messages import Event, Prompt

_CLEAR_LINE = "\r" + " " * 79 + "\r"


class _QueuedStream:
    """Takes text at once, and has a thread of its own write it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._texts = stream, queue.SimpleQueue[str | None]()
        self._writer = threading.Thread(target=self._write_all, name="mpsctl console", daemon=True)
        self._writer.start()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._texts.put(text)
        return len(text)

    def flush(self) -> None:
        """The thread flushes each text."""

    def finish(self) -> None:
        self._texts.put(None)
        self._writer.join()

    def _write_all(self) -> None:
        for text in iter(self._texts.get, None):
            with suppress(OSError, ValueError, TypeError):
                self._stream.write(text)
                self._stream.flush()


@contextmanager
def unstalled() -> Iterator[None]:
    """Selecting text in a Windows console, or a full pipe, halts whoever prints. The rig must not wait."""
    stream: Any = _QueuedStream(sys.stderr)
    try:
        with redirect_stderr(stream):
            yield
    finally:
        stream.finish()


def ask(question: str, way_out: str) -> str:
    note(question)
    if not (line := sys.stdin.readline()):
        raise InputError(f"This needs an answer, but there is no terminal to give one. {way_out}")
    return line.strip()


def confirmed(instruction: str, yes: bool) -> bool:
    note(instruction)
    return yes or ask("Press Enter to go on, or type q to stop.", "Add --yes.").lower() in ("", "y", "yes")


class Terminal:
    def __init__(self, yes: bool) -> None:
        self._yes = yes
        self._live = sys.stderr.isatty()

    def answer(self, prompt: "Prompt") -> bool:
        repeat = prompt.kind == "repeat"
        if self._yes:
            return not repeat
        self._clear()
        choices = "[y/N]" if repeat else "and press Enter (q stops):"
        print(f"{printable(prompt.text)} {choices} ", end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise Stopped("\nStopped: nobody answered the prompt. --yes goes on without asking.")
        word = line.strip().lower()
        return word in ("y", "yes") if repeat else word not in ("q", "quit", "stop", "n", "no")

    def show(self, event: "Event") -> None:
        count = f"[{event.acquisitions_done}/{event.acquisitions_planned}]"
        if event.kind == "started" and self._live:
            line = f"{count} {clock(event.remaining_s)} left. {event.text}"
            print(_CLEAR_LINE + printable(line)[:79], end="", file=sys.stderr, flush=True)
        elif event.kind == "sample":
            self._clear()
            note(f"{count} {event.text} is measured.")
        elif event.kind in ("note", "warning", "point"):
            self._clear()
            note(f"Warning: {event.text}" if event.kind == "warning" else event.text)

    def _clear(self) -> None:
        if self._live:
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
