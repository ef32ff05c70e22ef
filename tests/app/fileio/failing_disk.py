"""A disk that fails at one chosen operation."""

import builtins
import errno
import io
import os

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
    "fchown",
    "fchmod",
)


class FailingDisk:
    """Operation `at`, counted from 0, raises `error`. If the failure `lasts`, so does every later one, which
    leaves what a kill would leave."""

    def __init__(self, patch, at, error=None, lasts=False):
        self.count, self._at, self._lasts = 0, at, lasts
        self._error = error or OSError(errno.ENOSPC, "No space left on device")
        for name in filter(lambda name: hasattr(os, name), _CALLS):
            patch.setattr(os, name, self._failing(getattr(os, name)))
        self._real_open = io.open
        for module in (io, builtins):
            patch.setattr(module, "open", self._open)

    @property
    def has_failed(self):
        return self.count > self._at

    def _step(self, before_failing=lambda: None):
        self.count += 1
        if self.count - 1 == self._at:
            before_failing()
        if self.count - 1 == self._at or (self._lasts and self.has_failed):
            raise self._error

    def _failing(self, call):
        return lambda *arguments, **options: self._step() or call(*arguments, **options)

    def _open(self, file, mode="r", buffering=-1, *arguments, closefd=True, **options):
        if not set(mode) & set("wxa+"):
            return self._real_open(file, mode, buffering, *arguments, closefd=closefd, **options)
        assert "b" in mode, "text would be written behind this disk's back"
        disk = self

        class File(io.FileIO):
            def write(self, data):
                disk._step(lambda: io.FileIO.write(self, data[: len(data) // 2]))
                return super().write(data)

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
        return raw if buffering == 0 else io.BufferedWriter(raw)
