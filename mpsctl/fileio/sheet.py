"""Tables with named columns, as people save or paste them."""

import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice, pairwise, zip_longest
from pathlib import Path

from mps_analysis.details import DETAIL_MARK, NO_DETAILS, Details
from mps_analysis.errors import DataWarning, InputError, Remark
from mpsctl.fileio.csv_writer import unguard
from mpsctl.fileio.details import details_in
from mpsctl.fileio.headings import Heading, Vocabulary, fold, stem_and_unit
from mpsctl.fileio.numbers import NEVER_COMPUTED, UNCOMPUTED, NumberStyle, looks_numeric
from mpsctl.fileio.summary_rows import without_summaries
from mpsctl.fileio.text import MEGABYTE, plain_lines, read_start, read_text, require_known_version
from mpsctl.fileio.units import bracketed, name_and_unit_texts, parse_unit
from mpsctl.fileio.workbook import is_workbook, numbers_typed_as_text, sheet_texts

LIMIT_BYTES = 50 * MEGABYTE
LIMIT_LINES = 250_000
HEADER_LINES = 200
_MARKS = ("\t", ";", ",", "|")
_NO_VALUE = {"", "-", "--", "–", "—", "n/a", "n.a.", "na", "nan", "<na>", "none", "null", "unknown"}
_NO_TEXT = ("NA", "NaN", "<NA>", "<missing>")  # Of R, MATLAB and pandas.
_NO_UNIT = ("", "-", "–", "1", "#")
_TRUTH = {
    **dict.fromkeys(("", "0", "false", "no", "falsch", "nein", "faux", "non", "falso"), False),
    **dict.fromkeys(("1", "true", "yes", "wahr", "ja", "vrai", "oui", "verdadero", "sí"), True),
}
_TWINS_AGREE = 7e-4


@dataclass(frozen=True)
class Row:
    """Cells and headings go by the keys of the headings."""

    source: str
    line: int
    cells: Mapping[str, str]
    headings: Mapping[str, Heading]
    style: NumberStyle
    details: Details = NO_DETAILS  # The user's own columns.

    def text(self, column: str) -> str:
        cell = self.cells.get(column, "")
        if cell == UNCOMPUTED:
            raise self.fault(column, NEVER_COMPUTED)
        if cell in _NO_TEXT and column not in ("name", "sample"):
            return ""
        return unicodedata.normalize("NFC", unguard(cell))

    def number(self, column: str, *, infinite: bool = False) -> float | None:
        """In the unit of the column's proper name. None where the cell is blank or the column absent."""
        cell = self.cells.get(column, "")
        if cell.lower() in _NO_VALUE:
            return None
        try:
            value = self.style.parse(cell.removesuffix("%") if column.endswith("_percent") else cell)
        except ValueError as error:
            raise self.fault(column, str(error)) from None
        heading = self.headings[column]
        if heading.unit and (own := stem_and_unit(heading.name)[1]):
            value = heading.unit.convert(value, own)
        if not (math.isfinite(value) or (infinite and value == math.inf)):
            raise self.fault(column, "but must be a finite number. Correct it or delete the row")
        return value

    def needed(self, column: str) -> float:
        value = self.number(column)
        if value is None:
            raise self.fault(column, "but must be a number. Fill it in or delete the row")
        return value

    def whole_number(self, column: str, lowest: int, highest: int) -> int:
        value = self.needed(column)
        if value % 1 or not lowest <= value <= highest:
            raise self.fault(column, f"but must be a whole number from {lowest} to {highest}")
        return int(value)

    def flag(self, column: str) -> bool:
        value = _TRUTH.get(re.sub(r"[.,]0*$", "", self.text(column).lower()))
        if value is None:
            raise self.fault(column, "but must be 1 or 0, true or false")
        return value

    def fault(self, column: str, cause: str) -> InputError:
        cell, heading = self.cells.get(column, ""), self.headings.get(column)
        shown = repr(cell[:60]) if cell else "blank"
        name = heading.typed if heading else column
        return InputError(f"{self.source}, line {self.line}: {name} is {shown}, {cause}.")


@dataclass(frozen=True)
class HeaderLine:
    """A line that may name the columns, as one separator splits it."""

    line: int = 0  # From 1. That of the row of units, where one follows.
    separator: str | None = None
    cells: Sequence[str] = ()  # With the units of that row.
    rows: Sequence[Sequence[str]] = ()  # As they stand in the text.
    is_comment: bool = False

    def headings(self, names: Vocabulary) -> list[Heading]:
        return [heading for cell in self.cells if (heading := names.heading(cell))]


def columns_in(path: Path, names: Vocabulary) -> set[str]:
    """Which of `names` a file has, to tell its kind. Whatever is wrong with it is left for its reader."""
    texts = sheet_texts(path).values() if is_workbook(path) else [read_start(path)]
    fullest = max((find_header(text, names).headings(names) for text in texts), key=len)
    return {heading.name for heading in fullest}


def read_sheet(path: Path, names: Vocabulary, *, required: Sequence[str], kind: str) -> list[Row]:
    """Of a workbook, the rows of every sheet that has the `required` columns."""
    if not is_workbook(path):
        return parse_sheet(read_text(path, LIMIT_BYTES, kind), str(path), names, required=required)
    texts = sheet_texts(path)
    found = {
        title: find_header(text, names, in_workbook=True).headings(names) for title, text in texts.items()
    }
    fullest = max(found, key=lambda title: len(found[title]))
    titles = [title for title in texts if not _missing(found[title], required)] or [fullest]
    if unused := [repr(title) for title in texts if title not in titles]:
        warnings.warn(f"{path}: these sheets are not used: {', '.join(unused)}.", DataWarning, stacklevel=2)
    rows = []
    for title in titles:
        as_text = numbers_typed_as_text(path)[title]
        rows += parse_sheet(
            texts[title], sheet_source(path, title), names, required=required, as_text=as_text
        )
    return rows


def sheet_source(path: Path, title: str) -> str:
    return f"{path}, sheet {title!r}"


def parse_sheet(
    text: str,
    source: str,
    names: Vocabulary,
    *,
    required: Sequence[str] = (),
    default_header: Sequence[str] = (),
    as_text: Container[tuple[int, int]] | None = None,
) -> list[Row]:
    """Find the header and the separator, and give each row's cells by their column's proper name.

    An entry of `required` may list alternatives, as in "real or magnitude". Text that has no header, such as
    cells copied from a spreadsheet, is read with `default_header` if that is given. Of a workbook's sheet,
    `as_text` holds the places of the numbers that were typed as text.
    """
    text = plain_lines(text)
    if (count := text.count("\n")) > LIMIT_LINES:
        raise InputError(f"{source} has {count:,} lines, but the limit is {LIMIT_LINES:,}. Split it.")
    header = find_header(text, names, in_workbook=as_text is not None)
    # A row of data may happen to hold a word like `sample`.
    if default_header and (not header.cells or any(map(looks_numeric, header.cells))):
        header = HeaderLine(0, next((s for s in "\t;" if s in text), "\t"), default_header)
    elif not header.cells:
        raise InputError(
            f"{source} has no header in its first {HEADER_LINES} lines. "
            f"One line must name the columns: {', '.join(required or names.names)}."
        )
    place = f"{source}, line {header.line + 1 - len(header.rows)}" if header.line else source
    columns, twins = _columns(header.cells, names, required, place)
    records = list(_records(text.split("\n"), header, source))
    if not records:
        raise InputError(f"{source} has no rows below its header.")
    used = {cells[at] for _, cells in records for at in (*columns, *twins) if at < len(cells)}
    style, headings = NumberStyle.of(used, header.separator), {h.key: h for h in columns.values()}
    # In a table that mpsctl wrote, a sample may have any name.
    if not all(cells[-1] == "1" and header.cells[-1] == "format_version" for _, cells in records):
        records = without_summaries(records, style, source)
    others = {at: cell for at, cell in enumerate(header.cells) if cell and at not in columns | twins}
    details = details_in(others if names.keeps_details else {}, records, style, as_text, source)
    rows = []
    for (line, cells), own in zip(records, details, strict=True):
        known = {heading.key: cells[at] for at, heading in columns.items() if at < len(cells)}
        row = Row(source, line, known, headings, style, own)
        for at, twin in twins.items():
            row = _with_twin(row, twin, cells[at] if at < len(cells) else "")
        rows.append(row)
    row_of_each_version = {row.cells.get("format_version"): row for row in rows}
    for row in row_of_each_version.values():
        version = row.number("format_version")
        require_known_version(source, 1 if version is None else version, 1)
    return rows


def _with_twin(row: Row, twin: Heading, cell: str) -> Row:
    """One quantity may have a column in each of two units."""
    other = replace(row, cells={**row.cells, twin.key: cell}, headings={**row.headings, twin.key: twin})
    ours, theirs = (each.number(twin.key, infinite=True) for each in (row, other))
    if ours is not None and theirs is not None and not math.isclose(ours, theirs, rel_tol=_TWINS_AGREE):
        raise other.fault(twin.key, f"but {row.headings[twin.key].typed} is {row.cells[twin.key]}. Keep one")
    return other if ours is None else row


def split_line(line: str, separator: str | None) -> list[str]:
    """One line's cells, without blank ones at its end."""
    if separator is None:
        # A unit in brackets belongs to the name before it.
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?', line)]
    if '"' not in line:
        return _trimmed(line[:100_000].split(separator))
    return _trimmed(next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), []))


def _trimmed(cells: Sequence[str]) -> list[str]:
    trimmed = [cell.strip().strip("\x00\u200b") for cell in cells]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed


def find_header(text: str, names: Vocabulary, *, in_workbook: bool = False) -> HeaderLine:
    """The line that names most columns, with any row of units below it."""
    top = tuple(line[:10_000] for line in islice(io.StringIO(text[:1_000_000]), HEADER_LINES + 1))
    blank, *headers = _possible_headers(top)
    if in_workbook:
        # The words of a sheet of notes are no headings. But a sheet of one column may hold pasted CSV.
        separators = ("\t",) if "\t" in text else ("\t", ";", ",")
        headers = [header for header in headers if header.separator in separators]
    return max([blank, *headers], key=lambda header: _score(header, names))


# A file is held against each kind of table in turn, and then read. Its top is taken apart only once.
@lru_cache(maxsize=8)
def _possible_headers(lines: tuple[str, ...]) -> list[HeaderLine]:
    """The first is blank, and wins where no line names a column."""
    headers = [HeaderLine()]
    for number, (line, below) in enumerate(islice(pairwise([*lines, ""]), HEADER_LINES), 1):
        # Rows of measured numbers are most of a file, and trying each as a header takes seconds.
        has_numbers = len(re.findall(r"\d(?:\.\d{3}|,\d{4})", line)) > 1
        if has_numbers or not re.search(r"[^\W\d_eE]", line):
            continue
        for separator in _separators(line, below):
            cells = split_line(re.sub(r"^[#%] *", "", line), separator)
            header = HeaderLine(number, separator, cells, [cells], line.startswith("#"))
            units = split_line(re.sub(r"^[#%] +", "", below), separator)
            # A heading may be merged with the cell below it.
            units = ["" if unit in cells[at : at + 1] else unit for at, unit in enumerate(units)]
            if len(units) <= len(cells) and _are_units(units):
                with_units = [_with_unit(*pair) for pair in zip_longest(cells, units, fillvalue="")]
                headers.append(replace(header, line=number + 1, cells=with_units, rows=[cells, units]))
                # The first sample of a list may be called `NT`, which also reads as nT.
                if any(units[1:]):
                    continue
            headers.append(header)
    return headers


def _separators(line: str, below: str) -> Sequence[str | None]:
    """Cut at its spaces, `Sample mass (g)` would name two columns, and win."""
    is_marked = any(mark in line and mark in below for mark in _MARKS)
    if is_marked and len(split_line(line.lstrip("#% "), None)) != len(split_line(below, None)):
        return _MARKS
    return (*_MARKS, None)  # None stands for runs of spaces.


def _score(header: HeaderLine, names: Vocabulary) -> float:
    """A column that lacks only its unit counts a little, so that its fault is told. Comments lose ties."""
    score: float = len({heading.key for heading in header.headings(names)})
    if len(header.cells) > 1 and any(names.meanings(cell) for cell in header.rows[0][:100] if len(cell) > 4):
        score += 0.4
    return score - 0.5 * header.is_comment


def _are_units(cells: Sequence[str]) -> bool:
    """Most of its cells must be units, since a row of data may hold a sample `A`."""
    stated = [cell for cell in cells if cell not in _NO_UNIT]
    if any(map(looks_numeric, stated)):
        return False
    units = [cell for cell in stated if parse_unit(cell) or (bracketed(cell) or [cell])[0] == ""]
    return len(units) > len(stated) / 2 and len("".join(units)) > 1


def _with_unit(name: str, unit: str) -> str:
    """A heading that contradicts the row below gets two units, and then names no column."""
    unit = (bracketed(unit) or ("", unit))[1]
    if not name or unit in _NO_UNIT or _states(name, unit):
        return name
    return f"{name} ({unit})"


def _states(name: str, unit: str) -> bool:
    """`frequency_khz` ends like Hz, but does not state it."""
    return bool(fold(unit)) and any(fold(text) == fold(unit) for _, text in name_and_unit_texts(name))


def _missing(headings: Sequence[Heading], required: Sequence[str]) -> list[str]:
    present = {heading.name for heading in headings}
    return [name for name in required if not present & set(name.split(" or "))]


def _columns(
    typed: Sequence[str], names: Vocabulary, required: Sequence[str], place: str
) -> tuple[dict[int, Heading], dict[int, Heading]]:
    """By their places: the columns that are used, and those that repeat one in another unit."""
    found = {at: heading for at, cell in enumerate(typed) if (heading := names.heading(cell))}
    proper = {heading.key for heading in found.values() if not heading.is_alias}
    columns: dict[int, Heading] = {}
    first: dict[str, Heading] = {}
    twins, faults = {}, []
    for at, heading in found.items():
        if heading.is_alias and heading.key in proper:
            continue
        earlier = first.setdefault(heading.key, heading)
        if earlier is heading and heading not in columns.values():
            columns[at] = heading
        elif stem_and_unit(heading.name)[1] and (heading.unit != earlier.unit or heading.is_alias):
            twins[at] = heading
        elif not heading.is_alias or fold(heading.typed) == fold(earlier.typed):
            faults.append(f"{heading.key} heads two columns")
    unknown = [cell for at, cell in enumerate(typed) if cell and at not in found]
    missing = _missing([*found.values()], required)
    absent = [name for name in names.names if all(name != heading.name for heading in found.values())]
    doubts = [
        f"column {heading.typed!r} is not used, since {first[heading.key].typed!r} is"
        for at, heading in found.items()
        if at not in columns | twins and heading.key in first
    ]
    for cell in unknown:
        doubt, is_fault = _doubt(cell, names, absent, missing)
        (faults if is_fault else doubts).append(doubt)
    faults += [f"column {name} is missing" for name in missing]
    if faults:
        raise InputError(f"{place}: {'; '.join(dict.fromkeys(faults))}.")
    if any(doubts):
        text = f"{place}: {'; '.join(filter(None, doubts))}."
        warnings.warn(Remark(text, "doubtful column"), DataWarning, stacklevel=2)
    unused = [repr(cell) for at, cell in enumerate(typed) if cell and at not in columns | twins]
    if unused and not names.keeps_details:
        text = f"{place}: these columns are not used: {', '.join(unused[:10])}."
        warnings.warn(text, DataWarning, stacklevel=2)
    return columns, twins


def _doubt(cell: str, names: Vocabulary, absent: Sequence[str], missing: Sequence[str]) -> tuple[str, bool]:
    """What to say of an unknown column, and whether passing over it may well change the result."""
    if cell.startswith(DETAIL_MARK):
        return "", False
    if cell == UNCOMPUTED:
        return f"a heading is {cell}, {NEVER_COMPUTED}", True
    wanted = " or ".join(missing).split(" or ")
    needed = [(name, True) for name in names.meanings(cell) if name in wanted]
    if not (found := needed[0] if needed else names.resemblance(cell, absent)):
        return "", False
    name, is_likely = found
    if not is_likely or (name in names.optional and not needed):
        return f"column {cell!r} is not taken for {name}; if it is that, in that unit, name it so", False
    lacks_unit = name in names.meanings(cell) and stem_and_unit(name)[1]
    cause = "names no one unit that is known" if lacks_unit else "is not known"
    otherwise = "" if needed else f", and if it is your own, name it {DETAIL_MARK + cell!r}"
    return f"column {cell!r} {cause}; if it is {name}, in that unit, name it so{otherwise}", True


def _records(lines: Sequence[str], header: HeaderLine, source: str) -> Iterator[tuple[int, list[str]]]:
    """The data rows with their line numbers. Blank rows, comments and repeated headers are passed over."""
    separator, width = header.separator, len(header.cells)
    for line, raw in _split_rows(lines, header.line, separator, source):
        # R numbers its rows, and gives that column no heading.
        if len(raw) == width + 1 and re.match(r'"\d+"', lines[line - 1]) and raw[-1]:
            del raw[0]
        cells = _trimmed(raw)
        if not cells or cells in header.rows or cells[0].startswith("```"):
            continue
        if cells[0].startswith("#") and _is_comment(cells, len(raw) >= width, f"{source}, line {line}"):
            continue
        # Text copied from a spreadsheet may lose its last tabs; other short rows have lost a cell.
        if len(cells) > width or (len(raw) < width and separator != "\t"):
            hint = "Correct or delete the line."
            if separator == "," and len(cells) > width:
                hint = "If numbers have decimal commas, separate the columns with semicolons."
            raise InputError(
                f"{source}, line {line} has {len(cells)} cells, but the header has {width}: "
                f"{lines[line - 1][:80]!r}. {hint}"
            )
        yield line, cells


def _is_comment(cells: Sequence[str], is_full: bool, place: str) -> bool:
    """Of a row that begins with #. Without a space, that may begin a name or a spreadsheet's error."""
    first = cells[0]
    if len(cells) == 1:
        may_be_data = bool(re.fullmatch(r"# ?(?:\d.*|\S+)", first)) and (is_full or " " not in first)
    else:
        may_be_data = is_full or any(map(looks_numeric, cells))
    is_comment = not may_be_data or first == "#" or first.startswith("# ")
    if may_be_data and is_comment:
        note = f"{place}: {first!r} is left out as a comment. If it is a name, put no space after the #."
        warnings.warn(Remark(note, "comment"), DataWarning, stacklevel=2)
    elif not is_comment and first[1:2].isalpha():
        note = f"{place}: {first!r} is read as data. To comment a row out, put a space after the #."
        warnings.warn(Remark(note, "comment"), DataWarning, stacklevel=2)
    return is_comment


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
