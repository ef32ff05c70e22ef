"""Parts: the entries of a sitting, each in a file of its own, in a folder beside the run.

A part holds its entry at the same path as the run will. It also tells how the sitting has changed the run's
root so far, so that one new file is a whole commit.
"""

import io
import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from mpsctl.fileio import hdf5
from mpsctl.fileio.new_files import patiently
from mpsctl.storage import layout
from mpsctl.storage.checksums import StoredEntry, write_values

_FOLDER = re.compile(r"(?P<label>[^/\\]+)\.parts-[0-9a-f]{8}")
_PART = re.compile(r"(?P<list>\w+)-(?P<number>\d{6,9})\.h5")
_LONGEST_LABEL_BYTES = 200
# The run as the sitting found it, out of the reach of viewers. Each later version is made from it.
START = "run-at-start.bak"


def label_of(run: Path) -> str:
    """Its name, with room left for more."""
    label = run.name.encode("utf-8", "replace")[:_LONGEST_LABEL_BYTES].decode("utf-8", "ignore")
    return label.replace("\\", "_")


def new_folder(run: Path) -> Path:
    """Each sitting has a name of its own, so no run can take another's parts for its own."""
    return run.with_name(f"{label_of(run)}.parts-{os.urandom(4).hex()}")


def is_folder_name(name: str) -> bool:
    return bool(_FOLDER.fullmatch(name))


def discard_folder(folder: Path, run: Path) -> None:
    """Once `run` holds it all. A copy of a run leaves the folder, since the original still needs it."""
    named = _FOLDER.fullmatch(folder.name)
    if named and named["label"] == label_of(run):
        with suppress(OSError):
            patiently(lambda: _delete_own_files(folder), pauses_s=(0.05, 0.2, 1))
            folder.rmdir()


def _delete_own_files(folder: Path) -> None:
    """What a user has put there stays."""
    for path in folder.iterdir():
        if path.name == START or _PART.fullmatch(path.name) or path.name.startswith("."):
            path.unlink()


def file_name(list_name: str, number: int) -> str:
    return f"{list_name}-{number:06d}.h5"


def numbers_in(folder: Path) -> dict[str, list[int]]:
    """For each list, the entries that have a part, in order."""
    numbers: dict[str, list[int]] = {}
    for name in sorted(path.name for path in folder.iterdir()):
        if part := _PART.fullmatch(name):
            numbers.setdefault(part["list"], []).append(int(part["number"]))
    return numbers


def content(
    list_name: str, number: int, values: Mapping[str, Any], serial: int, root_changes: Mapping[str, Any]
) -> bytes:
    """`serial` counts the parts of a sitting."""
    image = io.BytesIO()
    with hdf5.writing_into(image) as file:
        write_values(file, {"@progress": json.dumps({"serial": serial, "root": root_changes})})
        write_values(file.create_group(layout.entry_path(list_name, number)), values)
    return image.getvalue()


def read_progress(file: h5py.File) -> tuple[int, dict[str, Any]]:
    """A part's serial, and the root's changes up to it."""
    progress = json.loads(StoredEntry(file)["@progress"])
    return progress["serial"], progress["root"]
