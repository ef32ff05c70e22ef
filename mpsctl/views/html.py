"""Sections as one HTML page that needs no other file, no script and no network."""

import base64
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any, get_args

import jinja2

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError
from mpsctl.display.blocks import FigureFormat, Plot, Table, View, cell_text
from mpsctl.fileio.new_files import require_new, write_new_files

FORMAT_VERSION = 1
_OPEN_ROWS = 15
_NUMBER = re.compile(r"[-+−<]?\s?(\d[\d.,]*(e[-+]?\d+)?|∞)%?( (±|\(|to ).*)?|–|immobilised")


def check_outputs(path: Path | None, figures_dir: Path | None, figure_format: str) -> None:
    """Call it before long work, so that none is wasted."""
    if path:
        require_new(path)
    if figure_format not in get_args(FigureFormat):
        raise InputError(f"The figure format is {figure_format!r}, but must be svg or pdf.")
    if figures_dir is None:
        return
    if path and figures_dir.resolve() == path.resolve():
        raise InputError(f"{path} cannot be both the page and the folder of its figures.")
    if figures_dir.is_dir() and any(figures_dir.glob(f"[0-9][0-9]-*.{figure_format}")):
        raise InputError(f"{figures_dir} holds figures already, and mpsctl never overwrites. Choose another.")
    require_new(figures_dir / f"01.{figure_format}")


def write_page(
    view: View,
    path: Path | None,
    *,
    figures_dir: Path | None = None,
    figure_format: Any = "svg",
    progress: Progress | None = None,
) -> list[Path]:
    """The page, the files of its figures, or both. Returns what it wrote."""
    check_outputs(path, figures_dir, figure_format)
    if not (path or figures_dir):
        return []
    from mps_analysis.showing.drawing import render  # Matplotlib is slow to import.

    plots, images, files = view.blocks(Plot), {}, {}
    for number, plot in enumerate(plots, 1):
        figure = plot.draw()
        svg = render(figure, "svg")
        images[id(plot)] = (number, base64.b64encode(svg).decode("ascii"))
        if figures_dir is not None:
            name = f"{number:02d}-{_safe_stem(plot.file_stem)}.{figure_format}"
            files[figures_dir / name] = svg if figure_format == "svg" else render(figure, figure_format)
        if progress:
            progress("Drawing figures", number, len(plots))
    if path:
        page = _template().render(
            vars(view),
            image=lambda plot: images[id(plot)],
            version=version("mpsctl"),
            format_version=FORMAT_VERSION,
        )
        files = {path: page.encode("utf-8", errors="replace"), **files}
    write_new_files(files)
    return list(files)


def _safe_stem(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower())[:80].strip("-") or "figure"


def _numeric_columns(table: Table) -> list[bool]:
    columns = range(len(table.header))
    return [all(_NUMBER.fullmatch(cell_text(row[column])) for row in table.rows) for column in columns]


def _aside(text: str) -> tuple[str, str]:
    """A closing bracket, such as a unit or an interval, goes on a line of its own."""
    head, _, rest = text.partition(" (")
    return (head, rest[:-1]) if rest.endswith(")") else (text, "")


def _lead(text: str) -> tuple[str, str]:
    """A finding's short opening phrase, which is set in bold, and the rest."""
    found = re.match(r".{1,50}?[.:](?= )", text)
    return (found[0], text[found.end() :]) if found else ("", text)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mpsctl.views", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        cell=cell_text,
        aside=_aside,
        lead=_lead,
        is_folded=lambda table: table.is_detail or len(table.rows) > _OPEN_ROWS,
        numeric_columns=_numeric_columns,
        kind=lambda block: type(block).__name__,
    )
    return environment.get_template("page.html")
