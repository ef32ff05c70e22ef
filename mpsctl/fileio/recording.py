"""What any instrument's file comes to: columns of numbers, and what it says of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError
from mpsctl.fileio.units import Unit, bracketed, name_and_unit_texts, parse_unit


@dataclass(frozen=True, eq=False)
class Column:
    """`values` × `scale` is in `unit`, which is empty where the file does not say."""

    name: str
    values: FloatArray
    unit: str = ""
    scale: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Stated:
    """None where the file does not say."""

    step_s: float | None = None
    step_rounding_s: float = 0.0  # Half of the step's last digit, where it has few.
    start_s: float | None = None
    frequency_hz: float | None = None
    amplitude_t: float | None = None
    mass_kg: float | None = None


@dataclass(frozen=True, eq=False)
class Recording:
    columns: Sequence[Column]
    stated: Stated = Stated()
    shot_starts: Sequence[int] = ()  # The rows, after the first, at which a new shot may begin.
    notes: Sequence[str] = ()


def joined(segments: Sequence[Recording], path: Path) -> Recording:
    """One below the other. A later one need not repeat the first one's header, but must not contradict it."""
    first, *others = segments
    for number, other in enumerate(others, 2):
        pairs = zip(first.columns, other.columns, strict=True)
        is_alike = all(
            theirs.name in ("", ours.name)
            and (not theirs.unit or (theirs.unit, theirs.scale) == (ours.unit, ours.scale))
            for ours, theirs in pairs
        )
        if not is_alike or other.stated.step_s not in (None, first.stated.step_s):
            raise InputError(
                f"{path}: segment {number} has other channels, units or time steps than the first. "
                "Save each as a file of its own."
            )
    if not others:
        return first
    offsets = np.cumsum([0, *(len(segment.columns[0].values) for segment in segments)]).tolist()
    starts = [
        at + own for at, segment in zip(offsets, segments, strict=False) for own in (0, *segment.shot_starts)
    ]
    columns = [
        replace(column, values=np.concatenate([segment.columns[place].values for segment in segments]))
        for place, column in enumerate(first.columns)
    ]
    return replace(first, columns=columns, shot_starts=starts[1:])


def stated_unit(text: str) -> Unit | None:
    """Of text that can only be a unit. One that is not known is kept as a label."""
    label = text.strip(" ()[]")
    return parse_unit(text) or (None if label.lower() in ("", "-", "value", "a.u.") else Unit(label[:20]))


def named_column(heading: str, values: FloatArray, unit: Unit | None = None) -> Column:
    """A heading such as `CH1 (mV)` or `time_us` gives its own unit. A row of units knows better."""
    unit = unit or own_unit(heading)[1]
    return Column(heading, values, unit.base, unit.scale) if unit else Column(heading, values)


def own_unit(heading: str) -> tuple[str, Unit | None]:
    """The bare name, and the unit."""
    if glued := re.fullmatch(r"(CH\d)(m?V)", heading):
        return glued[1], parse_unit(glued[2])
    for name, text in name_and_unit_texts(heading):
        # `Channel A` is not in amperes.
        is_letter = len(text) == 1 and text.lower() not in ("vats" if f"_{text}" in heading else "vs")
        if bracketed(heading) or (parse_unit(text) and not is_letter):
            return name, parse_unit(text)
    return heading, None


def rises_steadily(values: FloatArray) -> bool:
    """Whether a column looks like time or a sample count."""
    return len(values) > 2 and bool(np.mean(np.diff(values) >= 0) > 0.98 and values[-1] > values[0])
