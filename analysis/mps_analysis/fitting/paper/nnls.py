"""Non-negative least squares from a Gram matrix and a warm start.

scipy's solver starts cold and wants the whole matrix. A fit solves hundreds of problems that differ little.
"""

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.compiling import njit

# Keeps the Cholesky factor of nearly equal unit columns real. It pulls towards the start, not to zero.
_RIDGE = 1e-13
_GRADIENT_TOLERANCE = 1e-14


def solve_nnls(gram: FloatArray, right_side: FloatArray, start: FloatArray) -> FloatArray:
    """The x ≥ 0 that minimises ½ xᵀ G x - bᵀ x, by Lawson and Hanson's method, for a diagonal near 1."""
    weights = start.copy()
    tolerance = _GRADIENT_TOLERANCE * float(np.abs(start).sum() or np.abs(right_side).max())
    _active_set(np.ascontiguousarray(gram), right_side + _RIDGE * start, weights, tolerance)
    return weights


@njit(nogil=True, fastmath=True)
def _append(gram: FloatArray, factor: FloatArray, used: IntArray, count: int, column: int) -> bool:
    """Grow the lower Cholesky factor by one column, unless rounding has made that column dependent."""
    pivot = gram[column, column] + _RIDGE
    for i in range(count):
        value = gram[column, used[i]]
        for j in range(i):
            value -= factor[i, j] * factor[count, j]
        factor[count, i] = value / factor[i, i]
        pivot -= factor[count, i] ** 2
    if pivot < 0.1 * _RIDGE:
        return False
    factor[count, count] = np.sqrt(pivot)
    used[count] = column
    return True


@njit(nogil=True, fastmath=True)
def _remove(factor: FloatArray, used: IntArray, count: int, place: int) -> None:
    """Drop one row of the factor, and rotate what is left back into a triangle."""
    for i in range(place, count - 1):
        used[i] = used[i + 1]
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    for i in range(place, count - 1):
        length = np.sqrt(factor[i, i] ** 2 + factor[i, i + 1] ** 2)
        cosine, sine = factor[i, i] / length, factor[i, i + 1] / length
        for j in range(i, count - 1):
            left, right = factor[j, i], factor[j, i + 1]
            factor[j, i] = cosine * left + sine * right
            factor[j, i + 1] = cosine * right - sine * left


@njit(nogil=True, fastmath=True)
def _substitute(
    factor: FloatArray, right_side: FloatArray, used: IntArray, count: int, out: FloatArray
) -> None:
    for i in range(count):
        value = right_side[used[i]]
        for j in range(i):
            value -= factor[i, j] * out[j]
        out[i] = value / factor[i, i]
    for i in range(count - 1, -1, -1):
        value = out[i] / factor[i, i]
        out[i] = value
        for j in range(i):
            out[j] -= factor[i, j] * value


@njit(nogil=True, fastmath=True)
def _descend(
    factor: FloatArray,
    right_side: FloatArray,
    used: IntArray,
    count: int,
    weights: FloatArray,
    goal: FloatArray,
) -> int:
    """Walk towards the unconstrained solution, dropping columns that reach zero. Returns how many stay."""
    while count > 0:
        _substitute(factor, right_side, used, count, goal)
        step, blocking = 2.0, -1
        for i in range(count):
            if goal[i] <= 0:
                reach = weights[used[i]] / (weights[used[i]] - goal[i] + 1e-300)
                if reach < step:
                    step, blocking = reach, i
        step = min(step, 1.0)
        for i in range(count):
            weights[used[i]] = max(0.0, weights[used[i]] + step * (goal[i] - weights[used[i]]))
        if blocking < 0:
            break
        weights[used[blocking]] = 0.0
        _remove(factor, used, count, blocking)
        count -= 1
    return count


@njit(nogil=True, fastmath=True)
def _active_set(gram: FloatArray, right_side: FloatArray, weights: FloatArray, tolerance: float) -> None:
    size = len(weights)
    factor, goal, gradient = np.empty((size, size)), np.empty(size), np.empty(size)
    used, barred = np.empty(size, np.int64), np.zeros(size, np.int64)
    count = np.int64(0)
    for column in range(size):
        if weights[column] > 0 and _append(gram, factor, used, count, column):
            count += 1
        else:
            weights[column] = 0.0
    count = _descend(factor, right_side, used, count, weights, goal)
    for _ in range(20 * size):
        for j in range(size):
            gradient[j] = right_side[j]
        for i in range(count):
            row, weight = gram[used[i]], weights[used[i]]
            for j in range(size):
                gradient[j] -= weight * row[j]
        best, steepest = np.int64(-1), tolerance
        for j in range(size):
            if gradient[j] > steepest and weights[j] == 0 and barred[j] == 0:
                best, steepest = np.int64(j), gradient[j]
        if best < 0:
            return
        if _append(gram, factor, used, count, best):
            count = _descend(factor, right_side, used, count + 1, weights, goal)
        # A column that only rounding had favoured would be chosen again for ever.
        barred[best] = weights[best] == 0
