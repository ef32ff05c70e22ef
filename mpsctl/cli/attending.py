"""Attending a run from a terminal: prompts, progress and warnings."""

import sys
from typing import TYPE_CHECKING

from mps_hardware.errors import Stopped
from mpsctl.cli.console import note, printable
from mpsctl.display.numbers import clock

if TYPE_CHECKING:
    from mpsctl.acquisition.messages import Event, Prompt

_CLEAR_LINE = "\r" + " " * 79 + "\r"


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
