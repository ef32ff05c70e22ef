"""The layouts of magnetometers, as rows of plain columns. Lake Shore's are plain already."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from mps_analysis.errors import DataWarning, InputError, Remark
from mpsctl.exchange.magnetometry_columns import NAMES
from mpsctl.fileio.headings import Heading, fold
from mpsctl.fileio.numbers import NumberStyle, looks_numeric
from mpsctl.fileio.sheet import Row, split_line
from mpsctl.fileio.units import bracketed

Lines: TypeAlias = Mapping[int, Sequence[str]]  # The cells of each line, by its number.

_QUANTUM_DESIGN = re.compile(r"(?s)\A.{0,200}?\[Header\].*?\[Data\][^\n]*\n")
_MICROSENSE = re.compile(r"(?m)^@@(?:Columns|Sample Dimensions)")
_LAKE_SHORE = re.compile(r"\*\*\*DATA\*\*\*")
# Each plain column, and the instrument's names for it. The first that holds a value is taken.
_OF_QUANTUM_DESIGN = {
    "field": ("Magnetic Field", "Field"),
    "temperature": ("Temperature",),
    "moment": ("DC Moment Free Ctr", "DC Moment Fixed Ctr", "DC Moment", "M-DC", "Long Moment", "Moment"),
    "frequency": ("AC Frequency", "Wave Frequency", "Frequency"),
    "chi_real": ("AC X'", "M'"),
    "chi_imag": ("AC X''", "M''"),
    "drive": ("AC Drive", "Drive Amplitude", "Amplitude"),
}
_OF_MICROSENSE = {
    "field": ("Applied Field For Plot", "Applied Field"),
    "temperature": ("Temperature",),
    "moment": ("Signal X direction", "Signal parallel with sample"),
}
_STATED_MASS = re.compile(r"INFO\W(?P<mg>\d[\d.,]*)\WSAMPLE_MASS|\bMass = (?P<g>\d\S*) \[g\]")
_SETTING = re.compile(
    r"\W*([^:=,;\t]+?) *[:=,;\t]\s*([+-]?\d[\d.]*(?:,\d+)?(?:[eE][+-]?\d+)?)[\s,;]*(.*?)[\s,;]*"
)
_SETTINGS = {"temperature_k", "iron_mg", "mass_mg", "viscosity_mpa_s"}


def is_of_a_magnetometer(text: str) -> bool:
    return any(mark.search(text) for mark in (_QUANTUM_DESIGN, _MICROSENSE, _LAKE_SHORE))


def instrument_rows(text: str, source: str) -> list[Row] | None:
    """None for plain columns."""
    if header := _QUANTUM_DESIGN.search(text):
        rows = _quantum_design_rows(text, header.end(), source)
    elif _MICROSENSE.search(text):
        rows = _microsense_rows(text, source)
    else:
        return None
    if not rows:
        raise InputError(f"{source} has no row with a field and a moment, or with χ′ and χ″.")
    return rows


def stated_mass_kg(text: str) -> float | None:
    if not (found := _STATED_MASS.search(text)) or not looks_numeric(number := found["mg"] or found["g"]):
        return None
    return float(number.replace(",", ".")) / (1e6 if found["mg"] else 1e3) or None


def with_settings(rows: Sequence[Row], text: str) -> list[Row]:
    """A line above the columns, such as `Temperature: 250 K`, holds for all rows that say no other."""
    cells, headings = {}, {}
    for number, line in enumerate(text.split("\n", rows[0].line)[: rows[0].line - 1], 1):
        if not (found := _SETTING.fullmatch(line[:200])):
            continue
        name, value, unit = found.groups()
        heading = NAMES.heading(f"{name} ({unit})" if unit else name)
        if heading and heading.name in _SETTINGS:
            style = NumberStyle(NumberStyle.of([value], ";").decimal_mark or rows[0].style.decimal_mark)
            setting = Row(rows[0].source, number, {"": value}, {"": heading}, style)
            cells[heading.name] = f"{setting.needed(''):.15e}"
            headings[heading.name] = replace(heading, unit=None)
        elif not heading and _SETTINGS & set(NAMES.meanings(name)):
            doubt = f"{rows[0].source}, line {number}: {line.strip()!r} names no known unit"
            # Without the others a number is only missing, but room temperature would be assumed.
            if "temperature_k" in NAMES.meanings(name) and "temperature_k" not in rows[0].headings:
                raise InputError(Remark(f"{doubt}. Write K or °C after its number.", "unit"))
            warnings.warn(Remark(f"{doubt}, and is not used.", "unit"), DataWarning, stacklevel=2)
    return [replace(row, cells={**cells, **row.cells}, headings={**headings, **row.headings}) for row in rows]


def rows_headed(text: str, source: str, columns: Sequence[str]) -> list[Row]:
    """With the headings that a user gives, in place of any that the text has. A dash skips a column."""
    headings = {place: _heading(name, source) for place, name in enumerate(columns) if name not in ("", "-")}
    lines = text.split("\n")
    for start, line in enumerate(lines):
        for separator in ("\t", ";", None, ","):
            cells = split_line(line, separator)
            if len(cells) == len(columns) and all(map(looks_numeric, cells)):
                return _rows(_cells(lines, start, separator), headings, source, len(columns))
    raise InputError(f"{source} has no row of {len(columns)} numbers, one for each of the “columns”.")


def _heading(typed: str, source: str) -> Heading:
    if heading := NAMES.heading(typed):
        return heading
    raise InputError(
        f"{source}: the column {typed!r} is not known, or lacks its unit. Use names such as field_oe, "
        "moment_emu, frequency_hz, angular_frequency_rad_s, chi_real and chi_imag."
    )


def _cells(lines: Sequence[str], start: int, separator: str | None) -> Lines:
    split = {number: split_line(line, separator) for number, line in enumerate(lines[start:], start + 1)}
    return {number: cells for number, cells in split.items() if cells and not cells[0].startswith("#")}


def _rows(lines: Lines, headings: Mapping[int, Heading], source: str, width: int | None = None) -> list[Row]:
    for number, cells in lines.items():
        if width and len(cells) != width:
            raise InputError(
                f"{source}, line {number} has {len(cells)} cells, but there are {width} columns."
            )
    known = {
        number: {heading.key: cells[place] for place, heading in headings.items() if place < len(cells)}
        for number, cells in lines.items()
    }
    style = NumberStyle.of({cell for cells in known.values() for cell in cells.values()}, None)
    by_key = {heading.key: heading for heading in headings.values()}
    return [Row(source, number, cells, by_key, style) for number, cells in known.items()]


def _places(header: Sequence[str], lines: Lines, names: Mapping[str, Sequence[str]]) -> dict[str, int]:
    place_of = {fold((bracketed(cell) or [cell])[0]): place for place, cell in enumerate(header)}
    places: dict[str, int] = {}
    for plain, others in names.items():
        for place in (place_of[name] for name in map(fold, others) if name in place_of):
            if any(place < len(cells) and cells[place] for cells in lines.values()):
                places.setdefault(plain, place)
    return places


def _headings(header: Sequence[str], places: Mapping[str, int], source: str) -> dict[int, Heading]:
    return {
        place: replace(_heading(f"{plain} ({_unit(header[place])})", source), typed=header[place])
        for plain, place in places.items()
    }


def _unit(heading: str) -> str:
    return (bracketed(heading) or ("", ""))[1]


def _quantum_design_rows(text: str, start: int, source: str) -> list[Row]:
    """Rows of DC and of AC measurements may be mixed, and others only log the cryostat."""
    first, all_lines = text.count("\n", 0, start), text.split("\n")
    separator = max("\t;,", key=all_lines[first].count)
    header, lines = split_line(all_lines[first], separator), _cells(all_lines, first + 1, separator)

    def rows_of(own: Lines, needed: str, columns: Sequence[str]) -> list[Row]:
        places = _places(header, own, {name: _OF_QUANTUM_DESIGN[name] for name in columns})
        if needed not in places:
            return []
        filled = {
            n: cells for n, cells in own.items() if places[needed] < len(cells) and cells[places[needed]]
        }
        drive = places.pop("drive", None)
        if needed == "chi_real" and "field" in places:
            places["offset"] = places.pop("field")
        rows = _rows(filled, _headings(header, places, source), source)
        if drive is None or "/" in _unit(header[places["chi_real"]]):
            return rows
        return [_per_drive(row, lines[row.line][drive], header[drive]) for row in rows]

    of_ac = rows_of(lines, "chi_real", ("chi_real", "chi_imag", "frequency", "drive", "field", "temperature"))
    ac_lines = {row.line for row in of_ac}
    others = {number: cells for number, cells in lines.items() if number not in ac_lines}
    return rows_of(others, "moment", ("moment", "field", "temperature")) + of_ac


def _per_drive(row: Row, drive: str, drive_heading: str) -> Row:
    """M′ and M″ are moments, and the drive varies a little with the frequency."""
    of_drive = replace(row, cells={"drive": drive}, headings={"drive": Heading("drive", drive_heading)})
    if not (amplitude := of_drive.needed("drive")):
        raise of_drive.fault("drive", "but must be above 0")
    cells, headings = dict(row.cells), dict(row.headings)
    for part in ("chi_real", "chi_imag"):
        cells[part] = f"{row.needed(part) / amplitude:.15e}"
        headings[part] = replace(
            headings[part], unit_text=f"{headings[part].unit_text}/{_unit(drive_heading)}"
        )
    return replace(row, cells=cells, headings=headings)


def _microsense_rows(text: str, source: str) -> list[Row]:
    """Its data come twice. The first are as measured, and the second may have a line taken off."""
    described = re.findall(r"(?m)^Column (\d+): ([^,\n]*),.*\[(.*)\]", text)
    header = list({place: f"{name.strip()} ({unit})" for place, name, unit in described}.values())
    if not (data := re.search(r"(?ms)^@@Data\s*?\n.*?^(?=@@END Data)", text)):
        raise InputError(f"{source} is cut short: it has no @@Data that end with @@END Data.")
    lines = _cells(text[: data.end()].split("\n"), text.count("\n", 0, data.start()) + 1, None)
    lines = {number: cells for number, cells in lines.items() if cells[0] != "New"}
    places = _places(header, lines, _OF_MICROSENSE)
    if not {"field", "moment"} <= places.keys():
        return []
    return _rows(lines, _headings(header, places, source), source, len(header))
