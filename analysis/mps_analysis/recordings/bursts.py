"""Harmonics of bursts that hold a whole number of samples in each period, and their noise."""

import numpy as np
from numpy.typing import NDArray

from mps_analysis.arrays import ComplexArray, FloatArray


def burst_harmonics(
    bursts: NDArray[np.floating], samples_per_period: int, first_period: int, periods: int, highest: int
) -> ComplexArray:
    """c_1 to c_highest of the mean over `periods` periods, along the last axis. t = 0 is at sample 0."""
    kept = bursts[..., first_period * samples_per_period : (first_period + periods) * samples_per_period]
    mean = kept.reshape(*bursts.shape[:-1], periods, samples_per_period).mean(axis=-2, dtype=np.float64)
    return np.fft.rfft(mean)[..., 1 : highest + 1] / samples_per_period


def refer_to_field(values: ComplexArray, field_fundamental: ComplexArray) -> ComplexArray:
    """Move t = 0 to the rising zero crossing of the field's fundamental. `values` run from harmonic 1."""
    lead_rad = np.angle(1j * field_fundamental)
    return values * np.exp(-1j * np.multiply.outer(lead_rad, np.arange(1, values.shape[-1] + 1)))


def repeat_variance(repeats: ComplexArray | None) -> FloatArray | None:
    """Of one of the (repeats, harmonics), or None with fewer than two."""
    if repeats is None or len(repeats) < 2:
        return None
    return np.asarray(repeats.var(axis=0, ddof=1))


def repeat_noise(repeats: ComplexArray | None) -> FloatArray | None:
    """The standard deviation of their mean, or None with fewer than two."""
    variance = repeat_variance(repeats)
    if repeats is None or variance is None:
        return None
    return np.asarray(np.sqrt(variance) / np.sqrt(len(repeats)))


def noise_of_mean(pulses: NDArray[np.complexfloating]) -> FloatArray | None:
    """The standard deviation of the mean of (repeats, pulses, harmonics), or None for a single pulse.

    It comes from the scatter within each repeat where there is one, so that slow drift does not count.
    """
    repeats, count, _ = pulses.shape
    if repeats * count < 2:
        return None
    variance = pulses.var(axis=1 if count > 1 else 0, ddof=1, dtype=complex).real.mean(axis=0)
    return np.asarray(np.sqrt(variance / (repeats * count)))
