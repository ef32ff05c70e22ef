"""The coupled model under a sine, solved once and shipped.

Field, frequency, temperature and Ms only move a core along the atlas's axes, so one atlas serves every lab.
Each harmonic of each window is kept as a basis for each axis and the coefficients that join them (Tucker's
form). `analysis/make_atlas.py` makes the files.
"""

import math
import threading
import zipfile
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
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
_KEPT_BYTES, _THREADS = 150_000_000, 2
_HIGHEST_WHOLE = 5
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
    """As `Table.values`, for a condition that the atlas `covers`."""
    count = len(condition.drive.harmonics_up_to(condition.highest_harmonic))
    cores, _, kinds = grid.shape
    table = np.empty((count, cores, NODES, kinds, 2), np.float32)
    _fill(table.transpose(0, 1, 3, 4, 2), grid, condition, material)
    by_core, scale = np.moveaxis(table.view(np.complex64)[..., 0], 0, -1), _scale(grid, condition, material)
    return np.asarray(np.multiply(by_core, scale[:, None, None, None], order="C"))


def span(
    grid: Grid,
    condition: Condition,
    material: Material,
    weights: FloatArray,
    viscosities_pa_s: FloatArray,
    harmonics: IntArray,
) -> ComplexArray:
    """(viscosities, harmonics): as `Table.span` for one mixture, in half the time and memory."""
    times_s = grid.particles.brown_time_s(1, condition.temperature_k).reshape(grid.shape)[:, :, 0]
    by_node = node_weights(
        2 * np.pi * condition.drive.frequency_hz * viscosities_pa_s[:, None, None] * times_s
    )
    # Each core's weights get their own scale, which single precision can hold.
    totals = np.abs(weights).reshape(grid.shape).sum(axis=(1, 2)) + 1e-300
    by_kind = (weights.reshape(grid.shape) / totals[:, None, None]).swapaxes(1, 2).astype(np.float32)
    shares = (by_kind @ by_node.astype(np.float32)).reshape(len(by_node), len(totals), -1)
    parts = _by_core(grid, condition, material) @ shares.transpose(1, 2, 0)
    real, imaginary = np.split(np.tensordot(totals * _scale(grid, condition, material), parts, 1), 2)
    return np.where(harmonics % 2, (real + 1j * imaginary).T[:, (harmonics - 1) // 2], 0)


def unpack(window: Window) -> None:
    """All of its harmonics, ahead of their use."""
    for harmonic in HARMONICS:
        _harmonic(path_of(window), int(harmonic))


def rough_span(
    grid: Grid, condition: Condition, material: Material, weights: FloatArray, viscosity_pa_s: float
) -> ComplexArray:
    """The odd harmonics of `span` in one liquid, to about 2%, and quickly enough for a slider."""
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


@cached(LRUCache(_KEPT_BYTES, getsizeof=lambda table: table.nbytes), lock=threading.Lock())
def _by_core(grid: Grid, condition: Condition, material: Material) -> NDArray[np.float32]:
    """(cores, real and imaginary × harmonics, kinds × nodes), without its `_scale`."""
    count = len(condition.drive.harmonics_up_to(condition.highest_harmonic))
    cores, _, kinds = grid.shape
    table = np.empty((cores, 2, count, kinds, NODES), np.float32)
    _fill(table.transpose(2, 0, 3, 1, 4), grid, condition, material)
    return table.reshape(cores, 2 * count, -1)


def _fill(table: NDArray[np.float32], grid: Grid, condition: Condition, material: Material) -> None:
    """`table` is (harmonics, cores, kinds, real and imaginary, nodes)."""
    factors_of = _factoring(grid, condition, material, _harmonic)

    def fill_row(row: NDArray[np.float32], harmonic: int) -> None:
        by_kind, of_cores, browns = factors_of(harmonic)
        row[:] = ((by_kind @ of_cores).reshape(-1, browns.shape[1]) @ browns.T).reshape(row.shape)

    # Unpacking and multiplying both let go of the interpreter's lock.
    with ThreadPoolExecutor(_THREADS, "atlas") as threads:
        list(
            threads.map(fill_row, table, condition.drive.harmonics_up_to(condition.highest_harmonic).tolist())
        )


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
    by_barrier = lagrange_matrix(BARRIER.place(ratio), BARRIER.count).astype(np.float32)
    by_lag = lagrange_matrix(LAG.place(lag), LAG.count).astype(np.float32)
    both_signs = lagrange_matrix(FIELD.place(xi) + FIELD.count, 2 * FIELD.count).astype(np.float32)
    by_field = both_signs[:, FIELD.count :] + both_signs[:, FIELD.count - 1 :: -1]

    def of_harmonic(harmonic: int) -> _Arrays:
        coefficients, lags, fields, barriers, browns = read(path, harmonic)
        shares = (by_lag @ lags)[:, :, None] * (by_field @ fields)[:, None, :]
        shares *= envelope(xi, harmonic)[:, None, None]
        of_cores = shares.reshape(len(xi), -1) @ coefficients
        return [by_barrier @ barriers, of_cores.reshape(len(xi), barriers.shape[1], -1), browns]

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


@cache
def _harmonic(path: Path, harmonic: int) -> _Arrays:
    """The `PARTS`. The coefficients are (lag × field, barrier × real and imaginary × Brownian time)."""
    return [each.astype(np.float32) for each in read_arrays(path, [f"{harmonic}-{part}" for part in PARTS])]


def read_arrays(path: Path, names: list[str]) -> list[np.ndarray]:
    try:
        with np.load(path) as file:
            return [file[name] for name in names]
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        text = f"The atlas {path} is damaged ({error}). Install mpsctl again."
        raise InputError(Remark(text, "damaged")) from error


@cache
def _rough_harmonic(path: Path, harmonic: int) -> _Arrays:
    """A weak harmonic keeps the leading half of each basis, and so a sixteenth of its coefficients."""
    coefficients, *bases = whole = _harmonic(path, harmonic)
    if harmonic <= _HIGHEST_WHOLE:
        return whole
    ranks = [basis.shape[1] for basis in bases]
    lag, field, barrier, brown = kept = [math.ceil(rank / 2) for rank in ranks]
    leading = coefficients.reshape(*ranks[:3], 2, -1)[:lag, :field, :barrier, :, :brown]
    halves = [basis[:, :count].copy() for basis, count in zip(bases, kept, strict=True)]
    return [leading.reshape(lag * field, -1), *halves]
