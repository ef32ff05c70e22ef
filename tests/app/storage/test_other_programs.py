"""No other program's open or close costs an acquisition."""

import shutil
import subprocess
import sys
from contextlib import suppress

import h5py
import pytest

from mps_analysis.errors import DataWarning
from mps_hardware.errors import Stopped
from mpsctl.storage import journal
from mpsctl.storage.run import Run
from tests.app.storage.vials import NAMES, OVERWRITTEN_1, assert_whole, measure, overwrite, stop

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
unless_windows = pytest.mark.skipif(sys.platform == "win32", reason="Windows itself refuses this")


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


@pytest.mark.parametrize("locking", [True, False])
@pytest.mark.parametrize("closed_after", [6, None])
def test_a_viewer_that_opens_for_writing(path, viewer, locking, closed_after):
    measure(path, {3: lambda: viewer.open("r+", locking), closed_after: viewer.close})
    viewer.close()
    assert_whole(path)
    assert viewer.open("r+", locking), "a finished run is anybody's"


def test_a_viewer_that_opens_within_a_commit(path, viewer, monkeypatch):
    """It would find a tail behind the stated end, and cut the file there on closing."""
    write = journal._write

    def write_and_open(*arguments):
        write(*arguments)
        viewer.open("a")

    watch = {3: lambda: monkeypatch.setattr(journal, "_write", write_and_open), 4: monkeypatch.undo}
    measure(path, watch)
    viewer.close()
    assert_whole(path)


@pytest.mark.parametrize("locking", [True, False])
def test_a_read_only_viewer_opens_at_any_time_and_stays(path, viewer, locking):
    opened = []
    measure(path, {count: lambda: opened.append(viewer.open("r", locking)) for count in (1, 5)})
    assert opened == [True, True]
    assert_whole(path)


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


def set_back_end(path, address):
    overwrite(path, 40, address.to_bytes(8, "little"))


def test_a_file_whose_end_was_set_back_is_read_and_resumed(path):
    sizes = []
    with suppress(Stopped):
        measure(path, {3: lambda: sizes.append(path.stat().st_size), 6: stop})
    set_back_end(path, *sizes)
    with pytest.raises(Exception, match=r"addr|alloc"), h5py.File(path) as file:
        file["acquisitions/000005/signal_v"][()]
    assert [signal.sample for signal in Run(path).signals()] == NAMES[:2]
    measure(path, resume=True)
    assert_whole(path)


@unless_windows
def test_a_run_that_is_deleted_is_written_again(tmp_path):
    path = tmp_path / "folder" / "run.h5"
    measure(path, {2: path.unlink, 5: lambda: shutil.rmtree(path.parent), 9: path.unlink})
    assert_whole(path)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("by_resuming", [True, False])
def test_a_complete_run_whose_end_was_set_back_is_mended(path, cli, by_resuming):
    sizes = []
    measure(path, {3: lambda: sizes.append(path.stat().st_size)})
    sound = path.read_bytes()
    set_back_end(path, *sizes)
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
    assert all("no sound measurement of thin" in signal.warnings[-1] for signal in signals)


def replace_by_another(path):
    path.with_name("other").write_bytes(b"somebody's work")
    path.with_name("other").replace(path)


@unless_windows
def test_a_run_that_is_replaced_is_saved_beside_and_says_so(path):
    with pytest.raises(OSError, match=r"saved as .*run µ-2\.h5") as raised:
        measure(path, {6: lambda: replace_by_another(path)})
    assert not hasattr(raised.value, "__notes__")
    assert path.read_bytes() == b"somebody's work"
    refuge = path.with_name("run µ-2.h5")
    assert Run(refuge).info()["acquisitions_done"] == 6
    measure(refuge, resume=True)
    assert_whole(refuge)


@unless_windows
def test_a_run_that_is_overwritten_is_not_said_to_hold_everything(path):
    with pytest.raises(Stopped) as raised:
        measure(path, {6: lambda: (path.write_bytes(b"gone"), stop())})
    assert raised.value.__notes__ == [
        f"{path} no longer holds the run: another program has overwritten it, and what it held is lost."
    ]
    assert path.read_bytes() == b"gone"
