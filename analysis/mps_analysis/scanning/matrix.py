"""The system matrix of a mixture of particles."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.dictionary.memory import require_memory
from mps_analysis.particles import Particles
from mps_analysis.properties.stand_ins import mixtures_like
from mps_analysis.scanning.scanner import Scanner
from mps_analysis.scanning.solving import BATCH, Solver

THINNING_TOLERANCE = 0.009
# As shares of the field of view's half widths. The first choose the particles, and the others test that.
_CHOOSING = (
    (0, 0),
    (0.25, 0.1),
    (-0.1, 0.35),
    (0.6, 0.05),
    (-0.5, 0.55),
    (0.05, 0.85),
    (0.95, 0.3),
    (0.9, 0.9),
)
_TESTING = ((0.4, 0.3), (-0.75, 0.15), (-0.2, 0.7))
# In thermal fields, kT over a particle's moment. The Langevin function's widths are 4.2 and 9.6 of them.
_ALONG, _ACROSS = 1.6 * np.sinh(np.linspace(-2.4, 2.4, 17)), 3 * np.sinh(np.linspace(-2, 2, 13))
# Particles that lag are far wider than that, and need a longer line.
_STRETCHES = (1, 2.5, 6)


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemMatrix:
    """`values` is (y, x, receive axis, harmonics from 1): c_n of dM/dt, for the weights that were given."""

    scanner: Scanner
    values: ComplexArray
    # (mixtures, 2): of the PSF, along and across the path of the field-free point. NaN where not found.
    widths_m: FloatArray
    particle_count: int
    thinning_error: float  # Relative L2, at positions that had no say in the choice.

    @property
    def resolution_m(self) -> tuple[float | None, float | None]:
        along_m, across_m = (None if math.isnan(each) else each for each in self.widths_m[0].tolist())
        return along_m, across_m

    @property
    def in_band(self) -> ComplexArray:
        return self.values[..., self.scanner.harmonics - 1]

    @property
    def psf(self) -> FloatArray:
        """(y, x)"""
        return point_spread(self.scanner, self.values)


def require_room(scanner: Scanner, count: int = 1) -> None:
    """For the matrices, their copies while they are made, and their files."""
    numbers = math.prod(scanner.size) * scanner.samples
    what = "A system matrix of {:,} × {:,} positions".format(*scanner.size)
    require_memory((3 + count) * numbers * np.dtype(complex).itemsize, what)


def system_matrix(
    scanner: Scanner, particles: Particles, moments: FloatArray, solver: Solver
) -> SystemMatrix:
    """`moments` is (mixtures, particles): the saturation moment of each kind of particle.

    The matrix is that of the first mixture. The others lie near it, and only get their resolutions.
    """
    require_room(scanner)
    error, total, weights = 0.0, moments[0].sum(), moments / moments[0].sum()
    if len(particles) > BATCH and math.prod(scanner.size) > len(_CHOOSING + _TESTING):
        weights, error = _thinned(scanner, particles, weights, replace(solver, is_rough=True))
    kept = np.flatnonzero(weights[0])
    particles, weights = particles.take(kept), weights[:, kept]
    values = _by_symmetry(
        scanner, scanner.positions_m, particles, solver, "Solving the positions", weights[0]
    )
    values *= total * 2 * np.pi * scanner.drives.common_frequency_hz
    return SystemMatrix(
        scanner=scanner,
        values=values.reshape(*scanner.size[::-1], 2, -1),
        widths_m=_widths_m(scanner, particles, weights, solver),
        particle_count=len(kept),
        thinning_error=error,
    )


def _widths_m(scanner: Scanner, particles: Particles, weights: FloatArray, solver: Solver) -> FloatArray:
    """On a line along the path of the field-free point, and then on one across it through the PSF's top."""
    xi_per_t = particles.xi_per_t(solver.material, solver.temperature_k)
    thermal_t = float(weights[0] @ xi_per_t / (weights[0] @ xi_per_t**2))
    centre_m = -scanner.drives.field_t(np.array([scanner.crossing_rad]))[0] / scanner.gradient_t_per_m
    path, widths_m = scanner.slew_t_per_s / scanner.gradient_t_per_m, []
    for direction, steps in ((path, _ALONG), (np.array([-path[1], path[0]]), _ACROSS)):
        unit = direction / np.linalg.norm(direction)
        for stretch in _STRETCHES:
            places_m = stretch * steps * thermal_t / np.linalg.norm(unit * scanner.gradient_t_per_m)
            line_m = centre_m + np.outer(places_m, unit)
            each = _by_symmetry(scanner, line_m, particles, solver, "Finding the resolution")
            psfs = weights @ point_spread(scanner, np.moveaxis(each, -1, 0))
            found_m, peaks_m = np.transpose([_peak(places_m, psf) for psf in psfs])
            if not np.isnan(found_m[0]) and np.isnan(found_m).mean() < 0.02:
                break
        widths_m.append(found_m)
        centre_m = centre_m + peaks_m[0] * unit
    return np.transpose(widths_m)


def _by_symmetry(
    scanner: Scanner,
    positions_m: FloatArray,
    particles: Particles,
    solver: Solver,
    task: str,
    weights: FloatArray | None = None,
) -> ComplexArray:
    """As `Solver.solve`. Of each set of mirror images, only one position is solved."""
    mirrors = scanner.mirrors
    signs = np.array([max(mirrors, key=lambda m: (m[0] * x, m[1] * y)) for x, y in positions_m])
    fields = [scanner.field_at(position) for position in positions_m * signs[:, :2]]
    values = solver.solve(particles, fields, task, weights)
    values *= signs[:, :2, None, None]
    values[:, :, ::2] *= signs[:, 2, None, None, None]
    return values


def _thinned(
    scanner: Scanner, particles: Particles, mixtures: FloatArray, solver: Solver
) -> tuple[FloatArray, float]:
    """New weights for as few batches of the particles as give the same signal, and what they miss."""
    from scipy.optimize import nnls

    weights = mixtures[0]
    positions_m = np.array(_CHOOSING + _TESTING) * scanner.field_of_view_m / 2
    fields = [scanner.field_at(position) for position in positions_m]
    each = solver.solve(particles, fields, "Choosing the particles")[:, :, scanner.harmonics - 1]
    # Weak harmonics carry the resolution, so they count for more than their size.
    sizes = np.sqrt((np.abs(each @ weights) ** 2).sum(axis=(0, 1)))
    each = each / np.sqrt(sizes + 1e-4 * sizes.max())[:, None]
    choosing, testing = (
        np.concatenate([part.real, part.imag]).reshape(-1, len(particles))
        for part in np.split(each, [len(_CHOOSING)])
    )
    columns, kept = np.linalg.qr(choosing).R, np.arange(len(particles))
    wanted, found = columns @ weights, (mixtures, 0.0)

    def refit(chosen: np.ndarray) -> tuple[FloatArray, float]:
        return nnls(columns[:, chosen], wanted, maxiter=50 * len(chosen))  # type: ignore[no-any-return]

    for count in range((len(particles) - 1) // BATCH * BATCH, 0, -BATCH):
        while len(kept) > count:
            kept = np.delete(kept, np.argmin([refit(np.delete(kept, i))[1] for i in range(len(kept))]))
        fewer = np.bincount(kept, refit(kept)[0], len(particles)).astype(float)
        error = float(np.linalg.norm(testing @ (fewer - weights)) / np.linalg.norm(testing @ weights))
        if error > THINNING_TOLERANCE:
            break
        found = mixtures_like(fewer, columns, (mixtures - weights) @ columns.T), error
    return found


def point_spread(scanner: Scanner, values: ComplexArray) -> FloatArray:
    """dM/dB along the field's change, at the scanner's crossing. It has the fundamental."""
    slew, turns = scanner.slew_t_per_s, np.exp(1j * scanner.crossing_rad * np.arange(1, values.shape[-1] + 1))
    return np.asarray(2 * (values @ turns).real @ slew / (slew @ slew))


def _peak(places_m: FloatArray, psf: FloatArray) -> tuple[float, float]:
    """The full width at half maximum, or NaN if the line does not hold it, and the place of the top."""
    from scipy.interpolate import CubicSpline

    fine_m = np.linspace(places_m[0], places_m[-1], 4001)
    curve = CubicSpline(places_m, psf)(fine_m)
    top = int(curve.argmax())
    low = np.flatnonzero(curve < curve[top] / 2)
    if not ((low < top).any() and (low > top).any()) or curve[top] <= 0:
        return math.nan, float(fine_m[top])
    return float(fine_m[low[low > top][0]] - fine_m[low[low < top][-1] + 1]), float(fine_m[top])


def contrast(one: SystemMatrix, other: SystemMatrix) -> FloatArray:
    """(y, x): the share of one's signal in the band that no amount of the other explains."""
    a, b = (matrix.in_band.reshape(*matrix.values.shape[:2], -1) for matrix in (one, other))
    sizes = np.linalg.norm(a, axis=-1) * np.linalg.norm(b, axis=-1)
    cosine = (a * b.conj()).real.sum(axis=-1) / np.maximum(sizes, 1e-300)
    return np.asarray(np.sqrt(1 - cosine.clip(0, 1) ** 2))
