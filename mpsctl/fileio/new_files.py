"""Writing new files so that nothing is overwritten and nothing half-written is left behind.

Content is made in memory, since a library may crash when a write of its own fails. It gets its name only once
it is on disk.
"""

import io
import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from mps_analysis.errors import InputError, Remark
from mpsctl.fileio import owners

T = TypeVar("T")

_HELD_PAUSES_S = (0.05, 0.1, 0.2, 0.5, 1, 2, 4)
_SCRATCH = ("mpsctl", ".part")
_SCRATCH_SILENCE_S = 3600
_LONGEST_NAME = 255
_NO_WINDOWS_NAME = re.compile(r'(?i).*[<>:"|?*\x00-\x1f].*|(con|prn|aux|nul|com[1-9]|lpt[1-9])(\..*)?')


class Draft(io.BytesIO):
    """The content of a new file. It is written like a stream, or like a path."""

    def write_bytes(self, content: bytes) -> None:
        self.write(content)

    def write_text(self, text: str, encoding: str = "utf-8") -> None:
        self.write(text.encode(encoding))


@contextmanager
def new_file(path: Path) -> Iterator[Draft]:
    """Yield a draft, which becomes the file once the block has succeeded."""
    draft = Draft()
    yield draft
    write_new_files({path: draft.getvalue()})


def write_new_files(contents: Mapping[Path, bytes]) -> None:
    """All of them or none."""
    for path in contents:
        require_new(path)
    with ExitStack() as undo:
        for path, content in contents.items():
            with explaining_failure(path):
                for folder in reversed([f for f in path.absolute().parents if not f.exists()]):
                    folder.mkdir(exist_ok=True)
                    undo.callback(_quietly, folder.rmdir)
                    sync_folder(folder.parent)
                if not _write_and_link(path, content):
                    _write_and_rename(path, content)
            undo.callback(_quietly, path.unlink)
        undo.pop_all()
    for folder in {path.parent for path in contents}:
        sync_folder(folder)


@contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_held = isinstance(error, PermissionError)
        advice = " Is it read-only, or open in another program?" if is_held else " Is the disk full or gone?"
        text = f"{path} could not be written: {error.strerror or error}.{advice if error.errno else ''}"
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
        is_too_long = len(name if sys.platform == "win32" else os.fsencode(name)) > _LONGEST_NAME
        if is_too_long or "\0" in name or (sys.platform == "win32" and _NO_WINDOWS_NAME.fullmatch(name)):
            raise InputError(f"{path} cannot be written: this system allows no name like {name[:60]!r}.")
    _require_unused(path)
    try:
        # Only trying tells, as rights on Windows and on shares are not what they seem.
        with _vanishing_file(folder):
            pass
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {folder} is no folder that you can write to ({error.strerror})."
        ) from None


def unused_path(path: Path) -> Path:
    """`path`, or the first of `name-2`, `name-3`, ... that is free."""
    candidate, number = path, 1
    while os.path.lexists(candidate):
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """A hidden name for the time of the block. What killed processes have left under such names goes."""
    with suppress(OSError):
        for old in owners.owned_files(folder, *_SCRATCH):
            if owners.is_abandoned(old, _SCRATCH_SILENCE_S):
                owners.discard(old)
    scratch = owners.owned_path(folder, *_SCRATCH)
    try:
        yield scratch
    finally:
        owners.discard(scratch)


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


def _quietly(act: Callable[[], object]) -> None:
    with suppress(OSError):
        act()


def _require_unused(path: Path) -> None:
    if os.path.lexists(path):
        text = f"{path} exists already, and mpsctl never overwrites. Choose another name."
        raise InputError(Remark(text, "file exists"))


@contextmanager
def _vanishing_file(folder: Path) -> Iterator[tuple[BinaryIO, Callable[[Path], None]]]:
    """A file, and a way to give it a lasting name. Linux and Windows delete it even after a kill."""
    with scratch_in(folder) as scratch:
        try:
            handle = os.open(folder, os.O_WRONLY | os.O_TMPFILE, 0o666)
            # Only with a folder's handle, which is not used, does Python follow this link.
            source, follow = f"/proc/self/fd/{handle}", handle
        except (AttributeError, OSError):
            on_windows = getattr(os, "O_TEMPORARY", 0) | getattr(os, "O_BINARY", 0)
            handle = os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL | on_windows, 0o666)
            source, follow = str(scratch), None
        with os.fdopen(handle, "wb") as stream:
            yield stream, lambda path: os.link(source, path, src_dir_fd=follow)


def _write_and_link(path: Path, content: bytes) -> bool:
    """A link, unlike a rename, never replaces a file. False where there are none, as on a FAT stick."""
    with ExitStack() as opened:
        stream, name_it = opened.enter_context(_vanishing_file(path.parent))
        _write_to_disk(stream, content)
        try:
            name_it(path)
        except OSError:
            return False
        _quietly(opened.close)
    return os.path.lexists(path)


def _write_and_rename(path: Path, content: bytes) -> None:
    with scratch_in(path.parent) as scratch:
        with scratch.open("xb") as stream:
            _write_to_disk(stream, content)
        _require_unused(path)
        patiently(lambda: scratch.rename(path))


def _write_to_disk(stream: BinaryIO, content: bytes) -> None:
    stream.write(content)
    stream.flush()
    os.fsync(stream.fileno())
