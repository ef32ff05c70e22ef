"""Where many periods lead, from only a few: the period map in a Krylov basis, for all lanes at once."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import SolverError
from mps_analysis.models.two_well.kernel import LANES, compiled

RESIDUAL, ROUGH_RESIDUAL = 1e-6, 1e-4
_ROUNDING = 1e-11
_MOST_ITERATIONS = 400


Advance: TypeAlias = Callable[[FloatArray], FloatArray]  # Of a state (size, LANES); linear in each lane.


def fixed_point(advance: Advance, start: FloatArray, tolerance: float) -> FloatArray:
    """The state that `advance` leaves as it is."""
    basis, decay = _arnoldi(advance, start, tolerance)
    shares = np.asarray(np.linalg.solve(decay, np.eye(len(basis), 1)), dtype=float)
    return start + _combined(basis, shares[:, :, 0])


def orbit(advance: Advance, start: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """The mean of the first `count` states, `start` among them, and the state after those."""
    basis, decay = _arnoldi(advance, start, RESIDUAL)
    size = len(basis)
    # One linear step for a constant 1, the change so far, and the sum of all earlier changes.
    change, total = slice(1, size + 1), slice(size + 1, None)
    step = np.tile(np.eye(2 * size + 1), (LANES, 1, 1))
    step[:, change, :1] = np.eye(size, 1)
    step[:, change, change] -= decay
    step[:, total, change] = np.eye(size)
    shares = np.linalg.matrix_power(step, count)[:, :, 0]
    return start + _combined(basis, shares[:, total] / count), start + _combined(basis, shares[:, change])


def _combined(basis: FloatArray, shares: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ksl,lk->sl", basis, shares))


def _arnoldi(advance: Advance, start: FloatArray, tolerance: float) -> tuple[FloatArray, FloatArray]:
    """A basis (k, size, LANES) for all that `start` can change by, and 1 - advance in it (LANES, k, k).

    The first vector is the first change. All are made of changes, so whatever `advance` conserves is kept.
    """
    change = advance(start) - start
    residual = np.linalg.norm(change, axis=0)
    # After k steps the residual has shrunk by the factor growth[k].
    growth, wanted = np.ones((1, LANES)), np.minimum(1 / tolerance, residual / _ROUNDING)
    active = wanted > 1
    basis = [change * (active / np.maximum(residual, _ROUNDING))]
    columns: list[FloatArray] = []
    while active.any():
        if len(basis) > _MOST_ITERATIONS:
            raise SolverError(
                f"No steady state was found in {_MOST_ITERATIONS} iterations. Use the window `third`."
            )
        vector = basis[-1] - advance(basis[-1])
        column = np.zeros((len(basis) + 1, LANES))
        for known, overlap in zip(basis, column, strict=False):
            _project_out(known, vector, overlap)
        column[-1] = length = np.maximum(np.linalg.norm(vector, axis=0), 1e-100)
        growth = np.vstack([growth, -(growth * column[:-1]).sum(axis=0) / length])
        # A finished lane goes on as the identity, which adds nothing to its solution.
        column[-2] += ~active
        active &= np.abs(growth[-1]) < wanted
        column[-1] *= active
        columns.append(column)
        basis.append(vector * (active / length))
    hessenberg = np.zeros((LANES, len(basis), len(columns)))
    for k, column in enumerate(columns):
        hessenberg[:, : k + 2, k] = column.T
    return np.array(basis)[:-1] * residual, hessenberg[:, :-1]


@compiled
def _project_out(unit: FloatArray, vector: FloatArray, overlap: FloatArray) -> None:
    for row in range(len(unit)):
        for lane in range(LANES):
            overlap[lane] += unit[row, lane] * vector[row, lane]
    for row in range(len(unit)):
        for lane in range(LANES):
            vector[row, lane] -= overlap[lane] * unit[row, lane]
