"""The coupled model under any sampled field, such as a whole burst as a coil makes it."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mps_analysis.arrays import FloatArray
from mps_analysis.models.two_well import kernel
from mps_analysis.models.two_well.core import Core, distinct_cores
from mps_analysis.models.two_well.periodic import steps_per_turn
from mps_analysis.models.two_well.stencil import lagrange_matrix
from mps_analysis.particles import Material, Particles

_POINTS = 6
# Tables reach to the next of these steps above the peak, so that bursts of about one size share them.
_PEAKS_PER_OCTAVE = 2


def follow_field(
    particles: Particles,
    viscosity_pa_s: float,
    field_t: FloatArray,
    step_s: float,
    temperature_k: float,
    material: Material,
) -> FloatArray:
    """(particles, samples). Each particle takes the time step it needs, which may span many samples."""
    peak_t = np.abs(field_t).max()
    # The angle a sample of the sine that has this peak and this steepest slope.
    turn_rad = max(np.abs(np.diff(field_t)).max(initial=0) / peak_t, 2 * np.pi / len(field_t))
    reach_t = 2 ** (math.ceil(_PEAKS_PER_OCTAVE * math.log2(1.02 * peak_t)) / _PEAKS_PER_OCTAVE)
    field = field_t / reach_t
    brown_times_s = particles.brown_time_s(viscosity_pa_s, temperature_k)
    moments = np.empty((len(particles), len(field)))
    for core, members in distinct_cores(particles, material, temperature_k):
        stride = 2 * np.pi / (turn_rad * steps_per_turn(core, peak_t))
        skip, split = max(int(stride), 1), math.ceil(1 / stride)
        stepped = np.clip(_refined(field[::skip], split), -1, 1)
        moment = _march(core, reach_t, stepped, step_s * skip / split, brown_times_s[members])
        for member, row in zip(members, moment.T, strict=False):
            moments[member] = _refined(row[::split], skip)[: len(field)]
    return moments


def _march(
    core: Core, reach_t: float, field: FloatArray, step_s: float, brown_times_s: FloatArray
) -> FloatArray:
    jump, turn = step_s / core.neel_time_s, kernel.in_lanes(step_s / (2 * brown_times_s))
    moment = np.zeros((len(field), len(brown_times_s)))
    for mesh in core.meshes(reach_t):
        state = kernel.resting_state(mesh.masses, len(turn))
        lanes = kernel.march(mesh.table, mesh.levels(field), jump, turn, state)
        moment += mesh.weight * lanes[:, : len(brown_times_s)]
    return moment


def _refined(samples: FloatArray, factor: int) -> FloatArray:
    """`factor` values for each sample, starting at it."""
    if factor == 1:
        return samples
    padded = np.pad(samples, (_POINTS // 2 - 1, _POINTS // 2), mode="reflect", reflect_type="odd")
    return np.asarray(sliding_window_view(padded, _POINTS).copy() @ _weights(factor)).ravel()


@lru_cache(maxsize=128)
def _weights(factor: int) -> FloatArray:
    return lagrange_matrix(_POINTS // 2 - 1 + np.arange(factor) / factor, _POINTS, _POINTS).T.copy()
