"""The options with which any command chooses among the data of its inputs."""

import re
from typing import TYPE_CHECKING, Any

from mps_analysis.errors import InputError
from mpsctl.cli.options import option_group, optional

if TYPE_CHECKING:
    from mps_analysis.signal import Signal
    from mpsctl.exchange.inputs import Inputs

# Pass `selection` on to `selected_signals`.
with_selection = option_group(
    "selection",
    {
        "sample": optional(list[str], None, "Use only this sample. Repeats."),
        "leave_out": optional(list[str], None, "Leave this sample out. Repeats."),
        "periods": optional(str, "FIRST-LAST", "Average only these periods of a run."),
        "empties": optional(
            str, "both|before|after|none", "Which empty measurements to subtract. Default: both."
        ),
    },
)


def selected_signals(
    inputs: "Inputs",
    sample: list[str] | None = None,
    leave_out: list[str] | None = None,
    periods: str | None = None,
    empties: Any = "both",
    **more: Any,
) -> "list[Signal]":
    from mpsctl.exchange.inputs import read_signals

    span = None
    if periods is not None:
        if not (found := re.fullmatch(r"\s*(\d+)\s*[-:]\s*(\d+)\s*", periods)):
            raise InputError(f"--periods is {periods!r}, but must be the first and last period, as in 5-20.")
        span = (int(found[1]), int(found[2]))
    return read_signals(
        inputs, samples=sample, leave_out=leave_out or (), periods=span, background=empties, **more
    )
