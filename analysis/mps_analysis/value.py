"""A number with what is known of its error, or the reason why it is withheld."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mps_analysis.arrays import FloatArray


@dataclass(frozen=True)
class MetricValue:
    """`value` is None where no number can be given, and `reason` then says why."""

    value: float | None
    spread: float | None = None  # A standard deviation, over repeats or from noise.
    interval: tuple[float, float] | None = None  # 95%.
    reason: str = ""

    @property
    def ends(self) -> tuple[float, float]:
        """Of its error bar: the interval, or else one standard deviation each way. NaN without a value."""
        if self.value is None:
            return np.nan, np.nan
        return self.interval or (self.value - (self.spread or 0), self.value + (self.spread or 0))


def as_arrays(
    values: Sequence[MetricValue], factor: Any = 1.0
) -> tuple[FloatArray, tuple[FloatArray, FloatArray]]:
    """The numbers and the ends of their error bars, for a chart. NaN stands for what is withheld."""
    numbers, low, high = (
        factor * np.array([(each.value, *each.ends) for each in values], float).reshape(-1, 3).T
    )
    return numbers, (low, high)
