"""The Langevin model: the moment is in equilibrium with the field at every instant."""

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive, Window
from mps_analysis.models.periods import signal_harmonics, steps_needed
from mps_analysis.particles import Material, Particles


def langevin(xi: FloatArray) -> FloatArray:
    """coth ξ - 1/ξ. Near zero the two terms cancel, so the series takes over."""
    small = np.abs(xi) < 0.1
    safe = np.where(small, 1.0, xi)
    series = xi * np.polyval([2 / 93555, -1 / 4725, 2 / 945, -1 / 45, 1 / 3], xi**2)
    return np.where(small, series, 1 / np.tanh(safe) - 1 / safe)


def solve(
    particles: Particles,
    viscosity_pa_s: float,
    drive: Drive,
    window: Window,
    temperature_k: float,
    harmonics: IntArray,
    material: Material,
) -> ComplexArray:
    """c_n as (harmonics, particles). Only the core size matters, and all windows are alike."""
    xi_per_t, position = np.unique(particles.xi_per_t(material, temperature_k), return_inverse=True)
    steps = int(steps_needed(drive, xi_per_t, harmonics).max())
    field_t = drive.field_t(np.linspace(0, 2 * np.pi, steps + 1))
    return signal_harmonics(langevin(np.outer(field_t, xi_per_t)), harmonics)[:, position]
