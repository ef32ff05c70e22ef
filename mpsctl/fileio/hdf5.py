"""Reading HDF5 files that may be damaged, and writing to disks that may be full.

The library trusts what it reads. One wrong bit can make it loop for ever, out of Ctrl-C's reach, or crash, or
ask for all memory. So heaps are checked before it gets them, and types and sizes before it converts values.
"""

import io
import math
import os
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import h5py
import numpy as np
from h5py import h5t
from h5py.h5d import DatasetID

from mps_analysis.errors import InputError, Remark

Patch: TypeAlias = tuple[int, bytes]

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_GLOBAL_HEAP, _LOCAL_HEAP = b"GCOL\x01", b"HEAP\x00"
_HEAP_OBJECT = struct.Struct("<H6xQ")  # Number and size. The heap's own header is as long.
_LOCAL_HEADER = struct.Struct("<8xQQQ")  # The size of its data, its first free block, the data's address.
_NO_FREE_BLOCK = 1
_DAMAGED = "is damaged or cut short"
_BEST_COMPRESSION = 1100  # Of gzip.
_TEXT = h5py.string_dtype()
_NUMBERS = [
    h5t.py_create(np.dtype(order + kind))
    for order in "<>"
    for kind in ("f8", "f4", "f2", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1")
]


class Damage(ValueError):
    """A file does not hold what was written. The text is a clause that says where."""


class PatchedFile(io.RawIOBase):
    """A file as it would be with some bytes changed. Writing only adds patches. Past the end lie zeros."""

    def __init__(self, base: BinaryIO, size: int | None = None, patches: Iterable[Patch] = ()) -> None:
        self._base, self._position = base, 0
        self.size = base.seek(0, os.SEEK_END) if size is None else size
        self.patches = list(patches)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        self._fill(view, self._position)
        self._position += len(view)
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

    def save(self) -> None:
        """Make the file what it has seemed to be."""
        for offset, data in self.patches:
            self._base.seek(offset)
            self._base.write(data)
        self._base.truncate(self.size)

    def bytes_at(self, offset: int, count: int) -> bytes:
        """Fewer than `count` where the file ends."""
        data = bytearray(max(min(count, self.size - offset), 0))
        self._fill(memoryview(data), offset)
        return bytes(data)

    def _fill(self, view: memoryview, start: int) -> None:
        left, end = view, start + len(view)
        if start < self.size:
            self._base.seek(start)
            while left and (count := self._base.readinto(left)):  # type: ignore[attr-defined]
                left = left[count:]
        left[:] = bytes(len(left))
        for offset, data in self.patches:
            low, high = max(start, offset), min(end, offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]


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
def editing(scratch: BinaryIO) -> Iterator[h5py.File]:
    """HDF5 may crash when a write fails, so its changes stay in memory until it has closed the file."""
    view = CheckedFile(scratch)
    with h5py.File(view, "r+", libver="earliest") as file:
        yield file
    view.save()


def holds(file: h5py.File, path: str) -> bool:
    """Itself, and not as a link to another file."""
    links, steps = file.id.links, accumulate(path.strip("/").split("/"), "{}/{}".format)
    is_there = all(links.exists(step.encode()) for step in steps)
    return is_there and links.get_info(path.encode()).type == h5py.h5l.TYPE_HARD


@contextmanager
def refusing_damage(path: Path, kind: str = "") -> Iterator[None]:
    """The libraries raise errors of many kinds on a file that is cut short or is something else."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise refusal(path, error, f"is damaged, or is not {kind}" if kind else _DAMAGED) from error


def is_damage(error: Exception) -> bool:
    """And not a failure of the disk, the network or the memory, or a refusal of our own."""
    return not (isinstance(error, InputError | MemoryError) or (isinstance(error, OSError) and error.errno))


def refusal(path: Path, error: Exception, verdict: str = _DAMAGED) -> InputError:
    if is_damage(error):
        return InputError(Remark(f"{path} {verdict}: {cause_of(error)}.", "damaged"))
    cause = getattr(error, "strerror", error)
    if isinstance(error, MemoryError):
        cause = "there is too little memory"
    advice = " Is it open in another program?" if isinstance(error, PermissionError) else ""
    return InputError(Remark(f"{path} cannot be read: {cause}.{advice}", "unreadable"))


def cause_of(error: Exception) -> str:
    return str(error.args[0] if isinstance(error, KeyError) else error)[:300].rstrip(".")


def attribute(node: h5py.HLObject, name: str, path: str = "") -> Any:
    """Of the node, or of what lies at `path` in it. Text as str, and all else as an array."""
    stored = h5py.h5a.open(node.id, name.encode(), obj_name=path.encode() or b".")
    dtype, memory_type = _usual_type(stored.get_type(), name)
    value = np.empty(stored.shape, dtype)
    stored.read(value, mtype=memory_type)
    return value.item().decode("utf-8", "replace") if dtype.kind in "OS" and not value.ndim else value


def set_attribute(node: h5py.HLObject, name: str, value: str | np.ndarray) -> None:
    """As `node.attrs.modify` does, which takes three times as long for a new one."""
    if h5py.h5a.exists(node.id, name.encode()):
        node.attrs.modify(name, value)
        return
    array = np.asarray(value, _TEXT if isinstance(value, str) else None, order="C")
    stored_type, memory_type = _types_to_write(array.dtype)
    stored = h5py.h5a.create(node.id, name.encode(), stored_type, h5py.h5s.create_simple(array.shape))
    stored.write(array, mtype=memory_type)
    stored.close()


@lru_cache(maxsize=256)
def _types_to_write(dtype: np.dtype) -> tuple[h5t.TypeID, h5t.TypeID]:
    return h5t.py_create(dtype, logical=True), h5t.py_create(dtype)


def declared_bytes(stored: DatasetID) -> int:
    return int(math.prod(stored.shape or ()) * stored.get_type().get_size())


def require_readable(stored: DatasetID) -> tuple[np.dtype, h5t.TypeID]:
    """Call this before a dataset is read. It returns the types to read it as."""
    name = h5py.h5i.get_name(stored).decode("utf-8", "replace").rpartition("/")[2]
    declared = declared_bytes(stored)
    types, layout = _usual_type(stored.get_type(), name), stored.get_create_plist()
    room = h5py.h5i.get_file_id(stored).get_filesize() * (_BEST_COMPRESSION if layout.get_nfilters() else 1)
    if declared > room or layout.get_external_count() or layout.get_layout() == h5py.h5d.VIRTUAL:
        raise Damage(f"{name} declares {declared:,} bytes, which the file does not hold")
    return types


def values_of(stored: DatasetID) -> Any:
    """Text as str, and all else as an array. `h5py.Dataset` takes twice as long for a small one."""
    dtype, memory_type = require_readable(stored)
    value = np.zeros(stored.shape, dtype)
    stored.read(h5py.h5s.ALL, h5py.h5s.ALL, value, memory_type)
    return value.item().decode("utf-8") if dtype.kind in "OS" and not value.ndim else value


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
