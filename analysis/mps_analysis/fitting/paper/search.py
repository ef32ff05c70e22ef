"""Finding the weights: the joint method and the paper's alternating one.

Few of the columns ever carry weight. Each step therefore solves on a working set: the support, its neighbours
on the grid, and the columns where the gradient over the whole grid peaks.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mps_analysis.arrays import BoolArray, FloatArray, IntArray
from mps_analysis.fitting.paper.nnls import solve_nnls
from mps_analysis.fitting.paper.problem import LinearisedProblem, Problem, State

Shape = tuple[int, ...]
_PEAKS = 60
_NEIGHBOURS = 100
_MOST_STEPS = 400
_FIRST_DAMPING = 0.03


def _largest(pull: FloatArray, among: BoolArray, count: int) -> IntArray:
    indices = np.flatnonzero(among)
    return indices[np.argsort(-pull[indices], kind="stable")[:count]]


@lru_cache(4)
def _beside(shape: Shape) -> IntArray:
    """(2 × axes, particles): the one before and the one after along each axis. At an edge it is itself."""
    places = np.arange(math.prod(shape)).reshape(shape)
    return np.array(
        [
            places.take(np.arange(size) + way, axis, mode="clip").ravel()
            for axis, size in enumerate(shape)
            for way in (-1, 1)
        ]
    )


def working_set(weights: FloatArray, pull: FloatArray, shape: Shape) -> IntArray:
    is_used = weights > 0
    is_near = is_used
    for before, after in _beside(shape).reshape(len(shape), 2, -1):
        is_near = is_near | is_near[before] | is_near[after]
    is_peak = pull[_beside(shape)].max(axis=0) <= pull
    is_chosen = is_used.copy()
    is_chosen[_largest(pull, is_peak & ~is_used, _PEAKS)] = True
    is_chosen[_largest(pull, is_near & ~is_used, _NEIGHBOURS)] = True
    return np.flatnonzero(is_chosen)


def scattered(size: int, count: int) -> IntArray:
    """About `count` indices spread over the whole grid, always the same."""
    golden_ratio = (np.sqrt(5) - 1) / 2
    return np.unique((np.arange(count) * golden_ratio % 1 * size).astype(np.int64))


class Subproblem:
    """A linearised problem on a working set, scaled for the inner solver."""

    def __init__(self, linear: LinearisedProblem, indices: IntArray) -> None:
        self.indices = indices
        gram = linear.gram(indices)
        self._norms = np.sqrt(np.maximum(gram.diagonal(), 1e-4 * gram.diagonal().max()))
        self._gram = gram / np.outer(self._norms, self._norms)

    def solve(self, start: FloatArray, pull: FloatArray) -> FloatArray:
        """New weights for the whole grid. `pull` is that of the working set at `start`."""
        scaled = start[self.indices] * self._norms
        solution = solve_nnls(self._gram, self._gram @ scaled + pull / self._norms, scaled)
        weights = np.zeros_like(start)
        weights[self.indices] = solution / self._norms
        return weights


def _solve_linear(
    linear: LinearisedProblem, weights: FloatArray, shape: Shape, rounds: int, enough: float
) -> FloatArray:
    """Renew the working set up to `rounds` times, or until a round gains less than `enough`."""
    for _ in range(rounds):
        pull = linear.pull(linear.residual(weights))
        indices = working_set(weights, pull, shape)
        if not weights.any():
            indices = np.union1d(indices, scattered(len(weights), 200))
        previous, weights = weights, Subproblem(linear, indices).solve(weights, pull[indices])
        if abs(pull @ (weights - previous)) < enough:
            break
    return weights


def uniform_start(problem: Problem, effects: FloatArray, sign: float) -> State:
    """Equal numbers of every particle. A real gain takes the given sign, since they are too poor a guide."""
    state = problem.settle(problem.strengths / problem.strengths.sum(), effects, steps=0)
    if problem.is_transfer_real:
        scale = (
            sign
            * np.sign(state.transfer[0].real)
            * np.linalg.norm(problem.data)
            / np.linalg.norm(state.model)
        )
        return replace(state, factors=scale * state.factors, model=scale * state.model)
    return state


def first_step(problem: Problem, state: State, shape: Shape, rounds: int = 2) -> State | None:
    """Weights for the H of `state`, from nothing. None if no particle resembles the data under that H."""
    weights = _solve_linear(
        LinearisedProblem(problem, state, 1.0), np.zeros_like(state.weights), shape, rounds, 0.0
    )
    return problem.settle(weights / weights.sum(), state.effects) if weights.any() else None


def search_jointly(
    problem: Problem,
    state: State,
    shape: Shape,
    tolerance: float,
    tick: Callable[[], None],
    steps: int = _MOST_STEPS,
) -> State:
    """Damped Gauss-Newton steps, until two in a row gain less than `tolerance` of one row's mean cost."""
    damping, stalls = _FIRST_DAMPING, 0
    for _ in range(steps):
        tick()
        weights = _solve_linear(LinearisedProblem(problem, state, damping), state.weights, shape, 1, 0.0)
        trial = problem.settle(weights / weights.sum(), state.effects) if weights.any() else state
        gain = state.cost - trial.cost
        enough = tolerance * max(1.0, state.cost / (2 * len(problem.data)))
        if gain > 0:
            state = trial
        if gain < -enough and damping < 1:
            damping = min(1.0, damping * 8)
            continue
        stalls = stalls + 1 if gain < enough else 0
        if stalls == 2:
            break
        damping = max(damping / 5, 1e-6)
    return state


def search_alternately(
    problem: Problem, state: State, shape: Shape, iterations: int, tick: Callable[[], None]
) -> State:
    """The paper's method: the best weights for a fixed H, then the best H for those weights."""
    for _ in range(iterations):
        tick()
        weights = _solve_linear(
            LinearisedProblem(problem, state, 1.0), state.weights, shape, 50, 1e-5 * abs(state.cost)
        )
        trial = problem.settle(weights / weights.sum(), state.effects) if weights.any() else state
        if trial.cost >= state.cost:
            break
        state = trial
    return state
