import os
import shutil
from pathlib import Path

import h5py
import pytest

import mpsctl
from mpsctl.acquisition.acquire import acquire
from tests.app.acquisition.test_resume import stop_after
from tests.app.small_runs import SYRUP, WATER, small_protocol, small_rig
from tests.app.storage.vials import KEPT, fingerprints
from tests.messages import names

THIN = {"name": "thin", "viscosity_mpa_s": 3.32}
pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")


@pytest.fixture
def old(tmp_path):
    return Path(shutil.copy(KEPT / "run-1.h5", tmp_path))


def test_a_run_of_release_1_is_amended_and_its_data_stay(old, cli):
    before, name = fingerprints(mpsctl.open_run(old)), mpsctl.open_run(old).samples[0].name
    arguments = ["--name", "=<b>", "--viscosity-mpa-s", "inf", "--iron-mg", "0.05", "--reason", "It had set"]
    (told,) = cli("amend", old, "--sample", name, *arguments, "--json").json["amendments"]
    assert (told["sample"], told["after"]["viscosity_mpa_s"], told["reason"]) == (name, "inf", "It had set")
    signal = mpsctl.read_signals(old)[0]
    assert (signal.sample, signal.viscosity_pa_s, signal.iron_kg) == (
        "=<b>",
        float("inf"),
        pytest.approx(5e-8),
    )

    assert (
        cli("amend", old, "--sample", "=<b>", "--glycerol-vol-percent", "0", "--unknown", "iron_mg").status
        == 0
    )
    assert cli("amend", old, "--note", "The fan was off").status == 0
    run = mpsctl.open_run(old)
    assert (run.signals()[0].viscosity_pa_s, run.signals()[0].iron_kg) == (pytest.approx(9e-4, rel=0.1), None)
    assert fingerprints(run) == before and run.protocol.notes.endswith("The fan was off")
    assert "It had set" in cli("info", old, "--verify").out
    with h5py.File(old) as plain:
        assert len(plain["amendments"]) == 3


@pytest.mark.parametrize(
    ("sample", "changes", "words"),
    [
        ("nobody", {"bad": True}, "no sample"),
        ("water", {"name": "syrup"}, "'syrup'"),
        ("water", {"temperature_k": 25}, "temperature_k"),
        ("water", {"viscosity_mpa_s": 1, "glycerol_vol_percent": 5}, "not both"),
        ("water", {"iron_mg": 0}, "above 0"),
        ("water", {"viscosity_mpa_s": 0.89}, "changes nothing"),
        ("water", {"drives": []}, "drives"),
        (None, {"bad": True}, "sample"),
    ],
)
def test_a_wrong_correction_is_refused_and_changes_nothing(tmp_path, sample, changes, words):
    empty = {"tracer": "empty"}
    path = acquire(
        small_protocol(samples=[WATER | empty, SYRUP | empty]), small_rig(), tmp_path / "run.h5"
    ).path
    before = path.read_bytes()
    with pytest.raises(mpsctl.InputError, match=words):
        mpsctl.amend(path, sample, **changes)
    assert path.read_bytes() == before


@pytest.mark.skipif(not hasattr(os, "geteuid") or not os.geteuid(), reason="root may write any file")
def test_a_read_only_run_is_not_amended(old, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    old.chmod(0o444)
    with pytest.raises(OSError, match="read-only"):
        mpsctl.amend(old, reason="A note")
    assert old.read_bytes() == (KEPT / old.name).read_bytes()


def test_a_renamed_run_resumes(tmp_path):
    protocol, path = small_protocol(samples=[WATER, SYRUP]), tmp_path / "run.h5"
    with pytest.raises(mpsctl.Stopped):
        acquire(protocol, small_rig(), path, on_event=stop_after(9))
    mpsctl.amend(path, "syrup", name="honey")
    signals = acquire(protocol, small_rig(), path, resume=True).signals()
    assert [(s.sample, s.warnings) for s in signals] == 2 * [("water", ())] + 2 * [("honey", ())]


def test_a_fit_says_when_it_is_outdated_and_the_report_shows_why(tmp_path, cli):
    protocol = small_protocol(samples=[WATER, THIN, SYRUP], pulses=8, periods=20)
    result = mpsctl.measure(protocol, small_rig(), tmp_path / "run.h5")
    mpsctl.amend(result.run, "water", name="tap water")
    assert mpsctl.load_fit(result.fit_path).verdict.kind != "outdated"
    mpsctl.amend(result.run.path, "thin", bad=True, reason="A <bubble>")
    assert mpsctl.load_fit(result.fit_path).verdict.kind == "outdated"
    assert names(cli("predict", result.fit_path, "--viscosity-mpa-s", "2").err, "out of date", "thin")
    assert {signal.sample for signal in mpsctl.read_signals(result.run.path)} == {"tap water", "syrup"}

    elsewhere = shutil.move(result.fit_path, tmp_path.with_name(f"{tmp_path.name}-fit.h5"))
    study = mpsctl.analyse([result.run.path, elsewhere], steps=[])
    mpsctl.write_html(study, page := tmp_path / "page.html")
    assert all(
        words in page.read_text("utf-8") for words in ("out of date", "marked as bad", "A &lt;bubble&gt;")
    )


def test_a_damaged_correction_gives_no_signals_under_the_old_labels(cli, tmp_path):
    path = Path(shutil.copy(KEPT / "run-2b.h5", tmp_path))
    with h5py.File(path, "r+") as file:
        del file["amendments/000000"]
    with pytest.raises(mpsctl.InputError, match="damaged"):
        mpsctl.read_signals(path)
    assert "/amendments/000000" in cli("info", path, "--verify").err
    (as_stated, *_) = mpsctl.Run(path, amended=False).signals()
    assert as_stated.values == pytest.approx(mpsctl.read_signals(KEPT / "run-2b.h5")[0].values)
