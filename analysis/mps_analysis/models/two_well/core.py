"""A particle without its coating: all that the two-well tables depend on."""

from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import IntArray
from mps_analysis.models.two_well.wells import Mesh, meshes
from mps_analysis.particles import Material, Particles


@dataclass(frozen=True)
class Core:
    sigma: float
    xi_per_t: float
    neel_time_s: float
    damping: float
    label: str

    def meshes(self, peak_t: float) -> tuple[Mesh, ...]:
        return meshes(self.sigma, self.xi_per_t * peak_t, self.damping)


def distinct_cores(
    particles: Particles, material: Material, temperature_k: float
) -> list[tuple[Core, IntArray]]:
    """Each distinct core with the indices of the particles that have it."""
    members: dict[tuple[float, float], list[int]] = {}
    for index, kind in enumerate(
        zip(particles.core_m.tolist(), particles.anisotropy_j_m3.tolist(), strict=True)
    ):
        members.setdefault(kind, []).append(index)
    sigma = particles.sigma(temperature_k)
    xi_per_t = particles.xi_per_t(material, temperature_k)
    neel_time_s = particles.neel_time_s(material, temperature_k)
    cores = []
    for (core_m, anisotropy), indices in members.items():
        first = indices[0]
        label = f"a {core_m * 1e9:g} nm core with K = {anisotropy / 1e3:g} kJ/m³"
        core = Core(sigma[first], xi_per_t[first], neel_time_s[first], material.damping, label)
        cores.append((core, np.array(indices)))
    return cores
