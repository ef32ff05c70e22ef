"""The paper's dictionary, solved once and shipped. `analysis/make_paper_tables.py` makes the file.

The atlas cannot stand in for it: the noise of the paper's synthetic study lies far below the atlas's error.
"""

import threading
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import NDArray

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.dictionary import atlas
from mps_analysis.dictionary.atlas_axes import HARMONICS, WINDOWS
from mps_analysis.dictionary.brown_axis import NODES
from mps_analysis.dictionary.entry import Entry, solve_entry
from mps_analysis.dictionary.grid import PAPER_GRID, Condition
from mps_analysis.dictionary.version import require_version
from mps_analysis.drive import Drive, Window
from mps_analysis.particles import DEFAULT_TEMPERATURE_K, PAPER_MATERIAL

PATH = atlas.FOLDER / "paper.npz"
DRIVES = tuple(Drive(frequency, amplitude) for frequency in (250, 1000, 2000) for amplitude in (10e-3, 15e-3))
# Numbers are rounded to this share of their particle's overtones, in the liquid where those are weakest.
_STEP = 1e-6
# Added to whole numbers, so that small ones of either sign differ in their low bytes only.
_OFFSET = 0x80_8080_8080
_WHOLE = np.dtype("<i8")
_unpacking = threading.Lock()


@cache
def _node_basis() -> FloatArray:
    """Orthonormal: Chebyshev's polynomials on the finite Brownian times, and the infinite one by itself."""
    basis = np.eye(NODES)
    basis[:-1, :-1] = chebvander(chebpts1(NODES - 1), NODES - 2)
    return np.asarray(basis / np.linalg.norm(basis, axis=0))


def entries_of(window: Window, core_m: float) -> list[Entry]:
    """One for each drive. They are packed together."""
    conditions = [Condition(drive, window, DEFAULT_TEMPERATURE_K, HARMONICS[-1]) for drive in DRIVES]
    kinds = PAPER_GRID.anisotropies_j_m3
    return [Entry("coupled", PAPER_MATERIAL, condition, kinds, core_m) for condition in conditions]


def unpack_or_solve(entry: Entry, version: str) -> ComplexArray:
    """As `solve_entry`."""
    window, core_m = entry.condition.window, entry.core_m
    if window in WINDOWS and core_m in PAPER_GRID.cores_m and entry in entries_of(window, core_m):
        require_version(entry.model, version)
        # Threads ask for one core's drives at the same time, and each would unpack them all.
        with _unpacking:
            return np.array(_unpacked(window, core_m)[DRIVES.index(entry.condition.drive)], order="C")
    return solve_entry(entry, version)


def packed(window: Window, core_m: float, solutions: ComplexArray) -> dict[str, NDArray[np.generic]]:
    """The file's arrays for the `solutions` of its `entries_of`, with like bytes side by side."""
    steps = _STEP * np.linalg.norm(solutions[..., 1:], axis=-1).min(axis=1)
    # (nodes, harmonics × real and imaginary, drives, anisotropies)
    in_steps = solutions.view(float).transpose(1, 3, 0, 2) / steps
    whole = (np.tensordot(_node_basis().T, in_steps, 1).round() + _OFFSET).astype(_WHOLE)
    planes = whole.reshape(-1, 1).view(np.uint8).T.copy()
    return dict(zip(_names(window, core_m), (planes, steps), strict=True))


@lru_cache(2 * len(WINDOWS))
def _unpacked(window: Window, core_m: float) -> ComplexArray:
    planes, steps = atlas.read_arrays(PATH, _names(window, core_m))
    whole = planes.T.copy().view(_WHOLE).reshape(NODES, -1, *steps.shape) - _OFFSET
    parts = np.tensordot(_node_basis(), whole, 1) * steps
    return np.asarray(parts.transpose(2, 0, 3, 1).copy().view(complex))


def _names(window: Window, core_m: float) -> list[str]:
    return [f"{window.kind}-{core_m * 1e9:g}nm-{part}" for part in ("bytes", "steps")]
