"""`mpsctl predict`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mpsctl.cli.console import note, show
from mpsctl.cli.options import FitArgument, JsonFlag, numbers, option_group, optional
from mpsctl.exchange.typed_options import in_si

_CHOICES = {
    "viscosities_mpa_s": numbers("--viscosity-mpa-s", "inf means an immobilised sample."),
    "glycerol_vol_percents": numbers("--glycerol-vol-percent", "Its viscosity follows the temperature."),
    "frequencies_hz": numbers("--frequency-hz", "A new one needs a constrained transfer function."),
    "amplitudes_mt": numbers("--amplitude-mt", "A new one needs a constrained transfer function."),
    "temperatures_k": numbers("--temperature-k", "Ms, K and the transfer function stay as fitted."),
    "iron_mg": optional(float, None, "Default: that of the fitted samples."),
    "tracer": optional(str, None, "Default: every tracer in the file."),
}


@option_group("choices", _CHOICES)
def predict(
    fit_file: FitArgument,
    choices: dict[str, Any],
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
    predictions = workflow.predict(fit_file, **in_si(choices))
    if out:
        write_table([each.signal for each in predictions], out)
        note(f"Wrote {out}.")
    show(predictions_view(predictions), as_json)
