"""What a population's fit takes each measured harmonic to be:

    known × sign × exp(Σ amount × shape + deviation) × Σ weight × column + noise + misfit

The amounts make up H and each vial's errors, and each harmonic of each drive has a deviation. They and the
misfit are normal, in families with one spread each. Weights are shares of the cores' volume.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray, as_real
from mps_analysis.dictionary import Grid
from mps_analysis.dictionary.populations import Size
from mps_analysis.fitting import chain
from mps_analysis.fitting.columns import Columns
from mps_analysis.fitting.forward import SLOPES, Forward
from mps_analysis.fitting.observations import Observations
from mps_analysis.fitting.options import FitOptions
from mps_analysis.measured_transfer import MeasuredTransfer

# No tracer is quite log-normal. It is taken to differ from its population as much as a draw of this many
# particles would.
KINDS = 30
# These have no prior: the amount of tracer, that in a vial whose iron is not stated, and another
# instrument's scale.
FREE = {"level": 10.0, "unknown iron": 10.0, "scale": 10.0}
_USUAL_ERRORS = {"deviation": 0.003, "spread misfit": 0.003, "own misfit": 0.003, "more noise": 0.3}
_USUAL_VIAL = {"vial gain": 0.02, "vial viscosity": 0.02, "vial temperature": 0.001}
# For each kelvin. Bulk magnetite's Ms falls by 0.05%, small cores' by more, and K several times as fast.
USUAL_SLOPES = {"saturation slope": 0.001, "anisotropy slope": 0.004}
# A delay of more than this phase at the drive frequency is unusual.
_USUAL_LAG_RAD = 0.05
# Of the signals' rms: what stands for the noise where none is stated.
_UNSTATED_NOISE = 1e-3
# In units of the errors. A change of the weights that moves the rows less is not worth a coordinate.
_VISIBLE = 0.2
_MIXTURES = 2
# Of the mean particle's effect on the coordinates. Those below it make about 0.1% of the whole.
_LEAST_EFFECT = 0.02
# With fewer particles for each coordinate, as on a small grid, the weak ones are needed too.
_FEWEST_TELLING = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    populations: FloatArray  # The parameters of `populations.py`.
    weights: FloatArray
    sign: float  # A receive coil may be wound either way.
    amounts: dict[str, FloatArray]
    deviations: ComplexArray  # For each slot.
    spreads: dict[str, float]
    score: float = np.inf  # -2 ln of its evidence.


class Prior(NamedTuple):
    size: Size
    log_size: float
    log_sd: float


def misfit_shapes(values: ComplexArray, harmonics: IntArray, owners: IntArray) -> dict[str, FloatArray]:
    """A model misses each harmonic by a share of its own size, and by a share of its whole signal's."""
    sizes = np.sqrt(np.bincount(owners, np.abs(values) ** 2 / harmonics))[owners]
    return {"spread misfit": sizes * np.sqrt(harmonics), "own misfit": np.abs(values)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """Some rows of `Observations`, sorted by slot. Those of magnetometry follow, with a harmonic of 0."""

    grid: Grid
    columns: Columns  # For each m³ of cores.
    places: IntArray  # Of the harmonics' rows, among those of `Observations`.
    values: ComplexArray
    known: ComplexArray
    harmonics: IntArray
    owners: IntArray
    slots: IntArray
    is_transfer_free: bool
    shapes: dict[str, ComplexArray]  # (amounts, rows) of each family.
    error_shapes: dict[str, FloatArray]  # Of each family of errors that are each row's own.
    usual: dict[str, float]  # The spread to expect of each family.
    noise: FloatArray  # With the least misfit that the model has.
    priors: tuple[Prior, ...] = ()

    @classmethod
    def of(
        cls,
        observations: Observations,
        forward: Forward,
        options: FitOptions,
        least_misfit: float,
        most_harmonics: int | None = None,
    ) -> Self:
        slots = observations.groups if options.transfer == "shared" else observations.slots
        places = np.concatenate([rows[:most_harmonics] for rows in observations.rows_of])
        places = places[np.argsort(slots[places], kind="stable")]
        columns = forward.columns(most_harmonics, 1 / options.grid.particles.core_volume_m3)
        known, shapes = observations.iron_shares.astype(complex), _shapes(observations, options)
        if forward.has_slopes:
            # `search.py` fills these in too.
            shapes |= dict.fromkeys(SLOPES, 0 * shapes["level"])
        if isinstance(options.transfer, MeasuredTransfer):
            known = known * options.transfer.at(observations.frequencies_hz)
        usual = FREE | chain.USUAL_CHAIN | chain.USUAL_DRIVE | _USUAL_VIAL | USUAL_SLOPES | _USUAL_ERRORS
        usual["vial viscosity"] = options.known.viscosity_uncertainty or usual["vial viscosity"]
        fastest_hz = max(signal.drive.frequency_hz for signal in observations.signals)
        usual["delay"] = min(usual["delay"], _USUAL_LAG_RAD / (2 * np.pi * fastest_hz))
        unstated = np.full(len(known), _UNSTATED_NOISE * np.sqrt(np.mean(np.abs(observations.values) ** 2)))
        noise = (unstated if observations.noise is None else observations.noise)[places]
        harmonics, owners = observations.harmonics[places], observations.owners[places]
        misfits = misfit_shapes(observations.values[places], harmonics, owners)
        return cls(
            grid=options.grid,
            columns=replace(columns, mixing=columns.mixing[places]),
            places=places,
            values=observations.values[places],
            known=known[places],
            harmonics=harmonics,
            owners=owners,
            slots=slots[places],
            is_transfer_free=not observations.is_transfer_real,
            shapes={name: each[:, places] for name, each in shapes.items()},
            usual={name: usual[name] for name in (*shapes, *_USUAL_ERRORS)},
            error_shapes=misfits | {"more noise": noise},
            noise=np.hypot(noise, least_misfit * misfits["spread misfit"] / np.sqrt(harmonics)),
        )

    def from_observed(self, values: ComplexArray) -> ComplexArray:
        """From the order of `Observations`, with 0 for magnetometry."""
        padding = np.zeros((*values.shape[:-1], len(self.values) - len(self.places)))
        return np.concatenate([values[..., self.places], padding], axis=-1)

    def as_observed(self, values: ComplexArray) -> ComplexArray:
        """The way back."""
        return values[..., np.argsort(self.places)]

    def exponents(self, solution: Solution, names: Collection[str] | None = None) -> ComplexArray:
        """Of all families, or of those in `names`."""
        parts = [
            solution.amounts[name] @ self.shapes[name] for name in self.shapes if not names or name in names
        ]
        has_deviations = not names or "deviation" in names
        return np.asarray(sum(parts) + has_deviations * solution.deviations[self.slots])

    def factors(self, solution: Solution) -> ComplexArray:
        signs = np.where(self.harmonics > 0, solution.sign, 1)
        return np.asarray(signs * self.known * np.exp(self.exponents(solution)))

    def fitted(self, solution: Solution) -> ComplexArray:
        return self.factors(solution) * self.columns.span(solution.weights)

    def row_weights(self, spreads: dict[str, float]) -> FloatArray:
        """They make the real and the imaginary part of each row's error 1."""
        variances = sum((spreads[name] * shape) ** 2 for name, shape in self.error_shapes.items())
        return np.asarray(np.sqrt(2 / (self.noise**2 + variances)))

    def slot_sums(self, values: ComplexArray) -> ComplexArray:
        """Each row gets the sum over its slot."""
        firsts, counts = self._slot_runs
        return np.add.reduceat(values, firsts, axis=-1).repeat(counts, axis=-1)

    @cached_property
    def families(self) -> dict[str, slice]:
        """Where each stands among all amounts."""
        ends = accumulate((len(shapes) for shapes in self.shapes.values()), initial=0)
        return dict(zip(self.shapes, starmap(slice, pairwise(ends)), strict=True))

    @cached_property
    def _slot_runs(self) -> tuple[IntArray, IntArray]:
        return np.unique(self.slots, return_index=True, return_counts=True)[1:]


def _shapes(observations: Observations, options: FitOptions) -> dict[str, ComplexArray]:
    signals, frequencies_hz = observations.signals, observations.frequencies_hz
    shapes = {"level": np.ones((1, len(frequencies_hz)), complex)}
    smooth = chain.chain_shapes(frequencies_hz, observations.band_hz)
    if options.transfer in ("smooth", "delay"):
        shapes |= smooth if options.transfer == "smooth" else {"delay": smooth["delay"]}
    if observations.is_transfer_real:
        drives = dict.fromkeys(signal.drive for signal in signals)
        of_drive = np.array([[signal.drive == drive for signal in signals] for drive in drives])
        for name, own in chain.drive_shapes(observations.harmonics).items():
            shapes[name] = (of_drive[:, None, observations.owners] * own).reshape(-1, len(frequencies_hz))
        # Only overtones can tell such a background from the particles.
        shapes["fundamental"] *= np.array([len(signal.harmonics) > 1 for signal in signals])[
            observations.owners
        ]
    of_vial = (observations.samples == np.arange(len(observations.vials))[:, None]).astype(complex)
    lacks_iron = [[observations.iron_kg is not None and vial.iron_kg is None] for vial in observations.vials]
    shapes["unknown iron"] = of_vial * lacks_iron
    # A lone vial has no other to differ from, so its errors keep their usual spreads.
    if options.sample_gains:
        shapes["vial gain"] = of_vial
    if options.sample_viscosities:
        # `search.py` fills in the slopes, which depend on the weights.
        shapes["vial viscosity"] = shapes["vial temperature"] = 0 * of_vial
    return {name: each for name, each in shapes.items() if each.any() or name in ("beyond", *_USUAL_VIAL)}


@lru_cache(2)
def _sketch(count: int, particles: int) -> "scipy.sparse.csc_array":
    """It adds each particle to a few of `count` random mixtures. That is as good as adding it to all."""
    generator, shape = np.random.default_rng(0), (particles, _MIXTURES)
    shares, mixtures = generator.standard_normal(shape, np.float32), generator.integers(count, size=shape)
    firsts = _MIXTURES * np.arange(particles + 1)
    return scipy.sparse.csc_array((shares.ravel(), mixtures.ravel(), firsts), shape=(count, particles))


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A few numbers that hold all that the rows can tell of the weights near some tracers."""

    of_particles: NDArray[np.float32]  # (particles, coordinates)
    in_rows: ComplexArray  # (coordinates, rows): what each adds to the spanned signal.

    @classmethod
    def around(cls, rows: Rows, weights: FloatArray, row_weights: FloatArray, most: int) -> Self:
        """By a randomised singular value decomposition. `row_weights` are for the spanned signal."""
        mixing, columns = rows.columns.mixing, as_real(rows.columns.basis)
        scales = np.repeat(np.sqrt(mixing.power(2).T @ row_weights**2), 2)
        roots = np.sqrt(weights).astype(np.float32)[:, None]
        mixtures = _sketch(min(most, len(scales)), len(weights)) * roots.T @ columns
        seen = (scales / scales.max() * mixtures).astype(np.float32)
        basis = scipy.linalg.qr(seen.T, mode="economic", check_finite=False)[0]
        projected = columns @ (scales[:, None] * basis).astype(np.float32)
        # Each direction of the basis is weaker than the last, so single precision holds them all.
        weighted = roots * projected
        powers, turns = np.linalg.eigh((weighted.T @ weighted).astype(float))
        is_kept = powers > min(KINDS * _VISIBLE**2, 1e-6 * powers[-1])
        of_particles = projected @ (turns[:, is_kept] / np.sqrt(powers[is_kept])).astype(np.float32)
        # By regression, so that what the coordinates miss does not move with them.
        entries = ((of_particles * roots**2).T @ columns).view(np.complex64)
        return cls(of_particles, np.ascontiguousarray((mixing @ entries.T).T))

    def of(self, weights: FloatArray) -> FloatArray:
        return np.asarray(np.dot(weights.astype(np.float32), self.of_particles), dtype=float)

    def tilts(self, pulls: FloatArray) -> FloatArray:
        """The transpose of `of`."""
        return np.asarray(pulls.astype(np.float32) @ self.of_particles.T, dtype=float)

    def of_telling(self, weights: FloatArray) -> tuple[IntArray, "Coordinates"]:
        """The particles that the rows can tell anything of, and theirs. The others keep their weights."""
        effects = weights * self._squares
        places = np.flatnonzero(effects >= _LEAST_EFFECT * effects.mean())
        if len(places) < _FEWEST_TELLING * self.of_particles.shape[1]:
            places = np.sort(np.argsort(-effects)[: _FEWEST_TELLING * self.of_particles.shape[1]])
        return places, Coordinates(self.of_particles[places], self.in_rows)

    @cached_property
    def _squares(self) -> NDArray[np.float32]:
        return np.asarray(np.vecdot(self.of_particles, self.of_particles))

    def covariance(self, weights: FloatArray) -> FloatArray:
        """Of the coordinates, between draws of `KINDS` particles from these weights."""
        weighted = self.of_particles * np.sqrt(weights / KINDS).astype(np.float32)[:, None]
        covariance = (weighted.T @ weighted).astype(float)
        # Rounding must not take it below zero.
        return np.asarray(covariance + np.diag(1e-5 * covariance.diagonal() + 1e-12))
