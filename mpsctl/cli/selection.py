"""The options with which any command chooses among the data of its inputs."""

import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mps_analysis.errors import InputError

if TYPE_CHECKING:
    from mps_analysis.signal import Signal
    from mpsctl.exchange.inputs import Paths

SampleOption = Annotated[list[str] | None, typer.Option("--sample", help="Use only this sample. Repeats.")]
LeaveOutOption = Annotated[
    list[str] | None, typer.Option("--leave-out", help="Leave this sample out. Repeats.")
]
PeriodsOption = Annotated[
    str | None, typer.Option("--periods", metavar="FIRST-LAST", help="Average only these periods of a run.")
]
EmptiesOption = Annotated[
    str, typer.Option("--empties", help="Which empty measurements to subtract: both, before, after or none.")
]


def selected_signals(
    inputs: "Paths",
    sample: list[str] | None = None,
    leave_out: list[str] | None = None,
    periods: str | None = None,
    empties: Any = "both",
    attempt: int | None = None,
) -> "list[Signal]":
    from mpsctl.exchange.inputs import read_signals

    span = None
    if periods is not None:
        if not (found := re.fullmatch(r"\s*(\d+)\s*[-:]\s*(\d+)\s*", periods)):
            raise InputError(f"--periods is {periods!r}, but must be the first and last period, as in 5-20.")
        span = (int(found[1]), int(found[2]))
    return read_signals(
        inputs, samples=sample, leave_out=leave_out or (), periods=span, background=empties, attempt=attempt
    )
