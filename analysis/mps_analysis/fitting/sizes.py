"""The fitted weights as distributions of core diameter, hydrodynamic diameter and anisotropy."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError
from mps_analysis.fitting.draws import interval
from mps_analysis.fitting.result import Fit

Quantity = Literal["core", "hydro", "anisotropy"]
Weighting = Literal["number", "signal"]
# What people call each, its unit, and the factor from SI to that unit.
QUANTITIES: dict[Quantity, tuple[str, str, float]] = {
    "core": ("core diameter", "nm", 1e9),
    "hydro": ("hydrodynamic diameter", "nm", 1e9),
    "anisotropy": ("anisotropy", "kJ/m³", 1e-3),
}
WEIGHTINGS: tuple[Weighting, ...] = ("number", "signal")


@dataclass(frozen=True, eq=False)
class SizeDistribution:
    """A marginal PMF over every value that the grid has, in SI units."""

    values: FloatArray
    pmf: FloatArray
    median: float
    interval: tuple[float, float] | None  # Of the median: 95%, and half a grid step. None without draws.
    is_fixed: bool = True  # If not, no front shows the median.


def size_distribution(fit: Fit, quantity: Quantity, weighting: Weighting = "number") -> SizeDistribution:
    """By number, as in the paper, or by share of the signal, which the data fix far better."""
    if quantity not in QUANTITIES or weighting not in WEIGHTINGS:
        raise InputError(
            f"There is no distribution of {quantity!r} by {weighting!r}. Choose from "
            f"{', '.join(QUANTITIES)}, by {' or '.join(WEIGHTINGS)}."
        )
    particles, ensemble = fit.options.grid.particles, fit.ensemble
    sizes = {"core": particles.core_m, "hydro": particles.hydro_m, "anisotropy": particles.anisotropy_j_m3}[
        quantity
    ]
    # Core plus coating reaches one diameter in several ways, which differ by rounding.
    _, first, places = np.unique((sizes / sizes.max()).round(9), return_index=True, return_inverse=True)
    values = sizes[first]
    members = ensemble.weights if weighting == "number" else ensemble.signal_weights
    pmfs = members @ (places[ensemble.indices, None] == np.arange(len(values)))
    medians = _medians(values, pmfs).tolist()
    bounds = None
    if quantity in fit.unseen_sizes or fit.is_underdetermined:
        bounds = (float(values[0]), float(values[-1]))
    elif len(medians) > 1:
        low, high = interval(medians[1:])
        # No refit can tell where within a cell of the grid the particles lie.
        grid = fit.options.grid
        axis = {"core": grid.cores_m, "hydro": grid.coatings_m, "anisotropy": grid.anisotropies_j_m3}[
            quantity
        ]
        blur = float(np.median(np.diff(axis))) / 2 if len(axis) > 1 else 0.0
        bounds = (max(min(float(low), medians[0]) - blur, 0.0), max(float(high), medians[0]) + blur)
    is_fixed = quantity not in fit.unseen_sizes and not fit.is_underdetermined
    return SizeDistribution(values, pmfs[0], medians[0], bounds, is_fixed)


def _medians(values: FloatArray, pmfs: FloatArray) -> FloatArray:
    """Each value's weight is spread evenly over its cell of the grid, so that a median moves smoothly."""
    edges = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
    cumulative, members = np.cumsum(pmfs, axis=1), np.arange(len(pmfs))
    cells = np.argmax(cumulative >= 0.5, axis=1)
    beyond = (cumulative[members, cells] - 0.5) / pmfs[members, cells]
    return np.asarray(edges[cells + 1] - beyond * np.diff(edges)[cells])
