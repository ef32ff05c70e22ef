"""`mpsctl demo`."""

from pathlib import Path
from typing import Annotated

import typer

from mpsctl.cli.attending import Terminal
from mpsctl.cli.console import note, progress_bars, show
from mpsctl.cli.options import JsonFlag
from mpsctl.fileio.new_files import unused_path


def demo(
    out: Annotated[
        Path | None, typer.Option(help="The folder for the results. [default: mpsctl-demo]")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the paper's study on the simulated rig."""
    from mpsctl.paper.demo import run_demo

    folder = out or unused_path(Path("mpsctl-demo"))
    note("Measuring 6 viscosities at 6 drives on the SIMULATED rig.")
    with progress_bars() as progress:
        view = run_demo(folder, on_event=Terminal(yes=True).show, progress=progress)
    show(view, as_json)
