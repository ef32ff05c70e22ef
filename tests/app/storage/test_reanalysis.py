import json
import shutil
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest

from mps_analysis.errors import InputError
from mpsctl.acquisition.acquire import acquire
from mpsctl.exchange.inputs import read_signals
from mpsctl.storage.run import Run
from tests.app.small_runs import SYRUP, WATER, small_protocol, small_rig


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "monday.h5"
    acquire(small_protocol(samples=[WATER, SYRUP]), small_rig(), path)
    return path


def test_choices_change_the_result_but_never_the_run(path, cli):
    before = path.read_bytes()
    whole, early, late = (read_signals(path, samples=["syrup"], periods=p)[0] for p in (None, (1, 2), (3, 4)))
    assert (late.window.skipped_periods, late.window.kept_periods) == (2, 2)
    assert not np.allclose(early.values, late.values, rtol=1e-4, atol=0)
    assert ((early.values + late.values) / 2)[1:4] == pytest.approx(whole.values[1:4], rel=1e-3)
    assert late.noise == pytest.approx(whole.noise * np.sqrt(2))

    raw = cli("harmonics", path, "--sample", "syrup", "--empties", "none", "--json").json["signals"]
    assert [signal["sample"] for signal in raw] == ["syrup", "syrup"]
    feedthrough = complex(raw[0]["real"][0], raw[0]["imag"][0]) - whole.values[0]
    assert abs(feedthrough) == pytest.approx(whole.background[0])
    assert path.read_bytes() == before


def test_samples_of_two_runs_stay_apart(path, tmp_path):
    other = shutil.copy(path, tmp_path / "tuesday.h5")
    names = {signal.sample for signal in read_signals([path, other], leave_out=["monday/syrup"])}
    assert names == {"monday/water", "tuesday/water", "tuesday/syrup"}
    with pytest.raises(InputError, match="twice"):
        read_signals([path, path])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--periods", "3-9"], "has 1 to 4"),
        (["--periods", "late"], "5-20"),
        (["--sample", "gel"], "water, syrup"),
        (["--empties", "all"], "both, before, after, none"),
        (["--attempt", "2"], "no such measurement"),
        (["--moment"], "no receive calibration"),
    ],
)
def test_choices_that_the_run_cannot_meet(path, cli, options, cause):
    outcome = cli("harmonics", path, *options)
    assert outcome.status == 2
    assert cause in outcome.err


def test_what_is_no_run_is_refused(path, tmp_path, cli):
    (tmp_path / "cut.h5").write_bytes(path.read_bytes()[:50_000])
    (tmp_path / "text.h5").write_text("Dear diary")
    (tmp_path / "empty.h5").touch()
    h5py.File(tmp_path / "foreign.h5", "x").close()
    with h5py.File(shutil.copy(path, tmp_path / "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 99
    for name in ("cut.h5", "text.h5", "empty.h5", "foreign.h5", "newer.h5", "missing.h5"):
        for command in ("info", "harmonics"):
            outcome = cli(command, tmp_path / name)
            assert (outcome.status, outcome.out) == (2, "")
            assert str(tmp_path / name) in outcome.err


def test_plain_h5py_gives_the_harmonics_by_the_documented_recipe(path):
    with h5py.File(path) as file:
        stored = file["acquisitions/000002"]
        facts, signal_v, current_a = dict(stored.attrs), stored["signal_v"][0], stored["current_a"][0]
    kept = slice(facts["ramp_periods"], facts["ramp_periods"] + facts["periods"])
    signal, current = (
        np.fft.rfft(burst.reshape(-1, facts["samples_per_period"])[kept].mean(axis=0), norm="forward")
        for burst in (signal_v, current_a)
    )
    third = signal[3] / (1j * current[1] / abs(current[1])) ** 3 / facts["receive_gain"]
    assert third == pytest.approx(Run(path).signals(background="none")[0].repeats[0, 1], rel=0.04)
    assert 2 * abs(current[1]) * facts["sensitivity_t_per_a"] == pytest.approx(0.01, rel=1e-3)


def test_plain_h5py_finds_all_of_format_1_in_a_new_run_and_checks_it_by_the_documented_recipe(path):
    def kinds(node):
        found = {
            f"@{name}": (type(value), np.asarray(value).dtype.kind) for name, value in node.attrs.items()
        }
        return found | {
            name: getattr(inner, "dtype", None) for name, inner in node.items() if "pulse_" not in name
        }

    with h5py.File(Path(__file__).parents[2] / "formats" / "run-1.h5") as old, h5py.File(path) as new:
        for name in ("/", "acquisitions/000001", "log/000000"):
            assert kinds(old[name]).items() <= kinds(new[name]).items()
        entry = new["acquisitions/000001"]
        table, signal_v = json.loads(entry.attrs["checksums"]), entry["signal_v"][()]
    label = f"/acquisitions/000001 signal_v f4x2x{signal_v.shape[1]} "
    assert int(table["signal_v"], 16) == zlib.crc32(label.encode() + signal_v.tobytes())


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_of_each_format_still_opens(version):
    run = Run(Path(__file__).parents[2] / "formats" / f"run-{version}.h5")
    assert run.info(verify=True)["damaged"] == []
    assert (run.status, run.simulated, run.rig.name) == ("complete", True, "simulated")
    assert [sample.name for sample in run.samples] == ["water", "added µ"]
    water, added = run.signals()
    assert (water.viscosity_pa_s, water.drive.label) == (pytest.approx(0.886e-3, rel=1e-3), "10 mT, 1000 Hz")
    assert added.drive.label == "8 mT, 1000 Hz triangle"
    assert water.values[1] == pytest.approx(8.6126425e-05 - 1.3540261e-05j, rel=1e-6)
    assert [kind for kind, record in run.rig.records if record] == ["delay", "drive", "coil", "receive"]
