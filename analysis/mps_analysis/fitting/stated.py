"""A tracer whose particles are stated, as a `Fit` with no data, so that it predicts as any other does."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.dictionary import Grid
from mps_analysis.fitting.known import Known
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.parts import Ensemble, Statement
from mps_analysis.fitting.result import Fit
from mps_analysis.particles import Material

# In standard deviations. Large cores give more than their share of a signal, so their tail reaches further.
_REACH, _FEWEST_NODES, _MOST_VALUES = ((-3.5, 4), (-3.5, 3.5), (-3.5, 3.5)), (26, 13, 25), (100, 64, 64)
# Néel jumps cease within this change of the barrier's logarithm. The barrier is K times the core cubed.
_BLOCKING_WIDTH, _BARRIER_POWERS = 0.12, (3, 0, 1)
# The atlas holds these cores. Tails beyond them, from two standard deviations on, count as lying there.
_CORE_REACH_M = 2e-9, 50e-9


class Population(NamedTuple):
    """Its share of the cores' volume. By volume, the medians and widths of core, coating and anisotropy."""

    share: float
    medians: tuple[float, float, float]
    log_sds: tuple[float, float, float]


def stated_fit(
    populations: Sequence[Population],
    statement: Statement,
    material: Material,
    *,
    compound: str,
    saturation_source: str,
    iron_kg: float,
) -> Fit:
    (cores_m, of_cores), (coatings_m, of_coatings), (anisotropies_j_m3, of_anisotropies) = (
        _axis([_nodes(each, axis) for each in populations], _MOST_VALUES[axis]) for axis in range(3)
    )
    grid = Grid(cores_m, coatings_m, anisotropies_j_m3, automatic=True)
    of_cores = of_cores * np.array([[each.share] for each in populations]) / np.array(cores_m) ** 3
    numbers = np.einsum("pa,pb,pc->abc", of_cores, of_coatings, of_anisotropies, optimize=True).ravel()
    indices = np.flatnonzero(numbers)
    known = Known(compound=compound)
    return Fit(
        options=FitOptions(
            transfer="flat", fundamental=True, grid=grid, material=material, draws=0, known=known
        ),
        ensemble=Ensemble(
            indices=indices,
            weights=numbers[None, indices] / numbers.sum(),
            # With no drive to judge by, a particle's strength is that of its moment.
            strengths=grid.particles.core_volume_m3[indices],
            gains=np.ones(1),
            delays_s=np.zeros(1),
            new_samples=np.zeros((0, 2)),
            misfit_share=0.0,
        ),
        statement=statement,
        saturation_source=saturation_source,
        temperature_k=material.reference_k,
        iron_kg=iron_kg,
        noise_ratio=None,
    )


def _nodes(population: Population, axis: int) -> tuple[FloatArray, FloatArray]:
    """Values along one axis, and their shares."""
    median, log_sd = population.medians[axis], population.log_sds[axis]
    if not log_sd:
        return np.array([median]), np.ones(1)
    # That edge needs closer nodes, unless the width of the other size blurs it.
    widths = np.multiply(_BARRIER_POWERS, population.log_sds)
    first, last = _REACH[axis]
    count = (last - first) * widths[axis] / math.hypot(_BLOCKING_WIDTH, widths[2 - axis])
    deviations = np.linspace(first, last, max(_FEWEST_NODES[axis], math.ceil(count) + 1))
    values, shares = median * np.exp(log_sd * deviations), np.exp(-(deviations**2) / 2)
    if axis == 0:
        low, high = _CORE_REACH_M
        values = values.clip(
            min(low, median * math.exp(-2 * log_sd)), max(high, median * math.exp(2 * log_sd))
        )
    return values, shares / shares.sum()


def _axis(nodes: Sequence[tuple[FloatArray, FloatArray]], most: int) -> tuple[tuple[float, ...], FloatArray]:
    """Values that serve all populations, and (populations, values): the shares of each."""
    every = np.unique([float(f"{value:.10g}") for values, _ in nodes for value in values])
    # Too many are thinned, and one that is dropped is shared between its neighbours.
    kept = every[np.unique(np.linspace(0, len(every) - 1, most).round().astype(int))]
    shares, finite = np.zeros((len(nodes), len(kept))), kept[np.isfinite(kept)]
    for row, (values, own) in zip(shares, nodes, strict=True):
        if np.isinf(values[0]):
            row[-1] = 1
            continue
        places = np.interp(values, finite, np.arange(len(finite))).round(6)
        row[:] = own @ (1 - np.abs(places[:, None] - np.arange(len(kept)))).clip(0)
    return tuple(kept.tolist()), shares
