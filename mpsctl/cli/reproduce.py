"""`mpsctl reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import note, progress_bars, show
from mpsctl.cli.options import FigureFormatOption, FiguresOption, JsonFlag


def reproduce(
    seeds: Annotated[int, typer.Option(help="How many draws of the noise to fit.")] = 12,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write an HTML page with figures.")
    ] = None,
    figures: FiguresOption = None,
    figure_format: FigureFormatOption = "svg",
    as_json: JsonFlag = False,
) -> None:
    """Redo all of the paper that needs no rig, and print our figures beside its own.

    That is the five-model comparison, the synthetic particle at SNR 10 and 1 with an ideal and a polynomial
    transfer function, and the pure Brown dictionary.
    """
    from mpsctl.paper import reproduction
    from mpsctl.views.html import check_outputs, write_page

    check_outputs(out, figures, figure_format)
    if figures and not out:
        raise InputError("--figures writes the figures of the page. Add --out FILE.")
    with progress_bars() as progress:
        view = reproduction.reproduction_view(reproduction.reproduce(seeds, progress=progress))
        write_page(view, out, figures_dir=figures, figure_format=figure_format, progress=progress)
    show(view, as_json)
    if out is not None:
        note(f"Wrote {out}.")
