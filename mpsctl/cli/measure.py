"""`mpsctl measure`."""

from pathlib import Path
from typing import Annotated

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.attending import Terminal, unstalled
from mpsctl.cli.console import as_typed, note, progress_bars, show
from mpsctl.cli.options import JsonFlag, RigOption, YesFlag


def measure(
    protocol: Annotated[Path, typer.Argument(help="The protocol file. `mpsctl init` writes one.")],
    rig: RigOption,
    out: Annotated[Path | None, typer.Option(help="The new run file.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check and show the plan. Drive nothing.")
    ] = False,
    yes: YesFlag = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with the interrupted run at --out.")
    ] = False,
    gain: Annotated[
        float | None, typer.Option(help="The preamplifier's gain, in place of the rig's.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure a protocol, then analyse it."""
    from mpsctl.storage.layout import COMPLETE
    from mpsctl.storage.run import Run
    from mpsctl.views.measurement import plan_view, result_view
    from mpsctl.workflows import measure as workflow

    if dry_run:
        show(plan_view(workflow.dry_run(protocol, rig)), as_json)
        return
    if out is None:
        raise InputError("Name the new run file with --out, or add --dry-run.")
    if resume and not out.exists():
        note(f"{out} does not exist yet, so the run starts from the beginning.")
    elif resume and Run(out).status == COMPLETE:
        note(f"{out} is complete, so nothing is left to measure.")
    terminal = Terminal(yes)
    with unstalled(), progress_bars() as progress:
        result = workflow.measure(
            protocol,
            rig,
            out,
            answer=terminal.answer,
            on_event=terminal.show,
            resume=resume,
            gain=gain,
            live_fit=not yes,
            progress=progress,
        )
    show(result_view(result), as_json)
    if not as_json:
        print(f"Saved {' and '.join(str(path) for path in (out, result.fit_path) if path)}.")
        print(f"For the whole story: mpsctl report {as_typed(out)} --out report.html")
