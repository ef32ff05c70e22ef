"""What any instrument's file comes to: columns of numbers, and what it says of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError
from mpsctl.fileio.headings import fold
from mpsctl.fileio.units import Unit, bracketed, name_and_unit_texts, parse_unit

_TIME_NAMES = re.compile("t|times?|xaxis|xvalue|seconds?|zeit|tiempo|temps|tempo")
_STRUCT = re.compile(r"^[^(\[]*\.")
_MOST_DIGITS = 12
_LARGEST = 1e20  # In any unit of time. Beyond it, the fit of a line overflows.
# Lost rows are rare. Rounding makes many steps uneven.
_MANY_STEPS = 0.02


@dataclass(frozen=True, eq=False)
class Column:
    """`values` × `scale` is in `unit`, which is empty where the file does not say."""

    name: str
    values: FloatArray
    unit: str = ""
    scale: float = 1.0
    step_s: float | None = None  # Where it has one of its own.
    delay_s: float = 0.0  # Of its first sample, after the recording's start.
    fault: str = ""  # Why some values are NaN. It refuses the file only if this column is used.

    def require_sound(self) -> None:
        if self.fault:
            raise InputError(self.fault)

    @property
    def is_blank(self) -> bool:
        return not self.fault and bool(np.isnan(self.values[:1]).all() and np.isnan(self.values).all())

    @property
    def bare_name(self) -> str:
        """Folded, and without its unit or its struct."""
        return fold(own_unit(_STRUCT.sub("", self.name))[0])

    @property
    def is_time(self) -> bool:
        return self.unit == "s" or bool(_TIME_NAMES.fullmatch(self.bare_name))


@dataclass(frozen=True, kw_only=True)
class Stated:
    """None where the file does not say."""

    step_s: float | None = None
    step_rounding_s: float = 0.0  # Half of the step's last digit, where it has few.
    start_s: float | None = None
    frequency_hz: float | None = None
    amplitude_t: float | None = None
    mass_kg: float | None = None
    temperature_k: float | None = None
    is_celsius_assumed: bool = False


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
            and (not theirs.delay_s or abs(theirs.delay_s - ours.delay_s) < 1e-9)
            for ours, theirs in pairs
        )
        if not is_alike or other.stated.step_s not in (None, first.stated.step_s):
            raise InputError(
                f"{path}: segment {number} has other channels, units or timing than the first. "
                "Save each as a file of its own."
            )
    if not others:
        return first
    lengths = (max(len(column.values) for column in segment.columns) for segment in segments)
    offsets = np.cumsum([0, *lengths]).tolist()
    starts = []
    for offset, segment in zip(offsets, segments, strict=False):
        starts += [offset + start for start in (0, *segment.shot_starts)]
    columns = [
        replace(
            parts[0],
            values=np.concatenate([part.values for part in parts]),
            fault=next((part.fault for part in parts if part.fault), ""),
        )
        for parts in zip(*(segment.columns for segment in segments), strict=True)
    ]
    return replace(first, columns=columns, shot_starts=starts[1:])


def stated_unit(text: str) -> Unit | None:
    """Of text that can only be a unit. One that is not known is kept as a label."""
    label = text.strip(" ()[]")
    if label.lower() in ("", "-", "value", "a.u."):
        return None
    return parse_unit(text) or Unit(label[:20])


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


def even_step(times: FloatArray, path: Path | str) -> float:
    """Rounded times pass; a lost, doubled or swapped row does not."""
    if not ((np.abs(times) < _LARGEST).all() and times[-1] - times[0] > 1 / _LARGEST):
        raise InputError(f"{path}: its time column must hold rising numbers. Mend or delete it.")
    steps, rows = np.diff(times), np.arange(len(times))
    step = (times[-1] - times[0]) / len(steps)
    is_uneven = np.abs(steps / step - 1) > 0.5
    rounding = _rounding(times) if is_uneven.any() else np.zeros(len(times))
    slope, start = np.polyfit(rows, times - times[0], 1, w=step / np.maximum(rounding, step))
    is_rounded = (rounding[1:] > 1.5 * step) | (is_uneven.mean() > _MANY_STEPS)
    is_off = np.abs(times - times[0] - start - slope * rows) > np.maximum(1.1 * rounding, 0.5 * step)
    if (is_faulty := np.where(is_rounded, is_off[1:], is_uneven)).any():
        row = int(is_faulty.argmax())
        raise InputError(
            f"{path}: time goes from {times[row]:.9g} to {times[row + 1]:.9g} at sample {row + 2}, but its "
            f"usual step is {step:.4g}. Samples must be evenly spaced, with no row lost or doubled."
        )
    return float(slope)


def _rounding(times: FloatArray) -> FloatArray:
    """The last digit of each time, whether a fixed number of decimals or of digits was printed."""
    decades = 10 ** np.floor(np.log10(np.maximum(np.abs(times), 1e-30)))
    steps = np.diff(times)
    # Single precision rises in stairs, whatever its digits.
    stair = np.quantile(steps[steps > 0], 0.9) if np.mean(steps == 0) > 0.01 else 0.0
    found = np.full(len(times), stair)
    for size in (decades, decades.max()):
        for digit in (size / 10**places for places in range(_MOST_DIGITS)):
            if np.abs(times / digit - np.rint(times / digit)).max() < 1e-3:
                found = np.maximum(found, digit)
                break
    return found
