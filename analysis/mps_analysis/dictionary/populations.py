"""Log-normal populations of particles, as shares of the cores' volume on a grid.

A tracer's parameters are one vector: the logit of the share that cannot turn; for each population, the logs
of its three medians and of their widths; and with two populations, the logit of the first one's share.
"""

import math
from functools import cache, lru_cache
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from mps_analysis.arrays import FloatArray
from mps_analysis.dictionary.grid import Grid

# The cores' median by volume and by number, the hydrodynamic median by volume, and the Z-average.
Size = Literal["core", "tem", "hydro", "dls"]

# The priors are normal. In the order of a grid's axes: core, coating and anisotropy.
_MEDIANS, _MEDIAN_SDS = np.log([19e-9, 30e-9, 12e3]), [0.4, 1.2, 1.2]
_WIDTHS, _WIDTH_SDS = np.log([0.2, 0.3, 0.3]), [0.5, 0.5, 0.5]
_IMMOBILE, _IMMOBILE_SD, _SHARE_SD = -3.0, 2.5, 1.2
# Real tracers have longer tails than a log-normal.
_TAIL_SHARE, _TAIL_WIDTH = 0.02, 2.0
_THINNEST_M, _TYPICAL_CORE_M = 0.5e-9, 15e-9
_REACH = (5e-9, 50e-9), (2e-9, 600e-9), (1e3, 320e3)
# The numbers of values on each axis. A solver takes its time for each pair of core and anisotropy.
_WIDE, _CLOSE, _WIDE_SOLVED, _CLOSE_SOLVED = (18, 20, 19), (22, 14, 24), (11, 20, 11), (16, 14, 16)
# Solved grids lie on one lattice, so that fits of like data share their solutions. Its anisotropies are 10%
# apart: at 20% a narrow tracer falls between them, and the vials' viscosities get the blame.
_FINE, _LATTICE_STEP = 181, 3
_EVEN_SHARE = 0.15
# Two populations are told apart from this many widths on, if neither is a mere tail.
_APART, _LEAST_SHARE = 3.0, 0.15


def prior(count: int) -> tuple[FloatArray, FloatArray]:
    """The mean and the standard deviation of each parameter, for `count` populations."""
    means = [_IMMOBILE, *[*_MEDIANS, *_WIDTHS] * count, *[0.0] * (count - 1)]
    return np.array(means), np.array(
        [_IMMOBILE_SD, *[*_MEDIAN_SDS, *_WIDTH_SDS] * count, *[_SHARE_SD] * (count - 1)]
    )


def count_of(parameters: FloatArray) -> int:
    return parameters.shape[-1] // 7


def widened(parameters: FloatArray) -> FloatArray:
    """Tracers near these have their particles within it."""
    is_width = np.arange(len(parameters) - 1) % 6 >= 3
    return np.append(max(parameters[0], _IMMOBILE), parameters[1:] + np.log(1.3) * is_width)


def _logistic(logit: FloatArray) -> FloatArray:
    return np.asarray((1 + np.tanh(logit / 2)) / 2)


def factors(grid: Grid, parameters: FloatArray) -> list[FloatArray]:
    """For each axis of the grid, (..., populations, values). Their outer product gives the weights."""
    count = count_of(parameters)
    own = parameters[..., 1 : 1 + 6 * count].reshape(*parameters.shape[:-1], count, 2, 3)
    cores, coatings, anisotropies = (
        _log_normal(values, own[..., 0, axis, None], np.exp(own[..., 1, axis, None]))
        for axis, values in enumerate(grid.axes)
    )
    if grid.coatings_m[-1] == math.inf:
        immobile = _logistic(parameters[..., :1, None]) if len(grid.coatings_m) > 1 else np.ones((1, 1))
        coatings = np.append(
            coatings * (1 - immobile), np.broadcast_to(immobile, (*coatings.shape[:-1], 1)), -1
        )
    if count == 2:
        cores = cores * _logistic(parameters[..., -1:, None] * [[1], [-1]])
    return [cores, coatings, anisotropies]


def weights(grid: Grid, parameters: FloatArray, kind: DTypeLike = float) -> FloatArray:
    """(..., particles), each summing to 1."""
    cores, coatings, anisotropies = (each.astype(kind) for each in factors(grid, parameters))
    sizes = (cores[..., None] * coatings[..., None, :]).reshape(*cores.shape[:-1], -1)
    return np.asarray((sizes.swapaxes(-1, -2) @ anisotropies).reshape(*parameters.shape[:-1], -1))


def weights_of_each(grid: Grid, parameters: FloatArray) -> FloatArray:
    """(populations, particles), which together sum to 1. Two that only shape one hump count as one."""
    each = np.einsum("pa,pb,pc->pabc", *factors(grid, parameters)).reshape(count_of(parameters), -1)
    if len(each) == 2:
        medians, log_widths = parameters[1:-1].reshape(2, 2, 3).swapaxes(0, 1)
        distance = np.linalg.norm((medians[0] - medians[1]) / np.exp(log_widths).mean(axis=0))
        if distance < _APART or each.sum(axis=1).min() < _LEAST_SHARE:
            each = each.sum(axis=0, keepdims=True)
    return np.asarray(each)


def at_saturation(parameters: FloatArray, log_ratio: float) -> FloatArray:
    """The same moments and barriers, where Ms is larger by this."""
    shift = np.tile([-log_ratio / 3, 0, log_ratio, 0, 0, 0], count_of(parameters))
    return np.asarray(parameters + np.pad(shift, (1, len(parameters) - len(shift) - 1)))


def log_size(size: Size, grid: Grid, parameters: FloatArray) -> FloatArray:
    """For each tracer of (..., parameters)."""
    if size in ("core", "tem"):
        cores_m, volumes = np.array(grid.cores_m), factors(grid, parameters)[0].sum(axis=-2)
        return _log_median(cores_m, volumes / cores_m**3 if size == "tem" else volumes)
    # Light scatters as the sixth power of a size, so the long tails on the grid would decide. Gauss and
    # Hermite's nodes follow the log-normal alone.
    count, (nodes, node_shares) = count_of(parameters), np.polynomial.hermite_e.hermegauss(12)
    own = parameters[..., 1 : 1 + 6 * count].reshape(*parameters.shape[:-1], count, 2, 3, 1)
    sizes_m = np.exp(own[..., 0, :, :] + np.exp(own[..., 1, :, :]) * nodes)
    cores_m = sizes_m[..., 0, :, None]
    hydros_m, volumes = cores_m + sizes_m[..., 1, None, :], np.outer(node_shares, node_shares)
    if count == 2:
        volumes = volumes * _logistic(parameters[..., -1:] * [1, -1])[..., None, None]
    volumes, axes = np.broadcast_to(volumes, hydros_m.shape), (-3, -2, -1)
    if size == "hydro":
        return np.asarray(np.average(np.log(hydros_m), axes, volumes))
    return np.asarray(-np.log(np.average(1 / hydros_m, axes, volumes * hydros_m**6 / cores_m**3)))


def log_number_median(grid: Grid, volumes: FloatArray) -> float:
    """Of the cores, for any weights."""
    cores_m = np.array(grid.cores_m)
    return float(_log_median(cores_m, volumes.reshape(len(cores_m), -1).sum(axis=1).clip(0) / cores_m**3))


def _log_median(values: FloatArray, shares: FloatArray) -> FloatArray:
    middles = (np.cumsum(shares, axis=-1) - shares / 2) / shares.sum(axis=-1, keepdims=True)
    return np.apply_along_axis(lambda each: np.interp(0.5, each, np.log(values)), -1, middles)


def _log_normal(values: tuple[float, ...], median: FloatArray, width: FloatArray) -> FloatArray:
    """Over the finite values. Half a cell of blur keeps the shares smooth in the median."""
    logs, cells = _cells(values)
    if len(logs) < 2:
        return np.ones((*median.shape[:-1], len(logs)))
    # The first axis tells the body from the tail.
    blurred = np.hypot(np.multiply.outer([1, _TAIL_WIDTH], width), np.interp(median, logs, cells) / 2)
    density = cells * np.exp(-0.5 * ((logs - median) / blurred) ** 2) + 1e-12
    body, tail = density / density.sum(axis=-1, keepdims=True)
    return np.asarray((1 - _TAIL_SHARE) * body + _TAIL_SHARE * tail)


@lru_cache(32)
def _cells(values: tuple[float, ...]) -> tuple[FloatArray, FloatArray]:
    """The logarithms of the finite values, and the width that each stands for."""
    logs = np.log([max(value, _THINNEST_M) for value in values if value < math.inf])
    return logs, np.gradient(logs).clip(min=1e-9) if len(logs) > 1 else logs


@cache
def wide_grid(is_solved: bool) -> Grid:
    """All that a tracer may be, evenly in the logarithms. It is coarser where it `is_solved` on demand."""
    shape = _WIDE_SOLVED if is_solved else _WIDE
    axes = [np.geomspace(*ends, count) for ends, count in zip(_REACH, shape, strict=True)]
    # Thin coatings differ little in their hydrodynamic size.
    axes[1] = (
        np.geomspace(axes[1][0] + _TYPICAL_CORE_M, axes[1][-1] + _TYPICAL_CORE_M, shape[1]) - _TYPICAL_CORE_M
    )
    return _grid(axes)


def grid_around(tracers: list[FloatArray], known: Grid, strengths: FloatArray, is_solved: bool) -> Grid:
    """Values crowd where these tracers have their volume, and where their signal comes from.

    `strengths` is the size of the signal of each particle of the `known` grid, for its volume.
    """
    fine = _fine_grid()
    each, axes = [factors(fine, parameters) for parameters in tracers], []
    volumes = np.sum([weights(known, parameters) for parameters in tracers], axis=0)
    for axis, count in enumerate(_CLOSE_SOLVED if is_solved else _CLOSE):
        values, others = np.array(fine.axes[axis][:_FINE]), tuple({0, 1, 2} - {axis})
        # The cores' factor holds each population's share.
        by_tracer = [own[0].sum(axis=1) @ own[axis] if axis else own[0].sum(axis=0) for own in each]
        shares = np.sum(by_tracer, axis=0)[:_FINE]
        powers, totals = (part.reshape(known.shape).sum(others) for part in (volumes * strengths**2, volumes))
        signals = shares * np.exp(
            np.interp(np.log(values), np.log(known.axes[axis]), np.log(powers / totals + 1e-300))
        )
        crowding = np.sqrt(shares / shares.sum() + signals / signals.sum())
        crowding = (1 - _EVEN_SHARE) * crowding / crowding.sum() + _EVEN_SHARE / _FINE
        steps = (np.arange(count) + 0.3) / (count - 0.4)
        places = np.interp(steps, np.cumsum(crowding) - crowding / 2, np.arange(_FINE))
        if is_solved and axis != 1:
            places = np.unique(_LATTICE_STEP * (places / _LATTICE_STEP).round())
        axes.append(np.exp(np.interp(places, np.arange(_FINE), np.log(values))))
    return _grid(axes)


@cache
def _fine_grid() -> Grid:
    return _grid([np.geomspace(*ends, _FINE) for ends in _REACH])


def as_seen_on(grid: Grid, parameters: FloatArray) -> FloatArray:
    """With the blur of its cells in the widths."""
    seen = parameters.copy()
    own = seen[1 : 1 + 6 * count_of(seen)].reshape(-1, 2, 3)
    for (medians, log_widths), values in zip(own.T, grid.axes, strict=True):
        log_widths[:] = np.log(np.hypot(np.exp(log_widths), np.interp(medians, *_cells(values)) / 2))
    return seen


def coarseness(grid: Grid, better: Grid, parameters: FloatArray) -> float:
    """How many times as wide its cells are where this tracer lies, on the worst axis."""
    log_ratios = []
    for own, other, shares in zip(grid.axes, better.axes, factors(grid, parameters), strict=True):
        logs, cells = _cells(own)
        ratios = cells / np.interp(logs, *_cells(other))
        log_ratios.append(np.average(np.log(ratios), weights=shares.sum(axis=0)[: len(logs)]))
    return math.exp(max(log_ratios))


def _grid(axes: list[FloatArray]) -> Grid:
    cores, coatings, anisotropies = (sorted({float(f"{value:.4g}") for value in axis}) for axis in axes)
    return Grid(tuple(cores), (*coatings, math.inf), tuple(anisotropies), automatic=True)
