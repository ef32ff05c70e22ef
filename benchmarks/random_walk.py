"""The coupled model as a random walk of single particles, which shares nothing with either solver.

It reaches the high barriers that the full solver cannot. Each particle has a moment and an easy axis, and
follows the stochastic Landau-Lifshitz equation in steps of a small part of one precession.
"""

import math

import numba
import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive
from mps_analysis.models.turning.field import TurningField
from mps_analysis.particles import DEFAULT_TEMPERATURE_K, PAPER_MATERIAL, Particles

_STEP_RAD = 0.15
_BINS = 256
# All of a step's numbers lie in one array at fixed offsets, which lets the compiler vectorise.
_WALKERS = 256
_MX, _MY, _MZ, _NX, _NY, _NZ, _KICKS = (k * _WALKERS for k in range(7))
_DAMPING = PAPER_MATERIAL.damping


def second_period(
    particle: Particles, viscosity_pa_s: float, drive: Drive, harmonics: IntArray, seed: int
) -> ComplexArray:
    """c_n of dm/dφ in the second period of a sine, from zero-field equilibrium behind a high barrier."""
    moment = _last_period(particle, viscosity_pa_s, TurningField(drive), 2, seed)[:, 0]
    closed = moment[1:] - np.arange(1, _BINS + 1) / _BINS * (moment[-1] - moment[0])
    return np.asarray(1j * harmonics * np.fft.rfft(np.roll(closed, 1))[harmonics] / _BINS)


def walk_in_plane(
    particle: Particles, viscosity_pa_s: float, field: TurningField, highest: int, seed: int
) -> ComplexArray:
    """(2, harmonics): c_n of m along and across, in the third period, for a particle that has settled."""
    moment = _last_period(particle, viscosity_pa_s, field, 3, seed)[:-1]
    return np.asarray(np.fft.rfft(moment, axis=0)[1 : highest + 1].T / _BINS)


def _last_period(
    particle: Particles, viscosity_pa_s: float, field: TurningField, periods: int, seed: int
) -> FloatArray:
    sigma, frequency_hz = particle.sigma(DEFAULT_TEMPERATURE_K)[0], field.common_frequency_hz
    xi_per_t = particle.xi_per_t(PAPER_MATERIAL, DEFAULT_TEMPERATURE_K)[0]
    neel = 1 / (2 * particle.neel_time_s(PAPER_MATERIAL, DEFAULT_TEMPERATURE_K)[0] * frequency_hz)
    brown = 1 / (2 * particle.brown_time_s(viscosity_pa_s, DEFAULT_TEMPERATURE_K)[0] * frequency_hz)
    steps = _BINS * math.ceil(neel * (2 * sigma + xi_per_t * field.reach_t) / _DAMPING / _STEP_RAD / _BINS)
    random = np.random.default_rng(seed)
    along = (np.arange(_WALKERS) + random.random()) / _WALKERS * 2 - 1
    around = np.arange(_WALKERS) * np.pi * (3 - math.sqrt(5))
    axes = np.array([*np.sqrt(1 - along**2) * [np.cos(around), np.sin(around)], along])
    state = np.concatenate([axes, axes, np.zeros((6, _WALKERS))]).ravel()
    xis = xi_per_t * field.field_t(2 * np.pi * (np.arange(steps) + 0.5) / steps)
    return _walk(
        state, sigma, xis, neel / steps, brown / steps, periods, random.standard_normal(4_000_000), seed
    )


@numba.njit(fastmath=True, inline="always")
def _turned(x: float, y: float, z: float, a: float, b: float, c: float) -> tuple[float, float, float]:
    """Cayley's rotation by the vector (a, b, c), which keeps the length."""
    u, v, w = b * z - c * y, c * x - a * z, a * y - b * x
    scale = 1 / (1 + (a * a + b * b + c * c) / 4)
    return (
        x + scale * (u + (b * w - c * v) / 2),
        y + scale * (v + (c * u - a * w) / 2),
        z + scale * (w + (a * v - b * u) / 2),
    )


@numba.njit(fastmath=True, error_model="numpy")
def _walk(
    state: FloatArray,
    sigma: float,
    xis: FloatArray,
    neel: float,
    brown: float,
    periods: int,
    kicks: FloatArray,
    seed: int,
) -> FloatArray:
    np.random.seed(seed)  # noqa: NPY002
    trace, steps = np.zeros((periods * _BINS + 1, 2)), len(xis)
    spin, shake, jolt = neel / _DAMPING, math.sqrt(2 * neel), math.sqrt(2 * brown)
    for step in range(periods * steps):
        xi, across = xis[step % steps, 0], xis[step % steps, 1]
        start = np.random.randint(0, len(kicks) - _KICKS)  # noqa: NPY002
        fresh = kicks[start:]
        for i in range(_KICKS):
            state[_KICKS + i] = fresh[i]
        for i in range(_WALKERS):
            x, y, z = state[_MX + i], state[_MY + i], state[_MZ + i]
            p, q, r = x, y, z
            # The midpoint rule, by three rounds of iteration.
            for _ in range(3):
                p, q, r = (x + p) / 2, (y + q) / 2, (z + r) / 2
                pull = 2 * sigma * (p * state[_NX + i] + q * state[_NY + i] + r * state[_NZ + i])
                hx, hy, hz = pull * state[_NX + i] + across, pull * state[_NY + i], pull * state[_NZ + i] + xi
                a = spin * hx + neel * (q * hz - r * hy) + shake * state[_KICKS + i]
                b = spin * hy + neel * (r * hx - p * hz) + shake * state[_KICKS + _WALKERS + i]
                c = spin * hz + neel * (p * hy - q * hx) + shake * state[_KICKS + 2 * _WALKERS + i]
                p, q, r = _turned(x, y, z, a, b, c)
            # The body carries the moment along.
            a, b, c = (
                brown * xi * q + jolt * state[_KICKS + 3 * _WALKERS + i],
                jolt * state[_KICKS + 4 * _WALKERS + i] + brown * (across * r - xi * p),
                jolt * state[_KICKS + 5 * _WALKERS + i] - brown * across * q,
            )
            state[_MX + i], state[_MY + i], state[_MZ + i] = _turned(p, q, r, a, b, c)
            state[_NX + i], state[_NY + i], state[_NZ + i] = _turned(
                state[_NX + i], state[_NY + i], state[_NZ + i], a, b, c
            )
        if (step + 1) % (steps // _BINS) == 0:
            trace[(step + 1) // (steps // _BINS)] = state[_MZ:_NX].mean(), state[_MX:_MY].mean()
    return trace[-_BINS - 1 :]
