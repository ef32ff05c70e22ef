"""Blocks of numbers below any header lines, as oscilloscopes and DAQ programs write them."""

import io
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError
from mpsctl.fileio.layouts import CELLS_BESIDE, SETTINGS_BESIDE, described
from mpsctl.fileio.numbers import NumberStyle, looks_numeric
from mpsctl.fileio.recording import Recording, joined
from mpsctl.fileio.sheet import HEADER_LINES, split_line
from mpsctl.fileio.text import MEGABYTE, read_text
from mpsctl.fileio.units import parse_unit
from mpsctl.fileio.workbook import is_workbook, sheet_texts

LIMIT_BYTES = 500 * MEGABYTE
LIMIT_COLUMNS = 64
_PROBED_LINES = 2 * HEADER_LINES
# A decimal number with a word beside it, or what a spreadsheet shows in place of one.
_DAMAGED = re.compile(r"[^#%]{0,10}\d[.,]\d{3}.{0,12}|#?n/a|#[\w/]+[!?]", re.IGNORECASE)
_NUMBER_AND_WORD = re.compile(r'(?<![\w.:])\d+(?:\.\d+)?(?:[eE][+-]?\d+)?[ \xa0]?(°?[^\W\d][^\s,;"]*)')
_MOST_REMARKS = 10
_FEWEST_ROWS = 16
# A time of day, with or without its date.
_CLOCK = (
    r'"?(?:\d+[-/.]\d+[-/.]\d+[ T]+|0 days )?(\d\d?):(\d\d):(\d\d)([.,]\d+(?=[\s;"]|$)|\.\d+)?'
    r'(?: ?[AP]M|Z|[+-]\d\d:\d\d)?"?'
)
_ROW_BY_CLOCK = re.compile(f"(?m)^{_CLOCK}")
_HALF_A_DAY_S = 43200


def read_columns(path: Path, kind: str) -> Recording:
    return parse_columns(columns_text(path, kind, LIMIT_BYTES), path)


def columns_text(path: Path, kind: str, limit_bytes: int) -> str:
    if not is_workbook(path):
        return read_text(path, limit_bytes, kind)
    texts = sheet_texts(path)
    # Other sheets may hold settings and notes.
    rows = {title: len(re.findall(r"(?m)^\t*[-+]?\d", text)) for title, text in texts.items()}
    fewest = max(_FEWEST_ROWS, max(rows.values()) / 10)
    titles = [title for title in texts if rows[title] >= fewest] or [*filter(rows.get, texts)] or [*texts]
    if len(titles) > 1:
        raise InputError(
            f"{path} has the sheets {', '.join(titles)}, but {kind} is one. Save that one as CSV."
        )
    return texts[titles[0]]


def parse_columns(text: str, path: Path) -> Recording:
    """Columns of text or blanks keep their place as NaN, or are dropped if no numbers follow them.

    A cell that is no number is the `fault` of its column alone.
    """
    beside, text = _settings_beside(text)
    if is_by_clock := len(_ROW_BY_CLOCK.findall(text, 0, 20_000)) >= _FEWEST_ROWS:
        text = _with_seconds_for_clocks(text)
    head = [line.rstrip("\n") for line in islice(_lines(text), _PROBED_LINES)]
    separator = _separator(head)
    rows = [split_line(line, separator) for line in head]
    start, places = _block(rows, path)
    places = tuple(sorted({*places, *_places_with_units(head, start, separator, path)}))
    style = NumberStyle.of({cell for row in rows[start:] for cell in row}, separator)
    own_rows = list(takewhile(lambda row: not row or _number_places(row), rows[start:])) or rows[start:]
    remarks = max(max(map(len, own_rows)) - places[-1] - 1, 0)
    segments = []
    for line, header, body in _segments(text, head[:start], separator):
        body = _without_blank_rows(body, separator, places)
        numbers = _read_quickly(body, separator, style, places)
        faults: dict[int, str] = {}
        if numbers is None:
            numbers, faults = _read_carefully(body, separator, places, path, line)
        if len(numbers):
            found = described(numbers, [*beside, *header], separator, style, remarks, path)
            columns = [replace(column, fault=faults.get(at, "")) for at, column in enumerate(found.columns)]
            if is_by_clock:
                columns[0] = replace(columns[0], unit="s", scale=1.0)
            segments.append(replace(found, columns=columns))
    return joined(segments, path)


def _with_seconds_for_clocks(text: str) -> str:
    """Since the first row's whole second. A record is short, so the date and AM or PM do not matter."""

    def whole_s(clock: re.Match[str]) -> int:
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])

    def counted(clock: re.Match[str]) -> str:
        return (
            f"{(whole_s(clock) - first_s) % _HALF_A_DAY_S}{(clock[4] or '').ljust(5 * bool(clock[4]), '0')}"
        )

    first_s = whole_s(next(_ROW_BY_CLOCK.finditer(text)))
    # The header may give each channel's start so.
    text = re.sub(r"(?m)^t0\b.*", lambda line: re.sub(_CLOCK, counted, line[0]), text)
    return _ROW_BY_CLOCK.sub(counted, text)


def _settings_beside(text: str) -> tuple[list[str], str]:
    if not (found := SETTINGS_BESIDE.match(text)):
        return [], text
    left = re.compile(f"(?m)^(?:[^{found[1]}\\n]*{found[1]}){{{CELLS_BESIDE}}}")
    settings = (line.replace('"', "").rstrip(found[1]) for line in left.findall(text, 0, 20_000))
    # The value is followed by its unit, or by nothing.
    return ["=".join(line.split(found[1])[:2]) for line in settings if line], left.sub("", text)


def _segments(text: str, header: list[str], separator: str | None) -> Iterator[tuple[int, list[str], str]]:
    """The first line's number, the header and the body of each part. A header's last line may come again."""
    start, line = sum(len(each) + 1 for each in header), len(header) + 1
    last = next((cells for each in reversed(header) if (cells := split_line(each, separator))), [""])
    if not re.match(r"\W?[^\W\d]", last[0]):
        yield line, header, text[start:]
        return
    for found in re.compile(f"\n{re.escape(last[0])}(?![\\w.]).*\n?").finditer(text, start):
        # The rest of that header lies between it and the last numbers.
        end = found.start()
        while end > start:
            end_before = text.rfind("\n", 0, end)
            if _number_places(split_line(text[end_before + 1 : end], separator)):
                break
            end = end_before
        yield line, header, text[start:end]
        line += text.count("\n", start, found.end())
        header, start = text[max(end, start) : found.end()].strip("\n").split("\n"), found.end()
    yield line, header, text[start:]


def _without_blank_rows(body: str, separator: str | None, places: Sequence[int]) -> str:
    """A scope's channels may end before its times do."""
    end = len(body.rstrip("\n"))
    while separator and (start := body.rfind("\n", 0, end)) > 0:
        cells = body[start + 1 : end].split(separator)
        if "".join(cells).strip() and (len(cells) <= places[-1] or all(cells[p].strip() for p in places)):
            break
        end = start
    return body[: end + 1]


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _number_places(cells: Sequence[str]) -> tuple[int, ...]:
    """Where a row has numbers. One that starts with a word is a setting, and has none."""
    if not looks_numeric(next(filter(None, cells), "")):
        return ()
    return tuple(place for place, cell in enumerate(cells) if looks_numeric(cell))


def _separator(head: Sequence[str]) -> str | None:
    # Spaces would win by parting numbers from their units.
    lines = [
        _NUMBER_AND_WORD.sub(lambda found: "?" if parse_unit(found[1]) else found[0], x) for x in head[-50:]
    ]

    def numbers(separator: str | None, fewest: int = 2) -> int:
        counts = (len(_number_places(split_line(line, separator))) for line in lines)
        return sum(count for count in counts if count >= fewest)

    # Commas come last, and so lose a tie: `0,5 1,5` holds two numbers.
    best = max((";", "\t", None, ","), key=numbers)
    if numbers(best) and not (best == "," and _is_one_decimal_column(head)):
        return best
    # One column of numbers, which may have remarks or blank columns beside it.
    has_decimal_commas = any(re.search(r"\d,\d", line) for line in head[-50:])
    possible = (None, ";") if has_decimal_commas else (None, ";", ",")
    return max(possible, key=lambda separator: numbers(separator, fewest=1))


def _is_one_decimal_column(head: Sequence[str]) -> bool:
    """Tells `0,25` on each line from two columns of whole numbers, of which the first would rise."""
    data = [line.strip() for line in head if _number_places(split_line(line, ","))]
    if not all(re.fullmatch(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?", line) for line in data):
        return False
    return not (np.diff([float(line.split(",")[0]) for line in data]) > 0).all()


def _block(rows: Sequence[Sequence[str]], path: Path) -> tuple[int, tuple[int, ...]]:
    """The index of the first row of numbers, and the places that hold them."""
    patterns = [_number_places(row) for row in rows]
    if not any(patterns):
        raise InputError(
            f"{path} has no line of plain numbers in its first {_PROBED_LINES} lines. "
            "Give a row for each sample, with units in the header only."
        )
    places = Counter(filter(None, patterns)).most_common(1)[0][0]
    width = places[-1] + 1
    if width > LIMIT_COLUMNS:
        raise InputError(f"{path} has {width} columns; the limit is {LIMIT_COLUMNS}. Put samples in rows.")
    start = patterns.index(places)
    # A line such as `x-axis,1,2` is a header, but a damaged first row must not pass for one.
    while start and len(rows[start - 1]) >= width and _is_damaged_data(rows[start - 1], width):
        start -= 1
    return start, places


def _places_with_units(head: Sequence[str], start: int, separator: str | None, path: Path) -> list[int]:
    """Such a column would pass for remarks. But a remark such as `10 mT` takes few values."""
    lines: dict[int, dict[str, int]] = defaultdict(dict)
    for number, line in enumerate(head[start:], start + 1):
        for found in _NUMBER_AND_WORD.finditer(line):
            if parse_unit(found[1]):
                place = line.count(separator, 0, found.start()) if separator else 0
                lines[place].setdefault(found[0], number)
    places = [place for place, cells in lines.items() if len(cells) > _MOST_REMARKS]
    # Between spaces, nothing tells which column is at fault.
    if 0 in places:
        cell, number = next(iter(lines[0].items()))
        raise InputError(
            f"{path}, line {number} holds {cell!r}. Write numbers alone, with units in the header."
        )
    return places


def _is_damaged_data(cells: Sequence[str], width: int) -> bool:
    first = " ".join(cells) if width == 1 else cells[0]
    return looks_numeric(cells[0]) or bool(_DAMAGED.fullmatch(first))


def _read_quickly(
    body: str, separator: str | None, style: NumberStyle, places: Sequence[int]
) -> FloatArray | None:
    """numpy's reader, for the usual clean file. None means that the careful one must look."""
    is_mixed = style.decimal_mark == "," and (separator == "," or "." in body)
    if style.decimal_mark is None or is_mixed or not body.isascii() or not body.strip():
        return None
    plain = body.encode("ascii")
    if style.decimal_mark == ",":
        plain = plain.replace(b",", b".")
    if separator:
        mark = separator.encode()
        plain = plain.replace(mark + b"\n", b"\n")
        # LabVIEW may leave its column of times blank.
        if places[0] == 1:
            plain = plain.removeprefix(mark).replace(b"\n" + mark, b"\n")
    try:
        numbers = np.loadtxt(io.BytesIO(plain), delimiter=separator, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    has_gaps = places[-1] - places[0] >= len(places)
    if has_gaps or numbers.shape[1] != len(places) or not np.isfinite(numbers).all():
        return None
    return np.pad(numbers, ((0, 0), (places[0], 0)), constant_values=np.nan) if places[0] else numbers


def _read_carefully(
    body: str, separator: str | None, places: tuple[int, ...], path: Path, first_line: int
) -> tuple[FloatArray, dict[int, str]]:
    """The numbers, and the first fault of each column that has one."""

    def rows() -> Iterator[tuple[int, list[str], int]]:
        """With the count of cells, blank ones included."""
        for number, line in enumerate(_lines(body), first_line):
            cells = split_line(line, separator)
            if cells and (not cells[0].startswith(("#", "%", "```")) or _DAMAGED.fullmatch(cells[0])):
                yield number, cells, line.count(separator) + 1 if separator else len(cells)

    def values(line: int, cells: list[str], count: int) -> list[float]:
        # In a row of another length, cells may have slid into other columns.
        has_others = any(looks_numeric(cell) for at, cell in enumerate(cells) if at not in places)
        if count != usual_count and (len(cells) <= places[-1] or has_others):
            raise InputError(
                f"{path}, line {line} has {sum(map(bool, cells))} cells, but the others have {len(places)} "
                f"numbers: {' '.join(cells)[:80]!r}. Correct or delete the line."
            )
        row = [math.nan] * (places[-1] + 1)
        for place in places:
            cell = cells[place] if place < len(cells) else ""
            try:
                row[place] = _finite(cell, style)
            except ValueError as error:
                faults.setdefault(
                    place, f"{path}, line {line}: column {place + 1} is {cell[:60]!r}, {error}."
                )
        return row

    first = list(islice(rows(), 5000))
    style = NumberStyle.of({cell for _, cells, _ in first for cell in cells}, separator)
    counts = Counter(count for *_, count in first)
    usual_count, faults = max(counts, key=counts.__getitem__, default=0), dict[int, str]()
    numbers = np.fromiter((value for row in rows() for value in values(*row)), dtype=float)
    return numbers.reshape(-1, places[-1] + 1), faults


def _finite(cell: str, style: NumberStyle) -> float:
    if not math.isfinite(value := style.parse(cell)):
        raise ValueError("but must be a finite number. The channel may have been out of range")
    return value
