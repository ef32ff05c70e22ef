"""Harmonic tables: a row for each harmonic of each signal, or a row for each signal."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, groupby
from pathlib import Path
from typing import Any

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.details import joined, telling_cells
from mps_analysis.errors import InputError
from mps_analysis.signal import Signal
from mpsctl.exchange import table_columns as columns
from mpsctl.fileio.csv_writer import Record, write_csv
from mpsctl.fileio.headings import Heading
from mpsctl.fileio.mat import holds_arrays
from mpsctl.fileio.sheet import Row, columns_in, read_sheet

_PER_HARMONIC = ("harmonic", *columns.PER_HARMONIC, "hum", "warnings")
# These may differ a little between the repeats of one signal.
_DRIFTING = ("temperature_k", "measured_amplitude_t", "time_s")
# These only tell readings apart.
_LABELS = ("repeat", "measurement", "details")
_REPEATS_WITHIN_K = 1.0
_TOTAL_ROUNDING = 0.01


@dataclass
class _Reading:
    """The rows of one repeat of one signal, by harmonic."""

    about: dict[str, Any]
    rows: dict[int, Row] = field(default_factory=dict)

    def key(self, *without: str) -> tuple[Any, ...]:
        return tuple(value for name, value in self.about.items() if name not in without)

    @property
    def first(self) -> Row:
        return next(iter(self.rows.values()))


def is_table(path: Path) -> bool:
    """Also one whose header is at fault, but not a trace with columns such as `Time` and `Field`."""
    if holds_arrays(path):
        return False
    names = columns_in(path, columns.NAMES) - {"time_s"}
    return len(names) >= 3 and bool(names & {"frequency_hz", "viscosity_mpa_s", "harmonic", "real"})


def read_table(path: Path | str) -> list[Signal]:
    """The signals of a harmonic table, in the order in which they first appear."""
    rows = read_sheet(Path(path), columns.NAMES, required=columns.REQUIRED, kind="a harmonic table")
    for _, of_sheet in groupby(rows, lambda row: row.source):
        _refuse_totals(list(of_sheet))
    readings = _readings([each for row in rows for each in _one_for_each_harmonic(row)])
    _refuse_split_signals(readings)
    order = {id(reading): place for place, reading in enumerate(readings)}
    groups = sorted(_repeat_groups(readings), key=lambda group: order[id(group[0])])
    return [_averaged(group) for group in groups]


def _refuse_totals(rows: Sequence[Row]) -> None:
    """A spreadsheet's last row of totals shows by its numbers, whatever it is called."""
    *above, last = rows

    def is_total(column: str) -> bool:
        values = np.array([row.number(column) or 0 for row in above])
        return bool(abs((last.number(column) or 0) - values.sum()) <= _TOTAL_ROUNDING * abs(values).sum())

    judged = ("frequency_hz", "amplitude_mt", "harmonic", "real", "magnitude", "peak")
    if len(above) > 1 and all(is_total(key) for key, each in last.headings.items() if each.name in judged):
        raise last.fault(
            "frequency_hz", "and like the rest of this row a total of those above. Delete the row"
        )


def _one_for_each_harmonic(row: Row) -> list[Row]:
    """Of a row with columns such as `Re3`, `Im3`, `Re5` and `Im5`."""
    if "harmonic" in row.headings:
        return [row]
    numbered = [heading for heading in row.headings.values() if heading.number is not None]
    if not numbered:
        raise InputError(
            f"{row.source}: column harmonic is missing. Add it, or number the columns, as in `Re3` and `Im3`."
        )
    shared = {key: cell for key, cell in row.cells.items() if row.headings[key].number is None}
    rows = []
    for number in dict.fromkeys(heading.number for heading in numbered):
        own = {heading.name: heading for heading in numbered if heading.number == number}
        cells = {name: row.cells.get(heading.key, "") for name, heading in own.items()}
        if any(row.number(heading.key) is not None for heading in own.values()):
            headings = {**row.headings, **own, "harmonic": Heading("harmonic", "the harmonic")}
            rows.append(replace(row, cells=shared | cells | {"harmonic": str(number)}, headings=headings))
    if not rows:
        raise row.fault(numbered[0].key, "and so is every harmonic. Fill them in or delete the row")
    return rows


def _readings(rows: Sequence[Row]) -> list[_Reading]:
    by_cells: dict[tuple[Any, ...], _Reading] = {}
    by_meaning: dict[tuple[Any, ...], _Reading] = {}
    wholes = [
        (row.source, *(c for name, c in row.cells.items() if name not in _PER_HARMONIC)) for row in rows
    ]
    entries = [
        (whole, row.cells.get("harmonic"), row.details) for whole, row in zip(wholes, rows, strict=True)
    ]
    for row, whole, telling in zip(rows, wholes, telling_cells(entries), strict=True):
        cells = (*whole, telling)
        if cells not in by_cells:
            labels = {name: row.text(name) for name in ("repeat", "measurement")}
            new = _Reading(columns.description(row) | labels | {"details": telling})
            by_cells[cells] = by_meaning.setdefault(new.key(), new)
        harmonic = row.whole_number("harmonic", 1, columns.HIGHEST_HARMONIC)
        earlier = by_cells[cells].rows.setdefault(harmonic, row)
        if earlier is not row:
            raise row.fault(
                "harmonic",
                f"but line {earlier.line} has it already for the same sample and drive. "
                "Tell them apart in a `sample` or `repeat` column",
            )
    return list(by_meaning.values())


def _refuse_split_signals(readings: Sequence[_Reading]) -> None:
    """A cell that is mistyped, or filled in on the first row only, would cut one signal into two."""
    for name in readings[0].about:
        if name in ("drive", "measurement"):
            continue
        alike: dict[tuple[Any, ...], dict[frozenset[int], _Reading]] = defaultdict(dict)
        for reading in readings:
            alike[reading.key(name)].setdefault(frozenset(reading.rows), reading)
        for group in alike.values():
            for one, other in combinations(group.values(), 2):
                if one.rows.keys().isdisjoint(other.rows):
                    raise _split_fault(one.first, other.first, name)


def _split_fault(one: Row, other: Row, name: str) -> InputError:
    differing = (c for c, cell in one.cells.items() if c not in _PER_HARMONIC and cell != other.text(c))
    column = next(differing, name)
    return other.fault(
        column,
        f"but line {one.line}, which seems part of the same signal, has {one.text(column)!r}. "
        "Give every row of a signal the same value",
    )


def _repeat_groups(readings: Sequence[_Reading]) -> Iterator[list[_Reading]]:
    for group in _grouped(readings, "repeat", "date", *_DRIFTING):
        labels = {reading.about["repeat"] for reading in group}
        kelvins = [reading.about["temperature_k"] or 0 for reading in group]
        if len(labels) == len(group) and np.ptp(kelvins) <= _REPEATS_WITHIN_K:
            yield group
        else:
            yield from _series_groups(group)


def _series_groups(series: Sequence[_Reading]) -> Iterator[list[_Reading]]:
    """One sample over time or temperature: there, repeats must agree in both."""
    for group in _grouped(series, "repeat", "measured_amplitude_t"):
        distinct = len({reading.about["repeat"] for reading in group}) == len(group)
        yield from [group] if distinct else _grouped(group, "repeat")


def _grouped(readings: Iterable[_Reading], *ignoring: str) -> list[list[_Reading]]:
    groups = defaultdict(list)
    for reading in readings:
        groups[reading.key(*ignoring)].append(reading)
    return list(groups.values())


def _averaged(group: Sequence[_Reading]) -> Signal:
    for reading in group[1:]:
        if odd := reading.rows.keys() ^ group[0].rows.keys():
            raise reading.first.fault(
                "repeat",
                f"but only one of this repeat and that of line {group[0].first.line} has harmonic "
                f"{min(odd)}. Give all repeats the same harmonics",
            )
    return average_repeats([_signal(reading) for reading in group])


def _signal(reading: _Reading) -> Signal:
    harmonics = sorted(reading.rows)
    rows = [reading.rows[harmonic] for harmonic in harmonics]
    return Signal(
        harmonics=np.array(harmonics),
        values=np.array([columns.value_of(row) for row in rows]),
        noise=_sizes(rows, "noise"),
        background=_sizes(rows, "background"),
        hum_harmonics=tuple(n for n in harmonics if reading.rows[n].flag("hum")),
        warnings=tuple(dict.fromkeys(text for row in rows for text in columns.warnings_of(row))),
        details=joined([row.details for row in rows]),
        **{name: value for name, value in reading.about.items() if name not in _LABELS},
    )


def _sizes(rows: Sequence[Row], column: str) -> FloatArray | None:
    """A column that a signal has for all of its harmonics or for none. All zeros count as none."""
    sizes = [columns.size_of(row, column) for row in rows]
    if not any(sizes):
        return None
    for row, size in zip(rows, sizes, strict=True):
        if size is None or size < 0 or (size == 0 and column == "noise"):
            raise row.fault(column, "but must be above 0, or blank for the whole signal")
    return np.array(sizes, dtype=float)


def average_repeats(repeats: Sequence[Signal]) -> Signal:
    """One signal from repeats with the same harmonics. Its noise is that of their mean."""
    if len(repeats) == 1:
        return repeats[0]

    def every(name: str) -> np.ndarray | None:
        values = [getattr(repeat, name) for repeat in repeats]
        return None if any(value is None for value in values) else np.array(values)

    values, noise, background = np.array([r.values for r in repeats]), every("noise"), every("background")
    means: dict[str, Any] = {
        name: None if (each := every(name)) is None else columns.rounded(each.mean(), 1) for name in _DRIFTING
    }
    return replace(
        repeats[0],
        values=values.mean(axis=0),
        repeats=values,
        details=joined([repeat.details for repeat in repeats]),
        noise=None if noise is None else np.linalg.norm(noise, axis=0) / len(repeats),
        background=None if background is None else background.mean(axis=0),
        hum_harmonics=tuple(sorted({n for repeat in repeats for n in repeat.hum_harmonics})),
        warnings=tuple(dict.fromkeys(text for repeat in repeats for text in repeat.warnings)),
        **means,
    )


def write_table(signals: Sequence[Signal], path: Path | str, *, repeats: bool = False) -> None:
    """Write a new CSV file that fits as the signals do. With `repeats`, each repeat has its own rows."""
    write_csv(table_records(signals, repeats=repeats), Path(path))


def table_records(signals: Sequence[Signal], *, repeats: bool = False) -> list[Record]:
    if not signals:
        raise InputError("There are no signals to write.")
    identities = [columns.identity_cells(signal) for signal in signals]
    are_distinct = len({tuple(identity.values()) for identity in identities}) == len(signals)
    records: list[Record] = []
    for number, (signal, identity) in enumerate(zip(signals, identities, strict=True), 1):
        details = columns.detail_cells(signal)
        each = signal.repeats if repeats and signal.repeats is not None else signal.values[np.newaxis]
        for (repeat, i), value in np.ndenumerate(each):
            cells: dict[str, Any] = {
                "measurement": None if are_distinct else number,
                "repeat": repeat + 1 if repeats else None,
                "harmonic": signal.harmonics[i],
                "real": value.real,
                "imag": value.imag,
                "noise": None if signal.noise is None else signal.noise[i] * np.sqrt(len(each)),
                "background": None if signal.background is None else signal.background[i],
                "hum": True if signal.harmonics[i] in signal.hum_harmonics else None,
            }
            records.append({**identity, **cells, **details})
            details["warnings"] = ""  # Once is enough.
    return records
