"""Text tables with named columns, as people save or paste them."""

import csv
import difflib
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from mps_analysis.errors import DataWarning, InputError
from mpsctl.fileio.csv_writer import unguard
from mpsctl.fileio.numbers import NumberStyle, looks_numeric
from mpsctl.fileio.text import MEGABYTE, plain_lines, read_text, require_known_version

# Each column's name, and its other spellings. Case, spaces and punctuation never matter.
ColumnNames: TypeAlias = Mapping[str, Sequence[str]]

LIMIT_BYTES = 50 * MEGABYTE
LIMIT_LINES = 250_000
HEADER_LINES = 200
_SEPARATORS = ("\t", ";", ",", "|", None)  # None stands for runs of spaces.
_NO_VALUE = {"", "-", "n/a", "na", "none", "null", "unknown"}


@dataclass(frozen=True)
class Row:
    source: str
    line: int
    cells: Mapping[str, str]
    style: NumberStyle

    def text(self, column: str) -> str:
        return unicodedata.normalize("NFC", unguard(self.cells.get(column, "")))

    def number(self, column: str, *, infinite: bool = False) -> float | None:
        """None where the cell is blank or the column absent."""
        cell = self.cells.get(column, "")
        if cell.lower() in _NO_VALUE:
            return None
        try:
            value = self.style.parse(cell)
        except ValueError as error:
            raise self.fault(column, str(error)) from None
        if not (math.isfinite(value) or (infinite and value == math.inf)):
            raise self.fault(column, "but must be a finite number. Correct it or delete the row")
        return value

    def needed(self, column: str) -> float:
        value = self.number(column)
        if value is None:
            raise self.fault(column, "but must be a number. Fill it in or delete the row")
        return value

    def fault(self, column: str, cause: str) -> InputError:
        cell = self.cells.get(column, "")
        shown = repr(cell[:60]) if cell else "blank"
        return InputError(f"{self.source}, line {self.line}: {column} is {shown}, {cause}.")


@dataclass(frozen=True)
class Sheet:
    columns: tuple[str, ...]
    rows: list[Row]


def fold(name: str) -> str:
    """`Viscosity (mPa·s)` and `viscosity_mpa_s` become the same."""
    text = (
        unicodedata.normalize("NFKC", name)
        .casefold()
        .replace("%", "percent")
        .replace("°c", "c")
        .replace("°", "deg")
    )
    return re.sub(r"[\W_]", "", text)


def read_sheet(path: Path, names: ColumnNames, *, required: Sequence[str], kind: str) -> Sheet:
    return parse_sheet(read_text(path, LIMIT_BYTES, kind), str(path), names, required=required)


def parse_sheet(
    text: str,
    source: str,
    names: ColumnNames,
    *,
    required: Sequence[str] = (),
    default_header: Sequence[str] = (),
) -> Sheet:
    """Find the header and the separator, and give each row's cells by their column's proper name.

    An entry of `required` may list alternatives, as in "frequency_hz or frequency_khz". Text that has no
    header, such as cells copied from a spreadsheet, is read with `default_header` if that is given.
    """
    text = plain_lines(text)
    if (count := text.count("\n")) > LIMIT_LINES:
        raise InputError(f"{source} has {count:,} lines, but the limit is {LIMIT_LINES:,}. Split it.")
    spelling = {fold(other): name for name, others in names.items() for other in (name, *others)}
    spelling["formatversion"] = "format_version"
    lines = text.split("\n")
    start, separator, typed = find_header(lines, spelling)
    if default_header and not _is_header(typed, spelling):
        start, separator = 0, next((s for s in "\t;" if s in text), "\t")
        typed = list(default_header)
    elif not typed:
        raise InputError(
            f"{source} has no header in its first {HEADER_LINES} lines. "
            f"One line must name the columns: {', '.join(required or names)}."
        )
    header = _proper_names(typed, spelling, required, f"{source}, line {start}" if start else source)
    records = list(_records(lines, start, separator, typed, source))
    if not records:
        raise InputError(f"{source} has no rows below its header.")
    known = [(line, {n: c for n, c in zip(header, cells, strict=False) if n}) for line, cells in records]
    style = NumberStyle.of({cell for _, cells in known for cell in cells.values()}, separator)
    rows = [Row(source, line, cells, style) for line, cells in known]
    for row in {row.cells.get("format_version"): row for row in rows}.values():
        version = row.number("format_version")
        require_known_version(source, 1 if version is None else version, 1)
    return Sheet(tuple(name for name in header if name), rows)


def split_line(line: str, separator: str | None) -> list[str]:
    """One line's cells, without blank ones at its end."""
    if separator is None:
        # A unit in brackets belongs to the name before it.
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?', line)]
    return _trimmed(next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), []))


def _trimmed(cells: Sequence[str]) -> list[str]:
    trimmed = [cell.strip().strip("\x00\u200b") for cell in cells]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed


def find_header(lines: Sequence[str], spelling: Mapping[str, str]) -> tuple[int, str | None, list[str]]:
    """The line (from 1), separator and cells of the line that names most columns. A comment loses a tie."""
    best: tuple[int, str | None, list[str]] = (0, None, [])
    most = 0.0
    for number, line in enumerate(islice(lines, HEADER_LINES), 1):
        for separator in _SEPARATORS:
            cells = split_line(re.sub(r"^[#%] *", "", line[:10_000]), separator)
            score = len({spelling.get(fold(cell)) for cell in cells} - {None}) - 0.5 * line.startswith("#")
            if score > most:
                most, best = score, (number, separator, cells)
    return best


def _is_header(cells: Sequence[str], spelling: Mapping[str, str]) -> bool:
    """Tells a header from a data row that happens to hold a word like `sample`."""
    return any(fold(cell) in spelling for cell in cells) and not any(map(looks_numeric, cells))


def _proper_names(
    typed: Sequence[str], spelling: Mapping[str, str], required: Sequence[str], place: str
) -> list[str]:
    header = [spelling.get(fold(cell), "") for cell in typed]
    faults = [
        f"{name} heads two columns" for name in dict.fromkeys(header) if name and header.count(name) > 1
    ]
    stems = {name.split("_")[0] for name in header}
    absent = {folded: name for folded, name in spelling.items() if name.split("_")[0] not in stems}
    unknown = [cell for cell, name in zip(typed, header, strict=True) if cell and not name]
    for cell in unknown:
        # Passing over a misspelt column, or one in another unit, would change the result.
        word = fold(re.split(r"[\W_]", cell)[0])
        close = [absent[match] for match in difflib.get_close_matches(fold(cell), absent, 1, 0.8)]
        close += [name for name in absent.values() if name.startswith(f"{word}_")]
        if close:
            faults.append(f"column {cell!r} is not known; if it is {close[0]}, in that unit, name it so")
    faults += [f"column {name} is missing" for name in required if not set(name.split(" or ")) & set(header)]
    if faults:
        raise InputError(f"{place}: {'; '.join(faults)}.")
    if unknown:
        listed = ", ".join(map(repr, unknown[:10]))
        warnings.warn(f"{place}: these columns are not used: {listed}.", DataWarning, stacklevel=2)
    return header


def _records(
    lines: Sequence[str], start: int, separator: str | None, header: Sequence[str], source: str
) -> Iterator[tuple[int, list[str]]]:
    """The data rows with their line numbers. Blank rows, comments and repeated headers are passed over."""
    for line, raw in _split_rows(lines, start, separator, source):
        cells = _trimmed(raw)
        if not cells or cells == header or _is_comment(cells):
            continue
        if re.match(r"#[^\W\d]", cells[0]):
            note = f"{source}: {cells[0]!r} is read as data. To comment a row out, put a space after the #."
            warnings.warn(note, DataWarning, stacklevel=2)
        # Text copied from a spreadsheet may lose its last tabs; other short rows have lost a cell.
        if len(cells) > len(header) or (len(raw) < len(header) and separator != "\t"):
            hint = "Correct or delete the line."
            if separator == "," and len(cells) > len(header):
                hint = "If numbers have decimal commas, separate the columns with semicolons."
            raise InputError(
                f"{source}, line {line} has {len(cells)} cells, but the header has {len(header)}: "
                f"{lines[line - 1][:80]!r}. {hint}"
            )
        yield line, cells


def _is_comment(cells: Sequence[str]) -> bool:
    """Without a space, # may begin a sample's name or a spreadsheet's error."""
    has_numbers = any(map(looks_numeric, cells))
    return cells[0].startswith(("# ", "```")) or (cells[0].startswith("#") and not has_numbers)


def _split_rows(
    lines: Sequence[str], start: int, separator: str | None, source: str
) -> Iterator[tuple[int, list[str]]]:
    if separator is None:
        yield from ((n, split_line(line, None)) for n, line in enumerate(lines[start:], start + 1))
        return
    reader = csv.reader(io.StringIO("\n".join(lines[start:])), delimiter=separator, skipinitialspace=True)
    line = start + 1
    try:
        for cells in reader:
            # An open quote swallows the rows after it, separators and all.
            if any("\n" in cell and cell.count(separator) >= max(len(cells) - 1, 2) for cell in cells):
                raise csv.Error
            yield line, cells
            line = start + reader.line_num + 1
    except csv.Error:
        raise InputError(f"{source}, line {line}: a quote is not closed, or a cell is too long.") from None
