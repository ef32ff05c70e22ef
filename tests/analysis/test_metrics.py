from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import wasserstein_distance

from mps_analysis.drive import Drive, Waveform
from mps_analysis.errors import InputError
from mps_analysis.measurements.signal_sets import noise_from_repeats
from mps_analysis.metrics import nrmse_percent, nwd, signal_metrics
from mps_analysis.signal import Signal
from tests.messages import names

DRIVE = Drive(1000, 0.01)


def signal_of(values, drive=DRIVE, **more):
    return Signal(drive=drive, harmonics=list(values), values=list(values.values()), **more)


def value(signal, name):
    return signal_metrics(signal)[name].value


def debye_signal(drive, tau_periods):
    """A saturating magnetisation seen through an exponential lag."""
    moment = np.tanh(drive.field_t(np.linspace(0, 2 * np.pi, 1024, endpoint=False)) / 0.004)
    n = drive.harmonics_up_to(31)
    values = 1j * n * np.fft.rfft(moment)[n] / (1 + 2j * np.pi * n * tau_periods)
    return Signal(drive=drive, harmonics=n, values=values)


@pytest.mark.parametrize("tau_periods", [0, 0.005, 0.02, 0.05])
@pytest.mark.parametrize(
    "drive", [DRIVE, replace(DRIVE, offset_t=0.003), replace(DRIVE, waveform=Waveform.triangle())]
)
def test_taurus_returns_the_time_constant_of_a_debye_lag(drive, tau_periods):
    assert value(debye_signal(drive, tau_periods), "tau_percent") == pytest.approx(
        100 * tau_periods, abs=1e-6
    )


def test_taurus_is_undefined_for_a_drive_without_mirror_symmetry():
    lopsided = replace(DRIVE, waveform=Waveform.two_tone(2, 0.3))
    tau = signal_metrics(debye_signal(lopsided, 0.02))["tau_percent"]
    assert tau.value is None
    assert names(tau.reason, "τ", "drive")


@given(delay_rad=st.floats(-3.2, 3.2), sign=st.sampled_from([1, -1]))
def test_zero_crossing_time_of_two_cosines_whatever_the_delay(delay_rad, sign):
    # cos 3φ + cos 5φ = 2 cos 4φ cos φ, whose main peak is an eighth of the period wide.
    signal = signal_of({n: sign * np.exp(-1j * n * delay_rad) for n in (3, 5)})
    assert value(signal, "zero_crossing_percent") == pytest.approx(12.5, abs=1e-3)


def test_rms_of_one_cosine_is_scaled_by_frequency_amplitude_and_iron():
    signal = signal_of({1: 99, 3: 1.5}, iron_kg=2e-7)  # 3 V peak, 0.2 mg
    assert value(signal, "rms_per_hz_t") == pytest.approx(3 / np.sqrt(2) / 10)
    assert value(signal, "rms_per_hz_t_g") == pytest.approx(3 / np.sqrt(2) / 10 / 2e-4)


def test_amplitude_ratios_and_phases_of_a_known_moment():
    # m = sin(3φ - 0.2) + 0.25 sin(5φ - 0.7), so dm/dφ = 3 cos(3φ - 0.2) + 1.25 cos(5φ - 0.7).
    metrics = signal_metrics(signal_of({3: 1.5 * np.exp(-0.2j), 5: 0.625 * np.exp(-0.7j)}))
    expected = {
        "a3": 3,
        "a5_a3_voltage": 1.25 / 3,
        "a5_a3_moment": 0.25,
        "phase3_deg": np.degrees(-0.2),
        "phase5_deg": np.degrees(-0.7),
    }
    assert {name: metrics[name].value for name in expected} == pytest.approx(expected)


def test_spread_is_the_standard_deviation_over_repeats_even_across_180_degrees():
    repeats = np.array([[0.9], [1.0], [1.1]]) * np.exp(1j * np.radians([[178], [180], [182]]))
    metrics = signal_metrics(signal_of({3: repeats.mean()}, repeats=repeats))
    assert metrics["a3"].spread == pytest.approx(0.2)
    assert metrics["phase3_deg"].spread == pytest.approx(2)


def test_what_cannot_be_computed_says_why():
    metrics = signal_metrics(signal_of({3: 1}))
    assert names(metrics["rms_per_hz_t_g"].reason, "iron mass")
    assert names(metrics["a5_a3_voltage"].reason, "harmonic 5")
    for empty in ({1: 1}, {3: 0, 5: 0}):
        assert all(m.value is None and m.reason for m in signal_metrics(signal_of(empty)).values())


def test_nrmse_of_a_cosine_that_is_ten_percent_too_large():
    measured, modelled = signal_of({1: 7, 3: 1, 7: 5}), signal_of({1: 0, 3: 1.1})
    assert nrmse_percent(measured, modelled) == pytest.approx(10 / np.sqrt(2) / 2)


@pytest.mark.parametrize("measured", [{3: 0}, {5: 1}])
def test_nrmse_is_refused_without_a_signal_to_compare(measured):
    with pytest.raises(InputError, match="fundamental"):
        nrmse_percent(signal_of(measured), signal_of({3: 1}))


def test_nwd_of_two_single_bins_is_their_distance_over_the_range():
    bins = np.eye(11)
    assert [nwd(bins[0], 5 * bins[other]) for other in (0, 3, 10)] == pytest.approx([0, 0.3, 1])


def test_nwd_agrees_with_scipy():
    first, second = np.random.default_rng(1).random((2, 26))
    places = np.linspace(0, 1, 26)
    assert nwd(first, second) == pytest.approx(wasserstein_distance(places, places, first, second))


@pytest.mark.parametrize("other", [[1, 1, 1], [0, 0], [2, -1], [np.nan, 1]])
def test_nwd_refuses_what_is_no_distribution_on_the_same_bins(other):
    with pytest.raises(InputError, match="NWD needs"):
        nwd([1, 1], other)


def test_repeats_are_pooled_over_a_drives_samples_and_neighbouring_harmonics():
    values = {3: 1, 5: 1, 10**12: 1}
    # Two repeats at ± d have a variance of 2 d².
    scattered = signal_of(values, repeats=1 + np.outer([1, -1], [3, 4, 5]))
    lone, elsewhere = signal_of({7: 1, 9: 1}), signal_of(values, Drive(2000, 0.01))
    found = noise_from_repeats([scattered, lone, elsewhere])
    np.testing.assert_allclose(np.concatenate(found) ** 2, [12.5, 12.5, 25, 32, 0, 0, 0, 0])
