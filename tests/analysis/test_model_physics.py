"""Every model against results that owe nothing to its solver."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import i0, i1, roots_legendre

from mps_analysis.drive import STEADY, THIRD, Drive, Waveform, Window
from mps_analysis.models import MODELS, solve
from mps_analysis.particles import PAPER_MATERIAL, Material, Particles

TEMPERATURE_K = 298.5
WATER_PA_S = 0.89e-3
ODD = np.arange(1, 16, 2)
pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")


def particle(core_nm=20, hydro_nm=60, *, sigma):
    unit = Particles(core_nm * 1e-9, hydro_nm * 1e-9, 1.0)
    return Particles(unit.core_m, unit.hydro_m, sigma / unit.sigma(TEMPERATURE_K))


# Those of the default particle, worked out here so that a wrong definition cannot cancel.
THERMAL_J = 1.380649e-23 * TEMPERATURE_K
XI_PER_T = 360e3 * math.pi / 6 * 20e-9**3 / THERMAL_J
NEEL_S = XI_PER_T * (1 + 0.1**2) / (2 * 0.1 * 1.75e11)
BROWN_S = 3 * WATER_PA_S * math.pi / 6 * 60e-9**3 / THERMAL_J


def harmonics_of(model, particles, drive, window=STEADY, viscosity_pa_s=WATER_PA_S, harmonics=ODD):
    return solve(particles, viscosity_pa_s, drive, window, TEMPERATURE_K, harmonics, PAPER_MATERIAL, model)[
        :, 0
    ]


def assert_same_signal(values, expected, tolerance):
    assert values[0] == pytest.approx(expected[0], rel=tolerance)
    assert np.linalg.norm((values - expected)[1:]) < tolerance * np.linalg.norm(expected[1:])


def static_harmonics(moment_at, drive, harmonics=ODD):
    """c_n of a moment that follows the field without lag."""
    phases = 2 * np.pi * (np.arange(200) + 0.5) / 200
    moments = np.array([moment_at(XI_PER_T * field) for field in drive.field_t(phases)])
    return 1j * harmonics * (np.exp(-1j * np.outer(harmonics, phases)) @ moments) / len(phases)


def aligned_equilibrium(xi, sigma=0):
    def integral(power):
        return quad(lambda x: x**power * math.exp(xi * x + sigma * x**2), -1, 1)[0]

    return integral(1) / integral(0)


def blocked_equilibrium(xi, sigma):
    nodes, weights = roots_legendre(40)
    u, x = nodes[:, None], nodes
    sines = np.sqrt((1 - u**2) * (1 - x**2))
    boltzmann = weights[:, None] * np.exp(sigma * u**2 + xi * u * x)
    along_field = (boltzmann * (u * x * i0(xi * sines) + sines * i1(xi * sines))).sum(axis=0)
    return weights @ (along_field / (boltzmann * i0(xi * sines)).sum(axis=0)) / 2


@pytest.mark.parametrize("model", MODELS)
def test_a_slow_drive_gives_the_langevin_curve(model):
    # A particle that is free to turn reaches it whatever its anisotropy.
    sigma = 1e-6 if model.startswith("neel") else 3
    drive = Drive(0.1, 3 / XI_PER_T)
    values = harmonics_of(model, particle(sigma=sigma), drive)
    assert_same_signal(values, static_harmonics(aligned_equilibrium, drive), 5e-4)


@pytest.mark.parametrize("amplitude_xi", [0.09, 12])
def test_langevin_makes_even_harmonics_on_an_offset(amplitude_xi):
    drive, harmonics = Drive(1000, amplitude_xi / XI_PER_T, 0.3 * amplitude_xi / XI_PER_T), np.arange(1, 9)
    values = harmonics_of("langevin", particle(sigma=1), drive, harmonics=harmonics)
    assert_same_signal(values, static_harmonics(aligned_equilibrium, drive, harmonics), 1e-7)


@pytest.mark.parametrize(
    ("model", "equilibrium"),
    [
        ("neel-aligned", aligned_equilibrium),
        ("neel-blocked", blocked_equilibrium),
        ("coupled", blocked_equilibrium),
        ("coupled-full", blocked_equilibrium),
    ],
)
def test_fixed_axes_follow_boltzmann_in_a_slow_drive(model, equilibrium):
    drive = Drive(1, 3 / XI_PER_T)
    values = harmonics_of(model, particle(sigma=3), drive, viscosity_pa_s=math.inf)
    assert_same_signal(values, static_harmonics(lambda xi: equilibrium(xi, 3), drive), 5e-4)


@pytest.mark.parametrize("omega_tau", [0.3, 3])
@pytest.mark.parametrize(
    ("model", "time_s"),
    [("brown", BROWN_S), ("neel-aligned", NEEL_S), ("coupled-full", 1 / (1 / NEEL_S + 1 / BROWN_S))],
)
def test_a_weak_field_gives_debyes_response(model, time_s, omega_tau):
    drive = Drive(omega_tau / (2 * math.pi * time_s), 0.01 / XI_PER_T)
    fundamental = harmonics_of(model, particle(sigma=1e-6), drive)[0]
    assert fundamental == pytest.approx(0.01 / 6 / (1 + 1j * omega_tau), rel=5e-5)


def high_barrier_time_s(sigma):
    """Brown's asymptote, with the first terms of its series in 1/σ."""
    series = 1 + 1 / sigma + 7 / (4 * sigma**2) + 9 / (2 * sigma**3)
    return NEEL_S * math.sqrt(math.pi) / 2 * sigma**-1.5 * math.exp(sigma) * series


@pytest.mark.parametrize("model", ["coupled", "coupled-full"])
def test_behind_a_high_barrier_debyes_rates_add(model):
    """The moment's part along the axis relaxes by rotation and by jumps, and the part across it at once."""
    sigma = 14
    weight = quad(lambda u: math.exp(sigma * u**2), 0, 1)[0]
    along = (quad(lambda u: u * math.exp(sigma * u**2), 0, 1)[0] / weight) ** 2
    drive = Drive((1 / BROWN_S + 1 / high_barrier_time_s(sigma)) / (2 * math.pi), 0.05 / XI_PER_T)
    fundamental = harmonics_of(model, particle(sigma=sigma), drive)[0]
    assert fundamental == pytest.approx(0.05 / 6 * (along / (1 + 1j) + 1 - along), rel=1e-3)


@pytest.mark.parametrize("model", ["neel-aligned", "neel-blocked", "coupled-full"])
def test_the_loss_peak_sits_at_browns_high_barrier_rate(model):
    sigma = 14
    time_s = high_barrier_time_s(sigma)
    drives = [Drive(omega_tau / (2 * math.pi * time_s), 0.05 / XI_PER_T) for omega_tau in (1 / 3, 3)]
    below, above = (
        harmonics_of(model, particle(sigma=sigma), drive, viscosity_pa_s=math.inf)[0].imag for drive in drives
    )
    # Debye's loss is symmetric about its peak. A rate that is 1% off would part these two by 1.6%.
    assert below < 0
    assert below == pytest.approx(above, rel=4e-3)


# Computed from the order-10 matrices of M. Kröger and P. Ilg (github.com/mkmat/egg-model, MIT licence), the
# supplement to Math. Models Methods Appl. Sci. 32 (2022) 1349: m = Σ A cos(n φ + phase) in 10 mT cos φ.
@pytest.mark.parametrize("model", ["coupled", "coupled-full"])
@pytest.mark.parametrize(
    ("anisotropy_j_m3", "viscosity_pa_s", "amplitudes", "phases_deg"),
    [
        (2e3, 0.89e-3, (0.80834, 0.09587, 0.01838), (-0.206, -179.480, 3.264)),
        (2e3, 15.33e-3, (0.80490, 0.10114, 0.02159), (-0.122, -179.558, 1.307)),
        (3e3, 0.89e-3, (0.80785, 0.09619, 0.01905), (-0.444, -178.873, 6.784)),
        (3e3, 15.33e-3, (0.80035, 0.10769, 0.02587), (-0.263, -179.078, 2.303)),
    ],
)
def test_the_table_of_kroeger_and_ilg(model, anisotropy_j_m3, viscosity_pa_s, amplitudes, phases_deg):
    n = np.array([1, 3, 5])
    particles = Particles(20e-9, 60e-9, anisotropy_j_m3)
    # Their matrices hold no precession. Heavy damping removes ours, and this ratio then keeps their τN.
    material = Material(damping=1e3, gyromagnetic_rad_s_t=1.75e11 * (1e3 + 1e-3) / (10 + 0.1))
    values = solve(particles, viscosity_pa_s, Drive(1000, 10e-3), STEADY, TEMPERATURE_K, n, material, model)[
        :, 0
    ]
    expected = np.array(amplitudes) * np.exp(1j * np.radians(phases_deg))
    tolerance = 2e-5 if model == "coupled-full" else 1e-4
    assert 2 * values * 1j**n / (1j * n) == pytest.approx(expected, abs=tolerance)


def by_finite_volumes(sigma, time_s, drive, window, harmonics):
    """Diffusion on a sphere by another method: 150 rings of latitude, and scipy's adaptive steps."""
    edges = np.linspace(0, np.pi, 151)
    x, areas = (np.cos(edges[:-1]) + np.cos(edges[1:])) / 2, -np.diff(np.cos(edges))
    openings = np.sin(edges[1:-1]) / edges[1] / (2 * time_s * drive.frequency_hz)

    def rates(periods, _=None):
        envelope = math.sin(math.pi / 2 * min(periods / max(window.ramp_periods, 1e-12), 1)) ** 2
        downhill = np.diff(XI_PER_T * envelope * drive.field_t(2 * np.pi * periods) * x + sigma * x**2)
        moves = np.diag(openings * np.exp(downhill / 2), -1) + np.diag(openings * np.exp(-downhill / 2), 1)
        return (moves - np.diag(moves.sum(axis=0))) / areas

    first = 8 if window.kind == "steady" else window.ramp_periods + window.skipped_periods
    times = first + np.linspace(0, window.kept_periods, 2000 * window.kept_periods + 1)
    start = areas * np.exp(sigma * x**2)
    accuracy = {"method": "LSODA", "jac": rates, "rtol": 1e-6, "atol": 1e-9}
    shares = solve_ivp(
        lambda t, p: rates(t) @ p, (0, times[-1]), start / start.sum(), t_eval=times, **accuracy
    )
    turns = np.exp(-2j * np.pi * np.outer(harmonics, (times[1:] + times[:-1]) / 2))
    return turns @ np.diff(x @ shares.y) / (2 * np.pi * window.kept_periods)


@pytest.mark.parametrize(
    ("model", "frequency_hz", "offset_xi", "waveform", "window"),
    [
        ("brown", 10e3, 0, Waveform.two_tone(3), THIRD),
        ("brown", 10e3, 1, Waveform.two_tone(2), Window("burst", 2, 1, 2)),
        ("neel-aligned", 100e3, 1, Waveform.two_tone(2), STEADY),
        ("neel-aligned", 1e6, 0, Waveform.triangle(), Window("burst", 1, 0, 1)),
        ("coupled-full", 30e6, 1, Waveform.two_tone(2), Window("burst", 1, 0, 2)),
    ],
)
def test_strong_drives_and_windows_match_another_method(model, frequency_hz, offset_xi, waveform, window):
    # Without anisotropy the coupled model is diffusion on one sphere too, at the sum of the two rates.
    sigma, time_s = {
        "brown": (1e-6, BROWN_S),
        "neel-aligned": (5, NEEL_S),
        "coupled-full": (1e-6, 1 / (1 / NEEL_S + 1 / BROWN_S)),
    }[model]
    drive = Drive(frequency_hz, 4 / XI_PER_T, offset_xi / XI_PER_T, waveform)
    harmonics = drive.harmonics_up_to(15)
    values = harmonics_of(model, particle(sigma=sigma), drive, window, harmonics=harmonics)
    assert_same_signal(values, by_finite_volumes(sigma, time_s, drive, window, harmonics), 2e-3)


@pytest.mark.parametrize("model", ["langevin", "brown", "neel-aligned"])
def test_particles_solved_together_equal_those_solved_alone(model):
    particles = Particles(
        np.array([30, 8, 30, 19, 8]) * 1e-9,
        np.array([50, 90, 50, 40, 30]) * 1e-9,
        np.array([9, 2, 4, 6, 2]) * 1e3,
    )
    drive = Drive(2000, 15e-3)
    together = solve(particles, 5e-3, drive, STEADY, TEMPERATURE_K, ODD, PAPER_MATERIAL, model)
    for index, values in enumerate(together.T):
        alone = harmonics_of(model, particles.take(np.array([index])), drive, viscosity_pa_s=5e-3)
        assert_same_signal(values, alone, 1e-6)


@pytest.mark.parametrize("window", [THIRD, STEADY])
def test_an_immobilised_brownian_particle_is_silent(window):
    values = harmonics_of("brown", particle(sigma=5), Drive(1000, 10e-3), window, viscosity_pa_s=math.inf)
    assert np.abs(values).max() < 1e-15
