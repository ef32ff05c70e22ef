"""A result's view, made ready for the screen. These functions run in a worker."""

import html
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError
from mps_analysis.showing.chart import Panels
from mps_analysis.showing.drawing import draw_panels, render
from mpsctl.display.blocks import Block, Bullets, Code, Notice, Plot, Table, Text, View, cell_text
from mpsctl.fileio.csv_writer import write_csv
from mpsctl.fileio.new_files import unused_path, write_new_files
from mpsctl.views.html import write_page

_SCREEN_DPI, _SAVED_DPI = 200, 300
_FIGURE_SUFFIXES = (".svg", ".pdf", ".png")
_MOST_ROWS = 40
# By suffix: the name to suggest, and what writes it. That must pickle. If it writes several, it lists them.
Savable: TypeAlias = dict[str, tuple[str, Callable[[Path], Any]]]


@dataclass(frozen=True, eq=False)
class RenderedView:
    """`html` names its pictures by their place in `pictures`, and leaves `{width}` to the viewer."""

    view: View
    html: str
    pictures: Sequence[bytes]


def rendered(view: View, *, with_plots: bool = True) -> RenderedView:
    parts: list[str] = []
    pictures: list[bytes] = []
    for section in view.sections:
        parts.append(_tagged("h2", view.heading(section)))
        for finding in section.further_findings:
            parts.append(_tagged("p", finding.text, "notice" if finding.level == "caution" else "lead"))
        for block in section.blocks:
            if with_plots or not isinstance(block, Plot):
                parts += _markup(block, pictures)
    return RenderedView(view, "".join(parts), pictures)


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
        case Plot(caption=caption):
            yield f'<p><img src="{len(pictures)}" width="{{width}}"></p>' + _tagged("p", caption, "hint")
            pictures.append(render(block.draw(), "png", _SCREEN_DPI))
        case Table(header, rows, caption):
            lines = ["".join(_tagged("th", name) for name in header)]
            lines += ["".join(_tagged("td", cell_text(cell)) for cell in row) for row in rows[:_MOST_ROWS]]
            if len(rows) > _MOST_ROWS:
                caption += f" The first {_MOST_ROWS} of {len(rows)} rows; save the table for all."
            yield f'<table cellpadding="4" cellspacing="0"><tr>{"</tr><tr>".join(lines)}</tr></table>'
            yield _tagged("p", caption, "hint")


def save_figure(panels: Panels, path: Path) -> None:
    if path.suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(f"{path.name} names no figure format. End it in {', '.join(_FIGURE_SUFFIXES)}.")
    write_new_files({path: render(draw_panels(panels), path.suffix[1:].lower(), _SAVED_DPI)})


def savable(shown: RenderedView, name: str) -> Savable:
    """For each suffix that it can be saved with: `name`, and how to write it."""
    writers: dict[str, Any] = {"html": write_page}
    writers |= {"csv": _save_tables} if shown.view.blocks(Table) else {}
    writers |= {"svg": _save_figures} if shown.pictures else {}
    return {suffix: (name, partial(write, shown.view)) for suffix, write in writers.items()}


def _save_figures(view: View, path: Path, *, progress: Progress) -> list[Path]:
    """The second is `name-2`, and so on."""
    paths: list[Path] = []
    for plot in (plots := view.blocks(Plot)):
        progress("Saving figures", len(paths), len(plots))
        paths.append(unused_path(path) if paths else path)
        save_figure(plot.panels(), paths[-1])
    return paths


def _save_tables(view: View, path: Path) -> list[Path]:
    """As the screen shows them. The second is `name-2`, and so on."""
    paths: list[Path] = []
    for table in view.blocks(Table):
        paths.append(unused_path(path) if paths else path)
        rows = [
            dict(zip(table.header, row, strict=True)) | {"simulated": view.simulated} for row in table.rows
        ]
        write_csv(rows, paths[-1])
    return paths
