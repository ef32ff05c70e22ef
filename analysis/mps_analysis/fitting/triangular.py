"""Cholesky's root, and solving with it. A fit does so thousands of times, so nothing is checked twice."""

import numpy as np
import scipy

from mps_analysis.arrays import FloatArray


def cholesky(matrix: FloatArray) -> FloatArray:
    """The lower one."""
    return np.asarray(scipy.linalg.cholesky(matrix.T, lower=True, check_finite=False))


def divided(vectors: FloatArray, root: FloatArray, *, is_transposed: bool = False) -> FloatArray:
    """root⁻¹ × each of (..., numbers), or the same with its transpose."""
    return np.asarray(scipy.linalg.lapack.dtrtrs(root, vectors.T, lower=True, trans=is_transposed)[0].T)


def solved(vectors: FloatArray, root: FloatArray) -> FloatArray:
    """The same for the matrix whose root this is."""
    return divided(divided(vectors, root), root, is_transposed=True)
