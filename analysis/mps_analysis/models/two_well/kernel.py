"""The compiled time march. It carries LANES particles side by side, one in each SIMD lane.

Cells come in pairs, at +x and -x, from the poles to the equator. Rotation links a pair to its neighbours and
jumps link its two cells, so each implicit step is a block-tridiagonal system. The elimination only ever adds
positive numbers, and so stays exact to rounding however stiff the rates are.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import FloatArray
from mps_analysis.compiling import njit

LANES = 16
# Backward differences as (lead, *past): lead y(t) - step y'(t) = Σ past[k] y(t - (k + 1) step).
Formula: TypeAlias = tuple[float, ...]
FIFTH_ORDER: Formula = (137 / 60, 5.0, -5.0, 10 / 3, -5 / 4, 1 / 5)
THIRD_ORDER: Formula = (11 / 6, 3.0, -3 / 2, 1 / 3, 0.0, 0.0)
ORDER = len(FIFTH_ORDER) - 1
# Repeats stop early once all the remaining ones together could change the moment by no more than this.
_SETTLED = 2e-5

# What a table holds for each pair, first for +x and then for -x.
OUTWARD, INWARD, JUMP, MOMENT, ENTRIES = 0, 2, 4, 6, 8

# A pair's numbers lie in one row at fixed offsets, which is what lets the compiler vectorise the lanes.
_HISTORY = 2 * ORDER * LANES
_P, _Q, _PP, _PQ, _QP, _QQ, _ROW = (_HISTORY + k * LANES for k in range(7))
_RATE, _JUMP, _KEEP_P, _KEEP_Q, _TO_Q, _TO_P, _NEXT_P, _NEXT_Q, _SUM, _CARRY = (k * LANES for k in range(10))
_HALF = ORDER * LANES

# These allocate nothing. Counting references to their rows would cost much of the run, and of compiling.
_OPTIONS = {"fastmath": {"contract", "reassoc"}, "error_model": "numpy", "_nrt": False}
compiled = njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
# Only compiled code can call a part, which spares compiling its entry from Python.
part = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


class Marcher:
    """Up to LANES particles on one mesh, starting from cells that have always held `masses`.

    `table` is (fields, entries) if the lanes share one core, and (fields, entries, LANES) if not. `jump` is
    step/τN and `turn` is step/2τB, for each lane. `state` is (pairs, 2, ORDER, LANES), and may be written to.
    """

    def __init__(
        self, table: FloatArray, masses: FloatArray, jump: ArrayLike, turn: ArrayLike, formula: Formula
    ) -> None:
        work, carry, now = _aligned(len(masses), _ROW), _aligned(_CARRY), _aligned(*table.shape[1:])
        carry[_RATE:_JUMP], carry[_JUMP:_KEEP_P] = np.resize(turn, LANES), np.resize(jump, LANES)
        self._arguments = table.reshape(len(table), -1), work.ravel(), carry, now, now.ravel(), formula
        self._trace = _aligned(0)
        self.state = work[:, :_HISTORY].reshape(-1, 2, ORDER, LANES)
        self.state[:] = masses[:, None, None, None] * np.cumsum(formula[:0:-1])[::-1, None]

    def march(self, levels: FloatArray, repeats: int = 1) -> FloatArray:
        """Step through `levels`, `repeats` times. Returns the moment summed over repeats, (steps, LANES).

        `levels` is the field at the end of each step, as a fractional row of the table.
        """
        total = np.zeros(len(levels) * LANES)
        if len(self._trace) != len(total):
            self._trace = np.zeros_like(total)
        _march(*self._arguments, levels, repeats, self._trace, total)
        return total.reshape(-1, LANES)


def _aligned(*shape: int) -> FloatArray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


@compiled
def _march(
    table: FloatArray,
    work: FloatArray,
    carry: FloatArray,
    now: FloatArray,
    flat_now: FloatArray,
    formula: Formula,
    levels: FloatArray,
    repeats: int,
    last: FloatArray,
    total: FloatArray,
) -> None:
    for left in range(repeats - 1, -1, -1):
        change = power = 0.0
        for step in range(len(levels)):
            _look_up(table, levels[step], flat_now)
            _eliminate(now, work, carry, formula[0])
            _substitute(now, work, carry, formula)
            for lane in range(LANES):
                at, moment = step * LANES + lane, carry[_SUM + lane]
                change += (moment - last[at]) ** 2
                power += moment**2
                last[at] = moment
                total[at] += moment
        # Weak signals have harmonics as small as the cube of their size, so that is the yardstick.
        if left < repeats - 1 and change * left**2 < _SETTLED**2 * power**3 / len(last) ** 2:
            for at in range(len(last)):
                total[at] += left * last[at]
            return


@part
def _look_up(table: FloatArray, level: float, now: FloatArray) -> None:
    """Cubic interpolation between the table's rows."""
    row = int(level)
    t = level - row
    a, b = -t * (t - 1) * (t - 2) / 6, (t + 1) * (t - 1) * (t - 2) / 2
    c, d = -(t + 1) * t * (t - 2) / 2, (t + 1) * t * (t - 1) / 6
    for k in range(len(now)):
        now[k] = a * table[row - 1, k] + b * table[row, k] + c * table[row + 1, k] + d * table[row + 2, k]


@part
def _both(now: FloatArray, at: int, lane: int) -> tuple[float, float]:
    """An entry at +x and at -x. Which branch applies is settled when compiling."""
    if now.ndim == 1:
        return now[at], now[at + 1]
    return now[at, lane], now[at + 1, lane]


@part
def _eliminate(now: FloatArray, work: FloatArray, carry: FloatArray, lead: float) -> None:
    """From the poles to the equator. p is the mass at +x and q the mass at -x."""
    for k in range(_KEEP_P, _CARRY):
        carry[k] = 0.0
    pairs = len(work) // _ROW
    for pair in range(pairs):
        row, at = pair * _ROW, pair * ENTRIES
        # From the last pair, outward leads across the equator into its other cell.
        onward, across = (1.0, 0.0) if pair < pairs - 1 else (0.0, 1.0)
        for lane in range(LANES):
            out_p, out_q = _both(now, at + OUTWARD, lane)
            in_p, in_q = _both(now, at + INWARD, lane)
            jump_p, jump_q = _both(now, at + JUMP, lane)
            rate, jump = carry[_RATE + lane], carry[_JUMP + lane]
            keep_p, keep_q = lead + carry[_KEEP_P + lane], lead + carry[_KEEP_Q + lane]
            to_q = jump * jump_p + rate * across * out_p + carry[_TO_Q + lane]
            to_p = jump * jump_q + rate * across * out_q + carry[_TO_P + lane]
            leave_p, leave_q = rate * onward * out_p, rate * onward * out_q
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


@part
def _substitute(now: FloatArray, work: FloatArray, carry: FloatArray, formula: Formula) -> None:
    """From the equator back to the poles, summing the moment and moving the history on."""
    past = (formula[1], formula[2], formula[3], formula[4], formula[5])
    for pair in range(len(work) // _ROW - 1, -1, -1):
        # Ruling out a negative index lets the loop below vectorise.
        row, at_moment = max(pair, 0) * _ROW, max(pair, 0) * ENTRIES + MOMENT
        for lane in range(LANES):
            moment_p, moment_q = _both(now, at_moment, lane)
            next_p, next_q = carry[_NEXT_P + lane], carry[_NEXT_Q + lane]
            p = work[row + _P + lane] + work[row + _PP + lane] * next_p + work[row + _PQ + lane] * next_q
            q = work[row + _Q + lane] + work[row + _QP + lane] * next_p + work[row + _QQ + lane] * next_q
            carry[_NEXT_P + lane], carry[_NEXT_Q + lane] = p, q
            carry[_SUM + lane] += moment_p * p + moment_q * q
            for k in range(ORDER - 1):
                at = k * LANES + lane
                work[row + at] = past[k] * p + work[row + at + LANES]
                work[row + _HALF + at] = past[k] * q + work[row + _HALF + at + LANES]
            at = (ORDER - 1) * LANES + lane
            work[row + at], work[row + _HALF + at] = past[-1] * p, past[-1] * q
