"""The pure Brown model: the moment is fixed in the particle, which turns in the liquid."""

import numpy as np

from mps_analysis.arrays import ComplexArray, IntArray
from mps_analysis.drive import Drive, Window
from mps_analysis.models.one_sphere import solve_one_sphere
from mps_analysis.particles import Material, Particles


def solve(
    particles: Particles,
    viscosity_pa_s: float,
    drive: Drive,
    window: Window,
    temperature_k: float,
    harmonics: IntArray,
    material: Material,
) -> ComplexArray:
    """c_n as (harmonics, particles). Anisotropy plays no part, and an immobilised sample gives no signal."""
    if np.isinf(viscosity_pa_s):
        return np.zeros((len(harmonics), len(particles)), complex)
    return solve_one_sphere(
        np.zeros(len(particles)),
        particles.xi_per_t(material, temperature_k),
        particles.brown_time_s(viscosity_pa_s, temperature_k),
        drive,
        window,
        harmonics,
    )
