"""A grid's table under a drive that the atlas lacks, from solving only some of its kinds.

A kind is a core with an anisotropy. Under sines, each kind's signals are nearly a linear mixture of those of
a few others. The same mixture holds under any waveform of about that speed and strength.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np
import scipy

from mps_analysis.arrays import FloatArray, IntArray, Progress, as_real
from mps_analysis.dictionary.build import Dictionary, solve_table
from mps_analysis.dictionary.grid import Condition
from mps_analysis.dictionary.table import SolvedTable
from mps_analysis.drive import STEADY, Drive

SOLVED_KINDS = 64
_HIGHEST = 21
# The Brownian times that stand for all. The last is that of a particle that cannot turn.
_NODES = np.arange(2, 48, 5)


def sine_tables(
    dictionary: Dictionary, drives: Iterable[Drive], temperature_k: float, *, may_solve: bool = False
) -> list[SolvedTable]:
    """Of those drives that the atlas holds. Where it holds none, all are solved or none."""
    sines = [Condition(Drive(d.frequency_hz, d.amplitude_t), STEADY, temperature_k, _HIGHEST) for d in drives]
    held = list(filter(dictionary.is_in_atlas, sines))
    return dictionary.tables_unwarned(held or (sines if may_solve else []), None)


def thinned_table(
    dictionary: Dictionary, condition: Condition, numbers: FloatArray, progress: Progress | None
) -> SolvedTable:
    """It is most exact for the kinds that hold most of the volume. `numbers` are of the grid's particles."""
    grid, drive = dictionary.grid, condition.drive
    peak_t = drive.amplitude_t + abs(drive.offset_t)
    near = product(
        drive.frequency_hz * np.array([0.3, 1, 4]), {drive.amplitude_t / 2, drive.amplitude_t, peak_t}
    )
    tables = sine_tables(dictionary, [Drive(*each) for each in sorted(near)], condition.temperature_k)
    if len(tables) < 3:
        return dictionary.tables_unwarned([condition], progress)[0]
    cores, _, anisotropies = grid.shape
    volumes_m3 = np.repeat(np.array(grid.cores_m) ** 3, anisotropies)
    shares = numbers.reshape(grid.shape).sum(axis=1).ravel() * volumes_m3
    chosen, mixtures = _mixtures(tables, volumes_m3, shares / shares.sum())
    core, anisotropy = np.unravel_index(chosen, (cores, anisotropies))
    kinds = grid.particles.take(np.ravel_multi_index((core, 0 * core, anisotropy), grid.shape))
    solved = solve_table(kinds, condition, dictionary.material, dictionary.model, progress)
    values = np.tensordot(mixtures, solved.values[:, :, 0], 1)
    values = np.ascontiguousarray(values.reshape(cores, anisotropies, *values.shape[1:]).swapaxes(1, 2))
    return replace(solved, values=values, brown_time_s_per_pa_s=tables[0].brown_time_s_per_pa_s)


def _mixtures(
    tables: list[SolvedTable], volumes: FloatArray, shares: FloatArray
) -> tuple[IntArray, FloatArray]:
    """The kinds to solve, and (kinds, solved ones): how much of each makes a kind's signal."""
    products = np.zeros((len(volumes), len(volumes)))
    for table in tables:
        signals = as_real(table.values[:, _NODES].swapaxes(1, 2).reshape(len(volumes), -1)) / volumes[:, None]
        products += signals @ signals.T / ((shares @ signals) ** 2).sum()
    weights = (shares + 1e-3 * shares.max()) ** 0.5
    _, order, rank, _ = scipy.linalg.lapack.dpstrf(products * np.outer(weights, weights))
    chosen = order[: min(rank, SOLVED_KINDS)] - 1
    mixtures = np.linalg.lstsq(products[np.ix_(chosen, chosen)], products[chosen], rcond=1e-13)[0].T
    return chosen, mixtures * volumes[:, None] / volumes[chosen]
