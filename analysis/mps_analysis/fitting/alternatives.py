"""Other weights that fit about as well as the best.

Refits of perturbed data stay near one sparse solution, though very different ones may fit too. So each
median, and the share that cannot turn, is pushed up and down until the fit gets clearly worse.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.fitting import search
from mps_analysis.fitting.estimator import SLACK, Estimator
from mps_analysis.fitting.marginals import QUANTITIES, WEIGHTINGS, Marginal, amounts
from mps_analysis.fitting.problem import Linearised, Problem, State

# "About as well": the χ² that chance allows, the cost of 30% more particles, and a share of the misfit,
# whose errors do not average out.
_CHANCE, _E_FOLDS, _MISFIT_SHARE = 6.0, 0.3, 0.15
# Pushes are in the logarithm of a size, or in a share. Beyond the last, nothing is fixed anyway.
_FIRST_PUSH, _LAST_PUSH = 0.1, 1.0
_TRIES, _STEPS = 7, 30
_POOL_CELLS = 600_000

# A row r for each push. Weights w have gone that far where r · w = 0.
Push = Callable[[float], FloatArray | None]


def pool(estimator: Estimator, near: IntArray) -> IntArray:
    """The columns near the solution, and as many of all others as keep a step quick."""
    size, rows = len(estimator.strengths), len(estimator.problem.data)
    count = _POOL_CELLS // rows
    return np.arange(size) if count >= size else np.union1d(near, search.scattered(size, count))


def alternatives(estimator: Estimator, indices: IntArray, tick: Callable[[], None]) -> list[State]:
    """The farthest that each push reached. Their weights are for `indices`."""
    problem = replace(estimator.problem.of(indices), slack=SLACK)
    best = replace(estimator.state, weights=estimator.state.weights[indices])
    allowance = _CHANCE + _E_FOLDS * problem.parsimony + _MISFIT_SHARE * estimator.misfit_cost
    found = (_farthest(problem, best, push, allowance, tick) for push in _pushes(estimator, problem, indices))
    return [state for state in found if state is not best]


def _pushes(estimator: Estimator, problem: Problem, indices: IntArray) -> Iterator[Push]:
    grid, weights = estimator.options.grid, estimator.state.weights[indices]
    numbers = 1 / estimator.strengths[indices]
    sizes = problem.columns.norms(np.ones_like(problem.data)) / numbers
    each = {name: numbers * amounts(name, grid, indices, sizes) for name in WEIGHTINGS}
    for quantity in QUANTITIES:
        marginal = Marginal(grid, quantity, indices)
        for amount in each.values():
            if (total := (amount * marginal.counts) @ weights) > 0:
                median = float(marginal.medians(marginal.pmfs((amount * weights)[None]))[0])
                row = partial(_median_row, marginal, amount * marginal.counts / total, median)
                yield from (partial(row, sign) for sign in (-1, 1))
    is_immobile = np.isinf(grid.particles.hydro_m[indices])
    if is_immobile.any():
        volume = each["volume"] / (each["volume"] @ weights)
        share = float((volume * is_immobile) @ weights)
        yield from (partial(_share_row, volume, is_immobile * 1.0, share, sign) for sign in (-1, 1))


def _median_row(
    marginal: Marginal, amount: FloatArray, median: float, sign: int, push: float
) -> FloatArray | None:
    if len(marginal.values) < 2:
        return None
    target = np.clip(median * math.exp(sign * push), *marginal.values[[0, -1]] * [1.001, 0.999])
    return amount * (marginal.shares_below(float(target)) - 0.5)


def _share_row(
    volume: FloatArray, immobile: FloatArray, share: float, sign: int, push: float
) -> FloatArray | None:
    return volume * (immobile - np.clip(share + sign * push, 0, 0.99)) if sign > 0 or share > 0 else None


def _farthest(problem: Problem, best: State, push: Push, allowance: float, tick: Callable[[], None]) -> State:
    """The cost grows about as the square of the push, which tells how far to try next."""
    state, reached, failed, distance = best, 0.0, math.inf, _FIRST_PUSH
    for _ in range(_TRIES):
        tick()
        if (row := push(distance)) is None:
            break
        trial = _constrained(problem, state, row, allowance, best.cost + allowance)
        used = max((trial.cost - best.cost) / allowance, 1e-3) if trial else 16.0
        if trial and used <= 1:
            state, reached = trial, distance
            if used > 0.6 or distance == _LAST_PUSH:
                break
        else:
            failed = distance
        distance = min(distance * np.clip(math.sqrt(0.8 / used), 0.3, 2.5), _LAST_PUSH)
        if failed < 1.3 * reached:
            break
        if not reached < distance < failed:
            distance = (reached + failed) / 2
    return state


def _constrained(
    problem: Problem, state: State, row: FloatArray, allowance: float, enough: float
) -> State | None:
    """Gauss-Newton steps that keep row · weights near 0. Missing it by 1% costs the whole allowance."""
    row, found, damping = 100 * math.sqrt(allowance) * row, None, 0.01
    for _ in range(_STEPS):
        weights = search.step(Linearised(problem, state, damping, row), state.weights, (len(row),))
        if not weights.any():
            break
        trial = problem.settle(weights / weights.sum(), state.effects, steps=3)
        trial = replace(trial, cost=trial.cost + float(row @ trial.weights) ** 2)
        if found and trial.cost > found.cost:
            if damping == 1:
                break
            damping = min(1.0, 10 * damping)
            continue
        damping /= 5
        is_stalled = found is not None and found.cost - trial.cost < 0.1 * (trial.cost - enough)
        state = found = trial
        if is_stalled or trial.cost < enough:
            break
    return found
