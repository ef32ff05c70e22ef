"""Which columns of a recording hold the signal and the field."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mps_analysis.errors import InputError
from mpsctl.fileio.columns import LIMIT_COLUMNS
from mpsctl.fileio.header import is_time
from mpsctl.fileio.headings import fold
from mpsctl.fileio.recording import Column, own_unit, rises_steadily
from mpsctl.fileio.units import MOMENT, MOMENT_PER_MASS

_MOMENT_NAMES = re.compile(r"(m|moment|magneticmoment|magneti[sz]ation)\d*")
_FIELD_NAMES = re.compile(r"(h|b|μ0h|field|magneticfield)\d*")
_DERIVED = re.compile(r"(?i)aver|avg|mean|sigma|\bsd\b|std|err")
_BY_PLACE = re.compile(r"(?i)(?:col(?:umn)?[\W_]*)?0*(\d+)")


def is_moment(column: Column) -> bool:
    return column.unit in (MOMENT, MOMENT_PER_MASS) or bool(_MOMENT_NAMES.fullmatch(_bare(column)))


def _is_field(column: Column) -> bool:
    return not is_moment(column) and (column.unit == "T" or bool(_FIELD_NAMES.fullmatch(_bare(column))))


def _bare(column: Column) -> str:
    return fold(own_unit(column.name.split(".")[-1])[0])


def time_axis(others: Sequence[Column]) -> Column | None:
    filled = [column for column in others if not np.isnan(column.values).all()]
    counts = (column for column in filled if not column.unit and rises_steadily(column.values))
    return next(filter(is_time, filled), None) or next(counts, None)


def listing(columns: Sequence[Column]) -> str:
    names = [f"{i} ({column.name})" if column.name else str(i) for i, column in enumerate(columns, 1)]
    return f"Its columns are {', '.join(names[:LIMIT_COLUMNS])}; give a name or a number."


def pairs_in(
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
        return [(pick(columns, signal, "signal", path), fields[0])]
    return [(pick(columns, signal, "signal", path), pick(columns, field, "field", path))]


def has_one_channel(columns: Sequence[Column]) -> bool:
    return len(_channels(columns)) == 1


def _channels(columns: Sequence[Column]) -> list[Column]:
    axis = time_axis(columns)
    return [c for c in columns if c is not axis and not is_time(c) and not np.isnan(c.values).all()]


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
    for spelled in (lambda c: fold(c.name), lambda c: fold(own_unit(c.name)[0]), _bare):
        if matches := [column for column in columns if fold(name) and spelled(column) == fold(name)]:
            return matches
    return []


def pick(columns: Sequence[Column], wanted: str | None, role: str, path: Path) -> Column:
    """By name, and failing that by position from 1. `CH2` finds a column named 2, and `col2` the second."""
    name = wanted or role
    matches = _named(columns, name) or _named(columns, re.sub(r"(?i)^ch(annel)? *", "", name))
    if len(matches) > 1:
        raise InputError(f"{path} has several columns named {name}. {listing(columns)}")
    if not matches and (found := _BY_PLACE.fullmatch(name)):
        matches = [column for place, column in enumerate(columns, 1) if str(place) == found[1]]
    if not matches and wanted is None and has_one_channel(columns):
        matches = _channels(columns)
    if not matches:
        cause = f"has no column {wanted!r} for the “{role}”" if wanted else f"needs a column for the “{role}”"
        raise InputError(f"{path} {cause}. {listing(columns)}")
    return matches[0]


def double_meaning(columns: Sequence[Column], wanted: Sequence[str | None]) -> str:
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
