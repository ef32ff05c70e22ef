"""Adding to a run file. Each addition is on disk, whole, before its call returns."""

import hashlib
import io
import tempfile
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import filelock
import h5py
import numpy as np

from mps_analysis.errors import InputError
from mps_hardware.rig import Rig
from mpsctl.fileio.new_files import new_file
from mpsctl.protocol import Protocol, Sample
from mpsctl.storage import layout
from mpsctl.storage.acquisitions import Bursts, Header
from mpsctl.storage.held_file import HeldFile


def _utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def _lock(path: Path) -> filelock.FileLock:
    # Kept away from the data, so that a run stays one file and a read-only folder can be read.
    digest = hashlib.sha256(str(path.resolve()).encode("utf-8", "replace")).hexdigest()[:24]
    return filelock.FileLock(Path(tempfile.gettempdir()) / f"mpsctl-run-{digest}.lock")


def is_being_written(path: Path) -> bool:
    try:
        with _lock(path).acquire(timeout=0):
            return False
    except filelock.Timeout:
        return True
    except OSError:
        return False


def create_run(path: Path, protocol: Protocol, rig: Rig) -> None:
    # HDF5 can crash the process when a write of its own fails, so it only ever writes into memory.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(
            format=layout.FORMAT,
            format_version=layout.FORMAT_VERSION,
            software_version=version("mpsctl"),
            uuid=str(uuid.uuid4()),
            started_utc=_utc_now(),
            simulated=np.int8(rig.is_simulated),
            status=layout.UNFINISHED,
            acquisitions_done=0,
            acquisitions_planned=sum(map(protocol.acquisitions_of, protocol.samples)),
        )
        file["protocol"] = protocol.model_dump_json(indent=1)
        file["rig"] = rig.model_dump_json(indent=1)
        for name in ("acquisitions", "added_samples", "log"):
            file.create_group(name)
    try:
        with new_file(path) as scratch:
            scratch.write_bytes(image.getvalue())
    except OSError as error:
        raise InputError(f"{_unwritable(path, error)} Make room, or choose another folder.") from error


def _unwritable(path: Path, error: OSError) -> str:
    return f"{path} could not be written: {error.strerror or error}."


@contextmanager
def writing(path: Path) -> Iterator["RunWriter"]:
    try:
        lock = _lock(path).acquire(timeout=1)
    except filelock.Timeout:
        raise InputError(f"{path} is being measured by another program. Let that one end first.") from None
    with lock, ThreadPoolExecutor(1, "run-writer") as thread:
        writer = RunWriter(path, thread)
        try:
            yield writer
        finally:
            thread.submit(writer.close).result()


class RunWriter:
    def __init__(self, path: Path, thread: ThreadPoolExecutor) -> None:
        self._path, self._thread = path, thread
        self._held: HeldFile | None = None

    def close(self) -> None:
        if self._held:
            self._held.close()

    def add_acquisition(self, header: Header, bursts: Bursts, acquisitions_done: int) -> None:
        def change(file: h5py.File) -> None:
            layout.write_acquisition(_next_entry(file["acquisitions"]), header, bursts)
            file.attrs.modify("acquisitions_done", acquisitions_done)

        self._commit(change)

    def add_sample(self, sample: Sample, acquisitions: int) -> None:
        """A sample that a script chose during the run."""

        def change(file: h5py.File) -> None:
            _next_entry(file["added_samples"])["sample"] = sample.model_dump_json()
            file.attrs.modify("acquisitions_planned", file.attrs["acquisitions_planned"] + acquisitions)

        self._commit(change)

    def log(self, kind: str, text: str, *, status: str | None = None) -> None:
        def change(file: h5py.File) -> None:
            _next_entry(file["log"]).attrs.update(time_utc=_utc_now(), kind=kind, text=text)
            if status is not None:
                file.attrs["status"] = status

        self._commit(change)

    def _commit(self, change: Callable[[h5py.File], None]) -> None:
        def commit() -> None:
            self._held = self._held or HeldFile(self._path)
            with self._held.transaction() as file:
                change(file)

        try:
            # Ctrl-C only ever lands in the main thread, so it cannot cut this one short.
            self._thread.submit(commit).result()
        except OSError as error:
            is_held = isinstance(error, PermissionError)
            advice = (
                "Is it read-only, or open in another program?" if is_held else "Is the disk full or gone?"
            )
            raise OSError(f"{_unwritable(self._path, error)} {advice}") from error


def _next_entry(group: h5py.Group) -> h5py.Group:
    return group.create_group(layout.entry_name(len(group)))
