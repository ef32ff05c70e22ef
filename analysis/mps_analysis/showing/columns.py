"""A result's columns. Its `records()`, its JSON, its tables and its spreadsheet derive from one list."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from mps_analysis.details import DETAIL_MARK, Details, headings_of
from mps_analysis.value import Value, scaled

Row: TypeAlias = dict[str, Any]


class Unit(NamedTuple):
    """`factor` converts from SI. JSON is in this unit if it has an `ending` for keys, and otherwise in SI."""

    symbol: str = ""
    factor: float = 1.0
    ending: str = ""
    si_ending: str = ""

    @property
    def suffix(self) -> str:
        """What follows a number."""
        return self.symbol if self.symbol.startswith("%") else f" {self.symbol}".rstrip()


NO_UNIT = Unit()
DEGREES = Unit("°")
KELVIN = Unit("K")
SECONDS = Unit("s")
PERCENT = Unit("%", 100, "_percent")
MPA_S = Unit("mPa s", 1e3, "_mpa_s", "_pa_s")
MT = Unit("mT", 1e3, "_mt", "_t")
MG = Unit("mg", 1e6, "_mg", "_kg")
NG = Unit("ng", 1e12, "_ng", "_kg")
_PER_MG = {"mg": 1, "µg": 1e3, "ng": 1e6}


@dataclass(frozen=True)
class Column:
    """One field of a result's rows. It is in the JSON if it has a `key`, and on screen if it has a `name`.

    A spreadsheet has both kinds, so give it no column that only repeats another in words.

    of: where a row holds it, in SI units: a name, a dotted path or a function. The default is `si_key`.
    text: a format or a function, which gives a table's cell from what is in `unit`.
    has_sd, interval_key: the errors of a `Value` in JSON. A standard deviation's key ends in `_sd`.
    is_recorded: whether `records()` has it, under `si_key`.
    """

    key: str
    name: str = ""
    unit: Unit = NO_UNIT
    _: KW_ONLY
    of: str | Callable[[Any], Any] = ""
    text: str | Callable[[Any], str | None] = ""
    has_sd: bool = False
    interval_key: str = ""
    is_recorded: bool = False

    @property
    def si_key(self) -> str:
        return self.key.removesuffix(self.unit.ending) + self.unit.si_ending

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit.symbol})" if self.unit.symbol else self.name

    def read(self, row: Any) -> Any:
        """In SI units."""
        return _read(self.of or self.si_key, row)

    def shown(self, row: Any) -> Any:
        """In `unit`."""
        found = self.read(row)
        return found if found is None or self.unit.factor == 1 else found * self.unit.factor

    def cell(self, row: Any) -> str | float | None:
        if (found := self.shown(row)) is None:
            return None
        if callable(self.text):
            return self.text(found)
        if isinstance(found, Value):
            return found.text()
        return self.text.format(found) if self.text else found


def _read(of: str | Callable[[Any], Any], row: Any) -> Any:
    if callable(of):
        return of(row)
    for name in of.split("."):
        if row is not None:
            row = row.get(name) if isinstance(row, Mapping) else getattr(row, name)
    return row


def through(part: str | Callable[[Any], Any], columns: Iterable[Column]) -> list[Column]:
    """The columns of a row's `part`, as columns of that row."""
    return [replace(column, of=partial(_read_through, part, column)) for column in columns]


def _read_through(part: str | Callable[[Any], Any], column: Column, row: Any) -> Any:
    found = _read(part, row)
    return None if found is None else column.read(found)


def with_details(columns: Iterable[Column], rows: Sequence[Any], most: int | None = None) -> list[Column]:
    """With each of the user's own columns, or only the first `most`, in the place of `DETAILS`."""
    columns = list(columns)
    ours = {"Simulated", "Table", *(column.heading for column in columns)}
    found = []
    for column in columns:
        if column.key != DETAILS.key:
            found.append(column)
            continue
        for heading in headings_of(column.read(row) or {} for row in rows)[:most]:
            name = DETAIL_MARK + heading if heading in ours else heading
            found.append(Column("", name, of=partial(_detail, column, heading), text=str))
    return found


def _detail(details: Column, heading: str, row: Any) -> Any:
    return (details.read(row) or {}).get(heading)


def in_suiting_units(columns: Sequence[Column], rows: Sequence[Any]) -> list[Column]:
    """For the screen: all masses in one of mg, µg and ng, and so all masses for each gram or millilitre."""
    masses = [column for column in columns if column.name and _is_mass(column)]
    sizes_mg = defaultdict(list)
    for column in masses:
        for found in (column.shown(row) for row in rows):
            size = found.value if isinstance(found, Value) else found
            if size:
                sizes_mg[column.unit.si_ending].append(abs(size) / _PER_MG[column.unit.symbol[:2]])
    return [
        with_mass_in(_suiting_symbol(sizes_mg[each.unit.si_ending]), each) if each in masses else each
        for each in columns
    ]


def _is_mass(column: Column) -> bool:
    return column.unit.si_ending.startswith("_kg")


def _suiting_symbol(sizes_mg: Sequence[float]) -> str:
    if max(sizes_mg, default=0) < 1e-3:
        return "ng"
    return "mg" if min(sizes_mg) >= 0.1 else "µg"


def with_mass_in(symbol: str, column: Column) -> Column:
    """In mg, µg or ng, if it is a mass, or a mass for each gram or millilitre."""
    if not _is_mass(column):
        return column
    unit = column.unit
    factor = unit.factor * _PER_MG[symbol] / _PER_MG[unit.symbol[:2]]
    return replace(column, unit=unit._replace(symbol=symbol + unit.symbol[2:], factor=factor))


def as_data(columns: Iterable[Column], row: Any) -> Row:
    """For JSON."""
    data: Row = {}
    for column in columns:
        if not column.key:
            continue
        found, errors = _with_errors(column.read(row))
        in_unit = partial(scaled, factor=column.unit.factor) if column.unit.ending else _unchanged
        data[column.key] = in_unit(found)
        if column.has_sd:
            data[f"{column.key}_sd"] = in_unit(errors.spread)
        if column.interval_key:
            data[column.interval_key] = errors.interval and [*map(in_unit, errors.interval)]
    return data


def as_record(columns: Iterable[Column], row: Any) -> Row:
    """For `records()`: in SI units, with an interval as two further columns, and then the user's own."""
    record: Row = {}
    for column in columns:
        if not column.is_recorded:
            continue
        record[column.si_key], errors = _with_errors(column.read(row))
        if column.interval_key:
            low, high = errors.interval or (None, None)
            record |= {f"{column.si_key}_low": low, f"{column.si_key}_high": high}
    details: Details = record.pop(DETAILS.key, {})
    return record | {DETAIL_MARK + name if name in record else name: cell for name, cell in details.items()}


def _with_errors(found: Any) -> tuple[Any, Value]:
    return (found.value, found) if isinstance(found, Value) else (found, Value(None))


def _unchanged(found: Any) -> Any:
    return found


def viscosity_text(viscosity_mpa_s: float) -> str:
    return "immobilised" if math.isinf(viscosity_mpa_s) else f"{viscosity_mpa_s:.4g}"


# What many results have.
SAMPLE = Column("sample", "Sample", is_recorded=True)
DETAILS = Column("details", is_recorded=True)
TRACER = Column("tracer", is_recorded=True)
SIMULATED = Column("simulated", is_recorded=True)
VISCOSITY = Column("viscosity_mpa_s", "Viscosity", MPA_S, text=viscosity_text, is_recorded=True)
TEMPERATURE = Column("temperature_k", "Temperature", KELVIN, is_recorded=True)
OF_A_DRIVE = [
    Column("", "Drive", of="title"),
    Column("frequency_hz", is_recorded=True),
    Column("amplitude_mt", unit=MT, is_recorded=True),
    Column("offset_mt", unit=MT, is_recorded=True),
    Column("waveform", of="waveform.name", is_recorded=True),
]
DRIVE = through("drive", OF_A_DRIVE)
