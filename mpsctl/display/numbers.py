"""Numbers as people read them, alike in the terminal, the window and the report."""

import math
from datetime import timedelta
from typing import TYPE_CHECKING, overload

if TYPE_CHECKING:
    from mps_analysis.metrics import MetricValue

_MOST_DIGITS = 5


@overload
def scaled(value: float, factor: float) -> float: ...
@overload
def scaled(value: float | None, factor: float) -> float | None: ...
def scaled(value: float | None, factor: float) -> float | None:
    """An SI value in the unit that people read, free of rounding dust."""
    return None if value is None else float(f"{value * factor:.12g}")


def clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def metric_cell(metric: "MetricValue", factor: float = 1.0) -> str | None:
    return value_cell(metric.value, metric.interval, factor, spread=metric.spread)


def value_cell(
    value: float | None,
    interval: tuple[float, float] | None,
    factor: float = 1.0,
    *,
    spread: float | None = None,
) -> str | None:
    """With its interval or its spread, and no more digits than those allow."""
    if value is None:
        return None
    value *= factor
    if interval:
        low, high = (end * factor for end in interval)
        return "{} ({} to {})".format(*_rounded((high - low) / 2, value, low, high))
    if spread:
        return "{} ± {}".format(*_rounded(spread * factor, value, spread * factor))
    return f"{value:.4g}"


def _rounded(error: float, *values: float) -> list[str]:
    largest = max(map(abs, values))
    if not 1e-3 < largest < 1e6:
        return [f"{value:.{1 if value == error else 3}e}" for value in values]
    finest = _MOST_DIGITS - 1 - math.floor(math.log10(largest))
    decimals = max(min(-math.floor(math.log10(max(error, 1e-12) / 3)), finest), 0)
    # An error never reads as zero.
    return [f"{max(value, 10.0**-decimals) if value == error else value:.{decimals}f}" for value in values]
