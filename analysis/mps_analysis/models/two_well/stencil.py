"""Local polynomial interpolation as a matrix, so that one set of weights serves many curves."""

import numpy as np

from mps_analysis.arrays import FloatArray

POINTS = 6
_NODES = np.arange(POINTS)
_FROM_POWERS = np.linalg.inv(np.vander(_NODES - (POINTS - 1) / 2))


def lagrange_matrix(positions: FloatArray, count: int, *, even: bool = False) -> FloatArray:
    """(..., count): the weights of nodes 0, 1, ... at fractional positions, from the nearest POINTS of them.

    An `even` curve mirrors itself about node 0.
    """
    flat = positions.ravel()
    first = np.clip(np.floor(flat).astype(int) - (POINTS // 2 - 1), -POINTS if even else 0, count - POINTS)
    weights = np.vander(flat - first - (POINTS - 1) / 2, POINTS) @ _FROM_POWERS
    places = count * np.arange(len(flat))[:, None] + np.abs(first[:, None] + _NODES)
    summed = np.bincount(places.ravel(), weights.ravel(), len(flat) * count)
    return np.asarray(summed, dtype=float).reshape(*positions.shape, count)
