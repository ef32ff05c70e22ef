"""`mpsctl estimate`."""

from typing import Any

from mps_analysis.errors import InputError
from mpsctl.cli.console import progress_bars, show
from mpsctl.cli.options import FitArgument, InputsArgument, JsonFlag, option_group, optional
from mpsctl.cli.selection import selected_signals, with_selection
from mpsctl.exchange.typed_options import in_si

_CHOICES = {
    "quantity": optional(str, "viscosity|temperature|both", "What to estimate. Default: viscosity."),
    "temperature_k": optional(
        float, None, "For the viscosity: in place of the samples' own, or else the fit's."
    ),
    "viscosity_mpa_s": optional(
        float, None, "For the temperature: the liquid, in place of the samples' own."
    ),
    "glycerol_vol_percent": optional(
        float, None, "The same, with a viscosity that follows the temperature. 0 is water."
    ),
    "tracer": optional(str, None, "The fit to use. Default: each sample's tracer."),
}


@option_group("choices", _CHOICES)
@with_selection
def estimate(
    fit_file: FitArgument,
    inputs: InputsArgument,
    choices: dict[str, Any],
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Estimate the viscosity and the iron of samples, with 95% intervals.

    What a sample states of its viscosity and iron is not used for that.
    """
    from mpsctl.views.estimates import estimates_view
    from mpsctl.workflows import sensing

    signals = selected_signals(inputs, **selection)
    with progress_bars() as progress:
        estimates = sensing.estimate(fit_file, signals, **in_si(choices), progress=progress)
    if all(each.status == "unusable" for each in estimates):
        raise InputError(f"No sample can be estimated with {fit_file}. {estimates[0].warnings[0]}")
    show(estimates_view(estimates), as_json)
