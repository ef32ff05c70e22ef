"""Particles in many turning fields: from the cache, on all cores, or on an executor."""

import hashlib
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, Progress
from mps_analysis.dictionary import cache
from mps_analysis.dictionary.version import TURNING, require_version, solver_version
from mps_analysis.dictionary.workers import load_or_solve
from mps_analysis.errors import require_positive
from mps_analysis.models.limits import require_solvable, require_viscosity
from mps_analysis.models.turning.field import TurningField
from mps_analysis.models.two_well.core import Core, cores_of
from mps_analysis.particles import Material, Particles

BATCH = 16  # The solver's lanes.


@dataclass(frozen=True)
class _Job:
    """Every input of one solution. With weights, it gives their sum in place of each particle."""

    cores: tuple[Core, ...]
    brown_times_s: tuple[float, ...]
    weights: tuple[float, ...]
    field: TurningField
    reach_t: float
    highest: int
    is_rough: bool

    @property
    def slot(self) -> cache.Slot:
        version = solver_version(TURNING)
        centre = replace(self.field, drive=replace(self.field.drive, offset_t=0.0), cross_offset_t=0.0)
        key = repr((cache.FORMAT_VERSION, version, self)).encode()
        path = cache.table_folder(repr((version, centre))) / f"{hashlib.sha256(key).hexdigest()[:24]}.entry"
        shape = 2, self.highest, 1 if self.weights else len(self.cores)
        about = {"model": TURNING, "drive": centre.label, "window": "steady"}
        return cache.Slot(path, key, shape, version, about)


def _solve(job: _Job, version: str) -> ComplexArray:
    from mps_analysis.models.turning.periodic import spectra

    require_version(TURNING, version)
    times_s = np.array(job.brown_times_s)
    values = spectra(job.cores, times_s, job.field, job.reach_t, job.highest, is_rough=job.is_rough)
    return values @ np.array(job.weights)[:, None] if job.weights else values


@dataclass(frozen=True, kw_only=True)
class Solver:
    viscosity_pa_s: float
    temperature_k: float
    material: Material
    highest: int
    is_rough: bool = False
    executor: Executor | None = None
    progress: Progress | None = None

    def solve(
        self,
        particles: Particles,
        fields: Sequence[TurningField],
        task: str,
        weights: FloatArray | None = None,
    ) -> ComplexArray:
        """(fields, 2, harmonics from 1, particles): c_n of dm/dφ, or their sum by `weights`."""
        require_viscosity(self.viscosity_pa_s)
        require_positive("The temperature", self.temperature_k, "K")
        reach_t = max(field.reach_t for field in fields)
        require_solvable(particles, reach_t, self.material, self.temperature_k)
        cores = cores_of(particles, self.material, self.temperature_k)
        times_s = particles.brown_time_s(self.viscosity_pa_s, self.temperature_k)
        # The hardest particle of a batch sets its mesh, so like goes with like.
        order = np.argsort([-core.sigma * core.xi_per_t for core in cores], kind="stable")
        values = np.zeros((len(fields), 2, self.highest, len(particles) if weights is None else 1), complex)
        places: dict[_Job, list[tuple[int, list[int]]]] = {}
        for batch in np.split(order, range(BATCH, len(order), BATCH)):
            shares = () if weights is None else tuple(weights[batch].tolist())
            own = tuple(cores[i] for i in batch), tuple(times_s[batch].tolist()), shares
            for number, field in enumerate(fields):
                job = _Job(*own, field, reach_t, self.highest, self.is_rough)
                places.setdefault(job, []).append((number, [0] if shares else batch.tolist()))

        def receive(job: _Job, solved: ComplexArray) -> None:
            for number, columns in places[job]:
                values[number][..., columns] += solved

        load_or_solve({job: job.slot for job in places}, _solve, receive, task, self.progress, self.executor)
        return values
