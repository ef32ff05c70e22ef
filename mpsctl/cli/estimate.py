"""`mpsctl estimate`."""

from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import progress_bars, show
from mpsctl.cli.options import FitArgument, InputsArgument, JsonFlag
from mpsctl.cli.selection import selected_signals, with_selection
from mpsctl.display.numbers import scaled


@with_selection
def estimate(
    fit_file: FitArgument,
    inputs: InputsArgument,
    *,
    quantity: Annotated[
        str, typer.Option(metavar="viscosity|temperature|both", help="What to estimate.")
    ] = "viscosity",
    temperature_k: Annotated[
        float | None, typer.Option(help="For the viscosity: in place of the samples' own, or else the fit's.")
    ] = None,
    viscosity_mpa_s: Annotated[
        float | None, typer.Option(help="For the temperature: the liquid, in place of the samples' own.")
    ] = None,
    glycerol_vol_percent: Annotated[
        float | None,
        typer.Option(help="The same, with a viscosity that follows the temperature. 0 is water."),
    ] = None,
    tracer: Annotated[str | None, typer.Option(help="The fit to use. Default: each sample's tracer.")] = None,
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Estimate the viscosity and the iron of samples, with 95% intervals.

    What a sample states of its viscosity and iron is not used for that.
    """
    from mpsctl.views.estimates import estimates_view
    from mpsctl.workflows import sensing

    wanted: Any = quantity.lower()
    with progress_bars() as progress:
        estimates = sensing.estimate(
            fit_file,
            selected_signals(inputs, **selection),
            quantity=wanted,
            tracer=tracer,
            temperature_k=temperature_k,
            viscosity_pa_s=scaled(viscosity_mpa_s, 1e-3),
            glycerol_vol_percent=glycerol_vol_percent,
            progress=progress,
        )
    if all(each.status == "unusable" for each in estimates):
        raise InputError(f"No sample can be estimated with {fit_file}. {estimates[0].warnings[0]}")
    show(estimates_view(estimates), as_json)
