"""Adding to a run. Each addition is on disk, whole, before its call returns."""

import io
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from mps_analysis.errors import DataWarning, InputError, Remark, kind_of
from mps_hardware.daq import DaqLimits
from mps_hardware.rig import Rig
from mpsctl.fileio import hdf5
from mpsctl.fileio.new_files import clear_old_scratch, explaining_failure, patiently, scratch_in
from mpsctl.protocol import Protocol, Sample
from mpsctl.storage import claims, layout, parts
from mpsctl.storage.acquisitions import Bursts, Header
from mpsctl.storage.checksums import write_values
from mpsctl.storage.run_file import RunFile
from mpsctl.storage.sitting import Sitting


def _utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@contextmanager
def writing(path: Path) -> Iterator["RunWriter"]:
    """The sole right to make or add to the run at `path`. Read the run only once you have it."""
    with ExitStack() as stack:
        with _refusing_failure(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(claims.claimed(path))
        writer = RunWriter(path, stack.enter_context(ThreadPoolExecutor(1, "run-writer")))
        try:
            yield writer
        except BaseException:
            # Nothing may hide the error.
            with suppress(Exception):
                writer.close()
            raise
        writer.close()


def mend(path: Path) -> None:
    """Make the file alone the whole run, for every HDF5 program, whatever a kill or a viewer has left."""
    if RunFile(path).needs_mending:
        with writing(path) as writer:
            writer.mend()


@contextmanager
def _refusing_failure(path: Path) -> Iterator[None]:
    """Before anything is driven, a failure is a refusal."""
    try:
        with explaining_failure(path):
            yield
    except OSError as error:
        raise InputError(Remark(str(error), kind_of(error))) from error


class RunWriter:
    """`create` and `open` begin a sitting. Outside one, each addition makes a new version of the file."""

    def __init__(self, path: Path, thread: ThreadPoolExecutor) -> None:
        self._path, self._real_path, self._thread = path, path.resolve(), thread
        self._sitting: Sitting | None = None
        self._earlier: RunFile | None = None  # The run before the sitting.
        self._root: dict[str, Any] = {}  # Its values that the sitting has set.

    @property
    def loss(self) -> str:
        """Why the file of that name no longer holds all that was added. Empty while it does."""
        return self._sitting.loss if self._sitting else ""

    def create(self, protocol: Protocol, rig: Rig) -> None:
        sitting = Sitting(self._real_path)
        self._root = {
            "@format": layout.FORMAT,
            "@format_version": layout.IN_PARTS_VERSION,
            "@software_version": version("mpsctl"),
            "@uuid": str(uuid.uuid4()),
            "@started_utc": _utc_now(),
            "@simulated": np.int8(rig.is_simulated),
            "@status": layout.UNFINISHED,
            "@acquisitions_done": 0,
            "@acquisitions_planned": sum(map(protocol.acquisitions_of, protocol.samples)),
            layout.PARTS: sitting.folder.name,
            "protocol": protocol.model_dump_json(indent=1),
            "rig": rig.model_dump_json(indent=1),
        }
        for name in layout.LISTS:
            self._root |= layout.empty_list(name)
        image = io.BytesIO()
        with hdf5.writing_into(image) as file:
            write_values(file, self._root)
        self._begin(sitting, image.getvalue)

    def open(self) -> None:
        """Go on with a run that exists."""
        self._begin(Sitting(self._real_path), self._read_earlier)

    def mend(self) -> None:
        with _refusing_failure(self._path):
            self._in_thread(lambda: self._rewrite(self._read_earlier(), {}, {}))

    def close(self) -> None:
        if not self._sitting:
            return
        try:
            with explaining_failure(self._path):
                self._in_thread(self._sitting.end)
        except (OSError, InputError) as error:
            if self.loss:
                raise
            text = (
                f"{error} Nothing is lost, but part of the run still lies in {self._sitting.folder}. "
                "Keep the two together, or join them with `mpsctl info RUN --mend`."
            )
            warnings.warn(Remark(text, "in parts"), DataWarning, stacklevel=2)

    def add_acquisition(self, header: Header, bursts: Bursts, acquisitions_done: int) -> None:
        values = layout.acquisition_values(header, bursts)
        self.append(layout.ACQUISITIONS, values, {"@acquisitions_done": acquisitions_done})

    def add_sample(self, sample: Sample, acquisitions: int) -> None:
        """A sample that a script chose during the run."""
        key = "@acquisitions_planned"
        planned = self._root[key] if key in self._root else self._read_earlier()[key]
        self.append(layout.ADDED_SAMPLES, {"sample": sample.model_dump_json()}, {key: planned + acquisitions})

    def add_request(self, kind: str, sample_name: str, attempt: int) -> None:
        """To `skip` a sample, or to `repeat` it as that attempt."""
        self.append(layout.REQUESTS, {"@kind": kind, "@sample": sample_name, "@attempt": attempt})

    def add_amendment(self, sample_name: str, changes_json: str, reason: str) -> None:
        values = {"@time_utc": _utc_now(), "@sample": sample_name, "changes": changes_json, "reason": reason}
        self.append(layout.AMENDMENTS, values)

    def add_card(self, card: DaqLimits) -> None:
        """At each sitting, since a run may be resumed on another card."""
        self.append(layout.CARDS, {f"@{name}": getattr(card, name) for name in layout.CARD_FACTS})

    def log(self, kind: str, text: str, *, status: str | None = None) -> None:
        values = {"@time_utc": _utc_now(), "@kind": kind, "@text": str(text), "@about": kind_of(text)}
        self.append(layout.LOG, values, None if status is None else {"@status": status})

    def append(
        self, list_name: str, values: Mapping[str, Any], root_changes: Mapping[str, Any] | None = None
    ) -> None:
        """Add an entry to any list, and change attributes of the root in the same commit."""

        def commit() -> None:
            number = self._count(list_name)
            changes = {**(root_changes or {}), list_name + layout.COUNT: number + 1}
            if self._sitting:
                self._sitting.add(list_name, number, values, changes)
                self._root |= changes
            else:
                part = parts.image_of(list_name, number, values, 0, changes)
                self._rewrite(self._read_earlier(), {layout.entry_path(list_name, number): part}, changes)

        with explaining_failure(self._path):
            self._in_thread(commit)

    def _count(self, list_name: str) -> int:
        key = list_name + layout.COUNT
        if key in self._root or (self._sitting and not self._earlier):
            return int(self._root.get(key, 0))
        earlier = self._read_earlier()
        if f"/{list_name}" in earlier.damage:
            raise earlier.refusal(f"/{list_name}")
        return earlier.count(list_name)

    def _read_earlier(self) -> RunFile:
        if not self._earlier:
            # Replacing a file asks for no right to the file itself, but a read-only run is to stay as it is.
            patiently(lambda: self._path.open("r+b")).close()
            self._earlier = RunFile(self._path)
        return self._earlier

    def _begin(self, sitting: Sitting, earlier: Callable[[], RunFile | bytes]) -> None:
        def begin() -> None:
            sitting.begin(earlier())
            self._sitting = sitting

        with _refusing_failure(self._path):
            self._in_thread(begin)

    def _rewrite(self, run: RunFile, new_parts: Mapping[str, bytes], changes: Mapping[str, Any]) -> None:
        path, self._earlier = self._real_path, None
        clear_old_scratch(path.parent)
        with scratch_in(path.parent) as scratch:
            are_packed = True
            with parts.copying(path, scratch) as copy:
                if run.folder or changes:
                    parts.change_root(copy, {**run.root_changes, **changes}, None)
                    are_packed = parts.add_entries(copy, {**run.parts, **new_parts})
            parts.replace_run(path, scratch)
        if run.folder and are_packed:
            parts.discard_folder(run.folder, path)

    def _in_thread(self, work: Callable[[], None]) -> None:
        try:
            # Ctrl-C only ever lands in the main thread, so it cannot cut this one short.
            self._thread.submit(work).result()
        except (hdf5.Damage, KeyError, RuntimeError) as error:
            raise hdf5.refusal(self._path, error) from error
