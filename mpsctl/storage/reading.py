"""Reading one of our HDF5 files, which another process may be adding to."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

import h5py

from mps_analysis.errors import InputError, Remark
from mpsctl.fileio import hdf5
from mpsctl.fileio.text import require_known_version
from mpsctl.storage import journal
from mpsctl.storage.checksums import Entry, plain

_READ_ATTEMPTS = 40
_READ_PAUSE_S = 0.02
_FIRST_VERSION_WITH_CHECKSUMS = 2

K = TypeVar("K")
T = TypeVar("T")


def stored_format(path: Path) -> str | None:
    """The `format` of one of our HDF5 files, "" for any other HDF5 file, None for what is no HDF5."""
    try:
        if not path.is_file():
            raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
        with path.open("rb") as disk:
            if disk.read(len(hdf5.SIGNATURE)) != hdf5.SIGNATURE:
                return None
    except OSError as error:
        raise hdf5.refusal(path, error) from error
    return read(path, lambda file: str(hdf5.attribute(file, "format")) if "format" in file.attrs else "")


def root_entry(file: h5py.File, path: Path, newest_version: int) -> Entry:
    version = plain(hdf5.attribute(file, "format_version"))
    require_known_version(str(path), version, newest_version)
    return Entry(file, may_lack_checksums=version < _FIRST_VERSION_WITH_CHECKSUMS)


def stamp(path: Path) -> tuple[int, int] | None:
    """Changes with each commit."""
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns


def read(path: Path, take: Callable[[h5py.File], T]) -> T:
    found = _look(path, take)
    if isinstance(found, hdf5.Damage):
        raise hdf5.refusal(path, found) from found.__cause__
    return found


def read_each(
    path: Path, keys: Iterable[K], take: Callable[[h5py.File, K], T]
) -> Iterator[tuple[K, T | hdf5.Damage]]:
    """Damage costs only its own key."""
    with ExitStack() as opened:
        file = None
        for key in keys:
            found: T | hdf5.Damage
            try:
                file = file or opened.enter_context(journal.reading(path))
                found = take(file, key)
            except Exception:
                opened.close()
                file, found = None, _look(path, lambda file: take(file, key))  # noqa: B023  Called at once.
            yield key, found


def _look(path: Path, take: Callable[[h5py.File], T]) -> T | hdf5.Damage:
    """A commit in mid-read makes a sound file look damaged. Damage is what shows twice at rest."""
    failed_at = None
    for _ in range(_READ_ATTEMPTS):
        before = stamp(path)
        try:
            with journal.reading(path) as file:
                return take(file)
        except InputError:
            raise
        except Exception as error:
            if not hdf5.is_damage(error):
                raise hdf5.refusal(path, error) from error
            if failed_at == stamp(path):
                damage = hdf5.Damage(hdf5.cause_of(error))
                damage.__cause__ = error
                return damage
        failed_at = before
        if before != stamp(path):
            time.sleep(_READ_PAUSE_S)
    raise InputError(Remark(f"{path} changes too fast to be read. Try again.", "unreadable"))
