"""`mpsctl predict`."""

from pathlib import Path
from typing import Annotated

import typer

from mpsctl.cli.console import note, show
from mpsctl.cli.options import FitArgument, JsonFlag, Numbers


def predict(
    fit_file: FitArgument,
    viscosity_mpa_s: Annotated[Numbers, typer.Option(help="inf means an immobilised sample.")] = None,
    glycerol_vol_percent: Annotated[
        Numbers, typer.Option(help="Its viscosity follows the temperature.")
    ] = None,
    frequency_hz: Annotated[
        Numbers, typer.Option(help="A new one needs a constrained transfer function.")
    ] = None,
    amplitude_mt: Annotated[
        Numbers, typer.Option(help="A new one needs a constrained transfer function.")
    ] = None,
    temperature_k: Annotated[
        Numbers, typer.Option(help="Ms, K and the transfer function stay as fitted.")
    ] = None,
    iron_mg: Annotated[float | None, typer.Option(help="Default: that of the fitted samples.")] = None,
    tracer: Annotated[str | None, typer.Option(help="Default: every tracer in the file.")] = None,
    out: Annotated[Path | None, typer.Option(help="Also write the signals as a harmonic table.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Predict signals from a fit, with 95% intervals.

    The first five options repeat. One that is left out means every fitted value.
    """
    from mpsctl.exchange.table import write_table
    from mpsctl.fileio.new_files import require_new
    from mpsctl.views.predicted import predictions_view
    from mpsctl.workflows import predict as workflow

    if out:
        require_new(out)
    predictions = workflow.predict(
        fit_file,
        tracer=tracer,
        viscosities_pa_s=[value * 1e-3 for value in viscosity_mpa_s or ()],
        glycerol_vol_percents=glycerol_vol_percent or (),
        frequencies_hz=frequency_hz or (),
        amplitudes_t=[value * 1e-3 for value in amplitude_mt or ()],
        temperatures_k=temperature_k or (),
        iron_kg=None if iron_mg is None else iron_mg * 1e-6,
    )
    if out:
        write_table([each.signal for each in predictions], out)
        note(f"Wrote {out}.")
    show(predictions_view(predictions), as_json)
