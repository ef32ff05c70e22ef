"""`mpsctl validate`."""

from typing import Any

from mpsctl.cli.console import progress_bars, show
from mpsctl.cli.fit_options import build_options, with_fit_choices
from mpsctl.cli.options import InputsArgument, JsonFlag
from mpsctl.cli.selection import selected_signals, with_selection


@with_fit_choices
@with_selection
def validate(
    inputs: InputsArgument,
    choices: dict[str, Any],
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Leave out each viscosity in turn, refit, and predict it.

    The error of plain interpolation stands beside the model's. Each tracer is validated apart.
    """
    from mpsctl.views.validation import validations_view
    from mpsctl.workflows.study import validate_tracers

    # Errors need no intervals, and refits are quicker without.
    options, signals = build_options(inputs, {"draws": 0} | choices), selected_signals(inputs, **selection)
    with progress_bars() as progress:
        validations = validate_tracers(signals, options, progress=progress)
    show(validations_view(validations), as_json)
