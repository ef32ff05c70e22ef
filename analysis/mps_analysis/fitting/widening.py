"""The grids that a fit tries when the paper's does not hold its tracer.

All lie on one lattice, so that they share their solutions. The first is wide and coarse. Each later one
drops what the last fit left unused, and halves the steps around what it used most.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.dictionary import Grid
from mps_analysis.fitting.marginals import QUANTITIES

_COARSE_STEP = 8
_LATTICE = (
    5e-9 * 10 ** (np.arange(81) / 80),
    # Even steps in the logarithm of the coating plus 10 nm, so that thin ones are resolved and 0 is there.
    10e-9 * (51 ** (np.arange(161) / 160) - 1),
    1e3 * 10 ** (np.arange(81) / 32),
)
REACH = "cores of 5 to 50 nm, coatings to 500 nm and anisotropies to 316 kJ/m³"
# Shares of the signal: a tail that may be cut off, a stretch that wants finer steps, too much for an end.
_TAIL, _BUSY, _PILE = 0.002, 0.02, 0.25
# In the logarithm of each size: how far a broad tracer spreads from its median.
_BULK_REACH = (0.3, 0.5, 0.5)
_MOST_VALUES = (28, 36, 20)


def _grid(places: list[IntArray]) -> Grid:
    cores, coatings, anisotropies = (tuple(axis[at]) for axis, at in zip(_LATTICE, places, strict=True))
    return Grid(cores, (*coatings, np.inf), anisotropies, automatic=True)


WIDE_GRID = _grid([np.arange(0, len(axis), _COARSE_STEP) for axis in _LATTICE])


def _marginal(weights: FloatArray, grid: Grid, axis: int) -> FloatArray:
    return np.asarray(np.moveaxis(weights.reshape(grid.shape), axis, 0).sum(axis=(1, 2)) / weights.sum())


def _piled_ends(grid: Grid, signal_weights: FloatArray) -> Iterator[tuple[int, int, float]]:
    """The axis, the end and the share of each end of the grid that holds much of the signal."""
    for axis, values in enumerate(grid.axes):
        shares = _marginal(signal_weights, grid, axis)
        for end in (0, -1):
            # The lattice's other ends are limits: a bare, a fixed, a soft or a rigid particle.
            is_edge = (axis == 0 and values[end] == WIDE_GRID.cores_m[end]) or not grid.is_widened
            if is_edge and shares[end] > max(_PILE, 2 / len(values)):
                yield axis, end, shares[end]


def piles(grid: Grid, signal_weights: FloatArray, unseen: Sequence[str] = ()) -> list[str]:
    """Those ends, in words."""
    found = []
    for axis, end, share in _piled_ends(grid, signal_weights):
        quantity, (name, unit, factor) = list(QUANTITIES.items())[axis]
        size = f"{'coating' if quantity == 'hydro' else name} ({grid.axes[axis][end] * factor:g} {unit})"
        found += (
            [] if quantity in unseen else [f"{share:.0%} at the {'largest' if end else 'smallest'} {size}"]
        )
    return found


def without_piles(grid: Grid, signal_weights: FloatArray) -> Grid:
    axes = [list(values) for values in grid.axes]
    for axis, end, _ in _piled_ends(grid, signal_weights):
        del axes[axis][end]
    return Grid(*map(tuple, axes))


def prices(grid: Grid, bulk: tuple[Grid, FloatArray] | None, *, by_own_spread: bool) -> FloatArray:
    """What parsimony charges for each particle: its core volume, and more if it lies far from the `bulk`.

    So wide a grid holds many particles that hardly answer, and that could be spent on the last digits.
    Far means beyond a broad tracer's reach or, `by_own_spread`, many of the bulk's own deviations.
    """
    excess = np.zeros(math.prod(grid.shape))
    if bulk:
        for sizes, theirs, reach in zip(_logs(grid), _logs(bulk[0]), _BULK_REACH, strict=True):
            is_sized = np.isfinite(theirs) & (bulk[1] > 0)
            if not is_sized.any():
                continue
            low, middle, high = np.quantile(
                theirs[is_sized], [0.16, 0.5, 0.84], weights=bulk[1][is_sized], method="inverted_cdf"
            )
            distances = np.nan_to_num(np.abs(sizes - middle), posinf=0)
            if by_own_spread:
                excess += (distances / max((high - low) / 2, reach / 4)) ** 2 / 2
            else:
                excess += (distances / reach - 1).clip(0) ** 2
    return grid.particles.core_volume_m3 * (1 + excess)


def _logs(grid: Grid) -> FloatArray:
    return np.log([grid.particles.core_m, grid.particles.hydro_m, grid.particles.anisotropy_j_m3])


def with_margins(grid: Grid) -> Grid:
    """One more value beyond each end, so that an interval has room to show where it stops."""
    places = []
    for values, lattice in zip(grid.axes, _LATTICE, strict=True):
        held = _places(values, lattice)
        beyond = [
            (held[0] - _COARSE_STEP // 2) // _COARSE_STEP,
            -((held[-1] + _COARSE_STEP // 2) // -_COARSE_STEP),
        ]
        places.append(np.union1d(held, np.clip(np.multiply(beyond, _COARSE_STEP), 0, len(lattice) - 1)))
    return _grid(places)


def _places(values: Sequence[float], lattice: FloatArray) -> IntArray:
    return np.asarray(np.abs(np.subtract.outer([v for v in values if v < np.inf], lattice)).argmin(axis=1))


def refined(grid: Grid, signal_weights: FloatArray, misfit: float) -> Grid:
    """Parts of the signal that drown in the misfit are not worth solving for."""
    places = []
    for axis, (lattice, most) in enumerate(zip(_LATTICE, _MOST_VALUES, strict=True)):
        held = _places(grid.axes[axis], lattice)
        shares = _marginal(signal_weights, grid, axis)[: len(held)]
        places.append(_refined_axis(held, shares, len(lattice) - 1, most, misfit))
    return _grid(places)


def _refined_axis(held: IntArray, shares: FloatArray, last: int, most: int, misfit: float) -> IntArray:
    # A coarse step beyond each end, so that an axis that was cut too short can grow again.
    below, above = (held[0] - 1) // _COARSE_STEP, held[-1] // _COARSE_STEP + 1
    held, shares = np.array([below * _COARSE_STEP, *held, above * _COARSE_STEP]), np.pad(shares, 1)
    tail, busy = max(_TAIL, min(misfit / 4, 0.02)), max(_BUSY, min(3 * misfit, 0.2))
    is_inside = (np.cumsum(shares) > tail) & (np.cumsum(shares[::-1])[::-1] > tail)
    is_kept = np.convolve(is_inside, np.ones(3), "same") > 0
    if not is_kept.any():
        return held[1:-1]
    # A tracer's distribution is smooth where a fit's weights are not, so neighbours count too.
    near = np.convolve(shares, np.ones(4), "full")[2:-2] / 2 + shares[:-1] + shares[1:]
    gaps = np.flatnonzero((np.diff(held) > 1) & (near > busy) & is_kept[:-1] & is_kept[1:])
    gaps = gaps[np.argsort(-(near * np.diff(held))[gaps], kind="stable")][: max(most - is_kept.sum(), 0)]
    places = np.union1d(held[is_kept], (held[gaps] + held[gaps + 1]) // 2)
    return np.asarray(places[(places >= 0) & (places <= last)])
