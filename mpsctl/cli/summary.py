"""`mpsctl summary`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.analysis_options import with_selection
from mpsctl.cli.console import JsonFlag, note, print_json, print_table, progress_bars, warn
from mpsctl.cli.fit_options import TransferPerOption
from mpsctl.cli.report import FigureFormatOption, FiguresOption
from mpsctl.cli.selection import selected_signals

if TYPE_CHECKING:
    from mpsctl.workflows.modes import Summary

_MOST_ROWS = 40


def register(app: typer.Typer) -> None:
    app.command()(summary)


@with_selection
def summary(
    run: Annotated[Path, typer.Argument(help="A run of the mode sweep, dilution, time-series or loops.")],
    *,
    figures: FiguresOption = None,
    figure_format: FigureFormatOption = "svg",
    estimate_with: Annotated[
        Path | None, typer.Option(metavar="FIT", help="Time series: estimate the viscosity with this fit.")
    ] = None,
    transfer: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Loops: the receive chain's measured transfer function."),
    ] = None,
    transfer_per: TransferPerOption = None,
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Summarise a sweep, a dilution series, a time series or loops."""
    from mpsctl.storage.run import Run
    from mpsctl.workflows.fit import options_for
    from mpsctl.workflows.modes import summarise_run

    if figure_format.lower() not in ("svg", "pdf"):
        raise InputError(f"The figure format is {figure_format!r}, but must be svg or pdf.")
    opened, signals = Run(run), selected_signals(run, **selection)
    chain = options_for(transfer=transfer, transfer_per=transfer_per).transfer if transfer else None  # type: ignore[arg-type]
    with progress_bars() as progress:
        found = summarise_run(
            opened, signals=signals, estimate_with=estimate_with, transfer=chain, progress=progress
        )
    if found is None:
        raise InputError(f"{run} is a viscosity study, which `mpsctl fit` and `mpsctl report` summarise.")
    paths = _save_figures(found, figures, figure_format.lower()) if figures else []
    if opened.status != "complete":
        warn(f"{run} is not complete: {opened.status}")
    of_signals = (text for signal in signals for text in signal.warnings)
    for text in dict.fromkeys([*opened.warnings, *of_signals, *found.cautions]):
        warn(text)
    if as_json:
        print_json(summary_json(found) | {"simulated": opened.simulated, "figures": paths})
    else:
        show_summary(found, simulated=opened.simulated)
    if figures:
        note(f"Wrote {', '.join(map(str, paths))}." if paths else "There is nothing to draw.")


def _save_figures(found: "Summary", folder: Path, file_format: Any) -> list[Path]:
    from mps_analysis.figures.style import render
    from mpsctl.fileio.new_files import new_file, require_new

    drawn = {
        folder / f"{n:02d}-{name}.{file_format}": figure
        for n, (name, figure, _) in enumerate(found.figures(), 1)
    }
    for path in drawn:
        require_new(path)
    for path, figure in drawn.items():
        with new_file(path) as scratch:
            scratch.write_bytes(render(figure, file_format))
    return list(drawn)


def summary_json(found: "Summary") -> dict[str, Any]:
    return {"mode": found.mode, "results": found.results, "cautions": found.cautions} | found.data


def show_summary(found: "Summary", *, simulated: bool) -> None:
    from mps_analysis.figures.style import evenly_chosen

    for table in found.tables:
        rows = evenly_chosen(table.rows, _MOST_ROWS)
        cut = f"{len(rows)} of {len(table.rows)} rows; --json has all" * (len(rows) < len(table.rows))
        remarks = "; ".join(filter(None, ["simulated" * simulated, cut]))
        print_table(table.title + f" ({remarks})" * bool(remarks), table.header, rows)
    for text in found.results:
        print(text)
