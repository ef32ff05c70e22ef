"""`mpsctl summary`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import note, progress_bars, show
from mpsctl.cli.options import FigureFormatOption, FiguresOption, JsonFlag, selected_signals, with_selection


@with_selection
def summary(
    run: Annotated[
        list[Path],
        typer.Argument(
            help="A run of the mode sweep, dilution, time-series or loops; or tables and MDF files."
        ),
    ],
    *,
    mode: Annotated[
        str | None,
        typer.Option(
            metavar="loops|sweep", help="Default: the run's own; loops for calibrated data; else sweep."
        ),
    ] = None,
    figures: FiguresOption = None,
    figure_format: FigureFormatOption = "svg",
    estimate_with: Annotated[
        Path | None, typer.Option(metavar="FIT", help="Time series: estimate the viscosity with this fit.")
    ] = None,
    transfer: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Loops: the receive chain's measured transfer function."),
    ] = None,
    transfer_per: Annotated[
        str | None,
        typer.Option(metavar="voltage|moment", help="What FILE divides by, where it does not say."),
    ] = None,
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Summarise a sweep, a dilution series, a time series or loops."""
    from mpsctl.exchange.inputs import load
    from mpsctl.exchange.transfer import read_transfer
    from mpsctl.views.html import check_outputs, write_page
    from mpsctl.views.modes import summary_view
    from mpsctl.workflows.modes import summarise_run

    check_outputs(None, figures, figure_format)
    loaded = load(run)
    with progress_bars() as progress:
        found = summarise_run(
            loaded,
            mode=mode,
            signals=selected_signals(loaded, **selection) if selection else None,
            estimate_with=estimate_with,
            transfer=read_transfer(transfer, per=transfer_per) if transfer else None,
            progress=progress,
        )
    if found is None:
        raise InputError(f"{run[0]} is a viscosity study, which `mpsctl fit` and `mpsctl report` summarise.")
    view = summary_view(found)
    paths = write_page(view, None, figures_dir=figures, figure_format=figure_format)
    show(view, as_json, figures=paths)
    if figures:
        note(f"Wrote {', '.join(map(str, paths))}." if paths else "There is nothing to draw.")
