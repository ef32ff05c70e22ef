"""What every model refuses, and the few levels of time resolution that solutions come in."""

import math

from mps_analysis.drive import Window
from mps_analysis.errors import InputError, require_positive
from mps_analysis.particles import Material, Particles
from mps_analysis.plausible import require_plausible

# Requests are rounded up to a level, so that nearby ones share a table and get the very same numbers.
HARMONIC_LEVELS = (49, 101, 201, 513)
# Far beyond any single-domain particle, and as far as the solver was tried.
LARGEST_XI, LARGEST_SIGMA = 3000, 100_000
_LONGEST_RAMP = 10_000


def harmonic_level(highest: int) -> int:
    require_harmonic(highest)
    return next(level for level in HARMONIC_LEVELS if level >= highest)


def require_harmonic(harmonic: int) -> None:
    if not 1 <= harmonic <= HARMONIC_LEVELS[-1]:
        raise InputError(
            f"Harmonic {harmonic} was asked for, but the models give 1 to {HARMONIC_LEVELS[-1]}."
        )


def require_viscosity(viscosity_pa_s: float) -> None:
    """Infinity is allowed: it means an immobilised sample."""
    if viscosity_pa_s != math.inf:
        require_positive("The viscosity", viscosity_pa_s * 1e3, "mPa s")
        require_plausible("viscosity", viscosity_pa_s)


def require_window(window: Window) -> None:
    if min(window.ramp_periods, window.skipped_periods) < 0 or window.kept_periods < 1:
        raise InputError(
            f"The window has {window.ramp_periods} ramp, {window.skipped_periods} skipped and "
            f"{window.kept_periods} kept periods, but none may be negative and at least 1 must be kept."
        )
    require_plausible("number of periods", window.skipped_periods, window.kept_periods)
    if window.ramp_periods > _LONGEST_RAMP:
        raise InputError(
            f"The ramp has {window.ramp_periods} periods, but the models stop at {_LONGEST_RAMP}."
        )


def require_solvable(particles: Particles, peak_t: float, material: Material, temperature_k: float) -> None:
    require_plausible("temperature", temperature_k)
    for name, values, limit, remedy in (
        (
            "ξ = Ms Vc B/kT",
            particles.xi_per_t(material, temperature_k) * peak_t,
            LARGEST_XI,
            "a weaker field",
        ),
        ("σ = K Vc/kT", particles.sigma(temperature_k, material), LARGEST_SIGMA, "a lower anisotropy"),
    ):
        worst = values.argmax()
        if values[worst] > limit:
            raise InputError(
                f"A {particles.core_m[worst] * 1e9:g} nm core at {temperature_k:g} K has {name} = "
                f"{values[worst]:.4g}, but the coupled model stops at {limit}. Use smaller cores or {remedy}."
            )
