"""`mpsctl doctor`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from mpsctl.cli.attending import confirmed, unstalled
from mpsctl.cli.console import print_json, print_table, progress_bars
from mpsctl.cli.options import JsonFlag, RigOption, YesFlag


def doctor(
    rig: RigOption,
    as_json: JsonFlag = False,
    loopback: Annotated[
        bool, typer.Option("--loopback", help="Test the card over 200 bursts, with the amplifier off.")
    ] = False,
    survey: Annotated[
        bool, typer.Option("--survey", help="Drive the coil, and measure hum, scatter, distortion and droop.")
    ] = False,
    bundle: Annotated[
        Path | None, typer.Option(metavar="FILE.zip", help="Gather all that is needed for help from afar.")
    ] = None,
    yes: YesFlag = False,
) -> None:
    """List every set-up fault at once. Only --survey drives the coil."""
    from mpsctl.rigs.doctor import doctor as check_rig

    driven: set[bool] = set()
    with unstalled(), progress_bars() as progress:
        findings = check_rig(
            rig,
            loopback=loopback,
            survey=survey,
            bundle=bundle,
            confirm=lambda text: confirmed(text, yes),
            progress=progress,
            on_drive=driven.add,
        )
    faults, warnings = (sum(f.status == status for f in findings) for status in ("fault", "warning"))
    if as_json:
        print_json({"faults": faults, "warnings": warnings, "findings": [asdict(f) for f in findings]})
    else:
        rows = [(f.status.upper() if f.status == "fault" else f.status, f.topic, f.text) for f in findings]
        print_table("", ["Status", "Part", "Finding"], rows)
        has_played = True in driven
        closing = "" if survey and has_played else " The coil was not driven."
        if loopback and has_played and not survey:
            closing += " Restore the normal wiring."
        print(f"Faults: {faults}. Warnings: {warnings}.{closing}")
    if faults:
        raise typer.Exit(1)
