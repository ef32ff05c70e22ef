"""Making the next version of a run file: a copy of the last, with more in it, which then takes its name."""

import io
import os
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

_BLOCK_BYTES = 1 << 20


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


def add_links(copy: BinaryIO, parts: Mapping[str, Path]) -> None:
    """Let other programs find the entries where they will be once they are packed."""
    with hdf5.editing(copy) as file:
        for place, part in parts.items():
            target = f"{part.parent.name}/{part.name}"
            file.id.links.create_external(place.encode(), target.encode(), place.encode())


def add_entries(copy: BinaryIO, parts: Mapping[str, Path | bytes]) -> bool:
    """Copy in each part, given as its file or its content. Returns whether all were sound."""
    are_sound = True
    for place, part in parts.items():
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


def replace(run: Path, scratch: Path, *, wait: bool = True) -> None:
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
