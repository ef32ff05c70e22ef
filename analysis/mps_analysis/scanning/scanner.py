"""A scanner's fields, positions and band, within one plane."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.errors import InputError
from mps_analysis.models.turning.field import TurningField

MOST_HARMONICS = 20_000


@dataclass(frozen=True, kw_only=True)
class Scanner:
    """Pairs are along x and y. The first drive lies along x, and a particle at r also sees gradient × r."""

    name: str
    drives: TurningField
    gradient_t_per_m: tuple[float, float]
    field_of_view_m: tuple[float, float]
    size: tuple[int, int]
    band_hz: tuple[float, float]
    sample_rate_hz: float | None = None

    def __post_init__(self) -> None:
        high = self.band_hz[1] / self.drives.common_frequency_hz
        if high > MOST_HARMONICS:
            raise InputError(
                f"The band reaches harmonic {high:,.0f} of the drives' common period, and the limit is "
                f"{MOST_HARMONICS:,}. Lower its upper end."
            )
        if self.sample_rate_hz:
            self._check_sampling(self.sample_rate_hz)
        if not (len(self.harmonics) and high >= 3 * max(self.drives.periods)):
            raise InputError("The band must hold a harmonic, and reach three times the drive's frequency.")

    def _check_sampling(self, rate_hz: float) -> None:
        samples = rate_hz / self.drives.common_frequency_hz
        if not math.isclose(samples, round(samples), rel_tol=1e-5):
            raise InputError(
                f"At a sample rate of {rate_hz:.8g} Hz, the drives' common period holds {samples:.3f} "
                "samples, but it must hold a whole number."
            )
        if self.band_hz[1] > rate_hz / 2:
            raise InputError(f"The band reaches beyond {rate_hz / 2:.8g} Hz, which is half the sample rate.")

    @property
    def samples(self) -> int:
        """In the common period. With no sample rate, the fewest that hold the band."""
        if self.sample_rate_hz:
            return round(self.sample_rate_hz / self.drives.common_frequency_hz)
        return 2 * (math.floor(self.band_hz[1] / self.drives.common_frequency_hz + 1e-6) + 1)

    @property
    def harmonics(self) -> IntArray:
        """Of the common period, within the band. Half the sample rate has no phase, and is left out."""
        low, high = (hz / self.drives.common_frequency_hz for hz in self.band_hz)
        highest = min(math.floor(high + 1e-6), (self.samples - 1) // 2)
        return np.arange(max(math.ceil(low - 1e-6), 1), highest + 1)

    @property
    def axes_m(self) -> tuple[FloatArray, FloatArray]:
        """The middles of the pixels."""
        x, y = (
            (np.arange(n) - (n - 1) / 2) * w / n for w, n in zip(self.field_of_view_m, self.size, strict=True)
        )
        return x, y

    @property
    def positions_m(self) -> FloatArray:
        """(positions, 2), with x running fastest."""
        return np.stack(np.meshgrid(*self.axes_m), axis=-1).reshape(-1, 2)

    def field_at(self, position_m: FloatArray) -> TurningField:
        along_t, across_t = (np.round(position_m * self.gradient_t_per_m, 12) + 0.0).tolist()
        return replace(
            self.drives, drive=replace(self.drives.drive, offset_t=along_t), cross_offset_t=across_t
        )

    @property
    def crossing_rad(self) -> float:
        """The common period's phase at which the first drive rises through zero, and the second is weakest.

        Under sines the field-free point is then at the centre. Under cosines it may only pass near it.
        """
        along = self.drives.periods[0]
        phases_rad = (2 * np.pi * np.arange(along) - self.drives.phases_rad[0]) / along
        return float(phases_rad[np.abs(self.drives.field_t(phases_rad)[:, 1]).round(9).argmin()])

    @property
    def slew_t_per_s(self) -> FloatArray:
        """At the crossing."""
        step_rad = 1e-6
        before_t, after_t = self.drives.field_t(self.crossing_rad + np.array([-step_rad, step_rad]))
        return np.asarray(np.pi * self.drives.common_frequency_hz * (after_t - before_t) / step_rad)

    @property
    def mirrors(self) -> list[tuple[int, int, int]]:
        """Signs of x, of y and of the odd harmonics that turn one position's signal into another's.

        Half a common period later, a drive with an odd number of periods in it has changed its sign,
        whatever its phase.
        """
        along, across = self.drives.periods
        later = [(-1) ** across] if across else [1, -1]
        return [(1, y, 1) for y in ([1] if across else [1, -1])] + [((-1) ** along, y, -1) for y in later]
