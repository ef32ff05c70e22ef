"""`mpsctl predict`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mpsctl.cli.console import note, progress_bars, show
from mpsctl.cli.options import FitArgument, JsonFlag, option_group
from mpsctl.options import Option, in_si


def _values(title: str, flag: str, text: str) -> Option:
    return Option(title, float, text, repeats=True, flag=flag)


_NEW_DRIVE = "A new one needs a constrained transfer function."
_CHOICES = {
    "viscosities_mpa_s": _values("Viscosity, mPa s", "--viscosity-mpa-s", "inf means an immobilised sample."),
    "glycerol_vol_percents": _values(
        "Glycerol, vol %", "--glycerol-vol-percent", "Its viscosity follows the temperature."
    ),
    "frequencies_hz": _values("Frequency, Hz", "--frequency-hz", _NEW_DRIVE),
    "amplitudes_mt": _values("Amplitude, mT", "--amplitude-mt", _NEW_DRIVE),
    "offsets_mt": _values("Offset, mT", "--offset-mt", "A static field along the drive."),
    "temperatures_k": _values(
        "Temperature, K", "--temperature-k", "Ms, K and the transfer function stay as fitted."
    ),
    "what": Option(
        "What",
        str,
        "signal; or loop, psf, heating, susceptibility or magnetisation, at any drive.",
        default="signal",
        metavar="NAME",
    ),
    "iron_mg": Option("Iron, mg", float, "Default: that of the fitted samples."),
    "tracer": Option("Tracer", str, "Default: every tracer in the file."),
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

    An option that repeats and is left out means every fitted value.
    """
    from mps_analysis.errors import InputError
    from mpsctl.exchange.table import write_table
    from mpsctl.fileio.new_files import require_new
    from mpsctl.views.signals import predictions_view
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
