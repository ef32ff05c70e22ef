"""The options of every command that fits. One that is not given is left to the run, or to the default."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.model_options import model_choices, parse_window

if TYPE_CHECKING:
    from mps_analysis.fitting import FitOptions
    from mpsctl.exchange.inputs import Paths

TransferOption = Annotated[
    str | None,
    typer.Option(
        "--transfer",
        metavar="free|shared|delay|FILE",
        help="The transfer function: one value for each harmonic of each drive (the default), one for each "
        "frequency, a gain and a delay, or a measured one.",
    ),
]
TransferPerOption = Annotated[
    str | None,
    typer.Option(
        "--transfer-per", metavar="voltage|moment", help="What FILE divides by, where it does not say."
    ),
]
MethodOption = Annotated[
    str | None,
    typer.Option("--method", metavar="joint|alternating", help="Default: joint. The paper alternates."),
]
WindowOption = Annotated[
    str | None,
    typer.Option(
        "--window",
        metavar="burst|steady|third",
        help="The periods to model. Default: those that a run averaged (burst), and steady for a table. "
        "For a table, burst:RAMP:KEPT[:SKIPPED] gives the periods.",
    ),
]
ThresholdOption = Annotated[
    float | None,
    typer.Option("--threshold", help="The signal-to-background ratio that a harmonic needs. Default: 15."),
]
HighestHarmonicOption = Annotated[
    int | None, typer.Option("--highest-harmonic", help="Use none above this. Default: 101.")
]
SampleGainsOption = Annotated[
    bool | None,
    typer.Option("--sample-gains/--no-sample-gains", help="Fit a gain near 1 for each sample. Default: on."),
]
SampleViscositiesOption = Annotated[
    bool | None,
    typer.Option(
        "--sample-viscosities/--no-sample-viscosities",
        help="Let each sample's viscosity differ a little from the stated one. Default: off.",
    ),
]
DrawsOption = Annotated[
    int | None, typer.Option("--draws", help="Refits that back the intervals; 0 for none. Default: 200.")
]


def build_options(inputs: "Paths", *, window: str | None = None, **choices: Any) -> "FitOptions":
    """`choices` are those of `options_for`, and those that `model_choices` reads."""
    from dataclasses import fields

    from mps_analysis.fitting import FitOptions
    from mpsctl.exchange.inputs import as_paths, is_run
    from mpsctl.workflows.fit import options_for

    if (per := choices.get("transfer_per")) not in (None, "voltage", "moment"):
        raise InputError(f"--transfer-per is {per!r}, but must be voltage or moment.")
    is_own = window is None or (window == "burst" and all(map(is_run, as_paths(inputs))))
    plain = {field.name: choices.get(field.name) for field in fields(FitOptions)}
    plain["window"] = None if is_own else parse_window(str(window))
    return options_for(inputs, transfer_per=per, **plain | model_choices(choices))
