"""From what the rows say of the coordinates: the population, then free weights, and draws of both."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from mps_analysis.arrays import FloatArray
from mps_analysis.dictionary import populations
from mps_analysis.fitting.linearised import Linearised, probes
from mps_analysis.fitting.rows import KINDS, Coordinates
from mps_analysis.fitting.triangular import cholesky, divided, solved

_PROBE, _LONGEST_STEP, _STEPS = 0.01, 0.8, 2
_SMALL_GAIN = 1.0  # In χ². After it, another step would gain about a tenth as much.
_AMOUNT_SD = 3.0
_MEDIAN_SLACK = 0.003  # Of the number of particles.
_MOST_NEWTON_STEPS, _NEGLIGIBLE_CHI_SQUARED, _MOST_SHRINKING = 150, 2.0, 10
# Directions in which the rows say less than this share of what the population does are left out of draws.
_INFORMATIVE, _FEW_DIRECTIONS = 0.3, 40
_MOST_CHI_SQUARED = 5.0  # Of a draw, for each direction.


@dataclass(frozen=True, eq=False)
class Population:
    """The likeliest one, where its difference from the tracer counts as one more error of the rows."""

    parameters: FloatArray
    amount: float  # The sum of its weights.
    root: FloatArray  # Cholesky's, of the precision of the log amount and the parameters.
    weights: FloatArray  # With the likeliest difference, which may take some a little below zero.
    leftovers: FloatArray  # (probes, coordinates): what such a fit would leave of simulated targets.
    score: float

    @classmethod
    def fitted(cls, linear: Linearised) -> Self:
        grid, coordinates, matrix = linear.rows.grid, linear.coordinates, linear.matrix
        parameters, priors, count = linear.solution.populations, linear.rows.priors, len(matrix)
        means, sds = populations.prior(populations.count_of(parameters))
        unknowns, means, sds = np.append(0, parameters), np.append(0, means), np.append(_AMOUNT_SD, sds)
        around = populations.weights(grid, parameters)
        # Each size that is known beforehand is one more row, with an error of its own.
        variances = np.diag([1.0] * count + [each.log_sd**2 for each in priors])
        places, telling = coordinates.of_telling(around)
        variances[:count, :count] += matrix @ telling.covariance(around[places]) @ matrix.T
        errors = cholesky(variances)
        target = np.append(linear.target, [each.log_size for each in priors])

        def residuals_of(trials: FloatArray) -> FloatArray:
            own = np.exp(trials[:, :1]) * coordinates.of(populations.weights(grid, trials[:, 1:], np.float32))
            sizes = (populations.log_size(each.size, grid, trials[:, 1:]) for each in priors)
            return divided(target - np.column_stack([own @ matrix.T, *sizes]), errors)

        for _ in range(_STEPS):
            probed = residuals_of(unknowns + _PROBE * np.eye(len(unknowns) + 1, len(unknowns), -1))
            jacobian = (probed[0] - probed[1:]) / _PROBE
            precision = jacobian @ jacobian.T + np.diag(sds**-2)
            step = np.linalg.solve(precision, jacobian @ probed[0] + (means - unknowns) / sds**2)
            step /= max(1, np.abs(step / sds.clip(max=1.5)).max() / _LONGEST_STEP)
            trials = unknowns + np.outer([1, 0.5, 0.2, 0], step)
            residuals = residuals_of(trials)
            costs = (residuals**2).sum(axis=1) + (((trials - means) / sds) ** 2).sum(axis=1)
            unknowns, residual = trials[costs.argmin()], residuals[costs.argmin()]
            if costs[-1] - costs.min() < _SMALL_GAIN:
                break

        chance, of_prior = np.split(probes(len(target) + len(sds), seed=1), [len(target)], axis=1)
        simulated = chance - np.linalg.solve(precision, jacobian @ chance.T - (of_prior / sds).T).T @ jacobian
        left = divided(np.vstack([residual, simulated]), errors, is_transposed=True)[:, :count]
        amount, root = float(np.exp(unknowns[0])), cholesky(precision)
        weights = amount * populations.weights(grid, unknowns[1:])
        weights[places] += around[places] / KINDS * telling.tilts(left[0] @ matrix)
        volume = 2 * np.log(errors.diagonal()[:count]).sum() + 2 * np.log(root.diagonal() * sds).sum()
        return cls(
            parameters=unknowns[1:],
            amount=amount,
            root=root,
            weights=weights,
            leftovers=left[1:],
            score=float(linear.score + costs.min() + volume),
        )

    def drawn(self, count: int, generator: np.random.Generator) -> FloatArray:
        """(count, the log amount and the parameters)"""
        chance = generator.standard_normal((len(self.root), count)).T
        return np.append(np.log(self.amount), self.parameters) + divided(
            chance, self.root, is_transposed=True
        )


def free_weights(linear: Linearised) -> FloatArray:
    """Weights that give the solution's signal and are never below zero, by a primal-dual Newton method.

    Each is the population's times t + √(1 + t²), where a normal difference would give 1 + t. H is held
    meanwhile: left free, it bends to make up for the coarseness of the grid, and every loop bends with it.
    """
    coordinates, solution, matrix = linear.coordinates, linear.solution, linear.matrix_at_held_amounts
    prior = populations.weights(linear.rows.grid, solution.populations)
    if any(each.size == "tem" for each in linear.rows.priors):
        coordinates, matrix = _with_number_median(linear), scipy.linalg.block_diag(matrix, 1 / _MEDIAN_SLACK)

    weights, (places, telling) = prior.copy(), coordinates.of_telling(prior)
    own, dual = prior[places], np.zeros(len(matrix))
    target = matrix @ (coordinates.of(solution.weights - prior) + telling.of(own))
    # The factors and their inverses are unknowns of their own. They differ by 2t, and their product is 1.
    factors, inverses, tilts = np.ones(len(own)), np.ones(len(own)), np.zeros(len(own))
    for _ in range(_MOST_NEWTON_STEPS):
        gap = target - matrix @ telling.of(own * factors) - dual
        if gap @ gap < _NEGLIGIBLE_CHI_SQUARED:
            break
        slopes = 2 * factors / (factors + inverses)
        mending = slopes * (tilts + (1 / factors - factors) / 2)
        curvature = matrix @ telling.covariance(own * slopes) @ matrix.T + np.eye(len(matrix))
        step = solved(gap - matrix @ telling.of(own * mending), cholesky(curvature))
        tilting = telling.tilts(step @ matrix) / KINDS
        dual, tilts, stepped = dual + step, tilts + tilting, factors + mending + slopes * tilting
        exact = np.exp(np.arcsinh(tilts))
        factors = np.maximum(stepped, np.minimum(factors, exact) / _MOST_SHRINKING)
        inverses = np.maximum(stepped - 2 * tilts, np.minimum(inverses, 1 / exact) / _MOST_SHRINKING)
    weights[places] *= factors
    return weights


def _with_number_median(linear: Linearised) -> Coordinates:
    """One more, which holds it. Lumps among the small cores cost little, and would undo what TEM has told."""
    grid, weights, whole = linear.rows.grid, linear.solution.weights, linear.coordinates
    sides = np.sign(np.log(grid.particles.core_m) - populations.log_number_median(grid, weights))
    numbers = 1 / grid.particles.core_volume_m3
    balance = (sides * numbers / (weights @ numbers)).astype(np.float32)
    return Coordinates(np.column_stack([whole.of_particles, balance]), whole.in_rows)


def drawn_weights(
    linear: Linearised, population: Population, count: int, generator: np.random.Generator
) -> FloatArray:
    """(count, particles). Each is a random tracer of a random population, corrected to fit the rows."""
    unknowns = population.drawn(count, generator)
    arounds = np.exp(unknowns[:, :1]) * populations.weights(linear.rows.grid, unknowns[:, 1:])
    tracers = arounds + np.sqrt(arounds / KINDS) * generator.standard_normal(arounds.shape)

    matrix, whole, mean = linear.matrix, linear.coordinates, arounds.mean(axis=0)
    powers, turns = np.linalg.eigh(matrix @ whole.covariance(mean) @ matrix.T)
    turns = turns[:, powers > _INFORMATIVE]
    sizes = np.sqrt(powers[powers > _INFORMATIVE])
    seen = Coordinates(whole.of_particles @ (matrix.T @ turns / sizes).astype(np.float32), whole.in_rows[:0])
    targets = (linear.target @ turns + generator.standard_normal((count, len(sizes)))) / sizes
    gaps, errors = targets - seen.of(tracers), np.diag(sizes**-2)
    # The more the rows tell, the dearer each correction and the nearer the populations. So some share one.
    sharing = 1 + (len(sizes) // _FEW_DIRECTIONS) ** 2
    for group in (slice(first, first + sharing) for first in range(0, count, sharing)):
        around = arounds[group].mean(axis=0)
        places, telling = seen.of_telling(around)
        pulls = solved(gaps[group], cholesky(telling.covariance(around[places]) + errors))
        tracers[group, places] += around[places] / KINDS * telling.tilts(pulls)
    # A population with no weight where the rows need it cannot be corrected. The mean one does that for it.
    gaps = targets - seen.of(tracers)
    is_off = ((gaps * sizes) ** 2).sum(axis=1) > _MOST_CHI_SQUARED * len(sizes)
    tracers[is_off] += mean / KINDS * seen.tilts(gaps[is_off] / (1 + sizes**-2))
    return np.asarray(tracers)
