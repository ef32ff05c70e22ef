"""Weights on a grid as distributions of core diameter, hydrodynamic diameter and anisotropy."""

from typing import Literal

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.dictionary import Grid

Quantity = Literal["core", "hydro", "anisotropy"]
Weighting = Literal["number", "volume", "signal"]
# What people call each, its unit, and the factor from SI to that unit. In the order of a grid's axes.
QUANTITIES: dict[Quantity, tuple[str, str, float]] = {
    "core": ("core diameter", "nm", 1e9),
    "hydro": ("hydrodynamic diameter", "nm", 1e9),
    "anisotropy": ("anisotropy", "kJ/m³", 1e-3),
}
WEIGHTINGS: tuple[Weighting, ...] = ("number", "volume", "signal")


def amounts(weighting: Weighting, grid: Grid, indices: IntArray, signal_sizes: FloatArray) -> FloatArray:
    """How much one particle of each kind counts."""
    if weighting == "volume":
        return grid.particles.core_volume_m3[indices]
    return signal_sizes if weighting == "signal" else np.ones(len(indices))


class Marginal:
    """One quantity of the particles at `indices`. Those that cannot turn have no hydrodynamic diameter.

    Each value's weight is spread evenly over its cell of the grid, so that a median moves smoothly.
    """

    def __init__(self, grid: Grid, quantity: Quantity, indices: IntArray) -> None:
        axis, particles = list(QUANTITIES).index(quantity), grid.particles
        sizes = (particles.core_m, particles.hydro_m, particles.anisotropy_j_m3)[axis]
        self.counts = np.isfinite(sizes[indices])
        sizes = np.where(np.isfinite(sizes), sizes, min(sizes.min(), 1.0))
        # Core plus coating reaches one diameter in several ways, which differ by rounding.
        _, first, places = np.unique((sizes / sizes.max()).round(9), return_index=True, return_inverse=True)
        self.values: FloatArray = sizes[first]
        self._places = places[indices]
        self._edges = np.concatenate(
            [self.values[:1], (self.values[1:] + self.values[:-1]) / 2, self.values[-1:]]
        )
        steps = np.array(grid.axes[axis])
        self._axis = steps[np.isfinite(steps)] + (np.median(grid.cores_m) if quantity == "hydro" else 0)

    def pmfs(self, amounts: FloatArray) -> FloatArray:
        """(members, values) from (members, particles). All zero for a member with nothing that counts."""
        sums = np.array([np.bincount(self._places, row * self.counts, len(self.values)) for row in amounts])
        return np.asarray(sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-300))

    def medians(self, pmfs: FloatArray) -> FloatArray:
        cumulative, members = np.cumsum(pmfs, axis=1), np.arange(len(pmfs))
        cells = np.argmax(cumulative >= 0.5, axis=1)
        beyond = (cumulative[members, cells] - 0.5) / np.where(pmfs.any(axis=1), pmfs[members, cells], np.nan)
        return np.asarray(self._edges[cells + 1] - beyond * np.diff(self._edges)[cells])

    def shares_below(self, size: float) -> FloatArray:
        """Of each particle's cell."""
        return np.clip((size - self._edges[:-1]) / np.diff(self._edges), 0, 1)[self._places]

    def step_at(self, size: float) -> float:
        """The grid's spacing there."""
        middles = (self._axis[1:] + self._axis[:-1]) / 2
        return float(np.interp(size, middles, np.diff(self._axis))) if middles.size else 0.0
