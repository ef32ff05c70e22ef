"""Distortion, hum, scatter and lost transfers, judged by what the simulated coil really carries."""

import re
import signal
import sys
from dataclasses import replace

import numpy as np
import pytest

from mps_hardware.bench import open_bench, plan_burst
from mps_hardware.errors import LostTransfer, RigFault, ZeroingFailed
from mps_hardware.waveform import BurstShape, FieldRequest, series_of
from mpsctl.rigs.loading import load_rig
from tests.hardware.quick_rig import MODES, SHAPE, SINE, WatchedDaq, quick_rig, triangle, tuned_on
from tests.hardware.wrong_rigs import EXACT, JudgedDaq
from tests.messages import names, naming

WEAK = FieldRequest.sine(250, 2e-3)


def true_overtones(bench, tuned):
    """Of the next burst with hum and scatter turned off, over the fundamental."""
    simulator = bench.simulator
    simulator.rig = simulator.rig.changed(simulation={"amplifier_hum_uv": 0, "burst_scatter": 0})
    next(bench.pulses(tuned, 1))
    series = np.abs(series_of(tuned.plan.shape.flat_periods(simulator.last_field_t), tuned.plan.frequency_hz))
    return series[2:32] / series[1]


@pytest.mark.parametrize("frequency_hz", [250, 2000])
@pytest.mark.parametrize("inductance_error", [0, -0.4, 0.5])
def test_distortion_is_cancelled_unless_the_rig_file_says_not_to(frequency_hz, inductance_error):
    rig = quick_rig(simulation={"amplifier_distortion": 0.01, "inductance_error": inductance_error})
    left = {}
    for cancels in (True, False):
        with open_bench(rig.changed(tolerances={"cancel_distortion": cancels})) as bench:
            first = tuned_on(bench, FieldRequest.sine(frequency_hz, 15e-3))
            left[cancels] = true_overtones(bench, bench.tune(first.plan, first)).max()
    assert left[True] < 4e-4 and left[False] > 0.012


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("jitter_ms", [0, 1])
def test_hum_is_named_and_is_not_cancelled_as_if_it_were_distortion(seed, jitter_ms):
    rig = quick_rig(simulation={"amplifier_hum_uv": 500, "start_jitter_ms": jitter_ms, "seed": seed})
    with open_bench(rig) as bench:
        tuned = tuned_on(bench, WEAK)
        # The fifth harmonic of 500 µV, through 177 A/V, against 3 A.
        assert tuned.hum == pytest.approx(100e-6 * 177 / 3.03, rel=0.05)
        assert [bool(re.search(r"hum.* 0\.5", note)) for note in bench.take_notes()] == [True]
        assert true_overtones(bench, tuned).max() < 1e-4
        assert 2 * abs(next(bench.pulses(tuned, 1)).field_series_t()[1]) == pytest.approx(2e-3, rel=3e-3)


@pytest.mark.parametrize("mode", MODES)
def test_scatter_is_averaged_through(mode):
    with open_bench(quick_rig(**MODES[mode]).changed(simulation={"burst_scatter": 0.005})) as bench:
        tuned = tuned_on(bench, shape=BurstShape(2, 5))
        amplitudes_t = [2 * abs(pulse.field_series_t()[1]) for pulse in bench.pulses(tuned, 100)]
        assert names(bench.take_notes()[0], "scatter") and not bench.take_notes()
    assert np.mean(amplitudes_t) == pytest.approx(10e-3, rel=3e-3)


@pytest.mark.parametrize(
    ("truth", "words"),
    [({"amplifier_hum_uv": 500}, "mains hum.*ground"), ({"burst_scatter": 0.006}, "scatter by.*loose lead")],
)
def test_what_is_beyond_the_rig_files_tolerance_gets_its_own_advice(truth, words):
    rig = quick_rig(simulation=truth, tolerances={"scatter": 0.002})
    with open_bench(rig) as bench, pytest.raises(RigFault, match=words):
        tuned_on(bench, WEAK)


@pytest.mark.parametrize("seed", range(4))
def test_a_rough_rig_keeps_its_limits(seed):
    # The load is stated as it is. The limits would go by one that was stated to draw more.
    rig = quick_rig(
        "rough", simulation=EXACT | {"seed": seed}, limits={"max_field_mt": 17, "max_slew_t_per_s": 210}
    )
    daq = JudgedDaq(rig, SHAPE)
    with open_bench(rig, **daq.parts) as bench:
        for request in (FieldRequest.sine(250, 15e-3), FieldRequest.sine(2000, 15e-3), triangle(1000, 15e-3)):
            assert len(list(bench.pulses(tuned_on(bench, request), 4))) == 4
    assert 0.88 < daq.worst <= 1


def losing(daq, are_lost):
    def lose():
        if next(are_lost, False):
            raise LostTransfer("The USB hub dropped it.")

    daq.on_play = lose


@pytest.mark.parametrize("mode", MODES)
def test_a_lost_burst_is_zeroed_cooled_noted_and_played_again(mode):
    daq = WatchedDaq(rig := quick_rig(**MODES[mode]))
    with open_bench(rig, **daq.parts) as bench:
        tuned = tuned_on(bench)
        daq.calls.clear()
        losing(daq, iter([False, True]))
        pulses = list(bench.pulses(tuned, 4))
        assert daq.calls[:4] == ["play", "play", "safe", "play"] and daq.calls.count("safe") == 1
        assert "played again" in bench.take_notes()[0]
    lost, again = (daq.played[tuned.bursts + place] for place in (1, 2))
    assert again[0] - lost[0] >= tuned.plan.burst_s + tuned.plan.cooling_s - 1e-9 and again[2] == lost[2]
    turns = np.diff([pulse.time_s for pulse in pulses]) - tuned.plan.pitch_s(4)
    np.testing.assert_allclose(np.sin(np.pi * turns * 1000), 0, atol=1e-6, err_msg="hum's phase has moved")


def test_too_many_lost_bursts_end_the_work():
    daq = WatchedDaq(rig := quick_rig())
    with open_bench(rig, **daq.parts) as bench:
        tuned = tuned_on(bench)
        losing(daq, iter([True, False] * 50))
        with pytest.raises(RigFault, match=naming(5, "tolerances.lost_transfers", 4, "USB hub")):
            list(bench.pulses(tuned, 50))
        assert daq.held_output_v == 0 and len(daq.played) == tuned.bursts + 9


def test_a_burst_is_not_played_again_if_the_output_could_not_be_zeroed():
    daq = WatchedDaq(rig := quick_rig())
    with pytest.raises(ZeroingFailed), open_bench(rig, **daq.parts) as bench:
        losing(daq, iter([True]))
        daq.on_go_safe = lambda: 1 / 0
        tuned_on(bench)
    assert len(daq.played) == 1


def test_ctrl_c_in_a_lost_burst_is_not_lost_with_it():
    def lose():
        signal.raise_signal(signal.SIGINT)
        raise LostTransfer("Dropped.")

    daq, before = WatchedDaq(rig := quick_rig()), signal.signal(signal.SIGINT, signal.default_int_handler)
    daq.on_play = lose
    try:
        with pytest.raises(KeyboardInterrupt), open_bench(rig, **daq.parts) as bench:
            tuned_on(bench)
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(daq.played) == 1


def test_a_card_that_is_slow_to_set_up_keeps_the_grid_against_hum():
    with open_bench(quick_rig(simulation={"setup_ms": 131.3})) as bench:
        tuned = tuned_on(bench, WEAK)
        late = (np.diff([pulse.time_s for pulse in bench.pulses(tuned, 8)]) - tuned.plan.pitch_s(8)) * 250
    assert late.min() > 1
    np.testing.assert_allclose(late, late.round(), atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "request_", "samples_per_step"),
    [
        ({}, FieldRequest.sine(250, 10e-3), 16),
        ({}, SINE, 8),
        ({}, FieldRequest.sine(8000, 10e-3), 1),
        ({}, triangle(1000, 10e-3), 2),
        ({"amplifier": {"mode": "current", "gain": 8}}, SINE, 1),
        ({"limits": {"max_slew_t_per_s": 100}}, SINE, 1),
    ],
)
def test_the_output_streams_no_faster_than_the_drive_needs(changes, request_, samples_per_step):
    plan = plan_burst(load_rig("simulated").changed(**changes), request_, SHAPE)
    assert plan.samples_per_step == samples_per_step


def test_a_burst_that_comes_back_short_is_played_again():
    daq = WatchedDaq(rig := quick_rig())
    daq.spoil = lambda traces: {
        name: replace(trace, volts=trace.volts[: -2 if len(daq.played) == 2 else None])
        for name, trace in traces.items()
    }
    with open_bench(rig, **daq.parts) as bench:
        assert tuned_on(bench).bursts == len(daq.played) - 1


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows is asked to stay awake")
def test_the_computer_is_kept_awake_for_as_long_as_is_asked():
    import ctypes

    from mps_hardware.exits import keeping_awake

    def state():
        set_state = ctypes.windll.kernel32.SetThreadExecutionState
        set_state(was := set_state(ctypes.c_uint(0x80000000)))
        return was & 1

    with keeping_awake():
        assert state() == 1
    assert state() == 0
