"""Implicit time steps of the full coupled equation.

Each step is a linear system with thousands of unknowns, and a different one for each field. Factorising them
all would take gigabytes. But the solutions resemble each other, so a step first tries the span of the earlier
ones, and widens that span until the residual of the whole system is negligible.
"""

import itertools

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gmres

from mps_analysis.arrays import FloatArray
from mps_analysis.models.full_operators import Operators
from mps_analysis.models.periods import BDF_LEAD, BDF_PAST, require_physical

_SECOND_ORDER = 3 / 2, np.array([2, -1 / 2, 0, 0, 0])
_MAX_SPAN = 600
_ROUNDING = 1e-15
_NEARBY_XI = 1.0
_GMRES_ROUNDS = 20


class FullStepper:
    """A `periods.Stepper` for one particle. The operators' rates are per step."""

    def __init__(
        self,
        operators: Operators,
        xi_per_t: float,
        steps_per_period: int,
        residual: float,
        second_order: bool,
    ) -> None:
        lead, self._past = _SECOND_ORDER if second_order else (BDF_LEAD, BDF_PAST)
        # No residual can be told from zero below the rounding error of the product that it comes from.
        rounding = np.finfo(float).eps * np.linalg.norm(abs(operators.constant) @ abs(operators.equilibrium))
        residual = max(residual, 10 * rounding)
        self.steps_per_period = steps_per_period
        self.equilibrium = operators.equilibrium[:, None]
        self.mirror = np.where(operators.field_orders % 2, -1.0, 1.0)
        self.readout = operators.readout
        self.tolerance = max(residual / 10, 1e-10)
        self._xi_per_t = xi_per_t
        self._system = _StepSystem(operators, lead, residual)

    def advance(self, history: FloatArray, field_t: FloatArray) -> tuple[FloatArray, FloatArray]:
        states = history[:, :, 0].copy()
        moment = np.empty((len(field_t), 1))
        for step, xi in enumerate(self._xi_per_t * field_t):
            # A negative field is the mirror image of a positive one, which halves the span.
            signs = self.mirror if xi < 0 else 1.0
            state = signs * self._system.solve(abs(xi), signs * (self._past @ states))
            states[1:], states[0] = states[:-1], state
            moment[step] = self.readout @ state
            # The margin lets through the brief overshoot that follows a jump of the field.
            require_physical(moment[step] / 3)
        return states[:, :, None], moment


class _StepSystem:
    """Solves (fixed + ξ × per_xi) w = given, for one ξ after another."""

    def __init__(self, operators: Operators, lead: float, residual: float) -> None:
        modes = len(operators.readout)
        self._fixed = sparse.csr_array(lead * sparse.eye_array(modes) - operators.constant)
        self._per_xi = -operators.per_xi
        self._residual = residual
        self._factors = _BlockFactors(self._fixed, self._per_xi, operators)
        self._span = np.empty((_MAX_SPAN, modes))
        self._projected = np.empty((2, _MAX_SPAN, _MAX_SPAN))
        self._size = 0
        # With these modes always in the span, no probability is lost at any angle of the field.
        for mode in np.flatnonzero(operators.moment_orders == 0):
            self._widen(1.0 * (np.arange(modes) == mode))
        self._least_size = self._size

    def solve(self, xi: float, given: FloatArray) -> FloatArray:
        size, span = self._size, self._span[: self._size]
        matrix = self._projected[0, :size, :size] + xi * self._projected[1, :size, :size]
        state = np.linalg.solve(matrix, span @ given) @ span
        left = given - self._apply(xi, state)
        if np.linalg.norm(left) < self._residual:
            return state
        correction = self._solve_whole(xi, left)
        if size == _MAX_SPAN:
            self._size = self._least_size
        else:
            self._widen(correction)
        return state + correction

    def _apply(self, xi: float, state: FloatArray) -> FloatArray:
        return self._fixed @ state + xi * (self._per_xi @ state)

    def _solve_whole(self, xi: float, given: FloatArray) -> FloatArray:
        """GMRES, preconditioned with the factors of a nearby ξ. If they are too far off, they are renewed."""
        if abs(xi - self._factors.xi) < _NEARBY_XI:
            shape = self._fixed.shape
            system = LinearOperator(shape, lambda w: self._apply(xi, self._factors.solve(w)), dtype=float)
            # An error left in here would enter the span, and later steps would have to widen it again.
            limit = self._residual / 10
            solution, failed = gmres(system, given, rtol=1e-9, atol=limit, restart=_GMRES_ROUNDS, maxiter=1)
            if not failed:
                return self._factors.solve(solution)
        self._factors.factorise(xi)
        state = self._factors.solve(given)
        return state + self._factors.solve(given - self._apply(xi, state))

    def _widen(self, direction: FloatArray) -> None:
        new = self._size
        for _ in range(2):
            direction = direction - (self._span[:new] @ direction) @ self._span[:new]
        length = np.linalg.norm(direction)
        if length < _ROUNDING:
            return
        self._span[new] = direction = direction / length
        self._size += 1
        for projected, matrix in zip(self._projected, (self._fixed, self._per_xi), strict=True):
            projected[: new + 1, new] = self._span[: new + 1] @ (matrix @ direction)
            projected[new, : new + 1] = self._span[: new + 1] @ (direction @ matrix)


class _BlockFactors:
    """The exact solution at one ξ. The system is block tridiagonal in J: a matrix continued fraction."""

    def __init__(self, fixed: sparse.csr_array, per_xi: sparse.csr_array, operators: Operators) -> None:
        self._starts = np.flatnonzero(np.diff(operators.field_orders)) + 1
        blocks = [slice(*ends) for ends in itertools.pairwise([0, *self._starts, fixed.shape[0]])]
        self._diagonal = [fixed[block, block] for block in blocks]
        self._upper = [per_xi[low, high] for low, high in itertools.pairwise(blocks)]
        self._lower = [per_xi[high, low] for low, high in itertools.pairwise(blocks)]
        self._inverses: list[FloatArray] = []
        self.xi = np.inf

    def factorise(self, xi: float) -> None:
        self.xi, self._inverses = xi, []
        for order in reversed(range(len(self._diagonal))):
            block = self._diagonal[order].toarray()
            if self._inverses:
                block -= xi**2 * (self._upper[order] @ self._inverses[0]) @ self._lower[order]
            self._inverses.insert(0, linalg.inv(block, check_finite=False))

    def solve(self, given: FloatArray) -> FloatArray:
        parts = np.split(given.copy(), self._starts)
        for order in reversed(range(len(parts))):
            if order < len(self._upper):
                parts[order] -= self.xi * (self._upper[order] @ parts[order + 1])
            parts[order] = self._inverses[order] @ parts[order]
        for order in range(1, len(parts)):
            parts[order] -= self.xi * (self._inverses[order] @ (self._lower[order - 1] @ parts[order - 1]))
        return np.concatenate(parts)
