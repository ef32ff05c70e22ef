import threading
from dataclasses import replace

import numpy as np
import pytest

from mps_hardware import ownership
from mps_hardware.bench import open_bench
from mps_hardware.errors import RigFault, RigRefusal, Stopped, ZeroingFailed
from mps_hardware.waveform import FieldRequest
from tests.hardware.quick_rig import MODES, SHAPE, SINE, WatchedDaq, quick_rig, tuned_on
from tests.hardware.wrong_rigs import EXACT
from tests.messages import naming


def raiser(error):
    def raise_it(*_):
        raise error

    return raise_it


def change_current(change):
    def spoil(traces):
        return {n: replace(t, volts=change(t.volts)) if n == "current" else t for n, t in traces.items()}

    return spoil


def test_the_output_is_zeroed_on_connecting_and_on_leaving():
    daq = WatchedDaq(rig := quick_rig())
    daq.held_output_v = 0.1
    with open_bench(rig, **daq.parts) as bench:
        assert daq.held_output_v == 0
        tuned = tuned_on(bench)
    assert daq.calls[-3:] == ["play", "safe", "close"]
    assert all(output_v[0] == output_v[-1] == 0 for _, output_v, _ in daq.played)
    with pytest.raises(Stopped, match="closed"):
        next(bench.pulses(tuned, 1))


@pytest.mark.parametrize("error", [RigFault("underflow"), KeyboardInterrupt(), SystemExit(), MemoryError()])
def test_any_error_in_a_burst_zeroes_the_output_at_once(error):
    daq = WatchedDaq(rig := quick_rig())
    with open_bench(rig, **daq.parts) as bench:
        daq.on_play = raiser(error)
        with pytest.raises(type(error)):
            tuned_on(bench)
        assert daq.held_output_v == 0
        daq.on_play = lambda: None
        assert tuned_on(bench).error < 1e-3


def test_an_interruption_of_the_zeroing_is_followed_by_another_try():
    daq = WatchedDaq(rig := quick_rig())
    attempts = [lambda: None, raiser(KeyboardInterrupt())]
    with pytest.raises(KeyboardInterrupt), open_bench(rig, **daq.parts):
        daq.held_output_v, daq.on_go_safe = 0.1, lambda: attempts.pop()()
        raise KeyboardInterrupt
    assert daq.held_output_v == 0


def test_failed_zeroing_is_loud_keeps_its_cause_and_leaves_the_drive_lamp_on(capsys):
    daq, lamp = WatchedDaq(rig := quick_rig()), []
    with pytest.raises(ZeroingFailed) as caught, open_bench(rig, on_drive=lamp.append, **daq.parts) as bench:
        daq.on_play, daq.on_go_safe = raiser(RigFault("underflow")), raiser(OSError("gone"))
        tuned_on(bench)
    assert str(caught.value).splitlines()[1:] == ["underflow", "gone"]
    assert capsys.readouterr().err.count("SWITCH THE AMPLIFIER OFF") == 1
    assert lamp[-1] is True
    assert daq.calls[-1] == "close"


FAULTS = {
    "amplifier-off": "no current.*amplifier on",
    "probe-reversed": "reversed",
    "probe-wrong-range": "wrong range",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_from_the_start_ends_tuning_after_one_small_burst(fault):
    daq = WatchedDaq(rig := quick_rig(simulation={"faults": [fault]}))
    with open_bench(rig, **daq.parts) as bench:
        with pytest.raises(RigFault, match=FAULTS[fault]):
            tuned_on(bench)
        assert daq.calls[-1] == "safe"
    assert len(daq.played) == 1
    assert daq.simulator.last_field_t.max() < 1.1e-3


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_mid_run_stops_it_before_another_pulse_counts(fault, mode):
    daq = WatchedDaq(rig := quick_rig(**MODES[mode]))
    with open_bench(rig, **daq.parts) as bench:
        pulses = bench.pulses(tuned_on(bench), 8)
        next(pulses)
        daq.simulator.faults.add(fault)
        with pytest.raises(RigFault, match=FAULTS[fault]):
            next(pulses)
        assert daq.calls[-1] == "safe"


def test_an_unplugged_card_names_the_cable_and_warns():
    with pytest.raises(ZeroingFailed, match=r"(?s)AMPLIFIER OFF.*USB"), open_bench(quick_rig()) as bench:
        tuned = tuned_on(bench)
        bench.simulator.faults.add("usb-unplugged")
        next(bench.pulses(tuned, 1))


@pytest.mark.parametrize("gain_error", [-0.4, 0.8, 9])
def test_amperes_per_volt_far_from_the_stated_ones_stop_the_tuning(gain_error):
    rig = quick_rig(simulation={"gain_error": gain_error})
    with open_bench(rig) as bench, pytest.raises(RigFault, match="stated load and gain"):
        tuned_on(bench)


def spike(volts):
    volts[1000] = 4.5
    return volts


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda v: 1.08 * v, "too much current.* 108"),
        (lambda v: 0.9 * v, "too little current.* 90"),
        (lambda v: np.roll(v, 5), "phase has moved"),
        (lambda v: v + 0.05 * np.sin(6 * np.pi * np.arange(len(v)) / 200) * v.max(), "distorted by 5"),
        (lambda v: np.clip(4 * v, -5.25, 5.25), "clipped"),
        (spike, "too much current.* 45 A"),
        (lambda v: v * np.nan, "not numbers"),
        (lambda v: v[:-2], "4798 of 4800 samples"),
    ],
)
def test_a_wrong_current_stops_the_run(change, words):
    daq = WatchedDaq(rig := quick_rig())
    with open_bench(rig, **daq.parts) as bench:
        tuned = tuned_on(bench)
        daq.spoil = change_current(change)
        with pytest.raises(RigFault, match=words):
            next(bench.pulses(tuned, 1))
        assert daq.calls[-1] == "safe"


@pytest.mark.parametrize("leave", [lambda bench: bench.go_safe(), lambda bench: bench.wait(61)])
def test_a_gain_turned_up_during_a_pause_is_caught_at_a_tenth_of_the_field(leave):
    daq = WatchedDaq(rig := quick_rig())
    with open_bench(rig, **daq.parts) as bench:
        tuned = tuned_on(bench)
        leave(bench)
        daq.spoil = change_current(lambda v: 1.5 * v)
        with pytest.raises(RigFault, match=naming("trial burst", "150%")):
            next(bench.pulses(tuned, 1))
    assert daq.simulator.last_field_t.max() < 1.1e-3


def test_a_limiting_amplifier_is_named():
    rig = quick_rig(simulation={"amplifier_limit_a": 12})
    with open_bench(rig) as bench, pytest.raises(RigFault, match=r"limits\.max_distortion"):
        tuned_on(bench)


def test_a_monitor_that_sees_dc_reports_a_stray_dc_current():
    daq = WatchedDaq(rig := quick_rig(current_monitor={"dc_capable": True}))
    with open_bench(rig, **daq.parts) as bench:
        tuned = tuned_on(bench)
        daq.spoil = change_current(lambda v: v + 0.2)
        with pytest.raises(RigFault, match=naming("DC", "2 A")):
            next(bench.pulses(tuned, 1))


def test_a_tampered_drive_is_held_against_the_limits_again():
    daq = WatchedDaq(rig := quick_rig())
    with open_bench(rig, **daq.parts) as bench:
        tuned = tuned_on(bench)
        for first_v, words in (((0, 3 * tuned.series_v[1]), "max_current_a"), ((0.01, 0.01j), "mean")):
            series_v = (*first_v, *tuned.series_v[2:])
            with pytest.raises(RigRefusal, match=words):
                bench.pulses(tuned.model_copy(update={"series_v": series_v}), 1)
    assert len(daq.played) == tuned.bursts


@pytest.mark.parametrize(
    ("output_v", "words"),
    [
        (np.linspace(0, 0.01, 100), "end.* 0 V"),
        (np.r_[0, np.full(998, 0.01), 0], "mean current"),
        (np.r_[0, np.nan, 0], "finite"),
        (np.r_[np.sin(np.arange(2000) * np.pi / 100), 0], "max_current_a"),
    ],
)
def test_a_test_signal_must_be_safe_even_with_the_amplifier_left_on(output_v, words):
    daq = WatchedDaq(rig := quick_rig())
    with open_bench(rig, **daq.parts) as bench, pytest.raises(RigRefusal, match=words):
        bench.play_untuned(output_v, 2e5, {"signal": 1})
    assert not daq.played


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("limits", "rest_s"), [({"max_duty": 0.1}, 0), ({"max_rms_current_a": 2}, 0), ({}, 0.3)]
)
def test_every_burst_counts_towards_cooling_and_the_plan_foretells_the_time(mode, limits, rest_s):
    daq = WatchedDaq(rig := quick_rig(limits=limits, **MODES[mode]).changed(simulation=EXACT))
    with open_bench(rig, **daq.parts) as bench:
        tuned = tuned_on(bench)
        del daq.played[: tuned.bursts - 1]
        assert len(list(bench.pulses(tuned, 4, rest_s=rest_s, repeats=2))) == 8
    mean_square_a2 = np.mean((daq.simulator.last_field_t / 0.66e-3) ** 2)
    heating = mean_square_a2 / rig.limits.max_rms_current_a**2
    shortest_s = max(0.024 * heating, 0.024 / rig.limits.max_duty, 0.024 + rest_s)
    starts_s = np.array([start_s for start_s, _, _ in daq.played])
    assert len(starts_s) == 1 + (17 if mode == "alternating" else 8)
    assert np.diff(starts_s).min() > 0.998 * shortest_s
    assert np.diff(starts_s).max() < 1.05 * shortest_s
    planned_s = tuned.plan.duration_s(4, rest_s, repeats=2)
    assert starts_s[-1] - starts_s[1] + shortest_s == pytest.approx(planned_s, rel=0.01)


def test_stop_lets_the_burst_finish_plays_no_other_and_can_be_cleared():
    daq, stop, lamp = WatchedDaq(rig := quick_rig()), threading.Event(), []
    with open_bench(rig, stop=stop, on_drive=lamp.append, **daq.parts) as bench:
        tuned = tuned_on(bench)
        daq.on_play = stop.set
        with pytest.raises(Stopped):
            list(bench.pulses(tuned, 8))
        assert len(daq.played) == lamp.count(True) == tuned.bursts + 1
        assert (daq.calls[-1], lamp[-1]) == ("safe", False)
        stop.clear()
        assert next(bench.pulses(tuned, 1)).current_a.max() > 15


def test_stop_cuts_a_wait_in_real_time_short():
    stop = threading.Event()
    with open_bench(quick_rig(), stop=stop, real_time=True) as bench, pytest.raises(Stopped):
        threading.Timer(0.02, stop.set).start()
        bench.wait(3600)


def test_one_bench_owns_a_card_and_hands_its_cooling_on(tmp_path, monkeypatch):
    monkeypatch.setenv("MPSCTL_LOCK_DIR", str(tmp_path))
    manual = {"driver": "manual"}
    simulated = quick_rig(limits={"max_duty": 0.001}, preamplifier=manual, gaussmeter=manual)
    rig, daq, rival = simulated.changed(daq={"driver": "ni"}), WatchedDaq(simulated), WatchedDaq(simulated)
    with open_bench(rig, daq=daq) as bench:
        assert ownership.is_owned(rig)
        with pytest.raises(RigRefusal, match=naming("Dev1", "in use")), open_bench(rig, daq=rival):
            pass
        bench.play_untuned(np.r_[0.01 * np.sin(np.arange(20000) * np.pi / 100), 0], 2e5, {"signal": 1})
    assert not rival.calls
    assert not ownership.is_owned(rig)
    assert 60 < ownership.cooling_left_s(rig) < 101


@pytest.mark.parametrize(
    "arguments", [{"count": 0}, {"count": 1, "rest_s": -1}, {"count": 1, "rest_s": np.nan}]
)
def test_senseless_pulse_counts_and_rests_are_refused(arguments):
    with open_bench(quick_rig()) as bench, pytest.raises(RigRefusal):
        bench.pulses(bench.tune(bench.plan(SINE, SHAPE)), **arguments)


def test_a_refused_drive_plays_nothing():
    daq = WatchedDaq(rig := quick_rig())
    with open_bench(rig, **daq.parts) as bench, pytest.raises(RigRefusal, match="500 mT"):
        tuned_on(bench, FieldRequest.sine(250, 0.5))
    assert not daq.played
