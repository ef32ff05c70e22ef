"""What a fit is made of. A first axis of members holds the best fit and then each draw."""

from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.dictionary.curve import Curve
from mps_analysis.drive import Drive, Window


@dataclass(frozen=True)
class SampleFit:
    """How one vial differs from what was stated of it. Each ratio is 1 where it was not fitted."""

    name: str
    viscosity_pa_s: float
    gain: float
    viscosity_ratio: float


@dataclass(frozen=True)
class Statement:
    """What a tracer file says beside its particles. It stands where a fit has its data."""

    tracer: str
    simulated: bool
    active_fraction: float  # The share of the iron that sits in cores which respond.


@dataclass(frozen=True, eq=False)
class DriveFit:
    drive: Drive
    window: Window
    temperature_k: float  # Of the curve.
    curve: Curve
    transfers: ComplexArray  # (members, harmonics)
    noise: FloatArray | None
    has_deviations: bool = True  # Whether H holds this drive's own.
    misfits: ComplexArray | None = None  # (draws, harmonics). Only in fit files of formats 1 and 2.

    @property
    def harmonics(self) -> IntArray:
        return self.curve.harmonics

    def places_of(self, harmonics: IntArray) -> IntArray | None:
        """Where these stand among the chosen harmonics, or None if one of them was not chosen."""
        places = np.searchsorted(self.harmonics, harmonics).clip(max=len(self.harmonics) - 1)
        return places if (self.harmonics[places] == harmonics).all() else None


@dataclass(frozen=True, eq=False)
class Members:
    """As a method finds them: with any number of particles, and without a measured H."""

    numbers: FloatArray  # (members, particles)
    transfers: ComplexArray  # (members, rows)
    gains: FloatArray
    delays_s: FloatArray
    chain: FloatArray


@dataclass(frozen=True, eq=False)
class Best:
    member: Members
    fitted: ComplexArray  # Each row.
    foreseen: ComplexArray  # The same, without the errors of a drive that only one sample shows.
    log_errors: FloatArray  # (2, vials): of the gain and of the viscosity.
    scatters: FloatArray  # The standard deviations of those two.
    strengths: FloatArray  # As in `Ensemble`.
    costs: FloatArray  # The χ² that one more particle of each kind would make.
    freedom_share: float  # Of the rows' degrees of freedom: what the fit has not used up.
    is_underdetermined: bool = False


@dataclass(frozen=True, eq=False)
class Ensemble:
    indices: IntArray  # The particles of the grid that some member uses.
    weights: FloatArray  # (members, particles), by number; the best fit's sum to 1.
    strengths: FloatArray  # The size of one such particle's signal, over all fitted harmonics.
    gains: FloatArray  # (members,): the real factor of a `flat`, `delay` or measured H; otherwise 1.
    delays_s: FloatArray  # (members,)
    new_samples: FloatArray  # (draws, 2): the log gain and log viscosity error of a fresh sample.
    misfit_share: float  # The residual beyond the noise, relative L2.
    chain: FloatArray | None = None  # (members, amounts) of a smooth H. None in formats 1 and 2.
    spreads: tuple[tuple[str, FloatArray], ...] = ()  # Of each family of errors, in each draw.
    alternatives: FloatArray | None = None  # (count, particles): other weights, in format 2.

    @property
    def signal_weights(self) -> FloatArray:
        shares = self.weights * self.strengths
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))
