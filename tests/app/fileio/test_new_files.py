import errno
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from mps_analysis.errors import InputError
from mpsctl.fileio import new_files
from mpsctl.fileio.new_files import new_file, require_new
from tests.app.fileio.failing_disk import without_links
from tests.app.storage.vials import KEPT, copy_of
from tests.messages import names

KILLED_IN_MID_WRITE = """
import os, sys, pathlib
from mpsctl.fileio.new_files import new_file
os.fsync = lambda _: os._exit(9)
with new_file(pathlib.Path(sys.argv[1])) as draft:
    draft.write(b"half")
"""


def write(path, content=b"whole"):
    with new_file(path) as draft:
        draft.write(content)


@pytest.fixture(params=["links", "no links"])
def disk(request, monkeypatch):
    if request.param == "no links":
        without_links(monkeypatch)


def test_a_file_is_on_disk_before_it_has_its_name(tmp_path, monkeypatch, disk):
    path, synced = tmp_path / "new", []
    monkeypatch.setattr(os, "fsync", lambda handle: synced.append((os.fstat(handle).st_size, path.exists())))
    write(path)
    assert (5, False) in synced
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"whole")]


def test_a_file_that_appears_in_the_meantime_is_not_overwritten(tmp_path, monkeypatch, disk):
    path = tmp_path / "new"
    monkeypatch.setattr(os, "fsync", lambda _: path.write_bytes(b"theirs"))
    with pytest.raises(InputError, match="never overwrites"):
        write(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"theirs"]


def test_a_kill_in_mid_write_leaves_only_a_hidden_file_which_a_later_write_clears(tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED_IN_MID_WRITE, tmp_path / "new"]).returncode == 9
    (left,) = tmp_path.iterdir()
    assert left.name.startswith(".")
    write(tmp_path / "next")
    assert left.exists(), "its writer may still be at work"
    os.utime(left, (0, 0))
    write(tmp_path / "later")
    assert not left.exists()


def test_a_new_file_that_a_virus_scanner_holds_is_waited_for(tmp_path, monkeypatch):
    without_links(monkeypatch)
    refusals, rename = [PermissionError(errno.EACCES, "Sharing violation")] * 2, Path.rename

    def held(*arguments):
        if refusals:
            raise refusals.pop()
        return rename(*arguments)

    monkeypatch.setattr(Path, "rename", held)
    write(tmp_path / "new")
    assert (tmp_path / "new").read_bytes() == b"whole"


@pytest.mark.parametrize("name", ["w?.csv", "nul.h5", "a|b/run.h5", "x" * 300])
def test_a_name_that_windows_does_not_allow_is_refused_before_the_work(tmp_path, monkeypatch, name):
    monkeypatch.setattr(new_files, "sys", type("Windows", (), {"platform": "win32"}))
    with pytest.raises(InputError, match=re.escape(name.split("/")[0][:60]) + ".* name "):
        require_new(tmp_path / name)


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows has drives")
def test_a_missing_drive():
    missing = next(drive for letter in "QRSTUVW" if not (drive := Path(f"{letter}:/")).exists())
    with pytest.raises(InputError, match="no drive"):
        require_new(missing / "x" / "run.h5")


def test_a_full_disk_ends_a_fit_and_an_export_in_one_line(tmp_path):
    pytest.importorskip("resource")
    program = f"""
import resource, mpsctl
from mpsctl.cli.app import run
fit = mpsctl.load_fit({str(KEPT / "fit-1.h5")!r})
resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))
assert run(["export", {str(KEPT / "run-1.h5")!r}, "--out", "out", "--format", "mdf"]) == 1
try:
    mpsctl.save_fits(fit, "fit.h5")
except OSError as error:
    print(error)
"""
    ended = subprocess.run(
        [sys.executable, "-B", "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert (ended.returncode, len(ended.stderr.splitlines())) == (0, 1)
    assert len(ended.stdout.splitlines()) == 1 and names(ended.stdout, "fit.h5", os.strerror(errno.EFBIG))
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="it has no flock")
def test_hdf5_files_are_read_without_locks(tmp_path, cli):
    """A lock that is held fails as one does on a share that has none."""
    import fcntl

    for name in ("run-1.h5", "fit-1.h5", "measurement-1.mdf"):
        with copy_of(KEPT / name, tmp_path).open("rb") as held:
            fcntl.flock(held, fcntl.LOCK_EX)
            assert cli("info", tmp_path / name, "--verify").status == 0
