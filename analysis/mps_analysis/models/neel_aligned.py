"""The aligned Néel model: the easy axis is fixed along the field, so precession drops out."""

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
    """c_n as (harmonics, particles). Viscosity and hydrodynamic size play no part."""
    return solve_one_sphere(
        particles.sigma(temperature_k, material),
        particles.xi_per_t(material, temperature_k),
        particles.neel_time_s(material, temperature_k),
        drive,
        window,
        harmonics,
    )
