"""The coupled model under any sampled field, such as a whole burst as a coil makes it."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.models.two_well.core import cores_of
from mps_analysis.models.two_well.kernel import LANES, Marcher
from mps_analysis.models.two_well.stencil import POINTS, lagrange_matrix
from mps_analysis.models.two_well.wells import Mesh, lane_meshes
from mps_analysis.particles import Material, Particles

# Tables reach to the next of these steps above the peak, so that bursts of about one size share them.
_PEAKS_PER_OCTAVE = 4
# A step may be this much too long, rather than half as long.
_STEP_SLACK = 0.15
# As shares of their peaks: a field this like the last period's is the same, and a moment that can drift by
# no more than this until the end has settled.
_SAME_FIELD, _SETTLED = 1e-6, 1e-4
# The next three values of the cubic through the last four.
_CONTINUATION = np.array([[-1, 4, -6, 4], [-4, 15, -20, 10], [-10, 36, -45, 20]])


def follow_field(
    particles: Particles,
    viscosity_pa_s: float,
    field_t: FloatArray,
    step_s: float,
    temperature_k: float,
    material: Material,
    period: int,
) -> FloatArray:
    """(particles, samples). The time step is what the particles need, and may span many samples."""
    peak_t = np.abs(field_t).max()
    # The angle a sample of the sine that has this peak and this steepest slope.
    turn_rad = max(np.abs(np.diff(field_t)).max(initial=0) / peak_t, 2 * np.pi / len(field_t))
    reach_t = 2 ** (math.ceil(_PEAKS_PER_OCTAVE * math.log2(1.02 * peak_t)) / _PEAKS_PER_OCTAVE)
    field = field_t / reach_t
    brown_times_s = particles.brown_time_s(viscosity_pa_s, temperature_k)
    cores = cores_of(particles, material, temperature_k)
    moments = np.zeros((len(cores), len(field)))
    # The hardest particle in the lanes sets the mesh and the step for all, so like goes with like.
    order = np.argsort([-core.sigma * core.xi_per_t for core in cores], kind="stable")
    groups = np.split(order, range(LANES, len(order), LANES))

    def follow(members: IntArray, mesh: Mesh) -> FloatArray:
        lanes = [cores[member] for member in members]
        stride = 2 * np.pi / (turn_rad * max(core.steps_per_period(peak_t) for core in lanes))
        skip, split = max(int(stride + _STEP_SLACK), 1), math.ceil(1 / stride - _STEP_SLACK) or 1
        times_s = step_s * skip / split, [core.neel_time_s for core in lanes], brown_times_s[members]
        stepped = _refined(field[::skip], split)
        steps = math.lcm(period, skip) // skip * split or len(stepped)
        marched = mesh.weight * _march(mesh, mesh.marcher(*times_s), stepped, steps)
        return _refined(marched[::split, : len(members)], skip)[: len(field)].T

    # The fine mesh of the hardest lanes takes about as long as all else, so it starts first.
    jobs = [
        (members, mesh)
        for members in groups
        for mesh in reversed(lane_meshes(tuple(cores[member] for member in members), reach_t))
    ]
    with ThreadPoolExecutor(2, "following a field") as threads:
        for (members, _), part in zip(jobs, threads.map(follow, *zip(*jobs, strict=True)), strict=True):
            moments[members] += part
    return moments


def _march(mesh: Mesh, marcher: Marcher, field: FloatArray, period: int) -> FloatArray:
    """(steps, LANES). Once the particles have settled, a period that repeats the last is not solved again."""
    periods = np.split(field, range(period, len(field), period))
    same = _SAME_FIELD * np.abs(field).max()
    moments: list[FloatArray] = []
    solved, is_settled = np.zeros(0), False
    for number, this in enumerate(periods):
        repeats = len(this) == len(solved) and np.abs(this - solved).max() < same
        if repeats and is_settled:
            moments.append(moments[-1])
            continue
        moment, left = marcher.march(mesh.levels(this)), len(periods) - number
        is_settled = repeats and left * np.abs(moment - moments[-1]).max() < _SETTLED * np.abs(moment).max()
        moments.append(moment)
        solved = this
    return np.concatenate(moments)


def _refined(samples: FloatArray, factor: int) -> FloatArray:
    """`factor` values for each sample, starting at it, along the first axis."""
    if factor == 1:
        return samples
    columns = samples.reshape(len(samples), -1)
    before = columns[:1].repeat(POINTS // 2 - 1, axis=0)
    after = _CONTINUATION @ columns.take(range(-4, 0), axis=0, mode="wrap")
    around = sliding_window_view(np.concatenate([before, columns, after]), POINTS, axis=0)
    return np.asarray(_weights(factor) @ around.swapaxes(1, 2)).reshape(-1, *samples.shape[1:])


@lru_cache(maxsize=128)
def _weights(factor: int) -> FloatArray:
    return lagrange_matrix(POINTS // 2 - 1 + np.arange(factor) / factor, POINTS)
