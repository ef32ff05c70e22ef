import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mps_analysis.drive import Waveform, synthesize
from mps_analysis.errors import InputError
from mps_analysis.recordings import traces

TRUTH = np.array([1 - 0.1j, 0, 0.5 - 0.2j, 0, 0.2 - 0.15j])


def phases(periods, count=3000, start=0.7):
    return start + 2 * np.pi * periods * np.arange(count) / count


@given(st.floats(1.6, 200), st.floats(0, 7), st.sampled_from(["current", "derivative"]))
def test_any_stretch_gives_the_same_harmonics(periods, start, kind):
    phase = phases(periods, start=start)
    field = np.sin(phase) + 0.03 * np.sin(3 * phase)
    if kind == "derivative":
        field = np.cos(phase) + 0.09 * np.cos(3 * phase)
    spectrum = traces.analyse(synthesize(range(1, 6), TRUTH, phase) + 4, field - 2, 3000, 5)
    assert spectrum.frequency_hz == pytest.approx(periods, rel=1e-6)
    assert traces.guess_field_kind(spectrum.signal, spectrum.noise) == kind
    spectrum = spectrum.referred_to_field(kind)
    np.testing.assert_allclose(spectrum.signal, TRUTH, atol=1e-5)
    np.testing.assert_allclose(spectrum.field, [-0.5j, 0, -0.015j, 0, 0], atol=1e-5)


def test_polarity_is_found_without_the_fundamental():
    filtered = TRUTH * [-0.01, 1, 1, 1, 1]
    assert [traces.guess_polarity(sign * filtered, np.full(5, 1e-3)) for sign in (1, -1)] == [1, -1]


def test_a_stronger_second_tone_is_not_taken_for_the_drive():
    slope = np.gradient(Waveform.two_tone(5, 0.3).at(phases(7.3)))
    assert traces.find_cycles_per_sample(slope) * 3000 == pytest.approx(7.3, rel=1e-4)


@pytest.mark.parametrize("periods", [2.4, 50.3])
def test_noise_matches_that_of_white_samples(periods):
    rng, field = np.random.default_rng(0), np.sin(phases(periods))
    noise = [traces.analyse(rng.normal(size=3000), field, 1, 25).noise[4:15] for _ in range(10)]
    assert np.sqrt(np.mean(np.square(noise))) == pytest.approx(3000**-0.5, rel=0.1)


def test_no_harmonic_is_given_beyond_half_the_sample_rate():
    field = np.sin(phases(250))
    assert traces.analyse(field, field, 1, 33).harmonics.tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (np.ones(3000), "constant"),
        (np.sin(phases(1.1)), "at least 1.5"),
        (np.arange(3000.0), "at least 1.5"),
        (np.sin(phases(700)), "higher rate"),
        (np.sin(phases(40)) * (np.arange(3000) < 1500), "field channel.*steady"),
    ],
)
def test_a_useless_field_is_refused(field, message):
    with pytest.raises(InputError, match=message):
        traces.analyse(field, field, 1, 9)


def test_clipping_is_told_from_coarse_steps():
    wave = np.sin(phases(7.3))
    assert traces.looks_clipped(np.minimum(wave, 0.9))
    assert not any(traces.looks_clipped(other) for other in (wave, (wave * 20).round(), (wave * 127).round()))
