"""The loopback, the survey, the load, fault files and the bundle."""

import dataclasses
import io
import json
import re
import zipfile

import numpy as np
import pytest

import mpsctl
from mps_hardware.checking import loopback
from mps_hardware.errors import RigFault, Stopped
from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.rigs.loading import calibration_folder, load_rig, rig_template
from tests.hardware.drivers.fake_ni import USB_6363, USB_6366, install
from tests.messages import names

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
UNKNOWN_LOAD = {"mode", "gain", "inductance_uh", "resistance_ohm"}


@pytest.fixture(autouse=True)
def own_folders(monkeypatch, tmp_path):
    monkeypatch.setenv("MPSCTL_LOCK_DIR", str(tmp_path))
    monkeypatch.setenv("MPSCTL_DATA_DIR", str(tmp_path / "data"))


@pytest.fixture
def few_bursts(monkeypatch):
    """A fake card runs by the wall's clock."""
    monkeypatch.setattr(loopback, "BURSTS", 3)
    monkeypatch.setattr(loopback, "_BURST_S", 0.01)


def quick(name, **simulation):
    return load_rig(name).changed(daq={"sample_rate_hz": 2e5}, simulation=simulation)


def by_topic(findings):
    return {finding.topic: finding for finding in findings}


def new_rig(folder, **stated):
    """The template, with all filled in but the load."""
    text = rig_template().replace("= 2e6", "= 2e5").replace("max_duty = 0.1", "max_duty = 1")
    for key, value in ({"sensitivity_mt_per_a": 0.66, "mv_per_a": 100} | stated).items():
        text = text.replace(f'{key} = "?"', f"{key} = {json.dumps(value)}")
    (path := folder / "rig.toml").write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("seed", range(3))
def test_the_survey_finds_the_rough_rigs_hum_scatter_and_distortion(seed):
    found = by_topic(mpsctl.doctor(quick("rough", seed=seed), survey=True))
    for topic, true in (("hum", 500), ("scatter", 0.3), ("distortion", 1)):
        assert found[topic].value == pytest.approx(true, rel=0.3) and found[topic].status == "warning"
    assert found["droop"].status == "ok"


def test_the_survey_finds_nothing_on_a_clean_rig_and_droop_on_a_warming_one():
    found = mpsctl.doctor(quick("simulated"), survey=True)
    assert [finding.status for finding in found if finding.unit] == 4 * ["ok"]
    found = by_topic(mpsctl.doctor(quick("simulated", warming_k_per_a2s=0.01), survey=True))
    assert (found["droop"].status, found["scatter"].status) == ("warning", "ok") and found["droop"].value > 0


def test_the_survey_asks_before_it_drives(cli, monkeypatch):
    driven = []
    with pytest.raises(Stopped):
        mpsctl.doctor("rough", survey=True, confirm=lambda text: False, on_drive=driven.append)
    assert True not in driven
    monkeypatch.setattr("sys.stdin", io.StringIO())
    outcome = cli("doctor", "--rig", "rough", "--survey")
    assert outcome.status == 2 and names(outcome.err, "simulated coil", "--yes")


def test_the_loopback_finds_the_rough_cards_faults():
    found = by_topic(mpsctl.doctor(quick("rough", lost_transfers=0.03), loopback=True))
    assert found["contract"].status == "ok"
    assert 1 <= found["lost transfers"].value <= 15
    for topic, true in (("set-up time", 20), ("jitter", 1), ("crosstalk", 0.1)):
        assert found[topic].value == pytest.approx(true, rel=0.2)
    assert abs(found["offset"].value) < 0.05


@pytest.mark.parametrize("model", [USB_6363, USB_6366], ids=lambda model: model.product)
def test_a_loopback_needs_no_load_and_never_enables_the_amplifier(monkeypatch, tmp_path, few_bursts, model):
    asked = []

    def respond(output_v, rate_hz, skews_s):
        samples = np.arange(len(output_v))
        late_v = {n: np.interp(samples + s * rate_hz - 0.5, samples, output_v) for n, s in skews_s.items()}
        return {n: v * (n == "current" or len(asked) < 2) + 2e-3 for n, v in late_v.items()}

    card = install(monkeypatch, model, respond).card
    rig = load_rig(new_rig(tmp_path)).changed(daq={"enable_line": "port0/line0"})
    found = mpsctl.doctor(rig, loopback=True, confirm=lambda text: asked.append(text) or True)
    assert [finding.text for finding in found if finding.status == "fault"] == []
    assert by_topic(found)["offset"].value == pytest.approx(2, rel=0.02)
    assert "amplifier OFF" in asked[0] and "short" in asked[1]
    assert not any(card.bursts) and card.output_v == 0 and not card.leaked


def test_a_loopback_that_is_not_wired_plays_one_burst(monkeypatch, tmp_path, few_bursts):
    card = install(monkeypatch, USB_6363, lambda volts, _, skews: dict.fromkeys(skews, 0 * volts)).card
    found = by_topic(mpsctl.doctor(new_rig(tmp_path), loopback=True, confirm=lambda _: True))
    assert found["loopback"].status == "fault" and "wired straight" in found["loopback"].text
    assert len(card.bursts) == 1


def test_a_simulated_device_of_ni_max_is_tested_but_never_measures(cli, monkeypatch, tmp_path, few_bursts):
    model = dataclasses.replace(USB_6363, is_simulated=True)
    install(monkeypatch, model, lambda volts, _, skews: dict.fromkeys(skews, np.sin(np.arange(len(volts)))))
    rig = new_rig(tmp_path, mode="voltage", gain=20, inductance_uh=13.3, resistance_ohm=0.1)
    topics = {
        finding["topic"] for finding in cli("doctor", "--rig", rig, "--loopback", "--json").json["findings"]
    }
    assert {"contract", "lost transfers", "set-up time"} <= topics and "crosstalk" not in topics
    protocol = mpsctl.Protocol(
        drive={"frequencies_hz": [1000], "amplitudes_mt": [2]}, samples=[{"name": "water"}]
    )
    with pytest.raises(RigFault, match="simulated device"):
        mpsctl.measure(protocol, rig, tmp_path / "run.h5", answer=lambda _: True)
    for command in (["calibrate", "delay"], ["doctor", "--survey"], ["doctor"]):
        assert cli(*command, "--rig", rig, "--yes").status == 1
    assert not list(tmp_path.glob("*.h5")) and not list(tmp_path.glob("*.records"))


def hidden_coil(monkeypatch, **changes):
    """Behind a fake card with 16-bit output steps. The list gets each burst's true peak current."""
    simulator, peaks_a = SimulatedRig(quick("simulated", amplifier_hum_uv=100).changed(**changes)), []

    def respond(*burst):
        volts = simulator.respond(*burst)
        peaks_a.append(np.abs(simulator.last_field_t).max() / simulator.true_sensitivity_t_per_a)
        return volts

    install(monkeypatch, USB_6363, respond).card.has_output_steps = True
    return simulator, peaks_a


@pytest.mark.parametrize(
    ("changes", "time_constant_us"),
    [
        ({}, 128),
        ({"amplifier": {"gain": 2}, "coil": {"resistance_ohm": 0.5}}, 25.6),
        ({"amplifier": {"gain": 60}, "coil": {"resistance_ohm": 0.05}}, 256),
        ({"amplifier": {"mode": "current", "gain": 8}}, 0),
    ],
)
def test_a_few_millivolts_find_a_load_that_nobody_stated(monkeypatch, tmp_path, changes, time_constant_us):
    simulator, peaks_a = hidden_coil(monkeypatch, **changes)
    path = new_rig(tmp_path)
    assert {re.search(r"\.(\w+)", text)[1] for text in load_rig(path).open_questions()} == UNKNOWN_LOAD
    record = mpsctl.calibrate("load", path, confirm=lambda _: True).record
    assert record.amperes_per_volt == pytest.approx(abs(simulator.true_amperes_per_volt(0)), rel=0.05)
    assert record.time_constant_us == pytest.approx(time_constant_us, rel=0.08, abs=2)
    assert max(peaks_a) < 2.6 and not load_rig(path).open_questions()


@pytest.mark.parametrize(
    ("fault", "words"),
    [("amplifier-off", "No current"), ("probe-reversed", "reversed"), ("probe-wrong-range", "wrong range")],
)
def test_probing_names_a_fault_and_makes_no_record(monkeypatch, tmp_path, fault, words):
    hidden_coil(monkeypatch, simulation={"faults": [fault]})
    path = new_rig(tmp_path, mode="voltage", gain=20, inductance_uh=13.3)
    with pytest.raises(RigFault, match=words):
        mpsctl.calibrate("load", path, confirm=lambda _: True)
    assert load_rig(path).records.load is None


def test_a_stated_load_comes_before_the_probed_one(monkeypatch, tmp_path):
    hidden_coil(monkeypatch)
    path = new_rig(tmp_path, mode="voltage", gain=20, inductance_uh=13.3, resistance_ohm=0.5)
    with pytest.warns(mpsctl.DataWarning, match="states 40 A/V"):
        mpsctl.calibrate("load", path, confirm=lambda _: True)
    assert load_rig(path).amperes_per_volt(0) == pytest.approx(40)


def test_a_fault_names_a_file_with_its_evidence_and_a_bundle_gathers_it(cli, tmp_path):
    text = (calibration_folder() / "simulated.toml").read_text(encoding="utf-8").replace("= 2e6", "= 2e5")
    (rig := tmp_path / "rig.toml").write_text(f'{text}faults = ["probe-reversed"]\n', encoding="utf-8")
    assert cli("calibrate", "delay", "--rig", rig).status == 0
    outcome = cli("calibrate", "drive", "--rig", rig)
    (path,) = (tmp_path / "data" / "faults").iterdir()
    assert outcome.status == 1 and str(path) in outcome.err
    with np.load(path) as kept:
        assert "reversed" in str(kept["fault"]) and "Step 1 of" in str(kept["steps"]) and kept["simulated"]
        assert kept["burst_2_output_v"] @ kept["burst_2_current_v"] < 0

    told = cli("doctor", "--rig", rig, "--bundle", tmp_path / "help.zip", "--json").json["findings"][-1][
        "text"
    ]
    with zipfile.ZipFile(tmp_path / "help.zip") as bundle:
        assert all(name in told for name in bundle.namelist())
        assert bundle.read("rig.toml") == rig.read_bytes() and bundle.read(f"faults/{path.name}")
        assert any(name.startswith("rig.records/delay-001") for name in bundle.namelist())
        assert json.loads(bundle.read("versions.json"))["numpy"] == np.__version__
    assert cli("doctor", "--rig", rig, "--bundle", tmp_path / "help.zip").status == 2

    assert cli("doctor", "--rig", rig, "--survey", "--yes", "--bundle", tmp_path / "survey.zip").status == 1
    with zipfile.ZipFile(tmp_path / "survey.zip") as bundle:
        findings = bundle.read("findings.json").decode()
    assert ".npz" in findings and tmp_path.name not in findings
