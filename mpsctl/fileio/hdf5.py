"""Reading HDF5 files that may be damaged.

The library trusts what it reads. One wrong bit can make it loop for ever, out of Ctrl-C's reach, or crash, or
ask for all memory. So heaps are checked before it gets them, and types and sizes before it converts values.
"""

import io
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5t

from mps_analysis.errors import InputError, Remark
from mpsctl.fileio.patched_file import PatchedFile

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_GLOBAL_HEAP, _LOCAL_HEAP = b"GCOL\x01", b"HEAP\x00"
_HEAP_OBJECT = struct.Struct("<H6xQ")  # Number and size. The heap's own header is as long.
_LOCAL_HEADER = struct.Struct("<8xQQQ")  # The size of its data, its first free block, the data's address.
_NO_FREE_BLOCK = 1
_BEST_COMPRESSION = 1100  # Of gzip.
_NUMBERS = [
    h5t.py_create(np.dtype(order + kind))
    for order in "<>"
    for kind in ("f8", "f4", "f2", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1")
]


class Damage(ValueError):
    """A file does not hold what was written. The text is a clause that says where."""


class CheckedFile(PatchedFile):
    """Checks each heap as HDF5 asks for it."""

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer)
        kind = bytes(memoryview(buffer).cast("B")[: len(_GLOBAL_HEAP)])
        if kind == _GLOBAL_HEAP:
            self._check_global_heap(start)
        elif kind == _LOCAL_HEAP:
            self._check_local_heap(start)
        return count

    def _check_global_heap(self, start: int) -> None:
        size = int.from_bytes(self.bytes_at(start + 8, 8), "little")
        if size > self.size - start:
            raise Damage("a block of text reaches past the file's end")
        heap, offset = self.bytes_at(start, size), _HEAP_OBJECT.size
        while offset + _HEAP_OBJECT.size <= size:
            number, length = _HEAP_OBJECT.unpack_from(heap, offset)
            # Number 0 is the free space, whose length counts its header.
            step = _HEAP_OBJECT.size + -(-length // 8) * 8 if number else length
            if not _HEAP_OBJECT.size <= step <= size - offset:
                raise Damage("a block of text is garbled")
            offset += step

    def _check_local_heap(self, start: int) -> None:
        size, free, data = _LOCAL_HEADER.unpack(self.bytes_at(start, 32).ljust(32))
        if size > self.size:
            raise Damage("a list of names reaches past the file's end")
        origin, seen = _origin(self) or 0, set()
        while free != _NO_FREE_BLOCK and 0 < free < size:
            if free in seen:
                raise Damage("a list of names is garbled")
            seen.add(free)
            free = int.from_bytes(self.bytes_at(origin + data + free, 8), "little")


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as disk:
        return _origin(PatchedFile(disk)) is not None


def _origin(file: PatchedFile) -> int | None:
    """Where addresses count from. A block of another program, such as MATLAB, may come first."""
    starts = (0, *(2**power for power in range(9, file.size.bit_length())))
    return next((start for start in starts if file.bytes_at(start, len(SIGNATURE)) == SIGNATURE), None)


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Takes no lock, so it works on any share and hinders no other program."""
    with path.open("rb", buffering=0) as disk, h5py.File(CheckedFile(disk), "r") as file:
        yield file


@contextmanager
def writing_into(image: io.BytesIO) -> Iterator[h5py.File]:
    """In the oldest layout, which every program reads."""
    with h5py.File(image, "w", libver="earliest") as file:
        yield file


@contextmanager
def refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """The libraries raise errors of many kinds on a file that is cut short or is something else."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise refusal(path, error, f"is damaged, or is not {kind}") from error


def is_damage(error: Exception) -> bool:
    """And not a failure of the disk, the network or the memory, or a refusal of our own."""
    return not (isinstance(error, InputError | MemoryError) or (isinstance(error, OSError) and error.errno))


def refusal(path: Path, error: Exception, verdict: str = "is damaged or cut short") -> InputError:
    if is_damage(error):
        return InputError(Remark(f"{path} {verdict}: {cause_of(error)}.", "damaged"))
    cause = (
        "there is too little memory" if isinstance(error, MemoryError) else getattr(error, "strerror", error)
    )
    advice = " Is it open in another program?" if isinstance(error, PermissionError) else ""
    return InputError(Remark(f"{path} cannot be read: {cause}.{advice}", "unreadable"))


def cause_of(error: Exception) -> str:
    return str(error.args[0] if isinstance(error, KeyError) else error)[:300].rstrip(".")


def attribute(node: h5py.HLObject, name: str) -> Any:
    """Text as str, and all else as an array."""
    stored = h5py.h5a.open(node.id, name.encode())
    dtype, memory_type = _usual_type(stored.get_type(), name)
    value = np.empty(stored.shape, dtype)
    stored.read(value, mtype=memory_type)
    return value.item().decode("utf-8", "replace") if dtype.kind in "OS" and not value.ndim else value


def declared_bytes(dataset: h5py.Dataset) -> int:
    return int(math.prod(dataset.shape or ()) * dataset.id.get_type().get_size())


def require_readable(dataset: h5py.Dataset) -> None:
    """Call this before a dataset is read."""
    name, declared = dataset.name.rpartition("/")[2], declared_bytes(dataset)
    _usual_type(dataset.id.get_type(), name)
    layout = dataset.id.get_create_plist()
    room = dataset.file.id.get_filesize() * (_BEST_COMPRESSION if layout.get_nfilters() else 1)
    if declared > room or layout.get_external_count() or layout.get_layout() == h5py.h5d.VIRTUAL:
        raise Damage(f"{name} declares {declared:,} bytes, which the file does not hold")


def has_usual_type(dataset: h5py.Dataset) -> bool:
    """Numbers, text, or records of those."""
    return _types_in_memory(dataset.id.get_type().encode()) is not None


def _usual_type(stored: h5t.TypeID, name: str) -> tuple[np.dtype, h5t.TypeID]:
    if (types := _types_in_memory(stored.encode())) is None:
        raise Damage(f"{name} is of no known type")
    return types


@lru_cache(maxsize=256)
def _types_in_memory(encoded: bytes) -> tuple[np.dtype, h5t.TypeID] | None:
    stored = h5t.decode(encoded)
    return (stored.dtype, h5t.py_create(stored.dtype)) if _is_usual(stored) else None


def _is_usual(stored: h5t.TypeID) -> bool:
    match stored.get_class():
        case h5t.STRING:
            return bool(not stored.is_variable_str() or stored.get_size() == struct.calcsize("P"))
        case h5t.ENUM:
            return _is_usual(stored.get_super())
        case h5t.COMPOUND:
            return all(_is_usual(stored.get_member_type(index)) for index in range(stored.get_nmembers()))
    return any(stored == number for number in _NUMBERS)
