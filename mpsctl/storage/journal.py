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
import os
import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import h5py

Patch: TypeAlias = tuple[int, bytes]

_MAGIC = b"mpsctl journal 1"
_PATCH_HEADER = struct.Struct("<QQ")  # Offset and length.
_TRAILER = struct.Struct("<QQI16s")  # File size afterwards, journal length, its CRC-32, magic.
_HELD_PAUSES_S = (0.05, 0.1, 0.2, 0.5, 1, 2, 4)


class _Overlay(io.RawIOBase):
    """A file as it would be with the patches applied. Writing only adds patches."""

    def __init__(self, base: BinaryIO, size: int, patches: list[Patch]) -> None:
        self._base, self._position = base, 0
        self.size, self.patches = size, patches

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start, end = self._position, self._position + len(view)
        self._base.seek(start)
        view[:] = self._base.read(len(view)).ljust(len(view), b"\0")
        for offset, data in self.patches:
            low, high = max(start, offset), min(end, offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        self._position = end
        return len(view)

    def write(self, buffer: Any) -> int:
        data = bytes(buffer)
        self.patches.append((self._position, data))
        self._position += len(data)
        self.size = max(self.size, self._position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size


@contextmanager
def transaction(path: Path) -> Iterator[h5py.File]:
    """Everything done to the yielded file reaches the disk whole, or not at all."""
    with _open_to_write(path) as disk:
        if pending := _read_journal(disk):
            _apply(disk, *pending)
        overlay = _Overlay(disk, disk.seek(0, os.SEEK_END), [])
        with h5py.File(overlay, "r+") as file:
            yield file
        _commit(disk, overlay.size, overlay.patches)


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """The file as of its last commit. Never changes it."""
    with path.open("rb") as disk:
        pending = _read_journal(disk)
        with h5py.File(_Overlay(disk, *pending)) if pending else h5py.File(path, locking=False) as file:
            yield file


def _open_to_write(path: Path) -> BinaryIO:
    """On Windows, a virus scanner or a backup program often holds a file that has just changed."""
    for pause_s in _HELD_PAUSES_S:
        with suppress(PermissionError):
            return path.open("r+b", buffering=0)
        time.sleep(pause_s)
    return path.open("r+b", buffering=0)


def _commit(disk: BinaryIO, size: int, patches: list[Patch]) -> None:
    old_size = disk.seek(0, os.SEEK_END)
    in_place = [(offset, data[: old_size - offset]) for offset, data in patches if offset < old_size]
    journal = b"".join(_PATCH_HEADER.pack(offset, len(data)) + data for offset, data in in_place)
    try:
        for offset, data in patches:
            skipped = max(old_size - offset, 0)
            _write(disk, offset + skipped, data[skipped:])
        os.fsync(disk.fileno())
        end = max(size, disk.seek(0, os.SEEK_END))
        _write(disk, end, journal + _TRAILER.pack(size, len(journal), zlib.crc32(journal), _MAGIC))
        os.fsync(disk.fileno())
    except OSError:
        disk.truncate(old_size)
        raise
    _apply(disk, size, in_place)


def _apply(disk: BinaryIO, size: int, patches: list[Patch]) -> None:
    for offset, data in patches:
        _write(disk, offset, data)
    os.fsync(disk.fileno())
    disk.truncate(size)


def _write(disk: BinaryIO, offset: int, data: bytes) -> None:
    disk.seek(offset)
    left = memoryview(data)
    while left:
        left = left[disk.write(left) :]


def _read_journal(disk: BinaryIO) -> tuple[int, list[Patch]] | None:
    trailer_start = disk.seek(0, os.SEEK_END) - _TRAILER.size
    if trailer_start < 0:
        return None
    disk.seek(trailer_start)
    size, length, checksum, magic = _TRAILER.unpack(disk.read(_TRAILER.size).ljust(_TRAILER.size))
    if magic != _MAGIC or length > trailer_start:
        return None
    disk.seek(trailer_start - length)
    journal = disk.read(length)
    if zlib.crc32(journal) != checksum:
        return None
    patches, stream = [], io.BytesIO(journal)
    while header := stream.read(_PATCH_HEADER.size):
        offset, count = _PATCH_HEADER.unpack(header)
        patches.append((offset, stream.read(count)))
    return size, patches
