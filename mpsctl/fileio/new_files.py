"""Writing new files so that nothing is overwritten and nothing half-written is left behind."""

import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from mps_analysis.errors import InputError

T = TypeVar("T")

_HELD_PAUSES_S = (0.05, 0.1, 0.2, 0.5, 1, 2, 4)


def existing_parent(path: Path) -> Path:
    """The nearest one, since missing folders are made on writing."""
    return next(parent for parent in path.absolute().parents if parent.exists())


def require_new(path: Path) -> None:
    """Refuse a path that cannot become a new file. Call it before long work, so that none is wasted."""
    if path.exists():
        raise InputError(f"{path} exists already, and mpsctl never overwrites. Choose another name.")
    folder = existing_parent(path)
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path} cannot be written: {folder} is no folder that you can write to.")


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes that name only once the block has succeeded."""
    require_new(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with scratch_beside(path) as scratch:
        yield scratch
        require_new(path)
        scratch.rename(path)


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix}")
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Put its names on disk. Windows and some shares cannot be asked to."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def patiently(act: Callable[[], T]) -> T:
    """On Windows, a virus scanner or a backup program often holds a file that has just changed."""
    for pause_s in _HELD_PAUSES_S:
        with suppress(PermissionError):
            return act()
        time.sleep(pause_s)
    return act()


def unused_path(path: Path) -> Path:
    """`path`, or the first of `name-2`, `name-3`, ... that is free."""
    candidate, number = path, 1
    while candidate.exists():
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate
