"""The fast solver behind barriers that no other solver reaches, against the limits that hold there."""

import numpy as np
import pytest

from mps_analysis.drive import STEADY, Drive
from mps_analysis.models import solve
from mps_analysis.particles import PAPER_MATERIAL, Particles

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
HARMONICS = np.arange(1, 16, 2)


def relative(values, true):
    return np.linalg.norm(values - true) / np.linalg.norm(true)


@pytest.mark.parametrize(("core_nm", "hydro_nm", "hertz"), [(20, 60, 1e3), (44, 80, 1e4), (50, 60, 1e5)])
def test_a_moment_that_is_fixed_in_its_particle_is_browns(core_nm, hydro_nm, hertz):
    setting = Particles(core_nm * 1e-9, hydro_nm * 1e-9, 316e3), 2e-3, Drive(hertz, 0.01), STEADY, 298.5
    coupled, rigid = (solve(*setting, HARMONICS, model=model) for model in ("coupled", "brown"))
    # The moment still tilts in its well, as the next test shows of fixed particles.
    coupled[0] -= PAPER_MATERIAL.saturation_a_m * 0.01 / 3 / 316e3 / 2
    assert relative(coupled, rigid) < 0.02


def test_fixed_particles_in_a_weak_field_only_tilt_their_moments():
    """Stoner and Wohlfarth: m = Ms B / 3K for axes at random."""
    drive, particle = Drive(1e4, 0.005), Particles(40e-9, 60e-9, 100e3)
    (first,) = solve(particle, np.inf, drive, STEADY, 298.5, [1])[0]
    assert 2 * first == pytest.approx(PAPER_MATERIAL.saturation_a_m * drive.amplitude_t / 3 / 100e3, rel=0.01)


def test_fixed_particles_in_a_strong_field_trace_stoner_and_wohlfarths_loop():
    """It loses 1.98 K in each cycle at zero temperature. Heat helps over the barrier, and takes some off."""
    drive, losses = Drive(1e4, 0.06), []
    for core_m in (40e-9, 50e-9):
        (first,) = solve(Particles(core_m, core_m, 10e3), np.inf, drive, STEADY, 298.5, [1])[0]
        losses.append(-2 * np.pi * first.imag * PAPER_MATERIAL.saturation_a_m * drive.amplitude_t / 10e3)
    assert 0.8 < losses[0] < losses[1] < 1.98


def test_the_signal_does_not_jump_where_the_limit_takes_over():
    unit = Particles(30e-9, 50e-9, 1.0).sigma(298.5)[0]
    for viscosity in (1e-3, np.inf):
        setting = viscosity, Drive(25e3, 0.03), STEADY, 298.5, HARMONICS
        below, above = (solve(Particles(30e-9, 50e-9, sigma / unit), *setting) for sigma in (39.99, 40.01))
        assert relative(above, below) < 0.02


@pytest.mark.parametrize("anisotropy", [1e3, 10e3, 60e3, 316e3])
def test_the_largest_cores_are_solved_and_never_give_energy_back(anisotropy):
    particles = Particles(50e-9, np.array([50e-9, 550e-9]), anisotropy)
    values = solve(particles, 1e-3, Drive(100e3, 0.03), STEADY, 298.5, HARMONICS)
    assert (values[0].imag < 1e-4).all()
    assert (2 * np.abs(values[0]) < 4 / np.pi).all()
