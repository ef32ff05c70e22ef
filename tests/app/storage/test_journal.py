import errno
import io
import shutil
import sys
from contextlib import closing

import h5py
import numpy as np
import pytest

from mpsctl.storage import held_file, journal
from mpsctl.storage.held_file import HeldFile


def add(path, number):
    with closing(HeldFile(path, is_new=True)) as held, held.transaction() as file:
        file[f"entry {number}"] = np.full(3000, number)
        file.attrs["count"] = number + 1


def contents(path):
    with journal.reading(path) as file:
        found = sorted(int(dataset[()].mean()) for dataset in file.values())
        assert found == list(range(file.attrs["count"]))
        return len(found)


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "file.h5"
    h5py.File(path, "x").close()
    # Enough entries that the next one splits a node of HDF5's index.
    for number in range(8):
        add(path, number)
    return path


def test_a_kill_within_any_write_leaves_the_old_or_the_new_file(path, tmp_path, monkeypatch):
    snapshots, write = [], journal._write

    def write_in_halves(disk, offset, data):
        for part in (data[: len(data) // 2], data):
            write(disk, offset, part)
            snapshots.append(shutil.copy(path, tmp_path / f"killed-{len(snapshots)}.h5"))

    with monkeypatch.context() as patch:
        patch.setattr(journal, "_write", write_in_halves)
        add(path, 8)

    counts = []
    for snapshot in snapshots:
        before = snapshot.read_bytes()
        counts.append(contents(snapshot))
        assert snapshot.read_bytes() == before
        add(snapshot, counts[-1])
        with h5py.File(snapshot) as plain:
            assert len(plain) == counts[-1] + 1
    assert counts == sorted(counts)
    assert set(counts) == {8, 9}


@pytest.mark.parametrize("room_bytes", [0, 5000, 24_500])
def test_a_full_disk_leaves_the_file_as_it_was(path, monkeypatch, room_bytes):
    before, write = path.read_bytes(), journal._write

    def write_until_full(disk, offset, data):
        fitting = max(len(before) + room_bytes - offset, 0)
        write(disk, offset, data[:fitting])
        if len(data) > fitting:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(journal, "_write", write_until_full)
    with pytest.raises(OSError, match="No space"):
        add(path, 8)
    assert path.read_bytes() == before


def test_an_error_within_a_transaction_changes_nothing(path):
    before = path.read_bytes()
    with (
        path.open("r+b", buffering=0) as disk,
        pytest.raises(ZeroDivisionError),
        journal.transaction(disk) as file,
    ):
        file["entry 8"] = 8
        file.attrs["count"] = 1 // 0
    assert path.read_bytes() == before


def test_a_file_that_another_program_holds_for_a_moment_is_waited_for(path, monkeypatch):
    refusals, real_open = [PermissionError(errno.EACCES, "Sharing violation")] * 2, held_file._open_to_write

    def held(*arguments, **options):
        if refusals:
            raise refusals.pop()
        return real_open(*arguments, **options)

    monkeypatch.setattr(held_file, "_open_to_write", held)
    add(path, 8)
    assert contents(path) == 9


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows enforces a reader's lock")
def test_a_write_that_a_readers_lock_stops_goes_through_a_mapped_view(path):
    class Locked(io.FileIO):
        def write(self, data):
            raise PermissionError(errno.EACCES, "Lock violation")

    with Locked(path, "r+") as disk, journal.transaction(disk) as file:
        file["entry 8"], file.attrs["count"] = np.full(30_000, 8), 9
    assert contents(path) == 9
