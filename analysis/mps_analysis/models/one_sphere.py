"""Diffusion of one direction in U = -ξx - σx², which is both the Brown and the aligned Néel model.

The state is a_l = <P_l(x)>, so a_0 = 1 and m = a_1. Each a_l couples to two neighbours on either side.
"""

import numpy as np
from scipy.special import eval_legendre, roots_legendre

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.compiling import njit
from mps_analysis.drive import Drive, Window
from mps_analysis.models.periods import BDF_LEAD, BDF_PAST, steps_needed, window_harmonics

# Particles stepped side by side: enough to fill the vector units, few enough to stay in the cache.
_BATCH = 64
# An order's history, bands and workings lie in one row at fixed offsets, which lets the compiler vectorise.
_AGES = len(BDF_PAST)
_TWO_DOWN, _OWN, _TWO_UP, _PULL, _FREE, _NEAR, _FAR, _ROW = ((_AGES + k) * _BATCH for k in range(8))


def solve_one_sphere(
    sigma: FloatArray,
    xi_per_t: FloatArray,
    time_s: FloatArray,
    drive: Drive,
    window: Window,
    harmonics: IntArray,
) -> ComplexArray:
    """c_n as (harmonics, particles) for the diffusion times `time_s`. Equal particles are solved once."""
    distinct, position = np.unique(np.stack([sigma, xi_per_t, time_s]), axis=1, return_inverse=True)
    sigma, xi_per_t, time_s = distinct
    peak_xi = xi_per_t * (drive.amplitude_t + abs(drive.offset_t))
    # The rate over a high barrier is a small difference of large terms, so σ asks for more orders than ξ.
    orders = 8 * np.ceil((8 + np.sqrt(36 * peak_xi + 110 * sigma)) / 8).astype(np.int64)
    sizes = np.stack([orders, steps_needed(drive, xi_per_t, harmonics)], axis=1)
    result = np.empty((len(harmonics), len(sigma)), dtype=complex)
    for size in np.unique(sizes, axis=0):
        alike = np.flatnonzero((sizes == size).all(axis=1))
        for batch in np.array_split(alike, -(-len(alike) // _BATCH)):
            stepper = _Stepper(sigma[batch], xi_per_t[batch], time_s[batch] * drive.frequency_hz, *size)
            result[:, batch] = window_harmonics(stepper, drive, window, harmonics)
    return result[:, position.ravel()]


def zero_field_moments(sigma: FloatArray, highest_order: int) -> FloatArray:
    """<P_l> in the density exp(σx²), as (orders from 0, particles)."""
    x, weights = roots_legendre(2 * highest_order + 16)
    density = weights[:, None] * np.exp(np.outer(x**2 - 1, sigma))
    moments = eval_legendre(np.arange(highest_order + 1)[:, None], x) @ density
    moments[1::2] = 0
    moments[1:, sigma == 0] = 0
    return np.asarray(moments / moments[0])


class _Stepper:
    tolerance = 1e-10

    def __init__(
        self,
        sigma: FloatArray,
        xi_per_t: FloatArray,
        time_periods: FloatArray,
        highest_order: int,
        steps: int,
    ) -> None:
        self.steps_per_period = int(steps)
        self.equilibrium = zero_field_moments(sigma, highest_order)
        orders = np.arange(highest_order + 1)
        self.mirror = np.where(orders % 2, -1.0, 1.0)
        self.readout = (orders == 1).astype(float)
        n = orders[:, None]
        rate = n * (n + 1) / (2 * time_periods * steps)
        # Row l of (BDF_LEAD - step × A): the factors of a_{l-2}, a_l and a_{l+2}, and of ∓a_{l∓1} for 1 T.
        self._bands = np.stack(
            [
                -rate * 2 * sigma * (n - 1) / ((2 * n - 1) * (2 * n + 1)),
                BDF_LEAD + rate * (1 - 2 * sigma / ((2 * n - 1) * (2 * n + 3))),
                rate * 2 * sigma * (n + 2) / ((2 * n + 1) * (2 * n + 3)),
                rate * xi_per_t / (2 * n + 1),
            ]
        )

    def advance(self, history: FloatArray, field_t: FloatArray) -> tuple[FloatArray, FloatArray]:
        _, modes, count = history.shape
        # The two rows past the end stay zero.
        work, moment = np.zeros((modes + 2, _ROW // _BATCH, _BATCH)), np.empty((len(field_t), count))
        work[:modes, : _FREE // _BATCH, :count] = np.vstack([history, self._bands]).swapaxes(0, 1)
        _march(work.ravel(), field_t, tuple(BDF_PAST), moment)
        return work[:modes, :_AGES, :count].swapaxes(0, 1), moment


@njit(nogil=True, no_cfunc_wrapper=True, error_model="numpy", _nrt=False)
def _march(work: FloatArray, field_t: FloatArray, past: tuple[float, ...], moment: FloatArray) -> None:
    """Elimination runs down from the highest order, to a_l = free_l + near_l a_{l-1} + far_l a_{l-2}."""
    modes, count = len(work) // _ROW - 2, min(moment.shape[1], _BATCH)
    for step in range(len(field_t)):
        field = field_t[step]
        for n in range(modes - 1, 0, -1):
            # Ruling out a negative index lets the loop below vectorise.
            row = max(n, 0) * _ROW
            for p in range(count):
                at, up, two_up = row + p, row + _ROW + p, row + 2 * _ROW + p
                source = 0.0
                for age in range(_AGES):
                    source += past[age] * work[at + age * _BATCH]
                for age in range(_AGES - 1, 0, -1):
                    work[at + age * _BATCH] = work[at + (age - 1) * _BATCH]
                pull, of_two_up = field * work[at + _PULL], work[at + _TWO_UP]
                of_up = pull + of_two_up * work[two_up + _NEAR]
                scale = 1 / (work[at + _OWN] + of_two_up * work[two_up + _FAR] + of_up * work[up + _NEAR])
                free = source - of_two_up * work[two_up + _FREE] - of_up * work[up + _FREE]
                work[at + _FREE] = free * scale
                work[at + _NEAR] = (pull - of_up * work[up + _FAR]) * scale
                work[at + _FAR] = -work[at + _TWO_DOWN] * scale
        for n in range(1, modes):
            row, down, two_down = max(n, 0) * _ROW, max(n - 1, 0) * _ROW, max(n - 2, 0) * _ROW
            for p in range(count):
                at = row + p
                from_below = work[at + _FREE] + work[at + _NEAR] * work[down + p]
                work[at] = from_below + work[at + _FAR] * work[two_down + p]
        for p in range(count):
            moment[step, p] = work[_ROW + p]
