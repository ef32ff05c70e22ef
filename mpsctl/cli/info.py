"""`mpsctl info`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mpsctl.cli.console import print_json, print_table
from mpsctl.cli.options import JsonFlag


def info(
    file: Annotated[Path, typer.Argument(help="A run, a fit, a harmonic table or an MDF file.")],
    as_json: JsonFlag = False,
) -> None:
    """Say what a file holds."""
    from mpsctl.exchange.inputs import describe

    facts = describe(file)
    if as_json:
        print_json(facts)
    else:
        _show(facts)


def _show(facts: dict[str, Any]) -> None:
    lists = {key: value for key, value in facts.items() if isinstance(value, list)}
    for key, value in facts.items():
        if key not in lists and value not in ("", None):
            shown = ("yes" if value else "no") if isinstance(value, bool) else value
            print(f"{key.replace('_', ' ') + ':':22}{shown}")
    print()
    for key, items in lists.items():
        if items and isinstance(items[0], dict):
            columns = [name for name in items[0] if any(item[name] not in ("", None, []) for item in items)]
            print_table(key.capitalize(), columns, ([item[name] for name in columns] for item in items))
        elif items:
            print(key.capitalize(), *items, sep="\n  ", end="\n\n")
