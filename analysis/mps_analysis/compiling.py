"""Compiling with numba, with a cache that can only ever save time.

`numba.njit(cache=True)` will not do. After a power cut has left one of its files cut short, every later
start fails until someone deletes that file. And it fails at import where it finds no folder to write to.
"""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from mps_analysis import cache_files


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached wherever that is possible."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        # There may be no folder to write to. And a later numba may work otherwise, which a test would show.
        with suppress(RuntimeError, OSError, AttributeError):
            dispatcher._cache = _Cache(function)
        return dispatcher

    return decorate


def folder_for(function: Callable[..., Any]) -> Path | None:
    """Where its compiled code would be kept, for other things that depend on nothing but the source."""
    with suppress(RuntimeError, OSError, AttributeError):
        return Path(_Cache(function).cache_path)
    return None


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        if not (numba.config.CACHE_DIR or os.access(Path(function.__code__.co_filename).parent, os.W_OK)):
            # This raises where there is no home. numba would make a folder named ~ wherever we are.
            Path.home()
        super().__init__(function)
        versions = f"{numba.__version__} {self._impl.locator.get_source_stamp()}"
        self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base, versions)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _Files:
    """A file for each signature and processor, in place of numba's index and data files."""

    def __init__(self, folder: Path, stem: str, versions: str) -> None:
        self._folder, self._stem, self._versions = folder, stem, versions

    def _place(self, key: Any) -> tuple[Path, bytes]:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()
        return self._folder / f"{self._stem}.{digest[:12]}.nbc", f"{self._versions} {digest}".encode()

    def load(self, key: Any) -> Any:
        content = cache_files.load(*self._place(key))
        return None if content is None else pickle.loads(content)

    def save(self, key: Any, data: Any) -> None:
        cache_files.store(*self._place(key), serialize.dumps(data))

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._stem}.*.nbc"):
            path.unlink()
