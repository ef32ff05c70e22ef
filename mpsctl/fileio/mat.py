"""MATLAB files, and the named arrays of MAT, HDF5 and NumPy files.

scipy and h5py do the reading. pymatreader would spare only `_hdf5_value`: it reads no plain HDF5 or NumPy
file, and unpacks a file of any size.
"""

import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from mps_analysis.errors import InputError
from mpsctl.fileio import hdf5
from mpsctl.fileio.csv_writer import FORMAT_VERSION, Record, filled_columns
from mpsctl.fileio.new_files import new_file
from mpsctl.fileio.text import MEGABYTE, require_file, starts_with

LIMIT_BYTES = 500 * MEGABYTE
LIMIT_VALUES = 50_000_000
_STARTS = (b"MATLAB ", b"\x89HDF", b"\x93NUMPY")
_COMPRESSED = 15
_NO_DATA = ("MATLAB_empty", "MATLAB_object_decode")
_SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5")


def write_mat(tables: Mapping[str, Sequence[Record]], path: Path) -> None:
    """One struct of column vectors for each table, ready for `struct2table`. A blank number is NaN."""
    import scipy.io

    content: dict[str, Any] = {"format_version": float(FORMAT_VERSION)}
    for title, records in tables.items():
        content[title] = fields = {}
        for place, name in enumerate(filled_columns(records), 1):
            # A user's heading may be anything, and MATLAB's names are plain.
            field = re.sub(r"[^A-Za-z0-9]+", "_", name.replace("µ", "u")).strip("_")[:50]
            field = field if field[:1].isalpha() else f"column{field}"
            fields[f"{field}_{place}" if field in fields else field] = _column(records, name)
    with new_file(path) as draft:
        scipy.io.savemat(draft, content, long_field_names=True, do_compression=True, oned_as="column")


def _column(records: Sequence[Record], name: str) -> np.ndarray:
    cells = [record.get(name) for record in records]
    if any(isinstance(cell, str) for cell in cells):
        return np.array(["" if cell is None else str(cell) for cell in cells], dtype=object)
    return np.array(cells, dtype=float)


def holds_arrays(path: Path) -> bool:
    """Whether this is a file for `read_arrays`, and so not text."""
    return path.suffix.lower() in _SUFFIXES or starts_with(path, *_STARTS)


def require_few_values(path: Path, count: int) -> None:
    """Compressed files can be small and still hold more than fits in memory."""
    if count > LIMIT_VALUES:
        raise InputError(f"{path} holds {count:,} values, but the limit is {LIMIT_VALUES:,}. Save fewer.")


def read_arrays(
    path: Path, kind: str, is_wanted: Callable[[str], bool] = lambda _: False
) -> dict[str, np.ndarray]:
    """Every array of numbers or text by name, without axes of length 1.

    `a.b` is field b of struct a, or an HDF5 attribute b that `is_wanted`.
    """
    import scipy.io

    require_file(path, LIMIT_BYTES, kind)
    with hdf5.refusing_damage(path, "a MAT, HDF5 or NumPy file"):
        if hdf5.is_hdf5(path):
            content = _read_hdf5(path, is_wanted)
        elif starts_with(path, b"\x93NUMPY"):
            content = {"data": np.load(path, allow_pickle=False)}
        elif starts_with(path, b"PK"):
            with zipfile.ZipFile(path) as archive:
                require_few_values(path, sum(entry.file_size for entry in archive.infolist()) // 8)
            with np.load(path, allow_pickle=False) as arrays:
                content = dict(arrays)
        else:
            with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
                require_few_values(path, _unpacked_bytes(stream) // 8)
                content = scipy.io.loadmat(stream, simplify_cells=True)
        found = dict(_flattened(content, ""))
    require_few_values(path, sum(array.size for array in found.values()))
    return found


def _unpacked_bytes(stream: BinaryIO) -> int:
    """Of a MAT file, from the tag of each variable. `whosmat` fails on strings and misses structs."""
    order, total = {b"IM": "<", b"MI": ">"}.get(stream.read(128)[126:]), 0
    while order and len(tag := stream.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        end = stream.tell() + size
        if kind == _COMPRESSED:
            size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(stream.read(4096), 8))[1]
        total += size
        stream.seek(end)
    stream.seek(0)
    return total


def _read_hdf5(path: Path, is_wanted: Callable[[str], bool]) -> dict[str, Any]:
    datasets, attributes = {}, {}

    def collect(name: str, item: h5py.HLObject) -> None:
        for key in filter(is_wanted, item.attrs):
            attributes[f"{name}/{key}".replace("/", ".").lstrip(".")] = hdf5.attribute(item, key)
        if isinstance(item, h5py.Dataset) and item.shape is not None and not name.startswith("#"):
            if not hdf5.has_usual_type(item) or any(name in item.attrs for name in _NO_DATA):
                return
            datasets[name.replace("/", ".")] = item

    with hdf5.reading(path) as file:
        collect("", file)
        file.visititems(collect)
        require_few_values(path, sum(dataset.size for dataset in datasets.values()))
        return {name: _hdf5_value(dataset) for name, dataset in datasets.items()} | attributes


def _hdf5_value(dataset: Any) -> Any:
    """MATLAB's -v7.3 files are HDF5, with their own ways for text and complex numbers."""
    hdf5.require_readable(dataset.id)
    if h5py.check_string_dtype(dataset.dtype):
        return np.asarray(dataset.asstr("utf-8", "replace")[()], dtype=str)
    value = dataset[()]
    if "MATLAB_class" in dataset.attrs and hdf5.attribute(dataset, "MATLAB_class") == "char":
        return "".join(map(chr, np.ravel(value)))
    return value["real"] + 1j * value["imag"] if dataset.dtype.names == ("real", "imag") else value


def _flattened(content: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, np.ndarray]]:
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    for name, value in content.items():
        if name.startswith("__") or isinstance(value, MatlabOpaque | MatlabObject | MatlabFunction):
            continue
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.names:
            yield from _flattened({field: value[field] for field in value.dtype.names}, f"{prefix}{name}.")
        elif not isinstance(value, list):
            array = np.asarray(value)
            if array.dtype == object and all(isinstance(cell, str) for cell in array.flat):
                array = array.astype(str)
            if array.dtype.kind in "iufcU" and array.size:
                yield f"{prefix}{name}", array.squeeze()
