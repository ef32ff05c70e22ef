"""Parts: the entries of a sitting, each in a file of its own in a folder beside the run, and packing them.

A part holds its entry at the same path as the run will. It also tells how the sitting has changed the run's
root so far, so that one new file is a whole commit. Packing makes the next version of the run file: a copy of
the last, with more in it, which then takes its name.
"""

import io
import json
import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import h5py

from mpsctl.fileio import hdf5
from mpsctl.fileio.new_files import patiently, sync_folder
from mpsctl.storage import layout, old_runs, reading
from mpsctl.storage.checksums import StoredEntry, write_values

_FOLDER = re.compile(r"(?P<label>[^/\\]+)\.parts-[0-9a-f]{8}")
_PART = re.compile(r"(?P<list>\w+)-(?P<number>\d{6,9})\.h5")
_LONGEST_LABEL_BYTES = 200
# The run as the sitting found it, out of the reach of viewers. Each later version is made from it.
START = "run-at-start.bak"
_BLOCK_BYTES = 1 << 20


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


def image_of(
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


@contextmanager
def copying(source: Path, target: Path) -> Iterator[BinaryIO]:
    """A new file that starts as `source`, and is on disk at the end of the block."""
    with target.open("x+b") as copy:
        with source.open("rb") as original:
            shutil.copyfileobj(original, copy, _BLOCK_BYTES)
        old_runs.repaired(copy).save()
        yield copy
        copy.flush()
        os.fsync(copy.fileno())


def change_root(copy: BinaryIO, changes: Mapping[str, Any], folder: Path | None) -> None:
    """`folder` holds the parts that the run will need. A list that `changes` counts is made if it is new."""
    values = {
        layout.PARTS: folder.name if folder else "",
        "@format_version": layout.IN_PARTS_VERSION if folder else layout.PACKED_VERSION,
    }
    with hdf5.editing(copy) as file:
        old_runs.add_checksums(file)
        for name in (key.removesuffix(layout.COUNT) for key in changes if key.endswith(layout.COUNT)):
            if name not in file:
                values |= layout.empty_list(name)
        write_values(file, {**values, **changes})


def add_links(copy: BinaryIO, entries: Mapping[str, Path]) -> None:
    """Let other programs find the entries where they will be once they are packed."""
    with hdf5.editing(copy) as file:
        for place, part in entries.items():
            target = f"{part.parent.name}/{part.name}"
            file.id.links.create_external(place.encode(), target.encode(), place.encode())


def add_entries(copy: BinaryIO, entries: Mapping[str, Path | bytes]) -> bool:
    """Copy in each part, given as its file or its content. Returns whether all were sound."""
    are_sound = True
    for place, part in entries.items():
        # HDF5 may crash on copying what is damaged.
        if isinstance(part, Path) and not _is_sound(part, place):
            are_sound = False
            continue
        content = part.read_bytes() if isinstance(part, Path) else part
        with h5py.File(io.BytesIO(content), "r") as source, hdf5.editing(copy) as file:
            if file.id.links.exists(place.encode()):
                del file[place]
            h5py.h5o.copy(source.id, place.encode(), file.id, place.encode())
    return are_sound


def _is_sound(part: Path, place: str) -> bool:
    found = reading.read_or_damage(part, lambda file: StoredEntry(file[place]).read_all())
    return not isinstance(found, hdf5.Damage)


def replace_run(run: Path, scratch: Path, *, wait: bool = True) -> None:
    """In one step, so the name always belongs to a whole file. Windows refuses while `run` is open."""
    _copy_rights(run, scratch)
    if wait:
        patiently(lambda: scratch.replace(run))
        sync_folder(run.parent)
    else:
        scratch.replace(run)


def _copy_rights(source: Path, target: Path) -> None:
    """As far as we may, and as the disk keeps any."""
    if sys.platform != "win32":
        rights = source.stat()
        for owner in ((-1, rights.st_gid), (rights.st_uid, -1)):
            with suppress(OSError):
                os.chown(target, *owner)
        with suppress(OSError):
            target.chmod(rights.st_mode)
