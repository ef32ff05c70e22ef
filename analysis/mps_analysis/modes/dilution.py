"""A dilution series at one drive: how the third harmonic follows the iron, and the least that it shows."""

from dataclasses import dataclass

import numpy as np
import scipy

from mps_analysis.arrays import BoolArray, ComplexArray, FloatArray
from mps_analysis.errors import InputError
from mps_analysis.modes.levels import DETECTED_SIGMAS

QUANTIFIED_SIGMAS = 10.0
LINEAR_TOLERANCE = 0.1
_FALSE_DRIFT_RATE = 0.002
# The variance of a vial less the mean of two empties, over that of one empty less the other.
_BLANK_PER_DIFFERENCE = 1.5 / 2


@dataclass(frozen=True, eq=False)
class Dilution:
    """`a3` is the part of the peak third harmonic that is in phase with the richest vials'.

    Unlike the magnitude, it averages to 0 in a blank, so it stays linear down into the noise.
    """

    iron_kg: FloatArray
    a3: FloatArray
    blank_sd: float
    a3_per_kg: float
    is_drift_limited: bool

    @property
    def detection_limit_kg(self) -> float:
        return DETECTED_SIGMAS * self.blank_sd / self.a3_per_kg

    @property
    def quantification_limit_kg(self) -> float:
        return QUANTIFIED_SIGMAS * self.blank_sd / self.a3_per_kg

    @property
    def found_kg(self) -> FloatArray:
        return self.a3 / self.a3_per_kg

    @property
    def is_detected(self) -> BoolArray:
        return self.found_kg > self.detection_limit_kg

    @property
    def is_quantifiable(self) -> BoolArray:
        """By the stated iron, so that a vial which reads far too low still counts against linearity."""
        return self.iron_kg > self.quantification_limit_kg

    @property
    def is_off_the_line(self) -> BoolArray:
        allowed_kg = LINEAR_TOLERANCE * self.iron_kg + self.detection_limit_kg
        return np.abs(self.found_kg - self.iron_kg) > allowed_kg

    @property
    def r_squared(self) -> float | None:
        """Of the quantifiable vials about the line, on logarithmic axes."""
        if (logs := self._logs()) is None:
            return None
        stated, found = logs
        return float(1 - np.sum((found - stated) ** 2) / np.sum((found - found.mean()) ** 2))

    @property
    def exponent(self) -> tuple[float, float] | None:
        """p in A3 ∝ iron^p, and its standard error."""
        if (logs := self._logs()) is None:
            return None
        coefficients, covariance = np.polyfit(*logs, 1, cov=True)
        return float(coefficients[0]), float(np.sqrt(covariance[0, 0]))

    def _logs(self) -> tuple[FloatArray, FloatArray] | None:
        usable = self.is_quantifiable & self.is_detected
        if len(np.unique(self.iron_kg[usable])) < 3:
            return None
        return np.log(self.iron_kg[usable]), np.log(self.found_kg[usable])


def fit_dilution(
    iron_kg: FloatArray, third: ComplexArray, noise: FloatArray | None, empty_changes: ComplexArray
) -> Dilution:
    """From each vial's c_3 and its noise. `empty_changes` are differences of c_3 between a vial's empties."""
    blank_sd, is_drift_limited = _blank_sd(iron_kg, noise, empty_changes)
    a3 = 2 * (third * np.exp(-1j * np.angle(iron_kg @ third))).real
    strong = (a3 > QUANTIFIED_SIGMAS * blank_sd) & (iron_kg > 0)
    if not strong.any():
        raise InputError(
            f"no vial's third harmonic is {QUANTIFIED_SIGMAS:g} times the noise, so the signal for each ng "
            "is not known. Add a richer vial, or raise the amplitude"
        )
    # One badly pipetted vial must not tilt the line.
    return Dilution(iron_kg, a3, blank_sd, float(np.median(a3[strong] / iron_kg[strong])), is_drift_limited)


def _blank_sd(iron_kg: FloatArray, noise: FloatArray | None, changes: ComplexArray) -> tuple[float, bool]:
    """From the pulses' scatter, unless the empties differ by more than that explains."""
    from_empties = _BLANK_PER_DIFFERENCE * np.mean(np.abs(changes) ** 2) if len(changes) else 0.0
    if noise is None:
        if not from_empties:
            raise InputError("the noise is not known. Measure with `pulses` of 2 or more")
        return float(np.sqrt(2 * from_empties)), False
    # A rich vial's scatter holds the drive's own, which a blank does not see.
    from_pulses = np.mean(noise[iron_kg <= np.median(iron_kg)] ** 2)
    freedom = 2 * max(len(changes), 1)
    drifts = bool(from_empties > from_pulses * scipy.special.chdtri(freedom, _FALSE_DRIFT_RATE) / freedom)
    return float(np.sqrt(2 * (from_empties if drifts else from_pulses))), drifts
