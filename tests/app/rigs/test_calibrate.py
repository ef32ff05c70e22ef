"""Calibration against the simulated rig's hidden truth, and the keeping of its records."""

import io
import threading
import tomllib
from functools import partial

import numpy as np
import pytest
import tomlkit

from mps_analysis.errors import DataWarning, InputError
from mps_hardware.bench import open_bench
from mps_hardware.calibrating import coil, delay, receive
from mps_hardware.errors import RigFault, RigRefusal, Stopped
from mps_hardware.rig import Rig
from mps_hardware.simulated.rig import SimulatedRig
from mps_hardware.waveform import BurstShape, FieldRequest
from mpsctl.exchange.transfer import read_transfer
from mpsctl.rigs.calibrating import calibrate
from mpsctl.rigs.loading import calibration_folder, load_rig, records_folder, rig_path, rig_template
from tests.hardware.drivers import fake_ni

# A low rate keeps the tests quick, so the receive coil's resonance is moved down into the band.
HIDDEN = {"sensitivity_error": 0.06, "receive_sensitivity_mt_per_a": 3.7, "receive_resonance_hz": 60e3}


@pytest.fixture
def rig_file(tmp_path):
    def write(**changes):
        tables = tomllib.loads(rig_path("realistic").read_text(encoding="utf-8"))
        tables["daq"]["sample_rate_hz"] = 2e5
        tables["simulation"] |= HIDDEN
        for table, keys in changes.items():
            tables[table] |= keys
        path = tmp_path / "rig.toml"
        path.write_text(tomlkit.dumps(tables), encoding="utf-8")
        return path

    return write


def truth(path):
    return SimulatedRig(load_rig(path))


def no_steps(done, total):
    pass


def test_the_coils_hidden_sensitivity_is_found_and_then_makes_the_right_field(rig_file):
    path = rig_file()
    calibrate("coil", path)
    rig = load_rig(path)
    assert rig.sensitivity_t_per_a == pytest.approx(truth(path).true_sensitivity_t_per_a, rel=2e-3)
    with open_bench(rig) as bench:
        bench.tune(bench.plan(FieldRequest.sine(1000, 0.01), BurstShape()))
        assert bench.simulator.last_field_t.max() == pytest.approx(0.01, rel=3e-3)
    assert Rig.model_validate_json(rig.model_dump_json()).records == rig.records


@pytest.mark.filterwarnings("error")
def test_the_hidden_receive_response_is_found_between_the_points_too(rig_file):
    path = rig_file(simulation={"card": "multiplexed"})
    done = calibrate("receive", path)
    frequencies_hz = np.geomspace(750, 39e3, 200)
    true = truth(path).true_receive_response(frequencies_hz)
    assert np.abs(load_rig(path).records.receive.at(frequencies_hz) / true - 1).max() < 0.01
    assert np.abs(read_transfer(done.transfer_path).at(frequencies_hz) / true - 1).max() < 0.01


def test_a_calibrated_chain_gives_a_samples_moment(rig_file):
    path = rig_file(simulation={"hum_uv": 0, "feedthrough_distortion": 0, "knob_turns": 0})
    calibrate("receive", path, frequencies_hz=[2000, 2800, 3300, 4000])
    rig = load_rig(path)
    with open_bench(rig) as bench:
        tuned = bench.tune(bench.plan(FieldRequest.sine(1000, 0.01), BurstShape()))
        bench.simulator.insert(lambda field_t, rate_hz: 1e-5 * (field_t / 0.0106) ** 3)
        coil_v = next(bench.pulses(tuned, 1)).coil_series_v()
    third, outside = rig.records.receive.moments_a_m2([3000, 9000], coil_v[[3, 9]])
    assert third == pytest.approx(1e-5 * 1j / 8, rel=0.01)  # sin³x = (3 sin x − sin 3x) / 4
    assert np.isnan(outside)


def test_the_delay_and_the_drive_are_found(rig_file):
    path = rig_file(simulation={"delay_us": 7.5})
    assert calibrate("delay", path).record.delay_us == pytest.approx(7.5, abs=0.02)
    calibrate("drive", path)
    frequencies_hz = np.geomspace(100, 4000, 30)
    found = load_rig(path).records.amperes_per_volt(frequencies_hz)
    assert np.abs(found / truth(path).true_amperes_per_volt(frequencies_hz) - 1).max() < 0.01


def test_the_procedures_run_through_the_ni_driver(rig_file, monkeypatch):
    simulator = truth(rig_file())
    real = {"driver": "manual"}
    rig = simulator.rig.changed(daq={"driver": "ni"}, preamplifier=real, gaussmeter=real)
    fake_ni.install(monkeypatch, fake_ni.USB_6363, simulator.respond)
    with open_bench(rig, simulator=simulator) as bench:
        simulator.wiring = "loopback"
        assert delay.measure_delay(bench, no_steps).delay_us == pytest.approx(1.3, abs=0.02)
        simulator.wiring = "calibration-coil"
        found = receive.measure_receive(bench, [3025, 30025], no_steps).values
    assert found == pytest.approx(simulator.true_receive_response([3025, 30025]), rel=0.01)


def test_a_first_day_works_within_the_templates_limits_and_the_outputs_steps(tmp_path, monkeypatch):
    tables = tomllib.loads(rig_template())
    paper = load_rig("simulated").model_dump(include={"amplifier", "coil", "current_monitor"})
    path = tmp_path / "rig.toml"
    path.write_text(tomlkit.dumps(tables | paper), encoding="utf-8")
    simulator = truth(path)
    fake_ni.install(monkeypatch, fake_ni.USB_6363, simulator.respond).card.has_output_steps = True
    monkeypatch.setattr("mpsctl.rigs.calibrating.connect", partial(open_bench, simulator=simulator))

    def read_mt(question):
        return 1e3 * simulator.last_field_t[50_000:-50_000].std()

    asked = []
    for kind, frequencies_hz in {"delay": [], "drive": [225, 1075], "coil": []}.items():
        calibrate(
            kind,
            path,
            frequencies_hz=frequencies_hz,
            confirm=lambda text: not asked.append(text),
            ask_reading_mt=read_mt,
        )
    assert "amplifier OFF" in asked[0] and "amplifier on" in asked[1]
    assert load_rig(path).records.sensitivity_t_per_a == pytest.approx(0.66e-3, rel=0.01)


def test_a_turned_knob_stops_a_run_until_the_drive_is_calibrated_again(rig_file):
    calibrate("drive", rig_file(), frequencies_hz=[500, 2000])
    path = rig_file(amplifier={"gain": 7})

    def tune():
        with open_bench(load_rig(path)) as bench:
            return bench.tune(bench.plan(FieldRequest.sine(1000, 0.005), BurstShape()))

    with pytest.raises(RigFault, match="last calibration"):
        tune()
    with pytest.warns(DataWarning, match=r"\d% .*calibration"):
        calibrate("drive", path, frequencies_hz=[500, 2000])
    assert tune().error < 1e-3


def test_records_are_versioned_and_never_overwritten(rig_file):
    first = calibrate("delay", rig_file())
    written = first.path.read_bytes()
    second = calibrate("delay", path := rig_file(simulation={"delay_us": 3}))
    assert (first.record.version, second.record.version) == (1, 2)
    assert first.path.read_bytes() == written
    assert second.path.name == f"delay-002-{second.record.made:%Y-%m-%d}-simulated.toml"
    assert load_rig(path).records.delay == second.record
    second.path.unlink()
    assert load_rig(path).records.delay == first.record


def test_simulated_records_do_not_apply_once_the_rig_is_real(rig_file):
    calibrate("delay", rig_file())
    path = rig_file(daq={"driver": "ni"}, preamplifier={"driver": "manual"}, gaussmeter={"driver": "manual"})
    assert load_rig(path).records.delay is None
    with pytest.raises(InputError, match="`confirm`"):
        calibrate("delay", path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("format_version = 1", "format_version = 2", "Update mpsctl"), ("gain = ", "gain = -", "gain")],
)
def test_a_record_that_cannot_be_trusted_is_refused_by_name(rig_file, old, new, cause):
    record = calibrate("delay", path := rig_file()).path
    record.write_text(record.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"(?s){record.name}.*{cause}"):
        load_rig(path)


def test_a_shipped_rigs_records_go_to_the_users_folder(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("MPSCTL_DATA_DIR", str(tmp_path))
    result = cli("calibrate", "delay", "--rig", "simulated", "--json").json
    assert result["path"].startswith(str(tmp_path / "simulated.records"))
    assert result["record"]["simulated"] and "simulated" in result["summary"]
    assert not list(calibration_folder().glob("*.records"))
    assert load_rig("simulated").records.delay.delay_us == result["record"]["delay_us"]


def test_a_typed_reading_can_be_corrected_and_the_burst_replayed(cli, rig_file, monkeypatch):
    path = rig_file(gaussmeter={"driver": "manual"})
    monkeypatch.setattr("sys.stdin", io.StringIO("two\n-1\n\n2,2486\n"))  # 3 mT × 1.06 / √2
    record = cli("calibrate", "coil", "--rig", path, "--json").json["record"]
    assert record["reading"] == "typed"
    assert load_rig(path).sensitivity_t_per_a == pytest.approx(0.66e-3 * 1.06, rel=2e-3)
    assert cli("calibrate", "coil", "--rig", path, "--yes").status == 2


def test_a_reading_in_gauss_is_refused_and_a_peak_reading_doubted(rig_file):
    path = rig_file(gaussmeter={"driver": "manual"})
    with pytest.raises(RigFault, match="1 mT is 10 G"):
        calibrate("coil", path, ask_reading_mt=lambda question: 22.49)
    assert not records_folder(path).exists()
    with pytest.warns(DataWarning, match="peak reading"):
        calibrate("coil", path, ask_reading_mt=lambda question: 3.18)


def test_the_gaussmeters_plateau_ignores_the_ramps_and_an_overshoot():
    assert coil._plateau_t([0, 0, 1.1, 2.3, 2.0, 2.01, 1.99, 2.0, 2.0, 2.0, 0.7, 0, 0, 0, 0, 0, 0, 0]) == 2.0
    with pytest.raises(RigFault, match="max_calibration_burst_s"):
        coil._plateau_t([0, 0.5, 1.0, 1.4, 1.7, 1.9, 0.8, 0, 0, 0])


@pytest.mark.parametrize(
    ("procedure", "wiring", "faults", "cause"),
    [
        ("delay", "coil", {"amplifier-off"}, "wired straight"),
        ("receive", "coil", {"amplifier-off"}, "in place of the current probe"),
        ("receive", "calibration-coil", {"preamplifier-clipping"}, "Lower receive.gain"),
    ],
)
def test_wrong_wiring_is_named(rig_file, procedure, wiring, faults, cause):
    with open_bench(load_rig(rig_file())) as bench, pytest.raises(RigFault, match=cause):
        bench.simulator.wiring, bench.simulator.faults = wiring, faults
        if procedure == "delay":
            delay.measure_delay(bench, no_steps)
        receive.measure_receive(bench, [1000, 2000], no_steps)


def test_a_calibration_coil_that_is_not_heard_makes_no_record(rig_file):
    with pytest.raises(RigFault, match="hardly hears"):
        calibrate("receive", rig_file(simulation={"receive_sensitivity_mt_per_a": 1e-9}))


@pytest.mark.parametrize("fault", ["amplifier-off", "probe-reversed", "probe-wrong-range"])
def test_a_faulty_rig_makes_no_drive_record(rig_file, fault):
    path = rig_file(simulation={"faults": [fault]})
    with pytest.raises(RigFault):
        calibrate("drive", path)
    assert not records_folder(path).exists()


@pytest.mark.parametrize(
    ("kind", "frequencies_hz", "cause"),
    [
        ("gain", [], "Choose from"),
        ("delay", [100], "takes none"),
        ("drive", [100], "2 or more"),
        ("drive", [100, float("nan")], "finite"),
        ("drive", [100, 1e6], "too fast"),
        ("receive", [100, 1e6], "sample rate"),
        ("receive", [1, 1000], "too low"),
    ],
)
def test_bad_requests_are_refused_before_the_operator_is_asked(rig_file, kind, frequencies_hz, cause):
    with pytest.raises((InputError, RigRefusal), match=cause):
        calibrate(kind, rig_file(), frequencies_hz=frequencies_hz, confirm=pytest.fail)


def test_declining_or_stopping_drives_nothing_more_and_leaves_no_record(rig_file):
    path, driven, stop = rig_file(), [], threading.Event()
    with pytest.raises(Stopped):
        calibrate("drive", path, confirm=lambda instruction: False, on_drive=driven.append)
    assert True not in driven
    with pytest.raises(Stopped):
        calibrate("drive", path, stop=stop, progress=lambda task, done, total: done and stop.set())
    assert not records_folder(path).exists()
