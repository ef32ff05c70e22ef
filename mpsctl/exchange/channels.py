"""The signal, the field and the time base of a trace: text, a workbook, TDMS, MAT, HDF5 or NumPy."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError
from mpsctl.fileio.columns import LIMIT_COLUMNS, read_columns
from mpsctl.fileio.headings import fold, short_name
from mpsctl.fileio.layouts import KEY_OF, HeaderKey, stated_by
from mpsctl.fileio.mat import holds_arrays, read_arrays
from mpsctl.fileio.numbers import NumberStyle
from mpsctl.fileio.recording import (
    Column,
    Recording,
    Stated,
    even_step,
    named_column,
    own_unit,
    rises_steadily,
)
from mpsctl.fileio.tdms import is_tdms, read_tdms
from mpsctl.fileio.units import MOMENT, MOMENT_PER_MASS

Arrays: TypeAlias = Mapping[str, ArrayLike]  # By the headings that a file would have.

_KIND = "a trace"
_RATE_TOLERANCE = 1e-3
_FEWEST_SAMPLES = 16
_SAME_WAVE = 0.9999
_MOMENT_NAMES = re.compile(r"(m|moment|magneticmoment|magneti[sz]ation)\d*")
_FIELD_NAMES = re.compile(r"(h|b|μ0h|field|magneticfield)\d*")
_DERIVED = re.compile(r"(?i)aver|avg|mean|sigma|\bsd\b|std|err")
_BY_PLACE = re.compile(r"(?i)(?:col(?:umn)?[\W_]*)?0*(\d+)")


@dataclass(frozen=True, eq=False)
class Shot:
    """In the units of its channels."""

    signal: FloatArray
    field: FloatArray
    start_s: float

    def part(self, start: int, end: int, rate_hz: float) -> "Shot":
        return Shot(self.signal[start:end], self.field[start:end], self.start_s + start / rate_hz)


@dataclass(frozen=True, eq=False, kw_only=True)
class Channels:
    signal: Column  # Of the first repeat.
    field: Column
    shots: Sequence[Shot]
    whole: Shot | None  # Where the time runs on from shot to shot, so that they may be one record.
    sample_rate_hz: float | None
    stated: Stated
    notes: Sequence[str]


@dataclass(frozen=True)
class _Timing:
    rate_hz: float | None
    starts: dict[int, float]  # The time at the first row of each shot.
    runs_on: bool = True
    notes: Sequence[str] = ()


def read_recording(path: Path) -> Recording:
    if is_tdms(path):
        return read_tdms(path)
    if holds_arrays(path):
        return _from_arrays(read_arrays(path, _KIND), path)
    return read_columns(path, _KIND)


def from_given(arrays: Arrays, name: Path) -> Recording:
    """Of a dictionary or a data frame."""
    try:
        given = {str(key): np.squeeze(np.asarray(values, float)) for key, values in arrays.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f'Give the {name} as a path, or as real numbers by name: {{"signal": v, ...}}.'
        ) from None
    for key, values in given.items():
        if not np.isfinite(values).all():
            raise InputError(f"{name}: {key!r} holds a value that is not a finite number.")
    return _from_arrays(given, name)


def read_channels(
    recording: Recording,
    path: Path,
    field_path: Path | None,
    names: tuple[str | None, str | None],
    sample_rate_hz: float | None,
    *,
    is_loop: bool,
) -> Channels:
    """`names` are those of the signal and the field. The field may lie in a file of its own."""
    of_field = read_recording(field_path) if field_path else recording
    if field_path:
        signal = _pick(recording.columns, names[0], "signal", path)
        pairs = [(signal, _pick(of_field.columns, names[1], "field", field_path))]
    else:
        pairs = _pairs_in(recording.columns, *names, is_loop, path)
    for pair in pairs:
        _require_pair(*pair, recording, path, field_path)
    (signal, field), notes = pairs[0], [*recording.notes]
    if not field_path and (doubt := _double_meaning(recording.columns, names)):
        if abs(np.corrcoef(signal.values, field.values)[0, 1]) > _SAME_WAVE:
            raise InputError(f"{path}: {doubt}")
        notes.append(f"{doubt} They are taken as names.")
    timing = _timing(recording, pairs[0], sample_rate_hz, path)
    if field_path:
        _require_same_times(timing, _timing(of_field, pairs[0], sample_rate_hz, field_path), path, field_path)
    repeats = [
        Shot(ours.values * ours.scale, theirs.values * theirs.scale, timing.starts[0])
        for ours, theirs in pairs
    ]
    shots = [
        Shot(each.signal[start:end], each.field[start:end], timing.starts[start])
        for each in repeats
        for start, end in pairwise([*timing.starts, len(signal.values)])
    ]
    return Channels(
        signal=signal,
        field=field,
        shots=shots,
        whole=repeats[0] if timing.runs_on and len(repeats) == 1 else None,
        sample_rate_hz=timing.rate_hz,
        stated=recording.stated,
        notes=[*notes, *timing.notes],
    )


def _require_pair(
    signal: Column, field: Column, recording: Recording, path: Path, field_path: Path | None
) -> None:
    if signal is field and len(_channels(recording.columns)) == 1:
        raise InputError(f"{path} holds one channel only. Give the field's as the “field file”.")
    if signal is field:
        raise InputError(f"{path}: “signal” and “field” name the same column. {_listing(recording.columns)}")
    if field_path and field_path.samefile(path):
        raise InputError(f"{path} is given as its own “field file”. Leave that out.")
    count = len(signal.values)
    if count != len(field.values):
        raise InputError(f"{path}: the signal has {count} samples, but the field {len(field.values)}.")
    if count < _FEWEST_SAMPLES:
        raise InputError(f"{path} has {count} samples, but a trace needs at least {_FEWEST_SAMPLES}.")
    for column in (signal, field):
        if not (is_sound := np.abs(column.values) < 1e30).all():
            sample = is_sound.argmin() + 1
            raise InputError(f"{path}: sample {sample} of {column.name or 'a channel'} is no finite number.")


def _from_arrays(arrays: Mapping[str, np.ndarray], path: Path) -> Recording:
    """Vectors by name, the columns of matrices by number, and single numbers as settings."""
    columns, settings = [], dict[HeaderKey, list[str]]()
    for name, array in arrays.items():
        if array.dtype.kind not in "iuf":
            continue
        if array.ndim == 0 and (setting := KEY_OF.get(short_name(name))):
            settings[setting] = [f"{array:.17e}"]
        elif array.ndim == 1:
            columns.append(named_column(name, array.astype(float)))
        elif array.ndim == 2 and min(array.shape) <= LIMIT_COLUMNS:
            rows = array if array.shape[0] < array.shape[1] else array.T
            columns += [Column(f"{name}:{i}", row.astype(float)) for i, row in enumerate(rows, 1)]
    if not columns:
        raise InputError(f"{path} holds no vector or narrow matrix of real numbers, so it is not a trace.")
    return Recording(columns, stated_by(settings, NumberStyle(), 1.0))


def _timing(recording: Recording, chosen: Sequence[Column], given_hz: float | None, path: Path) -> _Timing:
    """A column of times knows best, then the header. An option must agree with whichever there is."""
    stated, count = recording.stated, len(chosen[0].values)
    axis = _time_axis([c for c in recording.columns if c not in chosen and len(c.values) == count])
    times = np.arange(count, dtype=float) if axis is None else axis.values
    rows, step, runs_on = _shots_in(times, recording.shot_starts, path)
    if axis is None or _counts_samples(axis, step, stated):
        rate_hz, notes = _rate_hz(stated.step_s, stated.step_rounding_s, given_hz, path)
        counted = times[rows] - (times[0] if stated.start_s is None else 0)
        starts_s = (stated.start_s or 0) + counted / (rate_hz or 1)
        return _Timing(rate_hz, dict(zip(rows, starts_s, strict=True)), runs_on, notes)
    scale, notes, known_s = axis.scale, [], stated.step_s or (given_hz and 1 / given_hz)
    if axis.unit not in ("", "s"):
        raise InputError(f"{path}: its time column {axis.name} is in {axis.unit}, which is no unit of time.")
    if not axis.unit and known_s:
        # A time column without a unit may be in ms, µs or ns.
        scale = 1e3 ** min(0, round(np.log10(known_s / step) / 3))
    elif not axis.unit:
        notes.append(
            f"The time column names no unit. Read as seconds, it gives {1 / step:,.0f} samples a second."
        )
    if stated.step_s and abs(stated.step_s - step * scale) > stated.step_rounding_s + 0.01 * stated.step_s:
        notes.append(
            f"Its header gives a step of {stated.step_s:g} s, but its times, which are used, "
            f"{step * scale:g} s."
        )
    rate_hz, _ = _rate_hz(step * scale, 0.0, given_hz, path)
    return _Timing(rate_hz, dict(zip(rows, times[rows] * scale, strict=True)), runs_on, notes)


def _counts_samples(axis: Column, step: float, stated: Stated) -> bool:
    """Some scopes head such a column with seconds, and give the true step in the header."""
    return abs(step - 1) < 1e-9 and (not axis.unit or (bool(stated.step_s) and axis.scale == 1))


def _shots_in(times: FloatArray, marked: Sequence[int], path: Path) -> tuple[list[int], float, bool]:
    """The first row of each shot, the step, and whether the times run on evenly through all of them."""
    steps = np.diff(times)
    restarts = np.flatnonzero(steps < -_FEWEST_SAMPLES * np.maximum(steps, 0).mean())
    rows = sorted({0, *marked, *(restarts + 1).tolist()})
    try:
        return rows, even_step(times, path), True
    except InputError:
        if len(rows) == 1:
            raise
    shots = [times[start:end] for start, end in pairwise([*rows, len(times)])]
    found = [even_step(shot, f"{path}, shot {n}") for n, shot in enumerate(shots, 1) if len(shot) > 2]
    if not found or np.ptp(found) > 0.01 * np.mean(found):
        raise InputError(f"{path}: its shots have no common step of time. Save each as a file of its own.")
    return rows, float(np.median(found)), False


def _rate_hz(
    own_step_s: float | None, rounding_s: float, given_hz: float | None, path: Path
) -> tuple[float | None, list[str]]:
    if not own_step_s:
        return given_hz, []
    if given_hz and abs(own_step_s - 1 / given_hz) > rounding_s + _RATE_TOLERANCE * own_step_s:
        raise InputError(
            f"{path} itself gives a sample rate of {1 / own_step_s:.6g} Hz, not {given_hz:.6g} Hz. "
            "Leave out the “sample rate”, or correct the file."
        )
    doubt = (
        f"The step of time is given only as {own_step_s:g} s, so frequencies may be "
        f"{rounding_s / own_step_s:.1%} off. If it was rounded, give the “sample rate”."
    )
    is_coarse = not given_hz and rounding_s > _RATE_TOLERANCE * own_step_s
    return given_hz or float(f"{1 / own_step_s:.10g}"), [doubt] if is_coarse else []


def _require_same_times(ours: _Timing, theirs: _Timing, path: Path, field_path: Path) -> None:
    if not (ours.rate_hz and theirs.rate_hz):
        return
    shift = abs(ours.starts[0] - theirs.starts[0]) * ours.rate_hz
    if abs(ours.rate_hz / theirs.rate_hz - 1) > _RATE_TOLERANCE or shift > 0.6:
        raise InputError(
            f"{path} starts at {ours.starts[0]:g} s with {ours.rate_hz:g} samples a second, but {field_path} "
            f"at {theirs.starts[0]:g} s with {theirs.rate_hz:g}. Give two channels of one recording."
        )


def is_moment(column: Column) -> bool:
    return column.unit in (MOMENT, MOMENT_PER_MASS) or bool(_MOMENT_NAMES.fullmatch(column.bare_name))


def _is_field(column: Column) -> bool:
    return not is_moment(column) and (column.unit == "T" or bool(_FIELD_NAMES.fullmatch(column.bare_name)))


def _time_axis(others: Sequence[Column]) -> Column | None:
    filled = [column for column in others if not np.isnan(column.values).all()]
    counts = (column for column in filled if not column.unit and rises_steadily(column.values))
    return next((column for column in filled if column.is_time), None) or next(counts, None)


def _listing(columns: Sequence[Column]) -> str:
    names = [f"{i} ({column.name})" if column.name else str(i) for i, column in enumerate(columns, 1)]
    return f"Its columns are {', '.join(names[:LIMIT_COLUMNS])}; give a name or a number."


def _pairs_in(
    columns: Sequence[Column], signal: str | None, field: str | None, is_loop: bool, path: Path
) -> list[tuple[Column, Column]]:
    """The signal and the field of each repeat. A loop's may go unnamed, and then H comes before M."""
    channels = _channels(columns)
    moments = [column for column in channels if is_moment(column)]
    moments = [column for column in moments if not _DERIVED.search(column.name)] or moments[:1]
    moments = [column for column in moments if column.unit == moments[0].unit]
    fields = [column for column in channels if _is_field(column)]
    if signal is None and field is None and not _named(columns, "signal"):
        if moments and fields and _are_repeats(moments):
            return [(each, _before(each, fields, columns)) for each in moments]
        if is_loop and len(channels) == 2 and not (moments or fields):
            return [(channels[1], channels[0])]
    if field is None and len(fields) == 1 and not _named(columns, "field"):
        return [(_pick(columns, signal, "signal", path), fields[0])]
    return [(_pick(columns, signal, "signal", path), _pick(columns, field, "field", path))]


def _channels(columns: Sequence[Column]) -> list[Column]:
    axis = _time_axis(columns)
    return [c for c in columns if c is not axis and not c.is_time and not np.isnan(c.values).all()]


def _are_repeats(moments: Sequence[Column]) -> bool:
    """`M1`, `M2` are repeats, but `M water`, `M gel` and `M 10%`, `M 20%` may be other samples."""
    if len({each.name for each in moments}) == 1:
        return True
    for first in (0, 1):
        numbered = enumerate(moments, first)
        stems = {re.sub(rf"(?<!\d){number}(?!\d)", "", each.name, count=1) for number, each in numbered}
        if len(stems) == 1:
            return True
    return False


def _before(moment: Column, fields: Sequence[Column], columns: Sequence[Column]) -> Column:
    return next((each for each in reversed(fields) if columns.index(each) < columns.index(moment)), fields[0])


def _named(columns: Sequence[Column], name: str) -> list[Column]:
    """With or without its unit or its struct."""
    for spelled in (lambda c: fold(c.name), lambda c: fold(own_unit(c.name)[0]), lambda c: c.bare_name):
        if matches := [column for column in columns if fold(name) and spelled(column) == fold(name)]:
            return matches
    return []


def _pick(columns: Sequence[Column], wanted: str | None, role: str, path: Path) -> Column:
    """By name, and failing that by position from 1. `CH2` finds a column named 2, and `col2` the second."""
    name = wanted or role
    matches = _named(columns, name) or _named(columns, re.sub(r"(?i)^ch(annel)? *", "", name))
    if len(matches) > 1:
        raise InputError(f"{path} has several columns named {name}. {_listing(columns)}")
    if not matches and (found := _BY_PLACE.fullmatch(name)):
        matches = [column for place, column in enumerate(columns, 1) if str(place) == found[1]]
    if not matches and wanted is None and len(_channels(columns)) == 1:
        matches = _channels(columns)
    if not matches:
        cause = f"has no column {wanted!r} for the “{role}”" if wanted else f"needs a column for the “{role}”"
        raise InputError(f"{path} {cause}. {_listing(columns)}")
    return matches[0]


def _double_meaning(columns: Sequence[Column], wanted: Sequence[str | None]) -> str:
    """Some scopes name their channels 1, 2, 3, after a column of times."""
    channels = _channels(columns)
    for name in wanted:
        if not (name and name.isdecimal() and _named(columns, name) and 0 < int(name) <= len(columns)):
            return ""
        if columns[int(name) - 1] not in channels or columns[int(name) - 1] is _named(columns, name)[0]:
            return ""
    first = wanted[0]
    return (
        f"{' and '.join(map(str, wanted))} are both names and positions of its columns. Write CH{first} for "
        f"the column named {first}, or col{first} for the one at position {first}."
    )
