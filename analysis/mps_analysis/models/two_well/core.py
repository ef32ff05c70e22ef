"""A particle without its coating: all that the two-well tables depend on."""

from dataclasses import dataclass

import numpy as np

from mps_analysis.particles import Material, Particles

DEEP_SIGMA, _STRONG_XI = 40, 35


def is_extreme(sigma: float, xi: float) -> bool:
    """Such cores would take most of a wide grid's time, so they are solved to 1% and not to 0.1%."""
    return sigma > DEEP_SIGMA or xi > _STRONG_XI


@dataclass(frozen=True)
class Core:
    sigma: float
    xi_per_t: float
    neel_time_s: float
    damping: float
    label: str

    def steps_per_period(self, amplitude_t: float, *, is_rough: bool = False) -> float:
        """Enough to follow its switching under a sine."""
        return 128 + 20 * min(self.xi_per_t * amplitude_t, 12 if is_rough else 48)


def cores_of(particles: Particles, material: Material, temperature_k: float) -> list[Core]:
    """One for each particle. Particles that differ only in their coating get equal ones."""
    numbers = np.transpose(
        [
            particles.core_m,
            particles.anisotropy_j_m3,
            particles.sigma(temperature_k, material),
            particles.xi_per_t(material, temperature_k),
            particles.neel_time_s(material, temperature_k),
        ]
    )
    return [
        Core(
            sigma, xi_per_t, time_s, material.damping, f"a {size * 1e9:g} nm core with K = {k / 1e3:g} kJ/m³"
        )
        for size, k, sigma, xi_per_t, time_s in numbers.tolist()
    ]
