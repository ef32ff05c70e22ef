"""Files of static curves and of susceptibility spectra: telling them from AC loops, and reading them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError, Remark
from mps_analysis.magnetometry import Magnetometry, StaticCurve
from mpsctl.exchange.magnetometers import (
    instrument_rows,
    is_of_a_magnetometer,
    rows_headed,
    stated_mass_kg,
    with_settings,
)
from mpsctl.exchange.magnetometry_columns import MOMENTS, NAMES, OF_A_CURVE, OF_A_SPECTRUM, measurements_in
from mpsctl.fileio.mat import holds_arrays
from mpsctl.fileio.numbers import looks_numeric
from mpsctl.fileio.sheet import HeaderLine, columns_in, find_header, read_sheet, sheet_source, split_line
from mpsctl.fileio.text import MEGABYTE, read_start, read_text, require_file
from mpsctl.fileio.units import MOMENT
from mpsctl.fileio.workbook import is_workbook, sheet_texts

_KIND = "a static curve or a spectrum"
_LIMIT_BYTES, _LIMIT_PLAIN_BYTES = 20 * MEGABYTE, 5 * MEGABYTE
_STRONGEST_AC_T, _USUAL_AC_T = 0.3, 0.1
# A sine's RMS is 0.71 of its peak. That of even steps is 0.58, and of steps that crowd near zero less.
_LEAST_RMS_OF_A_SINE, _FEWEST_ROWS_OF_A_SINE = 0.65, 32
_MOST_SWEEPS = 12
_CROWDING = 3
_STATES_A_FREQUENCY = re.compile(r"(?i)fre[qc].*\d|\d\s*k?Hz")


def is_magnetometry(path: Path, *, is_doubted: bool = False) -> bool:
    """Even steps of a weak field could be a triangular AC loop too, and are that if the user doubts it."""
    if holds_arrays(path):
        return False
    if is_of_a_magnetometer(start := read_start(path)):
        return True
    names = columns_in(path, NAMES)
    if (len(names) > 1 and names & {"chi_real", "chi_imag"}) or (not names and _is_bare_spectrum(start)):
        return True
    has_moment = bool(names & MOMENTS.keys())
    if "field_mt" not in names or "frequency_hz" in names:
        return False
    if has_moment and "static" in names:
        return True
    if not has_moment and (is_doubted or "time_s" in names):
        return False
    try:
        text = _fullest_text(path, _LIMIT_PLAIN_BYTES)
    except InputError:
        return has_moment and not is_doubted and "time_s" not in names
    header, lines = find_header(text, NAMES), text.split("\n")
    times_s = _column("time_s", header, lines)
    if len(times_s) > 1 and np.ptp(times_s) < 1:
        return False
    fields_t = _column("field_mt", header, lines)
    if np.abs(fields_t).max(initial=0) > _STRONGEST_AC_T:
        return True
    if not has_moment:
        return False
    if len(times_s) > 1:
        return not is_doubted
    if len(fields_t) < 2:
        return len(lines) < header.line + _FEWEST_ROWS_OF_A_SINE and not is_doubted
    return not (
        is_doubted or _oscillates(fields_t) or any(map(_STATES_A_FREQUENCY.search, lines[: header.line]))
    )


def _fullest_text(path: Path, limit_bytes: int) -> str:
    if not is_workbook(path):
        return read_text(path, limit_bytes, _KIND)
    return max(sheet_texts(path).values(), key=lambda text: len(find_header(text, NAMES).headings(NAMES)))


def _column(name: str, header: HeaderLine, lines: Sequence[str]) -> FloatArray:
    """In SI units, and only to tell the file's kind by: whatever is wrong is left for its reader."""
    for place, typed in enumerate(header.cells):
        if (heading := NAMES.heading(typed)) and heading.name == name and heading.unit:
            numbers = []
            for line in lines[header.line :]:
                with suppress(IndexError, ValueError):
                    numbers.append(float(split_line(line, header.separator)[place].replace(",", ".")))
            return np.array(numbers)[np.isfinite(numbers)] * heading.unit.scale
    return np.array([])


def _oscillates(fields_t: FloatArray) -> bool:
    sides = np.sign(fields_t[np.abs(fields_t) > np.abs(fields_t).max() / 2])
    if np.count_nonzero(np.diff(sides)) > _MOST_SWEEPS:
        return True
    is_sine = fields_t.std() > _LEAST_RMS_OF_A_SINE * np.ptp(fields_t) / 2
    return bool(is_sine) and len(fields_t) >= _FEWEST_ROWS_OF_A_SINE


def _is_bare_spectrum(start: str) -> bool:
    """Numbers alone, of which the first grow by factors. The times of a trace grow by steps."""
    rows = [re.split(r"[\s,;]+", line.strip()) for line in start.split("\n", 20)[:-1] if line.strip()]
    if len(rows) < 10 or not all(3 <= len(row) <= 6 and all(map(looks_numeric, row)) for row in rows):
        return False
    with suppress(ValueError):
        firsts = np.array([float(row[0]) for row in rows])
        if firsts.min() > 0:
            steps = np.diff(np.log(firsts))
            return bool(np.ptp(steps) < 0.3 * abs(steps.mean()) and abs(steps.mean()) > 0.03)
    return False


def read_magnetometry(path: Path | str, *, columns: Sequence[str] | str | None = None) -> list[Magnetometry]:
    """The static curves and susceptibility spectra of a file: one for each sample and temperature.

    path: of plain columns, or of a Lake Shore, Quantum Design or MicroSense file.
    columns: the headings of a file that has none, as a list or with commas between. "-" skips a column.
    """
    path = Path(path)
    require_file(path, _LIMIT_BYTES, _KIND)
    text = _fullest_text(path, _LIMIT_BYTES)
    if columns:
        typed = [name.strip() for name in (columns.split(",") if isinstance(columns, str) else columns)]
        return measurements_in(with_settings(rows_headed(text, str(path), typed), text), path.stem)
    if rows := instrument_rows(text, str(path)):
        return [_with_mass(each, stated_mass_kg(text)) for each in measurements_in(rows, path.stem)]
    if _is_bare_spectrum(text):
        cause = (
            f"{path} seems to be a spectrum, but has no header to say whether its frequency is in Hz or in "
            "rad/s. Name its “columns”, as in `mpsctl import FILE --columns "
            "angular_frequency_rad_s,chi_real,-,chi_imag,- --viscosity-mpa-s 0.89 --out spectrum.csv`."
        )
        raise InputError(Remark(cause, "no header"))
    return _of_plain_columns(path, text)


def _of_plain_columns(path: Path, text: str) -> list[Magnetometry]:
    names = columns_in(path, NAMES)
    is_spectrum = bool(names & {"chi_real", "chi_imag"})
    if "field_mt" in names and not is_spectrum and not names & MOMENTS.keys():
        cause = (
            f"{path} seems to be a static curve, but no heading says which column is the moment. Name its "
            '“columns”, as in `mpsctl import FILE --columns "H (Oe),M (emu/g),-" --out curve.csv`.'
        )
        raise InputError(Remark(cause, "no header"))
    texts = (
        {sheet_source(path, title): own for title, own in sheet_texts(path).items()}
        if is_workbook(path)
        else {}
    )
    rows = read_sheet(path, NAMES, required=OF_A_SPECTRUM if is_spectrum else OF_A_CURVE, kind=_KIND)
    sheets = groupby(rows, lambda row: row.source)
    rows = [row for source, own in sheets for row in with_settings([*own], texts.get(source, text))]
    found = measurements_in(rows, path.stem)
    is_stated = "time_s" in names or is_of_a_magnetometer(text) or any(row.flag("static") for row in rows)
    if not is_stated and (doubted := next(filter(_may_be_a_loop, found), None)):
        cause = (
            f"{path} could be a static curve or an AC loop: its field goes there and back over only "
            f"{doubted.span}, and it has no times. If it is an AC loop, `mpsctl import` it with its "
            "“frequency”. If it is static, add a column `static` that holds 1, or import it with its "
            "“columns” named."
        )
        raise InputError(Remark(cause, "may be a loop"))
    return found


def _may_be_a_loop(each: Magnetometry) -> bool:
    """Nothing in a weak field that goes there and back tells a slow sweep from a triangular drive."""
    if not isinstance(each, StaticCurve) or np.abs(each.fields_t).max() > _USUAL_AC_T:
        return False
    steps_t = np.abs(np.diff(each.fields_t))
    if steps_t.sum() < 1.5 * np.ptp(each.fields_t):
        return False
    # A magnetometer's steps may crowd near zero, where a drive is fastest.
    by_field_t = steps_t[np.argsort(np.abs(each.fields_t[1:] + each.fields_t[:-1]))]
    inner_t, outer_t = map(np.mean, np.array_split(by_field_t, 2))
    return bool(outer_t < _CROWDING * inner_t)


def _with_mass(measurement: Magnetometry, mass_kg: float | None) -> Magnetometry:
    """An instrument's header holds whatever was weighed, which may be a liquid."""
    if not (mass_kg and isinstance(measurement, StaticCurve) and measurement.unit == MOMENT):
        return measurement
    return replace(measurement, mass_kg=mass_kg, mass_is_of_cores=False)
