"""From a magnetometer's sweeps to the one curve of equilibrium, where there is one."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError, Remark
from mps_analysis.magnetometry import FEWEST_FIELDS, StaticCurve

_MOST_POINTS = 200
# Shares of the span of fields, and of the highest field.
_LEAST_REVERSAL, _OUTER_FIELDS = 0.005, 0.6
# Shares of the particles' largest moment.
_MOST_REMANENCE, _MOST_SETBACK, _STEEP_PART = 0.05, 0.2, 0.35
# A lagging reading opens a loop by less than the first. Flux in a superconducting magnet inverts it.
_MOST_LAG_T, _MOST_TRAPPED_T = 1e-3, 10e-3


@dataclass(frozen=True, eq=False)
class _Branch:
    """One sweep, sorted by field."""

    fields_t: FloatArray
    moments: FloatArray
    direction: int  # 1 if the field rose, and -1 if it fell.

    @property
    def reach_t(self) -> float:
        """How far it goes to both sides of zero."""
        return float(min(-self.fields_t[0], self.fields_t[-1]))


def in_equilibrium(curve: StaticCurve) -> StaticCurve:
    """The curve at rising fields, with its branches made one. A curve with real hysteresis is refused.

    What opens the loop of a sample in equilibrium is mostly an error of the field. So each branch is moved
    along the field until it passes through zero: a mean at equal fields would flatten the curve.
    """
    branches = _branches(curve)
    offset = float(np.mean([_offset(branch) for branch in branches]))
    slope = _diamagnetic_slope(curve.fields_t, curve.moments - offset)
    own = [branch.moments - offset - slope * branch.fields_t for branch in branches]
    pooled_t = np.concatenate([branch.fields_t for branch in branches])
    largest = float(np.quantile(np.concatenate(own) * np.sign(pooled_t), 0.95))
    if largest <= 3 * _noise(own[0]):
        text = f"{curve.label} shows no moment that rises with the field. Check its columns and its sign."
        raise InputError(Remark(text, "no moment"))

    fields_t = []
    for branch, moments in zip(branches, own, strict=True):
        shares = replace(branch, moments=moments / largest)
        _require_closed(shares, curve.label)
        fields_t.append(branch.fields_t - _crossing_t(shares))
    all_t = np.concatenate(fields_t)
    bend_t = np.abs(all_t[np.abs(np.concatenate(own)) > largest / 2]).min()
    all_t, moments = _binned(all_t, np.concatenate(own) + slope * all_t, bend_t)
    return replace(curve, fields_t=all_t, moments=moments, fitted=None)


def _branches(curve: StaticCurve) -> list[_Branch]:
    """Where some sweep through zero, those alone: a virgin branch has another history."""
    ends = _turning_points(curve.fields_t)
    if np.median(np.diff(ends)) < FEWEST_FIELDS - 1:
        ends = [ends[0], ends[-1]]  # The rows are in no order.
    branches = []
    for start, end in pairwise(ends):
        fields_t, moments = curve.fields_t[start : end + 1], curve.moments[start : end + 1]
        order = np.argsort(fields_t, kind="stable")
        if len(order) >= FEWEST_FIELDS:
            branches.append(_Branch(fields_t[order], moments[order], 1 if fields_t[-1] > fields_t[0] else -1))
    least_t = _LEAST_REVERSAL * np.ptp(curve.fields_t)
    return [branch for branch in branches if branch.reach_t > least_t] or branches


def _turning_points(fields_t: FloatArray) -> list[int]:
    """With the first and the last row. The jitter of a field that is read repeatedly is no turn."""
    least_t = _LEAST_REVERSAL * np.ptp(fields_t)
    turns, furthest, direction = [0], 0, 0.0
    for row, field_t in enumerate(fields_t):
        step_t = field_t - fields_t[furthest]
        if step_t * direction > 0:
            furthest = row
        elif abs(step_t) > least_t:
            turns += [furthest] if direction else []
            furthest, direction = row, np.sign(step_t)
    return [*turns, len(fields_t) - 1]


def _offset(branch: _Branch) -> float:
    """The moment that does not turn with the field."""
    if branch.reach_t < _OUTER_FIELDS * np.abs(branch.fields_t).max():
        return 0.0
    outer_t = branch.reach_t * np.linspace(_OUTER_FIELDS, 1, 20)
    return float(np.interp([outer_t, -outer_t], branch.fields_t, branch.moments).mean())


def _diamagnetic_slope(fields_t: FloatArray, moments: FloatArray) -> float:
    """Only to judge the curve by: in a dilute sample it can outweigh the particles."""
    order = np.argsort(np.abs(fields_t))
    sizes_t, folded = np.abs(fields_t)[order], (moments * np.sign(fields_t))[order]
    outer_t = sizes_t[-1] * np.linspace(_OUTER_FIELDS, 1, 20)
    return min(float(np.polyfit(outer_t, np.interp(outer_t, sizes_t, folded), 1)[0]), 0.0)


def _noise(moments: FloatArray) -> float:
    """From third differences, of which a smooth curve has little. A short one cannot tell."""
    return float(np.median(np.abs(np.diff(moments, 3)))) / 3 if len(moments) > 20 else 0.0


def _crossing_t(branch: _Branch) -> float:
    """The field at which the moment is zero. It is 0 for a branch that comes nowhere near."""
    shares = branch.moments
    is_steep = np.abs(shares) < _STEEP_PART
    if 0 < (first_positive := int((shares < 0).sum())) < len(shares):
        is_steep[first_positive - 1 : first_positive + 1] = True
    elif is_steep.sum() < 2 or np.abs(shares).min() > _MOST_REMANENCE:
        return 0.0
    powers = [0, 1, 3] if is_steep.sum() > 3 else [0, 1]
    return float(np.linalg.lstsq(shares[is_steep, None] ** powers, branch.fields_t[is_steep])[0][0])


def _require_closed(branch: _Branch, label: str) -> None:
    """Its moments are shares of the largest."""
    fields_t, shares, noise = branch.fields_t, branch.moments, _noise(branch.moments)
    if (np.maximum.accumulate(shares) - shares).max() > _MOST_SETBACK + 8 * noise:
        text = (
            f"{label} has very different moments at nearly one field, as a loop with hysteresis has once it "
            "is sorted. Keep its rows in the order measured, and delete any that are spikes."
        )
        raise InputError(Remark(text, "hysteresis"))
    if branch.reach_t < -_MOST_LAG_T:
        return
    remanence = float(np.interp(0, fields_t, shares))
    if abs(remanence) < _MOST_REMANENCE + 3 * noise:
        return
    # A branch that ends at zero field has no crossing, but its slope there points to one.
    nearest = np.argsort(np.abs(fields_t))[:3]
    steepness = np.ptp(shares[nearest]) / (np.ptp(fields_t[nearest]) or np.inf)
    coercive_t = abs(_crossing_t(branch)) or abs(remanence) / max(steepness, 1e-9)
    is_inverted = remanence * branch.direction > 0
    if coercive_t > (_MOST_TRAPPED_T if is_inverted else _MOST_LAG_T):
        text = (
            f"{label} has hysteresis: {abs(remanence):.0%} of its moment remains at zero field. So it is not "
            "in equilibrium, and gives no sizes. Leave it out, or measure the particles in a liquid."
        )
        raise InputError(Remark(text, "hysteresis"))


def _binned(fields_t: FloatArray, moments: FloatArray, bend_t: float) -> tuple[FloatArray, FloatArray]:
    """Means of neighbours, in bins that are narrow up to the bend and then widen with the field."""
    order = np.argsort(fields_t)
    places = np.arcsinh(fields_t[order] / max(bend_t, 1e-6))
    width, starts = np.ptp(places) / (_MOST_POINTS - 1), [0]
    while (start := int(np.searchsorted(places, places[starts[-1]] + width))) < len(places):
        starts.append(start)
    counts = np.diff([*starts, len(places)])
    return np.add.reduceat(fields_t[order], starts) / counts, np.add.reduceat(moments[order], starts) / counts
