"""A run as values and lists of entries, whatever they mean, with the damage found in them so far."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeVar

import h5py

from mps_analysis.errors import InputError, Remark
from mpsctl.fileio import hdf5
from mpsctl.storage import layout, old_runs, parts, reading
from mpsctl.storage.checksums import StoredEntry, plain

T = TypeVar("T")

NO_RUN = "no run"
_LONGEST_GAP = 256  # The entries that one node of an index can hold.


class RunFile:
    """The file, together with any parts that are not packed into it yet. It holds no file open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not reading.begins_as_hdf5(path):
            raise _no_run(path)
        # If a sitting begins or ends meanwhile, the file and the parts that were read do not belong together.
        while True:
            has_parts = self._load()
            if not self.folder or folder_of(path) == self.folder:
                break
        if self.folder and not has_parts:
            text = (
                f"{path} is not whole: what was last measured lies in the folder {self.folder.name}. Copy "
                "that folder to where the file is. If it is lost for good, make an empty one of that name."
            )
            raise InputError(Remark(text, "parts missing"))
        if self.folder:
            self._find_missing_parts()

    def refresh(self) -> bool:
        """Take in what was added since. A file that is gone, or is now another run, stays as it was seen."""
        if not self.path.exists() or self._stamp_now() == self.stamp:
            return False
        later = RunFile(self.path)
        if later._root.get("@uuid") != self._root.get("@uuid"):
            return False
        vars(self).update(vars(later))
        return True

    def _stamp_now(self) -> tuple[object, int]:
        """Changes with each commit."""
        return reading.stamp(self.path), _total(self._part_numbers())

    def _part_numbers(self) -> dict[str, list[int]] | None:
        try:
            return parts.numbers_in(self.folder) if self.folder else None
        except FileNotFoundError:
            return None
        except OSError as error:
            raise hdf5.refusal(self.folder or self.path, error) from error

    def _load(self) -> bool:
        """Returns whether it found a folder of parts."""
        file_stamp = reading.stamp(self.path)
        self.folder: Path | None = None
        self.damage: dict[str, str] = {}  # Causes, by the path of an entry or the name of a root value.
        self.parts: dict[str, Path] = {}  # By the path of their entry.
        self.root_changes: dict[str, Any] = {}  # What the parts change in the file's root.
        self._root: dict[str, Any] = {}
        self._counts: dict[str, int] = {}
        self._unchecked: dict[str, int] = {}  # How many of a list's first entries may lack checksums.
        reading.read(self.path, self._load_root)
        for name in self._counts:
            self._find_overwritten(name)
        numbers = self._part_numbers()
        self.stamp = file_stamp, _total(numbers)
        if self.folder and numbers:
            self._load_parts(self.folder, numbers)
        return numbers is not None

    def _load_root(self, file: h5py.File) -> None:
        """In one opening, so that all of it is of one version of the file."""
        if (found_format := reading.format_of(file)) != layout.FORMAT:
            raise _no_run(self.path, is_fit=found_format == layout.FIT_FORMAT)
        root = _root(file, self.path)
        self.folder = _folder_named_in(root, self.path)
        for name in layout.ROOT_VALUES:
            found = reading.or_damage(partial(root.__getitem__, name))
            if isinstance(found, hdf5.Damage):
                self.damage[name] = str(found)
            else:
                self._root[name] = plain(found)
        for name in _list_names(root):
            extent = reading.or_damage(partial(_extent, file, root, name))
            if isinstance(extent, hdf5.Damage):
                self.damage[f"/{name}"] = f"{extent}, so entries may be missing"
                count = _count_by_trying(file, name)
                extent = count, count if self._is_of_format_1 else 0
            self._counts[name], self._unchecked[name] = extent

    def _load_parts(self, folder: Path, numbers: dict[str, list[int]]) -> None:
        """The latest sound part knows the root. Entries that it counts but that have no part are damage."""
        progress = []
        for name, own in numbers.items():
            self.parts |= {layout.entry_path(name, n): folder / parts.file_name(name, n) for n in own}
            progress.append(_last_progress(self.parts[layout.entry_path(name, n)] for n in reversed(own)))
        _, self.root_changes = max(progress, key=lambda each: each[0])
        told = {key.removesuffix(layout.COUNT) for key in self.root_changes if key.endswith(layout.COUNT)}
        for name in sorted(told | numbers.keys()):
            listed = max(numbers.get(name, [-1])) + 1
            count = max(self.count(name), self.root_changes.get(name + layout.COUNT, 0), listed)
            self._counts[name] = self.root_changes[name + layout.COUNT] = count
        self._root |= {key: value for key, value in self.root_changes.items() if key in layout.ROOT_VALUES}

    def _find_missing_parts(self) -> None:
        for name, count in self._counts.items():
            without_part = [n for n in range(count) if layout.entry_path(name, n) not in self.parts]
            for _ in self.entries(name, lambda *_: None, without_part):
                pass

    @property
    def _is_of_format_1(self) -> bool:
        return self._root.get("@format_version") == 1

    def _find_overwritten(self, list_name: str) -> None:
        places = [layout.entry_path(list_name, number) for number in range(self._unchecked[list_name])]
        addresses = {}
        for place, found in reading.read_each(self.path, places, old_runs.address_of):
            if isinstance(found, hdf5.Damage):
                self.damage[place] = str(found)
            else:
                addresses[place] = found
        self.damage |= old_runs.overwritten(addresses)

    @property
    def checksums(self) -> Literal["all", "some", "none"]:
        if self._is_of_format_1:
            return "none"
        return "some" if any(self._unchecked.values()) else "all"

    @property
    def needs_mending(self) -> bool:
        """Whether the file alone is less than the whole run to other programs."""
        return self.folder is not None or old_runs.needs_repair(self.path)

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
        return self._counts.get(list_name, 0)

    def entries(
        self, list_name: str, take: Callable[[StoredEntry, int], T], numbers: Iterable[int] | None = None
    ) -> Iterator[tuple[int, T]]:
        """What `take` makes of each sound entry and its number. One that it fails on is noted as damaged."""

        def take_one(file: h5py.File, number: int) -> T:
            place = layout.entry_path(list_name, number)
            if hdf5.holds(file, place):
                is_unchecked = number < self._unchecked.get(list_name, 0)
                return take(StoredEntry(file[place], may_lack_checksums=is_unchecked), number)
            # If the part has been packed meanwhile, the second try finds it in the file.
            if self.folder:
                path = self.folder / parts.file_name(list_name, number)
                with suppress(FileNotFoundError), reading.opened(path) as part:
                    return take(StoredEntry(part[place]), number)
            raise hdf5.Damage("it is missing")

        numbers = range(self.count(list_name)) if numbers is None else numbers
        wanted = [number for number in numbers if layout.entry_path(list_name, number) not in self.damage]
        for number, found in reading.read_each(self.path, wanted, take_one):
            if isinstance(found, hdf5.Damage):
                self.damage[layout.entry_path(list_name, number)] = str(found)
            else:
                yield number, found

    def verify(self) -> None:
        """Read every value of every entry."""
        for name in self._counts:
            for _ in self.entries(name, lambda entry, _: entry.read_all()):
                pass


def _no_run(path: Path, *, is_fit: bool = False) -> InputError:
    kind = "a fit, not a run" if is_fit else "no mpsctl run"
    return InputError(Remark(f"{path} is {kind}. Give a file that a measurement wrote.", NO_RUN))


def folder_of(path: Path) -> Path | None:
    """The folder of parts that the run names, if any."""
    return reading.read(path, lambda file: _folder_named_in(_root(file, path), path))


def _folder_named_in(root: StoredEntry, path: Path) -> Path | None:
    if root["@format_version"] != layout.IN_PARTS_VERSION:
        return None
    name = str(root[layout.PARTS])
    if not parts.is_folder_name(name):
        raise hdf5.Damage("the name of its parts is garbled")
    return path.resolve().with_name(name)


def _total(part_numbers: dict[str, list[int]] | None) -> int:
    return sum(map(len, (part_numbers or {}).values()))


def _root(file: h5py.File, path: Path) -> StoredEntry:
    return reading.root_entry(file, path, layout.IN_PARTS_VERSION)


def _list_names(root: StoredEntry) -> list[str]:
    if not root.has_checksums:
        return list(layout.LISTS)
    return [name.removesuffix(layout.COUNT) for name in root.names if name.endswith(layout.COUNT)]


def _extent(file: h5py.File, root: StoredEntry, list_name: str) -> tuple[int, int]:
    """How many entries a list has, and how many of the first may lack checksums."""
    if not root.has_checksums:
        return len(file[list_name]), len(file[list_name])
    return int(root[list_name + layout.COUNT]), int(root[list_name + layout.CHECKED_FROM])


def _count_by_trying(file: h5py.File, list_name: str) -> int:
    count = number = 0
    while number < count + _LONGEST_GAP:
        with suppress(KeyError, RuntimeError, OSError, ValueError):
            if layout.entry_path(list_name, number) in file:
                count = number + 1
        number += 1
    return count


def _last_progress(latest_first: Iterable[Path]) -> tuple[int, dict[str, Any]]:
    for path in latest_first:
        try:
            found = reading.read_or_damage(path, parts.read_progress)
        except InputError:
            if path.exists():
                raise
            continue
        if not isinstance(found, hdf5.Damage):
            return found
    return -1, {}
