"""The Néel rate λ of any particle, from one lattice in (σ, ξ, angle) that all particles share.

ln λ is steep, and has sharp bends that come from the wells' populations and from the barrier's rim. Both are
known in closed form. With them taken out, the remainder is smooth enough for a coarse lattice.
"""

import threading
from functools import lru_cache

import numpy as np
from scipy.special import i0e

from mps_analysis.arrays import FloatArray
from mps_analysis.models.two_well.neel_mode import slowest_rate
from mps_analysis.models.two_well.partition import log_partition
from mps_analysis.models.two_well.stencil import lagrange_matrix

_POINTS = 6
_ANGLES = 8
_ANGLES_RAD = np.linspace(0, np.pi / 2, _ANGLES)
_SIGMA_STEP = 0.4  # In √(1 + σ).
_XI_SLOPE, _XI_CURVE = 0.6, 0.1  # ξ = slope j + curve j².
# Below this λ τN the eigenvalue is lost in rounding, and the remainder is continued from lower barriers.
_LOG_SMALLEST_RATE = np.log(1e-10)
_lattice_lock = threading.Lock()


def log_rate(sigma: float, xi: FloatArray, cosines: FloatArray, damping: float) -> FloatArray:
    """(xi, cosines): ln(λ τN) less `log_populations`, for ξ ≥ 0 and cosines ≥ 0."""
    row = (np.sqrt(1 + sigma) - 1) / _SIGMA_STEP
    rows = max(int(row) + 3, _POINTS)
    column = (np.sqrt(_XI_SLOPE**2 + 4 * _XI_CURVE * xi) - _XI_SLOPE) / (2 * _XI_CURVE)
    columns = max(int(column.max()) + 2, _POINTS)
    with _lattice_lock:
        lattice = np.array([[_remainder(i, j, damping) for j in range(columns)] for i in range(rows)])
    plane = np.tensordot(lagrange_matrix(np.array([row]), rows)[0], lattice, 1)
    # The remainder is even about both ends of the range of angles, so it is a cosine series.
    waves = 2 * np.arange(_ANGLES)
    series = np.linalg.solve(np.cos(np.outer(_ANGLES_RAD, waves)), plane.T).T
    remainder = lagrange_matrix(column, columns) @ series @ np.cos(np.outer(waves, np.arccos(cosines)))
    return np.asarray(remainder + _log_rim(xi, cosines))


def log_populations(log_z: FloatArray) -> FloatArray:
    """ln(1/Z(x) + 1/Z(-x))."""
    return np.asarray(np.logaddexp(-log_z[0], -log_z[1]))


def _log_rim(xi: FloatArray, cosines: FloatArray) -> FloatArray:
    """The Boltzmann weight of the equator between the wells."""
    across = np.outer(xi, np.sqrt(1 - cosines**2))
    return np.asarray(across + np.log(i0e(across)))


def _sigma_at(row: int) -> float:
    return (1 + row * _SIGMA_STEP) ** 2 - 1


@lru_cache(maxsize=2**15)
def _remainder(row: int, column: int, damping: float) -> FloatArray:
    sigma, xi = _sigma_at(row), np.array([_XI_SLOPE * column + _XI_CURVE * column**2])
    cosines = np.cos(_ANGLES_RAD)
    known = (log_populations(log_partition(sigma, xi, cosines)) + _log_rim(xi, cosines))[0]
    remainder = _continued(row, column, damping) if row > _POINTS else np.full(_ANGLES, np.inf)
    resolved = remainder + known > _LOG_SMALLEST_RATE
    if resolved.any():
        rates = slowest_rate(sigma, xi[0], _ANGLES_RAD[resolved], damping)
        remainder[resolved] = np.log(rates) - known[resolved]
    return remainder


def _continued(row: int, column: int, damping: float) -> FloatArray:
    """From the three rows below, in the form that high barriers take: a + b ln σ + c/σ."""
    rows = range(row - 3, row + 1)
    terms = np.array([[1, np.log(_sigma_at(i)), 1 / _sigma_at(i)] for i in rows])
    below = np.array([_remainder(i, column, damping) for i in rows[:-1]])
    return np.asarray(terms[-1] @ np.linalg.solve(terms[:-1], below))
