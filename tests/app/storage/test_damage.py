"""Damage to a run is refused, or named, and costs no more than it must."""

import json
import re
import subprocess
import sys
from contextlib import suppress

import h5py
import numpy as np
import pytest

from mps_analysis.errors import DataWarning, InputError, kind_of
from mps_hardware.errors import Stopped
from mpsctl.acquisition.messages import Control
from mpsctl.fileio.hdf5 import PatchedFile
from mpsctl.storage.run import Run
from mpsctl.storage.writer import writing
from tests.app.storage.vials import KEPT, NAMES, copy_of, flip, measure, numbers_of, overwrite, stop
from tests.messages import names, raised, told

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
THIN = "acquisitions/000004"


def data_offset(path, name):
    with h5py.File(path) as file:
        return file[name].id.get_offset()


def header_offset(path, name):
    with h5py.File(path) as file:
        return h5py.h5o.get_info(file[name].id).addr


def flip_signal(path):
    flip(path, data_offset(path, f"{THIN}/signal_v") + 1003)


def zero_current(path):
    overwrite(path, data_offset(path, f"{THIN}/current_a") + 500, bytes(4096))


def zero_header(path):
    overwrite(path, header_offset(path, THIN), bytes(16))


def garble_its_text(path):
    content = path.read_bytes()
    heaps = [found.start() for found in re.finditer(b"GCOL", content)]
    (own,) = [
        at for at in heaps if b"thin\0" in content[at : at + 500] and b"sample\0" in content[at : at + 500]
    ]
    overwrite(path, own + 16, bytes(64))


def edit(change):
    def spoil(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return spoil


@edit
def change_gain(file):
    file[THIN].attrs["receive_gain"] = 250.0


@edit
def drop_checksums(file):
    del file[THIN].attrs["checksums"]


@edit
def drop_entry(file):
    del file[THIN]


@edit
def put_another_in_its_place(file):
    del file[THIN]
    file.copy("acquisitions/000007", THIN)


@pytest.mark.parametrize(
    "spoil",
    [
        flip_signal,
        zero_current,
        zero_header,
        garble_its_text,
        change_gain,
        drop_checksums,
        drop_entry,
        put_another_in_its_place,
    ],
)
def test_damage_to_one_acquisition_costs_that_one_by_name(sound_run, run_path, cli, spoil):
    spoil(run_path)
    with pytest.warns(DataWarning) as warned:
        signals = Run(run_path).signals()
    assert numbers_of(signals) == numbers_of(sound_run.signals(samples=["water", "syrup"]))
    assert told(raised(warned), "000004", "thin", "10 mT", kind="damaged")
    assert all("damaged" in map(kind_of, signal.warnings) for signal in signals)
    verified = cli("info", run_path, "--verify", "--json")
    assert (verified.status, json.loads(verified.out)["damaged"]) == (2, [f"/{THIN}"])


def test_a_damaged_empty_leaves_its_sample_with_the_other_and_a_warning(run_path):
    flip(run_path, data_offset(run_path, "acquisitions/000003/signal_v"))
    water, thin, _ = Run(run_path).signals()
    assert "damaged" not in map(kind_of, water.warnings)
    assert {"no empty", "damaged"} <= set(map(kind_of, thin.warnings))
    assert told(thin.warnings, "opening", kind="no empty")


def test_the_rest_of_a_damaged_run_is_exported(run_path, cli, tmp_path):
    flip_signal(run_path)
    outcome = cli("export", run_path, "--out", tmp_path / "out.mdf")
    assert (outcome.status, len(list(tmp_path.glob("*.mdf")))) == (0, 2)


def test_damage_does_not_bring_back_an_attempt_that_was_replaced(tmp_path):
    path, control = tmp_path / "run.h5", Control()
    second = measure(path, {3: lambda: control.repeat("water")}, control=control).signals()[0]
    overwrite(path, header_offset(path, "acquisitions/000005"), bytes(16))
    assert Run(path).signals()[0].time_s == second.time_s


def test_a_resume_measures_a_damaged_acquisition_again(tmp_path):
    path = tmp_path / "run.h5"
    with suppress(Stopped):
        measure(path, {7: stop})
    flip_signal(path)
    assert [signal.sample for signal in measure(path, resume=True).signals()] == NAMES


def test_a_changed_digit_in_the_protocol_is_refused(run_path, cli):
    flip(run_path, run_path.read_bytes().index(b'"viscosity_mpa_s": 2.0') + 19)
    outcome = cli("harmonics", run_path)
    assert (outcome.status, outcome.out) == (2, "")
    assert names(outcome.err, "protocol", "checksum")


@pytest.mark.parametrize(("text", "place"), [(b'"mains_hz"', "rig"), (b"seems absent", "/log/000000")])
def test_damage_to_what_no_signal_needs_costs_none(sound_run, run_path, text, place):
    flip(run_path, run_path.read_bytes().index(text) + 2)
    run = Run(run_path)
    assert numbers_of(run.signals()) == numbers_of(sound_run.signals())
    assert run.info()["damaged"] == [place]


@pytest.mark.parametrize("name", ["log", "acquisitions"])
def test_a_list_whose_length_is_lost_is_still_read(sound_run, run_path, name):
    with h5py.File(run_path, "r+") as file:
        file[name].attrs["count"] = 2
    run = Run(run_path)
    assert numbers_of(run.signals()) == numbers_of(sound_run.signals())
    assert run.info()["damaged"] == [f"/{name}"]


def test_an_entry_of_a_list_that_comes_later_is_covered_too(run_path):
    with writing(run_path) as writer:
        writer.append("remarks", {"@sample": "thin", "reason": "a misread label", "values": np.arange(3.0)})
    assert Run(run_path).info(verify=True)["damaged"] == []
    flip(run_path, run_path.read_bytes().index(b"misread"))
    assert Run(run_path).info(verify=True)["damaged"] == ["/remarks/000000"]


def test_a_run_that_is_annotated_or_repacked_is_sound(sound_run, run_path, tmp_path, cli):
    with h5py.File(run_path, "r+") as file, h5py.File(tmp_path / "packed.h5", "w", libver="latest") as packed:
        file.attrs["checked by"] = file[THIN].attrs["remark"] = "Ada"
        packed.attrs.update(file.attrs)
        for name in file:
            file.copy(name, packed)
    for path in (run_path, tmp_path / "packed.h5"):
        assert cli("info", path, "--verify", "--json").json["verified"]
        assert numbers_of(Run(path).signals()) == numbers_of(sound_run.signals())


def test_a_failing_disk_is_not_called_damage(run_path, monkeypatch):
    fill = PatchedFile._fill

    def fail(self, view, start):
        if start > 100_000 and len(view) > 1000:
            raise OSError(5, "Input/output error")
        fill(self, view, start)

    monkeypatch.setattr(PatchedFile, "_fill", fail)
    with pytest.raises(InputError, match="Input/output error") as refusal:
        Run(run_path).signals()
    assert kind_of(refusal.value) == "unreadable"


def test_bits_that_hang_or_crash_the_library_end_in_a_message(tmp_path):
    """A text's length, the kind of a text's type, and the exponents of two kinds of number."""
    paths = []
    for offset, bit in [(18577, 0), (6514, 0), (849, 3), (18481, 1), (239825, 3), (114712, 5)]:
        paths.append(copy_of(KEPT / "run-1.h5", tmp_path).rename(tmp_path / f"{offset}.h5"))
        flip(paths[-1], offset, bit)
    program = "import sys\nfrom mpsctl.cli.app import run\n"
    program += "print([run(['info', path, '--verify']) for path in sys.argv[1:]], file=sys.stderr)"
    ended = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", program, *paths],
        encoding="utf-8",
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert ended.stderr.splitlines()[-1] == str([2] * 6)


@pytest.mark.parametrize(
    ("kept", "name"),
    [
        ("run-2.h5", "acquisitions/000001/signal_v"),
        ("fit-1.h5", "fits/0/ensemble/weights"),
        ("run-1.h5", "rig"),
    ],
)
@pytest.mark.parametrize("layout", [{"chunks": (1, 1000)}, {"compression": "gzip"}, {}])
def test_a_huge_declared_dataset_is_refused_unread(tmp_path, cli, kept, name, layout):
    path = copy_of(KEPT / kept, tmp_path)
    with h5py.File(path, "r+") as file:
        del file[name]
        file.create_dataset(name, (3, 10**12), "f4", **layout)
    outcome = cli("harmonics" if "run" in kept else "info", path)
    assert outcome.status == 2
    assert names(outcome.err, name, "12,000.0 GB")


def test_a_dataset_that_is_larger_than_its_file_is_damaged(tmp_path):
    with h5py.File(path := copy_of(KEPT / "run-1.h5", tmp_path), "r+") as file:
        del file["acquisitions/000001/signal_v"]
        file.create_dataset("acquisitions/000001/signal_v", (2, 10**6), "f4")
    assert "declares 8,000,000 bytes" in Run(path).info(verify=True)["warnings"][0]
