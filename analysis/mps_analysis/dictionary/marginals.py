"""Weights on a grid as distributions of core diameter, hydrodynamic diameter and anisotropy."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.dictionary.grid import Grid

Quantity = Literal["core", "hydro", "anisotropy"]
Weighting = Literal["number", "volume", "signal", "intensity"]
# What people call each, its unit, and the factor from SI to that unit. In the order of a grid's axes.
QUANTITIES: dict[Quantity, tuple[str, str, float]] = {
    "core": ("core diameter", "nm", 1e9),
    "hydro": ("hydrodynamic diameter", "nm", 1e9),
    "anisotropy": ("anisotropy", "kJ/m³", 1e-3),
}
WEIGHTINGS: tuple[Weighting, ...] = ("number", "volume", "signal")
# Smooth distributions have values this far apart in the logarithm, so those of any two fits line up.
SMOOTH_STEP = 0.02
# In cells of the grid: the least blur that hides them.
_BLUR = 0.55


def sizes_of(grid: Grid, quantity: Quantity) -> FloatArray:
    """Of each particle."""
    particles = grid.particles
    return {"core": particles.core_m, "hydro": particles.hydro_m, "anisotropy": particles.anisotropy_j_m3}[
        quantity
    ]


class Marginal:
    """One quantity of the particles at `indices`. Those that cannot turn have no hydrodynamic diameter.

    It has the grid's own values, or `is_smooth` finer ones. Each value's weight is spread evenly over its
    cell, so that a median moves smoothly.
    """

    def __init__(self, grid: Grid, quantity: Quantity, indices: IntArray, *, is_smooth: bool) -> None:
        sizes = sizes_of(grid, quantity)
        counts = np.isfinite(sizes[indices])
        sizes = np.where(np.isfinite(sizes), sizes, min(sizes.min(), 1.0))
        # Core plus coating reaches one diameter in several ways, which differ by rounding.
        _, first, places = np.unique((sizes / sizes.max()).round(9), return_index=True, return_inverse=True)
        # What does not count goes one place past the end.
        self._places = np.where(counts, places[indices], len(first))
        self._own: FloatArray = sizes[first]
        steps = np.array(grid.axes[list(QUANTITIES).index(quantity)])
        self._axis = steps[np.isfinite(steps)] + (np.median(grid.cores_m) if quantity == "hydro" else 0)
        self.values, self._blur = self._smoothing() if is_smooth else (self._own, np.eye(len(first)))
        self._edges = np.concatenate(
            [self.values[:1], (self.values[1:] + self.values[:-1]) / 2, self.values[-1:]]
        )

    def _smoothing(self) -> tuple[FloatArray, FloatArray]:
        logs = np.log(self._own)
        fine = np.arange(np.floor(logs[0] / SMOOTH_STEP), np.ceil(logs[-1] / SMOOTH_STEP) + 1) * SMOOTH_STEP
        blurs = np.maximum(_BLUR * self.step_at(self._own) / self._own, SMOOTH_STEP)
        kernels = np.exp(-0.5 * ((fine - logs[:, None]) / blurs[:, None]) ** 2)
        return np.exp(fine), kernels / kernels.sum(axis=1, keepdims=True)

    def sums(self, amounts: Iterable[FloatArray]) -> FloatArray:
        """(members, the grid's own values) from each member's amounts of the particles."""
        return np.array([np.bincount(self._places, row, len(self._own) + 1)[:-1] for row in amounts])

    def pmfs(self, sums: FloatArray) -> FloatArray:
        """(members, values). All zero for a member with nothing that counts."""
        # A draw may dip below zero.
        cumulative = np.maximum.accumulate(np.cumsum(sums @ self._blur, axis=1).clip(0), axis=1)
        return np.asarray(np.diff(cumulative, prepend=0) / np.maximum(cumulative[:, -1:], 1e-300))

    def quantiles(self, pmfs: FloatArray, share: float) -> FloatArray:
        cumulative, members = np.cumsum(pmfs, axis=1), np.arange(len(pmfs))
        cells = np.argmax(cumulative >= share, axis=1)
        beyond = (cumulative[members, cells] - share) / np.where(
            pmfs.any(axis=1), pmfs[members, cells], np.nan
        )
        return np.asarray(self._edges[cells + 1] - beyond * np.diff(self._edges)[cells])

    def log_sds(self, sums: FloatArray) -> FloatArray:
        """From the mean difference between two particles. The far tails, which hardly show in any signal,
        would sway a plain variance.
        """
        below = np.cumsum(sums, axis=1)
        below = (below[:, :-1] / (below[:, -1:] + 1e-300)).clip(0, 1)
        return np.asarray(np.sqrt(np.pi) * (below * (1 - below)) @ np.diff(np.log(self._own)))

    def step_at(self, sizes: FloatArray) -> FloatArray:
        """The grid's spacing there."""
        middles = (self._axis[1:] + self._axis[:-1]) / 2
        return np.interp(sizes, middles, np.diff(self._axis)) if middles.size else np.zeros(len(sizes))
