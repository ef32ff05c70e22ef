"""Rows of totals and means, which a spreadsheet holds among its data."""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

from mps_analysis.errors import DataWarning, InputError, Remark
from mpsctl.fileio.numbers import NumberStyle, looks_numeric

Record: TypeAlias = tuple[int, list[str]]  # A line's number, and its cells.
Statistic: TypeAlias = Callable[[list[float]], float]

_TOTAL = "(?:grand |sub-? ?)?total[es]?|sum|summe|somme|suma|gesamt|(?:gesamt|teil)?ergebnis|zwischensumme"
_MEAN = "mean|average|avg|mittelwert|moyenne|promedio"
_LABEL = re.compile(rf"(?i)(?<![^\W_])(?:(?P<total>{_TOTAL})|{_MEAN})(?![^\W_])")
_FILLER = re.compile(r"(?i)^[\W_]*(?:(?:of|all|général|general|values?)\b\W*)*|[\W_]*(?:\(n ?= ?\d+\))?$")
# Alone, each of these may well name a sample.
_BELOW_A_MEAN = re.compile(
    r"(?i)(?:s\.?d|std\.? ?(?:dev)?|st\.? ?dev|standard ?(?:deviation|error|abweichung)|stabw"
    r"|[ée]cart[- ]type|sem?|%?cv|rsd|median|min(?:imum)?|max(?:imum)?|n|count)\W*"
)
_ROUNDING = 0.01
_MOST_ROWS = 2000  # That a row is held against.


@dataclass(frozen=True)
class _Summary:
    label: str
    statistic: Statistic
    group: str  # As `liver` in `liver total`.


def without_summaries(records: Sequence[Record], style: NumberStyle, source: str) -> list[Record]:
    """A summary is called one, and its numbers follow from the rows above. Either alone is not enough."""
    kept: list[Record] = []
    left_out: list[str] = []
    block_start, of_samples = 0, set[str]()
    for line, cells in records:
        label = next((cell for cell in cells if cell and not looks_numeric(cell)), "")
        summary = None if label in of_samples else _summary_named(label)
        if left_out and block_start == len(kept) and _BELOW_A_MEAN.fullmatch(label):
            left_out.append(f"line {line} ({label!r})")
        elif summary and _sums_up(summary, cells, kept, block_start, style, f"{source}, line {line}"):
            left_out.append(f"line {line} ({label!r})")
            block_start = len(kept)
        else:
            kept.append((line, cells))
            of_samples.add(label)
    if left_out:
        text = f"{source}: these rows sum up others, and are left out: {', '.join(left_out[:10])}."
        warnings.warn(Remark(text, "summary row"), DataWarning, stacklevel=2)
    return kept


def _summary_named(label: str) -> _Summary | None:
    if len(label) > 100 or not (word := _LABEL.search(label)):
        return None
    group = _FILLER.sub("", label.replace(word[0], "", 1))
    return _Summary(label, sum if word["total"] else lambda values: sum(values) / len(values), group)


def _sums_up(
    summary: _Summary,
    cells: list[str],
    above: Sequence[Record],
    block_start: int,
    style: NumberStyle,
    place: str,
) -> bool:
    if not above:
        return False
    rows = [row for _, row in above[-_MOST_ROWS:]]
    of_group = [row for row in rows if summary.group and summary.group in row]
    is_plain = bool(of_group) or not summary.group
    has_blanks = sum(map(bool, cells)) < sum(map(bool, rows[-1]))
    since_last = rows[max(block_start - len(above) + len(rows), 0) :]
    for block in filter(None, (of_group, since_last, rows)):
        own = _computed_cells(cells, block, summary.statistic, style)
        if own or (own == 0 and is_plain and has_blanks):
            return True
    if is_plain:
        raise InputError(
            f"{place}: {summary.label!r} seems to sum up other rows, but its numbers do not show it. "
            "Delete the row or, if it is a sample, give it another name."
        )
    return False


def _computed_cells(
    cells: list[str], block: Sequence[list[str]], statistic: Statistic, style: NumberStyle
) -> int | None:
    """How many of its numbers are the statistic and no mere copy. None if any is neither."""
    count = 0
    for at in range(len(cells)):
        own, column = _numbers([cells], at, style), _numbers(block, at, style)
        # The first column may count the rows.
        if not own or set(column) == set(own) or (not at and own[0] == max(column, default=0) + 1):
            continue
        if not column or abs(own[0] - statistic(column)) > _ROUNDING * statistic([*map(abs, column)]):
            return None
        count += 1
    return count


def _numbers(rows: Sequence[list[str]], at: int, style: NumberStyle) -> list[float]:
    numbers = []
    for row in rows:
        with suppress(IndexError, ValueError):
            numbers.append(style.parse(row[at]))
    return [number for number in numbers if math.isfinite(number)]
