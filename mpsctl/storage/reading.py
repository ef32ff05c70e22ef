"""Reading one of our HDF5 files. None is changed in place, but a newer one may take its name at any time."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar

import h5py

from mps_analysis.errors import InputError
from mpsctl.fileio import hdf5
from mpsctl.fileio.new_files import patiently
from mpsctl.fileio.text import require_known_version
from mpsctl.storage import old_runs
from mpsctl.storage.checksums import StoredEntry, plain

_FIRST_VERSION_WITH_CHECKSUMS = 2
# Windows refuses a file in the moment in which it is replaced or deleted.
_PAUSES_S = (0.02, 0.1, 0.3)

K = TypeVar("K")
T = TypeVar("T")


def stored_format(path: Path) -> str | None:
    """The `format` of one of our HDF5 files, "" for any other HDF5 file, None for what is no HDF5."""
    return read(path, format_of) if begins_as_hdf5(path) else None


def format_of(file: h5py.File) -> str:
    return str(hdf5.attribute(file, "format")) if h5py.h5a.exists(file.id, b"format") else ""


def begins_as_hdf5(path: Path) -> bool:
    try:
        if not path.is_file():
            raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
        with patiently(lambda: path.open("rb"), _PAUSES_S) as disk:
            return disk.read(len(hdf5.SIGNATURE)) == hdf5.SIGNATURE
    except OSError as error:
        raise hdf5.refusal(path, error) from error


def root_entry(file: h5py.File, path: Path, newest_version: int) -> StoredEntry:
    version = plain(hdf5.attribute(file, "format_version"))
    require_known_version(str(path), version, newest_version)
    return StoredEntry(file, may_lack_checksums=version < _FIRST_VERSION_WITH_CHECKSUMS)


def stamp(path: Path) -> tuple[int, int, int] | None:
    """Changes when the file is replaced. None if it is gone."""
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    with (
        patiently(lambda: path.open("rb", buffering=0), _PAUSES_S) as disk,
        h5py.File(old_runs.last_commit(disk), "r") as file,
    ):
        yield file


def read(path: Path, take: Callable[[h5py.File], T]) -> T:
    with hdf5.refusing_damage(path), opened(path) as file:
        return take(file)


def or_damage(take: Callable[[], T]) -> T | hdf5.Damage:
    try:
        return take()
    except Exception as error:
        if not hdf5.is_damage(error):
            raise
        return hdf5.Damage(hdf5.cause_of(error))


def read_or_damage(path: Path, take: Callable[[h5py.File], T]) -> T | hdf5.Damage:
    def open_and_take() -> T:
        with opened(path) as file:
            return take(file)

    with hdf5.refusing_damage(path):
        return or_damage(open_and_take)


def read_each(
    path: Path, keys: Iterable[K], take: Callable[[h5py.File, K], T]
) -> Iterator[tuple[K, T | hdf5.Damage]]:
    """Damage costs only its own key. One that fails is tried again, in whatever file has the name by then."""
    with ExitStack() as held:
        file = None
        for key in keys:
            found: T | hdf5.Damage
            try:
                file = file or held.enter_context(opened(path))
                found = take(file, key)
            except Exception:
                held.close()
                file = None
                found = read_or_damage(path, lambda file: take(file, key))  # noqa: B023  Called at once.
            yield key, found
