"""One sitting's additions to a run. Nothing is changed in place, so a kill at any point loses nothing.

1. A new folder is made, and the run is replaced by a version that names it.
2. Each entry is written once, as a part in that folder. That is its commit.
3. The run is replaced by a version with the parts packed in, which names no folder.
4. The folder is deleted.

So the file is either the whole run, or says where the rest is. It never holds less than it did.
"""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mps_analysis.errors import InputError, kind_of
from mpsctl.fileio.new_files import give_name, scratch_in, sync_folder, unused_path, write_whole
from mpsctl.storage import layout, parts, reading
from mpsctl.storage.run_file import RunFile, folder_of

# So much is also kept in memory, to be written again if somebody deletes the folder.
_SPARE_BYTES = 100e6
# Keeping the links up to date may take this long, and this share of the sitting's time.
_LINKING_S, _LINKING_SHARE = 0.15, 0.02


class Sitting:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.folder = parts.new_folder(path)
        self.loss = ""  # Why the file of that name no longer leads to every commit.
        self._start = self.folder / parts.START
        self._parts: dict[str, Path] = {}  # By the path of their entry.
        self._root_changes: dict[str, Any] = {}
        self._spares: dict[Path, bytes] = {}
        self._stamp: object = None
        self._began_s, self._linking_s = time.monotonic(), 0.0

    def begin(self, earlier: RunFile | bytes) -> None:
        """After a stored run, or with the content of a new one. Parts that a kill has left are packed."""
        are_packed = False
        try:
            self._make_folder()
            if isinstance(earlier, bytes):
                write_whole(self._start, earlier)
            else:
                with parts.copying(self._path, self._start) as copy:
                    parts.change_root(copy, earlier.root_changes, self.folder)
                    are_packed = parts.add_entries(copy, earlier.parts)
            if self._start.stat().st_size <= _SPARE_BYTES:
                self._spares[self._start] = self._start.read_bytes()
            with scratch_in(self.folder) as scratch:
                self._write_linked(scratch)
                if isinstance(earlier, bytes):
                    give_name(scratch, self._path)
                else:
                    parts.replace_run(self._path, scratch)
        except Exception:
            parts.discard_folder(self.folder, self._path)
            raise
        self._stamp = reading.stamp(self._path)
        if isinstance(earlier, RunFile) and earlier.folder and are_packed:
            parts.discard_folder(earlier.folder, self._path)

    def add(self, list_name: str, number: int, values: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
        """Commit an entry, together with `changes` to the root."""
        self._restore_folder()
        root_changes = self._root_changes | dict(changes)
        part = self.folder / parts.file_name(list_name, number)
        content = parts.image_of(list_name, number, values, len(self._parts), root_changes)
        write_whole(part, content)
        self._parts[layout.entry_path(list_name, number)] = part
        self._root_changes = root_changes
        if sum(map(len, self._spares.values())) + len(content) <= _SPARE_BYTES:
            self._spares[part] = content
        if self._keep_name() and list_name == layout.ACQUISITIONS:
            self._update_links()

    def end(self) -> None:
        """If this fails and there is no `loss`, the run stays in parts and is still whole."""
        if self.loss:
            return
        self._restore_folder()
        with scratch_in(self.folder) as scratch:
            are_packed = self._write_packed(scratch)
            if not self._keep_name():
                raise PermissionError("another program has it open")
            parts.replace_run(self._path, scratch)
        if are_packed:
            parts.discard_folder(self.folder, self._path)

    def _make_folder(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        sync_folder(self.folder.parent)

    def _write_linked(self, target: Path) -> None:
        with parts.copying(self._start, target) as copy:
            if self._parts:
                parts.change_root(copy, self._root_changes, self.folder)
                parts.add_links(copy, self._parts)

    def _write_packed(self, target: Path) -> bool:
        """Returns whether every part was sound."""
        sources = {place: self._spares.get(part, part) for place, part in self._parts.items()}
        with parts.copying(self._start, target) as copy:
            parts.change_root(copy, self._root_changes, None)
            return parts.add_entries(copy, sources)

    def _update_links(self) -> None:
        """Only other programs need them. So this may fail, as on Windows while a viewer has the run open."""
        now_s = time.monotonic()
        if self._linking_s > _LINKING_S + _LINKING_SHARE * (now_s - self._began_s):
            return
        with suppress(OSError), scratch_in(self.folder) as scratch:
            self._write_linked(scratch)
            parts.replace_run(self._path, scratch, wait=False)
            self._stamp = reading.stamp(self._path)
        self._linking_s += time.monotonic() - now_s

    def _restore_folder(self) -> None:
        """Write again what somebody has deleted."""
        if self.loss:
            raise OSError(self.loss)
        if not self.folder.exists():
            self._make_folder()
        present = set(os.listdir(self.folder))  # noqa: PTH208  Paths are slow to make by the thousand.
        missing = [path for path in (self._start, *self._parts.values()) if path.name not in present]
        for path in missing:
            if path in self._spares:
                write_whole(path, self._spares[path])
        if lost := [path for path in missing if path not in self._spares]:
            self.loss = f"{len(lost)} of its files were deleted from {self.folder}, or moved"
            raise OSError(self.loss)

    def _keep_name(self) -> bool:
        """Write the run again if it was deleted, and beside if another file has its name. False if unsure."""
        if not self._path.exists():
            with scratch_in(self.folder) as scratch:
                self._write_linked(scratch)
                give_name(scratch, self._path)
            self._stamp = reading.stamp(self._path)
        try:
            if reading.stamp(self._path) == self._stamp or folder_of(self._path) == self.folder:
                return True
        except InputError as error:
            if kind_of(error) == "unreadable":
                return False
        self._save_beside()
        raise OSError(self.loss)

    def _save_beside(self) -> None:
        self.loss = f"another file has taken its place. What was measured lies in {self.folder}"
        refuge = unused_path(self._path)
        with suppress(OSError):
            with scratch_in(self.folder) as scratch:
                are_packed = self._write_packed(scratch)
                give_name(scratch, refuge)
            self.loss = f"another file has taken its place. What was measured is saved as {refuge}"
            if are_packed:
                parts.discard_folder(self.folder, self._path)
