"""The fast solver's windows and drives, each against another way to the same numbers."""

import numpy as np
import pytest
from scipy.special import erfi

from mps_analysis.drive import STEADY, THIRD, Drive, Waveform, Window
from mps_analysis.errors import InputError
from mps_analysis.models import respond, solve
from mps_analysis.models.two_well.neel_mode import slowest_rate
from mps_analysis.models.two_well.neel_rate import log_populations, log_rate
from mps_analysis.models.two_well.partition import log_partition
from mps_analysis.particles import PAPER_MATERIAL, Particles

KELVIN = 298.5
HARMONICS = np.arange(1, 34)
# From one that follows the field at once to one that takes a hundred periods to align.
PARTICLES = Particles(np.array([14, 20, 22, 24]) * 1e-9, np.array([30, 60, 120, 250]) * 1e-9, 8e3)
DRIVES = [
    Drive(2000, 0.012),
    Drive(1000, 0.010, offset_t=0.003),
    Drive(1000, 0.012, waveform=Waveform.trapezoid()),
    Drive(500, 0.012, waveform=Waveform.two_tone(4, 0.3)),
]


def error(values, expected):
    return (np.linalg.norm((values - expected)[1:], axis=0) / np.linalg.norm(expected[1:], axis=0)).max()


def harmonics_of_a_played_burst(drive, window, viscosity_pa_s, samples):
    periods = window.ramp_periods + window.skipped_periods + window.kept_periods
    turns = np.arange((periods + 1) * samples) / samples
    envelope = np.sin(np.pi / 2 * np.minimum(turns / window.ramp_periods, 1)) ** 2
    field_t = envelope * drive.field_t(2 * np.pi * turns)
    moment = respond(PARTICLES, viscosity_pa_s, field_t, 1 / (samples * drive.frequency_hz), KELVIN)
    kept = slice((periods - window.kept_periods) * samples, periods * samples)
    # Each difference is the mean slope over one sample, which delays and smooths it in a known way.
    changes = np.diff(moment)[:, kept].reshape(len(PARTICLES), -1, samples).mean(axis=1)
    angles = 2 * np.pi * HARMONICS / samples
    values = (np.fft.rfft(changes)[:, HARMONICS] * 1j * angles / np.expm1(1j * angles)).T / (2 * np.pi)
    return values * np.isin(HARMONICS, drive.harmonics_up_to(33))[:, None]


@pytest.mark.parametrize("drive", DRIVES, ids=lambda drive: drive.label)
@pytest.mark.parametrize(
    "window", [Window("burst", 2, 0, 6), Window("burst", 1, 40, 50)], ids=["short", "long"]
)
def test_a_burst_window_is_the_mean_of_the_kept_periods(drive, window):
    expected = harmonics_of_a_played_burst(drive, window, 0.008, 1000)
    assert error(solve(PARTICLES, 0.008, drive, window, KELVIN, HARMONICS), expected) < 2e-3


def test_a_coarsely_sampled_field_is_followed_in_finer_steps():
    window = Window("burst", 2, 3, 1)
    drive = Drive(250, 0.006)
    expected = solve(PARTICLES, 1e-4, drive, window, KELVIN, HARMONICS)
    assert error(harmonics_of_a_played_burst(drive, window, 1e-4, 80), expected) < 2e-3


@pytest.mark.parametrize("drive", DRIVES, ids=lambda drive: drive.label)
def test_the_steady_state_is_where_a_long_burst_ends(drive):
    late = harmonics_of_a_played_burst(drive, Window("burst", 1, 150, 1), 0.002, 800)
    assert error(solve(PARTICLES, 0.002, drive, STEADY, KELVIN, HARMONICS), late) < 2e-3
    assert error(solve(PARTICLES, 0.002, drive, THIRD, KELVIN, HARMONICS), late) > 0.01


def test_high_harmonics_of_a_slow_strong_drive_follow_langevin():
    particle, drive = Particles(28e-9, 30e-9, 1e3), Drive(0.1, 0.02)
    xi = particle.xi_per_t(PAPER_MATERIAL, KELVIN) * drive.field_t((np.arange(4096) + 0.5) * 2 * np.pi / 4096)
    orders = np.arange(1, 102, 2)
    series = np.fft.rfft(1 / np.tanh(xi) - 1 / xi)[orders] * np.exp(-1j * np.pi * orders / 4096)
    values = solve(particle, 1e-3, drive, STEADY, KELVIN, orders)[:, 0]
    np.testing.assert_allclose(values, 1j * orders * series / 4096, rtol=1e-3, atol=2e-6)


def test_a_waveform_that_peaks_above_one_is_followed_all_the_way():
    doubled = Drive(2000, 0.006, waveform=Waveform("doubled", (-1j,)))
    values, expected = (
        solve(PARTICLES, 1e-3, each, THIRD, KELVIN, HARMONICS) for each in (doubled, DRIVES[0])
    )
    assert error(values, expected) < 1e-4


def test_blocked_neel_is_the_coupled_model_in_an_ever_thicker_liquid():
    setting = DRIVES[0], THIRD, KELVIN, HARMONICS
    blocked = solve(PARTICLES, 1e-3, *setting, model="neel-blocked")
    np.testing.assert_array_equal(blocked, solve(PARTICLES, np.inf, *setting))
    assert error(solve(PARTICLES, 1e4, *setting), blocked) < 1e-3
    assert error(solve(PARTICLES, 1e-3, *setting), blocked) > 0.1


def interpolated_rate(sigma, xi, angles_rad, damping=0.1):
    fields, cosines = np.array([xi]), np.cos(angles_rad)
    return np.exp(
        log_rate(sigma, fields, cosines, damping) + log_populations(log_partition(sigma, fields, cosines))
    )[0]


@pytest.mark.parametrize("sigma", [12.0, 19.0, 30.0])
def test_the_rate_at_zero_field_has_browns_high_barrier_form(sigma):
    """Brown's rate with its first two corrections. At σ = 30 the lattice is continued, not solved."""
    brown = 2 * sigma**1.5 / np.sqrt(np.pi) * np.exp(-sigma) / (1 + 1 / sigma + 7 / (4 * sigma**2))
    assert interpolated_rate(sigma, 0.0, np.array([0.3]))[0] == pytest.approx(brown, rel=0.01)


@pytest.mark.parametrize(
    ("sigma", "xi", "damping"), [(9.3, 1.7, 0.1), (14.1, 4.4, 0.1), (21.7, 8.2, 0.1), (6.1, 1.7, 0.5)]
)
def test_the_lattice_gives_the_rates_between_its_nodes(sigma, xi, damping):
    """That of a damping of 0.1 is shipped, and any other is solved."""
    angles_rad = np.array([0.03, 0.2, 0.7, 1.3])
    solved = slowest_rate(sigma, xi, angles_rad, damping, barrier=20)
    np.testing.assert_allclose(interpolated_rate(sigma, xi, angles_rad, damping), solved, rtol=0.005)


@pytest.mark.parametrize("viscosity_pa_s", [1e-3, 0.1, np.inf])
def test_knowing_the_period_changes_no_moment(viscosity_pa_s):
    """The field rises, stays, steps up, stays and falls."""
    periods = np.arange(24 * 120) / 120
    envelope_t = np.interp(periods, [0, 2, 12, 13, 22, 24], [0, 0.008, 0.008, 0.01, 0.01, 0])
    conditions = PARTICLES, viscosity_pa_s, envelope_t * np.sin(2 * np.pi * periods), 1e-3 / 120, KELVIN
    np.testing.assert_allclose(respond(*conditions, period=120), respond(*conditions), atol=1e-5)


def test_a_well_at_zero_field_has_its_closed_form():
    expected = np.sqrt(np.pi / 20) / 2 * erfi(np.sqrt(20))
    np.testing.assert_allclose(np.exp(log_partition(20, np.zeros(1), np.array([0.4]))), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"viscosity_pa_s": 0}, "viscosity is 0"),
        ({"viscosity_pa_s": np.nan}, "viscosity is nan"),
        ({"temperature_k": -3}, "temperature is -3"),
        ({"harmonics": [0, 3]}, "Harmonic 0"),
        ({"harmonics": [3, 515]}, "1 to 513"),
        ({"model": "debye"}, "neel-blocked"),
        ({"window": Window("burst", 2, 0, 0)}, "at least 1"),
        ({"drive": Drive(1000, 10.0)}, "stops at 300"),
    ],
)
def test_bad_input_is_refused_with_its_limit(change, words):
    good = {
        "viscosity_pa_s": 1e-3,
        "drive": DRIVES[0],
        "window": THIRD,
        "temperature_k": 300,
        "harmonics": [3],
    }
    with pytest.raises(InputError, match=words):
        solve(PARTICLES, **good | change)


def test_respond_takes_no_field_and_a_single_sample_but_refuses_nan():
    assert not respond(PARTICLES, 1e-3, np.zeros(5), 1e-6, KELVIN).any()
    assert (respond(PARTICLES, 1e-3, np.array([0.01]), 1e-6, KELVIN) > 0).all()
    with pytest.raises(InputError, match="finite"):
        respond(PARTICLES, 1e-3, np.array([0, np.nan]), 1e-6, KELVIN)
