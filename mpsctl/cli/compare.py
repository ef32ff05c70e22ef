"""`mpsctl compare`."""

from pathlib import Path
from typing import Annotated

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import note, show
from mpsctl.cli.options import FigureFormatOption, FiguresOption, JsonFlag


def compare(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Runs, harmonic tables, MDF files or fit files.")
    ],
    reference: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The entry that the others must match. Default: their median."),
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=SIZE",
            help="Repeats. Default: a3_per_mg=15 (%), a5_a3=2 (%), phase3_deg=1. Also tau_percent.",
        ),
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an HTML page.")] = None,
    figures: FiguresOption = None,
    figure_format: FigureFormatOption = "svg",
    as_json: JsonFlag = False,
) -> None:
    """Put tracers, batches or days side by side, and say which are off."""
    from mpsctl.views.comparison import comparison_view
    from mpsctl.views.html import check_outputs, write_page
    from mpsctl.workflows import comparison

    check_outputs(report, figures, figure_format)
    view = comparison_view(
        comparison.compare(inputs, reference=reference, limits=dict(map(_limit, limit or ())))
    )
    paths = write_page(view, report, figures_dir=figures, figure_format=figure_format)
    show(view, as_json, files=paths)
    if paths:
        note(f"Wrote {', '.join(map(str, paths))}.")


def _limit(text: str) -> tuple[str, float]:
    from mpsctl.fileio.numbers import NumberStyle

    name, _, size = text.partition("=")
    try:
        return name.strip(), NumberStyle().parse(size.rstrip("%° "))
    except ValueError:
        raise InputError(
            f"--limit is {text!r}, but must be a key and a number, as in a3_per_mg=10."
        ) from None
