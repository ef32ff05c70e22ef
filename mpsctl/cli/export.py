"""`mpsctl export`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mpsctl.cli.console import print_json
from mpsctl.cli.options import JsonFlag, selected_signals, with_selection


@with_selection
def export(
    inputs: Annotated[list[Path], typer.Argument(help="Runs, harmonic tables or MDF files; or fits.")],
    out: Annotated[Path, typer.Option(help="A new .csv, .mat or .mdf file, or a folder for MDF.")],
    *,
    what: Annotated[
        str | None,
        typer.Option(
            metavar="TABLE",
            help="harmonics, signals or metrics; of a fit also weights, distributions, transfer or fitted. "
            "By default MAT holds all, and CSV the harmonics, or a fit's weights.",
        ),
    ] = None,
    format: Annotated[
        str | None, typer.Option(metavar="csv|mat|mdf", help="By default, as --out ends.")
    ] = None,
    repeats: Annotated[bool, typer.Option("--repeats", help="Give each repeat's harmonics.")] = False,
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Write harmonics, signals, metrics or weights as CSV or MAT, or measurements as MDF."""
    from mpsctl.exchange import export as exporting

    source = selected_signals(inputs, **selection) if selection else inputs
    written = exporting.export(source, out, format=format, what=what, repeats=repeats)
    if as_json:
        print_json({"files": written})
    else:
        print(*(f"Wrote {path}" for path in written), sep="\n")
