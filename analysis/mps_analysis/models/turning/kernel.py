"""The compiled march on the hemisphere. It carries LANES particles through one field, side by side.

A step rotates the axes implicitly along the meridians, then along the rings, and then lets the moments jump.
No part makes a negative mass, and each keeps the equilibrium, however stiff its rates are.
"""

import math

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.compiling import njit
from mps_analysis.models.two_well.kernel import LANES, compiled
from mps_analysis.models.two_well.partition import gauss_legendre

# What a table holds for each field and each angle between the field and n.
LOG_Z, LOG_JUMP, ALONG, ACROSS, ENTRIES = range(5)
_CELL = ENTRIES * LANES
_EXP_HALVINGS = 7

inlined = njit(inline="always", fastmath={"contract", "reassoc"}, error_model="numpy")


class Marcher:
    """`table` is (fields, angles, ENTRIES, LANES), with a spare row and column at each end.

    `turn` is step/2τB and `jump` is step/τN, for each lane. `state` is (cells of a ring, rings × LANES).
    """

    def __init__(self, table: FloatArray, rings: int, cells: int, turn: FloatArray, jump: FloatArray) -> None:
        heights, widths = gauss_legendre(2 * rings)
        # This form of 1 - z² at the faces makes the free relaxation of <z> exact on any mesh.
        conductance = 2 * np.cumsum(widths * heights)[:rings] / -np.diff(heights)[:rings]
        conductance[-1] = 0
        shares = conductance / np.array([widths[:rings], widths[1 : rings + 1]])
        radii = np.sqrt(1 - heights[:rings] ** 2)
        around = np.outer(1 / (2 * radii * np.sin(np.pi / cells)) ** 2, turn).ravel()
        angles = 2 * np.pi * (np.arange(cells) + 0.5) / cells
        self.state = np.tile(np.repeat(widths[:rings] / cells, LANES), (cells, 1))
        self._arguments = (
            table.reshape(len(table), -1),
            np.multiply.outer(np.column_stack([np.cos(angles), np.sin(angles)]), radii),
            np.ascontiguousarray(np.multiply.outer(shares, np.tile(turn, cells))),
            np.tile(around, (2, cells, 1)),
            np.tile(np.log(jump), rings),
        )

    def march(self, levels: FloatArray, directions: FloatArray) -> FloatArray:
        """(steps, 2, LANES): the moment at the end of each step.

        `levels` is the field's size there, as a fractional row of the table, and `directions` is (steps, 2).
        """
        moments = np.zeros((len(levels), 2, LANES))
        _march(*self._arguments, levels, directions, self.state, moments)
        return moments


@compiled
def _march(
    table: FloatArray,
    axes: FloatArray,
    meridian_rates: FloatArray,
    ring_rates: FloatArray,
    log_jump: FloatArray,
    levels: FloatArray,
    directions: FloatArray,
    state: FloatArray,
    moments: FloatArray,
) -> None:
    cells, rings = len(state), state.shape[1] // LANES
    now, wells = np.empty(table.shape[1], table.dtype), np.empty((ENTRIES, cells, rings * LANES))
    turned, turned_log_z = np.empty((rings, cells * LANES)), np.empty((rings, cells * LANES))
    meridian_work, ring_work = (
        np.empty((4, rings + 1, cells * LANES)),
        np.empty((4, cells + 1, rings * LANES)),
    )
    sums = np.empty((2, rings * LANES))
    for step in range(len(levels)):
        x, y = directions[step]
        _look_up_field(table, levels[step], now)
        _look_up_angles(now, axes, x, y, wells)
        _transpose(wells[LOG_Z], turned_log_z)
        _transpose(state, turned)
        _rotate(turned, turned_log_z, meridian_rates, meridian_work)
        _transpose(turned, state)
        _rotate(state, wells[LOG_Z], ring_rates, ring_work)
        _jump(state, wells, log_jump, sums)
        for i in range(rings * LANES):
            moments[step, 0, i % LANES] += x * sums[0, i] - y * sums[1, i]
            moments[step, 1, i % LANES] += y * sums[0, i] + x * sums[1, i]


@compiled
def _look_up_field(table: FloatArray, level: float, now: FloatArray) -> None:
    """Cubic interpolation between the table's rows."""
    row = int(level)
    t = level - row
    a, b = np.float32(-t * (t - 1) * (t - 2) / 6), np.float32((t + 1) * (t - 1) * (t - 2) / 2)
    c, d = np.float32(-(t + 1) * t * (t - 2) / 2), np.float32((t + 1) * t * (t - 1) / 6)
    for k in range(len(now)):
        now[k] = a * table[row - 1, k] + b * table[row, k] + c * table[row + 1, k] + d * table[row + 2, k]


@compiled
def _look_up_angles(now: FloatArray, axes: FloatArray, x: float, y: float, wells: FloatArray) -> None:
    """Each cell's entries. ACROSS becomes the moment across the field, within its plane."""
    half, rings = len(axes) // 2, axes.shape[2]
    columns, size = len(now) // _CELL - 2, np.uintp(wells[0].size)
    flat, both = wells.reshape(-1), np.empty(_CELL)
    for cell in range(half):
        for ring in range(rings):
            n_x, n_y = axes[cell, 0, ring], axes[cell, 1, ring]
            place, aside = math.acos(x * n_x + y * n_y) * (columns / math.pi) + 0.5, x * n_y - y * n_x
            for end in range(2):
                # Unsigned indices cannot wrap round, which lets the loops vectorise.
                at, share = np.uintp(place) * np.uintp(_CELL), np.float32(place - int(place))
                for k in range(np.uintp(_CELL)):
                    both[k] = now[at + k] + share * (now[at + k + np.uintp(_CELL)] - now[at + k])
                first = np.uintp(((cell + end * half) * rings + ring) * LANES)
                for entry in range(np.uintp(ENTRIES)):
                    factor = aside if entry == ACROSS else 1.0
                    for lane in range(np.uintp(LANES)):
                        flat[entry * size + first + lane] = factor * both[entry * np.uintp(LANES) + lane]
                place, aside = columns + 1 - place, -aside


@compiled
def _transpose(source: FloatArray, target: FloatArray) -> None:
    for row in range(len(source)):
        for column in range(len(target)):
            for lane in range(LANES):
                target[column, row * LANES + lane] = source[row, column * LANES + lane]


@compiled
def _rotate(masses: FloatArray, log_z: FloatArray, rates: FloatArray, work: FloatArray) -> None:
    """A backward Euler step along the first axis, which closes into a loop. `rates` are onward and back.

    Each mass is written in terms of the next and the last. The last then follows from the total.
    """
    count, size = masses.shape
    last = count - 1
    onward, back, of_next, of_last = work[0], work[1], work[2], work[3]
    for k in range(count):
        here, there = log_z[k], log_z[(k + 1) % count]
        for i in range(size):
            # Scharfetter and Gummel's flux, with a series for the exponential.
            rise = there[i] - here[i]
            a = abs(rise)
            uphill = 1 / (1 + a * (1 / 2 + a * (1 / 6 + a * (1 / 24 + a * (1 / 120 + a / 600)))))
            onward[k, i] = rates[0, k, i] * (uphill + (a + rise) / 2)
            back[k, i] = rates[1, k, i] * (uphill + (a - rise) / 2)
    total, of_total = onward[count], back[count]
    for i in range(size):
        scale = 1 / (1 + onward[0, i] + back[last, i])
        total[i], of_total[i] = masses[last, i] + masses[0, i], 1.0
        masses[0, i] *= scale
        of_next[0, i], of_last[0, i] = back[0, i] * scale, onward[last, i] * scale
    for k in range(1, last):
        _eliminate(
            masses[k],
            masses[k - 1],
            onward[k],
            onward[k - 1],
            back[k],
            back[k - 1],
            of_next[k],
            of_next[k - 1],
            of_last[k],
            of_last[k - 1],
            total,
        )
    masses[last], of_last[last] = 0.0, 1.0
    for k in range(last - 1, -1, -1):
        _substitute(masses[k], masses[k + 1], of_next[k], of_last[k], of_last[k + 1], total, of_total)
    for i in range(size):
        total[i] /= of_total[i]
    for k in range(count):
        for i in range(size):
            masses[k, i] += of_last[k, i] * total[i]


@compiled
def _eliminate(
    mass: FloatArray,
    mass_before: FloatArray,
    onward: FloatArray,
    arriving: FloatArray,
    back: FloatArray,
    leaving: FloatArray,
    of_next: FloatArray,
    of_next_before: FloatArray,
    of_last: FloatArray,
    of_last_before: FloatArray,
    total: FloatArray,
) -> None:
    for i in range(len(mass)):
        of_next[i] = 1 / (1 + onward[i] + leaving[i] - arriving[i] * of_next_before[i])
    for i in range(len(mass)):
        total[i] += mass[i]
        mass[i] = (mass[i] + arriving[i] * mass_before[i]) * of_next[i]
    for i in range(len(mass)):
        of_last[i] = arriving[i] * of_last_before[i] * of_next[i]
        of_next[i] *= back[i]


@compiled
def _substitute(
    mass: FloatArray,
    mass_after: FloatArray,
    of_next: FloatArray,
    of_last: FloatArray,
    of_last_after: FloatArray,
    total: FloatArray,
    of_total: FloatArray,
) -> None:
    for i in range(len(mass)):
        mass[i] += of_next[i] * mass_after[i]
        total[i] -= mass[i]
    for i in range(len(mass)):
        of_last[i] += of_next[i] * of_last_after[i]
        of_total[i] += of_last[i]


@inlined
def _exp(power: float) -> float:
    """Good to 1e-5 where a rate matters. The library's would not vectorise."""
    small = min(max(power, -60.0), 60.0) / 2**_EXP_HALVINGS
    value = 1 + small * (1 + small * (1 / 2 + small * (1 / 6 + small / 24)))
    for _ in range(_EXP_HALVINGS):
        value *= value
    return value


@compiled
def _jump(state: FloatArray, wells: FloatArray, log_jump: FloatArray, sums: FloatArray) -> None:
    """The implicit half of this step's jumps, the moment, and the explicit half of the next step's.

    The explicit half never overshoots the balance, and the two together are of second order.
    """
    half, size = len(state) // 2, state.shape[1]
    near, far = np.empty(size), np.empty(size)
    sums[:] = 0
    for k in range(half):
        p, q, log_p, log_q = state[k], state[k + half], wells[LOG_JUMP, k], wells[LOG_JUMP, k + half]
        for i in range(size):
            near[i], far[i] = _exp(log_p[i] + log_jump[i]), _exp(log_q[i] + log_jump[i])
        for i in range(size):
            rate, both = near[i] + far[i], p[i] + q[i]
            balance = both * far[i] / rate
            left = (p[i] - balance) / (1 + rate * (1 + rate / 2))
            near[i] = balance + left * (1 + rate / 2)
            far[i] = both - near[i]
            p[i], q[i] = balance + left, both - balance - left
        for part in range(2):
            of_p, of_q, total = wells[ALONG + part, k], wells[ALONG + part, k + half], sums[part]
            for i in range(size):
                total[i] += near[i] * of_p[i] + far[i] * of_q[i]
