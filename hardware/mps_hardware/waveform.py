"""Periodic fields, and the bursts that ramp them up and down."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mps_hardware.errors import RigRefusal

# x(φ) = series[0] + 2 Re Σ series[n] exp(i n φ), n = 1, 2, ...
Series: TypeAlias = NDArray[np.complex128]
Samples: TypeAlias = NDArray[np.floating]


@dataclass(frozen=True)
class FieldRequest:
    """B(φ) = offset + 2 Re Σ h_n exp(i n φ), n = 1, 2, ... A sine of amplitude A has h_1 = -0.5j A."""

    frequency_hz: float
    harmonics_t: tuple[complex, ...]
    offset_t: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "harmonics_t", tuple(complex(value) for value in self.harmonics_t))
        if not (math.isfinite(self.frequency_hz) and self.frequency_hz > 0):
            raise RigRefusal(f"The drive frequency is {self.frequency_hz:g} Hz, but must be above 0.")
        if not np.isfinite(self.series_t).all():
            raise RigRefusal("The drive field holds a value that is not a finite number.")
        if not self.harmonics_t or self.harmonics_t[0] == 0:
            raise RigRefusal("The drive field has no fundamental. Its amplitude must be above 0.")

    @classmethod
    def sine(cls, frequency_hz: float, amplitude_t: float, offset_t: float = 0.0) -> "FieldRequest":
        return cls(frequency_hz, (-0.5j * amplitude_t,), offset_t)

    @property
    def series_t(self) -> Series:
        return np.array([self.offset_t, *self.harmonics_t], dtype=complex)

    @property
    def label(self) -> str:
        offset = f", offset {self.offset_t * 1e3:g} mT" if self.offset_t else ""
        return f"{_swing_t(self.harmonics_t) * 1e3:.4g} mT, {self.frequency_hz:g} Hz{offset}"


@dataclass(frozen=True)
class BurstShape:
    """A sin² ramp over `ramp_periods`, `periods` at full field, and the mirrored ramp."""

    ramp_periods: int = 2
    periods: int = 20

    def __post_init__(self) -> None:
        for name, count in (("ramp_periods", self.ramp_periods), ("periods", self.periods)):
            if not isinstance(count, int | np.integer) or count < 1:
                raise RigRefusal(f"{name} is {count}, but must be a whole number of at least 1.")

    @property
    def total_periods(self) -> int:
        return self.periods + 2 * self.ramp_periods

    def flat_periods(self, burst: Samples) -> Samples:
        """The part of a whole burst at full field, as (periods, samples a period)."""
        return burst.reshape(self.total_periods, -1)[self.ramp_periods : -self.ramp_periods]


def one_period(series: Series, samples: int = 4096) -> Samples:
    return np.fft.irfft(series, max(samples, 2 * len(series) - 1), norm="forward")


@lru_cache(maxsize=64)
def _swing_t(harmonics_t: tuple[complex, ...]) -> float:
    return float(np.abs(one_period(np.array([0, *harmonics_t]))).max())


def series_of(periods: Samples, frequency_hz: float, skew_s: float = 0.0, terms: int | None = None) -> Series:
    """The first `terms` of the mean of (periods, samples a period), which were sampled `skew_s` late."""
    series = np.fft.rfft(periods.mean(axis=0).astype(float), norm="forward")[:terms]
    if skew_s:
        series *= np.exp(-2j * np.pi * frequency_hz * skew_s * np.arange(len(series)))
    return series


def burst_of(
    series: Series, shape: BurstShape, samples_per_period: int, lead_periods: Series | None = None
) -> Samples:
    """envelope × series, from exactly 0 to exactly 0, with φ = 0 at sample 0.

    A load lags behind a changing envelope. `lead_periods` adds, for each term, that much of the envelope's
    slope, so that the load's current follows the envelope and no transient reaches the flat part.
    """
    ramp_samples = shape.ramp_periods * samples_per_period
    angle = np.pi * np.arange(ramp_samples) / ramp_samples
    rise = (1 - np.cos(angle)) / 2
    burst = np.tile(one_period(series, samples_per_period), shape.total_periods)
    burst[:ramp_samples] *= rise
    burst[-ramp_samples:] *= 1 - rise
    if lead_periods is not None:
        slope = np.pi * np.sin(angle) / (2 * shape.ramp_periods)
        push = slope * np.tile(one_period(series * lead_periods, samples_per_period), shape.ramp_periods)
        burst[:ramp_samples] += push
        burst[-ramp_samples:] -= push
    burst[0] = burst[-1] = 0.0
    return burst
