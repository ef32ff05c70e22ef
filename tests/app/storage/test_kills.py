"""A kill or a full disk at any moment, and what people then do with the run."""

import shutil
from contextlib import suppress
from functools import cache

import h5py
import pytest

import mpsctl
from mps_analysis.errors import DataWarning, InputError, kind_of
from mps_hardware.errors import Stopped
from mpsctl.storage.run import Run, bursts_of, headers_of
from mpsctl.storage.writer import mend, writing
from mpsctl.workflows.catalogue import list_runs
from tests.app.fileio.failing_disk import each_failure, each_kill, without_links
from tests.app.storage.vials import (
    KEPT,
    NAMES,
    PROTOCOL,
    RIG,
    UNFINISHED_1,
    assert_whole,
    copy_of,
    fingerprints,
    flip,
    measure,
    stop,
)

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
# Each is of PROTOCOL, and holds four acquisitions. Release 1.1 was killed in the midst of storing the last.
# The other was killed in its second sitting, with two acquisitions in the file and two in parts.
KILLED_2, KILLED_3 = KEPT / "run-2-killed.h5", KEPT / "run-3.h5"


def copy_with_parts(source, folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for parts in source.parent.glob(f"{source.name}.parts-*"):
        shutil.copytree(parts, folder / parts.name)
    return copy_of(source, folder)


@pytest.fixture
def killed(tmp_path):
    return copy_with_parts(KILLED_3, tmp_path / "bench")


@pytest.fixture
def parts(killed):
    return killed.with_name(Run(killed).info()["parts"])


def sound_count(path):
    info = Run(path).info(verify=True)
    assert not info["damaged"]
    assert info["acquisitions_stored"] == info["acquisitions_done"]
    return info["acquisitions_stored"]


def assert_alone_it_is_whole_or_refused(path, count, elsewhere):
    try:
        assert Run(copy_of(path, elsewhere)).info()["acquisitions_stored"] == count
    except InputError as refusal:
        assert kind_of(refusal) == "parts missing"


@cache
def acquisition():
    run = Run(UNFINISHED_1)
    return headers_of(run)[0], bursts_of(run, 0)


def sit(path, stored):
    """A sitting of one acquisition. `stored` gets their number whenever a step has returned."""
    with writing(path) as writer:
        before = 4 if path.exists() else 0
        writer.open() if before else writer.create(PROTOCOL, RIG)
        stored.append(before)
        writer.add_acquisition(*acquisition(), before + 1)
        stored.append(before + 1)


@pytest.mark.parametrize(
    ("earlier", "is_fat"),
    [(None, False), (None, True), (UNFINISHED_1, False), (KILLED_2, False), (KILLED_3, True)],
)
def test_a_kill_at_each_operation_of_a_sitting(tmp_path, monkeypatch, earlier, is_fat):
    folder = tmp_path / "bench"
    path = copy_with_parts(earlier, folder) if earlier else folder / "run.h5"
    stored, counts = [4] if earlier else [], []
    acquisition()
    if is_fat:
        without_links(monkeypatch)
    for told in each_kill(lambda: sit(path, stored), folder, lambda: max(stored, default=None)):
        if told is None and not path.exists():
            continue
        counts.append(count := sound_count(path))
        assert count >= (told or 0)
        assert_alone_it_is_whole_or_refused(path, count, tmp_path)
        mend(path)
        assert sound_count(copy_of(path, tmp_path)) == count
    assert set(counts) == ({4, 5} if earlier else {0, 1})
    assert list(folder.iterdir()) == [path]


def test_a_failure_at_each_operation_of_a_sitting(tmp_path):
    folder, stored = tmp_path / "bench", []
    path = folder / "run.h5"
    acquisition()

    def prepare():
        stored.clear()
        shutil.rmtree(folder, ignore_errors=True)

    for _ in each_failure(lambda: sit(path, stored), prepare):
        if stored:
            assert sound_count(path) >= stored[-1]
        else:
            assert not list(folder.glob("[!.]*"))


@pytest.mark.parametrize("earlier", [KILLED_2, KILLED_3])
def test_a_kill_at_each_operation_of_an_amendment(tmp_path, earlier):
    path, names = copy_with_parts(earlier, tmp_path / "bench"), []
    for _ in each_kill(lambda: mpsctl.amend(path, "water", name="tap"), path.parent):
        assert sound_count(path) == 4
        names.append(Run(path).samples[0].name)
    assert (names[0], names[-1]) == ("water", "tap")


@pytest.mark.parametrize("earlier", [KILLED_2, KILLED_3])
def test_a_killed_run_is_read_as_it_lies_and_is_mended_or_resumed(tmp_path, cli, earlier):
    path = copy_with_parts(earlier, tmp_path / "bench")
    info, kept = cli("info", path, "--verify", "--json").json, fingerprints(Run(path))
    assert (info["status"], len(kept)) == ("interrupted", 4)
    assert info["needs_mending"] and info["verified"]
    assert path.read_bytes() == earlier.read_bytes()
    assert [run.path for run in list_runs(path.parent).runs] == [path]

    assert not cli("info", path, "--mend", "--json").json["needs_mending"]
    assert list(path.parent.iterdir()) == [path]
    assert fingerprints(Run(path)) == kept
    with h5py.File(path, "r+") as plain:
        assert [entry["signal_v"].ndim for entry in plain["acquisitions"].values()] == 4 * [2]

    path = copy_with_parts(earlier, tmp_path / "bench")
    assert fingerprints(measure(path, resume=True))[:4] == kept
    assert_whole(path)
    assert list(path.parent.iterdir()) == [path]


def test_a_killed_run_that_is_copied_alone_is_refused_until_its_parts_are_given_up(killed, parts, tmp_path):
    alone = copy_of(killed, tmp_path)
    for use in (Run, mend, lambda path: measure(path, resume=True)):
        with pytest.raises(InputError, match=parts.name):
            use(alone)
    (tmp_path / parts.name).mkdir()
    assert {"/acquisitions/000002", "/acquisitions/000003"} <= set(Run(alone).info()["damaged"])
    assert fingerprints(Run(alone)) == fingerprints(Run(killed))[:2]
    assert [signal.sample for signal in measure(alone, resume=True).signals()] == NAMES


def test_a_killed_run_that_is_renamed_keeps_its_parts_from_a_new_run_of_that_name(killed):
    kept, renamed = fingerprints(Run(killed)), killed.rename(killed.with_name("monday.h5"))
    measure(killed)
    assert fingerprints(measure(renamed, resume=True))[:4] == kept


def test_mending_a_copy_leaves_the_original_whole(killed):
    mend(copy := shutil.copyfile(killed, killed.with_name("copy.h5")))
    assert sound_count(killed) == sound_count(copy) == 4


def test_mending_deletes_nothing_that_a_user_has_put_among_the_parts(killed, parts):
    (parts / "notes.txt").touch()
    mend(killed)
    assert list(parts.iterdir()) == [parts / "notes.txt"]


def test_a_killed_run_whose_file_is_lost_is_got_back_from_its_parts(killed, parts):
    shutil.copyfile(parts / "run-at-start.bak", killed)
    assert sound_count(killed) == 4


@pytest.mark.parametrize("offset", [0, -2000])
def test_a_damaged_part_costs_only_its_entry_and_is_not_deleted(killed, parts, offset):
    part = parts / "acquisitions-000003.h5"
    flip(part, offset % part.stat().st_size)
    assert Run(killed).info(verify=True)["damaged"] == ["/acquisitions/000003"]
    mend(killed)
    assert Run(killed).info(verify=True)["damaged"] == ["/acquisitions/000003"]
    assert part.exists()


def test_a_run_that_cannot_be_packed_says_so_and_stays_whole(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    with pytest.warns(DataWarning) as warned:
        run = measure(tmp_path / "run.h5", {3: lambda: monkeypatch.setattr("os.replace", refuse)})
    assert "in parts" in [kind_of(each.message.args[0]) for each in warned]
    assert (run.status, run.info()["needs_mending"], sound_count(run.path)) == ("complete", True, 9)
    monkeypatch.undo()
    assert_whole(measure(run.path, resume=True).path)
    assert list(tmp_path.iterdir()) == [run.path]


def test_a_stopped_run_is_one_file(tmp_path):
    with suppress(Stopped):
        measure(tmp_path / "run.h5", {3: stop})
    assert list(tmp_path.iterdir()) == [tmp_path / "run.h5"]
    assert sound_count(tmp_path / "run.h5") == 3
