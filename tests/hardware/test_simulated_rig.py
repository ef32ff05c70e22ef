from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest

from mps_hardware.bench import open_bench
from mps_hardware.errors import RigFault, RigRefusal
from mps_hardware.receive import ReceiveSettings
from mps_hardware.simulated.noise import white
from mps_hardware.waveform import BurstShape, FieldRequest
from tests.hardware.quick_rig import MODES, SHAPE, WatchedDaq, cubic_sample, quick_rig, tuned_on


def mean_series_v(bench, tuned, count=4):
    return np.mean([pulse.coil_series_v() for pulse in bench.pulses(tuned, count)], axis=0)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "receive", [{}, {"gain": 100, "high_pass_hz": 1000, "low_pass_hz": 1e4, "input_range_v": 1}]
)
def test_a_known_moment_gives_faradays_voltage_in_every_mode_and_at_any_settings(mode, receive):
    with open_bench(quick_rig(**MODES[mode])) as bench:
        bench.set_receive(bench.receive.changed(**receive))
        bench.simulator.insert(cubic_sample)
        tuned = tuned_on(bench)
        third_v, pulse = mean_series_v(bench, tuned)[3], next(bench.pulses(tuned, 1))
    rate_a_m2_per_s = 2.5e-6 * 2 * np.pi * 3000 / 2
    coil = 5e-3 / (1 + 3j / 400 / 1.2 - (3 / 400) ** 2)
    assert third_v == pytest.approx(rate_a_m2_per_s * coil, rel=1e-3)
    assert pulse.field_series_t()[1] == pytest.approx(-5e-3j, rel=2e-4)


def test_the_sample_feels_the_true_field_not_the_stated_one():
    felt = []
    with open_bench(quick_rig(simulation={"sensitivity_error": 0.1})) as bench:
        bench.simulator.insert(lambda field_t, rate_hz: felt.append(field_t.max()) or 0 * field_t)
        list(bench.pulses(tuned_on(bench), 3))
    assert felt == [pytest.approx(11e-3, rel=1e-3)]


@pytest.mark.parametrize("rate_hz", [1e5, 5e5])
def test_noise_is_a_density_so_a_harmonics_noise_does_not_depend_on_the_rate(rate_hz):
    with open_bench(rig := quick_rig(daq={"sample_rate_hz": rate_hz})) as bench:
        even_v = [pulse.coil_series_v()[2:42:2] for pulse in bench.pulses(tuned_on(bench), 20)]
    expected_v = rig.simulation.noise_nv_per_root_hz * 1e-9 / np.sqrt(2 * 0.020)
    assert np.std(even_v) == pytest.approx(expected_v, rel=0.08)


def test_the_noise_is_gaussian_and_white():
    volts = white(np.random.default_rng(1), 100_001, 1e-3, 2e6).astype(float)
    assert kstest(volts, "norm").pvalue > 0.01
    correlation = np.fft.irfft(np.abs(np.fft.rfft(volts)) ** 2, len(volts)) / len(volts)
    assert np.abs(correlation[1:]).max() < 0.02


def test_inputs_are_quantised_to_sixteen_bits():
    with open_bench(quick_rig()) as bench:
        codes = next(bench.pulses(tuned_on(bench), 1)).signal_v / (2 * 5.25 / 2**16)
    np.testing.assert_allclose(codes, np.round(codes), atol=1e-3)


def record(seed, real_time):
    with open_bench(quick_rig("realistic", simulation={"seed": seed}), real_time=real_time) as bench:
        bench.simulator.insert(cubic_sample)
        tuned = tuned_on(bench, FieldRequest.sine(2000, 10e-3))
        bench.wait(0.01)
        return np.array([[*p.signal_v, *p.current_a, p.time_s] for p in bench.pulses(tuned, 3)])


def test_one_seed_gives_identical_data_in_virtual_and_in_real_time():
    virtual = record(5, False)
    np.testing.assert_array_equal(virtual, record(5, True))
    assert not np.array_equal(virtual, record(6, False))


def test_the_feedthrough_shows_its_level_and_the_side_of_the_null():
    readings = {}
    with open_bench(quick_rig()) as bench:
        tuned = tuned_on(bench)
        for turns in (-1, 0, 0.1, 1):
            bench.simulator.knob_turns = turns
            readings[turns] = next(bench.pulses(tuned, 1)).feedthrough()
    assert [reading.side for reading in readings.values()] == [-1, 0, 1, 1]
    assert readings[1].amplitude_v == pytest.approx(0.01 * 5e-3 * 2 * np.pi * 1000 * 10e-3, rel=0.01)
    assert readings[1].level_db - readings[0.1].level_db == pytest.approx(20, abs=0.2)
    assert readings[0].level_db < readings[0.1].level_db - 15


def test_the_feedthrough_drifts_and_is_distorted():
    truth = {"feedthrough_drift_per_hour": 0.1, "noise_nv_per_root_hz": 0.1, "amplifier_distortion": 0}
    with open_bench(quick_rig(simulation=truth | {"feedthrough_distortion": 1e-5})) as bench:
        tuned = tuned_on(bench, FieldRequest.sine(1000, 20 * 0.66e-3))
        before_v = mean_series_v(bench, tuned)
        bench.wait(1800)
        assert mean_series_v(bench, tuned)[1] / before_v[1] == pytest.approx(1.05, rel=1e-3)
    pickup_v = 5e-3 * 2 * np.pi * 1000 * 20 * 0.66e-3
    assert 2 * abs(before_v[3]) / pickup_v == pytest.approx(1e-5, rel=0.02)


def test_a_warming_coil_draws_less_current_and_recovers():
    with open_bench(quick_rig(simulation={"warming_k_per_a2s": 0.01})) as bench:
        tuned = tuned_on(bench, FieldRequest.sine(250, 10e-3))
        bench.wait(1e4)
        fields_t = [abs(pulse.field_series_t()[1]) for pulse in bench.pulses(tuned, 6)]
        bench.wait(1e4)
        rested_t = abs(next(bench.pulses(tuned, 1)).field_series_t()[1])
    warming_k = 5 * 0.01 * (10 / 0.66) ** 2 / 2 * 21.5 / 250
    assert 1 - fields_t[-1] / fields_t[0] == pytest.approx(0.96 * 3.93e-3 * warming_k, rel=0.05)
    assert rested_t == pytest.approx(fields_t[0], rel=1e-4)


def test_a_loopback_shows_the_cards_delay():
    output_v = np.r_[0.05 * np.sin(np.arange(4000) * np.pi / 20) * np.hanning(4000), 0]
    with open_bench(quick_rig()) as bench:
        bench.simulator.wiring = "loopback"
        back_v = bench.play_untuned(output_v, 2e5, {"signal": 1})["signal"].volts
    ratio = np.fft.rfft(back_v[:4000])[100] / np.fft.rfft(output_v[:4000])[100]
    assert ratio == pytest.approx(np.exp(-2j * np.pi * 5000 * 1.3e-6), abs=1e-3)


def test_an_overload_is_flagged_explained_and_cured_by_auto_gain():
    with open_bench(quick_rig(receive={"gain": 50000})) as bench:
        bench.simulator.insert(cubic_sample)
        tuned = tuned_on(bench)
        pulse = next(bench.pulses(tuned, 1))
        assert pulse.signal_clipped
        assert "from 50000 to 20000" in bench.overload_advice(pulse)
        gain = bench.auto_gain(tuned).gain
        pulse = next(bench.pulses(tuned, 1))
    assert not pulse.signal_clipped
    assert 1 < pulse.signal_peak_v <= 2.5
    assert pulse.receive.gain == gain


def test_a_preamplifier_that_clips_at_any_gain_is_a_fault():
    rig = quick_rig(simulation={"faults": ["preamplifier-clipping"], "knob_turns": 1})
    with open_bench(rig) as bench, pytest.raises(RigFault, match=r"preamplifier.*overloaded"):
        bench.auto_gain(tuned_on(bench))


@pytest.mark.parametrize(
    ("change", "words"), [({"gain": 300}, "gain.* 300"), ({"input_range_v": 20}, "10 V")]
)
def test_settings_that_the_instruments_lack_are_refused(change, words):
    with open_bench(quick_rig()) as bench, pytest.raises(RigRefusal, match=words):
        bench.set_receive(bench.receive.changed(**change))


def test_the_band_pass_has_one_pole_on_each_side():
    response = ReceiveSettings(gain=10).response([250, 1e6])
    np.testing.assert_allclose(np.abs(response), [9.285, 7.071], rtol=1e-3)
    np.testing.assert_allclose(np.angle(response, deg=True), [21.8, -45], atol=0.05)


@pytest.mark.parametrize(("frequency_hz", "mains_hz", "count"), [(250, 50, 8), (250, 50, 2), (300, 60, 8)])
@pytest.mark.parametrize("mode", ["simultaneous", "alternating"])
def test_staggered_pulses_average_hum_away(frequency_hz, mains_hz, count, mode):
    rig = quick_rig(mains_hz=mains_hz, **MODES[mode]).changed(simulation={"hum_uv": 300})
    with open_bench(rig) as bench:
        tuned = tuned_on(bench, FieldRequest.sine(frequency_hz, 5e-3))
        odd_v = np.array([pulse.coil_series_v()[3:9:2] for pulse in bench.pulses(tuned, count)])
    assert (np.abs(odd_v.mean(axis=0)) < 0.03 * np.abs(odd_v).mean(axis=0)).all()


@pytest.mark.parametrize(
    ("hum_uv", "frequency_hz", "flagged"), [(0, 250, ()), (30, 250, (1, 3, 5, 7, 9)), (30, 500, ())]
)
def test_a_silent_record_shows_which_harmonics_carry_hum(hum_uv, frequency_hz, flagged):
    lamp = []
    with open_bench(quick_rig(simulation={"hum_uv": hum_uv}), on_drive=lamp.append) as bench:
        silence = bench.listen(bench.plan(FieldRequest.sine(frequency_hz, 5e-3), SHAPE))
    assert silence.hum_harmonics(10) == flagged
    assert True not in lamp


def test_alternating_bursts_begin_with_the_current_and_drop_a_signal_whose_neighbours_disagree():
    daq = WatchedDaq(rig := quick_rig(**MODES["alternating"]))

    def scale_current(factor):
        daq.spoil = lambda traces: {n: replace(t, volts=t.volts * factor()) for n, t in traces.items()}

    with open_bench(rig, **daq.parts) as bench:
        tuned = tuned_on(bench, shape=BurstShape(2, 5))
        daq.played.clear()
        scale_current(lambda: 1 if len(daq.played) < 3 else 1.01)
        pulse = next(bench.pulses(tuned, 1))
        assert [names for _, _, names in daq.played] == [("current",), ("signal",)] * 2 + [("current",)]
        assert pulse.time_s == daq.played[3][0]
        scale_current(lambda: 1 + 0.01 * (len(daq.played) // 2 % 2))
        assert len(list(bench.pulses(tuned, 3))) == 3, "a scatter within the tolerance is averaged"
        scale_current(lambda: 1 + 0.04 * (len(daq.played) // 2 % 2))
        with pytest.raises(RigFault, match=r"2\.8.*tolerances\.scatter"):
            next(bench.pulses(tuned, 1))
