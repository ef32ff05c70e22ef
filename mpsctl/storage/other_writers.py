"""Keeping other HDF5 programs from writing to a file, and undoing what one has done.

A program that opens a file for writing remembers where the file ends. On closing it writes that address back,
and may cut the file there, though it has changed nothing. HDF5's locks prevent this only where they work and
are switched on. The *bar* always does: it is a message in the root group's header, of a type that no library
knows, flagged "fail if unknown and opened for writing". Readers pass over it.

h5py can make neither change, so both are made in the bytes. "HDF5 File Format Specification" describes them
under "Format Signature and Superblock" and "Version 1 Data Object Header Prefix".
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

import h5py

from mpsctl.fileio.patched_file import Patch, PatchedFile

# Version 0 with addresses of 8 bytes, as we write it. A file that was repacked to another is left as it is.
_SUPERBLOCK = b"\x89HDF\r\n\x1a\n\0\0\0\0\0\x08\x08"
_END_AT, _ROOT_AT = 40, 64
_ADDRESS = struct.Struct("<Q")
_PREFIX = struct.Struct("<BxH4xI4x")  # Version, number of messages, size of the first block.
_MESSAGE = struct.Struct("<HHB3x")  # Type, size, flags.
_BLANK, _ATTRIBUTE, _CONTINUATION, _UNKNOWN = 0x00, 0x0C, 0x10, 0x6D70
_FAIL_FOR_WRITING = 0x08
# HDF5 makes room for the bar as for an attribute of this name.
_BAR_NAME = "mpsctl is writing"


def end_patches(view: PatchedFile) -> list[Patch]:
    """What makes the file's stated end take in all of it. A tail that nothing points to does no harm."""
    if not _is_as_we_write(view) or _address(view, _END_AT) >= view.size:
        return []
    return [(_END_AT, _ADDRESS.pack(view.size))]


def unbarring_patches(view: PatchedFile) -> list[Patch]:
    return _retyped(view, _BLANK)


@contextmanager
def editing_behind_bar(view: PatchedFile) -> Iterator[h5py.File]:
    """Open `view` for writing, barred or not, and leave it barred."""
    view.patches += _retyped(view, _ATTRIBUTE)
    with h5py.File(view, "r+", libver="earliest") as file:
        if _is_as_we_write(view) and _BAR_NAME not in file.attrs:
            file.attrs[_BAR_NAME] = 1
        yield file
    view.patches += _retyped(view, _UNKNOWN, _FAIL_FOR_WRITING)


def barred(image: BinaryIO) -> bytes:
    view = PatchedFile(image)
    with editing_behind_bar(view):
        pass
    return view.bytes_at(0, view.size)


def _is_as_we_write(view: PatchedFile) -> bool:
    return view.bytes_at(0, len(_SUPERBLOCK)) == _SUPERBLOCK


def _address(view: PatchedFile, offset: int) -> int:
    return int.from_bytes(view.bytes_at(offset, _ADDRESS.size), "little")


def _retyped(view: PatchedFile, kind: int, flags: int = 0) -> list[Patch]:
    name = _BAR_NAME.encode()
    return [
        (offset, _MESSAGE.pack(kind, size, flags))
        for offset, found, size in _root_messages(view)
        # An attribute's name follows eight bytes of sizes.
        if found in (_ATTRIBUTE, _UNKNOWN) and view.bytes_at(offset + _MESSAGE.size + 8, len(name)) == name
    ]


def _root_messages(view: PatchedFile) -> Iterator[tuple[int, int, int]]:
    """The offset, type and size of each. The stated number ends the walk even where a header is damaged."""
    root = _address(view, _ROOT_AT)
    version, count, size = _PREFIX.unpack(view.bytes_at(root, _PREFIX.size).ljust(_PREFIX.size))
    blocks = [(root + _PREFIX.size, size)] if _is_as_we_write(view) and version == 1 else []
    for offset, length in blocks:
        end = min(offset + length, view.size)
        while count and offset + _MESSAGE.size <= end:
            kind, size, _ = _MESSAGE.unpack(view.bytes_at(offset, _MESSAGE.size))
            body = offset + _MESSAGE.size
            if kind == _CONTINUATION:
                blocks.append((_address(view, body), _address(view, body + _ADDRESS.size)))
            yield offset, kind, size
            offset, count = body + size, count - 1
