from dataclasses import replace

import numpy as np
import pytest

from mps_hardware.bench import TunedDrive, open_bench
from mps_hardware.errors import RigFault, RigRefusal, RigWarning
from mps_hardware.waveform import BurstShape, FieldRequest, burst_of
from tests.hardware.quick_rig import MODES, SHAPE, SINE, WatchedDaq, quick_rig, triangle, tuned_on

EXACT_COIL = {"sensitivity_error": 0}


def true_error(bench, tuned):
    """The true field's worst distance from the request, ramps included, over the peak."""
    next(bench.pulses(tuned, 1))
    plan = tuned.plan
    wanted_t = burst_of(plan.request.series_t, plan.shape, plan.samples_per_period)
    return np.abs(bench.simulator.last_field_t - wanted_t).max() / np.abs(wanted_t).max()


def true_series_t(bench, plan):
    period_t = plan.shape.flat_periods(bench.simulator.last_field_t).mean(axis=0)
    return np.fft.rfft(period_t, norm="forward")[: len(plan.series_a)]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("frequency_hz", [250, 2000, 3000])
def test_the_true_field_reaches_the_request_in_amplitude_and_phase(mode, frequency_hz):
    with open_bench(quick_rig(**MODES[mode]).changed(simulation=EXACT_COIL)) as bench:
        tuned = tuned_on(bench, FieldRequest.sine(frequency_hz, 15e-3))
        assert tuned.bursts <= 6
        assert abs(true_series_t(bench, tuned.plan)[1] / -7.5e-3j - 1) < 1.5e-4
        assert true_error(bench, tuned) < 0.01


@pytest.mark.parametrize("gain_error", [-0.3, 0.6])
def test_tuning_starts_small_and_never_overshoots(gain_error):
    daq = WatchedDaq(rig := quick_rig(simulation={"gain_error": gain_error}))
    fields_t = []
    daq.spoil = lambda traces: fields_t.append(daq.simulator.last_field_t.max()) or traces
    with open_bench(rig, **daq.parts) as bench:
        assert 2 * abs(tuned_on(bench).measured_t[1]) == pytest.approx(10e-3, rel=2e-4)
    assert fields_t[0] < 2e-3
    assert max(fields_t) < 10.02e-3


def test_an_amplifier_in_current_mode_is_tuned():
    with open_bench(quick_rig(amplifier={"mode": "current", "gain": 8})) as bench:
        assert true_error(bench, tuned_on(bench)) < 2e-3


def test_a_triangle_is_tuned_harmonic_by_harmonic_against_delay_and_distortion():
    rig = quick_rig(simulation=EXACT_COIL | {"delay_us": 20, "amplifier_distortion": 5e-3})
    with open_bench(rig) as bench:
        tuned = tuned_on(bench, request := triangle(500, 12e-3))
        misses_t = np.abs(true_series_t(bench, tuned.plan) - request.series_t)
    assert tuned.bursts <= 20
    assert misses_t.max() < 2e-4 * abs(request.harmonics_t[0])


def test_overtones_near_the_monitors_noise_are_tuned_from_the_mean_of_many_bursts():
    with open_bench(quick_rig(simulation=EXACT_COIL)) as bench:
        tuned = tuned_on(bench, request := triangle(1000, 10e-3), BurstShape(2, 10))
        misses = (true_series_t(bench, tuned.plan) - request.series_t)[17::2] / request.series_t[17::2]
    assert tuned.bursts <= 20
    assert np.sqrt(np.mean(np.abs(misses) ** 2)) < 0.01, "a single burst leaves 3%"


def test_a_field_lost_in_the_monitors_noise_is_not_blamed_on_the_amplifier():
    with open_bench(quick_rig()) as bench, pytest.raises(RigFault, match=r"noise.*stronger field"):
        tuned_on(bench, FieldRequest.sine(2000, 1e-7))


def test_an_offset_is_tuned_and_ramped_where_the_monitor_sees_dc():
    rig = quick_rig(current_monitor={"dc_capable": True}, limits={"max_offset_mt": 5})
    with open_bench(rig) as bench:
        tuned = tuned_on(bench, FieldRequest.sine(500, 6e-3, -4e-3))
        assert true_series_t(bench, tuned.plan)[0].real == pytest.approx(-4e-3, rel=5e-4)
        assert true_error(bench, tuned) < 0.01


@pytest.mark.parametrize(("warming_k", "bursts"), [(0, 2), (3, 3)])
def test_retuning_takes_two_or_three_bursts(warming_k, bursts):
    with open_bench(quick_rig(simulation={"cooling_time_s": 1e9})) as bench:
        first = tuned_on(bench, FieldRequest.sine(250, 10e-3))
        stored = TunedDrive.model_validate_json(first.model_dump_json())
        bench.simulator.warming_k = warming_k
        again = bench.tune(first.plan, stored)
    assert stored == first
    assert again.bursts == bursts
    assert 2 * abs(again.measured_t[1]) == pytest.approx(10e-3, rel=1e-4)


def test_a_drive_tuned_on_another_card_is_refused():
    with open_bench(quick_rig()) as bench:
        tuned = tuned_on(bench)
    with open_bench(quick_rig(**MODES["paired"])) as bench, pytest.raises(RigRefusal, match="another card"):
        bench.pulses(tuned, 1)


def test_tuning_does_not_go_past_the_output_limit():
    daq = WatchedDaq(rig := quick_rig(simulation={"gain_error": -0.3}, limits={"max_output_v": 0.12}))
    with open_bench(rig, **daq.parts) as bench, pytest.raises(RigFault, match="max_output_v"):
        tuned_on(bench)
    assert max(np.abs(output_v).max() for _, output_v, _ in daq.played) < 0.12


def test_a_current_that_drifts_too_fast_is_not_tuned():
    daq = WatchedDaq(rig := quick_rig())
    daq.spoil = lambda traces: {
        name: replace(trace, volts=trace.volts * (1 - 0.002 * len(daq.played)))
        for name, trace in traces.items()
    }
    with open_bench(rig, **daq.parts) as bench, pytest.raises(RigFault, match="warms quickly"):
        bench.tune(bench.plan(SINE, SHAPE))
    assert len(daq.played) < 35


def test_a_field_near_the_monitors_noise_is_tuned_as_well_as_can_be_with_a_warning():
    with open_bench(quick_rig()) as bench, pytest.warns(RigWarning, match="noise"):
        tuned = tuned_on(bench, FieldRequest.sine(2000, 0.02e-3), BurstShape(1, 20))
        assert true_error(bench, tuned) < 0.05
