"""Solve and pack the atlas and the Néel rates: python -m analysis.make_atlas FOLDER

It takes about a core-hour. FOLDER keeps the 1 GB of solutions, so an interrupted run goes on from there.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.dictionary import atlas
from mps_analysis.dictionary.atlas_axes import (
    BARRIER,
    DAMPING,
    FIELD,
    HARMONICS,
    LAG,
    WINDOWS,
    blocking_sigma,
    envelope,
)
from mps_analysis.dictionary.brown_axis import NODES
from mps_analysis.dictionary.entry import at_all_brown_times
from mps_analysis.drive import Drive
from mps_analysis.models.two_well import neel_rate
from mps_analysis.models.two_well.core import Core

# With this drive, a core's ξ for each tesla is its peak ξ, and its Néel time is its lag.
_UNIT_DRIVE = Drive(1 / (2 * np.pi), 1.0)
# Coefficients are rounded to whole steps. This one sets both the error and the size of the file.
_STEP = 8e-4
# Above this ξ the solver itself is rough, so the step grows.
_ROUGH_XI = 35


def solved(folder: Path, place: int) -> Path:
    """The file of one node of ξ. It holds (windows, lags, barriers, Brownian times, harmonics)."""
    path, xi = folder / f"{place}.npy", FIELD.nodes[place]
    if path.exists():
        return path
    values = np.empty((len(WINDOWS), LAG.count, BARRIER.count, NODES, len(HARMONICS)), np.complex64)
    with threadpool_limits(1):
        for row, lag in enumerate(LAG.nodes):
            for column, sigma in enumerate(BARRIER.nodes * blocking_sigma(xi, lag)):
                core = Core(sigma, xi, lag, DAMPING, f"σ = {sigma:g}, ξ = {xi:g}, lag = {lag:g}")
                for number, window in enumerate(WINDOWS):
                    values[number, row, column] = at_all_brown_times(core, _UNIT_DRIVE, window, HARMONICS[-1])
    np.save(path, values)
    return path


def packed(values: ComplexArray, harmonic: int) -> list[np.ndarray]:
    """The `atlas.PARTS` of (lags, fields, barriers, Brownian times)."""
    steps = _STEP * np.hypot(1, FIELD.nodes / _ROUGH_XI)
    in_steps = values / (envelope(FIELD.nodes, harmonic) * steps)[:, None, None]
    coefficients = np.stack([in_steps.real, in_steps.imag], axis=3)
    bases = {}
    for axis in (0, 1, 2, 4):
        bases[axis] = _basis(np.moveaxis(coefficients, axis, 0).reshape(coefficients.shape[axis], -1))
        coefficients = np.moveaxis(np.tensordot(coefficients, bases[axis], (axis, 0)), -1, axis)
    whole = coefficients.reshape(np.prod(coefficients.shape[:2]), -1).round().astype(np.int32)
    parts = bases[0], bases[1] * steps[:, None], bases[2], bases[4]
    return [whole, *(part.astype(np.float32) for part in parts)]


def _basis(rows: FloatArray) -> FloatArray:
    """Without the directions that hold less than rounding would lose."""
    powers, directions = np.linalg.eigh(rows @ rows.T)
    return np.asarray(directions[:, np.cumsum(powers) > rows.size / 200][:, ::-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(exist_ok=True)
    np.save(neel_rate.SHIPPED_PATH, neel_rate.whole_lattice(neel_rate.SHIPPED_DAMPING))
    with ProcessPoolExecutor() as cores:
        paths = list(cores.map(partial(solved, folder), range(FIELD.count)))
    every = np.stack([np.load(path) for path in paths], axis=2)
    for window, values in zip(WINDOWS, every, strict=True):
        arrays = {}
        for place, harmonic in enumerate(HARMONICS):
            names = (f"{harmonic}-{part}" for part in atlas.PARTS)
            arrays.update(zip(names, packed(values[..., place].astype(complex), harmonic), strict=True))
        np.savez_compressed(path := atlas.path_of(window), **arrays)
        print(f"Wrote {path}, {path.stat().st_size / 1e6:.1f} MB.")


if __name__ == "__main__":
    main()
