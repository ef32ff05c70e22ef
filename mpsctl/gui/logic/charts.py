"""What a plot shows, apart from whatever draws it. The screen and a saved figure get the same charts."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mps_analysis.errors import InputError
from mps_analysis.figures import style
from mpsctl.fileio.new_files import new_file

Colour: TypeAlias = int | Literal["ink", "muted"]
_SUFFIXES = (".svg", ".pdf", ".png")
_PNG_DPI = 300


@dataclass(frozen=True, eq=False)
class Series:
    """`bars`, `errors` and a `band` reach from `low` to `y`. Equal labels share a key in the legend.

    Dashes always mean the model, and a `pale` line is a measurement that has one drawn over it.
    """

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: Colour = 0
    style: Literal["line", "pale", "dashed", "points", "bars", "errors", "band"] = "line"
    low: ArrayLike = 0.0
    width: float = 0.8  # Of bars.


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    least_y_span: float = 0.0


def legend_of(charts: Sequence[Chart]) -> dict[str, Series]:
    keys: dict[str, Series] = {}
    for series in (series for chart in charts for series in chart.series if series.label):
        keys.setdefault(series.label, series)
    return keys


@style.styled
def save_figure(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path.name} names no figure format. End it in {', '.join(_SUFFIXES)}.")
    with new_file(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=_PNG_DPI)


@style.styled
def save_charts(charts: Sequence[Chart], path: Path, *, simulated: bool) -> None:
    columns = 2 if len(charts) == 4 else min(len(charts), 3)
    figure, grid = style.new_figure(-(-len(charts) // columns), columns, simulated=simulated)
    handles: dict[Series, Any] = {}
    for panel, chart in zip(grid.flat, charts, strict=False):
        panel.set(**{name: style.printable(text) for name, text in _labels(chart).items()})
        handles |= {series: _draw(panel, series) for series in chart.series}
        if chart.log_x:
            style.log_axis(panel, "x")
    if keys := legend_of(charts):
        style.legend_below(figure, [(handles[series], label) for label, series in keys.items()])
    save_figure(figure, path)


def _labels(chart: Chart) -> dict[str, str]:
    return {"title": chart.title, "xlabel": chart.x_label, "ylabel": chart.y_label}


def _draw(panel: Axes, series: Series) -> Any:
    x, y, low = series.x, series.y, series.low
    if isinstance(series.colour, int):
        colour = style.COLOURS[series.colour % len(style.COLOURS)]
    else:
        colour = style.INK if series.colour == "ink" else style.GREY
    match series.style:
        case "bars":
            return panel.bar(x, np.subtract(y, low), series.width, low, color=colour)
        case "errors":
            return panel.vlines(x, low, y, color=colour)
        case "band":
            return panel.fill_between(x, low, y, color=colour, alpha=0.25, linewidth=0)
        case "pale":
            return panel.plot(x, y, color=colour, alpha=0.45, linewidth=2.5)[0]
    pattern = {"line": "-", "dashed": "--", "points": "o"}[series.style]
    return panel.plot(x, y, pattern, color=colour, markersize=2.5)[0]
