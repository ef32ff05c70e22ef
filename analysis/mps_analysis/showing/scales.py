"""The range and the ticks of one axis of a chart, for `svg.py`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, TypeAlias

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.showing.chart import Chart
from mps_analysis.showing.labels import printable
from mps_analysis.showing.style import log_steps, power_of_ten

AxisName: TypeAlias = Literal["x", "y"]
_MARGIN = 0.05
_MOST_LOG_TICKS = 7
_DAY_S = 86400


@dataclass(frozen=True)
class Scale:
    """`low` and `high` are logarithms on such an axis. The ticks' labels are to be taken times `factor`."""

    low: float
    high: float
    is_log: bool
    ticks: dict[float, str]
    factor: str = ""

    def shares(self, values: Any) -> FloatArray:
        """From 0 to 1 along the axis, and NaN for what has no place on it."""
        return (_stretched(values, self.is_log) - self.low) / (self.high - self.low)


def scale_of(charts: Sequence[Chart], name: AxisName, most_ticks: int) -> Scale:
    """Of the charts that share this axis."""
    first = charts[0]
    given = [getattr(series, name) for chart in charts for series in chart.series if len(series.x)]
    if given and isinstance(given[0][0], str):
        names = {float(place): printable(text) for place, text in enumerate(given[0])}
        ends = (-0.5, len(names) - 0.5)
        return Scale(*(ends if name == "x" else ends[::-1]), is_log=False, ticks=names)
    is_log = name in first.logarithmic
    low, high = _range(charts, name, is_log)
    if (stated := getattr(first, f"{name}_ticks")) is not None:
        return Scale(low, high, is_log, {tick: _signed(f"{tick:g}") for tick in stated})
    if is_log:
        return Scale(low, high, is_log, _log_ticks(low, high))
    if given and isinstance(given[0][0], datetime):
        days = _even_ticks(low, high, most_ticks // 2 + 1, least_step=1)
        dates = {day: f"{datetime.fromtimestamp(day * _DAY_S, UTC):%Y-%m-%d}" for day in days}
        return Scale(low, high, is_log, dates)
    are_counts = bool(given) and all(np.asarray(each).dtype.kind == "i" for each in given)
    ticks = _even_ticks(low, high, most_ticks, least_step=int(are_counts))
    return Scale(low, high, is_log, *_labelled(ticks))


def _stretched(values: Any, is_log: bool) -> FloatArray:
    """Names count from 0, and dates are in days."""
    if len(values) and isinstance(values[0], str):
        values = range(len(values))
    elif len(values) and isinstance(values[0], datetime):
        values = [each.timestamp() / _DAY_S for each in values]
    numbers = np.array(values, float)
    numbers[~np.isfinite(numbers) | (is_log & (numbers <= 0))] = np.nan
    return np.log10(numbers) if is_log else numbers


def _drawn(chart: Chart, name: AxisName) -> Iterator[Any]:
    """All that the axis must hold."""
    for series in chart.series:
        if name == "x" or series.look.stroke != "rug":
            yield getattr(series, name)
        if name == ("x" if series.is_sideways else "y"):
            yield from (*(series.errors or ()), *(series.band or ()))
    yield from ([mark.at, mark.up_to] for mark in chart.marks if mark.axis == name)


def _range(charts: Sequence[Chart], name: AxisName, is_log: bool) -> tuple[float, float]:
    values = np.hstack([[], *(_stretched(each, is_log) for chart in charts for each in _drawn(chart, name))])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    margin = _MARGIN * (high - low)
    if high - low <= 1e-9 * abs(high):
        margin = 0.5 if is_log else _MARGIN * abs(high) or 1.0
    if name == "y":
        margin = max(margin, (charts[0].least_y_span - (high - low)) / 2)
    limits = _stretched(getattr(charts[0], f"{name}_limits"), is_log)
    low, high = np.where(np.isnan(limits), [low - margin, high + margin], limits).tolist()
    return (low, high) if low < high else (low, low + 1)


def _even_ticks(low: float, high: float, most: int, least_step: float) -> list[float]:
    """The finest steps of 1, 2 or 5 that give no more than `most` and one."""
    decade = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(decade * each for each in (1, 2, 5, 10) if (high - low) / (decade * each) < most + 1)
    step = max(step, least_step)
    return [step * count for count in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def _labelled(ticks: Sequence[float]) -> tuple[dict[float, str], str]:
    """With equal decimals, and a common factor where they would be long."""
    largest = max(map(abs, ticks), default=0) or 1
    factor = 1 if 1e-3 <= largest < 1e6 else 10.0 ** math.floor(math.log10(largest))
    step = ticks[1] - ticks[0] if len(ticks) > 1 else largest
    decimals = max(0, -math.floor(math.log10(step / factor) + 1e-6))
    labels = {tick: _signed(f"{tick / factor:.{decimals}f}") for tick in ticks}
    return labels, "" if factor == 1 else f"× {power_of_ten(factor)}"


def _log_ticks(low: float, high: float) -> dict[float, str]:
    steps, as_powers = log_steps(10**low, 10**high)
    stride = math.ceil((high - low) / _MOST_LOG_TICKS)
    every = [
        step * 10.0**power for power in range(math.floor(low), math.ceil(high) + 1, stride) for step in steps
    ]
    ticks = [tick for tick in every if low - 1e-9 <= math.log10(tick) <= high + 1e-9]
    if len(ticks) < 2:
        ticks = _even_ticks(10**low, 10**high, 4, least_step=0)
    return {tick: power_of_ten(tick) if as_powers else f"{tick:g}" for tick in ticks}


def _signed(number: str) -> str:
    return number.replace("-", "−")
