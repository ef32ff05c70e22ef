"""`mpsctl init`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from mpsctl.cli.console import as_typed, print_json
from mpsctl.cli.options import JsonFlag
from mpsctl.fileio.new_files import new_file, require_new


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path(),
    as_json: JsonFlag = False,
) -> None:
    """Write a commented rig.toml and protocol.toml."""
    from mpsctl.rigs.loading import rig_template

    rig, protocol = folder / "rig.toml", folder / "protocol.toml"
    texts = {rig: rig_template(), protocol: (files("mpsctl") / "protocol_template.toml").read_text("utf-8")}
    for path in texts:
        require_new(path)
    for path, text in texts.items():
        with new_file(path) as scratch:
            scratch.write_text(text, encoding="utf-8")
    if as_json:
        print_json({"rig": rig, "protocol": protocol})
        return
    print(f"Wrote {rig} and {protocol}.")
    print(f"With no hardware:  mpsctl measure {as_typed(protocol)} --rig simulated --out run.h5 --yes")
    print(f"With yours: fill in {rig}, then  mpsctl doctor --rig {as_typed(rig)}")
