"""Least squares for a sample's viscosity, temperature or both, with its amount of iron always free."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import least_squares

from mps_analysis.arrays import FloatArray
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.sensing.response import nearest_node, reach_pa_s
from mps_analysis.sensing.sensor import Sensor

Quantity = Literal["viscosity", "temperature", "both"]
TEMPERATURE_REACH_K = (273.15, 373.15)
# A state is (log viscosity, temperature). These are the parts of it that each quantity leaves free.
FREE: dict[str, list[int]] = {"viscosity": [0], "temperature": [1], "both": [0, 1]}
_STEPS = np.array([1e-4, 1e-2])
_SCAN_POINTS, _MOST_MOVES = 120, 4
_Z95 = 1.96


@dataclass(frozen=True)
class Liquid:
    """What is known of a sample. The part that is being estimated is ignored."""

    temperature_k: float
    viscosity_pa_s: float | None = None
    glycerol_vol_percent: float | None = None  # Then the viscosity follows the temperature.

    def viscosity_at(self, kelvin: float) -> float:
        if self.glycerol_vol_percent is not None:
            return glycerol_viscosity_pa_s(self.glycerol_vol_percent, kelvin)
        assert self.viscosity_pa_s is not None
        return self.viscosity_pa_s


@dataclass(frozen=True, kw_only=True)
class Solution:
    """Arrays have an entry for each free part of the state. Costs are χ²."""

    state: FloatArray
    ends: FloatArray  # (2, free): the 95% intervals.
    is_noisy: bool  # Whether noise does more to widen them than the errors of the fit.
    is_at_edge: bool
    amount: float
    amount_error: float  # The half width of its interval, as a share.
    signal_cost: float  # Of the whole measurement.
    usual_cost: float  # The same for a sample with the fit's amount of iron.
    cost: float
    freedom: int
    model_cost: float  # What the errors of the fit add to the cost, on average.


def best_amounts(expected: FloatArray, measured: FloatArray) -> FloatArray:
    """Never below 0: no amount of iron turns a signal over."""
    return np.asarray(np.maximum(expected @ measured, 0) / np.maximum((expected**2).sum(axis=-1), 1e-300))


class Search:
    def __init__(self, sensor: Sensor, quantity: Quantity, liquid: Liquid) -> None:
        self._sensor, self._quantity, self._liquid = sensor, quantity, liquid
        self._free, self._reach = FREE[quantity], reach_pa_s(sensor.fit)
        self._bounds = np.array([np.log(self._reach), TEMPERATURE_REACH_K]).T[:, self._free]
        self._kelvin = liquid.temperature_k
        if quantity != "viscosity":
            self._kelvin = float(np.clip(sensor.fit.temperature_k, *TEMPERATURE_REACH_K))
        self._node = nearest_node(sensor.fit, self._kelvin)

    def scan(self) -> tuple[FloatArray, FloatArray]:
        """Log viscosities across the whole reach, and the cost of each."""
        grid = np.log(np.geomspace(self._reach[0], self._reach[1], _SCAN_POINTS))
        expected, measured = (
            self._sensor.expected(np.exp(grid), self._kelvin, self._node),
            self._sensor.measured,
        )
        return grid, ((measured - best_amounts(expected, measured)[:, None] * expected) ** 2).sum(axis=1)

    def solve(self) -> Solution:
        grid, costs = self.scan()
        state = np.array([grid[costs.argmin()], self._kelvin])[self._free]
        for _ in range(_MOST_MOVES):
            state = self._descend(state)
            node = nearest_node(self._sensor.fit, self._conditions(state)[1])
            if node == self._node:
                break
            self._node = node
        return self._assess(state)

    def _conditions(self, state: FloatArray) -> tuple[float, float]:
        kelvin = self._kelvin if self._quantity == "viscosity" else float(state[-1])
        viscosity = (
            self._liquid.viscosity_at(kelvin) if self._quantity == "temperature" else math.exp(state[0])
        )
        return float(np.clip(viscosity, *self._reach)), kelvin

    def _expected(self, state: FloatArray) -> FloatArray:
        return self._sensor.expected(*self._conditions(state), self._node)

    def _residual(self, state: FloatArray) -> FloatArray:
        expected, measured = self._expected(state), self._sensor.measured
        return np.asarray(measured - best_amounts(expected, measured) * expected)

    def _descend(self, state: FloatArray) -> FloatArray:
        found = least_squares(
            self._residual,
            state,
            bounds=self._bounds,
            x_scale=_STEPS[self._free],
            method="dogbox",
            xtol=1e-10,
        )
        return np.asarray(found.x)

    def _slopes(self, state: FloatArray) -> FloatArray:
        """(free, rows). Each step is towards the middle, so that it stays within the bounds."""
        steps = _STEPS[self._free] * np.where(state > self._bounds.mean(axis=0), -1, 1)
        moved = np.array([self._expected(state + step) for step in np.diag(steps)])
        return np.asarray((moved - self._expected(state)) / steps[:, None])

    def _model_errors(self, state: FloatArray) -> FloatArray:
        """(draws, rows)"""
        viscosity, kelvin = self._conditions(state)
        errors = self._sensor.errors(viscosity, self._node)
        if self._quantity == "temperature":
            # A stated viscosity is no more exact than those of the fitted samples were.
            step = _STEPS[0] * (1 if viscosity < math.sqrt(math.prod(self._reach)) else -1)
            here, there = self._sensor.expected(viscosity * np.exp([0, step]), kelvin, self._node)
            errors = errors + np.outer(self._sensor.fit.ensemble.new_samples[:, 1], (there - here) / step)
        return errors

    def _assess(self, state: FloatArray) -> Solution:
        """Noise and the fit's draws both pass through the linearised estimate."""
        expected, measured = self._expected(state), self._sensor.measured
        amount, cost = float(best_amounts(expected, measured)), float((self._residual(state) ** 2).sum())
        jacobian = amount * np.vstack([self._slopes(state), expected])
        # The bounds act as a faint prior, which keeps what the data cannot tell finite.
        widths = np.append(np.ptp(self._bounds, axis=0), 1.0) * 100
        covariance = np.linalg.inv(jacobian @ jacobian.T + np.diag(widths**-2))
        errors = amount * self._model_errors(state)
        shifts = errors @ jacobian.T @ covariance
        model_costs = ((errors - shifts @ jacobian) ** 2).sum(axis=1)
        freedom, draws = len(measured) - len(jacobian), max(len(errors), 1)
        # A residual that neither noise nor the fit's errors explain could as well have moved the estimate.
        allowed = freedom + 3 * math.sqrt(2 * max(freedom, 0)) + 2 * model_costs.sum() / draws
        excess = max(0.0, cost - allowed) / _Z95**2
        variances = np.diag(covariance) * (1 + excess) + (shifts**2).sum(axis=0) / draws
        half_widths = _Z95 * np.sqrt(variances)
        ends = state + np.outer([-1, 1], half_widths[:-1])
        if self._quantity == "viscosity":
            ends = self._with_rivals(ends, cost + half_widths[0] ** 2 / covariance[0, 0])
        return Solution(
            state=state,
            ends=ends,
            is_noisy=bool(2 * covariance[0, 0] > variances[0]),
            is_at_edge=bool((np.abs(state - self._bounds) < _STEPS[self._free]).any()),
            amount=amount,
            amount_error=float(math.hypot(half_widths[-1], _Z95 * self._sensor.fit.gain_scatter)),
            signal_cost=float(measured @ measured),
            usual_cost=float(expected @ expected),
            cost=cost,
            freedom=freedom,
            model_cost=float(model_costs.sum() / draws),
        )

    def _with_rivals(self, ends: FloatArray, highest_cost: float) -> FloatArray:
        """Widened to every viscosity that fits as well, since a weak signal's cost is no parabola."""
        grid, costs = self.scan()
        plausible = np.append(grid[costs <= highest_cost], ends)
        return np.array([[plausible.min()], [plausible.max()]])
