"""No other program's open or close costs an acquisition."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress

import h5py
import pytest

from mps_analysis.errors import DataWarning, InputError
from mps_hardware.errors import Stopped
from mpsctl.storage import sitting
from mpsctl.storage.run import Run
from tests.app.storage.vials import NAMES, OVERWRITTEN_1, assert_whole, measure, overwrite, stop
from tests.messages import told

VIEWER = """
import sys, h5py
files = []
for line in sys.stdin:
    try:
        eval(line)
        print("done", flush=True)
    except OSError:
        print("refused", flush=True)
"""
unless_windows = pytest.mark.skipif(sys.platform == "win32", reason="Windows replaces no file that is open")


@pytest.fixture(scope="module")
def other_process():
    command = [sys.executable, "-c", VIEWER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield process


class Viewer:
    def __init__(self, process, path):
        self._process, self._path = process, path

    def _do(self, line):
        print(line, file=self._process.stdin, flush=True)
        return self._process.stdout.readline().strip() == "done"

    def open(self, mode="r+", locking=False):
        return self._do(f"files.append(h5py.File({str(self._path)!a}, {mode!r}, locking={locking}))")

    def close(self):
        assert self._do("[files.pop().close() for _ in files[:]]")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run µ.h5"


@pytest.fixture
def viewer(other_process, path):
    viewer = Viewer(other_process, path)
    yield viewer
    viewer.close()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("mpsctl.fileio.new_files.time.sleep", lambda _: None)


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [True, False])
def test_a_viewer_that_comes_and_goes(path, viewer, mode, locking):
    opened = []
    measure(path, {3: lambda: opened.append(viewer.open(mode, locking)), 6: viewer.close})
    assert opened == [True]
    assert_whole(path)
    assert viewer.open("r+", locking), "a finished run is anybody's"


@pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
@pytest.mark.parametrize(("mode", "locking"), [("r", True), ("r+", False)])
def test_a_viewer_that_stays_to_the_end(path, viewer, cli, impatient, mode, locking):
    run = measure(path, {3: lambda: viewer.open(mode, locking)})
    viewer.close()
    assert [signal.sample for signal in run.signals()] == NAMES
    assert run.info()["needs_mending"] == (sys.platform == "win32")
    assert cli("info", path, "--mend").status == 0
    assert_whole(path)


def test_a_viewer_that_opens_within_a_commit(path, viewer, monkeypatch):
    sync = os.fsync

    def open_and_sync(handle):
        viewer.open("a")
        sync(handle)

    after = {3: lambda: monkeypatch.setattr(os, "fsync", open_and_sync), 4: monkeypatch.undo, 6: viewer.close}
    measure(path, after)
    assert_whole(path)


def test_a_viewer_sees_all_that_is_measured_so_far(path, monkeypatch):
    monkeypatch.setattr(sitting, "_LINKING_S", float("inf"))
    seen = []

    def look():
        with h5py.File(path) as file:
            sound = [entry["signal_v"][()].any() for entry in file["acquisitions"].values()]
            seen.append((file.attrs["acquisitions_done"], sum(sound)))

    with suppress(Stopped):
        measure(path, {2: look, 3: stop})
    measure(path, {5: look}, resume=True)
    assert seen == [(2, 2), (5, 5)]


@pytest.mark.skipif(sys.platform != "win32", reason="elsewhere an open file can be replaced")
def test_windows_refuses_a_resume_until_the_viewer_is_closed(path, viewer, impatient):
    with suppress(Stopped):
        measure(path, {3: stop})
    before = path.read_bytes()
    assert viewer.open("r")
    with pytest.raises(InputError, match="another program"):
        measure(path, resume=True)
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)


@unless_windows
@pytest.mark.parametrize("closed_after", [6, None])
def test_a_viewer_that_was_there_before_the_resume(path, viewer, closed_after):
    with suppress(Stopped):
        measure(path, {3: stop})
    path.chmod(0o660)
    with path.open("ab") as disk:
        disk.write(b"the tail that a kill leaves")
    assert viewer.open()
    measure(path, {closed_after: viewer.close}, resume=True)
    viewer.close()
    assert_whole(path)
    assert path.stat().st_mode & 0o777 == 0o660


def set_back_end(path):
    overwrite(path, 40, (path.stat().st_size // 2).to_bytes(8, "little"))


def test_a_file_whose_end_was_set_back_is_read_and_resumed(path):
    with suppress(Stopped):
        measure(path, {6: stop})
    set_back_end(path)
    with pytest.raises(Exception, match=r"addr|alloc"), h5py.File(path) as file:
        file["acquisitions/000005/signal_v"][()]
    assert [signal.sample for signal in Run(path).signals()] == NAMES[:2]
    measure(path, resume=True)
    assert_whole(path)


def test_a_run_that_is_deleted_is_written_again(tmp_path):
    path = tmp_path / "folder" / "run.h5"
    measure(path, {2: path.unlink, 5: lambda: shutil.rmtree(path.parent, ignore_errors=True), 9: path.unlink})
    assert_whole(path)
    assert list(path.parent.iterdir()) == [path]


def test_a_run_whose_parts_are_deleted_for_good_is_not_said_to_hold_everything(path, monkeypatch):
    monkeypatch.setattr(sitting, "_SPARE_BYTES", 0)
    with pytest.raises(Stopped) as raised:
        measure(path, {3: lambda: (shutil.rmtree(next(path.parent.glob("*.parts-*"))), stop())})
    (note,) = raised.value.__notes__
    assert "deleted" in note
    assert "/acquisitions/000000" in Run(path).info()["damaged"]


@pytest.mark.parametrize("by_resuming", [True, False])
def test_a_complete_run_whose_end_was_set_back_is_mended(path, cli, by_resuming):
    sound = measure(path).path.read_bytes()
    set_back_end(path)
    assert cli("info", path, "--verify", "--json").json["needs_mending"]
    measure(path, resume=True) if by_resuming else cli("info", path, "--mend")
    assert_whole(path)
    assert path.read_bytes()[: len(sound)][48:] == sound[48:]
    assert not cli("info", path, "--json").json["needs_mending"]


def test_a_run_of_1_0_that_a_viewer_had_overwritten_is_noticed(cli):
    info = cli("info", OVERWRITTEN_1, "--json").json
    assert info["damaged"] == [f"/acquisitions/00000{n}" for n in "345"]
    with pytest.warns(DataWarning):
        signals = Run(OVERWRITTEN_1).signals()
    assert [signal.sample for signal in signals] == ["water", "syrup"]
    assert all(told(signal.warnings[-1:], "thin", kind="damaged") for signal in signals)


def replace_by_another(path):
    path.with_name("other").write_bytes(b"somebody's work")
    path.with_name("other").replace(path)


def overwrite_in_place(path):
    path.write_bytes(b"somebody's work")


@pytest.mark.parametrize("take_its_place", [replace_by_another, overwrite_in_place])
def test_a_run_that_is_replaced_is_saved_beside_and_says_so(path, take_its_place):
    with pytest.raises(OSError, match=r"run µ-2\.h5") as raised:
        measure(path, {6: lambda: take_its_place(path)})
    assert not hasattr(raised.value, "__notes__")
    assert path.read_bytes() == b"somebody's work"
    refuge = path.with_name("run µ-2.h5")
    assert Run(refuge).info()["acquisitions_done"] >= 6
    measure(refuge, resume=True)
    assert_whole(refuge)
