"""A file as it would be with some bytes changed. HDF5 works on these, and never on the disk itself."""

import io
import os
from collections.abc import Iterable
from typing import Any, BinaryIO, TypeAlias

Patch: TypeAlias = tuple[int, bytes]


class PatchedFile(io.RawIOBase):
    """Writing only adds patches. What lies past the end reads as zeros."""

    def __init__(self, base: BinaryIO, size: int | None = None, patches: Iterable[Patch] = ()) -> None:
        self._base, self._position = base, 0
        self.size = base.seek(0, os.SEEK_END) if size is None else size
        self.patches = list(patches)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        self._fill(view, self._position)
        self._position += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        data = bytes(buffer)
        self.patches.append((self._position, data))
        self._position += len(data)
        self.size = max(self.size, self._position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def bytes_at(self, offset: int, count: int) -> bytes:
        """Fewer than `count` where the file ends."""
        data = bytearray(max(min(count, self.size - offset), 0))
        self._fill(memoryview(data), offset)
        return bytes(data)

    def _fill(self, view: memoryview, start: int) -> None:
        left, end = view, start + len(view)
        if start < self.size:
            self._base.seek(start)
            while left and (count := self._base.readinto(left)):  # type: ignore[attr-defined]
                left = left[count:]
        left[:] = bytes(len(left))
        for offset, data in self.patches:
            low, high = max(start, offset), min(end, offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
