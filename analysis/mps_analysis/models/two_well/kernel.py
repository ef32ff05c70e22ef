"""The compiled time march. It carries LANES Brownian times side by side, one in each SIMD lane.

Cells come in pairs, at +x and -x, from the poles to the equator. Rotation links a pair to its neighbours and
jumps link its two cells, so each implicit step is a block-tridiagonal system. The elimination only ever adds
positive numbers, and so stays exact to rounding however stiff the rates are.
"""

import numba
import numpy as np

from mps_analysis.arrays import FloatArray

LANES = 16
# Fifth-order backward differences: _LEAD y(t) - step y'(t) = Σ _PAST[k] y(t - (k + 1) step).
_LEAD = 137 / 60
_PAST = (5.0, -5.0, 10 / 3, -5 / 4, 1 / 5)
ORDER = len(_PAST)

# What a table holds for each pair, first for +x and then for -x.
OUTWARD, INWARD, JUMP, MOMENT, ENTRIES = 0, 2, 4, 6, 8

# A pair's numbers lie in one row at fixed offsets, which is what lets the compiler vectorise the lanes.
_HISTORY = 2 * ORDER * LANES
_P, _Q, _PP, _PQ, _QP, _QQ, _ROW = (_HISTORY + k * LANES for k in range(7))
_RATE, _KEEP_P, _KEEP_Q, _TO_Q, _TO_P, _NEXT_P, _NEXT_Q, _SUM, _CARRY = (k * LANES for k in range(9))
_HALF = ORDER * LANES

_compiled = numba.njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")


def in_lanes(values: FloatArray) -> FloatArray:
    """(blocks, LANES), filled up with repeats."""
    return np.resize(values, (-(-len(values) // LANES), LANES))


def resting_state(masses: FloatArray, blocks: int) -> FloatArray:
    """(blocks, pairs, 2, ORDER, LANES): the history of cells that have always held these masses."""
    history = np.multiply.outer(masses, np.cumsum(_PAST[::-1])[::-1])
    return np.tile(history[None, :, None, :, None], (blocks, 1, 2, 1, LANES))


def march(
    table: FloatArray, levels: FloatArray, jump: float, turn: FloatArray, state: FloatArray, repeats: int = 1
) -> FloatArray:
    """Advance `state` in place through `levels`, `repeats` times. Returns the mean moment, (steps, lanes).

    `levels` is the field at the end of each step, as a fractional row of `table`. `jump` is step/τN, and
    `turn` is step/2τB, shaped (blocks, LANES).
    """
    moments = np.zeros((len(levels), turn.size))
    work, carry, now = _aligned(state.shape[1], _ROW), _aligned(1, _CARRY)[0], np.empty(table.shape[1])
    for block, history in enumerate(state):
        work[:, :_HISTORY] = history.reshape(-1, _HISTORY)
        carry[:LANES] = turn[block]
        _march(table, levels, jump, repeats, work.ravel(), carry, now, moments, block * LANES)
        history[:] = work[:, :_HISTORY].reshape(history.shape)
    return moments / repeats


def _aligned(rows: int, columns: int) -> FloatArray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(rows * columns + 8)
    start = -spare.__array_interface__["data"][0] % 64 // 8
    return spare[start : start + rows * columns].reshape(rows, columns)


@_compiled
def _march(
    table: FloatArray,
    levels: FloatArray,
    jump: float,
    repeats: int,
    work: FloatArray,
    carry: FloatArray,
    now: FloatArray,
    moments: FloatArray,
    first_lane: int,
) -> None:
    for _ in range(repeats):
        for step in range(len(levels)):
            _look_up(table, levels[step], now)
            _eliminate(now, jump, work, carry)
            _substitute(now, work, carry)
            for lane in range(LANES):
                moments[step, first_lane + lane] += carry[_SUM + lane]


@_compiled
def _look_up(table: FloatArray, level: float, now: FloatArray) -> None:
    """Cubic interpolation between the table's rows."""
    row = int(level)
    t = level - row
    a, b = -t * (t - 1) * (t - 2) / 6, (t + 1) * (t - 1) * (t - 2) / 2
    c, d = -(t + 1) * t * (t - 2) / 2, (t + 1) * t * (t - 1) / 6
    for k in range(len(now)):
        now[k] = a * table[row - 1, k] + b * table[row, k] + c * table[row + 1, k] + d * table[row + 2, k]


@_compiled
def _eliminate(now: FloatArray, jump: float, work: FloatArray, carry: FloatArray) -> None:
    """From the poles to the equator. p is the mass at +x and q the mass at -x."""
    for k in range(_KEEP_P, _CARRY):
        carry[k] = 0.0
    pairs = len(work) // _ROW
    for pair in range(pairs):
        row, at = pair * _ROW, pair * ENTRIES
        # From the last pair, outward leads across the equator into its other cell.
        onward, across = (1.0, 0.0) if pair < pairs - 1 else (0.0, 1.0)
        out_p, out_q = onward * now[at + OUTWARD], onward * now[at + OUTWARD + 1]
        cross_p, cross_q = across * now[at + OUTWARD], across * now[at + OUTWARD + 1]
        in_p, in_q = now[at + INWARD], now[at + INWARD + 1]
        jump_p, jump_q = jump * now[at + JUMP], jump * now[at + JUMP + 1]
        for lane in range(LANES):
            rate = carry[_RATE + lane]
            keep_p, keep_q = _LEAD + carry[_KEEP_P + lane], _LEAD + carry[_KEEP_Q + lane]
            to_q = jump_p + rate * cross_p + carry[_TO_Q + lane]
            to_p = jump_q + rate * cross_q + carry[_TO_P + lane]
            leave_p, leave_q = rate * out_p, rate * out_q
            a, b = keep_p + leave_p, keep_q + leave_q
            scale = 1.0 / (a * (b + to_p) + to_q * b)
            pp, pq, qp, qq = (b + to_p) * scale, to_p * scale, to_q * scale, (a + to_q) * scale
            source_p = work[row + lane] + carry[_NEXT_P + lane]
            source_q = work[row + _HALF + lane] + carry[_NEXT_Q + lane]
            p, q = pp * source_p + pq * source_q, qp * source_p + qq * source_q
            back_p, back_q = rate * in_p, rate * in_q
            pp, pq, qp, qq = pp * back_p, pq * back_q, qp * back_p, qq * back_q
            work[row + _P + lane], work[row + _Q + lane] = p, q
            work[row + _PP + lane], work[row + _PQ + lane] = pp, pq
            work[row + _QP + lane], work[row + _QQ + lane] = qp, qq
            carry[_KEEP_P + lane], carry[_KEEP_Q + lane] = (
                keep_p * pp + keep_q * qp,
                keep_p * pq + keep_q * qq,
            )
            carry[_TO_Q + lane], carry[_TO_P + lane] = leave_q * qp, leave_p * pq
            carry[_NEXT_P + lane], carry[_NEXT_Q + lane] = leave_p * p, leave_q * q


@_compiled
def _substitute(now: FloatArray, work: FloatArray, carry: FloatArray) -> None:
    """From the equator back to the poles, summing the moment and moving the history on."""
    for pair in range(len(work) // _ROW - 1, -1, -1):
        row = max(pair, 0) * _ROW
        moment_p, moment_q = now[pair * ENTRIES + MOMENT], now[pair * ENTRIES + MOMENT + 1]
        for lane in range(LANES):
            next_p, next_q = carry[_NEXT_P + lane], carry[_NEXT_Q + lane]
            p = work[row + _P + lane] + work[row + _PP + lane] * next_p + work[row + _PQ + lane] * next_q
            q = work[row + _Q + lane] + work[row + _QP + lane] * next_p + work[row + _QQ + lane] * next_q
            carry[_NEXT_P + lane], carry[_NEXT_Q + lane] = p, q
            carry[_SUM + lane] += moment_p * p + moment_q * q
            for k in range(ORDER - 1):
                at = k * LANES + lane
                work[row + at] = _PAST[k] * p + work[row + at + LANES]
                work[row + _HALF + at] = _PAST[k] * q + work[row + _HALF + at + LANES]
            at = (ORDER - 1) * LANES + lane
            work[row + at], work[row + _HALF + at] = _PAST[-1] * p, _PAST[-1] * q
