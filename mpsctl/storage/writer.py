"""Adding to a run file. Each addition is on disk, whole, before its call returns."""

import io
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mps_analysis.errors import InputError, Remark, kind_of
from mps_hardware.daq import DaqLimits
from mps_hardware.rig import Rig
from mpsctl.fileio import hdf5
from mpsctl.fileio.new_files import explaining_failure, write_new_files
from mpsctl.protocol import Protocol, Sample
from mpsctl.storage import claims, journal, layout, other_writers, reading
from mpsctl.storage.acquisitions import Bursts, Header
from mpsctl.storage.checksums import Entry, vouch_for, write_values
from mpsctl.storage.held_file import HeldFile
from mpsctl.storage.run_file import extent_of, list_names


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
    """Undo what a kill or another program has left in a run, so that every HDF5 program opens it."""
    if journal.needs_mending(path):
        with writing(path) as writer:
            writer.open()


@contextmanager
def _refusing_failure(path: Path) -> Iterator[None]:
    """Before anything is driven, a failure is a refusal."""
    try:
        with explaining_failure(path):
            yield
    except OSError as error:
        raise InputError(Remark(str(error), kind_of(error))) from error


class RunWriter:
    def __init__(self, path: Path, thread: ThreadPoolExecutor) -> None:
        self._path, self._thread = path, thread
        self._held: HeldFile | None = None

    @property
    def loss(self) -> str:
        """Why the file of that name no longer holds all that was added. Empty while it does."""
        return self._held.loss if self._held else ""

    def create(self, protocol: Protocol, rig: Rig) -> None:
        facts = {
            "format": layout.FORMAT,
            "format_version": layout.FORMAT_VERSION,
            "software_version": version("mpsctl"),
            "uuid": str(uuid.uuid4()),
            "started_utc": _utc_now(),
            "simulated": np.int8(rig.is_simulated),
            "status": layout.UNFINISHED,
            "acquisitions_done": 0,
            "acquisitions_planned": sum(map(protocol.acquisitions_of, protocol.samples)),
        }
        values = {f"@{name}": value for name, value in facts.items()}
        values |= {"protocol": protocol.model_dump_json(indent=1), "rig": rig.model_dump_json(indent=1)}
        for name in layout.LISTS:
            values |= {f"{name}/": None} | _list_values(name, 0)
        image = io.BytesIO()
        with hdf5.writing_into(image) as file:
            write_values(file, values)
        with _refusing_failure(self._path):
            write_new_files({self._path: other_writers.barred(image)})
            self._held = HeldFile(self._path, is_new=True)

    def open(self) -> None:
        """Take hold of a run that exists. The first addition does so too."""
        with _refusing_failure(self._path):
            self._thread.submit(self._hold).result()

    def close(self) -> None:
        if self._held:
            self._do(self._held.close)

    def add_acquisition(self, header: Header, bursts: Bursts, acquisitions_done: int) -> None:
        values = layout.acquisition_values(header, bursts)
        self.append(layout.ACQUISITIONS, values, lambda _: {"@acquisitions_done": acquisitions_done})

    def add_sample(self, sample: Sample, acquisitions: int) -> None:
        """A sample that a script chose during the run."""
        planned = "@acquisitions_planned"
        values = {"sample": sample.model_dump_json()}
        self.append(layout.ADDED_SAMPLES, values, lambda root: {planned: root[planned] + acquisitions})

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
        values = {"@time_utc": _utc_now(), "@kind": kind, "@text": text}
        self.append(layout.LOG, values, lambda _: {} if status is None else {"@status": status})

    def append(
        self,
        list_name: str,
        values: Mapping[str, Any],
        root_changes: Callable[[Entry], Mapping[str, Any]] = lambda _: {},
    ) -> None:
        """Add an entry to any list, and change attributes of the root in the same commit."""

        def commit() -> None:
            with self._hold().transaction() as file:
                root = self._root_with_checksums(file)
                if list_name in list_names(root):
                    number, changes = int(root[list_name + layout.COUNT]), {}
                else:
                    number, changes = 0, {f"{list_name}/": None} | _list_values(list_name, 0)
                write_values(file, {**changes, list_name + layout.COUNT: number + 1, **root_changes(root)})
                write_values(file.create_group(layout.entry_path(list_name, number)), values)

        self._do(commit)

    def _hold(self) -> HeldFile:
        self._held = self._held or HeldFile(self._path)
        return self._held

    def _root_with_checksums(self, file: h5py.File) -> Entry:
        """A run of format 1 becomes one of format 2. Nobody can vouch for its entries, so they get none."""
        root = reading.root_entry(file, self._path, layout.FORMAT_VERSION)
        if root.has_checksums:
            return root
        changes: dict[str, Any] = {"@format_version": layout.FORMAT_VERSION}
        for name in list_names(root):
            changes |= _list_values(name, extent_of(file, root, name)[0])
        vouch_for(file, {name: root[name] for name in layout.ROOT_VALUES})
        write_values(file, changes)
        return Entry(file)

    def _do(self, work: Callable[[], None]) -> None:
        try:
            with explaining_failure(self._path):
                # Ctrl-C only ever lands in the main thread, so it cannot cut this one short.
                self._thread.submit(work).result()
        except (hdf5.Damage, KeyError, RuntimeError) as error:
            raise hdf5.refusal(self._path, error) from error


def _list_values(name: str, unchecked: int) -> dict[str, Any]:
    return {name + layout.COUNT: unchecked, name + layout.CHECKED_FROM: unchecked}
