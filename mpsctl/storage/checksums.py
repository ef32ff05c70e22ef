"""Entries: HDF5 groups whose values each have a checksum.

A value is named by its path within the entry: `a/b` is a dataset, `a@b` an attribute, `@b` one of the entry
itself, and `a/` a group. The checksums cover values and not bytes, so a file stays sound when it is repacked,
or when another program adds to it.
"""

import json
import zlib
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import h5py
import numpy as np

from mpsctl.fileio import hdf5
from mpsctl.fileio.hdf5 import Damage

TABLE = "checksums"
# A shorter table lies in the entry's own header, so that damage elsewhere cannot take it.
_LONGEST_INLINE_TABLE = 60_000
_COMPRESS_FROM_SIZE = 256
_ASK_FOR_MEMORY_FROM_BYTES = 100e6


def write_values(group: h5py.Group, values: Mapping[str, Any], *, compress: bool = False) -> None:
    """Add values to an entry, or change its attributes."""
    values = {name: _storable(value) for name, value in values.items()}
    nodes = {"": group}
    for name, value in values.items():
        path, is_attribute, attribute = name.partition("@")
        if is_attribute:
            nodes[path] = nodes.get(path) or group[path]
            hdf5.set_attribute(nodes[path], attribute, value)
        elif name.endswith("/"):
            nodes[name[:-1]] = group.create_group(name[:-1])
        else:
            is_packed = compress and np.size(value) >= _COMPRESS_FROM_SIZE
            group.create_dataset(
                name, data=value, fletcher32=is_packed, compression="gzip" if is_packed else None
            )
    vouch_for(group, values)


def vouch_for(group: h5py.Group, values: Mapping[str, Any]) -> None:
    """Store the checksums of values that the entry holds."""
    place = group.name
    table = (_read_table(group) or {}) | {name: _checksum(place, name, v) for name, v in values.items()}
    text = json.dumps(table | {"": _checksum(place, "", json.dumps(table))})
    if len(text) > _LONGEST_INLINE_TABLE:
        group.attrs[TABLE] = text
    else:
        group.attrs[TABLE] = np.bytes_(text)


class StoredEntry:
    """Gives only values that match their checksum. An entry that `may_lack_checksums` is taken on trust."""

    def __init__(self, group: h5py.Group, *, may_lack_checksums: bool = False) -> None:
        self._group, self._place, self._table = group, group.name, _read_table(group)
        self._read_bytes = 0
        if self._table is None and not may_lack_checksums:
            raise Damage("its checksums are missing")

    @property
    def has_checksums(self) -> bool:
        return self._table is not None

    @cached_property
    def names(self) -> list[str]:
        if self._table is not None:
            return list(self._table)
        names = [f"@{name}" for name in self._group.attrs]

        def add(path: str, node: h5py.HLObject) -> None:
            names.append(f"{path}/" if isinstance(node, h5py.Group) else path)
            names.extend(f"{path}@{name}" for name in node.attrs)

        self._group.visititems(add)
        return names

    def __getitem__(self, name: str) -> Any:
        """Text as str, a group as None, and all else as an array, which has no axes for one number."""
        path, is_attribute, attribute = name.partition("@")
        if name.endswith("/"):
            value = None
        elif is_attribute:
            value = hdf5.attribute(self._group, attribute, path)
        else:
            value = self._dataset(name)
        if self._table is not None and self._table.get(name) != _checksum(self._place, name, value):
            raise Damage(f"{name.removeprefix('@')} does not match its checksum")
        return value

    def read_all(self) -> dict[str, Any]:
        return {name: self[name] for name in self.names}

    def _dataset(self, name: str) -> Any:
        dataset = h5py.h5o.open(self._group.id, name.encode())
        if not isinstance(dataset, h5py.h5d.DatasetID):
            raise Damage(f"{name} is no dataset")
        self._read_bytes += hdf5.declared_bytes(dataset)
        if self._read_bytes > _ASK_FOR_MEMORY_FROM_BYTES:
            # That package is slow to import.
            from mps_analysis.dictionary.memory import require_memory

            what = f"{self._place.rstrip('/')}/{name}, as the file declares it,"
            require_memory(self._read_bytes, what, "Is the file damaged?")
        return hdf5.values_of(dataset)


def plain(value: Any) -> Any:
    """An entry's value as a number or a tuple."""
    if isinstance(value, np.ndarray):
        return tuple(value.tolist()) if value.ndim else value.item()
    return value


def _storable(value: Any) -> Any:
    """HDF5 takes neither zeros in text, nor the stand-ins for a file name's undecodable bytes."""
    if isinstance(value, str):
        return value.encode("utf-8", "replace").decode("utf-8").replace("\0", "")
    return None if value is None else np.asarray(value)


def _checksum(place: str, name: str, value: Any) -> str:
    """It covers the place too, so one entry cannot pass for another."""
    content: Any
    if value is None or isinstance(value, str):
        form, content = "text", (value or "").encode("utf-8")
    else:
        form, little_endian = _form(value.dtype, value.shape)
        content = np.ascontiguousarray(value, little_endian)
    return f"{zlib.crc32(content, zlib.crc32(f'{place} {name} {form} '.encode())):08x}"


@lru_cache(maxsize=256)
def _form(dtype: np.dtype, shape: tuple[int, ...]) -> tuple[str, np.dtype]:
    return "x".join([f"{dtype.kind}{dtype.itemsize}", *map(str, shape)]), dtype.newbyteorder("<")


def _read_table(group: h5py.Group) -> dict[str, str] | None:
    if not h5py.h5a.exists(group.id, TABLE.encode()):
        return None
    try:
        table = dict(json.loads(hdf5.attribute(group, TABLE)))
    except (ValueError, TypeError):
        raise Damage("its checksums are garbled") from None
    if table.pop("", None) != _checksum(group.name, "", json.dumps(table)):
        raise Damage("its checksums are garbled, or those of another entry")
    return table
