"""The compiled march on the hemisphere. It carries LANES particles through one field, side by side.

A step rotates the axes implicitly along the meridians, then along the rings, and then lets the moments jump.
No part makes a negative mass, and each keeps the equilibrium, however stiff its rates are. Rates are in
single precision, for speed. Masses are not, since a step may change them by very little.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mps_analysis.arrays import FloatArray
from mps_analysis.models.two_well.kernel import LANES, compiled, part
from mps_analysis.models.two_well.partition import gauss_legendre

Singles: TypeAlias = NDArray[np.float32]
single = np.float32

# What a table holds for each field and each angle between the field and n.
LOG_Z, LOG_JUMP, ALONG, ACROSS, ENTRIES = range(5)
_CELL = ENTRIES * LANES
_EXP_HALVINGS = 7


class Marcher:
    """`table` is (fields, angles, ENTRIES, LANES), with a spare row and column at each end.

    `turn` is step/2τB and `jump` is step/τN, for each lane. `state` is (cells of a ring, rings × LANES).
    """

    def __init__(self, table: Singles, rings: int, cells: int, turn: FloatArray, jump: FloatArray) -> None:
        heights, widths = gauss_legendre(2 * rings)
        # This form of 1 - z² at the faces makes the free relaxation of <z> exact on any mesh.
        conductance = 2 * np.cumsum(widths * heights)[:rings] / -np.diff(heights)[:rings]
        conductance[-1] = 0
        shares = conductance / np.array([widths[:rings], widths[1 : rings + 1]])
        radii = np.sqrt(1 - heights[:rings] ** 2)
        around = np.outer(1 / (2 * radii * np.sin(np.pi / cells)) ** 2, turn).ravel()
        angles = 2 * np.pi * (np.arange(cells) + 0.5) / cells
        axes = np.column_stack([np.outer(way(angles), radii).ravel() for way in (np.cos, np.sin)])
        self._angles, self._heights, self._areas = angles, heights[:rings], widths[:rings, None] / cells
        self.state = np.tile(np.repeat(self._areas, LANES), (cells, 1))

        by_ring, by_meridian = (cells, rings * LANES), (rings, cells * LANES)
        by_cell, wells = np.empty((cells * rings, _CELL), single), np.empty((ENTRIES, *by_ring), single)
        turned, turned_log_z = np.empty(by_meridian), np.empty(by_meridian, single)
        meridian_rates = np.multiply.outer(shares, np.tile(turn, cells)).astype(single, order="C")
        ring_rates = np.tile(around, (2, cells, 1)).astype(single)
        log_jump = np.tile(np.log(jump), rings).astype(single)
        self._stages = (
            (table.reshape(len(table), -1), axes, np.empty(table[0].size, single), by_cell),
            (_in_lanes(by_cell), _in_lanes(wells.reshape(ENTRIES, -1))),
            (_in_lanes(wells[LOG_Z]), _in_lanes(turned_log_z)),
            (_in_lanes(self.state), _in_lanes(turned)),
            (turned, turned_log_z, meridian_rates, *_rotation_room(*by_meridian)),
            (self.state, wells[LOG_Z], ring_rates, *_rotation_room(*by_ring)),
            (self.state, wells, log_jump, np.empty((2, rings * LANES), single)),
        )

    def start_from(self, other: "Marcher", state: FloatArray) -> None:
        """Take a state of another mesh. Axes that cannot turn stay exactly at random."""
        density = state.reshape(len(other.state), -1, LANES) / other._areas
        by_angle = [
            np.interp(self._angles, other._angles, unit, period=2 * np.pi) for unit in np.eye(len(density))
        ]
        by_height = [np.interp(-self._heights, -other._heights, unit) for unit in np.eye(density.shape[1])]
        masses = np.tensordot(by_angle, np.transpose(by_height) @ density, (0, 0)) * self._areas
        self.state[:] = (masses / masses.sum(axis=(0, 1))).reshape(self.state.shape)

    def march(self, levels: FloatArray, directions: FloatArray) -> FloatArray:
        """(steps, 2, LANES): the moment at the end of each step.

        `levels` is the field's size there, as a fractional row of the table, and `directions` is (steps, 2).
        """
        sums = np.zeros((len(levels), 2, self.state.shape[1]))
        _march(*self._stages, levels, directions, sums)
        along, across = sums.reshape(len(levels), 2, -1, LANES).sum(axis=2).swapaxes(0, 1)
        x, y = directions.T[:, :, None]
        return np.stack([x * along - y * across, y * along + x * across], axis=1)


def _in_lanes(values: np.ndarray) -> np.ndarray:
    """A view with a record for each LANES numbers, which are then copied at once."""
    return values.view([("lanes", values.dtype, LANES)])


def _rotation_room(count: int, size: int) -> tuple[Singles, FloatArray]:
    return np.empty((4, count, size), single), np.empty((5, size))


@compiled
def _march(
    looking_up: tuple[Singles, FloatArray, Singles, Singles],
    entries: tuple[np.ndarray, np.ndarray],
    log_z: tuple[np.ndarray, np.ndarray],
    masses: tuple[np.ndarray, np.ndarray],
    meridians: tuple[FloatArray, Singles, Singles, Singles, FloatArray],
    rings: tuple[FloatArray, Singles, Singles, Singles, FloatArray],
    jumps: tuple[FloatArray, Singles, Singles, Singles],
    levels: FloatArray,
    directions: FloatArray,
    sums: FloatArray,
) -> None:
    """Each tuple holds the arguments of one stage."""
    for step in range(len(levels)):
        _look_up(levels[step], directions[step, 0], directions[step, 1], *looking_up)
        _transpose(*entries)
        _transpose(*log_z)
        _transpose(*masses)
        _rotate(*meridians)
        _transpose(masses[1], masses[0])
        _rotate(*rings)
        _jump(sums[step], *jumps)


@part
def _look_up(
    level: float, x: float, y: float, table: Singles, axes: FloatArray, now: Singles, by_cell: Singles
) -> None:
    """Each cell's entries, cubic in the field and linear in the angle.

    ACROSS becomes the moment across the field, within its plane.
    """
    row = int(level)
    t = level - row
    a, b = single(-t * (t - 1) * (t - 2) / 6), single((t + 1) * (t - 1) * (t - 2) / 2)
    c, d = single(-(t + 1) * t * (t - 2) / 2), single((t + 1) * t * (t - 1) / 6)
    for k in range(len(now)):
        now[k] = a * table[row - 1, k] + b * table[row, k] + c * table[row + 1, k] + d * table[row + 2, k]
    half, columns = len(axes) // 2, len(now) // _CELL - 2
    for cell in range(half):
        n_x, n_y = axes[cell, 0], axes[cell, 1]
        place, aside = math.acos(x * n_x + y * n_y) * (columns / math.pi) + 0.5, single(x * n_y - y * n_x)
        for end in range(2):
            # Unsigned indices cannot wrap round, which lets the loop vectorise.
            at, share = np.uintp(int(place) * _CELL), single(place - int(place))
            for k in range(np.uintp(_CELL)):
                value = now[at + k] + share * (now[at + k + np.uintp(_CELL)] - now[at + k])
                by_cell[cell + end * half, k] = value * aside if k >= ACROSS * LANES else value
            place, aside = columns + 1 - place, -aside


@part
def _transpose(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(len(source)):
        for column in range(len(target)):
            target[column, row] = source[row, column]


@part
def _rotate(masses: FloatArray, log_z: Singles, rates: Singles, work: Singles, carried: FloatArray) -> None:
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
            series = single(1 / 6) + a * (single(1 / 24) + a * (single(1 / 120) + a * single(1 / 600)))
            uphill = single(1) / (single(1) + a * (single(1 / 2) + a * series))
            onward[k, i] = rates[0, k, i] * (uphill + (a + rise) * single(1 / 2))
            back[k, i] = rates[1, k, i] * (uphill + (a - rise) * single(1 / 2))
    # A neighbour's values are carried in rows of their own, or the loops would not vectorise.
    total, of_total, mass, next_share, last_share = carried[0], carried[1], carried[2], carried[3], carried[4]
    for i in range(size):
        total[i], of_total[i], mass[i], next_share[i], last_share[i] = masses[last, i], 1.0, 0.0, 0.0, 1.0
    for k in range(last):
        arriving, leaving = onward[k - 1], back[k - 1]
        for i in range(size):
            scale = 1 / (1.0 + onward[k, i] + leaving[i] - arriving[i] * next_share[i])
            total[i] += masses[k, i]
            masses[k, i] = mass[i] = (masses[k, i] + arriving[i] * mass[i]) * scale
            of_last[k, i] = last_share[i] = arriving[i] * last_share[i] * scale
            of_next[k, i] = next_share[i] = back[k, i] * scale
    for i in range(size):
        masses[last, i], of_last[last, i], mass[i], last_share[i] = 0.0, 1.0, 0.0, 1.0
    for back_from_end in range(2, count + 1):
        # LLVM drops the vectorised loop where it can see that the rows fall.
        k = -back_from_end % count
        for i in range(size):
            masses[k, i] = mass[i] = masses[k, i] + of_next[k, i] * mass[i]
            of_last[k, i] = last_share[i] = of_last[k, i] + of_next[k, i] * last_share[i]
            total[i] -= mass[i]
            of_total[i] += of_last[k, i]
    for i in range(size):
        total[i] /= of_total[i]
    for k in range(count):
        for i in range(size):
            masses[k, i] += of_last[k, i] * total[i]


@part
def _jump(sums: FloatArray, state: FloatArray, wells: Singles, log_jump: Singles, rates: Singles) -> None:
    """The implicit half of this step's jumps, the moment, and the explicit half of the next step's.

    The explicit half never overshoots the balance, and the two together are of second order.
    """
    half, size = len(state) // 2, state.shape[1]
    near, far = rates[0], rates[1]
    for k in range(half):
        for end in range(2):
            logs = wells[LOG_JUMP, k + end * half]
            for i in range(size):
                # An exponential that is good to 2e-5 where a rate matters. The library's would not vectorise.
                power = min(max(logs[i] + log_jump[i], single(-60)), single(60))
                small = power * single(2.0**-_EXP_HALVINGS)
                value = single(1 / 2) + small * (single(1 / 6) + small * single(1 / 24))
                value = single(1) + small * (single(1) + small * value)
                for _ in range(_EXP_HALVINGS):
                    value *= value
                rates[end, i] = value
        p, q = state[k], state[k + half]
        for i in range(size):
            rate, both = np.float64(near[i]) + far[i], p[i] + q[i]
            balance = both * far[i] / rate
            left = (p[i] - balance) / (1 + rate * (1 + rate / 2))
            middle = balance + left * (1 + rate / 2)
            near[i], far[i] = middle, both - middle
            p[i], q[i] = balance + left, both - balance - left
        for way in range(2):
            of_p, of_q, total = wells[ALONG + way, k], wells[ALONG + way, k + half], sums[way]
            for i in range(size):
                total[i] += near[i] * of_p[i] + far[i] * of_q[i]
