"""`mpsctl optimize`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import note, progress_bars, show
from mpsctl.cli.options import FitArgument, JsonFlag, numbers, option_group, optional
from mpsctl.exchange.typed_options import in_si

_CHOICES = {
    "rig": optional(str, None, "A rig file or name, for its limits and cooling."),
    "quantity": optional(str, "viscosity|temperature", "What to sense. Default: viscosity."),
    "viscosity_range_mpa_s": numbers("--viscosity-mpa-s", "Twice for a range. Default: the fitted range."),
    "temperature_range_k": numbers(
        "--temperature-k", "Twice for a range. Default: the fit's, and to sense it, 15 K upwards."
    ),
    "glycerol_vol_percent": optional(
        float, None, "The liquid in which a temperature is sensed. Default: water."
    ),
    "frequencies_hz": numbers("--frequency-hz", "Of the map. Repeats."),
    "amplitudes_mt": numbers("--amplitude-mt", "Of the map. Repeats."),
    "measured_only": Annotated[
        bool | None, typer.Option("--measured-only", help="Compare only the fitted drives.")
    ],
    "time_s": optional(float, None, "For one acquisition, cooling included. Default: 2."),
    "noise_at_1s": optional(float, None, "Of a harmonic averaged for 1 s. Default: from the fitted signals."),
    "tracer": optional(str, None, "Where the file holds several fits."),
}


@option_group("choices", _CHOICES)
def optimize(
    fit_file: FitArgument,
    choices: dict[str, Any],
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
    with progress_bars() as progress:
        advice = sensing.optimize(fit_file, **in_si(choices), progress=progress)
    if out:
        save_protocol(advice.protocol(folder=out.parent), out)
        note(f"Wrote {out}. Name your samples in it, and run `mpsctl measure` on it.")
    view = advice_view(advice)
    if write_page(view, report):
        note(f"Wrote {report}.")
    show(view, as_json, protocol=out)
