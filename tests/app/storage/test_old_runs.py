"""What is stored opens whatever today's checks say, and a run of release 1.0 goes on."""

import json

import h5py
import numpy as np
import pytest

from mps_analysis.errors import DataWarning, InputError
from mps_hardware.rig import Rig
from mpsctl.protocol import Protocol
from mpsctl.storage.run import Run, headers_of
from tests.app.storage.vials import (
    KEPT,
    NAMES,
    UNFINISHED_1,
    assert_whole,
    copy_of,
    flip,
    measure,
    numbers_of,
)
from tests.messages import raised, told


def change_stored(path, name, change):
    with h5py.File(path, "r+") as file:
        stored = json.loads(file[name][()])
        change(stored)
        del file[name]
        file[name] = json.dumps(stored)


def test_a_stored_protocol_and_rig_equal_what_the_input_models_make_of_them():
    run = Run(KEPT / "run-1.h5")
    with h5py.File(run.path) as file:
        assert run.protocol == Protocol.model_validate(json.loads(file["protocol"][()]))
        assert run.rig == Rig.model_validate_json(file["rig"][()])


@pytest.mark.parametrize(
    ("name", "change", "unknown"),
    [
        ("rig", lambda rig: rig["coil"].update(turns=12), ["rig.coil.turns"]),
        ("rig", lambda rig: rig["limits"].update(max_burst_s=300), []),
        ("rig", lambda rig: rig["daq"].update(driver="one that was dropped"), []),
        ("rig", lambda rig: rig.pop("limits"), []),
        ("protocol", lambda protocol: protocol.update(project="A7"), ["protocol.project"]),
        ("protocol", lambda protocol: protocol.update(notes="long " * 9000, settle_s=1e9), []),
        (
            "added_samples/000000/sample",
            lambda s: s.update(temperature_k=77, lot=1),
            ["added_samples[1].lot"],
        ),
    ],
)
def test_unknown_keys_and_values_beyond_todays_limits_lock_nobody_out(tmp_path, cli, name, change, unknown):
    path = copy_of(KEPT / "run-1.h5", tmp_path)
    change_stored(path, name, change)
    info = cli("info", path, "--verify", "--json").json
    assert (info["damaged"], info["unknown_keys"], info["rig"]) == ([], unknown, "simulated")
    assert numbers_of(Run(path).signals()) == numbers_of(Run(KEPT / "run-1.h5").signals())


def test_a_stored_drive_outlives_a_tighter_limit(monkeypatch):
    def refuse(*_):
        raise InputError("Too fast.")

    monkeypatch.setattr("mps_analysis.drive.Drive.__post_init__", refuse)
    with pytest.warns(DataWarning) as caught:
        assert headers_of(Run(KEPT / "run-1.h5"))[0].drive.label == "10 mT, 1000 Hz"
    assert told(raised(caught), "Too fast", kind="beyond limits")


def test_info_says_that_an_older_file_has_no_checksums(cli):
    for name in ("run-1.h5", "fit-1.h5", "measurement-1.mdf"):
        assert "no checksums" in cli("info", KEPT / name, "--verify").out
        assert cli("info", KEPT / name, "--verify", "--json").json["verified"] is False


def test_an_unfinished_run_of_1_0_resumes_and_what_is_added_has_checksums(tmp_path):
    path = copy_of(UNFINISHED_1, tmp_path)
    change_stored(path, "rig", lambda rig: rig.update(room="B12"))
    run = measure(path, resume=True)
    assert_whole(path)
    assert [signal.sample for signal in run.signals()] == NAMES
    info = run.info(verify=True)
    assert (info["format_version"], info["checksums"], info["damaged"]) == (2, "some", [])
    with h5py.File(UNFINISHED_1) as before, h5py.File(path) as after:
        for name, entry in before["acquisitions"].items():
            np.testing.assert_equal(dict(after["acquisitions"][name].attrs), dict(entry.attrs))
            np.testing.assert_equal(after["acquisitions"][name]["signal_v"][()], entry["signal_v"][()])
        offset = after["acquisitions/000004/signal_v"].id.get_offset()
    flip(path, offset)
    assert Run(path).info(verify=True)["damaged"] == ["/acquisitions/000004"]
