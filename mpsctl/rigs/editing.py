"""A rig file as values for a form, and back."""

from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from mps_analysis.errors import InputError
from mps_hardware.rig import QUESTIONS, Rig
from mpsctl.fileio.new_files import explaining_failure, patiently, scratch_in, unused_path, write_new_files
from mpsctl.fileio.text import read_text
from mpsctl.fileio.toml import LIMIT_BYTES, load_toml, validate_model
from mpsctl.fileio.toml_editing import edited
from mpsctl.rigs.loading import records_folder


def rig_values(path: Path) -> dict[str, Any]:
    """Without those that are still open. A file with faults gives its values as they stand."""
    values = load_toml(path)
    with suppress(InputError):
        return validate_model(values, Rig, str(path)).model_dump(exclude_unset=True, exclude_none=True)
    return values


def with_open_values(values: dict[str, Any]) -> dict[str, Any]:
    for table, key in QUESTIONS:
        values = values | {table: {key: "?"} | values.get(table, {})}
    return values


def save_rig(values: dict[str, Any], like: Path, path: Path) -> None:
    """With the comments of `like`. If that is `path` itself, its old text goes to the rig's records."""
    values = with_open_values(values)
    rig = validate_model(values, Rig, "The rig")
    content = edited(read_text(like, LIMIT_BYTES, "a rig file"), values, rig.model_dump(mode="json")).encode()
    if path != like:
        write_new_files({path: content})
        return
    # Records belong to the file's name, so it must keep that.
    kept = unused_path(records_folder(path) / f"rig-until-{date.today()}.toml")
    with explaining_failure(path), scratch_in(path.resolve().parent) as scratch:
        write_new_files({kept: path.read_bytes(), scratch: content})
        patiently(lambda: scratch.replace(path.resolve()))
