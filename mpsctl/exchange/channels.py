"""The signal, the field and the sample rate of a trace file: text, CSV, MAT, HDF5 or NumPy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mps_analysis.errors import InputError
from mpsctl.fileio.column_names import Column, bare_name, named_column, rises_steadily
from mpsctl.fileio.columns import LIMIT_COLUMNS, even_step, read_columns
from mpsctl.fileio.mat import holds_arrays, read_arrays
from mpsctl.fileio.sheet import fold

_KIND = "a trace"
_TIME_NAMES = {"t", "time", "times", "xaxis", "second", "seconds", "zeit", "tiempo", "temps", "tempo"}
_RATE_NAMES = {"fs", "samplerate", "sampleratehz", "samplingrate"}
_STEP_NAMES = {"dt", "tinterval"}
_RATE_TOLERANCE = 1e-3
_FEWEST_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class Channels:
    signal: Column
    field: Column
    sample_rate_hz: float
    start_s: float
    notes: tuple[str, ...] = ()


def read_channels(
    path: Path, signal: str | None, field: str | None, sample_rate_hz: float | None
) -> Channels:
    columns, stored_hz = _read_arrays(path) if holds_arrays(path) else (read_columns(path, _KIND), None)
    chosen = _pick(columns, signal, "--signal", path), _pick(columns, field, "--field", path)
    if chosen[0] is chosen[1]:
        raise InputError(f"{path}: --signal and --field name the same column. {_listing(columns)}")
    count = len(chosen[0].values)
    if count != len(chosen[1].values):
        raise InputError(f"{path}: the signal has {count} samples, but the field {len(chosen[1].values)}.")
    if count < _FEWEST_SAMPLES:
        raise InputError(f"{path} has {count} samples, but a trace needs at least {_FEWEST_SAMPLES}.")
    for column in chosen:
        if not (is_finite := np.isfinite(column.values)).all():
            sample = is_finite.argmin() + 1
            raise InputError(f"{path}: sample {sample} of {column.name or 'a channel'} is no finite number.")
    axis = _time_axis([c for c in columns if c not in chosen and len(c.values) == count])
    channels = Channels(*chosen, sample_rate_hz or stored_hz or 0.0, 0.0)
    if stored_hz:
        _require_agreement(path, stored_hz, channels.sample_rate_hz)
    if axis:
        channels = _timed(channels, axis, path)
    if not channels.sample_rate_hz:
        raise InputError(f"{path} has no time column. Give --sample-rate-hz.")
    return channels


def _read_arrays(path: Path) -> tuple[list[Column], float | None]:
    """Vectors by name, the columns of matrices by number, and a sample rate if one is stored."""
    columns, rate_hz = [], None
    for name, array in read_arrays(path, _KIND).items():
        if array.dtype.kind not in "iuf":
            continue
        if array.ndim == 0 and 0 < array < np.inf:
            key = fold(name.split(".")[-1])
            rate_hz = (
                float(array) if key in _RATE_NAMES else 1 / float(array) if key in _STEP_NAMES else rate_hz
            )
        elif array.ndim == 1:
            columns.append(named_column(name, array.astype(float)))
        elif array.ndim == 2 and min(array.shape) <= LIMIT_COLUMNS:
            rows = array if array.shape[0] < array.shape[1] else array.T
            columns += [Column(f"{name}:{i}", row.astype(float)) for i, row in enumerate(rows, 1)]
    if not columns:
        raise InputError(f"{path} holds no vector or narrow matrix of real numbers, so it is not a trace.")
    return columns, rate_hz


def _listing(columns: Sequence[Column]) -> str:
    names = [f"{i} ({column.name})" if column.name else str(i) for i, column in enumerate(columns, 1)]
    return f"Its columns are {', '.join(names[:LIMIT_COLUMNS])}; give a name or a number."


def _pick(columns: Sequence[Column], wanted: str | None, option: str, path: Path) -> Column:
    """By name, with or without its unit or its struct, and failing that by position from 1."""
    role = option.removeprefix("--")
    key = fold(wanted or role)
    for spelled in (str, bare_name, lambda name: bare_name(name.split(".")[-1])):
        matches = [column for column in columns if key and fold(spelled(column.name)) == key]
        if len(matches) > 1:
            raise InputError(f"{path} has several columns named {wanted or role}. {_listing(columns)}")
        if matches:
            return matches[0]
    if wanted and wanted.isdecimal() and 1 <= int(wanted) <= len(columns):
        return columns[int(wanted) - 1]
    cause = f"has no column {wanted!r} for {option}" if wanted else f"needs {option}"
    raise InputError(f"{path} {cause}. {_listing(columns)}")


def _time_axis(others: Sequence[Column]) -> Column | None:
    for column in others:
        if column.unit == "s" or fold(bare_name(column.name.split(".")[-1])) in _TIME_NAMES:
            return column
    return next((column for column in others if not column.unit and rises_steadily(column.values)), None)


def _timed(channels: Channels, axis: Column, path: Path) -> Channels:
    """Check the time column, or the sample count, for gaps, and take from it what is not yet known."""
    if not (np.isfinite(axis.values).all() and axis.values[-1] > axis.values[0]):
        raise InputError(f"{path}: its time column {axis.name} must hold rising numbers. Mend or delete it.")
    step = even_step(axis.values, path)
    if not axis.unit and abs(step - 1) < 1e-9:
        return channels
    scale, notes = axis.scale, channels.notes
    if not axis.unit and channels.sample_rate_hz:
        # A time column without a unit may be in ms, µs or ns.
        scale = 1e3 ** min(0, round(np.log10(1 / (step * channels.sample_rate_hz)) / 3))
    elif not axis.unit:
        notes = (
            f"The time column names no unit. Read as seconds, it gives {1 / step:,.0f} samples a second.",
        )
    rate_hz = channels.sample_rate_hz or float(f"{1 / (step * scale):.10g}")
    _require_agreement(path, 1 / (step * scale), rate_hz)
    return replace(channels, sample_rate_hz=rate_hz, start_s=axis.values[0] * scale, notes=notes)


def _require_agreement(path: Path, own_hz: float, given_hz: float) -> None:
    if abs(own_hz / given_hz - 1) > _RATE_TOLERANCE:
        raise InputError(
            f"{path} itself gives a sample rate of {own_hz:.6g} Hz, not {given_hz:.6g} Hz. "
            "Leave out --sample-rate-hz, or correct the file."
        )
