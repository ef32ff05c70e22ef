"""One particle's rates and moments, tabulated against the field for the time march."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy.special import exprel

from mps_analysis.arrays import FloatArray
from mps_analysis.models.two_well import deep, kernel
from mps_analysis.models.two_well.core import DEEP_SIGMA, Core, is_extreme
from mps_analysis.models.two_well.neel_rate import log_rate
from mps_analysis.models.two_well.partition import gauss_legendre, log_partition

_XI_STEP = 0.08
_FEWEST_ROWS, _MOST_ROWS = 64, 1200
_MOST_PAIRS = 64
# Axes then drift far more than they diffuse, and fifth-order steps would amplify their waves.
_STEEP_XI = 90
# Above this ξ, tables are too large to keep many of.
_LARGEST_XI_KEPT = 32
_SPARE_ROWS = 2


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells around Gauss-Legendre nodes in x, which integrate equilibrium and the frozen limit best.

    Rotation errs by the square of the cells' width. Two meshes, summed by `weight`, cancel that.
    """

    table: FloatArray  # (field rows, pairs × kernel.ENTRIES), from -ξ to +ξ.
    masses: FloatArray  # Of each pair's cells when axes point at random.
    weight: float
    formula: kernel.Formula

    def levels(self, field: FloatArray) -> FloatArray:
        """Fractional rows of the table, for a field given as a share of the one it was made for."""
        middle = len(self.table) // 2
        # The compiled march does not check its bounds.
        return middle + np.clip(field, -1, 1) * (middle - _SPARE_ROWS)

    def marcher(self, step_s: float, neel_times_s: ArrayLike, brown_times_s: FloatArray) -> kernel.Marcher:
        return kernel.Marcher(
            self.table,
            self.masses,
            np.divide(step_s, neel_times_s),
            step_s / (2 * brown_times_s),
            self.formula,
        )


def pair_count(sigma: float, xi: float) -> int:
    """Of the coarse mesh. Strong fields crowd the axes, and high barriers make jumps depend sharply on x."""
    sharpness = 0.55 * np.sqrt(sigma * xi)
    if is_extreme(sigma, xi):
        # A moment that never jumps, or always, needs no finer cells than its axis does.
        sharpness = min(sharpness, 2.6 * np.sqrt(min(sigma, xi)))
    return min(int(4 + sharpness + 0.2 * np.sqrt(xi)), _MOST_PAIRS)


def _row_count(xi: float) -> int:
    return min(max(int(xi / _XI_STEP), _FEWEST_ROWS), _MOST_ROWS)


def meshes(core: Core, reach_t: float) -> tuple[Mesh, ...]:
    """The coarse and the fine mesh of one core, for fields up to ±`reach_t`."""
    xi = core.xi_per_t * reach_t
    make = _kept_meshes if xi <= _LARGEST_XI_KEPT else _last_meshes
    return make(core.sigma, xi, core.damping, pair_count(core.sigma, xi), _row_count(xi))


@lru_cache(maxsize=16)
def lane_meshes(cores: tuple[Core, ...], reach_t: float) -> tuple[Mesh, ...]:
    """The same with a core in each lane. Such tables are large, and single precision halves their traffic."""
    pairs = max(pair_count(core.sigma, core.xi_per_t * reach_t) for core in cores)
    rows = _row_count(max(core.xi_per_t for core in cores) * reach_t)
    each = [_meshes(core.sigma, core.xi_per_t * reach_t, core.damping, pairs, rows) for core in cores]
    lanes = [each[lane % len(each)] for lane in range(kernel.LANES)]
    return tuple(
        replace(
            min(same, key=lambda mesh: mesh.formula),
            table=np.stack([mesh.table for mesh in same], axis=-1, dtype=np.float32),
        )
        for same in zip(*lanes, strict=True)
    )


def _meshes(sigma: float, xi: float, damping: float, pairs: int, rows: int) -> tuple[Mesh, ...]:
    counts = np.array([pairs, 2 * pairs])
    cosines = np.concatenate([gauss_legendre(2 * count)[0][:count] for count in counts])
    fields = np.arange(rows + _SPARE_ROWS + 1) * xi / rows
    log_z, moments, log_flux = against_field(sigma, fields, cosines, damping)
    jumps = np.exp(log_flux - log_z)
    fineness = (2 * counts + 0.5) ** 2
    weights = fineness * [-1, 1] / (fineness[1] - fineness[0])
    formula = kernel.THIRD_ORDER if xi > _STEEP_XI else kernel.FIFTH_ORDER
    parts = (slice(counts[0]), slice(counts[0], None))
    return tuple(
        _mesh(log_z[..., part], jumps[..., part], moments[..., part], weight, formula)
        for part, weight in zip(parts, weights, strict=True)
    )


_kept_meshes, _last_meshes = lru_cache(maxsize=128)(_meshes), lru_cache(maxsize=6)(_meshes)


def against_field(
    sigma: float, fields: FloatArray, cosines: FloatArray, damping: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """ln Z and its slope in ξ, which is the well's moment, and ln(Γ Z τN). All from a few fields."""
    if sigma > DEEP_SIGMA:
        return deep.against_field(sigma, fields, cosines, damping)
    count, largest = 9 + int(4 * np.sqrt(fields[-1])), fields[-1]
    nodes = chebyshev.chebpts2(count)
    sampled = (nodes + 1) / 2 * largest
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    terms = chebyshev.chebvander(2 * fields / largest - 1, count - 1)
    values = terms @ to_series
    slopes = terms[:, :-1] @ chebyshev.chebder(to_series, scl=2 / largest)
    log_z = log_partition(sigma, sampled, cosines)
    return values @ log_z, slopes @ log_z, values @ log_rate(sigma, sampled, cosines, damping)


def _mesh(
    log_z: FloatArray, jumps: FloatArray, moments: FloatArray, weight: float, formula: kernel.Formula
) -> Mesh:
    """From arrays shaped (2, fields ≥ 0, pairs)."""
    pairs = log_z.shape[-1]
    x, widths = gauss_legendre(2 * pairs)
    # This form of 1 - x² at the faces makes the free relaxation of <x> exact on any mesh.
    conductance = 2 * np.cumsum(widths * x)[:pairs] / -np.diff(x)[:pairs]
    # Scharfetter-Gummel fluxes: in balance exactly when the masses follow Z.
    drop = log_z - np.concatenate([log_z[..., 1:], log_z[::-1, :, -1:]], axis=-1)
    outward = conductance / exprel(drop)
    inward = (outward + conductance * drop) / widths[1 : pairs + 1]
    inward[..., -1] = 0
    rising = np.stack([outward / widths[:pairs], inward, jumps, moments]).transpose(2, 3, 0, 1)
    # Reversing the field swaps the two cells of a pair, and the sign of the moment along it.
    falling = rising[:0:-1, ..., ::-1] * np.array([1, 1, 1, -1])[:, None]
    table = np.concatenate([falling, rising]).reshape(-1, pairs * kernel.ENTRIES)
    return Mesh(np.ascontiguousarray(table), widths[:pairs] / 2, weight, formula)
