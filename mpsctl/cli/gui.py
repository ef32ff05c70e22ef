"""`mpsctl gui`."""

from pathlib import Path
from typing import Annotated

import typer


def gui(
    run: Annotated[Path | None, typer.Argument(help="A run, harmonic table or fit to open.")] = None,
    rig: Annotated[
        str | None, typer.Option(help="A rig file or a rig's name. The default is the rig used last.")
    ] = None,
) -> None:
    """Open the operator's window."""
    from mpsctl.gui.availability import require_screen

    require_screen()
    from mpsctl.gui.app import main

    raise typer.Exit(main(run, rig))
