"""The options of every command that fits. One that is not given is left to the run, or to the default."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from mps_analysis.errors import InputError

if TYPE_CHECKING:
    from mps_analysis.fitting import FitOptions
    from mpsctl.inputs import Paths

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
        help="The periods to model. Default: those that a run averaged (burst), and steady for a table.",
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
    """`choices` are those of `options_for`."""
    from mps_analysis.drive import STEADY, THIRD
    from mpsctl.analyse import options_for
    from mpsctl.inputs import as_paths, is_run

    windows = {None: None, "burst": None, "steady": STEADY, "third": THIRD}
    if window not in windows:
        raise InputError(f"--window is {window!r}, but must be burst, steady or third.")
    if window == "burst" and (others := [path for path in as_paths(inputs) if not is_run(path)]):
        raise InputError(f"{others[0]} is no run, so its bursts are not known. Leave --window out.")
    if choices.get("transfer_per") not in (None, "voltage", "moment"):
        raise InputError(f"--transfer-per is {choices['transfer_per']!r}, but must be voltage or moment.")
    return options_for(inputs, window=windows[window], **choices)
