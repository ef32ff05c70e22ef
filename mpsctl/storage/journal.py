"""All-or-nothing changes to an HDF5 file.

HDF5 rewrites its own metadata in place, so a kill or a full disk in mid-write can ruin a whole file. Here
HDF5 writes into memory, and a commit then takes four steps:

1. New bytes go past the end of the file, where nothing points yet.
2. Changes to old bytes go into a checksummed journal behind them. Once that is on disk, the commit stands.
3. The changes are made in place.
4. The journal is cut off.

A file that ends in a whole journal is read through it, and mended by the next writer. Any other tail is
ignored by HDF5 itself.
"""

import io
import mmap
import os
import struct
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import h5py

from mpsctl.fileio.hdf5 import CheckedFile
from mpsctl.fileio.patched_file import Patch, PatchedFile
from mpsctl.storage import other_writers

_MAGIC = b"mpsctl journal 1"
_PATCH_HEADER = struct.Struct("<QQ")  # Offset and length.
_TRAILER = struct.Struct("<QQI16s")  # File size afterwards, journal length, its CRC-32, magic.


@contextmanager
def transaction(disk: BinaryIO) -> Iterator[h5py.File]:
    """Everything done to the yielded file reaches the disk whole, or not at all. It is barred afterwards."""
    view = _settled(disk)
    with other_writers.editing_behind_bar(view) as file:
        yield file
    _commit(disk, view)


def leave(disk: BinaryIO) -> None:
    """Make the file one that any program can open, also for writing."""
    view = _settled(disk)
    # One byte decides, so this needs no journal.
    _apply(disk, view.size, other_writers.unbarring_patches(view))


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """The file as of its last commit. Never changes it."""
    with path.open("rb", buffering=0) as disk, h5py.File(_last_commit(disk), "r") as file:
        yield file


def needs_mending(path: Path) -> bool:
    """Whether `leave` has anything to do."""
    try:
        with path.open("rb", buffering=0) as disk:
            view = _last_commit(disk)
            return bool(view.patches or other_writers.unbarring_patches(view))
    except OSError:
        return False


def _last_commit(disk: BinaryIO) -> PatchedFile:
    view = CheckedFile(disk, *_read_journal(PatchedFile(disk)))
    view.patches += other_writers.end_patches(view)
    return view


def _settled(disk: BinaryIO) -> PatchedFile:
    view = _last_commit(disk)
    if view.patches:
        _apply(disk, view.size, view.patches)
    return CheckedFile(disk)


def _commit(disk: BinaryIO, view: PatchedFile) -> None:
    old_size = disk.seek(0, os.SEEK_END)
    # Each range gets its final bytes at once, so that the bar is never off in between.
    ranges = dict.fromkeys((at, min(len(data), old_size - at)) for at, data in view.patches if at < old_size)
    in_place = [(offset, view.bytes_at(offset, count)) for offset, count in ranges]
    journal = b"".join(_PATCH_HEADER.pack(offset, len(data)) + data for offset, data in in_place)
    try:
        for offset, data in view.patches:
            skipped = max(old_size - offset, 0)
            _write(disk, offset + skipped, data[skipped:])
        os.fsync(disk.fileno())
        end = max(view.size, disk.seek(0, os.SEEK_END))
        _write(disk, end, journal + _TRAILER.pack(view.size, len(journal), zlib.crc32(journal), _MAGIC))
        os.fsync(disk.fileno())
    except OSError:
        disk.truncate(old_size)
        raise
    _apply(disk, view.size, in_place)


def _apply(disk: BinaryIO, size: int, patches: list[Patch]) -> None:
    for offset, data in patches:
        _write(disk, offset, data)
    os.fsync(disk.fileno())
    disk.truncate(size)


def _write(disk: BinaryIO, offset: int, data: bytes) -> None:
    disk.seek(offset)
    left = memoryview(data)
    try:
        while left:
            left = left[disk.write(left) :]
    except PermissionError:
        if sys.platform != "win32":
            raise
        # There even a read-only HDF5 viewer's lock stops every write, except those to a mapped view.
        start = offset - offset % mmap.ALLOCATIONGRANULARITY
        with mmap.mmap(disk.fileno(), offset - start + len(data), offset=start) as mapped:
            mapped[offset - start :] = data
            mapped.flush()


def _read_journal(file: PatchedFile) -> tuple[int, list[Patch]]:
    """Where the journal begins, and its patches. Without a whole one, the file's size and none."""
    trailer_start = max(file.size - _TRAILER.size, 0)
    _, length, checksum, magic = _TRAILER.unpack(
        file.bytes_at(trailer_start, _TRAILER.size).ljust(_TRAILER.size)
    )
    start = trailer_start - length
    if magic != _MAGIC or start < 0 or zlib.crc32(journal := file.bytes_at(start, length)) != checksum:
        return file.size, []
    patches, stream = [], io.BytesIO(journal)
    while header := stream.read(_PATCH_HEADER.size):
        offset, count = _PATCH_HEADER.unpack(header.ljust(_PATCH_HEADER.size))
        if offset + count > start:
            return file.size, []
        patches.append((offset, stream.read(count)))
    return start, patches
