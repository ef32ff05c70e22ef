"""What a fit says of its particles' sizes, and how sure that is."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args
from weakref import WeakKeyDictionary

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.dictionary import populations
from mps_analysis.dictionary.marginals import (
    QUANTITIES,
    SMOOTH_STEP,
    Marginal,
    Quantity,
    Weighting,
    sizes_of,
)
from mps_analysis.errors import InputError
from mps_analysis.fitting.parts import Ensemble
from mps_analysis.fitting.result import Fit
from mps_analysis.fitting.saturation import even_normals
from mps_analysis.intervals import interval
from mps_analysis.value import Value

# The ends of an interval may differ by this factor. A wider one says nothing that is worth quoting.
_LOOSEST = {"core": 2.0, "hydro": 2.0, "anisotropy": 3.0}
_LOOSEST_SHARE, _SHARE_BLUR = 0.6, 0.01
# Finer bumps are the grid's, which no data can tell. This widens a drawn curve by 4%.
_BLUR_OF_WIDTH = 0.3
_BAND_POINTS = 160
# The error of a size over the square root of the misfit, and the misfit that even a perfect fit may hide.
_DOUBT, _LEAST_MISFIT = {"core": 0.42, "hydro": 0.3, "anisotropy": 0.8}, 6e-4
# Light scatters as the sixth power of a size, so the largest 2% of the volume would decide. They are capped.
_BRIGHTEST = 0.98
_Summed = tuple[Marginal, FloatArray, FloatArray]  # With each member's PMF, and its sums.
_kept: WeakKeyDictionary[Ensemble, dict[tuple[Quantity, Weighting], _Summed]] = WeakKeyDictionary()
# In the logarithm of a size. The data never resolve finer structure.
_LEAST_BLUR = {"core": 0.06, "hydro": 0.08, "anisotropy": 0.15}


@dataclass(frozen=True, eq=False)
class SizeDistribution:
    """A marginal PMF in SI units: smooth, or in the paper's method over the values of its grid."""

    values: FloatArray
    pmf: FloatArray
    median: float  # NaN where the data do not fix it.
    interval: tuple[float, float] | None  # Of the median: 95%. None without draws.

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
    weighting: by `number`, as in the paper; by core `volume`, as other methods report; by share of the
        `signal`; or by `intensity` of scattered light, as DLS reports.
    """
    marginal, pmfs = _members(fit, quantity, weighting)
    values, medians = marginal.values, marginal.quantiles(pmfs, 0.5)
    median, bounds = float(medians[0]), None
    has_no_signal = weighting == "signal" and fit.statement is not None
    if has_no_signal or not _can_tell(fit, quantity) or math.isnan(median):
        return SizeDistribution(values, pmfs[0], math.nan, (float(values[0]), float(values[-1])))
    if fit.options.draws:
        drawn = member_medians(fit, quantity, weighting)
        bounds = own = low, high = _reach(fit, drawn)
        if not fit.has_population:
            # Spikes cannot tell where within a cell of the grid the particles lie.
            below, above = (marginal.step_at(np.array(own)) / 2).tolist()
            bounds = (max(low - below, 0.0), high + above)
    # What reaches the grid's end may reach further.
    is_loose = is_wide(quantity, bounds) or (fit.options.grid.automatic and _reaches_end(bounds, values))
    if bounds and (errors := _unseen_errors(fit, quantity, len(medians))).any():
        low, high = _reach(fit, drawn * np.exp(errors))
        bounds = low * bounds[0] / own[0], high * bounds[1] / own[1]
    return SizeDistribution(
        values, pmfs[0], median if fit.verdict.has_sizes and not is_loose else math.nan, bounds
    )


def member_medians(fit: Fit, quantity: Quantity, weighting: Weighting) -> FloatArray:
    """At the material's own Ms, and with the model's errors."""
    marginal, pmfs = _members(fit, quantity, weighting)
    medians = np.nan_to_num(marginal.quantiles(pmfs, 0.5), nan=marginal.values[-1])
    return np.asarray(medians * np.exp(_model_errors(fit, quantity, len(medians))))


def size_width(fit: Fit, quantity: Quantity) -> tuple[float | None, tuple[float, float] | None]:
    """The standard deviation of a size's logarithm by core volume, and its interval."""
    if not (fit.has_population and size_distribution(fit, quantity, "volume").is_fixed):
        return None, None
    marginal, _, sums = _summed(fit, quantity, "volume")
    widths = marginal.log_sds(sums)
    if not fit.options.draws:
        return float(widths[0]), None
    low, high = _reach(fit, widths + _model_errors(fit, quantity, len(widths)))
    # Making the best fit's weights positive leaves lumps in its tails, which the draws lack.
    return float(np.median(widths[1:])), (max(low, 0.0), high)


def populations_of(fit: Fit) -> list[tuple[float, dict[Quantity, float | None]]]:
    """Each one's share of the cores' volume and its medians by volume, the largest share first."""
    if fit.population_parameters is None or not fit.verdict.has_sizes:
        return []
    grid, indices = fit.options.grid, fit.ensemble.indices
    own = populations.weights_of_each(grid, fit.population_parameters)[:, indices]
    # The free weights have the last word. Each particle's is split as the populations claim it.
    volumes = own / own.sum(axis=0) * next(_amounts(fit, "volume"))
    medians: dict[Quantity, list[float | None]] = {}
    for quantity in QUANTITIES:
        marginal, whole = _members(fit, quantity, "volume")[0], size_distribution(fit, quantity, "volume")
        # Between two populations the median of the whole is loose, though their own are not.
        is_told = whole.is_fixed or (len(own) > 1 and _can_tell(fit, quantity) and len(fit.samples) > 1)
        found = marginal.quantiles(marginal.pmfs(marginal.sums(volumes)), 0.5).tolist()
        medians[quantity] = found if is_told else [None] * len(own)
    shares = (volumes.sum(axis=1) / volumes.sum()).tolist()
    return [
        (shares[i], {quantity: each[i] for quantity, each in medians.items()})
        for i in np.argsort(shares)[::-1]
    ]


def _can_tell(fit: Fit, quantity: Quantity) -> bool:
    """With no population, one signal has solutions too far apart for any interval."""
    is_lone = len(fit.signals) == 1 and not fit.has_population
    return not (quantity in fit.unseen_sizes or fit.is_underdetermined or is_lone)


def _model_errors(fit: Fit, quantity: Quantity, count: int) -> FloatArray:
    """For each member, in the logarithm. A model that misses the signals has bent the sizes to come close."""
    if not fit.ensemble.spreads:
        return np.zeros(count)
    # The fit takes up much of the solver's own error, so the residual does not show it.
    misfits = [max([fit.ensemble.misfit_share, *fit.unchecked_drives.values()])]
    if quantity == "core":
        # A static curve shows the cores with no need for their dynamics.
        misfits += [curve.residual or 0.0 for curve in fit.static_curves]
    doubt = model_doubt(quantity, min(misfits))
    return np.append(0, doubt * np.random.default_rng(0).standard_normal(count - 1))


def model_doubt(quantity: Quantity, misfit_share: float) -> float:
    """The standard deviation of a size's logarithm that such a misfit may hide."""
    return _DOUBT[quantity] * math.sqrt(max(misfit_share, _LEAST_MISFIT))


def _unseen_errors(fit: Fit, quantity: Quantity, count: int) -> FloatArray:
    """For each member, in the logarithm: from Ms and from the viscosities, whose errors no signal shows."""
    errors, draws = np.zeros(count), slice(1, fit.options.draws + 1)
    if quantity == "hydro":
        errors[draws] = (
            (fit.options.known.viscosity_uncertainty or 0) / 3 * even_normals(fit.options.draws, 4)
        )
    elif fit.saturation_ratios is not None:
        errors[draws] = np.log(fit.saturation_ratios) * (-1 / 3 if quantity == "core" else 1)
    return errors


def saturation(fit: Fit) -> Value:
    """The Ms that its sizes rest on, in A/m."""
    value_a_m, ratios = fit.options.material.saturation_a_m, fit.saturation_ratios
    if ratios is None or fit.saturation_source == "given":
        return Value(value_a_m)
    return Value(1.0, interval=_reach(fit, np.append(1, ratios))) * value_a_m


def _reaches_end(bounds: tuple[float, float] | None, values: FloatArray) -> bool:
    return bounds is not None and bool(bounds[0] <= values[0] or bounds[1] >= values[-1])


def is_wide(quantity: Quantity, bounds: tuple[float, float] | None) -> bool:
    return bounds is not None and bounds[1] > _LOOSEST[quantity] * bounds[0]


def size_band(fit: Fit, quantity: Quantity, weighting: Weighting) -> SizeBand:
    fit.verdict.require_sizes()
    marginal, pmfs = _members(fit, quantity, weighting)
    is_used = pmfs.any(axis=0) if pmfs.any() else np.ones(len(marginal.values), dtype=bool)
    values, pmfs = marginal.values[is_used], pmfs[:, is_used]
    if fit.has_population:
        log_sd = math.sqrt(np.cov(np.log(values), aweights=pmfs[0].clip(0) + 1e-30, ddof=0))
        blurs = np.full(len(values), max(SMOOTH_STEP, _BLUR_OF_WIDTH * log_sd))
    else:
        blurs = np.maximum(marginal.step_at(values) / values, _LEAST_BLUR[quantity])
    tails = np.searchsorted(np.cumsum(pmfs.mean(axis=0)), [0.005, 0.995]).clip(max=len(values) - 1)
    first, last = np.log(values[tails]) + [-3, 3] * blurs[tails]
    logs = np.linspace(first, last, _BAND_POINTS)
    kernels = np.exp(-0.5 * ((logs - np.log(values)[:, None]) / blurs[:, None]) ** 2)
    densities = pmfs @ (kernels / (blurs[:, None] * math.sqrt(2 * math.pi)))
    low, high = _reaches(fit, densities)
    return SizeBand(np.exp(logs), densities[0], low, high)


def immobile_share(fit: Fit) -> tuple[float | None, tuple[float, float] | None]:
    """The share of the cores' volume that cannot turn, and its interval.

    It is 0 with no interval on a grid that has no such particles, and None where the data do not fix it.
    """
    is_immobile = np.isinf(fit.options.grid.particles.hydro_m[fit.ensemble.indices])
    if not fit.verdict.has_sizes or not _can_tell(fit, "hydro"):
        return None, None
    if fit.options.grid.coatings_m[-1] != math.inf:
        return 0.0, None
    shares = np.clip([volumes @ is_immobile / volumes.sum() for volumes in _amounts(fit, "volume")], 0, 1)
    if not fit.options.draws:
        return float(shares[0]), None
    low, high = np.clip(np.add(_reach(fit, shares), [-_SHARE_BLUR, _SHARE_BLUR]), 0, 1).tolist()
    return float(shares[0]) if high - low <= _LOOSEST_SHARE else None, (low, high)


def _amounts(fit: Fit, weighting: Weighting) -> Iterator[FloatArray]:
    """Of the best fit, each draw and each alternative. One at a time, they stay in the processor's cache."""
    ensemble = fit.ensemble
    members = [*ensemble.weights, *([] if ensemble.alternatives is None else ensemble.alternatives)]
    grid, indices = fit.options.grid, ensemble.indices
    if weighting == "intensity":
        marginal, pmfs = _members(fit, "hydro", "volume")
        lights = sizes_of(grid, "hydro")[indices] ** 6
        caps = np.nan_to_num(marginal.quantiles(pmfs, _BRIGHTEST)) ** 6
        return (weights * np.minimum(lights, cap) for weights, cap in zip(members, caps, strict=True))
    each = {"number": 1.0, "volume": grid.particles.core_volume_m3[indices], "signal": ensemble.strengths}
    return (np.asarray(weights * each[weighting], dtype=float) for weights in members)


def _members(fit: Fit, quantity: Quantity, weighting: Weighting) -> tuple[Marginal, FloatArray]:
    return _summed(fit, quantity, weighting)[:2]


def _summed(fit: Fit, quantity: Quantity, weighting: Weighting) -> _Summed:
    if quantity not in QUANTITIES or weighting not in get_args(Weighting):
        raise InputError(
            f"There is no distribution of {quantity!r} by {weighting!r}. Choose from "
            f"{', '.join(QUANTITIES)}, by {' or '.join(get_args(Weighting))}."
        )
    kept = _kept.setdefault(fit.ensemble, {})
    if (quantity, weighting) not in kept:
        marginal = Marginal(fit.options.grid, quantity, fit.ensemble.indices, is_smooth=fit.has_population)
        sums = marginal.sums(_amounts(fit, weighting))
        kept[quantity, weighting] = marginal, marginal.pmfs(sums), sums
    return kept[quantity, weighting]


def _reach(fit: Fit, values: FloatArray) -> tuple[float, float]:
    low, high = _reaches(fit, values)
    return float(low), float(high)


def _reaches(fit: Fit, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The central 95% of the draws, stretched to hold the best fit and every alternative."""
    draws = values[1 : fit.options.draws + 1]
    held = [values[0], *values[fit.options.draws + 1 :], *(interval(draws) if len(draws) else ())]
    return np.min(held, axis=0), np.max(held, axis=0)
