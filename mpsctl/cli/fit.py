"""`mpsctl fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mpsctl.cli.console import note, progress_bars, show
from mpsctl.cli.model_options import build_options, with_fit_choices
from mpsctl.cli.options import InputsArgument, JsonFlag, selected_signals, with_selection


@with_selection
@with_fit_choices
def fit(
    inputs: InputsArgument,
    out: Annotated[Path, typer.Option(metavar="FIT", help="The fit file to write.")],
    choices: dict[str, Any],
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Fit particle weights and the transfer function, for each tracer apart.

    A run is fitted as its protocol asked, unless an option says otherwise.
    """
    from mpsctl.exchange.inputs import load
    from mpsctl.fileio.new_files import require_new
    from mpsctl.storage.fit_file import save_fits
    from mpsctl.views.fitted import fits_view
    from mpsctl.workflows.fitting import fit_tracers

    require_new(out)
    loaded = load(inputs)
    options, signals = build_options(loaded, choices), selected_signals(loaded, **selection)
    with progress_bars() as progress:
        fits = fit_tracers(loaded, options, signals=signals, progress=progress)
    save_fits(fits, out)
    show(fits_view(fits), as_json, out=out)
    note(f"Wrote {out}.")
