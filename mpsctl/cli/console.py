"""How every command talks: results on standard output; progress, notes and warnings on standard error."""

import json
import re
import shlex
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

from mpsctl.display.blocks import Block, Bullets, Cell, Table, View, as_plain_json, cell_text

if TYPE_CHECKING:
    from mps_analysis.arrays import Progress

_MOST_ROWS_OF_A_SERIES = 40
_MOST_FOLDED_ROWS = 200
_GAP = "   "
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
warned: set[str] = set()


def printable(text: object) -> str:
    """Text from a file must not steer the terminal, so its control characters are spelt out."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text).replace("\r\n", "\n"))


def as_typed(path: object) -> str:
    """For a command that is to be pasted into this system's shell."""
    text = str(path)
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w.:/\\+-]+", text) else f'"{text}"'


def say(*lines: object, end: str = "\n") -> None:
    print(*map(printable, lines), sep="\n", end=end)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """Once in a command, though a warning may be both raised and kept with a result."""
    if text not in warned:
        warned.add(text)
        note(f"Warning: {text}")


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(as_plain_json(result), allow_nan=False))


def tell(as_json: bool, data: Mapping[str, Any], *lines: str) -> None:
    """A result that is only a few sentences."""
    if as_json:
        print_json(data)
    else:
        say(*lines)


def note_written(*paths: object, otherwise: str = "") -> None:
    """Of the files that a command can write, None is one that nobody asked for."""
    if written := ", ".join(str(path) for path in paths if path):
        note(f"Wrote {written}.")
    elif otherwise:
        note(otherwise)


def show(view: View, as_json: bool, **files: Any) -> None:
    """A result's tables, sentences and findings. `files` are further keys of the JSON."""
    for text in view.warnings:
        warn(text)
    if as_json:
        print_json({**view.data, **files})
        return
    for section in view.sections:
        findings = [finding.text for finding in section.further_findings if finding.text not in warned]
        blocks = [*section.blocks, Bullets(findings)]
        if shown := [block for block in blocks if _suits_a_terminal(block)]:
            say(f"== {view.heading(section)}")
        for block in shown:
            if isinstance(block, Table):
                _show_table(block)
            elif isinstance(block, Bullets):
                say(*block.items, end="\n\n")


def _suits_a_terminal(block: Block) -> bool:
    if isinstance(block, Table):
        return not block.is_detail
    return isinstance(block, Bullets) and bool(block.items)


def _show_table(table: Table) -> None:
    rows, caption = table.rows, table.caption
    if table.is_series and len(rows) > _MOST_ROWS_OF_A_SERIES:
        from mps_analysis.showing.labels import evenly_chosen

        rows = evenly_chosen(rows, _MOST_ROWS_OF_A_SERIES)
        caption += f" ({len(rows)} of {len(table.rows)} rows; --json has all)"
    print_table(caption, table.header, rows)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Cells are shown as they are, so users' text is never read as markup."""
    from rich import box
    from rich.cells import cell_len, set_cell_size
    from rich.console import Console
    from rich.table import Table as Grid

    names = [printable(name) for name in header]
    cells = [[printable(cell_text(cell)) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(names, *cells, strict=True)]
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200)
    lines = [_GAP.join(map(set_cell_size, row, widths)) for row in cells]
    # Rich takes 2 ms for each row, so it gets only those that it has to fold, and never a long list.
    whole_width = sum(widths) + len(_GAP) * len(widths)
    if len(lines) > _MOST_FOLDED_ROWS:
        console.width = max(console.width, whole_width)
    fits = whole_width <= console.width and all(map(str.isprintable, lines))
    table = Grid(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name, width in zip(names, widths, strict=True):
        table.add_column(name, overflow="fold", width=width if fits else None)
    if not fits:
        for row in cells:
            table.add_row(*row)
    if title:
        console.print(printable(title))
    console.print(table)
    print(*(lines if fits else []), "", sep="\n")


@contextmanager
def progress_bars(*, is_often_quick: bool = False) -> Iterator["Progress"]:
    """One bar for each task that reports. Without a terminal, each prints its last state at the end.

    Work that `is_often_quick` gets none for its first second.
    """
    silent_until_s = time.monotonic() + is_often_quick
    tasks: dict[str, Any] = {}
    with ExitStack() as stack:
        bars = cache(lambda: stack.enter_context(_bars()))

        def report(task: str, done: int, total: int) -> None:
            if time.monotonic() < silent_until_s:
                return
            if task not in tasks:
                tasks[task] = bars().add_task(printable(task))
            bars().update(tasks[task], completed=done, total=total)

        yield report


def _bars() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        redirect_stdout=False,
    )
