"""The options of commands that read signals and fit them."""

import functools
from typing import Annotated, Any

import typer

from mpsctl.cli import fit_options as choose
from mpsctl.cli.model_options import with_dictionary_options
from mpsctl.cli.option_groups import Command, option_group
from mpsctl.cli.selection import EmptiesOption, LeaveOutOption, PeriodsOption, SampleOption

_with_own_choices = option_group(
    "choices",
    {
        "transfer": choose.TransferOption,
        "transfer_per": choose.TransferPerOption,
        "method": choose.MethodOption,
        "window": choose.WindowOption,
        "threshold": choose.ThresholdOption,
        "highest_harmonic": choose.HighestHarmonicOption,
        "sample_gains": choose.SampleGainsOption,
        "sample_viscosities": choose.SampleViscositiesOption,
        "draws": choose.DrawsOption,
        "iterations": Annotated[int | None, typer.Option(help="Of the alternating method. Default: 2000.")],
        "physics": dict,
    },
)
# Pass `selection` on to `selected_signals`.
with_selection = option_group(
    "selection",
    {"sample": SampleOption, "leave_out": LeaveOutOption, "periods": PeriodsOption, "empties": EmptiesOption},
)


def with_fit_choices(command: Command) -> Command:
    """Pass the command's `choices` on to `build_options`."""

    @functools.wraps(command)
    def flattening(choices: dict[str, Any], **arguments: Any) -> None:
        physics = choices.pop("physics")
        command(choices=choices | physics, **arguments)

    return with_dictionary_options(_with_own_choices(flattening))
