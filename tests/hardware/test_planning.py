import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lsim

from mps_hardware.cards import CARDS
from mps_hardware.clock import plan_timing
from mps_hardware.errors import RigRefusal
from mps_hardware.plan import build_burst, plan_burst
from mps_hardware.rig import DaqSection
from mps_hardware.waveform import BurstShape, FieldRequest, burst_of
from mpsctl.rigs.loading import load_rig
from tests.hardware.quick_rig import MODES, SHAPE, SINE, largest_that_fits_t, quick_rig, triangle


@pytest.mark.parametrize(("mode", "rate_hz"), [("simultaneous", 2e6), ("alternating", 2e6), ("paired", 5e5)])
@pytest.mark.parametrize("frequency_hz", [250, 1000, 2000])
def test_the_papers_frequencies_are_exact_in_every_mode(mode, rate_hz, frequency_hz):
    rig = load_rig("simulated").changed(**MODES[mode])
    plan = plan_burst(rig, FieldRequest.sine(frequency_hz, 15e-3), SHAPE)
    assert (plan.mode, plan.sample_rate_hz, plan.frequency_hz) == (mode, rate_hz, frequency_hz)
    assert plan.frequency_note is None
    assert plan.peak_current_a == pytest.approx(15 / 0.66)


@given(st.floats(20, 90e3))
def test_any_frequency_becomes_the_nearest_that_the_clock_makes(frequency_hz):
    timing = plan_timing(frequency_hz, DaqSection(), CARDS["simultaneous"])
    divisor = 100e6 / timing.sample_rate_hz
    assert divisor == pytest.approx(round(divisor), abs=1e-9)
    assert 1.6e6 <= timing.sample_rate_hz <= 2e6
    around = round(2e6 / frequency_hz)
    ticks = np.outer(np.arange(50, 63), np.arange(max(16, int(0.75 * around)), around + 3))
    nearest_hz = np.abs(100e6 / ticks - frequency_hz).min()
    assert abs(timing.frequency_hz - frequency_hz) <= nearest_hz + 1e-10 * frequency_hz
    assert plan_timing(timing.frequency_hz, DaqSection(), CARDS["simultaneous"]) == timing


def test_a_moved_frequency_is_reported():
    plan = plan_burst(load_rig("simulated"), FieldRequest.sine(3000, 5e-3), SHAPE)
    assert plan.frequency_hz == pytest.approx(100e6 / (52 * 641))
    assert "3000 Hz" in plan.frequency_note
    assert "3000.12" in plan.frequency_note


@given(st.integers(1, 4), st.integers(1, 6), st.integers(16, 90), st.floats(-1, 1))
def test_a_burst_is_the_series_under_a_sine_squared_envelope(ramp, periods, samples, offset):
    shape = BurstShape(ramp, periods)
    burst = burst_of(np.array([offset, -0.5j, 0, 0.1]), shape, samples)
    t = np.arange(len(burst)) / samples
    envelope = np.sin(np.pi / 2 * np.minimum(1, np.minimum(t, shape.total_periods - t) / ramp)) ** 2
    expected = envelope * (offset + np.sin(2 * np.pi * t) + 0.2 * np.cos(6 * np.pi * t))
    assert burst[0] == burst[-1] == 0
    np.testing.assert_allclose(burst[:-1], expected[:-1], atol=1e-12)


def test_the_current_follows_the_envelope_through_an_inductive_load():
    rig = load_rig("simulated")
    plan = plan_burst(rig, FieldRequest.sine(2000, 10e-3), BurstShape(1, 2))
    slopes = rig.amperes_per_volt(plan.frequencies_hz)
    burst = build_burst(rig, plan, plan.series_a / slopes, slopes)
    times_s = np.arange(len(burst.output_v)) / plan.sample_rate_hz
    _, current_a, _ = lsim(([20], [13.3e-6, 0.1]), burst.output_v, times_s)
    assert np.abs(current_a - burst.current_a).max() < 1e-4 * plan.peak_current_a
    assert abs(burst.output_v.mean()) < 1e-6


@pytest.mark.parametrize(
    ("changes", "request_", "shape", "words"),
    [
        ({}, FieldRequest.sine(250, 0.5), SHAPE, "500 mT.*max_field_mt.* 25 mT"),
        ({"limits": {"max_current_a": 15}}, SINE, SHAPE, "15.152 A.*max_current_a"),
        ({"limits": {"max_output_v": 0.09}}, SINE, SHAPE, "max_output_v allows 0.09 V"),
        ({"limits": {"max_slew_t_per_s": 60}}, SINE, SHAPE, "62.832 T/s"),
        ({"limits": {"max_output_v": 99}, "amplifier": {"gain": 0.1}}, SINE, SHAPE, "card allows 10 V"),
        ({"current_monitor": {"mv_per_a": 500}}, SINE, SHAPE, "less sensitive range"),
        ({}, SINE, BurstShape(2, 10**12), "max_burst_s"),
        ({}, FieldRequest.sine(1e-300, 1e-3), SHAPE, "max_burst_s"),
        ({}, FieldRequest.sine(1000, 5e-3, 1e-3), SHAPE, "offset.* 1 mT.* DC"),
        ({}, FieldRequest.sine(20e3, 1e-3), SHAPE, "12500 Hz"),
        ({}, triangle(2000, 1e-3), SHAPE, "124 samples"),
    ],
)
def test_a_drive_beyond_a_limit_is_refused(changes, request_, shape, words):
    with pytest.raises(RigRefusal, match=words):
        plan_burst(quick_rig(**changes), request_, shape)


def test_a_burst_may_be_exactly_as_long_as_the_limit():
    assert plan_burst(quick_rig(limits={"max_burst_s": 0.024}), SINE, SHAPE).burst_s == 0.024


def test_a_drive_at_a_limit_is_refused_with_the_largest_that_fits():
    rig = quick_rig(limits={"max_field_mt": 10})
    with pytest.raises(RigRefusal) as refusal:
        plan_burst(rig, SINE, SHAPE)
    amplitude_t = largest_that_fits_t(refusal.value)
    assert 9.85e-3 < amplitude_t < 10e-3
    plan_burst(rig, FieldRequest.sine(1000, amplitude_t), SHAPE)


def test_a_long_burst_is_allowed_for_calibration_only_at_a_current_that_could_stay_on():
    rig, long = load_rig("simulated"), BurstShape(2, 500)
    assert plan_burst(rig, FieldRequest.sine(250, 2e-3), long, calibration=True).sample_rate_hz == 100e3
    with pytest.raises(RigRefusal, match="max_rms_current_a"):
        plan_burst(rig, FieldRequest.sine(250, 15e-3), long, calibration=True)


@pytest.mark.parametrize(
    "make",
    [
        lambda: FieldRequest.sine(0, 1e-3),
        lambda: FieldRequest.sine(np.nan, 1e-3),
        lambda: FieldRequest.sine(250, np.nan),
        lambda: FieldRequest.sine(250, 0),
        lambda: FieldRequest(250, ()),
        lambda: BurstShape(0, 20),
        lambda: BurstShape(2, 2.5),
    ],
)
def test_a_senseless_request_is_refused(make):
    with pytest.raises(RigRefusal):
        make()
