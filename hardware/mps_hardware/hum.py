"""Mains hum: spacing pulses so that it averages out, and finding the harmonics that carry it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mps_hardware.waveform import Samples

_MAINS_HARMONICS = np.arange(1, 401)
# Hum as it usually comes: falling with the order, and mostly odd.
_TYPICAL_HUM = np.where(_MAINS_HARMONICS % 2, 1.0, 0.3) / _MAINS_HARMONICS
_MAX_CHOICES = 256
# Noise alone passes this multiple of its median in one bin of a million.
_LINE_OVER_FLOOR = 4.5


@lru_cache(maxsize=256)
def staggered_pitch_s(
    shortest_s: float, pulses: int, frequency_hz: float, periods: int, mains_hz: float
) -> float:
    """The time from one pulse's start to the next at which their mean holds the least hum.

    Hum on harmonic n turns by n f times the pitch from pulse to pulse, so steps of a period / `pulses` can
    spread it evenly round the circle. The pitch exceeds `shortest_s` by less than one drive period.
    """
    if pulses < 2:
        return shortest_s
    step_s = 1 / (pulses * frequency_hz)
    pitches_s = (math.ceil(shortest_s / step_s) + np.arange(min(pulses, _MAX_CHOICES))) * step_s
    hum_hz = _MAINS_HARMONICS * mains_hz
    order = hum_hz / frequency_hz
    nearest_odd = np.maximum(3, 2 * np.round((order - 1) / 2) + 1)
    nearest = np.maximum(2, np.round(order))
    leaked = _TYPICAL_HUM * np.hypot(
        np.sinc((order - nearest_odd) * periods), 0.1 * np.sinc((order - nearest) * periods)
    )
    turns = np.outer(pitches_s, hum_hz)
    turns -= np.round(turns)
    left = np.sinc(pulses * turns) / np.sinc(turns)
    return float(pitches_s[np.argmin(np.round(((left * leaked) ** 2).sum(axis=1), 14))])


@dataclass(frozen=True, eq=False)
class Silence:
    """The signal input with the drive off, and the drive that it was recorded for."""

    signal_v: Samples
    sample_rate_hz: float
    frequency_hz: float
    periods: int

    def hum_harmonics(self, highest: int = 33) -> tuple[int, ...]:
        """The drive's harmonics with a line so near that a pulse cannot tell the two apart."""
        size = len(self.signal_v)
        spectrum = np.abs(np.fft.rfft((self.signal_v - self.signal_v.mean()) * np.hanning(size)))
        bins_per_harmonic = self.frequency_hz * size / self.sample_rate_hz
        near = max(1, round(bins_per_harmonic / (2 * self.periods)))
        around = max(100, 10 * near)

        def has_line(centre: int) -> bool:
            floor = np.median(spectrum[max(1, centre - around) : centre + around])
            return bool(spectrum[max(1, centre - near) : centre + near + 1].max() > _LINE_OVER_FLOOR * floor)

        centres = {n: round(n * bins_per_harmonic) for n in range(1, highest + 1)}
        return tuple(n for n, centre in centres.items() if centre < len(spectrum) and has_line(centre))
