"""`mpsctl info`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError, Remark
from mpsctl.cli.console import print_json, print_table, say
from mpsctl.cli.options import JsonFlag

_CHECKSUMS = {
    "all": "yes",
    "some": "only over what was added after release 1.0",
    "none": "no checksums in this file, so most damage to it cannot be seen",
}
_MENDING = "yes: add --mend before you copy it, or open it in another program"


def info(
    file: Annotated[Path, typer.Argument(help="A run, a fit, a harmonic table or an MDF file.")],
    verify: Annotated[
        bool, typer.Option("--verify", help="Read all of it, and hold it against its checksums.")
    ] = False,
    mend: Annotated[
        bool, typer.Option("--mend", help="Undo what a crash or a viewer has left in a run. No data change.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Say what a file holds."""
    from mpsctl.exchange.inputs import describe
    from mpsctl.storage import layout, writer
    from mpsctl.storage.run import Run, stored_format

    if mend:
        writer.mend(Run(file).path)
    # Any other file is read whole anyway.
    is_run = stored_format(file) == layout.FORMAT
    facts = Run(file).info(verify=verify) if is_run else describe(file)
    if verify:
        facts.setdefault("checksums", "none")
        facts["verified"] = facts["checksums"] == "all" and not facts.get("damaged")
    if as_json:
        print_json(facts)
    else:
        _show(facts)
    if verify and facts.get("damaged"):
        raise InputError(Remark(f"{file} is damaged in {', '.join(facts['damaged'])}.", "damaged"))


def _show(facts: dict[str, Any]) -> None:
    facts = facts | {
        "checksums": _CHECKSUMS.get(facts.get("checksums", "")),
        "needs_mending": _MENDING if facts.get("needs_mending") else None,
    }
    lists = {key: value for key, value in facts.items() if isinstance(value, list)}
    for key, value in facts.items():
        if key not in lists and value not in ("", None):
            shown = ("yes" if value else "no") if isinstance(value, bool) else value
            say(f"{key.replace('_', ' ') + ':':22}{shown}")
    print()
    for key, items in lists.items():
        title = key.replace("_", " ").capitalize()
        if items and isinstance(items[0], dict):
            plain = [name for name, value in items[0].items() if not isinstance(value, dict)]
            columns = [name for name in plain if any(item[name] not in ("", None, []) for item in items)]
            print_table(title, columns, ([item[name] for name in columns] for item in items))
        elif items:
            say(title, *items, sep="\n  ", end="\n\n")
