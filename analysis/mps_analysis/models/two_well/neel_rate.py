"""The Néel rate λ of any particle, from one lattice in (σ, ξ, angle) that all particles share.

ln λ is steep, and has sharp bends that come from the wells' populations and from the barrier's rim. Both are
known in closed form. With them taken out, the remainder is smooth enough for a coarse lattice. That of
the usual damping comes with the package, and `analysis/make_atlas.py` makes it.
"""

import hashlib
import threading
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from scipy.special import i0e

from mps_analysis import cache_files
from mps_analysis.arrays import FloatArray
from mps_analysis.compiling import folder_for
from mps_analysis.models.two_well.core import DEEP_SIGMA
from mps_analysis.models.two_well.neel_mode import slowest_rate
from mps_analysis.models.two_well.partition import log_partition
from mps_analysis.models.two_well.stencil import POINTS, lagrange_matrix

SHIPPED_DAMPING, SHIPPED_PATH = 0.1, Path(__file__).with_name("neel_rate.npy")
_ANGLES = 12
_SIGMA_STEP = 0.3  # In √(1 + σ).
_COLUMNS = np.linspace(0, 50, 5001)
_FINE_ANGLES_RAD = np.linspace(0, np.pi / 2, 2001)
# Below this λ τN the eigenvalue is lost in rounding, and the remainder is continued from lower barriers.
_LOG_SMALLEST_RATE = np.log(1e-8)
# Beyond this no barrier is left, and a rate too fast to matter needs no more columns.
_LARGEST_XI = 70
_column_locks = [threading.Lock() for _ in range(int(_COLUMNS[-1]))]
_SOURCE = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).digest()


def log_rate(sigma: float, xi: FloatArray, cosines: FloatArray, damping: float) -> FloatArray:
    """(xi, cosines): ln(λ τN) less `log_populations`, for ξ ≥ 0 and cosines ≥ 0."""
    held = np.minimum(xi, _LARGEST_XI)
    row, column = _place(sigma, held)
    rows, columns = _extent(row, column)
    lattice = _shipped()[:columns, :rows] if damping == SHIPPED_DAMPING else _lattice(rows, columns, damping)
    plane = lagrange_matrix(np.array(row), rows) @ lattice
    curves = lagrange_matrix(column, columns, even=True) @ plane
    weights = lagrange_matrix(_angle_place(np.arccos(cosines), held[:, None]), _ANGLES, even=True)
    return np.asarray((weights @ curves[:, :, None])[:, :, 0] + _log_rim(xi, cosines))


def whole_lattice(damping: float) -> FloatArray:
    """Solved as far as any particle needs it."""
    return _lattice(*_extent(*_place(DEEP_SIGMA, np.array([_LARGEST_XI]))), damping)


@cache
def _shipped() -> FloatArray:
    return np.asarray(np.load(SHIPPED_PATH))


def _place(sigma: float, xi: FloatArray) -> tuple[float, FloatArray]:
    """The fractional row and columns."""
    return (np.sqrt(1 + sigma) - 1) / _SIGMA_STEP, np.interp(xi, _xi_at(_COLUMNS), _COLUMNS)


def _extent(row: float, column: FloatArray) -> tuple[int, int]:
    return max(int(row) + 4, POINTS), max(int(column.max()) + 2, POINTS)


def log_populations(log_z: FloatArray) -> FloatArray:
    """ln(1/Z(x) + 1/Z(-x))."""
    return np.asarray(np.logaddexp(-log_z[0], -log_z[1]))


def _log_rim(xi: FloatArray, cosines: FloatArray) -> FloatArray:
    """The Boltzmann weight of the equator between the wells."""
    across = np.outer(xi, np.sqrt(1 - cosines**2))
    return np.asarray(across + np.log(i0e(across)))


def _sigma_at(row: int) -> float:
    return (1 + row * _SIGMA_STEP) ** 2 - 1


def _xi_at(column: FloatArray) -> FloatArray:
    return 0.3 * column + 0.004 * column**3


def _angle_place(angle_rad: FloatArray, xi: FloatArray) -> FloatArray:
    """Nodes crowd near the axis, where precession sets in once the field across it reaches ξ sin θ ≈ 1."""
    here, end = (angle + 0.3 * np.arcsinh(xi * angle) for angle in (angle_rad, np.pi / 2))
    return np.asarray((_ANGLES - 1) * here / end)


@lru_cache(maxsize=256)
def _lattice(rows: int, columns: int, damping: float) -> FloatArray:
    """(columns, rows, angles). Threads share the work: at first, each skips the columns that others hold."""
    solved = {}
    for wait in (False, True):
        for column, lock in enumerate(_column_locks[:columns]):
            if column not in solved and lock.acquire(blocking=wait):
                try:
                    solved[column] = _column(rows, column, damping)
                finally:
                    lock.release()
    return np.array([solved[column] for column in range(columns)])


def _column(rows: int, column: int, damping: float) -> list[FloatArray]:
    """It is kept beside the compiled code, since a whole lattice takes seconds."""
    path, key, known = _known(column, float(damping))
    if len(known) < rows:
        while len(known) < rows:
            known.append(_remainder(known, column, damping))
        if path:
            with suppress(OSError):
                cache_files.store(path, key, np.array(known).tobytes())
    return known[:rows]


@cache
def _known(column: int, damping: float) -> tuple[Path | None, bytes, list[FloatArray]]:
    """The column's file, its key, and the rows that are solved so far."""
    folder, name = folder_for(_remainder), f"neel_rate.{damping!r}.{column}.rows"
    path, key = folder and folder / name, _SOURCE + name.encode()
    stored = cache_files.load(path, key) if path else None
    return path, key, list(np.frombuffer(stored or b"").reshape(-1, _ANGLES))


def _remainder(below: list[FloatArray], column: int, damping: float) -> FloatArray:
    """Of the row after those `below`."""
    sigma, xi = _sigma_at(len(below)), _xi_at(np.array([column]))
    angles_rad = np.interp(np.arange(_ANGLES), _angle_place(_FINE_ANGLES_RAD, xi), _FINE_ANGLES_RAD)
    cosines = np.cos(angles_rad)
    known = (log_populations(log_partition(sigma, xi, cosines)) + _log_rim(xi, cosines))[0]
    remainder = _continued(below) if len(below) > POINTS else np.zeros(_ANGLES)
    expected = remainder + known
    # Small angles have high barriers and large ones a strong field across the axis: each needs its own basis.
    for angles in np.split(np.arange(_ANGLES), 2):
        angles = angles[expected[angles] > _LOG_SMALLEST_RATE]
        if angles.size:
            rates = slowest_rate(sigma, xi[0], angles_rad[angles], damping, -expected[angles].min())
            remainder[angles] = np.log(rates) - known[angles]
    return remainder


def _continued(below: list[FloatArray]) -> FloatArray:
    """From the three rows below, in the form that high barriers take: a + b ln σ + c/σ."""
    rows = range(len(below) - 3, len(below) + 1)
    terms = np.array([[1, np.log(_sigma_at(i)), 1 / _sigma_at(i)] for i in rows])
    return np.asarray(terms[-1] @ np.linalg.solve(terms[:-1], below[-3:]))
