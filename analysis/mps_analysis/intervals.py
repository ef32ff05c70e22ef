"""Intervals from random draws."""

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.errors import InputError

Z95 = 1.96  # The half width of a 95% interval, in standard deviations.


def interval(draws: ArrayLike, level: float = 0.95) -> tuple[FloatArray, FloatArray]:
    """(low, high) of a quantity.

    draws: its real values, one from each draw along the first axis.
    level: the share that the interval holds.
    """
    values = np.asarray(draws)
    if np.iscomplexobj(values):
        raise InputError("An interval needs real values. Pass the real part, the magnitude or a metric.")
    if not 0 < level < 1:
        raise InputError(f"The level of an interval is {level:g}, but must lie between 0 and 1.")
    if not len(values):
        raise InputError("There is no interval, since the fit was made without draws.")
    # Sorting is quicker than the partial sort that `quantile` would do.
    low, high = np.quantile(
        np.sort(values, axis=0), [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull"
    )
    return low, high


def complex_noise(generator: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    """Real and imaginary parts of variance 1 each."""
    return generator.standard_normal(shape) + 1j * generator.standard_normal(shape)
