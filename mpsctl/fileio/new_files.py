"""Writing new files so that nothing is overwritten, and a file has its name only once it is on disk.

Content is made in memory, since a library may crash when a write of its own fails. The libraries for atomic
writes need hard links to refuse overwriting, and FAT sticks have none.
"""

import io
import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from mps_analysis.errors import InputError, Remark

T = TypeVar("T")

_HELD_PAUSES_S = (0.05, 0.1, 0.2, 0.5, 1, 2, 4)
_SCRATCH_NAME = ".mpsctl-{}.part"
_SCRATCH_SILENCE_S = 3600
_LONGEST_NAME = 255
_NO_WINDOWS_NAME = re.compile(r'(?i).*[<>:"|?*\x00-\x1f].*|(con|prn|aux|nul|com[1-9]|lpt[1-9])(\..*)?')


@contextmanager
def new_file(path: Path) -> Iterator[io.BytesIO]:
    """Yield a draft, which becomes the file once the block has succeeded."""
    draft = io.BytesIO()
    yield draft
    write_new_files({path: draft.getvalue()})


def write_new_files(contents: Mapping[Path, bytes]) -> None:
    """All of them or none."""
    for path in contents:
        require_new(path)
    with ExitStack() as undo:
        for path, content in contents.items():
            with explaining_failure(path):
                missing = [folder for folder in path.absolute().parents if not folder.exists()]
                for folder in reversed(missing):
                    folder.mkdir(exist_ok=True)
                    undo.callback(_quietly, folder.rmdir)
                    sync_folder(folder.parent)
                write_whole(path, content)
            undo.callback(_quietly, path.unlink)
        undo.pop_all()


def write_whole(path: Path, content: bytes) -> None:
    """One new file, in a folder that exists."""
    with scratch_in(path.parent) as scratch:
        with scratch.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        give_name(scratch, path)


def give_name(scratch: Path, path: Path) -> None:
    """Make a finished scratch file the new file `path`."""
    try:
        # A link, unlike a rename, never replaces a file.
        os.link(scratch, path)
    except OSError:
        _require_unused(path)
        patiently(lambda: scratch.rename(path))
    sync_folder(path.parent)


@contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        text = f"{path} could not be written: {error.strerror or error}."
        if isinstance(error, PermissionError):
            text += " Is it read-only, or open in another program?"
        elif error.errno:
            text += " Is the disk full or gone?"
        raise OSError(Remark(text, "not written")) from error


def existing_parent(path: Path) -> Path:
    """The nearest one, since missing folders are made on writing."""
    for parent in path.absolute().parents:
        if os.path.lexists(parent):
            return parent
    raise InputError(f"{path} cannot be written: there is no drive or share {path.anchor}")


def require_new(path: Path) -> None:
    """Refuse a path that cannot become a new file. Call it before long work, so that none is wasted."""
    folder = existing_parent(path)
    for name in path.absolute().relative_to(folder).parts:
        if not _is_allowed(name):
            raise InputError(f"{path} cannot be written: this system allows no name like {name[:60]!r}.")
    _require_unused(path)
    try:
        # Only trying tells, as rights on Windows and on shares are not what they seem.
        with scratch_in(folder) as scratch:
            scratch.touch(exist_ok=False)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {folder} is no folder that you can write to ({error.strerror})."
        ) from None
    clear_old_scratch(folder)


def unused_path(path: Path) -> Path:
    """`path`, or the first of `name-2`, `name-3`, ... that is free."""
    candidate, number = path, 1
    while os.path.lexists(candidate):
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """A hidden name for the time of the block."""
    scratch = folder / _SCRATCH_NAME.format(os.urandom(8).hex())
    try:
        yield scratch
    finally:
        _quietly(scratch.unlink)


def clear_old_scratch(folder: Path) -> None:
    """Delete what killed processes have left."""
    with suppress(OSError):
        for scratch in folder.glob(_SCRATCH_NAME.format("*")):
            if time.time() - scratch.stat().st_mtime > _SCRATCH_SILENCE_S:
                scratch.unlink()


def sync_folder(folder: Path) -> None:
    """Put its names on disk. Windows and some shares cannot be asked to."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def patiently(act: Callable[[], T], pauses_s: Sequence[float] = _HELD_PAUSES_S) -> T:
    """On Windows, a virus scanner or a backup program often holds a file that has just changed."""
    for pause_s in pauses_s:
        with suppress(PermissionError):
            return act()
        time.sleep(pause_s)
    return act()


def _quietly(act: Callable[[], object]) -> None:
    with suppress(OSError):
        act()


def _is_allowed(name: str) -> bool:
    if sys.platform == "win32":
        return len(name) <= _LONGEST_NAME and not _NO_WINDOWS_NAME.fullmatch(name)
    return len(os.fsencode(name)) <= _LONGEST_NAME and "\0" not in name


def _require_unused(path: Path) -> None:
    if os.path.lexists(path):
        text = f"{path} exists already, and mpsctl never overwrites. Choose another name."
        raise InputError(Remark(text, "file exists"))
