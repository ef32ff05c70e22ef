"""Charts straight to SVG, for the HTML page: Matplotlib needs ten seconds for a report's figures.

Lengths are in points, and y grows downwards.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from itertools import count
from string import ascii_lowercase
from typing import Any

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.showing.chart import Chart, Look, Mark, Panels, Series, Sharing, legend_of
from mps_analysis.showing.labels import printable
from mps_analysis.showing.scales import AxisName, Scale, scale_of
from mps_analysis.showing.style import (
    BAND_ALPHA,
    FONTS,
    GRID,
    INK,
    REMARK,
    RUG_HEIGHT,
    WIDTH_IN,
    colour_of,
    grid_of,
    labelled_once,
    legend_grid,
    origin_of,
    pen_of,
)

_WIDTH = 72 * WIDTH_IN
_LINE, _TICK, _GAP = 10.5, 3.0, 9.0
_CHARACTER = 4.7  # A digit's width, which suits most names too.
_KEY = 16.0
_BOX = "M{0:.1f},{2:.1f}H{1:.1f}V{3:.1f}H{0:.1f}z"  # Of left, right, top and bottom.
# Paths about a point, for a marker of radius r and diameter d.
_MARKERS = {
    "o": "m-{r},0a{r},{r} 0 1 0 {d},0a{r},{r} 0 1 0 -{d},0",
    "s": "m-{r},-{r}h{d}v{d}h-{d}z",
    "^": "m0,-{r}l{r},{d}h-{d}z",
    "v": "m0,{r}l{r},-{d}h-{d}z",
    "D": "m0,-{r}l{r},{r}l-{r},{r}l-{r},-{r}z",
    "P": "m-{r},0h{d}m-{r},-{r}v{d}",
    "x": "m-{r},-{r}l{d},{d}m-{d},0l{d},-{d}",
    "|": "m0,-{r}v{d}",
}


@dataclass(frozen=True)
class _Frame:
    """Where one chart lies."""

    x: Scale
    y: Scale
    left: float
    top: float
    right: float
    bottom: float

    def across(self, values: Any) -> FloatArray:
        return self.left + (self.right - self.left) * self.x.shares(values)

    def down(self, values: Any) -> FloatArray:
        return self.bottom - (self.bottom - self.top) * self.y.shares(values)


def svg_of(panels: Panels) -> bytes:
    """Of charts without an `image`."""
    _, columns, _ = grid_of(panels)
    charts, frames = labelled_once(panels.charts, columns), _frames(panels)
    parts = [
        _text(origin_of(panels), _WIDTH - 2, 8, "end", size=7, style=f'fill="{REMARK}" font-style="italic"')
    ]
    for place, (chart, frame) in enumerate(zip(charts, frames, strict=True)):
        parts += [*_plotted(chart, frame, place), *_axes(chart, frame, 7 if columns > 3 else 8.5)]
    if len(charts) > 1:
        for letter, frame in zip(ascii_lowercase, frames, strict=False):
            parts.append(_text(letter, frame.left - 5, frame.top - 6, "end", style='font-weight="bold"'))
    height = frames[-1].bottom + _room_below(charts[-1])
    if legend := legend_of(charts, panels.keys):
        parts += _legend(legend, height + _GAP)
        height += _GAP + _LINE * legend_grid([*map(printable, legend)])[0]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH:g}pt" height="{height:.0f}pt" '
        f'viewBox="0 0 {_WIDTH:g} {height:.0f}" font-family="{", ".join(FONTS)}, sans-serif" fill="{INK}" '
        f'stroke-linejoin="round">{"".join(parts)}</svg>'
    ).encode()


def _frames(panels: Panels) -> list[_Frame]:
    """All of one size, with as much room around them as their labels need."""
    rows, columns, row_height_in = grid_of(panels)
    charts = labelled_once(panels.charts, columns)
    xs = _scales(charts, columns, "x", panels.share_x, most_ticks=10 if columns == 1 else 5)
    ys = _scales(charts, columns, "y", panels.share_y, most_ticks=5)
    margins = [max(map(_room_beside, charts[c::columns], ys[c::columns]), default=0) for c in range(columns)]
    width, height = (_WIDTH - _GAP - sum(margins)) / columns, 72 * row_height_in - 34
    frames, top = [], _LINE if origin_of(panels) else 0.0
    for row in range(rows):
        places = range(row * columns, min((row + 1) * columns, len(charts)))
        top += 6 + _LINE * max(1, *(_lines(charts[place].title) for place in places))
        for column, place in enumerate(places):
            left = sum(margins[: column + 1]) + column * width
            frames.append(_Frame(xs[place], ys[place], left, top, left + width, top + height))
        top += height + _TICK + max(_room_below(charts[place]) for place in places)
    return frames


def _scales(
    charts: Sequence[Chart], columns: int, name: AxisName, sharing: Sharing, most_ticks: int
) -> list[Scale]:
    """A shared axis has its numbers only at the figure's edge."""
    places = np.arange(len(charts))
    groups = {False: places, True: 0 * places, "row": places // columns, "col": places % columns}[sharing]
    shared = {
        group: scale_of([charts[place] for place in places[groups == group]], name, most_ticks)
        for group in set(groups)
    }
    scales = []
    for place, group in enumerate(groups):
        outer = place + columns if name == "x" else place - 1 if place % columns else len(charts)
        is_inner = outer < len(charts) and groups[outer] == group
        scale = shared[group]
        scales.append(replace(scale, ticks=dict.fromkeys(scale.ticks, ""), factor="") if is_inner else scale)
    return scales


def _lines(text: str) -> int:
    return len(text.splitlines())


def _ticks_width(scale: Scale) -> float:
    return _TICK + 3 + _CHARACTER * max(map(len, scale.ticks.values()), default=0)


def _room_beside(chart: Chart, y: Scale) -> float:
    return _GAP + _LINE * _lines(chart.y_label) + _ticks_width(y)


def _room_below(chart: Chart) -> float:
    return _TICK + 2 + _LINE * (1 + _lines(chart.x_label))


def _axes(chart: Chart, frame: _Frame, title_size: float) -> Iterator[str]:
    left, top, right, bottom = frame.left, frame.top, frame.right, frame.bottom
    lines = f"M{left:.1f},{top:.1f}V{bottom:.1f}H{right:.1f}"
    places = frame.across([*frame.x.ticks])
    # Where the numbers would touch, only some ticks get theirs.
    stride = max(1, math.ceil(_ticks_width(frame.x) / np.diff(places).min(initial=np.inf)))
    for number, (x, label) in enumerate(zip(places, frame.x.ticks.values(), strict=True)):
        lines += f"M{x:.1f},{bottom:.1f}v{_TICK}"
        yield _text("" if number % stride else label, x, bottom + _TICK + 9, size=7.5)
    for y, label in zip(frame.down([*frame.y.ticks]), frame.y.ticks.values(), strict=True):
        lines += f"M{left:.1f},{y:.1f}h-{_TICK}"
        yield _text(label, left - _TICK - 2, y + 2.7, "end", size=7.5)
    yield _stroked(lines, INK, 0.6)
    middle = (left + right) / 2
    yield _text(chart.title, middle, top - 6 - _LINE * (_lines(chart.title) - 1), size=title_size)
    yield _text(chart.x_label, middle, bottom + _TICK + 2 * _LINE)
    label_x = left - _ticks_width(frame.y) - 4 - _LINE * (_lines(chart.y_label) - 1)
    yield _text(chart.y_label, -(top + bottom) / 2, label_x, style='transform="rotate(-90)"')
    yield _text(frame.x.factor, right, bottom - 3, "end", size=7.5)
    yield _text(frame.y.factor, left + 3, top + 3, "start", size=7.5)


def _plotted(chart: Chart, frame: _Frame, place: int) -> Iterator[str]:
    """The grid, and over it all that the chart holds."""
    grid = [f"M{x:.1f},{frame.top:.1f}V{frame.bottom:.1f}" for x in frame.across([*frame.x.ticks])]
    grid += [f"M{frame.left:.1f},{y:.1f}H{frame.right:.1f}" for y in frame.down([*frame.y.ticks])]
    yield _stroked("".join(grid), GRID, 0.5)
    box = _BOX.format(frame.left, frame.right, frame.top, frame.bottom)
    yield f'<clipPath id="c{place}"><path d="{box}"/></clipPath><g clip-path="url(#c{place})">'
    yield from (_mark(mark, frame) for mark in chart.marks)
    next_colours = count()
    for series in chart.series:
        if len(series.x):
            colour = next(next_colours) if series.look.colour is None else series.look.colour
            yield from _series(series, replace(series.look, colour=colour), frame)
    yield "</g>"


def _series(series: Series, look: Look, frame: _Frame) -> Iterator[str]:
    x, y, colour = frame.across(series.x), frame.down(series.y), colour_of(look.colour)
    for piece in series.bands:
        across, low, high = frame.across(piece[0]), frame.down(piece[1]), frame.down(piece[2])
        # On a logarithmic axis, a band that reaches zero goes to the floor.
        low = np.where(np.less_equal(piece[1], 0) & frame.y.is_log, frame.bottom, low)
        for run in _unbroken(across + low + high):
            outline = _line(np.r_[across[run], across[run][::-1]], np.r_[low[run], high[run][::-1]])
            yield _filled(outline, colour, BAND_ALPHA)
    if series.errors and series.is_sideways:
        low, high = map(frame.across, series.errors)
        yield _stroked(_each("M{:.1f},{:.1f}H{:.1f}", np.nan_to_num(low), y, high), colour, 1.1)
    elif series.errors:
        low, high = map(frame.down, series.errors)
        yield _stroked(
            _each("M{:.1f},{:.1f}V{:.1f}", x, np.nan_to_num(low, nan=frame.bottom), high), colour, 0.6
        )
    if look.stroke == "rug":
        yield from _curve(x, np.full(len(x), frame.bottom - RUG_HEIGHT * (frame.bottom - frame.top)), look)
    elif look.stroke != "band":
        yield from _curve(x, y, look)


def _curve(x: FloatArray, y: FloatArray, look: Look, marked: slice = slice(None)) -> Iterator[str]:
    pen, colour = pen_of(look), colour_of(look.colour)
    if pen.width:
        line = "".join(_line(x[run], y[run]) for run in _unbroken(x + y))
        yield _stroked(line, colour, pen.width, pen.dashes, pen.alpha)
    if pen.marker:
        radius = pen.marker_size / (4 if pen.marker == "." else 2)
        shape = _MARKERS.get(pen.marker, _MARKERS["o"]).format(r=radius, d=2 * radius)
        markers = _each("M{:.1f},{:.1f}" + shape, x[marked], y[marked])
        fill = "none" if look.is_hollow else colour
        yield f'<path d="{markers}" fill="{fill}" stroke="{colour}" stroke-width="0.8"/>'


def _mark(mark: Mark, frame: _Frame) -> str:
    ends = [mark.at, mark.at if mark.up_to is None else mark.up_to]
    x = frame.across(ends) if mark.axis == "x" else np.array([frame.left, frame.right])
    y = frame.down(ends) if mark.axis == "y" else np.array([frame.top, frame.bottom])
    if np.isnan(x + y).any():
        return ""
    if mark.up_to is None:
        return _stroked(_line(x, y), colour_of(mark.look.colour), 0.8, pen_of(mark.look).dashes)
    return _filled(_BOX.format(*x, *y), colour_of(mark.look.colour), BAND_ALPHA)


def _legend(legend: dict[str, Look], top: float) -> Iterator[str]:
    """Centred, and filled column by column."""
    labels = [*map(printable, legend)]
    rows, _ = legend_grid(labels)
    starts = range(0, len(labels), rows)
    widths = [_KEY + 2 * _GAP + 0.9 * _CHARACTER * max(map(len, labels[at : at + rows])) for at in starts]
    for place, (label, look) in enumerate(zip(labels, legend.values(), strict=True)):
        column, row = divmod(place, rows)
        x, y = (_WIDTH - sum(widths) + _GAP) / 2 + sum(widths[:column]), top + row * _LINE
        look = replace(look, colour=0) if look.colour is None else look
        yield from _curve(x + np.array([0, _KEY / 2, _KEY]), np.full(3, y), look, marked=slice(1, 2))
        yield _text(label, x + _KEY + 5, y + 2.7, "start", size=7.5)


def _unbroken(values: FloatArray) -> list[slice]:
    """The stretches without NaN."""
    is_known = np.concatenate([[False], np.isfinite(values), [False]])
    edges = np.flatnonzero(is_known[1:] != is_known[:-1])
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def _each(pattern: str, *columns: FloatArray) -> str:
    """Filled in for each row that has all its numbers."""
    rows = np.column_stack(columns)
    return "".join(pattern.format(*row) for row in rows[np.isfinite(rows).all(axis=1)].tolist())


def _line(x: FloatArray, y: FloatArray) -> str:
    return "M" + "%.1f,%.1f " * len(x) % tuple(np.column_stack([x, y]).ravel().tolist())


def _stroked(path: str, colour: str, width: float, dashes: Sequence[float] = (), alpha: float = 1) -> str:
    pattern = " ".join(f"{width * each:.1f}" for each in dashes) or "none"
    return (
        f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width}" '
        f'stroke-dasharray="{pattern}" opacity="{alpha}"/>'
    )


def _filled(path: str, colour: str, alpha: float) -> str:
    return f'<path d="{path}" fill="{colour}" opacity="{alpha}"/>'


def _text(text: str, x: float, y: float, anchor: str = "middle", size: float = 8, style: str = "") -> str:
    """`y` is the baseline of the first line. XML cannot hold what is not printable."""
    lines = ("".join(each if each.isprintable() else " " for each in line) for line in text.splitlines())
    return "".join(
        f'<text x="{x:.1f}" y="{y + number * _LINE:.1f}" text-anchor="{anchor}" font-size="{size}" {style}>'
        f"{escape(line)}</text>"
        for number, line in enumerate(lines)
    )
