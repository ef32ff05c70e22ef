"""Two of our own processes, on one computer or on two."""

import errno
import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from mps_analysis.errors import InputError, kind_of
from mps_hardware.errors import Stopped
from mpsctl.acquisition import acquire as acquiring
from mpsctl.storage import claims
from mpsctl.storage.run import Run, sound_bursts
from mpsctl.storage.writer import writing
from tests.app.fileio.failing_disk import without_links
from tests.app.storage.vials import NAMES, UNFINISHED_1, assert_whole, copy_of, measure, stop


@pytest.fixture
def path(tmp_path):
    """A run that was cut off, with nothing beside it."""
    path = tmp_path / "run.h5"
    with suppress(Stopped):
        measure(path, {3: stop})
    with writing(path) as writer:
        writer.log("note", "Resumed.", status="unfinished")
    return path


def test_a_resume_that_is_overtaken_by_another_adds_nothing(path, monkeypatch):
    def overtaken(path):
        monkeypatch.undo()
        measure(path, resume=True)
        return writing(path)

    monkeypatch.setattr(acquiring, "writing", overtaken)
    info = measure(path, resume=True).info()
    assert (info["status"], info["acquisitions_stored"]) == ("complete", 9)


def test_of_many_at_once_never_two_have_the_claim(path):
    start, inside, together = threading.Barrier(4), [], []

    def compete(_):
        start.wait()
        for _ in range(5):
            with suppress(InputError), writing(path):
                inside.append(1)
                time.sleep(0.002)
                together.append(len(inside))
                inside.pop()

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(compete, range(4)))
    assert set(together) == {1}


def test_a_live_run_needs_no_lock_and_no_temporary_folder_and_leaves_nothing(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if sys.platform != "win32":
        monkeypatch.setattr("fcntl.flock", no_locks)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    path, seen = tmp_path / "run.h5", []

    def look_from_elsewhere():
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "of another user"))
        seen.append(Run(path).status)

    measure(path, {3: look_from_elsewhere})
    assert seen == ["running"]
    assert list(tmp_path.iterdir()) == [path]


@pytest.fixture
def short_watch(monkeypatch):
    monkeypatch.setattr(claims, "_WATCH_S", 1.0)
    monkeypatch.setattr(claims, "_TOUCH_EVERY_S", 0.01)


def claim_of_another_computer(path, age_s):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("socket.gethostname", lambda: "elsewhere")
        with writing(path):
            (claim,) = path.parent.glob("*.claim")
            content = claim.read_bytes()
    claim.write_bytes(content)
    os.utime(claim, (time.time() - age_s,) * 2)


def test_a_run_that_another_computer_measures(path):
    claim_of_another_computer(path, age_s=-10)
    assert Run(path).status == "running"
    with pytest.raises(InputError) as refusal:
        measure(path, resume=True)
    assert kind_of(refusal.value) == "run in use"


def test_a_run_that_another_computer_has_left_is_taken_over(path, short_watch):
    claim_of_another_computer(path, age_s=3600)
    assert Run(path).status == "interrupted"
    assert measure(path, resume=True).status == "complete"


def test_a_claim_is_kept_fresh(path, short_watch):
    with writing(path):
        (claim,) = path.parent.glob("*.claim")
        os.utime(claim, (0, 0))
        assert any(Run(path).status == "running" or time.sleep(0.01) for _ in range(6000))


@pytest.mark.skipif(sys.platform == "win32", reason="a claim cannot be deleted there")
def test_a_writer_that_has_lost_its_claim_does_not_overwrite_the_next(tmp_path):
    path = tmp_path / "run.h5"

    def take_over():
        next(tmp_path.glob("*.claim")).unlink()
        measure(path, resume=True)

    with pytest.raises(OSError, match=r"run-2\.h5"):
        measure(path, {3: take_over})
    assert_whole(path)
    assert Run(tmp_path / "run-2.h5").info()["acquisitions_done"] >= 3


def test_the_claim_of_a_killed_process_counts_for_nothing(path, monkeypatch):
    without_links(monkeypatch)
    program = "import sys, pathlib\nfrom mpsctl.storage.claims import claimed\n"
    program += "with claimed(pathlib.Path(sys.argv[1])): input('claimed\\n')"
    command = [sys.executable, "-c", program, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        assert Run(path).status == "running"
        process.kill()
        process.wait()
    assert Run(path).status == "interrupted"
    measure(path, resume=True)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="only root can be another user")
def test_a_second_user_resumes():
    with tempfile.TemporaryDirectory() as folder:
        path = copy_of(UNFINISHED_1, Path(folder))
        with suppress(Stopped):
            measure(path, {6: stop}, resume=True)
        path.parent.chmod(0o777)
        path.chmod(0o666)
        os.seteuid(65534)
        try:
            measure(path, resume=True)
        finally:
            os.seteuid(0)
        assert_whole(path)


def test_a_run_that_is_read_all_the_while_never_looks_damaged(tmp_path):
    path, counts = tmp_path / "run.h5", []

    def measure_in_two_sittings():
        with suppress(Stopped):
            measure(path, {4: stop})
        measure(path, resume=True)

    with ThreadPoolExecutor(1) as thread:
        measuring = thread.submit(measure_in_two_sittings)
        while not (measuring.done() and (counts or measuring.exception())):
            time.sleep(0.01)
            if path.exists():
                info = Run(path).info(verify=True)
                assert not info["damaged"]
                counts.append(info["acquisitions_stored"])
    measuring.result()
    assert counts == sorted(counts)


def test_a_run_that_is_packed_while_it_is_read_loses_nothing(tmp_path):
    path, reading = tmp_path / "run.h5", []
    measure(path, {6: lambda: reading.append(sound_bursts(Run(path), range(6)))})
    assert len(list(reading[0])) == 6


def test_a_run_that_was_opened_while_it_was_measured_follows_it(tmp_path):
    path, early = tmp_path / "run.h5", []
    measure(path, {3: lambda: early.append(run := Run(path)) or (run.signals() and run.warnings)})
    assert early[0].status == "complete"
    assert [signal.sample for signal in early[0].signals()] == NAMES
    assert early[0].info() == Run(path).info()
