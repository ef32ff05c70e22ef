"""A particle without its coating: all that the two-well tables depend on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.models.two_well.kernel import LANES, Marcher
from mps_analysis.models.two_well.wells import Mesh, meshes
from mps_analysis.particles import Material, Particles


@dataclass(frozen=True)
class Core:
    sigma: float
    xi_per_t: float
    neel_time_s: float
    damping: float
    label: str

    def moments(
        self,
        reach_t: float,
        step_s: float,
        brown_times_s: FloatArray,
        run: Callable[[Marcher, Mesh], FloatArray],
    ) -> FloatArray:
        """(steps, Brownian times): what `run` gives on the two meshes, extrapolated to an infinitely fine one."""
        jump, turn = step_s / self.neel_time_s, step_s / (2 * brown_times_s)
        blocks = []
        for first in range(0, len(turn), LANES):
            coarse, fine = (
                mesh.weight * run(Marcher(mesh.table, mesh.masses, jump, turn[first : first + LANES]), mesh)
                for mesh in meshes(self.sigma, self.xi_per_t * reach_t, self.damping)
            )
            blocks.append(coarse + fine)
        return np.hstack(blocks)[:, : len(turn)]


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
