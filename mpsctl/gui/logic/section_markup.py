"""Sections of a report, made ready for the screen. These functions run in a worker."""

import html
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from matplotlib.figure import Figure

from mps_analysis.arrays import Progress
from mps_analysis.figures.style import styled
from mpsctl.display.blocks import Block, Bullets, Cell, Code, Notice, Plot, Section, Table, Text
from mpsctl.fileio.csv_writer import write_csv
from mpsctl.fileio.new_files import unused_path
from mpsctl.gui.logic.charts import save_figure
from mpsctl.views.html import write_page

# It must pickle, as sections with their figures cannot.
MakeSections: TypeAlias = Callable[[], Sequence[Section]]

_SCREEN_DPI = 200
_MOST_ROWS = 40


@dataclass(frozen=True, eq=False)
class Digest:
    """`html` names its pictures by their place in `pictures`, and leaves `{width}` to the viewer."""

    make: MakeSections
    simulated: bool
    title: str
    html: str
    pictures: Sequence[bytes]
    has_tables: bool


def digest_of(make: MakeSections, *, simulated: bool) -> Digest:
    sections, parts = make(), []
    pictures: list[bytes] = []
    for section in sections:
        parts.append(_tagged("h2", section.title + " (simulated data)" * simulated))
        said = " ".join(text for block in section.blocks for text in _sentences(block))
        parts += [
            _tagged("p", each.text, "notice" if each.level == "caution" else "lead")
            for each in section.findings
            if each.text not in said
        ]
        for block in section.blocks:
            is_finding = isinstance(block, Text) and any(f.text in block.text for f in section.findings)
            parts += _markup(Bullets(_sentences(block)) if is_finding else block, pictures)
    has_tables = any(isinstance(block, Table) for section in sections for block in section.blocks)
    return Digest(make, simulated, sections[0].title, "".join(parts), pictures, has_tables)


def _sentences(block: Block) -> Sequence[str]:
    return (
        block.items
        if isinstance(block, Bullets)
        else [block.text]
        if isinstance(block, Text | Notice)
        else []
    )


def _tagged(tag: str, text: str, kind: str = "") -> str:
    return f'<{tag} class="{kind}">{html.escape(text).replace("{", "&#123;")}</{tag}>'


def _markup(block: Block, pictures: list[bytes]) -> Iterator[str]:
    match block:
        case Text(text) | Notice(text):
            yield _tagged("p", text, "notice" if isinstance(block, Notice) else "")
        case Code(text):
            yield _tagged("pre", text)
        case Bullets(items):
            yield from (_tagged("p", item, "lead") for item in items)
        case Plot(_, figure, caption):
            yield f'<p><img src="{len(pictures)}" width="{{width}}"></p>' + _tagged("p", caption, "hint")
            pictures.append(_png(figure))
        case Table(header, rows, caption):
            lines = ["".join(_tagged("th", name) for name in header)]
            lines += ["".join(_tagged("td", _cell(cell)) for cell in row) for row in rows[:_MOST_ROWS]]
            more = f" The first {_MOST_ROWS} of {len(rows)} rows; save the table for all." * (
                len(rows) > _MOST_ROWS
            )
            yield f'<table cellpadding="4" cellspacing="0"><tr>{"</tr><tr>".join(lines)}</tr></table>'
            yield _tagged("p", caption + more, "hint")


def _cell(cell: Cell) -> str:
    return "–" if cell is None or cell != cell else f"{cell:.4g}" if isinstance(cell, float) else str(cell)


@styled
def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_SCREEN_DPI)
    return buffer.getvalue()


def save_digest_page(digest: Digest, path: Path, *, progress: Progress) -> list[Path]:
    write_page(digest.title, digest.make(), path, simulated=digest.simulated, progress=progress)
    return [path]


def save_digest_figures(digest: Digest, path: Path, *, progress: Progress) -> list[Path]:
    """The second is `name-2`, and so on."""
    paths: list[Path] = []
    for plot in (block for each in digest.make() for block in each.blocks if isinstance(block, Plot)):
        progress("Saving figures", len(paths), len(digest.pictures))
        paths.append(unused_path(path) if paths else path)
        save_figure(plot.figure, paths[-1])
    return paths


def save_digest_tables(digest: Digest, path: Path, *, progress: Progress) -> list[Path]:
    """As the screen shows them. The second is `name-2`, and so on."""
    paths: list[Path] = []
    for table in (block for each in digest.make() for block in each.blocks if isinstance(block, Table)):
        progress("Saving tables", 0, 1)
        paths.append(unused_path(path) if paths else path)
        rows = [
            dict(zip(table.header, row, strict=True)) | {"simulated": digest.simulated} for row in table.rows
        ]
        write_csv(rows, paths[-1])
    return paths
