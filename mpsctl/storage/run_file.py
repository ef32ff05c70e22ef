"""A run file as values and lists of entries, whatever they mean, with the damage found in them so far."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeVar

import h5py

from mpsctl.fileio import hdf5
from mpsctl.storage import layout, reading
from mpsctl.storage.checksums import Entry, plain

T = TypeVar("T")

_LONGEST_GAP = 256  # The entries that one node of an index can hold.


class RunFile:
    """It holds no file open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damage: dict[str, str] = {}  # Causes, by the path of an entry or the name of a root value.
        self._load()

    def refresh(self) -> bool:
        """Take in what was added since. A file that is gone, or is now another run, stays as it was seen."""
        if reading.stamp(self.path) in (self._stamp, None):
            return False
        later = RunFile(self.path)
        if later._root.get("@uuid") != self._root.get("@uuid"):
            return False
        vars(self).update(vars(later))
        return True

    def _load(self) -> None:
        self._stamp = reading.stamp(self.path)
        self._root: dict[str, Any] = {}
        values = reading.read_each(self.path, layout.ROOT_VALUES, lambda file, name: self._entry(file)[name])
        # The lists come last, so they hold at least what the status tells of.
        for name, found in values:
            if isinstance(found, hdf5.Damage):
                self.damage[name] = str(found)
            else:
                self._root[name] = plain(found)
        self._lists: dict[str, tuple[int, int]] = {}
        names = reading.read(self.path, lambda file: list_names(self._entry(file)))
        for name, extent in reading.read_each(self.path, names, lambda f, n: extent_of(f, self._entry(f), n)):
            if isinstance(extent, hdf5.Damage):
                self.damage[f"/{name}"] = f"{extent}, so entries may be missing"
                count = reading.read(self.path, partial(_count_by_trying, list_name=name))
                extent = count, count if self._is_of_format_1 else 0
            self._lists[name] = extent
            self._find_overwritten(name, extent[1])

    @property
    def _is_of_format_1(self) -> bool:
        return self._root.get("@format_version") == 1

    def _entry(self, file: h5py.File) -> Entry:
        return reading.root_entry(file, self.path, layout.FORMAT_VERSION)

    def _find_overwritten(self, list_name: str, count: int) -> None:
        """In format 1, a viewer could make a later entry take the room of an earlier one."""
        paths = [layout.entry_path(list_name, number) for number in range(count)]
        last_at: dict[int, str] = {}
        for path, found in reading.read_each(self.path, paths, lambda f, p: h5py.h5o.get_info(f[p].id).addr):
            if isinstance(found, hdf5.Damage):
                self.damage[path] = str(found)
                continue
            if found in last_at:
                self.damage[last_at[found]] = f"{path} overwrote it, while another program had the file open"
            last_at[found] = path

    @property
    def checksums(self) -> Literal["all", "some", "none"]:
        if self._is_of_format_1:
            return "none"
        return "some" if any(checked_from for _, checked_from in self._lists.values()) else "all"

    def get(self, name: str) -> Any:
        """A value of the root. None if it is damaged."""
        return self._root.get(name)

    def __getitem__(self, name: str) -> Any:
        if name not in self._root:
            raise self.refusal(name)
        return self._root[name]

    def refusal(self, place: str) -> Exception:
        return hdf5.refusal(self.path, hdf5.Damage(self.damage[place]), f"is damaged in {place.lstrip('@')}")

    def count(self, list_name: str) -> int:
        return self._lists.get(list_name, (0, 0))[0]

    def entries(
        self, list_name: str, take: Callable[[Entry, int], T], numbers: Iterable[int] | None = None
    ) -> Iterator[tuple[int, T]]:
        """What `take` makes of each sound entry and its number. One that it fails on is noted as damaged."""

        def take_one(file: h5py.File, number: int) -> T:
            group = file[layout.entry_path(list_name, number)]
            return take(Entry(group, may_lack_checksums=number < self._lists[list_name][1]), number)

        numbers = range(self.count(list_name)) if numbers is None else numbers
        wanted = [number for number in numbers if layout.entry_path(list_name, number) not in self.damage]
        for number, found in reading.read_each(self.path, wanted, take_one):
            if isinstance(found, hdf5.Damage):
                self.damage[layout.entry_path(list_name, number)] = str(found)
            else:
                yield number, found

    def verify(self) -> None:
        """Read every value of every entry."""
        for name in self._lists:
            for _ in self.entries(name, lambda entry, _: entry.read_all()):
                pass


def list_names(root: Entry) -> list[str]:
    if not root.has_checksums:
        return list(layout.LISTS)
    return [name.removesuffix(layout.COUNT) for name in root.names if name.endswith(layout.COUNT)]


def extent_of(file: h5py.File, root: Entry, list_name: str) -> tuple[int, int]:
    """How many entries a list has, and how many of the first may lack checksums."""
    if not root.has_checksums:
        return (count := len(file[list_name])), count
    return int(root[list_name + layout.COUNT]), int(root[list_name + layout.CHECKED_FROM])


def _count_by_trying(file: h5py.File, list_name: str) -> int:
    count = number = 0
    while number < count + _LONGEST_GAP:
        with suppress(KeyError, RuntimeError, OSError, ValueError):
            count = number + 1 if layout.entry_path(list_name, number) in file else count
        number += 1
    return count
