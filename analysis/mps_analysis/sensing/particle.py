"""Which particle of the dictionary would sense best at a drive."""

from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, Progress
from mps_analysis.dictionary import Condition, Dictionary, Grid
from mps_analysis.drive import Drive
from mps_analysis.fitting import Fit
from mps_analysis.sensing.forecast import DETECTABLE_SCATTERS, Task, scatters
from mps_analysis.sensing.response import transfer_at


@dataclass(frozen=True, eq=False, kw_only=True)
class BestParticle:
    """Each particle of the grid stands in for the tracer, with the same volume of cores."""

    drive: Drive
    grid: Grid
    task: Task
    changes: FloatArray  # (cores, coatings, anisotropies): the smallest detectable ones.
    tracer_change: float  # That of the fitted tracer itself.

    @property
    def place(self) -> tuple[int, ...]:
        return tuple(int(index) for index in np.unravel_index(self.changes.argmin(), self.changes.shape))

    @property
    def core_m(self) -> float:
        return self.grid.cores_m[self.place[0]]

    @property
    def coating_m(self) -> float:
        return self.grid.coatings_m[self.place[1]]

    @property
    def anisotropy_j_m3(self) -> float:
        return self.grid.anisotropies_j_m3[self.place[2]]

    @property
    def detectable_change(self) -> float:
        return float(self.changes.min())

    @property
    def at_edge(self) -> tuple[str, ...]:
        """The sizes in which a better particle may lie beyond the grid."""
        axes = zip(("core", "coating", "anisotropy"), self.place, self.changes.shape, strict=True)
        return tuple(name for name, index, count in axes if index in (0, count - 1))


def best_particle(
    fit: Fit, drive: Drive, task: Task, noise: FloatArray, progress: Progress | None = None
) -> BestParticle:
    """`noise` is that of the first usable harmonics. A temperature is judged at the middle of its range."""
    task = task.middle() if task.quantity == "temperature" else task
    transfer = transfer_at(fit, drive)
    options, harmonics = fit.options, transfer.harmonics[: len(noise)]
    conditions = [Condition(drive, fit.window(drive), k, int(harmonics[-1])) for k in task.states[:, 1]]
    tables = Dictionary(options.grid, options.material, options.model).tables_unwarned(conditions, progress)
    columns = np.array([t.columns(v, harmonics) for t, v in zip(tables, task.states[:, 0], strict=True)])
    signals: ComplexArray = np.moveaxis(columns, -1, 0) * transfer.values[: len(noise)]
    volumes, weights = options.grid.particles.core_volume_m3, fit.weights
    alone = scatters(signals, noise, task.step) * (volumes / (weights @ volumes))[:, None]
    together = scatters(np.einsum("p,psh->sh", weights, signals), noise, task.step)
    return BestParticle(
        drive=drive,
        grid=options.grid,
        task=task,
        changes=DETECTABLE_SCATTERS * alone.max(axis=1).reshape(options.grid.shape),
        tracer_change=float(DETECTABLE_SCATTERS * together.max()),
    )
