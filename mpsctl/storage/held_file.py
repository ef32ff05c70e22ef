"""A run file that is open for writing, and out of the reach of other programs for as long."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import h5py

from mpsctl.fileio.new_files import patiently, scratch_in, sync_folder, unused_path
from mpsctl.storage import journal


class HeldFile:
    """The bar keeps out writers that come later. One that came earlier makes Windows refuse us the file.
    Other systems cannot tell of it, so there it is left with the old file, and a copy takes the name."""

    def __init__(self, path: Path, *, is_new: bool = False) -> None:
        self._path = path.resolve()
        self._disk = patiently(lambda: _open_to_write(self._path))
        self.loss = ""  # Why the file of that name no longer holds every commit.
        if not (is_new or sys.platform == "win32"):
            # Without room or rights for a copy, each commit still undoes what such a writer's close does.
            with suppress(OSError):
                self._move_to(self._path)
        self._size = self._disk.seek(0, os.SEEK_END)

    @contextmanager
    def transaction(self) -> Iterator[h5py.File]:
        self._keep_name()
        try:
            with journal.transaction(self._disk) as file:
                yield file
        finally:
            self._size = self._disk.seek(0, os.SEEK_END)

    def close(self) -> None:
        try:
            if not self.loss:
                self._keep_name()
                journal.leave(self._disk)
        finally:
            self._disk.close()

    def _keep_name(self) -> None:
        """A file that was deleted or replaced can still be read through its handle, and so be saved."""
        if not self.loss:
            held = os.fstat(self._disk.fileno())
            if held.st_size < self._size:
                self.loss = "another program has overwritten it, and what it held is lost"
            elif not self._has_name(held):
                self._rescue()
        if self.loss:
            raise OSError(self.loss)

    def _has_name(self, held: os.stat_result) -> bool:
        try:
            # Windows lets nobody delete or replace a file that is open.
            return sys.platform == "win32" or os.path.samestat(held, self._path.stat())
        except FileNotFoundError:
            return False

    def _rescue(self) -> None:
        refuge = unused_path(self._path)
        try:
            refuge.parent.mkdir(parents=True, exist_ok=True)
            self._move_to(refuge)
        except OSError as error:
            self.loss = f"it was deleted or moved, and could not be saved again ({error.strerror})"
            return
        if refuge != self._path:
            self.loss = f"another file has taken its place. What was measured is saved as {refuge}"
            journal.leave(self._disk)

    def _move_to(self, path: Path) -> None:
        with scratch_in(path.parent) as scratch:
            copy = scratch.open("x+b", buffering=0)
            try:
                self._copy_into(copy)
                scratch.replace(path)
            except BaseException:
                copy.close()
                raise
        self._disk, old = copy, self._disk
        self._size = copy.seek(0, os.SEEK_END)
        old.close()
        sync_folder(path.parent)

    def _copy_into(self, copy: BinaryIO) -> None:
        held = os.fstat(self._disk.fileno())
        self._disk.seek(0)
        with open(copy.fileno(), "wb", closefd=False) as buffered:
            shutil.copyfileobj(self._disk, buffered)
        if sys.platform != "win32":
            for owner in ((-1, held.st_gid), (held.st_uid, -1)):
                with suppress(OSError):
                    os.fchown(copy.fileno(), *owner)
            with suppress(OSError):
                os.fchmod(copy.fileno(), held.st_mode)
        # It has its bar before anybody can open it.
        with journal.transaction(copy):
            pass


def _open_to_write(path: Path) -> BinaryIO:
    if sys.platform != "win32":
        return path.open("r+b", buffering=0)
    import ctypes
    import msvcrt
    from ctypes import wintypes

    read_and_write, share_reading_only, existing = 0xC000_0000, 1, 3
    create = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
    create.restype = wintypes.HANDLE
    handle = create(str(path), wintypes.DWORD(read_and_write), share_reading_only, None, existing, 0, None)
    if handle == wintypes.HANDLE(-1).value:
        raise ctypes.WinError(ctypes.get_last_error())
    return os.fdopen(msvcrt.open_osfhandle(handle, os.O_NOINHERIT), "r+b", buffering=0)
