"""`mpsctl optimize`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import note, progress_bars, show
from mpsctl.cli.options import FitArgument, JsonFlag, Numbers


def optimize(
    fit_file: FitArgument,
    rig: Annotated[str | None, typer.Option(help="A rig file or name, for its limits and cooling.")] = None,
    quantity: Annotated[
        str, typer.Option(metavar="viscosity|temperature", help="What to sense.")
    ] = "viscosity",
    viscosity_mpa_s: Annotated[
        Numbers, typer.Option(help="Twice for a range. Default: the fitted range.")
    ] = None,
    temperature_k: Annotated[
        Numbers, typer.Option(help="Twice for a range. Default: the fit's, and to sense it, 15 K upwards.")
    ] = None,
    glycerol_vol_percent: Annotated[
        float | None, typer.Option(help="The liquid in which a temperature is sensed. Default: water.")
    ] = None,
    frequency_hz: Annotated[Numbers, typer.Option(help="Of the map. Repeats.")] = None,
    amplitude_mt: Annotated[Numbers, typer.Option(help="Of the map. Repeats.")] = None,
    measured_only: Annotated[
        bool, typer.Option("--measured-only", help="Compare only the drives that were fitted.")
    ] = False,
    time_s: Annotated[float, typer.Option(help="For one acquisition, cooling included.")] = 2.0,
    noise_at_1s: Annotated[
        float | None, typer.Option(help="Of a harmonic averaged for 1 s. Default: from the fitted signals.")
    ] = None,
    tracer: Annotated[str | None, typer.Option(help="Where the file holds several fits.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write the best drive as a protocol.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write the advice and its figures as HTML.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the drive that senses best, the best particle for it, and the viscosity to prepare next."""
    from mpsctl.fileio.new_files import require_new
    from mpsctl.protocol import save_protocol
    from mpsctl.views.advice import advice_view
    from mpsctl.views.html import write_page
    from mpsctl.workflows import sensing

    for path in filter(None, (out, report)):
        require_new(path)
    if out and report and out.resolve() == report.resolve():
        raise InputError(f"{out} cannot be both the protocol and the report.")
    wanted: Any = quantity.lower()
    with progress_bars() as progress:
        advice = sensing.optimize(
            fit_file,
            rig,
            tracer=tracer,
            quantity=wanted,
            viscosity_range_pa_s=[value * 1e-3 for value in viscosity_mpa_s or ()],
            temperature_range_k=temperature_k,
            glycerol_vol_percent=glycerol_vol_percent,
            frequencies_hz=frequency_hz or (),
            amplitudes_t=[value * 1e-3 for value in amplitude_mt or ()],
            measured_only=measured_only,
            time_s=time_s,
            noise_at_1s=noise_at_1s,
            progress=progress,
        )
    if out:
        save_protocol(advice.protocol(folder=out.parent), out)
        note(f"Wrote {out}. Name your samples in it, and run `mpsctl measure` on it.")
    view = advice_view(advice)
    if write_page(view, report):
        note(f"Wrote {report}.")
    show(view, as_json, protocol=out)
