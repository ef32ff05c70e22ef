"""Blocks of numbers below any header lines, as oscilloscopes and DAQ programs write them."""

import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError
from mpsctl.fileio.column_names import Column, named_columns
from mpsctl.fileio.numbers import NumberStyle, looks_numeric
from mpsctl.fileio.sheet import HEADER_LINES, split_line
from mpsctl.fileio.text import MEGABYTE, read_text

LIMIT_BYTES = 500 * MEGABYTE
LIMIT_COLUMNS = 64
_PROBED_LINES = 2 * HEADER_LINES
# A decimal number with a word beside it, or what a spreadsheet shows in place of one.
_DAMAGED = re.compile(r"[^#%]{0,10}\d[.,]\d{3}.{0,12}|#?n/a|#[\w/]+[!?]", re.IGNORECASE)


def even_step(times: FloatArray, path: Path | str) -> float:
    """The step of a time column. Rounded times pass; a lost, doubled or swapped row does not."""
    steps = np.diff(times)
    step = (times[-1] - times[0]) / len(steps)
    is_uneven = np.abs(steps / step - 1) > 0.5
    if np.mean(steps == 0) > 0.01:
        # Times printed with too few digits rise in stairs, which must stay close to a straight line.
        line = times[0] + step * np.arange(1, len(times))
        is_uneven = np.abs(times[1:] - line) > 1.1 * np.quantile(steps[steps > 0], 0.9)
    if is_uneven.any():
        row = int(is_uneven.argmax())
        raise InputError(
            f"{path}: time goes from {times[row]:.9g} to {times[row + 1]:.9g} at sample {row + 2}, but its "
            f"usual step is {step:.4g}. Samples must be evenly spaced, with no row lost or doubled."
        )
    return float(np.polyfit(np.arange(len(times)), times - times[0], 1)[0])


def read_columns(path: Path, kind: str, limit_bytes: int = LIMIT_BYTES) -> list[Column]:
    """Columns of text or blanks keep their place as NaN, or are dropped if no numbers follow them."""
    text = read_text(path, limit_bytes, kind)
    head = [line.rstrip("\n") for line in islice(_lines(text), _PROBED_LINES)]
    separator = _separator(head)
    rows = [split_line(line, separator) for line in head]
    start, places = _block(rows, path)
    style = NumberStyle.of({cell for row in rows[start:] for cell in row}, separator)
    body = text[sum(len(line) + 1 for line in head[:start]) :]
    numbers = _read_quickly(body, separator, style, places[-1] + 1)
    if numbers is None:
        numbers = _read_carefully(body, separator, places, path, start + 1)
    remarks = max(map(len, rows[start:])) - numbers.shape[1]
    return named_columns(numbers, head[:start], separator, remarks, path)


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
    return max((None, ";") if has_decimal_commas else (None, ";", ","), key=lambda one: numbers(one, 1))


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


def _is_damaged_data(cells: Sequence[str], width: int) -> bool:
    first = " ".join(cells) if width == 1 else cells[0]
    return looks_numeric(cells[0]) or bool(_DAMAGED.fullmatch(first))


def _read_quickly(body: str, separator: str | None, style: NumberStyle, width: int) -> FloatArray | None:
    """numpy's reader, for the usual clean file. None means that the careful one must look."""
    if style.decimal_mark is None or (style.decimal_mark == "," and (separator == "," or "." in body)):
        return None
    plain = body.replace(",", ".") if style.decimal_mark == "," else body
    plain = plain.replace(f"{separator}\n", "\n") if separator else plain
    try:
        stream = io.BytesIO(plain.encode("ascii"))
        numbers = np.loadtxt(stream, delimiter=separator, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    return numbers if numbers.shape[1] == width and np.isfinite(numbers).all() else None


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
