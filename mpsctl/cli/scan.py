"""`mpsctl scan`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from mpsctl.cli.console import note, progress_bars, show
from mpsctl.cli.options import FigureFormatOption, FiguresOption, FitArgument, JsonFlag, option_group
from mpsctl.options import Option, in_si

_CHOICES = {
    "viscosities_mpa_s": Option(
        "Viscosity, mPa s",
        float,
        "Two values are compared. Default: the thinnest fitted.",
        repeats=True,
        flag="--viscosity-mpa-s",
    ),
    "temperature_k": Option("Temperature, K", float, "Default: the fit's."),
    "tracer": Option("Tracer", str, "Default: every tracer in the file."),
}


@option_group("choices", _CHOICES)
def scan(
    fit_file: FitArgument,
    scanner: Annotated[
        str, typer.Argument(help="A scanner file, or one of the names one-drive and lissajous.")
    ],
    choices: dict[str, Any],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The new MDF calibration file.")] = None,
    against: Annotated[
        Path | None, typer.Option(metavar="FIT", help="A second tracer to tell apart.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an HTML page.")] = None,
    figures: FiguresOption = None,
    figure_format: FigureFormatOption = "svg",
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve on a Dask cluster.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Predict a scanner's system matrix and resolution. An interrupted scan goes on where it was."""
    from mps_analysis.dictionary.workers import cluster_executor
    from mpsctl.views.html import check_outputs, write_page
    from mpsctl.views.scans import scan_view
    from mpsctl.workflows import scan as workflow

    check_outputs(report, figures, figure_format)
    fits = [fit_file, *filter(None, [against])]
    with cluster_executor(scheduler) if scheduler else nullcontext() as executor, progress_bars() as progress:
        found = workflow.scan(fits, scanner, out, **in_si(choices), executor=executor, progress=progress)
    view = scan_view(found)
    paths = [each.path for each in found.matrices if each.path]
    paths += write_page(view, report, figures_dir=figures, figure_format=figure_format)
    show(view, as_json, files=paths)
    note(f"Wrote {', '.join(map(str, paths))}." if paths else "Nothing is written without --out or --report.")
