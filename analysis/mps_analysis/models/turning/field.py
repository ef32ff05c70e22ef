"""A drive with a second field across it."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError, require_positive

MOST_PERIODS = 128
_RATIO_TOLERANCE = 1e-5


@dataclass(frozen=True)
class TurningField:
    """Across the drive lies cross offset + cross amplitude × sin(2π cross frequency t + its phase)."""

    drive: Drive
    cross_offset_t: float = 0.0
    cross_amplitude_t: float = 0.0
    cross_frequency_hz: float = 0.0
    phases_rad: tuple[float, float] = (0.0, 0.0)  # Of the drive and the cross drive: π/2 makes a cosine.

    def __post_init__(self) -> None:
        if not math.isfinite(self.cross_offset_t):
            raise InputError("The cross offset must be a finite number.")
        if self.cross_amplitude_t or self.cross_frequency_hz:
            require_positive("The cross amplitude", self.cross_amplitude_t * 1e3, "mT")
            require_positive("The cross frequency", self.cross_frequency_hz, "Hz")
        ratio, (along, across) = self.cross_frequency_hz / self.drive.frequency_hz, self.periods
        if across > MOST_PERIODS or not math.isclose(across / along, ratio, rel_tol=_RATIO_TOLERANCE):
            raise InputError(
                f"{self.drive.frequency_hz:.8g} Hz and {self.cross_frequency_hz:.8g} Hz have no short common "
                f"period. It may hold at most {MOST_PERIODS} periods of each, as with the ratio 16 : 17."
            )

    @property
    def periods(self) -> tuple[int, int]:
        """Of each drive within their common period."""
        ratio = Fraction(self.cross_frequency_hz / self.drive.frequency_hz).limit_denominator(MOST_PERIODS)
        return ratio.denominator, ratio.numerator

    @property
    def common_frequency_hz(self) -> float:
        return self.drive.frequency_hz / self.periods[0]

    @property
    def reach_t(self) -> float:
        """A bound on the field's size."""
        along_t = np.abs(self.drive.field_t(np.linspace(0, 2 * np.pi, 2048, endpoint=False))).max()
        return math.hypot(along_t, abs(self.cross_offset_t) + self.cross_amplitude_t)

    @property
    def label(self) -> str:
        parts = [f"{self.cross_offset_t * 1e3:g} mT"] if self.cross_offset_t else []
        if self.cross_amplitude_t:
            parts.append(f"{self.cross_amplitude_t * 1e3:g} mT at {self.cross_frequency_hz:g} Hz")
        label = self.drive.label + (f", and across it {' plus '.join(parts)}" if parts else "")
        if any(self.phases_rad):
            phases = [f"{math.degrees(rad):g}°" for rad in self.phases_rad[: 2 if self.periods[1] else 1]]
            label += f", starting at {' and '.join(phases)}"
        return label

    def field_t(self, phases_rad: FloatArray) -> FloatArray:
        """(phases, 2): along and across, where the phase runs once round the common period."""
        along_rad, across_rad = (np.outer(phases_rad, self.periods) + self.phases_rad).T
        cross_t = self.cross_offset_t + self.cross_amplitude_t * np.sin(across_rad)
        return np.column_stack([self.drive.field_t(along_rad), cross_t])
