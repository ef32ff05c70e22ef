"""The options of every command that fits. One that is not given is left to the run, or to the default."""

from typing import TYPE_CHECKING, Any

from mpsctl.cli.model_options import DICTIONARY_OPTIONS, model_choices, parse_window
from mpsctl.cli.options import option_group, optional

if TYPE_CHECKING:
    from mps_analysis.fitting import FitOptions
    from mpsctl.exchange.inputs import LoadedInputs

_OWN_OPTIONS = {
    "transfer": optional(
        str,
        "smooth|free|shared|delay|flat|FILE",
        "The transfer function: smooth in frequency, one value for each harmonic of each drive as in the "
        "paper, one for each frequency, a gain and a delay, none, or a measured one. Default: none for "
        "calibrated data, a run's receive calibration, or else smooth.",
    ),
    "transfer_per": optional(str, "voltage|moment", "What FILE divides by, where it does not say."),
    "method": optional(str, "joint|alternating", "Default: joint. The paper alternates."),
    "window": optional(
        str,
        "burst|steady|third",
        "The periods to model. Default: those that a run averaged (burst), and steady for a table. "
        "For a table, burst:RAMP:KEPT[:SKIPPED] gives the periods.",
    ),
    "threshold": optional(float, None, "The signal-to-background ratio that a harmonic needs. Default: 15."),
    "highest_harmonic": optional(
        int, None, "Use none above this. Default: 49, or 101 in the paper's method."
    ),
    "fundamental": optional(bool, None, "Fit the first harmonic too. Default: on for calibrated data."),
    "sample_gains": optional(bool, None, "Fit a gain near 1 for each sample. Default: on."),
    "sample_viscosities": optional(
        bool,
        None,
        "Let each sample's viscosity differ a little from the stated one. Default: on, "
        "except in the paper's method.",
    ),
    "as_stated": optional(bool, None, "Take every label as stated, and leave out no odd vial. Default: off."),
    "draws": optional(int, None, "Random draws that back the intervals; 0 for none. Default: 200."),
    "iterations": optional(int, None, "Of the alternating method. Default: 2000."),
}
_GRID = optional(
    str,
    "auto|paper",
    "auto, the default, lays a grid around the tracer. Any other asks for the paper's method.",
)

# Pass `choices` on to `build_options`.
with_fit_choices = option_group("choices", _OWN_OPTIONS | {"grid": _GRID} | DICTIONARY_OPTIONS)


def build_options(inputs: "LoadedInputs", choices: dict[str, Any]) -> "FitOptions":
    from mpsctl.workflows.options import options_for

    own, window = {name: choices.get(name) for name in _OWN_OPTIONS}, choices.get("window")
    is_as_measured = window is None or (window == "burst" and inputs.are_runs)
    own["window"] = None if is_as_measured else parse_window(str(window))
    return options_for(inputs, **own, **model_choices(choices))
