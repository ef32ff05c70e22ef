"""Blocks of numbers below any header lines, as oscilloscopes and DAQ programs write them."""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError
from mpsctl.files.numbers import NumberStyle, looks_numeric
from mpsctl.files.sheet import HEADER_LINES, split_line
from mpsctl.files.text import MEGABYTE, read_text

LIMIT_BYTES = 500 * MEGABYTE
LIMIT_COLUMNS = 64
_PROBED_LINES = 2 * HEADER_LINES
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_UNIT_WORDS = {"volt": "V", "second": "s", "sec": "s", "amp": "A", "ampere": "A", "tesla": "T"}
_NAME_AND_UNIT = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]]|(?:[_/]| in )\s*(\w+))")


@dataclass(frozen=True, eq=False)
class Column:
    """`values` × `scale` is in `unit`, which is V, A, T or s, or empty where the file does not say."""

    name: str
    values: FloatArray
    unit: str = ""
    scale: float = 1.0


def parse_unit(text: str) -> tuple[str, float] | None:
    word = text.strip(" ()[]")
    if (unit := _UNIT_WORDS.get(word.lower().removesuffix("s"))) is not None:
        return unit, 1.0
    # Nobody records megavolts, so MV is mV in capitals.
    match = re.fullmatch("([kmuµμnp]?)([vats])", word.lower().removesuffix("ec"))
    return (match[2] if match[2] == "s" else match[2].upper(), _PREFIXES[match[1]]) if match else None


def named_column(heading: str, values: FloatArray, unit: tuple[str, float] | None = None) -> Column:
    """A heading such as `CH1 (mV)` or `time_us` gives its own unit."""
    match = _NAME_AND_UNIT.fullmatch(heading)
    own = parse_unit(match[2] or match[3] or "") if match else None
    return Column(heading, values, *(own or unit or ()))


def bare_name(heading: str) -> str:
    match = _NAME_AND_UNIT.fullmatch(heading)
    return match[1] if match and (match[2] is not None or parse_unit(match[3])) else heading


def rises_steadily(values: FloatArray) -> bool:
    """Whether a column looks like time or a sample count."""
    return len(values) > 2 and bool(np.mean(np.diff(values) >= 0) > 0.98 and values[-1] > values[0])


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
    text = read_text(path, limit_bytes, kind)
    head = [line.rstrip("\n") for line in islice(_lines(text), _PROBED_LINES)]
    separator = _separator(head)
    rows = [split_line(line, separator) for line in head]
    start, width = _block(rows, path)
    style = NumberStyle.of({cell for row in rows[start:] for cell in row}, separator)
    body = text[sum(len(line) + 1 for line in head[:start]) :]
    numbers = _read_quickly(body, separator, style, width)
    if numbers is None:
        numbers = _read_carefully(body, separator, width, path, start + 1)
    return _named(numbers, head[:start], separator, path)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _is_data(cells: Sequence[str]) -> bool:
    return bool(cells) and all(map(looks_numeric, cells))


def _separator(head: Sequence[str]) -> str | None:
    def numbers(separator: str | None) -> int:
        rows = (split_line(line, separator) for line in head[-50:])
        return sum(len(row) > 1 and _is_data(row) for row in rows)

    # Commas come last: `0,5 1,5` holds two numbers, and `0, 1` has no number between spaces.
    best = max((";", "\t", None, ","), key=numbers)
    return None if not numbers(best) or (best == "," and _is_one_decimal_column(head)) else best


def _is_one_decimal_column(head: Sequence[str]) -> bool:
    """Tells `0,25` on each line from two columns, of which the first would rise or have a heading."""
    data = [line.strip() for line in head if _is_data(split_line(line, ","))]
    if not all(re.fullmatch(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?", line) for line in data):
        return False
    return not (np.diff([float(line.split(",")[0]) for line in data]) > 0).all()


def _block(rows: Sequence[Sequence[str]], path: Path) -> tuple[int, int]:
    """The index of the first row of numbers, and how many there are in a row."""
    widths = [len(row) if _is_data(row) else 0 for row in rows]
    if not any(widths):
        raise InputError(f"{path} has no line of plain numbers in its first {_PROBED_LINES} lines.")
    width = int(np.bincount([count for count in widths if count]).argmax())
    if width > LIMIT_COLUMNS:
        raise InputError(f"{path} has {width} columns; the limit is {LIMIT_COLUMNS}. Put samples in rows.")
    start = widths.index(width)
    # A line such as `x-axis,1,2` is a header, but a damaged first row must not pass for one.
    while start and width > 1 and len(rows[start - 1]) >= width and _is_damaged_data(rows[start - 1]):
        start -= 1
    return start, width


def _is_damaged_data(cells: Sequence[str]) -> bool:
    return looks_numeric(cells[0]) or (len(cells[0]) < 30 and bool(re.search(r"\d[.,]\d{3}", cells[0])))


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


def _read_carefully(body: str, separator: str | None, width: int, path: Path, first_line: int) -> FloatArray:
    def rows() -> Iterator[tuple[int, list[str]]]:
        for number, line in enumerate(_lines(body), first_line):
            if not line.lstrip().startswith(("#", "%", "```")) and (cells := split_line(line, separator)):
                yield number, cells

    style = NumberStyle.of({cell for _, cells in islice(rows(), 5000) for cell in cells}, separator)

    def numbers() -> Iterator[float]:
        for number, cells in rows():
            if len(cells) != width:
                raise InputError(
                    f"{path}, line {number} has {len(cells)} cells, but the others have {width} numbers: "
                    f"{' '.join(cells)[:80]!r}. Correct or delete the line."
                )
            for position, cell in enumerate(cells, 1):
                try:
                    if not np.isfinite(value := style.parse(cell)):
                        raise ValueError(
                            "but must be a finite number. The channel may have been out of range"
                        )
                except ValueError as error:
                    cause = f"column {position} is {cell[:60]!r}, {error}"
                    raise InputError(f"{path}, line {number}: {cause}.") from None
                yield value

    return np.fromiter(numbers(), dtype=float).reshape(-1, width)


def _named(numbers: FloatArray, preamble: Sequence[str], separator: str | None, path: Path) -> list[Column]:
    """Take names and units from the header lines nearest to the numbers."""
    width = numbers.shape[1]
    has_axis = width > 1 and rises_steadily(numbers[:, 0])
    names: list[str] = []
    units: list[tuple[str, float] | None] = [None] * width
    for line in reversed(preamble):
        cells = _header_cells(line, separator, width, has_axis)
        found = [parse_unit(cell) for cell in cells]
        stated = re.fullmatch(r"\W*(?:vertical )?units?\W+(\w+)\W*", line, re.IGNORECASE)
        if stated and not any(units):
            units = [None if has_axis and i == 0 else parse_unit(stated[1]) for i in range(width)]
        elif cells and _is_unit_row(cells[has_axis:], found[has_axis:]) and not any(units):
            units = found
        elif cells and not names:
            names = cells
        elif not (cells or names) and separator == ",":
            _refuse_split_decimals(line, numbers, path)
    columns = zip(names or [""] * width, numbers.T, units, strict=True)
    return [named_column(name, values, unit) for name, values, unit in columns]


def _is_unit_row(cells: Sequence[str], units: Sequence[tuple[str, float] | None]) -> bool:
    # Some oscilloscopes call their channels A and B.
    return all(units) and (len(cells) == 1 or cells[0].upper() != "A" or len(set(cells)) == 1)


def _header_cells(line: str, separator: str | None, width: int, has_axis: bool) -> list[str]:
    """The line's cells if they can head the columns. A first column that counts samples may lack one."""
    text = re.sub(r"^\s*[#%] *", "", line)
    for cells in (split_line(text, separator), re.split(r"\s{2,}|\t", text.strip()), split_line(text, None)):
        # Rigol oscilloscopes put the start and the step of time after the names and after the units.
        if len(cells) == width + 2 and (cells[-1] == "Increment" or cells[0] == "Sequence"):
            cells = cells[:width]
        if any(cells) and not any(map(_is_reading, cells)) and len(cells) in (width, width - has_axis):
            return [""] * (width - len(cells)) + cells
    return []


def _is_reading(cell: str) -> bool:
    """Such as `300.1 kHz` or `?` in a line of settings. A lone digit may name a channel."""
    word = next(iter(cell.split()), "")
    return word == "?" or (len(word) > 1 and looks_numeric(word))


def _refuse_split_decimals(line: str, numbers: FloatArray, path: Path) -> None:
    if 1 < len(split_line(line, ",")) <= numbers.shape[1] / 2 + 0.5 and not (numbers[:, 0::2] % 1).any():
        raise InputError(
            f"{path} has {numbers.shape[1]} numbers a line below the header {line[:80]!r}. "
            "If numbers have decimal commas, separate the columns with semicolons."
        )
