"""`mpsctl amend`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import print_json, say
from mpsctl.cli.options import JsonFlag, option_group
from mpsctl.options import SAMPLE, Option

_CHANGES = {
    "name": Option("Name", str, "Its new name.", metavar="NAME"),
    "batch": Option("Batch", str, "Its batch.", metavar="NAME"),
    **SAMPLE,
    "bad": Option("Bad", bool, "Leave it out of every analysis, or not.", flag="--bad/--good"),
}


@option_group("changes", _CHANGES)
def amend(
    run: Annotated[Path, typer.Argument(help="A run file.")],
    sample: Annotated[str | None, typer.Option(metavar="NAME", help="The sample to correct.")] = None,
    *,
    changes: dict[str, Any],
    unknown: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="Take back a value, as in iron_mg. Repeats.")
    ] = None,
    reason: Annotated[
        str, typer.Option("--reason", "--note", metavar="TEXT", help="Why. Alone, it is a note on the run.")
    ] = "",
    as_json: JsonFlag = False,
) -> None:
    """Correct what was stated of a sample. The measured data never change."""
    from mpsctl.workflows import amend

    taken_back = dict.fromkeys(key.replace("-", "_") for key in unknown or ())
    if both := taken_back.keys() & {*changes, "run", "sample", "reason"}:
        raise InputError(f"{min(both)} cannot be unknown here.")
    amendments = amend.amend(run, sample, reason=reason, **changes | taken_back).info()["amendments"]
    if as_json:
        print_json({"amendments": amendments})
    else:
        say(f"{amendments[-1]['sample'] or run.name}: {amendments[-1]['change']}.")
