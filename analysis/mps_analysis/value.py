"""A number with what is known of its error, or why it is withheld.

The command line loads this at its start, so it imports no numpy.
"""

import math
from dataclasses import dataclass
from typing import overload

_MOST_DIGITS = 5


@dataclass(frozen=True)
class Value:
    """`value` is None where no number can be given, and `reason` then says why."""

    value: float | None
    spread: float | None = None  # A standard deviation, over repeats or from noise.
    interval: tuple[float, float] | None = None  # 95%.
    reason: str = ""

    @property
    def ends(self) -> tuple[float, float]:
        """Of its error bar: the interval, or else one standard deviation each way. NaN without a value."""
        if self.value is None:
            return math.nan, math.nan
        return self.interval or (self.value - (self.spread or 0), self.value + (self.spread or 0))

    def __mul__(self, factor: float) -> "Value":
        """In another unit."""
        return Value(
            self.value and self.value * factor,
            self.spread and self.spread * factor,
            self.interval and (self.interval[0] * factor, self.interval[1] * factor),
            self.reason,
        )

    def text(self) -> str | None:
        """With its interval or its spread, and no more digits than those allow."""
        if self.value is None:
            return None
        if self.interval:
            low, high = self.interval
            return "{} ({} to {})".format(*_to_its_error((high - low) / 2, self.value, low, high))
        if self.spread:
            return "{} ± {}".format(*_to_its_error(self.spread, self.value, self.spread))
        return f"{self.value:.4g}"

    def brief(self, unit: str = "", style: str = "#.3g") -> str | None:
        """With its interval, and all three in one format."""
        if self.value is None:
            return None
        value, *ends = (f"{each:{style}}".removesuffix(".") for each in (self.value, *(self.interval or ())))
        return f"{value}{unit} ({' to '.join(ends)})" if ends else f"{value}{unit}"


def _to_its_error(error: float, *values: float) -> list[str]:
    largest = max(map(abs, values))
    if not 1e-3 < largest < 1e6:
        return [f"{value:.{1 if value == error else 3}e}" for value in values]
    finest = _MOST_DIGITS - 1 - math.floor(math.log10(largest))
    decimals = max(min(-math.floor(math.log10(max(error, 1e-12) / 3)), finest), 0)
    # An error never reads as zero.
    return [f"{max(value, 10.0**-decimals) if value == error else value:.{decimals}f}" for value in values]


@overload
def scaled(value: float, factor: float, digits: int = 12) -> float: ...
@overload
def scaled(value: float | None, factor: float, digits: int = 12) -> float | None: ...
def scaled(value: float | None, factor: float, digits: int = 12) -> float | None:
    """An SI value in the unit that people read, free of rounding dust."""
    return None if value is None else float(f"{value * factor:.{digits}g}")


def percent(value: float | None) -> str | None:
    """Two digits, or three decimals at most."""
    if value is None:
        return None
    if value < 0.001:
        return "< 0.001%"
    return f"{value:.{max(0, min(3, 1 - math.floor(math.log10(value))))}f}%"
