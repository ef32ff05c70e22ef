"""How a quantity moved in the course of a time series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mps_analysis.drive import Drive
from mps_analysis.modes.levels import Levels
from mps_analysis.value import Value

_CHANGED_SIGMAS = 4.0
_SETTLED_SHARE = 0.05


@dataclass(frozen=True)
class Course:
    """One sample at one drive. Times count from the sample's first point."""

    sample: str
    drive: Drive
    times_s: tuple[float, ...]
    levels: tuple[Levels, ...]


@dataclass(frozen=True)
class EstimateCourse:
    """A point at which nothing could be estimated has no value."""

    sample: str
    times_s: tuple[float, ...]
    values: tuple[Value, ...]
    is_doubtful: tuple[bool, ...]


@dataclass(frozen=True)
class Change:
    first: float
    last: float
    missing: int  # Points with no value, which have no say.
    halfway_s: float | None  # None where the change is within the noise.
    is_settled: bool  # The last quarter of the time brought little of the change.


def change_of(times_s: Sequence[float], values: Sequence[Value], *, is_linear: bool = False) -> Change | None:
    """On a logarithmic scale, unless it `is_linear`. None with fewer than two values."""
    known = [
        (time_s, each.value, each.spread or 0.0)
        for time_s, each in zip(times_s, values, strict=True)
        if each.value or (is_linear and each.value == 0)
    ]
    if len(known) < 2:
        return None
    time_s, value, spread = np.array(known).T
    ends = (float(value[0]), float(value[-1]), len(values) - len(known))
    if not is_linear:
        value, spread = np.log(value), spread / value
    total, noise = value[-1] - value[0], np.hypot(*spread[[0, -1]])
    if abs(total) <= _CHANGED_SIGMAS * noise:
        return Change(*ends, None, True)
    share = (value - value[0]) / total
    past = int(np.argmax(share >= 0.5))
    halfway_s = np.interp(0.5, share[past - 1 : past + 1], time_s[past - 1 : past + 1])
    left = abs(1 - np.interp(time_s[-1] - np.ptp(time_s) / 4, time_s, share))
    is_settled = left < max(_SETTLED_SHARE, 2 * noise / abs(total))
    return Change(*ends, float(halfway_s), bool(is_settled))
