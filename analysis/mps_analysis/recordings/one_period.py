"""Whether evenly spaced samples are exactly one period, as a loop's and a waveform's must be."""

import numpy as np

from mps_analysis.arrays import FloatArray

_FEWEST = 8
_CLEARLY = 0.4
_PERIODS_OFF = 0.005
_POINTS = 256


def ends_on_its_start(samples: FloatArray) -> bool:
    """Whether the last sample is the first of the next period."""
    if len(samples) <= _FEWEST or abs(samples[-1] - samples[0]) > 0.02 * np.ptp(samples):
        return False
    if samples[-1] == samples[0] and (samples[1] - samples[0]) * (samples[-1] - samples[-2]) > 0:
        return True
    # At a peak or on a flat top, two equal samples may be right. Then the tidier reading holds.
    for without, with_it in zip(_untidiness(samples[:-1]), _untidiness(samples), strict=True):
        if min(without, with_it) < _CLEARLY * max(without, with_it):
            return without < with_it
    return False


def _untidiness(samples: FloatArray) -> tuple[float, float]:
    """The size of the even harmonics, and of the highest ones."""
    sizes, floor = np.abs(np.fft.rfft(samples)) / len(samples), 1e-9 * np.ptp(samples)
    return float(np.linalg.norm(sizes[2::2]) + floor), float(np.linalg.norm(sizes[len(sizes) // 2 :]) + floor)


def gap_at_the_seam(samples: FloatArray) -> float:
    """How far the end misses the start, as a share of the swing. 0 where noise or a bend explains it."""
    steps = np.diff(samples)
    if len(samples) < _FEWEST or not steps.any():
        return 0.0
    gap = abs(samples[0] - samples[-1] - (steps[0] + steps[-1]) / 2)
    return (
        float(gap / np.ptp(samples))
        if gap > max(0.01 * np.ptp(samples), 3 * np.abs(np.diff(steps)).max())
        else 0.0
    )


def periods_of_a_sine(samples: FloatArray) -> float | None:
    """How many the samples hold, if they are plainly a sine of other than one period."""
    if len(samples) < _FEWEST or not np.ptp(samples):
        return None
    rows = np.unique(np.linspace(0, len(samples) - 1, _POINTS).round().astype(int))
    wave = (samples[rows] - samples[rows].mean()) / np.ptp(samples)

    def misfits(periods: FloatArray) -> FloatArray:
        phases = 2 * np.pi * np.outer(periods, rows / len(samples))
        basis = np.linalg.qr(np.stack([np.ones_like(phases), np.sin(phases), np.cos(phases)], axis=-1))[0]
        return np.asarray(np.sqrt(np.maximum(1 - ((wave @ basis) ** 2).sum(axis=1) / (wave @ wave), 0)))

    (as_one,) = misfits(np.ones(1))
    if as_one < _PERIODS_OFF:
        return None
    candidates = np.arange(0.2, min(8, len(samples) / 3), 0.05)
    for reach in (0.05, 0.005, 0):
        best = candidates[misfits(candidates).argmin()]
        candidates = best + np.linspace(-reach, reach, 21)
    is_plain = misfits(candidates)[0] < min(0.1, 0.3 * as_one)
    return float(best) if is_plain and abs(best - 1) > _PERIODS_OFF else None
