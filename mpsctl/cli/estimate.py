"""`mpsctl estimate`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mps_analysis.errors import InputError, require_positive
from mpsctl.cli.analysis_options import with_selection
from mpsctl.cli.console import JsonFlag, print_json, print_table, progress_bars
from mpsctl.cli.selection import selected_signals

if TYPE_CHECKING:
    from mpsctl.workflows.sensing import Estimate

FitArgument = Annotated[Path, typer.Argument(metavar="FIT", help="A file that `mpsctl fit` wrote.")]


def register(app: typer.Typer) -> None:
    app.command()(estimate)


@with_selection
def estimate(
    fit_file: FitArgument,
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Runs, harmonic tables or MDF files.")
    ],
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
    from mpsctl.storage.fit_file import load_fit, load_fits
    from mpsctl.views.estimates import estimate_json
    from mpsctl.workflows import sensing

    wanted: Any = quantity.lower()
    known = _known(wanted, temperature_k, viscosity_mpa_s, glycerol_vol_percent)
    fits = load_fits(fit_file) if tracer is None else [load_fit(fit_file, tracer)]
    signals = [replace(signal, **known) for signal in selected_signals(inputs, **selection)]
    with progress_bars() as progress:
        estimates = sensing.estimate(fits, signals, quantity=wanted, progress=progress)
    if all(each.status == "unusable" for each in estimates):
        raise InputError(f"No sample can be estimated with {fit_file}. {estimates[0].warnings[0]}")
    if as_json:
        print_json({"estimates": [estimate_json(each) for each in estimates]})
    else:
        show_estimates(estimates)


def _known(quantity: str, kelvin: float | None, mpa_s: float | None, percent: float | None) -> dict[str, Any]:
    """The fields of each signal that the options replace."""
    if kelvin is not None and quantity != "viscosity":
        raise InputError("--temperature-k states what is to be estimated. Leave it out.")
    if (mpa_s, percent) != (None, None) and quantity != "temperature":
        raise InputError("--viscosity-mpa-s and --glycerol-vol-percent need --quantity temperature.")
    if mpa_s is not None and percent is not None:
        raise InputError("Give --viscosity-mpa-s or --glycerol-vol-percent, not both.")
    if kelvin is not None:
        if not 150 <= kelvin <= 1000:
            raise InputError(f"--temperature-k is {kelvin:g}, but must be 150 to 1000. Give it in kelvin.")
        return {"temperature_k": kelvin}
    if mpa_s is not None:
        require_positive("The viscosity", mpa_s, "mPa s")
        return {"viscosity_pa_s": mpa_s * 1e-3, "glycerol_vol_percent": None}
    return {} if percent is None else {"glycerol_vol_percent": percent}


def show_estimates(estimates: "Sequence[Estimate]") -> None:
    from mpsctl.views.estimates import estimate_table

    simulated = ", from simulated data" if any(each.simulated for each in estimates) else ""
    print_table(f"Estimates with 95% intervals{simulated}", *estimate_table(estimates))
