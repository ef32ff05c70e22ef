"""Sections as one HTML page that needs no other file, no script and no network."""

import base64
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from typing import Any, get_args

import jinja2

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError
from mps_analysis.progress import reporting
from mps_analysis.showing.chart import Panels
from mps_analysis.showing.svg import svg_of
from mpsctl.display.blocks import (
    Bullets,
    FigureFormat,
    Notice,
    Plot,
    Section,
    Table,
    Text,
    View,
    cell_text,
    number_and_interval,
)
from mpsctl.display.glossary import glossary_of
from mpsctl.fileio.new_files import require_new, write_new_files

FORMAT_VERSION = 1
_OPEN_ROWS, _OPEN_ROWS_OF_A_SERIES = 100, 15
_NUMBER = re.compile(
    r"(?:under )?[-+−<]?\s?(\d[\d.,]*(e[-+]?\d+)?|∞)%?( (±|\(|to ).*)?|–|immobilised|not fixed"
)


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
    sections = sorted(view.sections, key=lambda section: section.is_detail)
    plots, images, files = replace(view, sections=sections).blocks(Plot), {}, {}
    for number, plot in enumerate(reporting("Drawing figures", plots, progress), 1):
        panels = plot.panels()
        if path:
            has_image = any(chart.image for chart in panels.charts)
            svg = _by_matplotlib(panels, "svg") if has_image else svg_of(panels)
            images[id(plot)] = (number, base64.b64encode(svg).decode("ascii"))
        if figures_dir is not None:
            name = f"{number:02d}-{_safe_stem(plot.file_stem)}.{figure_format}"
            files[figures_dir / name] = _by_matplotlib(panels, figure_format)
    if path:
        page = _template().render(
            vars(view),
            sections=[*map(_without_verdict, view.sections)],
            verdicts=_verdicts(view.sections),
            glossary=glossary_of(_texts(view)),
            image=lambda plot: images[id(plot)],
            version=version("mpsctl"),
            format_version=FORMAT_VERSION,
        )
        files = {path: page.encode("utf-8", errors="replace"), **files}
    write_new_files(files)
    return list(files)


def _by_matplotlib(panels: Panels, file_format: str) -> bytes:
    from mps_analysis.showing.drawing import draw_panels, render  # Matplotlib is slow to import.

    return render(draw_panels(panels), file_format)


def _safe_stem(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower())[:80].strip("-") or "figure"


def _numeric_columns(table: Table) -> list[bool]:
    columns = range(len(table.header))
    return [all(_NUMBER.fullmatch(cell_text(row[column])) for row in table.rows) for column in columns]


def _without_verdict(section: Section) -> Section:
    """What the verdict has just said is not said again, unless it is folded."""
    said = set() if section.is_detail else {finding.text for finding in section.findings}
    blocks = [
        Bullets([text for text in block.items if text not in said]) if isinstance(block, Bullets) else block
        for block in section.blocks
        if not (isinstance(block, Notice) and block.text in said)
    ]
    return replace(section, blocks=blocks)


def _verdicts(sections: Sequence[Section]) -> list[tuple[str, list[tuple[int, Section]]]]:
    """The sections that have a word in the verdict, with their numbers, tracer by tracer."""
    telling = [(number, each) for number, each in enumerate(sections, 1) if each.findings or each.tiles]
    return [(tracer, list(own)) for tracer, own in groupby(telling, lambda pair: pair[1].tracer)]


def _texts(view: View) -> Iterator[str]:
    """Whatever may hold a word of the glossary."""
    yield from (tile.name for tile in view.tiles)
    yield from (block.text for block in view.blocks(Text))
    yield from (text for block in view.blocks(Bullets) for text in block.items)
    yield from (text for table in view.blocks(Table) for text in (table.caption, *table.header))
    yield from (plot.caption for plot in view.blocks(Plot))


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
        aside=number_and_interval,
        lead=_lead,
        commands=re.compile("`([^`]+)`").split,
        is_long=lambda table: len(table.rows) > (_OPEN_ROWS_OF_A_SERIES if table.is_series else _OPEN_ROWS),
        numeric_columns=_numeric_columns,
        kind=lambda block: type(block).__name__,
    )
    return environment.get_template("page.html")
