"""Starting values for the delay, whose cost has many local minima."""

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.fitting.paper.problem import Problem
from mps_analysis.fitting.paper.search import scattered

_STEPS_PER_TURN = 16
_MOST_STEPS = 4001
_PROBES = 400


def delay_candidates(
    problem: Problem, frequencies_hz: FloatArray, period_s: float, count: int = 3
) -> list[tuple[float, float]]:
    """(delay, sign of the gain) at which some single particle matches the data best, the best first.

    Delays span one `period_s` around zero.
    """
    distinct, index = np.unique(frequencies_hz, return_inverse=True)
    half = int(min(_STEPS_PER_TURN * distinct[-1] * period_s, _MOST_STEPS) // 2)
    delays = np.arange(-half, half + 1) / (2 * half + 1) * period_s
    probes = problem.columns[scattered(len(problem.columns), _PROBES)] * problem.known
    probes /= np.linalg.norm(probes, axis=1, keepdims=True) + 1e-300
    by_frequency = (probes.conj() * problem.data) @ (index[:, None] == np.arange(len(distinct)))
    match = (by_frequency @ np.exp(2j * np.pi * np.outer(distinct, delays))).real
    found = []
    for sign in (1.0, -1.0):
        best = (sign * match).max(axis=0)
        found += [(float(best[i]), float(delays[i]), sign) for i in _peaks(best)]
    return [(delay, sign) for _, delay, sign in sorted(found, reverse=True)[:count]]


def _peaks(values: FloatArray) -> IntArray:
    padded = np.pad(values, 1, constant_values=-np.inf)
    return np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
