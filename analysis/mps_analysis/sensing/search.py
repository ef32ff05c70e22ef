"""A sample as a non-negative mixture of references. Its viscosity and temperature may be free too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy

from mps_analysis.arrays import FloatArray
from mps_analysis.glycerol import LIQUID_RANGE_K, glycerol_viscosity_pa_s
from mps_analysis.intervals import Z95
from mps_analysis.sensing.reference import NODE_SPACING_K, FitReference
from mps_analysis.sensing.standards import StandardReference

# The parts of a state, and those that each quantity leaves free.
LOG_VISCOSITY, KELVIN = 0, 1
FREE: dict[str, list[int]] = {
    "viscosity": [LOG_VISCOSITY],
    "temperature": [KELVIN],
    "both": [LOG_VISCOSITY, KELVIN],
}
_STEPS = np.array([1e-4, 1e-2])
_SCAN_POINTS, _MOST_MOVES = 120, 4
_AMOUNT_DRAWS = 1000

# One thing that a sample may hold. References with one `source` share its errors, draw for draw.
Reference: TypeAlias = FitReference | StandardReference


@dataclass(frozen=True)
class Liquid:
    """What is known of a sample. The part that is being estimated is ignored."""

    temperature_k: float
    viscosity_pa_s: float | None = None
    glycerol_vol_percent: float | None = None  # Then the viscosity follows the temperature.

    @property
    def is_stated(self) -> bool:
        return self.viscosity_pa_s is not None or self.glycerol_vol_percent is not None

    def viscosity_at(self, kelvin: float) -> float:
        if self.glycerol_vol_percent is not None:
            return glycerol_viscosity_pa_s(self.glycerol_vol_percent, kelvin)
        assert self.viscosity_pa_s is not None
        return self.viscosity_pa_s


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """`state` has an entry for each free part of it, and `amounts` one for each reference. Costs are χ²."""

    state: FloatArray
    ends: FloatArray  # (2, free): the 95% intervals.
    is_noisy: bool  # Whether noise does more to widen them than the errors of the references.
    is_at_edge: bool
    amounts: FloatArray
    amount_covariance: FloatArray
    signal_cost: float  # Of the whole measurement.
    usual_costs: FloatArray  # The same for each reference, with its own amount of iron.
    cost: float
    freedom: int
    model_cost: float  # What the errors of the references add to the cost, on average.

    @property
    def residual(self) -> float:
        return math.sqrt(self.cost / self.signal_cost)

    def amount_draws(self) -> FloatArray:
        """(draws, references). Each is moved to the likeliest mixture that has no amount below 0."""
        variances, axes = np.linalg.eigh(self.amount_covariance)
        spreads = np.sqrt(np.maximum(variances, 1e-16 * variances.max()))
        steps = np.random.default_rng(0).standard_normal((_AMOUNT_DRAWS // 2, len(spreads)))
        draws = self.amounts + (np.vstack([steps, -steps]) * spreads) @ axes.T
        if len(spreads) == 1:
            return np.asarray(np.maximum(draws, 0))
        whitening = axes.T / spreads[:, None]
        for row in np.flatnonzero((draws < 0).any(axis=1)):
            draws[row] = best_amounts(whitening.T, whitening @ draws[row])
        return np.asarray(draws)


def best_amounts(expected: FloatArray, measured: FloatArray) -> FloatArray:
    """Of (references, rows). Never below 0: no amount of iron turns a signal over."""
    sizes = np.maximum(np.linalg.norm(expected, axis=1), 1e-150)
    if len(expected) == 1:
        return np.asarray(np.maximum(expected @ measured, 0) / sizes**2)
    return np.asarray(scipy.optimize.nnls(expected.T / sizes, measured, maxiter=100 * len(sizes))[0] / sizes)


class Search:
    """`free` lists the parts of the state to look for. A free temperature starts at the liquid's."""

    def __init__(
        self, measured: FloatArray, references: Sequence[Reference], free: Sequence[int], liquid: Liquid
    ) -> None:
        self._measured, self._references, self._free, self._liquid = measured, references, list(free), liquid
        lows, highs = zip(*(reference.reach_pa_s for reference in references), strict=True)
        self._reach = max(lows), min(highs)
        self._bounds = np.array([np.log(self._reach), LIQUID_RANGE_K]).T[:, self._free]
        self._near_k = liquid.temperature_k

    def _scan(self) -> tuple[FloatArray, FloatArray]:
        """Log viscosities across the whole reach, and the cost of each."""
        grid = np.log(np.geomspace(self._reach[0], self._reach[1], _SCAN_POINTS))
        at = (np.exp(grid), self._liquid.temperature_k, self._near_k)
        expected = np.stack([reference.expected(*at) for reference in self._references], axis=1)
        return grid, np.array([(self._left(each) ** 2).sum() for each in expected])

    def solve(self) -> Optimum:
        state = np.array([0.0, self._liquid.temperature_k])
        if LOG_VISCOSITY in self._free:
            grid, costs = self._scan()
            state[LOG_VISCOSITY] = grid[costs.argmin()]
        state = state[self._free]
        for _ in range(_MOST_MOVES if self._free else 0):
            state = self._descend(state)
            _, kelvin = self._conditions(state)
            if not (nodes := round((kelvin - self._near_k) / NODE_SPACING_K)):
                break
            self._near_k += nodes * NODE_SPACING_K
        return self._assess(state)

    def _conditions(self, state: FloatArray) -> tuple[float, float]:
        kelvin = float(state[-1]) if KELVIN in self._free else self._liquid.temperature_k
        viscosity = math.exp(state[0]) if LOG_VISCOSITY in self._free else self._liquid.viscosity_at(kelvin)
        return float(np.clip(viscosity, *self._reach)), kelvin

    def _expected(self, state: FloatArray) -> FloatArray:
        at = (*self._conditions(state), self._near_k)
        return np.array([reference.expected(*at) for reference in self._references])

    def _left(self, expected: FloatArray) -> FloatArray:
        return np.asarray(self._measured - best_amounts(expected, self._measured) @ expected)

    def _descend(self, state: FloatArray) -> FloatArray:
        found = scipy.optimize.least_squares(
            lambda tried: self._left(self._expected(tried)),
            state,
            bounds=self._bounds,
            x_scale=_STEPS[self._free],
            method="dogbox",
            xtol=1e-10,
        )
        return np.asarray(found.x)

    def _slopes(self, state: FloatArray, amounts: FloatArray) -> list[FloatArray]:
        """For each free part. Each step is towards the middle, so that it stays within the bounds."""
        steps = _STEPS[self._free] * np.where(state > self._bounds.mean(axis=0), -1, 1)
        here = self._expected(state)
        return [amounts @ (self._expected(state + step) - here) / step.sum() for step in np.diag(steps)]

    def _model_errors(self, state: FloatArray, amounts: FloatArray) -> FloatArray:
        """Rows whose squares sum to the mean square of the errors of all references."""
        viscosity, kelvin = self._conditions(state)
        by_source: dict[int, FloatArray] = {}
        step = _STEPS[LOG_VISCOSITY] * (1 if viscosity < math.sqrt(math.prod(self._reach)) else -1)
        for amount, reference in zip(amounts, self._references, strict=True):
            errors = reference.errors(viscosity, self._near_k)
            if LOG_VISCOSITY not in self._free:
                # A stated viscosity is no more exact than those of the fitted samples were.
                here, there = reference.expected(viscosity * np.exp([0, step]), kelvin, self._near_k)
                errors = errors + np.outer(reference.viscosity_errors, (there - here) / step)
            by_source[id(reference.source)] = by_source.get(id(reference.source), 0) + amount * errors
        return np.vstack([errors / math.sqrt(max(len(errors), 1)) for errors in by_source.values()])

    def _assess(self, state: FloatArray) -> Optimum:
        """Noise and the references' errors both pass through the linearised estimate."""
        expected, measured, free = self._expected(state), self._measured, len(self._free)
        amounts, cost = best_amounts(expected, measured), float((self._left(expected) ** 2).sum())
        jacobian = np.vstack([*self._slopes(state, amounts), expected])
        usual_costs, signal_cost = (expected**2).sum(axis=1), float(measured @ measured)
        # The bounds, and the most that the signal could hold, act as a faint prior. That keeps what the
        # data cannot tell finite.
        widths = 100 * np.append(np.ptp(self._bounds, axis=0), np.sqrt((signal_cost + 1) / usual_costs))
        inverse = np.linalg.pinv(np.vstack([jacobian.T * widths, np.eye(len(widths))])) * widths[:, None]
        of_noise, errors = inverse @ inverse.T, self._model_errors(state, amounts)
        shifts = errors @ inverse[:, : len(measured)].T
        model_cost, freedom = float(((errors - shifts @ jacobian) ** 2).sum()), len(measured) - len(jacobian)
        # A residual that neither noise nor those errors explain could as well have moved the estimate.
        excess = max(0.0, cost - freedom - 3 * math.sqrt(2 * max(freedom, 0)) - 2 * model_cost) / Z95**2
        covariance = of_noise * (1 + excess) + shifts.T @ shifts
        half_widths = Z95 * np.sqrt(np.diag(covariance)[:free])
        ends = state + np.outer([-1, 1], half_widths)
        if self._free == [LOG_VISCOSITY]:
            ends = self._with_rivals(ends, cost + half_widths[0] ** 2 / of_noise[0, 0])
        return Optimum(
            state=state,
            ends=ends,
            is_noisy=bool(2 * of_noise[0, 0] > covariance[0, 0]),
            is_at_edge=bool((np.abs(state - self._bounds) < _STEPS[self._free]).any()),
            amounts=amounts,
            amount_covariance=covariance[free:, free:],
            signal_cost=signal_cost,
            usual_costs=usual_costs,
            cost=cost,
            freedom=freedom,
            model_cost=model_cost,
        )

    def _with_rivals(self, ends: FloatArray, highest_cost: float) -> FloatArray:
        """Widened to every viscosity that fits as well, since a weak signal's cost is no parabola."""
        grid, costs = self._scan()
        plausible = np.append(grid[costs <= highest_cost], ends)
        return np.array([[plausible.min()], [plausible.max()]])
