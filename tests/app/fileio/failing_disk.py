"""A disk that fails at one chosen operation."""

import builtins
import errno
import io
import itertools
import math
import os
import shutil

import pytest

from mps_analysis.errors import InputError

FAILURES = {"once": {}, "lasting": {"lasts": True}, "ctrl-c": {"error": KeyboardInterrupt()}}
_CALLS = (
    "open",
    "mkdir",
    "rmdir",
    "link",
    "rename",
    "replace",
    "unlink",
    "fsync",
    "utime",
    "chown",
    "chmod",
)


class FailingDisk:
    """Operation `at`, counted from 0, raises `error`. If the failure `lasts`, so does every later one, which
    leaves what a kill would leave."""

    def __init__(self, patch, at, error=None, lasts=False, watch=lambda: None):
        self.count, self._at, self._lasts, self._watch = 0, at, lasts, watch
        self._error = error or OSError(errno.ENOSPC, "No space left on device")
        for name in filter(lambda name: hasattr(os, name), _CALLS):
            patch.setattr(os, name, self._failing(getattr(os, name)))
        self._real_open = io.open
        for module in (io, builtins):
            patch.setattr(module, "open", self._open)

    @property
    def has_failed(self):
        return self.count > self._at

    def _step(self):
        self.count += 1
        self._watch()
        if self.count - 1 == self._at or (self._lasts and self.has_failed):
            raise self._error

    def _failing(self, call):
        def failing(*arguments, **options):
            # A claim that is left behind would be this process's own, and would take its time to run out.
            if ".claim" not in str(arguments[0]):
                self._step()
            return call(*arguments, **options)

        return failing

    def _open(self, file, mode="r", buffering=-1, *arguments, closefd=True, **options):
        if not set(mode) & set("wxa+"):
            return self._real_open(file, mode, buffering, *arguments, closefd=closefd, **options)
        assert "b" in mode, "text would be written behind this disk's back"
        disk = self

        class File(io.FileIO):
            def write(self, data):
                half = super().write(data[: len(data) // 2])
                disk._step()
                return half + super().write(data[half:])

            def truncate(self, size=None):
                disk._step()
                return super().truncate(size)

            def close(self):
                if not self.closed:
                    super().close()
                    disk._step()

        if not isinstance(file, int):
            self._step()
        raw = File(file, mode.replace("b", ""), closefd=closefd)
        if buffering == 0:
            return raw
        return io.BufferedRandom(raw) if "+" in mode else io.BufferedWriter(raw)


def each_failure(act, prepare, **failure):
    """Yields whether `act` went through, after each of its operations has failed in turn."""
    for at in itertools.count():
        prepare()
        with pytest.MonkeyPatch.context() as patch:
            disk, error = FailingDisk(patch, at, **failure), None
            try:
                act()
            except (OSError, InputError, KeyboardInterrupt) as raised:
                error = raised
        if not disk.has_failed:
            assert at > 5
            assert error is None
            return
        assert error is None or isinstance(error, KeyboardInterrupt) or "be written" in str(error)
        yield error is None


def each_kill(act, folder, note=lambda: None):
    """Does `act` once. Then puts `folder` in each state that it went through, and yields its note."""
    states = {}

    def watch():
        files = [path for path in sorted(folder.rglob("*")) if not path.name.startswith(".")]
        states[tuple((path, path.read_bytes() if path.is_file() else None) for path in files)] = note()

    with pytest.MonkeyPatch.context() as patch:
        FailingDisk(patch, at=math.inf, watch=watch)
        act()
    watch()
    for state, noted in states.items():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        for path, content in state:
            path.mkdir() if content is None else path.write_bytes(content)
        yield noted


def without_links(monkeypatch):
    """As on a FAT stick."""

    def refuse(*_, **__):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
