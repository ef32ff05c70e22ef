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
        after = np.array(history, order="C")
        return after, _march(after, self._bands, field_t, BDF_PAST)


@njit(nogil=True, error_model="numpy")
def _march(history: FloatArray, bands: FloatArray, field_t: FloatArray, past: FloatArray) -> FloatArray:
    """Step `history` in place. Elimination runs down from the highest order, as a continued fraction does."""
    _, modes, count = history.shape
    moment = np.empty((len(field_t), count))
    # a_l = free_l + near_l a_{l-1} + far_l a_{l-2}; the two rows past the end stay zero.
    free, near, far = np.zeros((modes + 2, count)), np.zeros((modes + 2, count)), np.zeros((modes + 2, count))
    for step, field in enumerate(field_t):
        for n in range(1, modes):
            free[n] = 0
            for age in range(len(past)):
                for p in range(count):
                    free[n, p] += past[age] * history[age, n, p]
        for n in range(modes - 1, 0, -1):
            for p in range(count):
                pull, two_up = field * bands[3, n, p], bands[2, n, p]
                one_up = pull + two_up * near[n + 2, p]
                scale = 1 / (bands[1, n, p] + two_up * far[n + 2, p] + one_up * near[n + 1, p])
                free[n, p] = (free[n, p] - two_up * free[n + 2, p] - one_up * free[n + 1, p]) * scale
                near[n, p] = (pull - one_up * far[n + 1, p]) * scale
                far[n, p] = -bands[0, n, p] * scale
        for age in range(len(past) - 1, 0, -1):
            for n in range(1, modes):
                for p in range(count):
                    history[age, n, p] = history[age - 1, n, p]
        state = history[0]
        for n in range(1, modes):
            for p in range(count):
                state[n, p] = free[n, p] + near[n, p] * state[n - 1, p] + far[n, p] * state[max(n - 2, 0), p]
        for p in range(count):
            moment[step, p] = state[1, p]
    return moment
