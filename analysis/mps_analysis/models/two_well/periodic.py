"""The harmonics of one core and anisotropy under a periodic drive, for many Brownian times at once."""

import math
from functools import lru_cache, partial

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive, Window
from mps_analysis.errors import SolverError
from mps_analysis.log_nodes import node_count, nodes_for
from mps_analysis.models.limits import HARMONIC_LEVELS, harmonic_level
from mps_analysis.models.two_well.core import Core, cores_of, is_extreme
from mps_analysis.models.two_well.kernel import LANES, Marcher
from mps_analysis.models.two_well.krylov import RESIDUAL, ROUGH_RESIDUAL, fixed_point, orbit
from mps_analysis.models.two_well.wells import Mesh, meshes
from mps_analysis.particles import Material, Particles

_MOST_PERIODS_MARCHED = 32
_INTERPOLATION_ERROR = 1e-4
_END_SLOPE = np.array([0.5, -2, 1.5])
_LEAD_IN = len(_END_SLOPE)


def solve(
    particles: Particles,
    viscosity_pa_s: float,
    drive: Drive,
    window: Window,
    temperature_k: float,
    harmonics: IntArray,
    material: Material,
) -> ComplexArray:
    """c_n as (harmonics, particles). Particles that differ only in their coating share one march."""
    level = harmonic_level(harmonics.max())
    brown_times_s = particles.brown_time_s(viscosity_pa_s, temperature_k)
    values = np.empty((len(harmonics), len(particles)), complex)
    groups: dict[Core, list[int]] = {}
    for index, core in enumerate(cores_of(particles, material, temperature_k)):
        groups.setdefault(core, []).append(index)
    for core, members in groups.items():
        wanted_s = brown_times_s[members]
        lanes = LANES * math.ceil(node_count(wanted_s, _INTERPOLATION_ERROR) / LANES)
        times_s, shares = nodes_for(wanted_s, lanes)
        values[:, members] = spectrum(core, times_s, drive, window, level)[harmonics] @ shares.T
    return values


def spectrum(
    core: Core, brown_times_s: FloatArray, drive: Drive, window: Window, highest: int
) -> ComplexArray:
    """(harmonics, Brownian times): c_n for n from 0 to `highest`."""
    peak_t, steepness = _extent(drive)
    is_rough = is_extreme(core.sigma, core.xi_per_t * peak_t)
    steps = _steps_per_period(
        core.steps_per_period(drive.amplitude_t * steepness, is_rough=is_rough), drive, highest
    )
    step_s = 1 / (drive.frequency_hz * steps)
    period = _period(drive, steps) / peak_t
    moment = np.zeros((_LEAD_IN + steps, len(brown_times_s)))
    for first in range(0, len(brown_times_s), LANES):
        times_s = brown_times_s[first : first + LANES]
        for mesh in meshes(core, peak_t):
            marcher = mesh.marcher(step_s, core.neel_time_s, times_s)
            if window.kind == "steady":
                lanes = _steady(marcher, mesh, period, drive.is_half_wave_symmetric, is_rough)
            else:
                lanes = _transient(marcher, mesh, period, window)
            moment[:, first : first + LANES] += mesh.weight * lanes[:, : len(times_s)]
    # A moment that flips within one step overshoots for the next few, which hardly shows in its harmonics.
    if not np.abs(moment).max() < (1.5 if is_rough else 1.01):
        raise SolverError(f"The coupled model blew up for {core.label} at {drive.label}.")
    return _harmonics(moment, highest)


def _harmonics(moment: FloatArray, highest: int) -> ComplexArray:
    """c_n of dm/dφ. `moment` holds _LEAD_IN values up to the period's start, and then the period."""
    gap = moment[-_LEAD_IN:] - moment[:_LEAD_IN]
    period, orders = moment[_LEAD_IN - 1 : -1], np.arange(highest + 1)[:, None]
    steps = len(period)
    # A period that does not close has a jump and a kink where its ends meet. Both would alias.
    closed = period - np.outer(np.arange(steps) / steps, gap[-1])
    sums = np.fft.rfft(closed, axis=0)[: highest + 1] - _END_SLOPE @ gap / 12
    return np.asarray(1j * orders * sums / steps)


def _steps_per_period(for_switching: float, drive: Drive, highest: int) -> int:
    """Enough for the highest harmonic, for the drive's own harmonics, and for the particle's switching."""
    steps = max(for_switching, 16 * len(drive.waveform.coefficients))
    return 32 * round(max(steps * np.sqrt(highest / HARMONIC_LEVELS[0]), 4 * highest) / 32)


@lru_cache(maxsize=256)
def _period(drive: Drive, steps: int) -> FloatArray:
    """The field at the end of each step."""
    return drive.field_t(np.arange(1, steps + 1) * (2 * np.pi / steps))


@lru_cache(maxsize=256)
def _extent(drive: Drive) -> tuple[float, float]:
    """A bound on the field, and the waveform's steepest slope against a sine's."""
    field_t = drive.field_t(np.linspace(0, 2 * np.pi, 8192, endpoint=False))
    slope = np.abs(np.diff(field_t)).max() * len(field_t) / (2 * np.pi * drive.amplitude_t)
    # A waveform made straight from its coefficients need not have a peak of 1.
    return max(abs(drive.offset_t) + drive.amplitude_t, np.abs(field_t).max()), float(slope)


def _transient(marcher: Marcher, mesh: Mesh, period: FloatArray, window: Window) -> FloatArray:
    """(_LEAD_IN + steps, lanes): the mean of the kept periods."""
    levels = mesh.levels(period)
    before = np.zeros((_LEAD_IN, LANES))
    if window.ramp_periods:
        ramp = np.tile(period, window.ramp_periods)
        ramp *= np.sin(np.arange(1, len(ramp) + 1) * (np.pi / 2 / len(ramp))) ** 2
        before = marcher.march(mesh.levels(ramp))[-_LEAD_IN:]
    if window.skipped_periods:
        _repeat(marcher, levels, window.skipped_periods - 1)
        before = marcher.march(levels)[-_LEAD_IN:]
    early = _repeat(marcher, levels, window.kept_periods - 1)
    # Each period starts where the one before it ended.
    return np.vstack([before + early[-_LEAD_IN:], early + marcher.march(levels)]) / window.kept_periods


def _steady(marcher: Marcher, mesh: Mesh, period: FloatArray, symmetric: bool, is_rough: bool) -> FloatArray:
    """(_LEAD_IN + steps, lanes). Under a symmetric drive half a period is enough: the rest mirrors it."""
    levels = mesh.levels(period[: len(period) // 2] if symmetric else period)
    advance = partial(_advance, marcher, levels, symmetric)
    marcher.state[:] = fixed_point(
        advance, advance(marcher.state), ROUGH_RESIDUAL if is_rough else RESIDUAL
    ).reshape(marcher.state.shape)
    moment = marcher.march(levels)
    if symmetric:
        moment = np.vstack([moment, -moment])
    return np.vstack([moment[-_LEAD_IN:], moment])


def _repeat(marcher: Marcher, levels: FloatArray, periods: int) -> FloatArray:
    """As `marcher.march`, but a long burst costs no more than a short one."""
    if periods <= _MOST_PERIODS_MARCHED:
        return marcher.march(levels, periods)
    start = marcher.state.copy().reshape(-1, LANES)
    mean, last = orbit(partial(_advance, marcher, levels, False), start, periods)
    marcher.state[:] = mean.reshape(marcher.state.shape)
    total = periods * marcher.march(levels)
    marcher.state[:] = last.reshape(marcher.state.shape)
    return total


def _advance(marcher: Marcher, levels: FloatArray, mirrored: bool, state: FloatArray) -> FloatArray:
    marcher.state[:] = state.reshape(marcher.state.shape)
    marcher.march(levels)
    return (marcher.state[:, ::-1] if mirrored else marcher.state).copy().reshape(-1, LANES)
