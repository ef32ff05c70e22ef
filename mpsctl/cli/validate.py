"""`mpsctl validate`."""

from typing import Annotated, Any, cast

import typer

from mpsctl.cli.console import progress_bars, show
from mpsctl.cli.model_options import build_options, with_fit_choices
from mpsctl.cli.options import InputsArgument, JsonFlag, selected_signals, with_selection


@with_fit_choices
@with_selection
def validate(
    inputs: InputsArgument,
    choices: dict[str, Any],
    selection: dict[str, Any],
    by: Annotated[
        str, typer.Option(metavar="viscosity|amplitude|frequency|temperature", help="What to leave out.")
    ] = "viscosity",
    as_json: JsonFlag = False,
) -> None:
    """Leave out each viscosity, or what --by names, in turn, refit, and predict it.

    Plain interpolation and the noise stand beside the model. Each tracer is validated apart.
    """
    from mpsctl.exchange.inputs import load
    from mpsctl.views.validation import validations_view
    from mpsctl.workflows.fitting import validate_tracers

    loaded = load(inputs)
    # Errors need no intervals, and refits are quicker without.
    options, signals = build_options(loaded, {"draws": 0} | choices), selected_signals(loaded, **selection)
    with progress_bars() as progress:
        validations = validate_tracers(
            loaded, options, by=cast(Any, by.lower()), signals=signals, progress=progress
        )
    show(validations_view(validations), as_json)
