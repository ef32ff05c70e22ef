"""The coupled model under any sampled field, such as a whole burst as a coil makes it."""

import math
from functools import lru_cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mps_analysis.arrays import FloatArray
from mps_analysis.models.two_well.core import distinct_cores
from mps_analysis.models.two_well.kernel import Marcher
from mps_analysis.models.two_well.periodic import steps_per_turn
from mps_analysis.models.two_well.stencil import POINTS, lagrange_matrix
from mps_analysis.models.two_well.wells import Mesh
from mps_analysis.particles import Material, Particles

# Tables reach to the next of these steps above the peak, so that bursts of about one size share them.
_PEAKS_PER_OCTAVE = 2
# The next three values of the cubic through the last four.
_CONTINUATION = np.array([[-1, 4, -6, 4], [-4, 15, -20, 10], [-10, 36, -45, 20]])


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
        moment = core.moments(
            reach_t, step_s * skip / split, brown_times_s[members], partial(_march, stepped)
        )
        for member, row in zip(members, moment.T, strict=True):
            moments[member] = _refined(row[::split], skip)[: len(field)]
    return moments


def _march(field: FloatArray, marcher: Marcher, mesh: Mesh) -> FloatArray:
    return marcher.march(mesh.levels(field))


def _refined(samples: FloatArray, factor: int) -> FloatArray:
    """`factor` values for each sample, starting at it."""
    if factor == 1:
        return samples
    before, after = (
        np.full(POINTS // 2 - 1, samples[0]),
        _CONTINUATION @ samples.take(range(-4, 0), mode="wrap"),
    )
    padded = np.concatenate([before, samples, after])
    return np.asarray(sliding_window_view(padded, POINTS).copy() @ _weights(factor)).ravel()


@lru_cache(maxsize=128)
def _weights(factor: int) -> FloatArray:
    return lagrange_matrix(POINTS // 2 - 1 + np.arange(factor) / factor, POINTS).T.copy()
