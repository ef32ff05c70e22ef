"""The steady state of up to LANES particles in a turning field."""

import math
from collections import deque
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.errors import SolverError
from mps_analysis.models.turning.field import TurningField
from mps_analysis.models.turning.kernel import Marcher, Singles
from mps_analysis.models.two_well.core import Core
from mps_analysis.models.two_well.kernel import LANES
from mps_analysis.models.two_well.krylov import fixed_point
from mps_analysis.models.two_well.wells import against_field

_COLUMNS, _SPARE_ROWS = 128, 2
_XI_STEP, _FEWEST_ROWS, _MOST_ROWS = 0.4, 24, 300
_FINER = 1.5
_BOTH_MESHES = [(1, -1 / (_FINER**2 - 1)), (_FINER, _FINER**2 / (_FINER**2 - 1))]
_MOST_CELLS = 72
_ROUNDS, _STRETCHES = 3, 16
_SETTLED, _RESIDUAL = 4e-3, 1e-3


def _mesh(core: Core, reach_t: float) -> tuple[int, int]:
    """The coarse mesh's rings, and the cells of each. The field's plane needs the finer steps.

    Strong fields crowd the axes, and high barriers make jumps depend sharply on n.
    """
    xi = core.xi_per_t * reach_t
    sharpness = math.sqrt(min(core.sigma * xi, 20 * min(core.sigma, xi))) + math.sqrt(xi)
    cells = min(8 * round(1.5 + 0.15 * sharpness), _MOST_CELLS)
    return max(4, 2 * round(cells / 18)), cells


def spectra(
    cores: Sequence[Core],
    brown_times_s: FloatArray,
    field: TurningField,
    reach_t: float,
    highest: int,
    *,
    is_rough: bool = False,
) -> ComplexArray:
    """(2, harmonics from 1, particles): c_n of dm/dφ along and across. `reach_t` bounds the field.

    Errors go as the cells' area, and so does the step. Two meshes then cancel both. A rough solution
    has only the coarse one, at a quarter of the cost.
    """
    table, lanes = _lane_table(tuple(cores), reach_t), np.arange(LANES) % len(cores)
    rings, cells = max(_mesh(core, field.reach_t) for core in cores)
    steps = _steps(max(core.xi_per_t for core in cores), brown_times_s.min(), field, highest)
    neel_times_s = np.array([core.neel_time_s for core in cores])
    # What one period changes is only this share of the way that is left.
    share = -np.expm1(-1 / (field.common_frequency_hz * brown_times_s[lanes]))
    # Quick particles are held to more, which costs them only a stretch or two.
    settled = _SETTLED * math.sqrt(max(field.periods)) * np.minimum(share, 0.3) + 1e-7
    values, orders = np.zeros((highest, 2, LANES), complex), np.arange(1, highest + 1)[:, None, None]
    coarser = None
    for fineness, weight in [(1, 1)] if is_rough else _BOTH_MESHES:
        count = round(steps * fineness**2)
        step_s = 1 / (field.common_frequency_hz * count)
        turn, jump = step_s / (2 * brown_times_s[lanes]), step_s / neel_times_s[lanes]
        marcher = Marcher(table, round(rings * fineness), round(cells * fineness), turn, jump)
        if coarser:
            marcher.start_from(*coarser)
        field_t = field.field_t(2 * np.pi * np.arange(count) / count)
        angles = np.arctan2(field_t[:, 1], field_t[:, 0])
        # The compiled march does not check its bounds.
        levels = 1 + np.minimum(np.hypot(*field_t.T) / reach_t, 1) * (len(table) - 2 - _SPARE_ROWS)
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        moments, start, settled = _steady(marcher, levels, directions, settled)
        coarser = marcher, start
        if not np.abs(moments).max() < 1.05:
            raise SolverError(f"The coupled model blew up for {cores[0].label} at {field.label}.")
        values += weight * np.fft.rfft(moments, axis=0)[1 : highest + 1] / count
    return np.asarray(1j * orders * values).swapaxes(0, 1)[..., : len(cores)]


def _steps(xi_per_t: float, brown_time_s: float, field: TurningField, highest: int) -> int:
    """Of the coarse mesh: enough for the switching, the drive's own harmonics and the highest one wanted."""
    drive = field.drive
    swing = xi_per_t * math.hypot(drive.amplitude_t, field.cross_amplitude_t)
    each = max(64 + 6 * min(swing, 16), 8 * len(drive.waveform.coefficients))
    # Rotation errs most where it is about as quick as a step.
    each *= min(max(1 / (30 * drive.frequency_hz * brown_time_s), 1), 4)
    return 16 * math.ceil(max(each * max(field.periods), 3 * highest) / 16)


def _steady(
    marcher: Marcher, levels: FloatArray, directions: FloatArray, settled: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The moments of one period, the state at its start, and what a finer mesh may count as settled.

    A round stops as soon as it meets the one before. Particles with a long memory never get there.
    """
    stretches = np.array_split(np.arange(len(levels)), _STRETCHES)
    moments, states = np.empty((len(levels), 2, LANES)), deque[FloatArray](maxlen=_STRETCHES + 1)
    for steps in _ROUNDS * stretches:
        earlier = moments[steps[-1]].copy()
        moments[steps] = marcher.march(levels[steps], directions[steps])
        states.append(marcher.state.reshape(-1, LANES).copy())
        if steps is stretches[-1]:
            start = states[-1]
        change = np.abs(states[-1] - states[0]).sum(axis=0)
        # The mean will do, since different particles are only solved to be mixed.
        if len(states) > _STRETCHES and (change / settled).mean() < 1:
            return _without_drift(moments, steps[-1], earlier), start, settled

    def advance(state: FloatArray) -> FloatArray:
        marcher.state[:] = state.reshape(marcher.state.shape)
        marcher.march(levels, directions)
        return marcher.state.reshape(-1, LANES).copy()

    # Blocked moments creep on for ever, so no lane is asked for more than it needs.
    tolerances = np.maximum(settled / (4 * change + 1e-15), _RESIDUAL)
    start = fixed_point(advance, start, tolerances)  # type: ignore[arg-type]
    marcher.state[:] = start.reshape(marcher.state.shape)
    moments = marcher.march(levels, directions)
    earlier, moments[:1] = moments[0].copy(), marcher.march(levels[:1], directions[:1])
    return _without_drift(moments, 0, earlier), start, np.maximum(settled, 10 * _RESIDUAL * change)


def _without_drift(moments: FloatArray, newest: int, a_period_earlier: FloatArray) -> FloatArray:
    """What drift is left would be a jump after the newest step, and so reach every harmonic."""
    ramp = np.roll(np.arange(1, len(moments) + 1) / len(moments) - 0.5, newest + 1)
    return np.asarray(moments - ramp[:, None, None] * (moments[newest] - a_period_earlier))


@lru_cache(maxsize=4)
def _lane_table(cores: tuple[Core, ...], reach_t: float) -> Singles:
    largest = max(core.xi_per_t for core in cores) * reach_t
    rows = min(max(int(largest / _XI_STEP), _FEWEST_ROWS), _MOST_ROWS)
    tables = {core: _table(core, reach_t, rows) for core in set(cores)}
    return np.stack([tables[cores[lane % len(cores)]] for lane in range(LANES)], axis=-1, dtype=np.float32)


def _table(core: Core, reach_t: float, rows: int) -> FloatArray:
    """(fields, angles, entries). The angles between the field and n are the middles of even steps."""
    fields = np.arange(rows + _SPARE_ROWS + 1) * core.xi_per_t * reach_t / rows
    angles = (np.arange(_COLUMNS) + 0.5) * np.pi / _COLUMNS
    log_z, along, log_flux = against_field(core.sigma, fields, np.cos(angles[: _COLUMNS // 2]), core.damping)
    log_z, along, log_flux = (np.hstack([near, far[:, ::-1]]) for near, far in (log_z, along, 2 * [log_flux]))
    padded = np.pad(log_z, ((0, 0), (2, 2)), mode="symmetric")
    slope = (8 * (padded[:, 3:-1] - padded[:, 1:-3]) - padded[:, 4:] + padded[:, :-4]) / (24 * angles[0])
    # The moment across the field is this, times the part of n that lies across it.
    across = np.vstack([along[0] / np.cos(angles), -slope[1:] / np.outer(fields[1:], np.sin(angles))])
    table = np.stack([log_z, log_flux - log_z, along, across], axis=-1)
    # The row before the first is that of a reversed field.
    table = np.vstack([table[1:2, ::-1] * [1, 1, -1, 1], table])
    return np.pad(table, ((0, 0), (1, 1), (0, 0)), mode="symmetric")
