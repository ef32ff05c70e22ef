"""The coupled model under a sine, solved once and shipped.

Field, frequency, temperature and Ms only move a core along the atlas's axes, so one atlas serves every lab.
Each harmonic of each window is kept as a basis for each axis and the coefficients that join them (Tucker's
form). `analysis/make_atlas.py` makes the files.
"""

import io
import math
import threading
import zipfile
import zlib
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import scipy
from cachetools import cached
from numpy.typing import NDArray

from mps_analysis.arrays import ComplexArray, FloatArray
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
from mps_analysis.dictionary.brown_axis import NODES, node_weights
from mps_analysis.dictionary.grid import Condition, Grid
from mps_analysis.drive import Window
from mps_analysis.errors import InputError, Remark
from mps_analysis.models.two_well.stencil import lagrange_matrix
from mps_analysis.particles import Material, Particles

FOLDER = Path(__file__).with_name("atlas_files")
PARTS = ("coefficients", "lag", "field", "barrier", "brown")
_THREADS, _HIGHEST_WHOLE = 2, 5
_Arrays = list[NDArray[np.float32]]


def path_of(window: Window) -> Path:
    return FOLDER / f"{window.kind}.npz"


@lru_cache(256)
def covers(grid: Grid, condition: Condition, material: Material, model: str) -> bool:
    drive = condition.drive
    if model != "coupled" or material.damping != DAMPING or not drive.waveform.is_sine or drive.offset_t:
        return False
    if condition.window not in WINDOWS or condition.highest_harmonic > HARMONICS[-1]:
        return False
    xi, lag = _field_and_lag(_bare_cores(grid), condition, material)
    return bool(xi.max() <= FIELD.last and lag.min() >= LAG.first and lag.max() <= LAG.last)


def values(grid: Grid, condition: Condition, material: Material) -> ComplexArray:
    """As `SolvedTable.values` in single precision, for a condition that the atlas `covers`."""
    harmonics = condition.drive.harmonics_up_to(condition.highest_harmonic).tolist()
    factors_of, (cores, _, kinds) = _factoring(grid, condition, material, _harmonic), grid.shape
    table = np.empty((len(harmonics), cores, NODES, 2 * kinds), np.float32)

    def fill(row: NDArray[np.float32], harmonic: int) -> None:
        by_kind, of_cores, browns = factors_of(harmonic)
        np.matmul(browns, (by_kind @ of_cores).reshape(cores, 2 * kinds, -1).swapaxes(1, 2), out=row)

    # Unpacking and multiplying both let go of the interpreter's lock.
    with ThreadPoolExecutor(_THREADS, "atlas") as threads:
        list(threads.map(fill, table, harmonics))
    table *= _scale(grid, condition, material).astype(np.float32)[:, None, None]
    return np.ascontiguousarray(np.moveaxis(table.view(np.complex64), 0, -1))


def unpack_meanwhile(highest_harmonics: Mapping[Window, int]) -> None:
    """On another core, for a caller that has other work first. Damage is told when a table is made."""

    def unpack() -> None:
        with suppress(InputError):
            for window, highest in highest_harmonics.items():
                for harmonic in range(1, highest + 1, 2):
                    # A command that was refused or stopped would wait for the rest.
                    if threading.main_thread().is_alive():
                        _harmonic(path_of(window), harmonic)

    threading.Thread(target=unpack, name="atlas").start()


def rough_span(
    grid: Grid, condition: Condition, material: Material, weights: FloatArray, viscosity_pa_s: float
) -> ComplexArray:
    """The odd harmonics of one mixture in one liquid, to about 2%, and quickly enough for a slider."""
    times_s = grid.particles.brown_time_s(viscosity_pa_s, condition.temperature_k).reshape(grid.shape)
    by_node = node_weights(2 * np.pi * condition.drive.frequency_hz * times_s[:, :, 0])
    volumes = weights.reshape(grid.shape) * _scale(grid, condition, material)[:, None, None]
    total = volumes.sum()
    shares = ((volumes / total).swapaxes(1, 2) @ by_node).astype(np.float32)
    factors_of, parts = _factoring(grid, condition, material, _rough_harmonic), []
    for harmonic in condition.drive.harmonics_up_to(condition.highest_harmonic).tolist():
        by_kind, of_cores, browns = factors_of(harmonic)
        mixture = by_kind.swapaxes(1, 2) @ shares @ browns
        parts.append(np.einsum("cbn,cbpn->p", mixture, of_cores.reshape(*mixture.shape[:2], 2, -1)))
    return np.asarray(np.array(parts) @ [total, 1j * total])


def _factoring(
    grid: Grid, condition: Condition, material: Material, read: Callable[[Path, int], _Arrays]
) -> Callable[[int], _Arrays]:
    """Gives of a harmonic: (cores, kinds, barrier), (cores, barrier, 2 × Brownian time) and (nodes, that)."""
    path = path_of(condition.window)
    cores = _bare_cores(grid)
    xi, lag = _field_and_lag(cores, condition, material)
    sigma = np.outer(cores.sigma(condition.temperature_k, material), grid.anisotropies_j_m3)
    # At both ends of this axis the signal has levelled off.
    ratio = (sigma / blocking_sigma(xi, lag)[:, None]).clip(BARRIER.first, BARRIER.last)
    by_barrier = lagrange_matrix(BARRIER.place(ratio.ravel()), BARRIER.count).astype(np.float32)
    both_signs = lagrange_matrix(FIELD.place(xi) + FIELD.count, 2 * FIELD.count)
    by_field = both_signs[:, FIELD.count :] + both_signs[:, FIELD.count - 1 :: -1]
    shares = lagrange_matrix(LAG.place(lag), LAG.count)[:, :, None] * by_field[:, None, :]
    # A core takes a share of only the nodes around it.
    by_node = scipy.sparse.csr_array(shares.reshape(len(xi), -1).astype(np.float32))

    def of_harmonic(harmonic: int) -> _Arrays:
        at_nodes, barriers, browns = read(path, harmonic)
        of_cores = by_node @ at_nodes
        of_cores *= envelope(xi, harmonic).astype(np.float32)[:, None]
        by_kind = (by_barrier @ barriers).reshape(*ratio.shape, -1)
        return [by_kind, of_cores.reshape(len(xi), barriers.shape[1], -1), browns]

    return of_harmonic


def _scale(grid: Grid, condition: Condition, material: Material) -> FloatArray:
    scale = _bare_cores(grid).core_volume_m3 * 2 * np.pi * condition.drive.frequency_hz
    return np.asarray(scale * material.saturation_share(condition.temperature_k))


@lru_cache(8)
def _bare_cores(grid: Grid) -> Particles:
    """With an anisotropy of 1 J/m³."""
    return Particles(np.array(grid.cores_m), np.array(grid.cores_m), np.ones(1))


def _field_and_lag(
    cores: Particles, condition: Condition, material: Material
) -> tuple[FloatArray, FloatArray]:
    drive, kelvin = condition.drive, condition.temperature_k
    xi = cores.xi_per_t(material, kelvin) * drive.amplitude_t
    return xi, 2 * np.pi * drive.frequency_hz * cores.neel_time_s(material, kelvin)


@cached({}, condition=threading.Condition())  # A second thread waits for it, and does not read it too.
def _harmonic(path: Path, harmonic: int) -> _Arrays:
    """(nodes in lag × field, barrier × real and imaginary × Brownian time), and the two bases left."""
    coefficients, lags, fields, *bases = read_arrays(path, [f"{harmonic}-{part}" for part in PARTS])
    by_field = fields @ coefficients.astype(np.float32).reshape(lags.shape[1], fields.shape[1], -1)
    return [(lags @ by_field.reshape(len(by_field), -1)).reshape(LAG.count * FIELD.count, -1), *bases]


def read_arrays(path: Path, names: list[str]) -> list[np.ndarray]:
    try:
        # Each in one piece: after every read, a thread has to wait for the interpreter's lock.
        return [np.load(io.BytesIO(_archive(path).read(f"{name}.npy"))) for name in names]
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        text = f"The atlas {path} is damaged ({error}). Install mpsctl again."
        raise InputError(Remark(text, "damaged")) from error


@cache
def _archive(path: Path) -> zipfile.ZipFile:
    return zipfile.ZipFile(io.BytesIO(path.read_bytes()))


@cache
def _rough_harmonic(path: Path, harmonic: int) -> _Arrays:
    """A weak harmonic keeps the leading half of each basis, and so a quarter of its coefficients."""
    at_nodes, *bases = whole = _harmonic(path, harmonic)
    if harmonic <= _HIGHEST_WHOLE:
        return whole
    barriers, browns = halves = [basis[:, : math.ceil(basis.shape[1] / 2)].copy() for basis in bases]
    parts = at_nodes.reshape(len(at_nodes), bases[0].shape[1], 2, -1)
    return [parts[:, : barriers.shape[1], :, : browns.shape[1]].reshape(len(at_nodes), -1), *halves]
