"""Refits of perturbed data, which give every result its interval.

Each draw adds fresh noise, fresh misfit and a fresh set of sample errors to the data, and solves the
linearised problem on a pool of columns from a warm start. That costs about two milliseconds.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.errors import InputError
from mps_analysis.fitting import alternatives
from mps_analysis.fitting.columns import as_real
from mps_analysis.fitting.estimator import Estimator
from mps_analysis.fitting.marginals import QUANTITIES, Marginal
from mps_analysis.fitting.problem import Linearised, Problem, State
from mps_analysis.fitting.search import Shape, Subproblem, scattered, working_set

_SCATTERED_COLUMNS = 150
# With fewer samples than this, their residuals are too few to stand for the misfit's shape.
_SAMPLES_FOR_SHAPES = 3
_DRAW_SLACK = 30
_FAR, _FAR_PART = 0.4, 4


def interval(draws: ArrayLike, level: float = 0.95) -> tuple[FloatArray, FloatArray]:
    """(low, high) of a quantity.

    draws: its real values, one from each bootstrap refit along the first axis.
    level: the share that the interval holds.
    """
    values = np.asarray(draws)
    if np.iscomplexobj(values):
        raise InputError("An interval needs real values. Pass the real part, the magnitude or a metric.")
    if not 0 < level < 1:
        raise InputError(f"The level of an interval is {level:g}, but must lie between 0 and 1.")
    if not len(values):
        raise InputError("There is no interval, since the fit was made without draws.")
    low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return low, high


def complex_noise(generator: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    """Real and imaginary parts of variance 1 each."""
    return generator.standard_normal(shape) + 1j * generator.standard_normal(shape)


@dataclass(frozen=True, eq=False)
class Draws:
    indices: IntArray  # Into the grid.
    states: list[State]  # Their weights are for `indices`.
    new_samples: FloatArray  # (draws, 2): log gain and log viscosity error of a fresh sample.
    misfits: ComplexArray  # (draws, slots): the misfit of a fresh sample, in the signals' unit.
    misfit_share: float  # Relative L2.
    alternatives: list[State]  # Others that fit about as well.


class _Misfit:
    """The part of the residual that noise does not explain, as a source of more like it."""

    def __init__(self, estimator: Estimator) -> None:
        observations = estimator.observations
        residual = (estimator.problem.data - estimator.state.model) * np.sqrt(
            estimator.misfit_share / estimator.freedom_share
        )
        unweighted = residual / estimator.row_weights
        self.relative_size = float(np.linalg.norm(unweighted) / np.linalg.norm(observations.values))
        slots, rows_in_slot = observations.slots, np.bincount(observations.slots)
        self._shapes = np.zeros((len(observations.signals), len(rows_in_slot)), dtype=complex)
        self._shapes[observations.owners, slots] = (
            unweighted / observations.iron_shares / np.sqrt(rows_in_slot[slots])
        )
        # Signals of one sample move together, unless it was measured more than once at a drive.
        seen: dict[object, int] = {}
        visits = []
        for signal, sample in zip(observations.signals, observations.sample_of.tolist(), strict=True):
            seen[sample, signal.drive] = seen.get((sample, signal.drive), -1) + 1
            visits.append((sample, seen[sample, signal.drive]))
        self._visit_of = np.unique(visits, axis=0, return_inverse=True)[1].ravel()
        has_shapes = rows_in_slot >= _SAMPLES_FOR_SHAPES
        self._shapes *= has_shapes
        usual_error = np.bincount(slots, 1 / estimator.row_weights / observations.iron_shares) / rows_in_slot
        self._white = ~has_shapes * usual_error * np.sqrt(np.mean(as_real(residual) ** 2))

    def draw(self, generator: np.random.Generator, count: int) -> ComplexArray:
        """(count, slots). Random mixtures of the samples' residuals keep how harmonics err together."""
        mixtures = generator.standard_normal((count, self._visit_of.max() + 1))[:, self._visit_of]
        return mixtures @ self._shapes + self._white * complex_noise(generator, (count, len(self._white)))


def draw(estimator: Estimator, count: int, tick: Callable[[int], None], *, with_alternatives: bool) -> Draws:
    """Seeded, so that the same data always give the same intervals."""
    generator = np.random.default_rng(0)
    near = _pool(estimator, estimator.options.grid.shape) if count else estimator.state.support
    is_explored = with_alternatives and count > 0
    indices = alternatives.pool(estimator, near) if is_explored else near
    problem, places = estimator.problem.of(indices), np.searchsorted(indices, near)
    problem = replace(problem, slack=_DRAW_SLACK * problem.slack)
    best = replace(estimator.state, weights=estimator.state.weights[indices])
    misfit, deviations = _Misfit(estimator), estimator.scatter.draw(generator, count)
    states = [best]
    if count:
        problems = list(_perturbed(problem, estimator, misfit, deviations, generator))
        linear = Linearised(problem, best, damping=1e-6)
        subproblem = Subproblem(linear, places)
        pulls = linear.pulls(perturbed.residual(best) for perturbed in problems)
        for number, (perturbed, pull) in enumerate(zip(problems, pulls, strict=True)):
            tick(number)
            weights = subproblem.solve(best.weights, pull[places])
            weights = weights / weights.sum() if weights.any() else best.weights
            # The samples' effects hardly move, but a delay trades with the particles' own lag.
            states.append(perturbed.settle(weights, best.effects, 3 if problem.is_transfer_real else 1))
    new_samples = deviations * generator.standard_normal((count, 2))
    others = alternatives.alternatives(estimator, indices, partial(tick, count)) if is_explored else []
    if far := [state for state in others if _is_far(estimator, indices, state)]:
        # Predictions hang on which of them is true, so they take the place of some refits.
        states[-(count // _FAR_PART) :] = islice(cycle(far), count // _FAR_PART)
    return Draws(indices, states, new_samples, misfit.draw(generator, count), misfit.relative_size, others)


def _is_far(estimator: Estimator, indices: IntArray, state: State) -> bool:
    """Whether the particles that make the signal have quite another size than the best fit's."""
    weights = np.array([estimator.state.weights[indices], state.weights])
    marginals = [Marginal(estimator.options.grid, quantity, indices) for quantity in QUANTITIES]
    return any(np.ptp(np.log(each.medians(each.pmfs(weights)))) > _FAR for each in marginals)


def _perturbed(
    problem: Problem,
    estimator: Estimator,
    misfit: _Misfit,
    deviations: FloatArray,
    generator: np.random.Generator,
) -> Iterator[Problem]:
    observations, samples = estimator.observations, estimator.sample_count
    noise = 0.0 if observations.noise is None else observations.noise / np.sqrt(2)
    unfitted_moves = (estimator.all_slopes() * estimator.state.model)[~estimator.is_fitted]
    for deviation in deviations:
        effects = np.append(np.repeat(deviation, samples) * generator.standard_normal(2 * samples), 0.0)
        errors = misfit.draw(generator, samples)[observations.samples, observations.slots]
        errors = errors * observations.iron_shares + noise * complex_noise(generator, errors.shape)
        data = problem.data + errors * estimator.row_weights + effects[~estimator.is_fitted] @ unfitted_moves
        # Moving a fitted effect's prior does the same as moving the data, and keeps the problem linear.
        yield replace(problem, data=data, prior_means=effects[estimator.is_fitted])


def _pool(estimator: Estimator, shape: Shape) -> IntArray:
    """The columns that perturbed data could call for: near the support, nearly wanted, or anywhere else."""
    state = estimator.state
    pull = Linearised(estimator.problem, state, 1.0).pull(estimator.problem.residual(state))
    near = working_set(state.weights, pull, shape, breadth=3)
    return np.union1d(near, scattered(len(pull), _SCATTERED_COLUMNS))
