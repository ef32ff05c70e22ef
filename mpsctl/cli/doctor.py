"""`mpsctl doctor`."""

from dataclasses import asdict

import typer

from mpsctl.cli.console import print_json, print_table
from mpsctl.cli.options import JsonFlag, RigOption


def doctor(rig: RigOption, as_json: JsonFlag = False) -> None:
    """List every set-up fault at once, without driving the coil."""
    from mpsctl.rigs.doctor import doctor as check_rig

    findings = check_rig(rig)
    faults, warnings = (sum(f.status == status for f in findings) for status in ("fault", "warning"))
    if as_json:
        print_json({"faults": faults, "warnings": warnings, "findings": [asdict(f) for f in findings]})
    else:
        rows = [(f.status.upper() if f.status == "fault" else f.status, f.topic, f.text) for f in findings]
        print_table("", ["Status", "Part", "Finding"], rows)
        print(f"Faults: {faults}. Warnings: {warnings}. The coil was not driven.")
    if faults:
        raise typer.Exit(1)
