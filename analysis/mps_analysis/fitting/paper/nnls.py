"""Non-negative least squares from a Gram matrix and a warm start.

scipy's solver starts cold, but a fit solves hundreds of problems that differ little. So it is given only the
columns in use and the most promising others, until none is left that would help.
"""

import numpy as np
import scipy

from mps_analysis.arrays import FloatArray

# Keeps the Cholesky factor of nearly equal unit columns real. It pulls towards the start, not to zero.
_RIDGE = 1e-13
_GRADIENT_TOLERANCE = 1e-14
_NEWCOMERS = 30
# Columns that only rounding favours could take turns for ever.
_MOST_ROUNDS = 30


def solve_nnls(gram: FloatArray, right_side: FloatArray, start: FloatArray) -> FloatArray:
    """The x ≥ 0 that minimises ½ xᵀ G x - bᵀ x, for a diagonal near 1."""
    tolerance = _GRADIENT_TOLERANCE * float(np.abs(start).sum() or np.abs(right_side).max())
    right_side, weights = right_side + _RIDGE * start, start
    tried = np.flatnonzero(start)
    for done in range(_MOST_ROUNDS):
        pull = right_side - gram @ weights
        pull[tried] = 0
        best = np.argsort(-pull)[:_NEWCOMERS]
        newcomers = best[pull[best] > tolerance]
        if not len(newcomers) and (done or not len(tried)):
            break
        tried = np.concatenate([np.flatnonzero(weights), newcomers])
        weights = np.zeros(len(start))
        weights[tried] = _solve_cold(gram[tried][:, tried], right_side[tried])
    return weights


def _solve_cold(gram: FloatArray, right_side: FloatArray) -> FloatArray:
    size, lapack = len(gram), scipy.linalg.lapack
    # Pivoting puts last the columns that rounding has made dependent, and gives them no row of their own.
    factor, order, rank, _ = lapack.dpstrf(gram + _RIDGE * np.eye(size), tol=0.1 * _RIDGE)
    order -= 1
    if not rank:
        return np.zeros(size)
    target, _ = lapack.dtrtrs(factor[:rank, :rank], right_side[order[:rank]], trans=1)
    weights = np.empty(size)
    weights[order] = scipy.optimize.nnls(np.triu(factor[:rank]), target, maxiter=50 * size)[0]
    return weights
