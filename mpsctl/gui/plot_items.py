"""What pyqtgraph draws of a chart: its axes, and an item for each piece of a series."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtGui import QColor

from mps_analysis.showing.chart import Chart, Colour, Look, Mark, Rank, Series, Stroke
from mps_analysis.showing.style import power_of_ten
from mpsctl.gui import theme

_WIDTHS_PX: dict[Stroke, float] = {"solid": 2, "pale": 4}
_THIN_PX = 1.6
_DASHES: dict[Stroke, list[float]] = {"dashed": [5, 4], "dotted": [1.5, 3], "dash-dot": [6, 3, 1.5, 3]}
_SYMBOLS = {"s": "s", "^": "t1", "v": "t", "D": "d", "P": "+", "|": "|", "x": "x"}
_TICK_ROOM_PX, _LABEL_GAP_PX = 42, 8


def colour_of(colour: Colour) -> str:
    """A scale from dark to light would fade into one theme or the other, so ranks get the palette too."""
    now = theme.current()
    if isinstance(colour, str):
        return str(getattr(now, colour))
    place = colour.place if isinstance(colour, Rank) else colour or 0
    return now.series[place % len(now.series)]


def placed(chart: Chart, axis: str, values: Any) -> Any:
    """Where values lie in the view, which takes logarithms for a logarithmic axis."""
    values = np.asarray(values, float)
    return np.log10(values) if axis in chart.logarithmic else values


class Axis(pg.AxisItem):
    def generateDrawSpecs(self, painter: Any) -> Any:
        """Without the labels that would run into the one before."""
        if not (specs := super().generateDrawSpecs(painter)) or self.orientation != "bottom":
            return specs
        kept: list[Any] = []
        for text in sorted(specs[2], key=lambda text: text[0].left()):
            if not kept or text[0].left() > kept[-1][0].right() + _LABEL_GAP_PX:
                kept.append(text)
        return specs[0], specs[1], kept

    def logTickValues(self, low: float, high: float, size: float, usual: Any) -> list[Any]:
        """The finest round steps whose labels keep clear of each other."""
        decades, ticks = range(max(math.floor(low), -30), min(math.ceil(high), 30) + 1), list[float]()
        edge = _LABEL_GAP_PX * (high - low) / max(size, 1)  # A label at the very end is not drawn.
        for steps in (
            np.arange(1, 10, 0.1),
            np.arange(1, 10, 0.5),
            range(1, 10),
            (1, 1.5, 2, 3, 5, 7),
            (1, 2, 5),
            (1, 3),
            (1,),
        ):
            finer = ticks
            ticks = [at for d in decades for step in steps if low <= (at := d + math.log10(step)) <= high]
            if high - low > 2.5 and len(steps) > 1:
                continue
            if sum(low + edge < at < high - edge for at in ticks) < 2:  # One label gives no scale.
                ticks = [at for at in finer or ticks if low + edge < at < high - edge]
                break
            if np.diff(ticks).min() * size > _TICK_ROOM_PX * (high - low):
                return [(None, ticks)]
        closest_px = np.diff(ticks).min(initial=high - low) * max(size, 1) / (high - low)
        return [(None, ticks[:: math.ceil(_TICK_ROOM_PX / closest_px)])]

    def logTickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        if all(-3.1 < value < 3.9 for value in values):
            return [f"{10**value:.4g}" for value in values]
        parts = (f"{10**value:.1e}".split("e") for value in values)
        return [
            f"{float(lead):g}×{power_of_ten(10.0 ** int(power))}".removeprefix("1×") for lead, power in parts
        ]


class _Band(pg.FillBetweenItem):
    def __init__(self, brush: QColor) -> None:
        self.edges = pg.PlotCurveItem(), pg.PlotCurveItem()
        super().__init__(*self.edges, brush=brush)


class Piece(NamedTuple):
    """What one item of pyqtgraph draws of a series. All but lines and points reach from `low` to `y`."""

    kind: Literal["line", "points", "bars", "errors", "errors across", "band"]
    look: Look
    x: Any
    y: Any
    low: Any = ()


def pieces_of(chart: Chart, series: Series, is_across: bool) -> Iterator[Piece]:
    x, y, look = placed(chart, "x", series.x), placed(chart, "y", series.y), series.look
    for along, *ends in series.bands:
        low, high = placed(chart, "y", ends)
        yield Piece("band", look, placed(chart, "x", along), high, low)
    if series.errors and is_across:
        low, high = placed(chart, "x", series.errors)
        yield Piece(
            "errors across", Look(look.colour, "thin"), np.column_stack([low, high]).ravel(), y.repeat(2)
        )
    elif series.errors:
        low, high = placed(chart, "y", series.errors)
        yield Piece("errors", Look(look.colour, "thin"), x, high, low)
    if look.stroke == "bars":
        yield Piece("bars", look, x, y, chart.y_limits[0] or 0)
    elif look.stroke not in ("none", "band", "rug"):
        yield Piece("line", look, x, y)
    if look.marker:
        is_known = np.isfinite(x + y)
        yield Piece("points", look, x[is_known], y[is_known])


def _blended(one: QColor, other: QColor) -> QColor:
    """Halfway. A translucent line would show the joints of its pieces."""
    return QColor(*((np.array(one.getRgb()) + np.array(other.getRgb())) // 2).tolist())


def _pen(look: Look, pixel_ratio: float) -> Any:
    colour = QColor(colour_of(look.colour))
    if look.stroke == "pale":
        colour = _blended(colour, QColor(theme.current().card))
    width = pixel_ratio * _WIDTHS_PX.get(look.stroke, _THIN_PX)
    return pg.mkPen(colour, width=width, dash=_DASHES.get(look.stroke))


def item_of(part: Piece, pixel_ratio: float) -> Any:
    colour = QColor(colour_of(part.look.colour))
    match part.kind:
        case "bars":
            return pg.BarGraphItem(x=[0], height=[0], width=1, brush=colour, pen=pg.mkPen(None))
        case "points":
            marker, fill = part.look.marker, None if part.look.is_hollow else colour
            size, symbol = 4 if marker == "." else 7, _SYMBOLS.get(marker, "o")
            return pg.ScatterPlotItem(size=size, symbol=symbol, brush=fill, pen=colour, antialias=True)
        case "band":
            colour.setAlpha(70)
            return _Band(colour)
    connect = "pairs" if part.kind.startswith("errors") else "finite"
    item = pg.PlotCurveItem(pen=_pen(part.look, pixel_ratio), antialias=True, connect=connect)
    # Qt strokes one long thick path ten times more slowly than its pieces, but pieces would lose dashes.
    item.setSegmentedLineMode("off" if part.look.stroke in _DASHES else "on")
    return item


def mark_item(chart: Chart, mark: Mark, pixel_ratio: float) -> Any:
    pen = pg.mkPen(None) if mark.look.stroke == "band" else _pen(mark.look, pixel_ratio)
    if mark.up_to is None:
        return pg.InfiniteLine(float(placed(chart, mark.axis, mark.at)), 90 if mark.axis == "x" else 0, pen)
    ends, shade = placed(chart, mark.axis, [mark.at, mark.up_to]), QColor(colour_of(mark.look.colour))
    shade.setAlpha(36)
    orientation = "vertical" if mark.axis == "x" else "horizontal"
    return pg.LinearRegionItem(ends, orientation, shade, pen, movable=False)


def fill_item(item: Any, part: Piece) -> None:
    match part.kind:
        case "bars":
            item.setOpts(x=part.x, y0=part.low, height=part.y - part.low, width=0.8)
        case "band":
            for edge, values in zip(item.edges, (part.low, part.y), strict=True):
                edge.setData(part.x, values)
        case "errors":
            item.setData(np.repeat(part.x, 2), np.column_stack([part.low, part.y]).ravel())
        case _:
            item.setData(x=part.x, y=part.y)
