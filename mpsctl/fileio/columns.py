"""Blocks of numbers below any header lines, as oscilloscopes and DAQ programs write them."""

import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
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
_NUMBER_AND_WORD = re.compile(r'(?<![\w.:])\d+(?:\.\d+)?(?:[eE][+-]?\d+)?[ \xa0]?([^\W\d][^\s,;"]*)')
_MOST_REMARKS = 10


def read_columns(path: Path, kind: str, limit_bytes: int = LIMIT_BYTES) -> Recording:
    return parse_columns(columns_text(path, kind, limit_bytes), path)


def columns_text(path: Path, kind: str, limit_bytes: int) -> str:
    if not is_workbook(path):
        return read_text(path, limit_bytes, kind)
    if len(texts := sheet_texts(path)) > 1:
        raise InputError(
            f"{path} has the sheets {', '.join(texts)}, but {kind} is one. Save that one as CSV."
        )
    return next(iter(texts.values()))


def parse_columns(text: str, path: Path) -> Recording:
    """Columns of text or blanks keep their place as NaN, or are dropped if no numbers follow them."""
    beside, text = _settings_beside(text)
    head = [line.rstrip("\n") for line in islice(_lines(text), _PROBED_LINES)]
    separator = _separator(head)
    rows = [split_line(line, separator) for line in head]
    start, places = _block(rows, path)
    _refuse_units_in_cells(head, start, path)
    style = NumberStyle.of({cell for row in rows[start:] for cell in row}, separator)
    own_rows = list(takewhile(lambda row: not row or _number_places(row), rows[start:])) or rows[start:]
    remarks = max(max(map(len, own_rows)) - places[-1] - 1, 0)
    segments = []
    for line, header, body in _segments(text, head[:start], separator):
        body = _without_blank_rows(body, separator, places)
        numbers = _read_quickly(body, separator, style, places)
        if numbers is None:
            numbers = _read_carefully(body, separator, places, path, line)
        if len(numbers):
            segments.append(described(numbers, [*beside, *header], separator, style, remarks, path))
    return joined(segments, path)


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
    def numbers(separator: str | None, fewest: int = 2) -> int:
        counts = (len(_number_places(split_line(line, separator))) for line in head[-50:])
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


def _refuse_units_in_cells(head: Sequence[str], start: int, path: Path) -> None:
    """Such a column would pass for remarks. But a remark such as `10 mT` takes few values."""
    lines: dict[str, int] = {}
    for number, line in enumerate(head[start:], start + 1):
        for found in _NUMBER_AND_WORD.finditer(line):
            if parse_unit(found[1]):
                lines.setdefault(found[0], number)
    if len(lines) > _MOST_REMARKS:
        cell, number = next(iter(lines.items()))
        raise InputError(
            f"{path}, line {number} holds {cell!r}. Write numbers alone, with units in the header."
        )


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
) -> FloatArray:
    def rows() -> Iterator[tuple[int, list[str]]]:
        for number, line in enumerate(_lines(body), first_line):
            cells = split_line(line, separator)
            if cells and (not cells[0].startswith(("#", "%", "```")) or _DAMAGED.fullmatch(cells[0])):
                yield number, cells

    style = NumberStyle.of({cell for _, cells in islice(rows(), 5000) for cell in cells}, separator)
    values = (
        value for line, cells in rows() for value in _values(cells, places, style, f"{path}, line {line}")
    )
    return np.fromiter(values, dtype=float).reshape(-1, places[-1] + 1)


def _values(cells: Sequence[str], places: tuple[int, ...], style: NumberStyle, line: str) -> list[float]:
    if len(cells) <= places[-1] or any(looks_numeric(c) for i, c in enumerate(cells) if i not in places):
        raise InputError(
            f"{line} has {sum(map(bool, cells))} cells, but the others have {len(places)} numbers: "
            f"{' '.join(cells)[:80]!r}. Correct or delete the line."
        )
    values = [math.nan] * (places[-1] + 1)
    for place in places:
        try:
            values[place] = style.parse(cells[place])
            if not math.isfinite(values[place]):
                raise ValueError("but must be a finite number. The channel may have been out of range")
        except ValueError as error:
            raise InputError(f"{line}: column {place + 1} is {cells[place][:60]!r}, {error}.") from None
    return values
