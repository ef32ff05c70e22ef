"""Local polynomial interpolation as a matrix, so that one set of weights serves many curves."""

import numpy as np

from mps_analysis.arrays import FloatArray


def lagrange_matrix(positions: FloatArray, count: int, points: int = 6) -> FloatArray:
    """(positions, count): the weights of nodes 0, 1, ... at fractional positions, from the nearest `points`."""
    first = np.clip(np.floor(positions).astype(int) - (points // 2 - 1), 0, count - points)
    nodes = np.arange(points)
    others = np.array([np.delete(nodes, node) for node in nodes])
    weights = ((positions - first)[:, None, None] - others).prod(axis=2) / (nodes[:, None] - others).prod(
        axis=1
    )
    matrix = np.zeros((len(positions), count))
    np.put_along_axis(matrix, first[:, None] + nodes, weights, axis=1)
    return matrix
