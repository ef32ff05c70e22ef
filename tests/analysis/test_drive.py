import numpy as np
import pytest

from mps_analysis.drive import SINE, THIRD, Drive, Waveform, Window
from mps_analysis.errors import InputError
from mps_analysis.recordings.bursts import burst_harmonics, noise_of_mean, refer_to_field
from tests.messages import naming

PHASE = np.linspace(0, 2 * np.pi, 400, endpoint=False)
TRIANGLE = 2 / np.pi * np.arcsin(np.sin(PHASE))


def test_shapes_follow_their_closed_forms():
    assert Waveform.triangle().at(PHASE) == pytest.approx(TRIANGLE, abs=0.02)
    assert Waveform.trapezoid(0.5).at(PHASE) == pytest.approx(np.clip(2 * TRIANGLE, -1, 1), abs=0.02)
    tones = np.sin(PHASE) + 0.25 * np.sin(5 * PHASE)
    assert Waveform.two_tone(5, 0.25).at(PHASE) == pytest.approx(tones / 1.25, abs=1e-6)


def test_samples_lose_their_mean_size_and_phase():
    assert Waveform.from_samples("sine", 3 + 7 * np.cos(PHASE + 1)) == SINE
    with pytest.raises(InputError, match="fundamental"):
        Waveform.from_samples("two periods", np.sin(2 * PHASE))


def test_only_a_lopsided_drive_has_even_harmonics():
    assert list(Drive(1e3, 0.01, 0, Waveform.triangle()).harmonics_up_to(4)) == [1, 3]
    assert list(Drive(1e3, 0.01, 0.002).harmonics_up_to(4)) == [1, 2, 3, 4]
    assert list(Drive(1e3, 0.01, 0, Waveform.two_tone(2)).harmonics_up_to(4)) == [1, 2, 3, 4]


def test_harmonics_count_time_from_the_fields_rising_zero_crossing():
    phase = np.tile(PHASE, 5) + 0.7
    field, signal = np.sin(phase), 2 * np.cos(3 * phase - 0.2)
    signal[:400] = 99
    values = refer_to_field(burst_harmonics(signal, 400, 1, 4, 3), burst_harmonics(field, 400, 1, 4, 1)[0])
    assert values == pytest.approx([0, 0, np.exp(-0.2j)], abs=1e-12)


def test_noise_ignores_drift_between_repeats():
    random = np.random.default_rng(1)
    pulses = random.normal(size=(3, 8, 500)) + 1j * random.normal(size=(3, 8, 500))
    drifting = pulses + 50 * np.arange(3)[:, None, None]
    assert noise_of_mean(drifting).mean() == pytest.approx(np.sqrt(2 / 24), rel=0.02)
    assert noise_of_mean(pulses[:1, :1]) is None


def test_a_window_is_what_its_name_says():
    assert Window("third") == THIRD and THIRD.skipped_periods == 2
    with pytest.raises(InputError, match=naming("third", "steady", "burst")):
        Window("stedy")
    with pytest.raises(InputError, match=naming("`third`", "burst")):
        Window("third", skipped_periods=5)
