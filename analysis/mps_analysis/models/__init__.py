"""Particle models. `solve` gives the harmonics under a periodic drive, and `respond` follows any field."""

import importlib
from collections.abc import Sequence

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive, Window
from mps_analysis.errors import InputError, require_positive
from mps_analysis.models.limits import require_harmonic, require_solvable, require_viscosity, require_window
from mps_analysis.models.table import MODELS
from mps_analysis.models.validity import warn_outside_range
from mps_analysis.particles import PAPER_MATERIAL, Material, Particles


def solve(
    particles: Particles,
    viscosity_pa_s: float,
    drive: Drive,
    window: Window,
    temperature_k: float,
    harmonics: Sequence[int] | IntArray,
    material: Material = PAPER_MATERIAL,
    model: str = "coupled",
) -> ComplexArray:
    """(harmonics, particles): c_n in dm/dφ = 2 Re Σ c_n exp(i n φ), with m the moment over Ms Vc.

    An infinite viscosity means an immobilised sample. Even harmonics of a half-wave symmetric drive are 0.
    """
    require_viscosity(viscosity_pa_s)
    require_window(window)
    orders = np.asarray(harmonics, dtype=np.int64)
    for order in (orders.min(initial=1), orders.max(initial=1)):
        require_harmonic(order)
    check_model(particles, drive, temperature_k, material, model)
    if MODELS[model].is_two_well:
        warn_outside_range(particles, drive, temperature_k, material)
    return solve_unchecked(particles, viscosity_pa_s, drive, window, temperature_k, orders, material, model)


def require_model(model: str) -> None:
    if model not in MODELS:
        raise InputError(f"There is no model {model!r}. Choose one of {', '.join(MODELS)}.")


def check_model(
    particles: Particles, drive: Drive, temperature_k: float, material: Material, model: str
) -> None:
    """Refuse what the model cannot solve."""
    require_model(model)
    require_positive("The temperature", temperature_k, "K")
    if MODELS[model].is_two_well:
        require_solvable(particles, drive.amplitude_t + abs(drive.offset_t), material, temperature_k)


def solve_unchecked(
    particles: Particles,
    viscosity_pa_s: float,
    drive: Drive,
    window: Window,
    temperature_k: float,
    harmonics: IntArray,
    material: Material,
    model: str,
) -> ComplexArray:
    """`solve` for a caller that has run `check_model` once for many calls."""
    if not MODELS[model].feels_viscosity:
        viscosity_pa_s = np.inf
    values = np.zeros((len(harmonics), len(particles)), complex)
    made = (harmonics % 2 == 1) | (not drive.is_half_wave_symmetric)
    if made.any():
        solver = importlib.import_module(MODELS[model].module).solve
        values[made] = solver(
            particles, viscosity_pa_s, drive, window, temperature_k, harmonics[made], material
        )
    return values


def respond(
    particles: Particles,
    viscosity_pa_s: float,
    field_t: FloatArray,
    step_s: float,
    temperature_k: float,
    material: Material = PAPER_MATERIAL,
    period: int = 0,
) -> FloatArray:
    """(particles, samples): the coupled model's moment over Ms Vc, from zero-field equilibrium.

    It saves time to know the `period`, in samples, with which a part of the field repeats.
    """
    from mps_analysis.models.two_well.sampled import follow_field

    field_t = np.asarray(field_t, dtype=float)
    require_viscosity(viscosity_pa_s)
    require_positive("The temperature", temperature_k, "K")
    require_positive("The time between samples", step_s, "s")
    if field_t.ndim != 1 or not np.isfinite(field_t).all():
        raise InputError("The field must be one row of finite numbers.")
    if not field_t.any():
        return np.zeros((len(particles), len(field_t)))
    require_solvable(particles, np.abs(field_t).max(), material, temperature_k)
    return follow_field(particles, viscosity_pa_s, field_t, step_s, temperature_k, material, period)
