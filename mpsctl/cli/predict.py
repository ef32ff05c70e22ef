"""`mpsctl predict`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mpsctl.cli.console import note, progress_bars, show
from mpsctl.cli.options import FitArgument, JsonFlag, numbers, option_group, optional
from mpsctl.exchange.typed_options import in_si

_CHOICES = {
    "viscosities_mpa_s": numbers("--viscosity-mpa-s", "inf means an immobilised sample."),
    "glycerol_vol_percents": numbers("--glycerol-vol-percent", "Its viscosity follows the temperature."),
    "frequencies_hz": numbers("--frequency-hz", "A new one needs a constrained transfer function."),
    "amplitudes_mt": numbers("--amplitude-mt", "A new one needs a constrained transfer function."),
    "offsets_mt": numbers("--offset-mt", "A static field along the drive."),
    "temperatures_k": numbers("--temperature-k", "Ms, K and the transfer function stay as fitted."),
    "what": optional(
        str,
        "NAME",
        "signal (the default); or loop, psf, heating, susceptibility or magnetisation, at any drive.",
    ),
    "iron_mg": optional(float, None, "Default: that of the fitted samples."),
    "tracer": optional(str, None, "Default: every tracer in the file."),
}


@option_group("choices", _CHOICES)
def predict(
    fit_file: FitArgument,
    choices: dict[str, Any],
    out: Annotated[Path | None, typer.Option(help="Also write the signals as a harmonic table.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an HTML page.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Predict signals, or properties of the particles alone, with 95% intervals.

    The first six options repeat. One that is left out means every fitted value.
    """
    from mps_analysis.errors import InputError
    from mpsctl.exchange.table import write_table
    from mpsctl.fileio.new_files import require_new
    from mpsctl.views.predicted import predictions_view
    from mpsctl.workflows import predict as workflow

    is_signal = choices.get("what", "signal").lower() == "signal"
    if out and not is_signal:
        raise InputError("--out writes signals only. Keep the rest with --json or --report.")
    for path in filter(None, (out, report)):
        require_new(path)
    with progress_bars() as progress:
        found = workflow.predict(fit_file, **in_si(choices), progress=progress)
    if is_signal:
        view = predictions_view(found)
    else:
        from mpsctl.views.properties import properties_view

        view = properties_view(found)
    if out:
        write_table([each.signal for each in found], out)
    if report:
        # Matplotlib takes longer to load than a prediction to compute.
        from mpsctl.views.html import write_page

        write_page(view, report)
    for path in filter(None, (out, report)):
        note(f"Wrote {path}.")
    show(view, as_json)
