"""The names and units of columns of numbers, from the header lines of many instruments."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError
from mpsctl.fileio.numbers import looks_numeric
from mpsctl.fileio.sheet import split_line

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


def named_columns(
    numbers: FloatArray, preamble: Sequence[str], separator: str | None, remarks: int, path: Path
) -> list[Column]:
    """Take names and units from the header lines nearest to the numbers."""
    width = numbers.shape[1]
    has_axis = width > 1 and rises_steadily(numbers[:, 0])
    names: list[str] = []
    units: list[tuple[str, float] | None] = [None] * width
    for line in reversed(preamble):
        cells = _header_cells(line, separator, width, remarks, has_axis)
        found = [parse_unit(cell) for cell in cells]
        stated = re.fullmatch(r"\W*(?:vertical )?units?\W+(\w+)\W*", line, re.IGNORECASE)
        if stated and not any(units):
            units = [None if has_axis and i == 0 else parse_unit(stated[1]) for i in range(width)]
        elif cells and any(found) and all(map(_stands_for_unit, cells[has_axis:])) and not any(units):
            units = found
        elif cells and not names:
            names = cells
        elif not (cells or names) and separator == ",":
            _refuse_split_decimals(line, numbers, path)
    columns = zip(names or [""] * width, numbers.T, units, strict=True)
    return [named_column(name, values, unit) for name, values, unit in columns]


def _stands_for_unit(cell: str) -> bool:
    return bool(parse_unit(cell) or re.fullmatch(r"-?|a\.u\.|[(\[].*", cell))


def _header_cells(line: str, separator: str | None, width: int, remarks: int, has_axis: bool) -> list[str]:
    """The line's cells if they can head the columns. A first column that counts samples may lack one."""
    text = re.sub(r"^\s*[#%] *", "", line)
    for cells in (split_line(text, separator), re.split(r"\s{2,}|\t", text.strip()), split_line(text, None)):
        # Rigol oscilloscopes put the start and the step of time after the names and after the units.
        if len(cells) == width + 2 and (cells[-1] == "Increment" or cells[0] == "Sequence"):
            cells = cells[:width]
        # Columns of remarks are dropped. LabVIEW heads one even if it is blank.
        if cells[width:] == ["Comment"] or len(cells) == width + remarks:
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
