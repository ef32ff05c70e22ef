"""The signal, the field and the time base of a trace: text, a workbook, TDMS, MAT, HDF5 or NumPy."""

import re
from collections import ChainMap, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import FloatArray
from mps_analysis.dimensions import MU0
from mps_analysis.errors import InputError, Remark
from mpsctl.exchange import channel_choice as choice
from mpsctl.fileio.columns import LIMIT_COLUMNS, read_columns
from mpsctl.fileio.headings import short_name
from mpsctl.fileio.layouts import KEY_OF, HeaderKey, stated_by
from mpsctl.fileio.mat import holds_arrays, read_arrays
from mpsctl.fileio.numbers import NumberStyle
from mpsctl.fileio.recording import Column, Recording, Stated, even_step, named_column, stated_unit
from mpsctl.fileio.tdms import is_tdms, read_tdms
from mpsctl.fileio.units import MAGNETISATION

Arrays: TypeAlias = Mapping[str, ArrayLike]  # By the headings that a file would have.

_KIND = "a trace"
_RATE_TOLERANCE = 1e-3
_FEWEST_SAMPLES = 16
_SAME_WAVE = 0.9999
# The last digit of the times, over the record's length. The rate is uncertain by about the square of that.
_COARSEST_TIMES = 0.025
_NUMBER = re.compile(r"-?\d\.\d+e[+-]\d+")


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
    lag_s: float  # How much later than the field the signal was sampled.
    found_names: tuple[str, str] | None  # Of the signal and the field, where their shapes told them.
    stated: Stated
    notes: Sequence[str]


@dataclass(frozen=True)
class _Clock:
    """All that a file says of one channel's times."""

    axis: Column | None
    count: int
    stated: Stated
    delay_s: float
    shot_starts: Sequence[int]


@dataclass(frozen=True)
class _Timing:
    rate_hz: float | None
    starts: dict[int, float]  # The time at the first row of each shot.
    runs_on: bool
    notes: Sequence[str]


def read_recording(path: Path) -> Recording:
    if is_tdms(path):
        return read_tdms(path)
    if holds_arrays(path):
        return _from_arrays(read_arrays(path, _KIND, lambda key: short_name(key) in KEY_OF), path)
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
    notes, found_names = [*recording.notes], None
    if field_path:
        signal = choice.pick(recording.columns, names[0], "signal", path)
        pairs = [(signal, choice.pick(of_field.columns, names[1], "field", field_path))]
    elif not (pairs := choice.named_pairs(recording.columns, *names, is_loop, path)):
        pairs = [choice.pair_by_shape(recording, *names, path)]
        found_names = (
            choice.name_of(pairs[0][0], recording.columns),
            choice.name_of(pairs[0][1], recording.columns),
        )
        notes.append("The channels' shapes suggest “signal” {} and “field” {}.".format(*found_names))
    for pair in pairs:
        _require_pair(*pair, recording, path, field_path)
    signal, field = pairs[0]
    if not field_path and (doubt := choice.double_meaning(recording.columns, names)):
        if abs(np.corrcoef(signal.values, field.values)[0, 1]) > _SAME_WAVE:
            raise InputError(f"{path}: {doubt}")
        notes.append(f"{doubt} They are taken as names.")
    ours, theirs = _clock(recording, signal, field), _clock(of_field, field, signal)
    timing = field_timing = _timing(ours, sample_rate_hz, path)
    if theirs != ours:
        field_timing = _timing(theirs, sample_rate_hz, field_path or path)
    lag_s = _lag_s(timing, field_timing, len(signal.values), path, field_path)
    if abs(lag_s) * (timing.rate_hz or 0) > 1:
        notes.append(
            f"It says that the signal starts {lag_s * 1e6:.4g} µs after the field. Phases allow for that."
        )
    pairs = [(_as_magnetisation(each), its_field) for each, its_field in pairs]
    repeats = [
        Shot(each.values * each.scale, its_field.values * its_field.scale, timing.starts[0])
        for each, its_field in pairs
    ]
    shots = [
        Shot(each.signal[start:end], each.field[start:end], timing.starts[start])
        for each in repeats
        for start, end in pairwise([*timing.starts, len(signal.values)])
    ]
    return Channels(
        signal=pairs[0][0],
        field=field,
        shots=shots,
        whole=repeats[0] if timing.runs_on and len(repeats) == 1 else None,
        sample_rate_hz=timing.rate_hz,
        lag_s=lag_s,
        found_names=found_names,
        stated=recording.stated,
        notes=[*notes, *timing.notes],
    )


def _as_magnetisation(column: Column) -> Column:
    """A/m is read as a field, in T, unless it is the unit of M."""
    if column.unit == "T" and choice.is_moment(column):
        return replace(column, unit=MAGNETISATION, scale=column.scale / MU0)
    return column


def _require_pair(
    signal: Column, field: Column, recording: Recording, path: Path, field_path: Path | None
) -> None:
    if signal is field and len(choice.channels_of(recording.columns)) == 1:
        raise InputError(f"{path} holds one channel only. Give the field's as the “field file”.")
    if signal is field:
        raise InputError(
            f"{path}: “signal” and “field” name the same column. {choice.listing(recording.columns)}"
        )
    if field_path and field_path.samefile(path):
        raise InputError(f"{path} is given as its own “field file”. Leave that out.")
    count = len(signal.values)
    if count != len(field.values):
        raise InputError(f"{path}: the signal has {count} samples, but the field {len(field.values)}.")
    if count < _FEWEST_SAMPLES:
        raise InputError(f"{path} has {count} samples, but a trace needs at least {_FEWEST_SAMPLES}.")
    for column in (signal, field):
        column.require_sound()
        if not (is_sound := np.abs(column.values) < 1e30).all():
            sample = is_sound.argmin() + 1
            raise InputError(f"{path}: sample {sample} of {column.name or 'a channel'} is no finite number.")


def _from_arrays(arrays: Mapping[str, np.ndarray], path: Path) -> Recording:
    """Vectors by name, the columns of matrices by number, and single values as settings."""
    of_node: dict[str, dict[HeaderKey, Sequence[str]]] = defaultdict(dict)
    for name, array in arrays.items():
        if array.ndim == 0 and (setting := KEY_OF.get(short_name(name))):
            text = f"{array:.17e}" if array.dtype.kind in "iuf" else str(array)
            of_node[name.rpartition(".")[0]][setting] = [text]
    stated = stated_by(dict(ChainMap(*of_node.values())), NumberStyle(), 1.0)
    columns = []
    for name, array in arrays.items():
        # The settings of the array itself come first, and then those of the structs that it lies in.
        nodes = (name.rsplit(".", depth)[0] for depth in range(name.count(".") + 1))
        own = ChainMap(*(of_node.get(node, {}) for node in (*nodes, "")))
        if array.dtype.kind not in "iuf":
            continue
        if array.ndim == 1:
            columns.append(_described(name, array, own, stated))
        elif array.ndim == 2 and min(array.shape) <= LIMIT_COLUMNS:
            rows = array if array.shape[0] < array.shape[1] else array.T
            columns += [_described(f"{name}:{i}", row, own, stated) for i, row in enumerate(rows, 1)]
    if not columns:
        raise InputError(f"{path} holds no vector or narrow matrix of real numbers, so it is not a trace.")
    return Recording(columns, stated)


def _described(
    name: str, values: np.ndarray, settings: Mapping[HeaderKey, Sequence[str]], of_all: Stated
) -> Column:
    def number(key: HeaderKey) -> float | None:
        return next((float(text) for text in settings.get(key, ()) if _NUMBER.fullmatch(text)), None)

    column, own = named_column(name, values.astype(float)), stated_by(settings, NumberStyle(), 1.0)
    # A scope stores its scale also beside values that it has scaled already.
    if (scale := number(HeaderKey.SCALE)) and not (column.values % 1).any():
        column = replace(column, values=column.values * scale + (number(HeaderKey.ZERO) or 0))
    unit = stated_unit(next(iter(settings.get(HeaderKey.UNITS, ())), ""))
    if unit and not column.unit and (unit.base == "s") == column.is_time:
        column = replace(column, unit=unit.base, scale=unit.scale)
    delay_s = 0 if own.start_s is None else own.start_s - (of_all.start_s or 0)
    return replace(column, step_s=own.step_s, delay_s=delay_s)


def _clock(recording: Recording, channel: Column, partner: Column) -> _Clock:
    """Each channel may have its own column of times, which then holds its delay too."""
    count, stated = len(channel.values), recording.stated
    others = [c for c in recording.columns if c not in (channel, partner) and len(c.values) == count]
    axis, delay_s = choice.time_axis(others), channel.delay_s
    axes = [c for c in others if axis and c.is_time and c.bare_name == axis.bare_name and not c.is_blank]
    if len(axes) > 1 and recording.columns.index(axes[0]) < recording.columns.index(channel):
        axis, delay_s = choice.last_before(channel, axes, recording.columns), 0
    stated = replace(stated, step_s=channel.step_s or stated.step_s)
    return _Clock(axis, count, stated, delay_s, recording.shot_starts)


def _timing(clock: _Clock, given_hz: float | None, path: Path) -> _Timing:
    """A column of times knows best, then the header. An option must agree with whichever there is."""
    axis, stated = clock.axis, clock.stated
    if axis:
        axis.require_sound()
        # A clock may stand still for a whole record.
        axis = None if (stated.step_s or given_hz) and not np.ptp(axis.values) else axis
    times = np.arange(clock.count, dtype=float) if axis is None else axis.values
    rows, step, runs_on = _shots_in(times, clock.shot_starts, path)
    if axis is None or _counts_samples(axis, step, stated):
        rate_hz, notes = _rate_hz(stated.step_s, stated.step_rounding_s, given_hz, path)
        counted = times[rows] - (times[0] if stated.start_s is None else 0)
        starts_s = (stated.start_s or 0) + clock.delay_s + counted / (rate_hz or 1)
        return _Timing(rate_hz, dict(zip(rows, starts_s, strict=True)), runs_on, notes)
    scale, notes, known_s = axis.scale, [], stated.step_s or (given_hz and 1 / given_hz)
    if axis.unit not in ("", "s"):
        raise InputError(f"{path}: its time column {axis.name} is in {axis.unit}, which is no unit of time.")
    if not axis.unit and known_s:
        # A time column without a unit may be in ms, µs or ns.
        scale = 1e3 ** min(0, round(np.log10(known_s / step) / 3))
    elif not axis.unit and not axis.bare_name.startswith(("sec", "sekunde", "segundo")):
        text = f"The time column names no unit. Read as seconds, it gives {1 / step:,.0f} samples a second."
        notes.append(Remark(text, "time unit"))
    starts = dict(zip(rows, times[rows] * scale + clock.delay_s, strict=True))
    if digit := _coarse_digit(times if runs_on else times[: rows[1]]):
        rate_hz, doubts = _rate_hz(stated.step_s, stated.step_rounding_s, given_hz, path)
        if not rate_hz or abs(1 / rate_hz - step * scale) * clock.count > 2 * digit * scale * len(rows):
            text = (
                f"{path}: its times are rounded to {digit * scale:.1g} s, and tell only that it has about "
                f"{1 / (step * scale):.2g} samples a second. Give the true “sample rate”."
            )
            raise InputError(Remark(text, "coarse times"))
        return _Timing(rate_hz, starts, runs_on, [*notes, *doubts])
    if stated.step_s and abs(stated.step_s - step * scale) > stated.step_rounding_s + 0.01 * stated.step_s:
        notes.append(
            f"Its header gives a step of {stated.step_s:g} s, but its times, which are used, "
            f"{step * scale:g} s."
        )
    return _Timing(_rate_hz(step * scale, 0.0, given_hz, path)[0], starts, runs_on, notes)


def _coarse_digit(times: FloatArray) -> float:
    """The height of the stairs in which rounded times rise, if too few to tell the rate. Otherwise 0."""
    steps = np.diff(times)
    is_coarse = (steps == 0).any() and steps.max() > _COARSEST_TIMES * np.ptp(times)
    return float(steps.max()) if is_coarse else 0.0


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


def _lag_s(ours: _Timing, theirs: _Timing, count: int, path: Path, field_path: Path | None) -> float:
    """Two files that start at different samples are more likely of two recordings."""
    if not (ours.rate_hz and theirs.rate_hz):
        return 0.0
    lag_s, most_samples = float(ours.starts[0] - theirs.starts[0]), 0.6 if field_path else count / 2
    if abs(ours.rate_hz / theirs.rate_hz - 1) > _RATE_TOLERANCE or abs(lag_s) * ours.rate_hz > most_samples:
        raise InputError(
            f"{path} starts at {ours.starts[0]:g} s with {ours.rate_hz:g} samples a second, but "
            f"{field_path or 'its field'} at {theirs.starts[0]:g} s with {theirs.rate_hz:g}. "
            "Give two channels of one recording."
        )
    return lag_s
