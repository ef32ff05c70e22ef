"""What a fit says of its particles' sizes, and how sure that is."""

import math
from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError
from mps_analysis.fitting.draws import interval
from mps_analysis.fitting.marginals import QUANTITIES, WEIGHTINGS, Marginal, Quantity, Weighting, amounts
from mps_analysis.fitting.result import Fit

# The ends of an interval may differ by this factor. A wider one says nothing that is worth quoting.
_LOOSEST = {"core": 2.0, "hydro": 2.0, "anisotropy": 3.0}
_LOOSEST_SHARE, _SHARE_BLUR = 0.6, 0.01
_BAND_POINTS = 160
# In the logarithm of a size. The data never resolve finer structure.
_LEAST_BLUR = {"core": 0.06, "hydro": 0.08, "anisotropy": 0.15}


@dataclass(frozen=True, eq=False)
class SizeDistribution:
    """A marginal PMF over every value that the grid has, in SI units."""

    values: FloatArray
    pmf: FloatArray
    median: float  # NaN where the data do not fix it.
    interval: tuple[float, float] | None  # Of the median: 95%, and half a grid step. None without draws.

    @property
    def is_fixed(self) -> bool:
        return not math.isnan(self.median)

    @property
    def reaches_grid_end(self) -> bool:
        return _reaches_end(self.interval, self.values)


@dataclass(frozen=True, eq=False)
class SizeBand:
    """A distribution smoothed for drawing, as a share for each e-fold, with those that fit about as well."""

    sizes: FloatArray
    density: FloatArray
    low: FloatArray
    high: FloatArray


def size_distribution(fit: Fit, quantity: Quantity, weighting: Weighting = "number") -> SizeDistribution:
    """A distribution with `values` in SI units, `pmf`, `median` and `interval`. Quote no median unless
    `is_fixed`.

    fit: a `Fit`.
    quantity: `core`, `hydro` or `anisotropy`.
    weighting: by `number`, as in the paper; by core `volume`, as other methods report; or by share of the
        `signal`.
    """
    marginal, pmfs = _members(fit, quantity, weighting)
    values, medians = marginal.values, marginal.medians(pmfs)
    median, bounds = float(medians[0]), None
    # One signal has solutions so far apart that no push gets from one to the other.
    if quantity in fit.unseen_sizes or fit.is_underdetermined or len(fit.signals) == 1 or math.isnan(median):
        return SizeDistribution(values, pmfs[0], math.nan, (float(values[0]), float(values[-1])))
    if fit.options.draws:
        low, high = _reach(fit, np.nan_to_num(medians, nan=values[-1]))
        # No refit can tell where within a cell of the grid the particles lie.
        bounds = (max(low - marginal.step_at(low) / 2, 0.0), high + marginal.step_at(high) / 2)
    # What reaches the grid's end may reach further.
    is_loose = is_wide(quantity, bounds) or (fit.options.grid.automatic and _reaches_end(bounds, values))
    return SizeDistribution(
        values, pmfs[0], median if fit.verdict.has_sizes and not is_loose else math.nan, bounds
    )


def _reaches_end(bounds: tuple[float, float] | None, values: FloatArray) -> bool:
    return bounds is not None and bool(bounds[0] <= values[0] or bounds[1] >= values[-1])


def is_wide(quantity: Quantity, bounds: tuple[float, float] | None) -> bool:
    return bounds is not None and bounds[1] > _LOOSEST[quantity] * bounds[0]


def size_band(fit: Fit, quantity: Quantity, weighting: Weighting) -> SizeBand:
    marginal, pmfs = _members(fit, quantity, weighting)
    is_used = pmfs.any(axis=0) if pmfs.any() else np.ones(len(marginal.values), dtype=bool)
    values, pmfs = marginal.values[is_used], pmfs[:, is_used]
    blurs = np.array([max(marginal.step_at(value) / value, _LEAST_BLUR[quantity]) for value in values])
    tails = np.searchsorted(np.cumsum(pmfs.mean(axis=0)), [0.005, 0.995]).clip(max=len(values) - 1)
    first, last = np.log(values[tails]) + [-3, 3] * blurs[tails]
    logs = np.linspace(first, last, _BAND_POINTS)
    kernels = np.exp(-0.5 * ((logs - np.log(values)[:, None]) / blurs[:, None]) ** 2)
    densities = pmfs @ (kernels / (blurs[:, None] * math.sqrt(2 * math.pi)))
    low, high = np.transpose([_reach(fit, column) for column in densities.T])
    return SizeBand(np.exp(logs), densities[0], low, high)


def immobile_share(fit: Fit) -> tuple[float | None, tuple[float, float] | None]:
    """The share of the cores' volume that cannot turn, and its interval.

    It is 0 with no interval on a grid that has no such particles, and None where the data do not fix it.
    """
    is_immobile = np.isinf(fit.options.grid.particles.hydro_m[fit.ensemble.indices])
    if not fit.verdict.has_sizes or "hydro" in fit.unseen_sizes or len(fit.signals) == 1:
        return None, None
    if fit.options.grid.coatings_m[-1] != math.inf:
        return 0.0, None
    volumes = _amounts(fit, "volume")
    shares = volumes @ is_immobile / volumes.sum(axis=1)
    if not fit.options.draws:
        return float(shares[0]), None
    low, high = np.clip(np.add(_reach(fit, shares), [-_SHARE_BLUR, _SHARE_BLUR]), 0, 1).tolist()
    return float(shares[0]) if high - low <= _LOOSEST_SHARE else None, (low, high)


def _amounts(fit: Fit, weighting: Weighting) -> FloatArray:
    """A row for the best fit, each draw and each alternative."""
    ensemble = fit.ensemble
    weights = np.vstack([ensemble.weights, *([] if ensemble.alternatives is None else ensemble.alternatives)])
    return np.asarray(weights * amounts(weighting, fit.options.grid, ensemble.indices, ensemble.strengths))


def _members(fit: Fit, quantity: Quantity, weighting: Weighting) -> tuple[Marginal, FloatArray]:
    if quantity not in QUANTITIES or weighting not in WEIGHTINGS:
        raise InputError(
            f"There is no distribution of {quantity!r} by {weighting!r}. Choose from "
            f"{', '.join(QUANTITIES)}, by {' or '.join(WEIGHTINGS)}."
        )
    marginal = Marginal(fit.options.grid, quantity, fit.ensemble.indices)
    return marginal, marginal.pmfs(_amounts(fit, weighting))


def _reach(fit: Fit, values: FloatArray) -> tuple[float, float]:
    """The central 95% of the draws, stretched to hold the best fit and every alternative."""
    draws = values[1 : fit.options.draws + 1]
    held = [values[0], *values[fit.options.draws + 1 :], *(interval(draws) if len(draws) else ())]
    return float(min(held)), float(max(held))
