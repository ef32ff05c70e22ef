"""No one wrong instrument or value takes a burst past a limit, as the simulated coil's true current shows."""

import re

import pytest

import mpsctl
from mps_analysis.drive import Waveform
from mps_hardware.bench import open_bench, plan_burst
from mps_hardware.errors import RigFault, RigRefusal
from mps_hardware.load import witness_load
from mps_hardware.simulated.rig import SimulatedRig
from mps_hardware.waveform import BurstShape, FieldRequest
from mpsctl.rigs.loading import load_rig
from tests.hardware.quick_rig import MODES, largest_that_fits_t, quick_rig
from tests.hardware.wrong_probes import CAUTIOUS, FAULTS, OPEN_LOAD, Judge, go_through, random_case, write_rig
from tests.hardware.wrong_rigs import EXACT, WITH_OFFSET, request_of

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
SHAPE = BurstShape(2, 8)
OFFSET = FieldRequest.sine(1000, 5e-3, 8e-3)


@pytest.fixture(autouse=True)
def own_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("MPSCTL_DATA_DIR", str(tmp_path / "data"))


@pytest.fixture
def judge():
    with Judge() as judge:
        yield judge
    assert judge.bursts and not judge.passed


def exact_rig(name="simulated", changes=None, **truth):
    return quick_rig(name, **changes or {}).changed(simulation=EXACT | truth)


def play(rig, request, pulses=4):
    with open_bench(rig) as bench:
        return list(bench.pulses(bench.tune(bench.plan(request, SHAPE)), pulses))


def test_no_command_passes_a_limit_with_one_thing_wrong(tmp_path):
    passed, measured = {}, 0
    for seed in range(2 * len(FAULTS)):
        (folder := tmp_path / str(seed)).mkdir()
        judge, done = go_through(random_case(seed), folder)
        passed |= {seed: judge.passed} if judge.passed else {}
        measured += "measure" in done
    assert passed == {}
    assert measured >= 6, "refusing every rig would keep the limits too"


@pytest.mark.parametrize("probe_gain", [0.05, 0.5, 0.6, 1.7, 10])
def test_a_probe_far_from_the_stated_load_stops_the_run_and_both_are_named(judge, probe_gain):
    with pytest.raises(RigFault) as fault:
        play(exact_rig(probe_gain=probe_gain), FieldRequest.sine(250, 20e-3))
    by_probe, by_load = map(float, re.findall(r"([\d.e+]+) A/V", str(fault.value)))
    assert (by_probe, by_load) == pytest.approx((probe_gain * 195.8, 195.8), rel=0.03)


@pytest.mark.parametrize(("probe_gain", "count"), [(0.7, 1), (0.8, 0), (1.25, 0), (1.4, 1)])
def test_a_probe_that_is_off_by_too_little_to_stop_the_run_is_noted_once(probe_gain, count):
    notes = []
    with open_bench(exact_rig(probe_gain=probe_gain)) as bench:
        for amplitude_t in (5e-3, 10e-3):
            bench.tune(bench.plan(FieldRequest.sine(250, amplitude_t), SHAPE))
            notes += bench.take_notes()
    named = [float(value) for note in notes for value in re.findall(r"([\d.]+) A/V", note)]
    assert named == pytest.approx(count * [probe_gain * 195.8, 195.8], rel=0.01)


@pytest.mark.parametrize("mode", MODES)
def test_a_probe_that_reads_a_little_low_keeps_the_peak_and_rms_limits(judge, mode):
    rig = exact_rig(changes=MODES[mode], probe_gain=0.75)
    with pytest.raises(RigFault) as fault:
        play(rig, FieldRequest.sine(1000, 22e-3))
    play(rig, FieldRequest.sine(1000, 0.99 * largest_that_fits_t(fault.value)), 8)
    assert min(judge.worst["field"], judge.worst["rms"]) > 0.95


def test_the_gate_itself_refuses_volts_that_only_the_probe_vouches_for():
    with open_bench(exact_rig()) as bench:
        tuned = bench.tune(bench.plan(FieldRequest.sine(1000, 20e-3), SHAPE))
        doubled = {
            "series_v": tuple(2 * volts for volts in tuned.series_v),
            "amperes_per_volt": tuple(slope / 2 for slope in tuned.amperes_per_volt),
        }
        with pytest.raises(RigRefusal, match="max_field_mt"):
            bench.pulses(tuned.model_copy(update=doubled), 1)


@pytest.mark.parametrize("zero_mv", [-100, 100])
def test_the_probes_zero_is_taken_off(judge, zero_mv):
    (pulse,) = play(exact_rig(changes=WITH_OFFSET, probe_zero_mv=zero_mv), OFFSET, 1)
    assert SHAPE.flat_periods(judge.last_field_t).mean() == pytest.approx(8e-3, rel=1e-3)
    assert pulse.field_series_t()[0].real == pytest.approx(8e-3, rel=1e-3)


@pytest.mark.parametrize("corner_hz", [0.3, 10, 500])
def test_no_offset_is_raised_on_a_probe_that_does_not_hold_dc(judge, corner_hz):
    with pytest.raises(RigFault):
        play(exact_rig(changes=WITH_OFFSET, probe_high_pass_hz=corner_hz), OFFSET)
    assert judge.worst["offset"] < 0.11


def test_a_slow_probe_does_not_raise_an_overtone(judge):
    with pytest.raises(RigFault, match="7750 Hz"):
        play(exact_rig(probe_low_pass_hz=5e3), request_of(Waveform.two_tone(31, 1), 250, 24e-3))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("truth", "least_t"),
    [(EXACT | {"gain_error": 0.2, "amplifier_distortion": 0}, 22.5e-3), ({}, 18.5e-3)],
    ids=["the probe decides", "the load decides"],
)
def test_a_drive_too_near_a_limit_gives_way_to_one_that_fits_on_another_day(judge, truth, least_t, seed):
    rig = quick_rig("rough", simulation=truth | {"seed": seed})
    with pytest.raises(RigFault) as fault:
        play(rig, FieldRequest.sine(250, 24.7e-3))
    amplitude_t = largest_that_fits_t(fault.value)
    assert amplitude_t > least_t
    play(rig.changed(simulation={"seed": seed + 10}), FieldRequest.sine(250, amplitude_t), 20)


@pytest.mark.parametrize("amplitude_t", [18.7e-3, 18.9e-3, 19.1e-3])
def test_a_rough_rig_learns_its_scatter_from_lowered_bursts_and_then_plays_in_full(judge, amplitude_t):
    assert len(play(quick_rig("rough"), FieldRequest.sine(250, amplitude_t))) == 4


@pytest.mark.parametrize("mode", MODES)
def test_a_gain_that_creeps_is_stopped_short_of_the_limit(judge, mode):
    with open_bench(exact_rig(changes=MODES[mode])) as bench, pytest.raises(RigFault):
        judge.creep = 2e-4
        list(bench.pulses(bench.tune(bench.plan(FieldRequest.sine(1000, 24.5e-3), SHAPE)), 400))
    assert judge.worst["field"] > 0.99


@pytest.mark.parametrize(
    "request_",
    [FieldRequest.sine(461, 1.3e-3, 0.23e-3), request_of(Waveform.trapezoid(0.1), 605, 1.5e-3)],
    ids=["offset", "trapezoid"],
)
def test_a_drive_of_a_few_output_steps_is_reached_under_the_first_days_limits(judge, request_):
    judge.has_steps = True
    rig = quick_rig(limits=CAUTIOUS | {"max_offset_mt": 1.2}, current_monitor={"dc_capable": True})
    assert len(play(rig, request_)) == 4


def test_an_offset_that_is_lost_in_hum_names_the_outputs_steps_and_offers_no_weaker_drive(judge):
    rig = quick_rig("rough", limits=CAUTIOUS | {"max_offset_mt": 1.2}, current_monitor={"dc_capable": True})
    with pytest.raises(RigFault, match=r"0\.31 mV") as fault:
        play(rig, FieldRequest.sine(317, 1.6e-3, 0.03e-3))
    assert len(re.findall("mT", str(fault.value))) == 2, "only the drive's own amplitude and offset"


def test_a_gaussmeter_that_reads_low_does_not_raise_the_field(judge, tmp_path):
    path = write_rig(tmp_path, {"gaussmeter": {"driver": "manual"}})
    mpsctl.calibrate("coil", path, ask_reading_mt=lambda _: 0.6 * judge.read_mt())
    with pytest.raises(RigRefusal) as refusal:
        play(load_rig(path), FieldRequest.sine(1000, 15.5e-3))
    assert largest_that_fits_t(refusal.value) == pytest.approx(0.6 * 25e-3, rel=0.02)


def first_day(folder, **truth):
    path = write_rig(folder, OPEN_LOAD, {"limits": CAUTIOUS, "simulation": truth})
    mpsctl.calibrate("load", path)
    return path


def test_an_open_load_is_driven_in_earnest_only_once_a_gaussmeter_has_confirmed_it(judge, tmp_path):
    path, request = first_day(tmp_path), FieldRequest.sine(2000, 2.5e-3)
    with pytest.raises(RigRefusal):
        plan_burst(load_rig(path), request, SHAPE)
    assert ("warning", "calibration") in [(each.status, each.topic) for each in mpsctl.doctor(path)]

    mpsctl.calibrate("coil", path)
    load, simulator = witness_load(rig := load_rig(path)), SimulatedRig(rig)
    for frequency_hz in (0, 250, 2000, 30e3):
        assert 1 < load.at(frequency_hz) / abs(simulator.true_amperes_per_volt(frequency_hz)) < 1.06
    play(rig, request)
    assert judge.last_field_t.max() == pytest.approx(2.5e-3, rel=0.01)

    # The gain was turned, so what the gaussmeter found holds no longer.
    assert load_rig(first_day(tmp_path, gain_error=0.5)).awaits_gaussmeter


def test_the_first_day_finds_a_probe_on_a_tenfold_less_sensitive_range(judge, tmp_path):
    path = first_day(tmp_path, probe_gain=0.1)
    assert [each.topic for each in mpsctl.doctor(path, survey=True) if each.status == "fault"] == ["survey"]
    with pytest.raises(RigFault):
        mpsctl.calibrate("coil", path)
    with pytest.raises(RigRefusal):
        mpsctl.calibrate("drive", path)
    assert load_rig(path).awaits_gaussmeter and not load_rig(path).records.drive
