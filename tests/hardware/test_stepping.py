"""No way of raising the output passes a limit, as the simulated coil's true current shows."""

from contextlib import suppress

import numpy as np
import pytest

from mps_analysis.drive import Waveform
from mps_hardware.bench import open_bench
from mps_hardware.calibrating.coil import measure_coil
from mps_hardware.calibrating.drive import measure_drive
from mps_hardware.errors import RigFault, RigWarning
from mps_hardware.waveform import BurstShape, FieldRequest
from tests.hardware.quick_rig import SHAPE, SINE, quick_rig, tuned_on
from tests.hardware.wrong_rigs import (
    OUTPUT_STEP_V,
    WAVEFORMS,
    WITH_OFFSET,
    JudgedDaq,
    drive,
    random_case,
    request_of,
    wrong_rig,
)

STRONG = FieldRequest.sine(500, 24e-3)
SHORT = BurstShape(2, 10)


@pytest.mark.parametrize("kind", WAVEFORMS)
def test_no_burst_passes_a_limit_with_gain_resistance_and_inductance_tenfold_off(kind):
    cases = [random_case(kind, seed) for seed in range(40)]
    tuned = sum(drive(*case) > 0 for case in cases)
    assert {seed: daq.worst for seed, (daq, *_) in enumerate(cases) if daq.worst > 1} == {}
    assert tuned >= 10, "refusing every rig would keep the limits too"


@pytest.mark.parametrize(
    ("truth", "request_"),
    [
        ({"resistance_error": -0.55}, FieldRequest.sine(8000, 10e-3, 9.8e-3)),
        ({"resistance_error": -0.8}, FieldRequest.sine(8000, 10e-3, 9.8e-3)),
        ({"inductance_error": -0.8}, request_of(Waveform.two_tone(31, 1), 250, 24e-3)),
    ],
)
def test_a_coil_value_that_is_wrong_only_in_dc_or_in_an_overtone_stops_the_tuning(truth, request_):
    rig = quick_rig(
        daq={"sample_rate_hz": 2e6}, simulation=truth | {"amplifier_limit_a": 1000}, **WITH_OFFSET
    )
    daq = JudgedDaq(rig, SHORT)
    assert drive(daq, request_) == 0
    assert daq.worst < 0.6


def test_an_overshoot_on_the_ramp_is_foreseen_though_the_flat_part_is_right():
    daq = JudgedDaq(rig := wrong_rig(inductance=0.65, **WITH_OFFSET), shape := BurstShape(1, 10))
    with open_bench(rig, **daq.parts) as bench, pytest.raises(RigFault, match=r"max_field_mt.*ramp_periods"):
        tuned_on(bench, FieldRequest.sine(5000, 15.2e-3, -9.5e-3), shape)
    assert daq.worst <= 1


@pytest.mark.parametrize("inductance", [0.2, 2])
def test_faint_overtones_are_tuned_though_their_load_is_far_from_the_stated_one(inductance):
    daq = JudgedDaq(wrong_rig(inductance=inductance), SHORT)
    assert drive(daq, request_of(Waveform.triangle(), 250, 20e-3)) == 2
    assert daq.worst <= 1


@pytest.mark.parametrize(
    "calibrate",
    [
        lambda bench: measure_drive(bench, [125, 2025], lambda *_: None),
        lambda bench: measure_coil(bench, 225, lambda play: play(), "typed"),
    ],
)
def test_calibration_keeps_the_limits_of_a_rig_that_is_a_hundredfold_off(calibrate):
    daq = JudgedDaq(rig := wrong_rig(10, 0.1, 0.1), SHAPE)
    with open_bench(rig, **daq.parts) as bench, pytest.raises(RigFault):
        calibrate(bench)
    assert daq.worst <= 1


def test_the_first_burst_is_two_steps_of_the_output_even_if_that_is_not_proven_safe():
    daq = JudgedDaq(wrong_rig(limits={"max_current_a": 5}), SHAPE, has_steps=True)
    assert drive(daq, FieldRequest.sine(250, 3e-3)) == 2
    assert np.abs(daq.played[0][1]).max() == pytest.approx(2 * OUTPUT_STEP_V)


def test_a_first_burst_that_is_lost_in_noise_is_no_fault():
    rig = quick_rig(simulation={"current_noise_ua_per_root_hz": 7000})
    with open_bench(rig, **JudgedDaq(rig, SHORT).parts) as bench, pytest.warns(RigWarning, match="noise"):
        assert 2 * abs(tuned_on(bench, SINE, SHORT).measured_t[1]) == pytest.approx(10e-3, rel=0.03)


@pytest.mark.parametrize("amplitude_t", [10e-3, 19e-3])
def test_a_sound_rig_needs_no_burst_more_while_it_is_clear_of_its_limits(amplitude_t):
    daq = JudgedDaq(rig := quick_rig(), SHAPE)
    with open_bench(rig, **daq.parts) as bench:
        drives = [tuned_on(bench, FieldRequest.sine(hz, amplitude_t)) for hz in (250, 2000)]
        assert [tuned.bursts for tuned in drives] == [3, 3]
        bench.go_safe()
        for tuned in drives:
            next(bench.pulses(tuned, 1))
    assert len(daq.played) == 6 + 1 + 2, "one trial vouches for both drives"


def retune_another(bench, daq, other):
    daq.knob = 1.5
    bench.tune(other.plan, other)


def tune_a_new_one(bench, daq, other):
    daq.knob = 1.5
    tuned_on(bench, FieldRequest.sine(700, 5e-3))


def confirm_another(bench, daq, other):
    daq.knob = 1.09  # Too little for the trial itself to object.
    with suppress(RigFault):
        next(bench.pulses(other, 1))


@pytest.mark.parametrize("meanwhile", [retune_another, tune_a_new_one, confirm_another])
@pytest.mark.parametrize("is_streaming", [False, True])
def test_a_turned_knob_is_not_forgotten_because_another_drive_came_first(meanwhile, is_streaming):
    daq = JudgedDaq(rig := wrong_rig(), SHAPE)
    with open_bench(rig, **daq.parts) as bench:
        other, pulses = tuned_on(bench), bench.pulses(tuned_on(bench, FieldRequest.sine(500, 23.5e-3)), 2)
        if is_streaming:
            next(pulses)
        bench.go_safe()
        meanwhile(bench, daq, other)
        with suppress(RigFault):
            next(pulses)
    assert daq.worst <= 1


def test_a_drive_from_before_a_change_does_not_vouch_for_one_from_after_it():
    daq = JudgedDaq(rig := wrong_rig(), SHAPE)
    with open_bench(rig, **daq.parts) as bench:
        daq.knob = 1.5
        early = tuned_on(bench)
        bench.go_safe()
        daq.knob = 1
        late = tuned_on(bench, STRONG)
        bench.go_safe()
        daq.knob = 1.5
        next(bench.pulses(early, 1))
        with pytest.raises(RigFault, match="too much current"):
            next(bench.pulses(late, 1))
    assert daq.worst <= 1


def test_a_drive_that_met_a_fault_is_not_played_in_full_again():
    daq = JudgedDaq(rig := wrong_rig(), SHAPE)
    with open_bench(rig, **daq.parts) as bench:
        tuned = tuned_on(bench, STRONG)
        daq.knob = 1.3  # With no pause, nothing can warn of this.
        for _ in range(2):
            with pytest.raises(RigFault, match="too much current"):
                next(bench.pulses(tuned, 1))
    assert sum(share > 1 for share in daq.shares) == 1


def test_volts_carried_to_another_drive_are_tried_first():
    daq = JudgedDaq(rig := wrong_rig(gain=1.5), SHAPE)
    with open_bench(rig, **daq.parts) as bench:
        tuned = tuned_on(bench, FieldRequest.sine(1250, 24e-3))
        carried = tuned.model_copy(update={"plan": bench.plan(STRONG, SHAPE)})
        with pytest.raises(RigFault, match="too much current"):
            next(bench.pulses(carried, 1))
    assert daq.worst <= 1


@pytest.mark.parametrize(
    "use",
    [lambda bench, tuned: next(bench.pulses(tuned, 1)), lambda bench, tuned: bench.tune(tuned.plan, tuned)],
)
@pytest.mark.parametrize("truth", [{"resistance": 0.2}, {"gain": 10, "resistance": 0.1}])
def test_a_drive_from_another_bench_proves_nothing_about_this_one(use, truth):
    changes = WITH_OFFSET | {"daq": {"sample_rate_hz": 1e6}}
    with open_bench(wrong_rig(**changes)) as bench:
        tuned = tuned_on(bench, FieldRequest.sine(8000, 10e-3, 9e-3))
    daq = JudgedDaq(rig := wrong_rig(**truth, **changes), SHAPE)
    with open_bench(rig, **daq.parts) as bench, suppress(RigFault):
        use(bench, tuned)
    assert daq.worst <= 1
