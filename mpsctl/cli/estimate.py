"""`mpsctl estimate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import progress_bars, show
from mpsctl.cli.options import InputsArgument, JsonFlag, option_group, selected_signals, with_selection
from mpsctl.options import ESTIMATE, in_si


@option_group("choices", ESTIMATE)
@with_selection
def estimate(
    fit_file: Annotated[
        Path,
        typer.Argument(
            metavar="FIT", help="A fit file. For iron and mixture, also a run or table of standards."
        ),
    ],
    inputs: InputsArgument,
    choices: dict[str, Any],
    selection: dict[str, Any],
    as_json: JsonFlag = False,
    reference: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A further fit, or more standards. Repeats.")
    ] = None,
) -> None:
    """Estimate the viscosity, iron, bound share, growth or mixture of samples, with 95% intervals.

    What a sample states of that quantity, and of its iron, is not used.
    """
    from mpsctl.views.estimates import estimates_view
    from mpsctl.workflows import sensing

    signals = selected_signals(inputs, **selection)
    with progress_bars() as progress:
        estimates = sensing.estimate(
            [fit_file, *(reference or ())], signals, **in_si(choices), progress=progress
        )
    if all(each.status == "unusable" for each in estimates):
        raise InputError(f"No sample can be estimated with {fit_file}. {estimates[0].warnings[0]}")
    show(estimates_view(estimates), as_json)
