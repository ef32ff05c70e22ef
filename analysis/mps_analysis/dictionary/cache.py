"""Solved entries on disk: a folder for each table, and in it a file for each core size.

A file's key is all of its inputs and the solver's version.
"""

import hashlib
import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from mps_analysis import cache_files
from mps_analysis.arrays import ComplexArray
from mps_analysis.dictionary.entry import Entry
from mps_analysis.dictionary.version import solver_version
from mps_analysis.errors import InputError

FORMAT_VERSION = 1
_ABOUT = "about.json"
_NUMBER = np.dtype("<c16")
_TABLE_NAME = re.compile(r"table-[0-9a-f]{24}")
_OUR_FILES = (_ABOUT, "*.entry", "*.part")


def cache_folder() -> Path:
    chosen = os.environ.get("MPSCTL_CACHE_DIR")
    try:
        if chosen:
            return Path(chosen).expanduser()
        return platformdirs.user_cache_path("mpsctl", appauthor=False) / "dictionary"
    except RuntimeError:
        # With no home folder, it is a cache that cannot be written.
        return Path(os.devnull)


def require_writable() -> None:
    """For work whose only purpose is to fill the cache."""
    folder = cache_folder().absolute()
    existing = next((each for each in (folder, *folder.parents) if each.exists()), folder)
    trial = existing / f"mpsctl-{os.getpid()}.part"
    try:
        # Only trying tells, since os.access ignores the rights that Windows uses.
        trial.touch()
        trial.unlink()
    except OSError:
        raise InputError(
            f"The cache {folder} cannot be written. Set MPSCTL_CACHE_DIR to another folder."
        ) from None


@dataclass(frozen=True)
class Slot:
    """Where one solution is kept."""

    path: Path  # Within the cache.
    key: bytes  # What its content must match.
    shape: tuple[int, ...]
    solver_version: str
    about: dict[str, Any]  # For people and for `stored_tables`. No number is ever trusted because of it.

    def load(self) -> ComplexArray | None:
        numbers = cache_files.load(cache_folder() / self.path, self.key)
        return None if numbers is None else np.frombuffer(numbers, _NUMBER).reshape(self.shape)

    def store(self, values: ComplexArray) -> None:
        path = cache_folder() / self.path
        cache_files.store(path, self.key, values.astype(_NUMBER).tobytes())
        if _read_about(path.parent) is None:
            about = {"format_version": FORMAT_VERSION, "solver_version": self.solver_version} | self.about
            path.with_name(_ABOUT).write_bytes(json.dumps(about, indent=1).encode())


def table_folder(inputs: str) -> Path:
    return Path(f"table-{hashlib.sha256(inputs.encode()).hexdigest()[:24]}")


def slot_of(entry: Entry) -> Slot:
    inputs, version = _plain(entry), solver_version(entry.model)
    core_m = inputs.pop("core_m")
    name = f"{core_m * 1e9:.12g}nm"
    if len(entry.anisotropies_j_m3) == 1:
        # Single kinds share one folder, whichever grid asked for them.
        name += f"-{inputs.pop('anisotropies_j_m3')[0]!r}"
    table = json.dumps([FORMAT_VERSION, version, inputs])
    about = {
        "model": entry.model,
        "drive": entry.condition.drive.label,
        "window": entry.condition.window.label,
        "temperature_k": entry.condition.temperature_k,
        "highest_harmonic": entry.condition.highest_harmonic,
        "saturation_ka_m": entry.material.saturation_a_m / 1e3,
        "damping": entry.material.damping,
        "anisotropies_kj_m3": [value / 1e3 for value in entry.anisotropies_j_m3],
    }
    path, key = table_folder(table) / f"{name}.entry", f"{table}{core_m!r}{name}".encode()
    return Slot(path, key, entry.shape, version, about)


def _plain(value: Any) -> Any:
    """For JSON, with one spelling for equal numbers: 300 and 300.0 are the same input."""
    if is_dataclass(value):
        return {each.name: _plain(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return [value.real + 0.0, value.imag + 0.0]
    return value if isinstance(value, str) else float(value) + 0.0


def _read_about(folder: Path) -> dict[str, Any] | None:
    try:
        about = json.loads((folder / _ABOUT).read_bytes())
    except (OSError, ValueError):
        return None
    return about if isinstance(about, dict) else None


@dataclass(frozen=True)
class StoredTable:
    folder: Path
    about: dict[str, Any]  # Empty if the description is damaged.
    cores: int
    size_bytes: int

    @property
    def is_current(self) -> bool:
        """Whether this version of the solver can use it."""
        versions = FORMAT_VERSION, solver_version(str(self.about.get("model")))
        return (self.about.get("format_version"), self.about.get("solver_version")) == versions

    def remove(self) -> None:
        """Takes only the cache's own files, since MPSCTL_CACHE_DIR may name a folder that holds others."""
        for pattern in _OUR_FILES:
            for path in self.folder.glob(pattern):
                path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()


def stored_tables() -> list[StoredTable]:
    tables = []
    for folder in sorted(cache_folder().glob("table-*")):
        # Another process may be clearing the cache.
        with suppress(FileNotFoundError):
            if _TABLE_NAME.fullmatch(folder.name) and folder.is_dir():
                sizes = [path.stat().st_size for path in folder.glob("*.entry")]
                tables.append(StoredTable(folder, _read_about(folder) or {}, len(sizes), sum(sizes)))
    return tables
