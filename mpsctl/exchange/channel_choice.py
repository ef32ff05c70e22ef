"""Which columns of a recording are its times, its signal and its field."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mps_analysis.errors import InputError, Remark
from mps_analysis.recordings.traces import find_field_and_signal
from mpsctl.fileio.columns import LIMIT_COLUMNS
from mpsctl.fileio.headings import fold
from mpsctl.fileio.recording import Column, Recording, own_unit, rises_steadily
from mpsctl.fileio.units import MOMENT, MOMENT_PER_MASS

_MOMENT_NAMES = re.compile(r"(m|μ0m|momento?|magneticmoment|magneti[sz](?:a\w{3,4}|ierung)|aimantation)\d*")
_FIELD_NAMES = re.compile(r"(h|b|μ0h|field|magneticfield|feld|champ|campo)\d*")
_DERIVED = re.compile(r"(?i)aver|avg|mean|sigma|\bsd\b|std|err")
_BY_PLACE = re.compile(r"(?i)(?:col(?:umn)?[\W_]*)?0*(\d+)")
_AS_LISTED = re.compile(r"(\d+):.*", re.DOTALL)  # As the window lists a column: its position, and its name.
_CHANNEL_NUMBER = re.compile(r"(?i)(?<![a-z])ch(?:annel)?[ _]*(\d+)")
_JUDGED_SAMPLES = 200_000


def is_moment(column: Column) -> bool:
    return column.unit in (MOMENT, MOMENT_PER_MASS) or bool(_MOMENT_NAMES.fullmatch(column.bare_name))


def _is_field(column: Column) -> bool:
    return not is_moment(column) and (column.unit == "T" or bool(_FIELD_NAMES.fullmatch(column.bare_name)))


def time_axis(others: Sequence[Column]) -> Column | None:
    filled = [column for column in others if not column.is_blank]
    counts = (column for column in filled if not column.unit and rises_steadily(column.values))
    return next((column for column in filled if column.is_time), None) or next(counts, None)


def channels_of(columns: Sequence[Column]) -> list[Column]:
    axis = time_axis(columns)
    return [c for c in columns if c is not axis and not c.is_time and not c.is_blank]


def listing(columns: Sequence[Column]) -> str:
    names = [f"{i} ({column.name})" if column.name else str(i) for i, column in enumerate(columns, 1)]
    return f"Its columns are {', '.join(names[:LIMIT_COLUMNS])}; give a name or a number."


def named_pairs(
    columns: Sequence[Column], signal: str | None, field: str | None, is_loop: bool, path: Path
) -> list[tuple[Column, Column]]:
    """The signal and the field of each repeat, where names tell both. A loop's H comes before its M."""
    channels = channels_of(columns)
    moments = _with_units([column for column in channels if is_moment(column)])
    moments = [column for column in moments if not _DERIVED.search(column.name)] or moments[:1]
    moments = [column for column in moments if column.unit == moments[0].unit]
    fields = _with_units([column for column in channels if _is_field(column)])
    if signal is None and field is None and not _named(columns, "signal"):
        if moments and fields and _are_repeats(moments):
            return [(each, last_before(each, fields, columns)) for each in moments]
        if is_loop and len(channels) == 2 and not (moments or fields):
            return [(channels[1], channels[0])]
    ours, theirs = _known(columns, signal, field, path)
    return [(ours, theirs)] if ours and theirs else []


def _known(
    columns: Sequence[Column], signal: str | None, field: str | None, path: Path
) -> tuple[Column | None, Column | None]:
    """Each as it was asked for, or as the file names it."""
    channels = channels_of(columns)
    fields = _with_units([column for column in channels if _is_field(column)])
    ours, theirs = (
        pick(columns, wanted, role, path) if wanted or _named(columns, role) or len(channels) < 2 else None
        for wanted, role in ((signal, "signal"), (field, "field"))
    )
    return ours, theirs or (fields[0] if len(fields) == 1 else None)


def pair_by_shape(
    recording: Recording, signal: str | None, field: str | None, path: Path
) -> tuple[Column, Column]:
    """The field is a sine, and the signal has overtones. A channel at fault may be either."""
    columns = recording.columns
    ours, theirs = _known(columns, signal, field, path)
    count = max(len(column.values) for column in channels_of(columns))
    channels = [column for column in channels_of(columns) if len(column.values) == count]
    waves = [column.values[: min([*recording.shot_starts, _JUDGED_SAMPLES])] for column in channels]
    if all((np.abs(wave) < 1e30).all() for wave in waves):
        known_field = channels.index(theirs) if theirs in channels else None
        if found := find_field_and_signal(waves, known_field):
            pair = ours or channels[found[1]], theirs or channels[found[0]]
            if pair[0] is not pair[1]:
                return pair
    roles = " and the ".join(role for role, known in (("“signal”", ours), ("“field”", theirs)) if not known)
    text = f"{path} needs a column for the {roles}, which the shapes of its channels leave open."
    raise InputError(Remark(f"{text} {listing(columns)}", "channels"))


def _with_units(columns: list[Column]) -> list[Column]:
    """Raw readings may stand beside those in physical units."""
    return [column for column in columns if column.unit in (MOMENT, MOMENT_PER_MASS, "T")] or columns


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


def last_before(column: Column, some: Sequence[Column], columns: Sequence[Column]) -> Column:
    """Or else the first of `some`."""
    return next((each for each in reversed(some) if columns.index(each) < columns.index(column)), some[0])


def _named(columns: Sequence[Column], name: str) -> list[Column]:
    """With or without its unit or its struct."""
    for spelled in (lambda c: fold(c.name), lambda c: fold(own_unit(c.name)[0]), lambda c: c.bare_name):
        if matches := [column for column in columns if fold(name) and spelled(column) == fold(name)]:
            return matches
    return []


def _numbered(columns: Sequence[Column], name: str) -> list[Column]:
    """`CH2` finds a column named 2 or `Channel 2`."""
    if exact := _named(columns, re.sub(r"(?i)^ch(annel)? *", "", name)):
        return exact
    wanted = _CHANNEL_NUMBER.fullmatch(name)
    return [column for column in columns if wanted and wanted[1] in _CHANNEL_NUMBER.findall(column.name)]


def pick(columns: Sequence[Column], wanted: str | None, role: str, path: Path) -> Column:
    """By name, and failing that by position from 1. `col2` is the second."""
    name = wanted or role
    listed = _AS_LISTED.fullmatch(name)
    matches = [] if listed else _named(columns, name) or _numbered(columns, name)
    if len(matches) > 1:
        raise InputError(f"{path} has several columns named {name}. {listing(columns)}")
    if not matches and (found := listed or _BY_PLACE.fullmatch(name)):
        matches = [column for place, column in enumerate(columns, 1) if str(place) == found[1]]
    if not matches and wanted is None and len(channels_of(columns)) == 1:
        matches = channels_of(columns)
    if not matches:
        cause = f"has no column {wanted!r} for the “{role}”" if wanted else f"needs a column for the “{role}”"
        raise InputError(f"{path} {cause}. {listing(columns)}")
    return matches[0]


def name_of(column: Column, columns: Sequence[Column]) -> str:
    """By which `pick` finds it, also in another file of the same instrument."""
    if _named(columns, column.name) != [column]:
        return f"col{columns.index(column) + 1}"
    name = own_unit(column.name)[0]
    if name.isdecimal():
        return f"CH{name}"
    return name if _named(columns, name) == [column] else column.name


def double_meaning(columns: Sequence[Column], wanted: Sequence[str | None]) -> str:
    """Some scopes name their channels 1, 2, 3, after a column of times."""
    channels = channels_of(columns)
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
