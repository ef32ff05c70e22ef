"""All that runs of releases 1.0 and 1.1 need beyond today's. Those releases changed a run in place.

| What a run may have | Since |
|---|---|
| No checksums, and no counts of its lists | It is of format 1 |
| An entry in the room of another, or a stated end that lies too early | A viewer had it open, under 1.0 |
| A journal at its end, and a bar against other writers | 1.1 was killed |

"HDF5 File Format Specification" describes the bytes under "Format Signature and Superblock" and "Version 1
Data Object Header Prefix".
"""

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import h5py

from mpsctl.fileio.hdf5 import CheckedFile, Patch, PatchedFile
from mpsctl.storage import layout
from mpsctl.storage.checksums import StoredEntry, vouch_for, write_values

_JOURNAL_MAGIC = b"mpsctl journal 1"
_PATCH_HEADER = struct.Struct("<QQ")  # Offset and length.
_TRAILER = struct.Struct("<QQI16s")  # File size afterwards, journal length, its CRC-32, magic.

# Version 0 with addresses of 8 bytes. A file that was repacked to another is left as it is.
_SUPERBLOCK = b"\x89HDF\r\n\x1a\n\0\0\0\0\0\x08\x08"
_END_AT, _ROOT_AT = 40, 64
_ADDRESS = struct.Struct("<Q")
_PREFIX = struct.Struct("<BxH4xI4x")  # Version, number of messages, size of the first block.
_MESSAGE = struct.Struct("<HHB3x")  # Type, size, flags.
# The bar is a message in the root's header, of a type that makes HDF5 refuse to open the file for writing.
_BLANK, _CONTINUATION, _BAR = 0x00, 0x10, 0x6D70


def last_commit(disk: BinaryIO) -> PatchedFile:
    """The file as its writer meant it to be. The disk is not changed."""
    view = CheckedFile(disk, *_read_journal(PatchedFile(disk)))
    if _has_usual_superblock(view) and _address(view, _END_AT) < view.size:
        view.patches.append((_END_AT, _ADDRESS.pack(view.size)))
    return view


def repaired(disk: BinaryIO) -> PatchedFile:
    """The same without its bar, so that every program opens it."""
    view = last_commit(disk)
    bars = [(offset, size) for offset, kind, size in _root_messages(view) if kind == _BAR]
    view.patches += [(offset, _MESSAGE.pack(_BLANK, size, 0)) for offset, size in bars]
    return view


def needs_repair(path: Path) -> bool:
    try:
        with path.open("rb", buffering=0) as disk:
            return bool(repaired(disk).patches)
    except OSError:
        return False


def address_of(file: h5py.File, place: str) -> int:
    return int(h5py.h5o.get_info(file[place].id).addr)


def overwritten(addresses: Mapping[str, int]) -> dict[str, str]:
    """The entries whose room a later one took, each with that cause. `addresses` are in the list's order."""
    causes = {}
    last_at: dict[int, str] = {}
    for place, address in addresses.items():
        if address in last_at:
            causes[last_at[address]] = f"{place} overwrote it, while another program had the file open"
        last_at[address] = place
    return causes


def add_checksums(file: h5py.File) -> None:
    """Make a run of format 1 one of format 2. Nobody can vouch for its entries, so they get none."""
    root = StoredEntry(file, may_lack_checksums=True)
    if root.has_checksums:
        return
    changes: dict[str, Any] = {"@format_version": layout.PACKED_VERSION}
    for name in layout.LISTS:
        changes[name + layout.COUNT] = changes[name + layout.CHECKED_FROM] = len(file[name])
    vouch_for(file, {name: root[name] for name in layout.ROOT_VALUES})
    write_values(file, changes)


def _read_journal(file: PatchedFile) -> tuple[int, list[Patch]]:
    """Where the journal begins, and its patches. Without a whole one, the file's size and none."""
    no_journal: tuple[int, list[Patch]] = file.size, []
    trailer_start = max(file.size - _TRAILER.size, 0)
    trailer = file.bytes_at(trailer_start, _TRAILER.size).ljust(_TRAILER.size)
    _, length, checksum, magic = _TRAILER.unpack(trailer)
    start = trailer_start - length
    if magic != _JOURNAL_MAGIC or start < 0:
        return no_journal
    journal = file.bytes_at(start, length)
    if zlib.crc32(journal) != checksum:
        return no_journal
    patches, stream = [], io.BytesIO(journal)
    while header := stream.read(_PATCH_HEADER.size):
        offset, count = _PATCH_HEADER.unpack(header.ljust(_PATCH_HEADER.size))
        if offset + count > start:
            return no_journal
        patches.append((offset, stream.read(count)))
    return start, patches


def _has_usual_superblock(view: PatchedFile) -> bool:
    return view.bytes_at(0, len(_SUPERBLOCK)) == _SUPERBLOCK


def _address(view: PatchedFile, offset: int) -> int:
    return int.from_bytes(view.bytes_at(offset, _ADDRESS.size), "little")


def _root_messages(view: PatchedFile) -> Iterator[tuple[int, int, int]]:
    """The offset, type and size of each. The stated number ends the walk even where a header is damaged."""
    root = _address(view, _ROOT_AT)
    version, count, size = _PREFIX.unpack(view.bytes_at(root, _PREFIX.size).ljust(_PREFIX.size))
    if version != 1 or not _has_usual_superblock(view):
        return
    blocks = [(root + _PREFIX.size, size)]
    for offset, length in blocks:
        end = min(offset + length, view.size)
        while count and offset + _MESSAGE.size <= end:
            kind, size, _ = _MESSAGE.unpack(view.bytes_at(offset, _MESSAGE.size))
            body = offset + _MESSAGE.size
            if kind == _CONTINUATION:
                blocks.append((_address(view, body), _address(view, body + _ADDRESS.size)))
            yield offset, kind, size
            offset, count = body + size, count - 1
