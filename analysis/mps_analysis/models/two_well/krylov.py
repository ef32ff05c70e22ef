"""The fixed point of a period map, for all lanes at once."""

from collections.abc import Callable

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import SolverError
from mps_analysis.models.two_well.kernel import LANES, compiled

_RELATIVE_RESIDUAL = 1e-6
_ROUNDING = 1e-11
_MOST_ITERATIONS = 400


def fixed_point(advance: Callable[[FloatArray], FloatArray], start: FloatArray) -> FloatArray:
    """Solve advance(x) = x by Arnoldi's method. x is (size, LANES), and `advance` is linear in each lane.

    Only changes that `advance` itself makes are added to `start`, so whatever it conserves is kept.
    """
    change = advance(start) - start
    residual = np.linalg.norm(change, axis=0)
    # After k steps the residual has shrunk by the factor growth[k].
    growth, wanted = np.ones((1, LANES)), np.minimum(1 / _RELATIVE_RESIDUAL, residual / _ROUNDING)
    active = wanted > 1
    basis = [change * (active / np.maximum(residual, _ROUNDING))]
    columns: list[FloatArray] = []
    while active.any():
        if len(basis) > _MOST_ITERATIONS:
            raise SolverError(
                f"No steady state was found in {_MOST_ITERATIONS} iterations. Use a burst window."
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
    return start + _combination(basis, columns) * residual


def _combination(basis: list[FloatArray], columns: list[FloatArray]) -> FloatArray:
    """The sum of basis vectors that the operator, known by its Hessenberg columns, takes to the first."""
    hessenberg = np.zeros((LANES, len(basis), len(columns)))
    for k, column in enumerate(columns):
        hessenberg[:, : k + 2, k] = column.T
    shares = np.linalg.solve(hessenberg[:, :-1], np.eye(len(columns), 1))[:, :, 0]
    return np.asarray(np.einsum("lk,ksl->sl", shares, np.array(basis)[:-1]))


@compiled
def _project_out(unit: FloatArray, vector: FloatArray, overlap: FloatArray) -> None:
    for row in range(len(unit)):
        for lane in range(LANES):
            overlap[lane] += unit[row, lane] * vector[row, lane]
    for row in range(len(unit)):
        for lane in range(LANES):
            vector[row, lane] -= overlap[lane] * unit[row, lane]
