"""The cost that a fit minimises, with the transfer function and the samples' own effects eliminated.

Row r is one harmonic of one signal, divided by its noise. Its model is

    known[r] × H[group of r] × exp(Σ effect[e] × slope[e, r]) × Σ weight[i] × column[i, r].

An effect is a sample's log gain, its log viscosity error, or the delay. Rows are sorted by group.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray, as_real
from mps_analysis.fitting.columns import Columns, in_portions

# The share of the expected χ² that each e-fold of particles per signal costs. Small cores give next to no
# signal, so without it any number of them would be spent on fitting the noise.
_PARSIMONY_SHARE = 0.08
_SETTLED_COST = 1e-4


@dataclass(frozen=True, eq=False)
class State:
    """Weights, and the best transfer function and effects for them."""

    weights: FloatArray
    effects: FloatArray
    transfer: ComplexArray  # One for each group.
    factors: ComplexArray  # All that multiplies the spanned signal in each row.
    model: ComplexArray
    cost: float

    @cached_property
    def support(self) -> IntArray:
        return np.flatnonzero(self.weights)


@dataclass(frozen=True, eq=False)
class Problem:
    columns: Columns  # Each particle divided by its strength.
    strengths: FloatArray
    data: ComplexArray
    known: ComplexArray
    groups: IntArray
    is_transfer_real: bool
    slopes: ComplexArray  # (effects, rows)
    prior_precisions: FloatArray  # 1 / standard deviation; 0 leaves an effect free.
    expected_cost: float

    @cached_property
    def _group_starts(self) -> IntArray:
        return np.flatnonzero(np.diff(self.groups, prepend=-1))

    @property
    def parsimony(self) -> float:
        return _PARSIMONY_SHARE * self.expected_cost

    def group_sums(self, values: ComplexArray) -> ComplexArray:
        sums = np.add.reduceat(values, self._group_starts, axis=-1)
        return sums.real.astype(complex) if self.is_transfer_real else sums

    def group_norms(self, values: ComplexArray) -> FloatArray:
        """Never zero, so that one may divide by them."""
        return np.sqrt(np.add.reduceat(values.real**2 + values.imag**2, self._group_starts, axis=-1) + 1e-280)

    def without_transfer(self, values: ComplexArray, model: ComplexArray) -> ComplexArray:
        """What is left of `values` after the part that a change of H could explain."""
        direction = model / self.group_norms(model)[self.groups]
        return values - self.group_sums(values * direction.conj())[..., self.groups] * direction

    def parsimony_gradient(self, weights: FloatArray) -> FloatArray:
        return self.parsimony * (1 / (self.strengths * (weights / self.strengths).sum()) - 1 / weights.sum())

    def settle(self, weights: FloatArray, effects: FloatArray, steps: int = 6) -> State:
        """H in closed form, and the effects by Gauss-Newton from the given ones."""
        spanned = self.columns.span(weights)
        crowding = self.parsimony * float(np.log((weights / self.strengths).sum() / weights.sum()))
        state = self._state(weights, spanned, effects, crowding)
        for _ in range(steps if len(effects) else 0):
            step, expected_gain = self._effects_step(state)
            if expected_gain < _SETTLED_COST:
                break
            trials = (self._state(weights, spanned, state.effects + step / 4**k, crowding) for k in range(4))
            better = next((trial for trial in trials if trial.cost < state.cost), None)
            if better is None:
                break
            state = better
        return state

    def _state(
        self, weights: FloatArray, spanned: ComplexArray, effects: FloatArray, crowding: float
    ) -> State:
        exponent = (effects @ as_real(self.slopes)).view(np.complex128)
        factors = self.known * np.exp(exponent.real.clip(-30, 30) + 1j * exponent.imag)
        shape = factors * spanned
        transfer = self.group_sums(shape.conj() * self.data) / self.group_norms(shape) ** 2
        model = transfer[self.groups] * shape
        residual, strain = as_real(self.data - model), effects * self.prior_precisions
        cost = float(residual @ residual + strain @ strain) + crowding
        return State(weights, effects, transfer, factors * transfer[self.groups], model, cost)

    def effect_directions(self, state: State) -> FloatArray:
        """How each effect moves the rows and then the priors, beyond what H can do."""
        moves = self.without_transfer(self.slopes * state.model, state.model)
        return np.hstack([as_real(moves), np.diag(self.prior_precisions)])

    def residual(self, state: State) -> FloatArray:
        """The rows and then the priors."""
        strain = -state.effects * self.prior_precisions
        return np.concatenate([as_real(self.data - state.model), strain])

    def _effects_step(self, state: State) -> tuple[FloatArray, float]:
        directions = self.effect_directions(state)
        normal, gradient = directions @ directions.T, directions @ self.residual(state)
        step = np.linalg.solve(normal + np.diag(1e-12 * normal.diagonal() + 1e-200), gradient)
        return np.asarray(step), float(step @ gradient)


class LinearisedProblem:
    """The cost near one state as a linear least-squares problem in the weights alone (variable projection).

    H and the effects follow the weights by the share 1 - damping². Damping 1 holds them, as the paper's
    method does, and 0 is Gauss-Newton. The overall scale of H is always held: it trades with the weights.
    """

    def __init__(self, problem: Problem, state: State, damping: float) -> None:
        self.problem, self.state = problem, state
        self._freedom = 1 - damping**2
        self._row_count = 2 * len(problem.data)
        self._transfer_directions = state.model / problem.group_norms(state.model)[problem.groups]
        self._scale_direction = as_real(state.model) / np.linalg.norm(state.model)
        self._effect_basis = np.linalg.qr(problem.effect_directions(state).T)[0]
        self._penalty = problem.parsimony_gradient(state.weights) / 2

    def gram(self, indices: IntArray) -> FloatArray:
        moves = self.problem.columns[indices]
        moves *= self.state.factors
        flat = as_real(moves)
        gram = flat @ flat.T
        if self._freedom:
            by_transfer = np.vstack(
                [
                    as_real(self.problem.group_sums(moves[portion] * self._transfer_directions.conj()))
                    for portion in in_portions(len(moves))
                ]
            )
            followed = np.hstack([by_transfer, flat @ self._effect_basis[: self._row_count]])
            scale = flat @ self._scale_direction
            gram -= self._freedom * (followed @ followed.T - np.outer(scale, scale))
        return gram

    def pull(self, residual: FloatArray) -> FloatArray:
        """How strongly a residual (rows, then priors) asks for each column: minus half the gradient."""
        return np.asarray(self.problem.columns.dots(self._weighted(residual)[None])[0] - self._penalty)

    def _weighted(self, residual: FloatArray) -> ComplexArray:
        rows = residual[: self._row_count]
        if self._freedom:
            beyond_transfer = as_real(
                self.problem.without_transfer(rows.view(np.complex128), self.state.model)
            )
            by_effects = self._effect_basis[: self._row_count] @ (residual @ self._effect_basis)
            scale = self._scale_direction * (rows @ self._scale_direction)
            rows = rows - self._freedom * (rows - beyond_transfer + by_effects - scale)
        return rows.view(np.complex128) * self.state.factors.conj()

    def residual(self, weights: FloatArray) -> FloatArray:
        """At other weights, before H and the effects follow."""
        residual = self.problem.residual(self.state)
        if weights is not self.state.weights:
            spanned = self.problem.columns.span(weights)
            residual[: self._row_count] = as_real(self.problem.data - self.state.factors * spanned)
        return residual
