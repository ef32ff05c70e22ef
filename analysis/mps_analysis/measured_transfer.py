"""A receive chain's transfer function, measured at a list of frequencies."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import BoolArray, ComplexArray, FloatArray
from mps_analysis.errors import InputError

# A frequency this close to an end of the range differs from it only by rounding.
_EDGE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class MeasuredTransfer:
    """H(f) = recorded signal ÷ voltage induced in the receive coil, up to one real factor.

    So H multiplies dM/dt, not M. A delay τ is exp(-i 2πf τ). For a chain that was calibrated in volts per
    magnetic moment, use `from_moment`.

    frequencies_hz, values: in Hz and in any order, and the complex H at each. A point at 0 Hz is dropped.
    source: what messages call it.
    """

    frequencies_hz: FloatArray
    values: ComplexArray
    source: str = "The measured transfer function"

    def __post_init__(self) -> None:
        frequencies, values = _checked(self.frequencies_hz, self.values, self.source)
        object.__setattr__(self, "frequencies_hz", frequencies)
        object.__setattr__(self, "values", values)

    @classmethod
    def from_moment(cls, frequencies_hz: ArrayLike, values: ArrayLike, source: str = source) -> Self:
        """From signal ÷ moment, which holds the coil's derivative i 2πf. That factor is divided out."""
        frequencies, per_moment = _checked(frequencies_hz, values, source)
        return cls(frequencies, per_moment / (2j * np.pi * frequencies), source)

    def covers(self, frequencies_hz: ArrayLike) -> BoolArray:
        wanted, (low, high) = np.asarray(frequencies_hz), self.frequencies_hz[[0, -1]]
        return np.asarray((wanted >= low * (1 - _EDGE_TOLERANCE)) & (wanted <= high * (1 + _EDGE_TOLERANCE)))

    def at(self, frequencies_hz: ArrayLike) -> ComplexArray:
        """H at any frequencies within the measured range. Between points, power laws and delays are exact."""
        wanted = np.asarray(frequencies_hz, dtype=float)
        low, high = self.frequencies_hz[[0, -1]]
        if not (inside := self.covers(wanted)).all():
            missing = np.unique(wanted[~inside])
            more = f" and {len(missing) - 1} more, up to {missing[-1]:g} Hz" if len(missing) > 1 else ""
            raise InputError(
                f"{self.source} covers {low:g} to {high:g} Hz, but is needed at {missing[0]:g} Hz{more}. "
                "Measure it over a wider range, use fewer harmonics, or fit with “transfer” delay."
            )
        log_gain = np.interp(np.log(wanted), np.log(self.frequencies_hz), np.log(np.abs(self.values)))
        phase_rad = np.interp(wanted, self.frequencies_hz, np.unwrap(np.angle(self.values)))
        return np.asarray(np.exp(log_gain + 1j * phase_rad))


def _checked(frequencies_hz: ArrayLike, gains: ArrayLike, source: str) -> tuple[FloatArray, ComplexArray]:
    frequencies, values = np.asarray(frequencies_hz, dtype=float), np.asarray(gains, dtype=complex)
    if frequencies.ndim != 1 or frequencies.shape != values.shape:
        raise InputError(f"{source} needs one value for each frequency.")
    order = np.argsort(frequencies)
    order = order[frequencies[order] != 0]
    frequencies, values = frequencies[order], values[order]
    if len(frequencies) < 2:
        raise InputError(f"{source} needs at least 2 frequencies above 0 Hz, but has {len(frequencies)}.")
    for is_bad, cause in (
        (~np.isfinite(frequencies) | (frequencies < 0), "the frequency must be a finite number above 0"),
        (~np.isfinite(values) | (values == 0), "the gain must be a finite number other than 0"),
        (np.diff(frequencies, prepend=0) == 0, "the frequency is given twice; keep one"),
    ):
        if is_bad.any():
            raise InputError(f"{source}, at {frequencies[is_bad][0]:g} Hz: {cause}.")
    return frequencies, values
