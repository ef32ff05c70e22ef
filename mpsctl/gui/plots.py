"""Drawing charts on the screen. A chart that cannot be drawn says so, and harms nothing else."""

import html
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, Qt, QTimer
from PySide6.QtGui import QColor, QCursor
from PySide6.QtWidgets import QFrame, QGridLayout, QLabel, QSizePolicy, QToolTip

from mps_analysis.figures.style import printable
from mpsctl.gui import theme
from mpsctl.gui.logic.charts import Chart, Colour, Series, legend_of
from mpsctl.gui.widgets import Line, column, having, holder, label, plain_tip

_log = logging.getLogger(__name__)
_MARKS = {"line": "━", "pale": "━", "dashed": "- -", "points": "●"}
_TURN_MS = 4
_TICK_ROOM_PX, _HOVER_PX = 42, 25
_PADDING = 0.06
# A live plot keeps its scale until the data outgrow it or fill less than this, so that the axes hold still.
_LEAST_FILL = 0.55


def _colour(colour: Colour) -> str:
    now = theme.current()
    return now.series[colour % len(now.series)] if isinstance(colour, int) else getattr(now, colour)


class _Axis(pg.AxisItem):
    def logTickValues(self, low: float, high: float, size: float, usual: Any) -> list[Any]:
        """The finest round steps whose labels keep clear of each other."""
        decades, ticks = range(max(math.floor(low), -30), min(math.ceil(high), 30) + 1), []
        for steps in (np.arange(1, 10, 0.1), np.arange(1, 10, 0.5), range(1, 10), (1, 2, 5), (1, 3), (1,)):
            ticks = [at for d in decades for step in steps if low <= (at := d + math.log10(step)) <= high]
            if len(ticks) < 2 or np.diff(ticks).min() * size > _TICK_ROOM_PX * (high - low):
                return [(None, ticks)]
        return [(None, ticks[:: math.ceil(_TICK_ROOM_PX * (high - low) / max(size, 1))])]

    def logTickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        return [f"{10**value:.3g}" for value in values]


class _Band(pg.FillBetweenItem):
    def __init__(self, brush: QColor) -> None:
        self.edges = pg.PlotCurveItem(), pg.PlotCurveItem()
        super().__init__(*self.edges, brush=brush)


class ChartView(QFrame):
    """The wheel zooms and dragging pans. A double click shows everything again."""

    def __init__(self, *, is_live: bool = False) -> None:
        super().__init__()
        self.chart: Chart | None = None
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self._is_live, self._is_zoomed = is_live, False
        self._title = Line("heading")
        self._title.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._axes = {side: _Axis(side, maxTickLength=0) for side in ("left", "bottom")}
        self._plot = pg.PlotWidget(axisItems=self._axes, enableMenu=False, background=None)
        self._plot.setMinimumSize(150, 90)
        self._plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._plot.hideButtons()
        self._plot.showGrid(x=True, y=True, alpha=0.18)
        self._box = self._plot.getViewBox()
        self._box.disableAutoRange()
        self._box.sigRangeChangedManually.connect(self._on_zoom)
        self._plot.scene().sigMouseClicked.connect(self._on_click)
        self._plot.scene().sigMouseMoved.connect(self._on_hover)
        for axis in self._axes.values():
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=0, maxTextLevel=0, tickTextOffset=5)
            axis.setTickDensity(1.6)
        self._axes["left"].setWidth(74)
        self._items: list[Any] = []
        self._shape: object = None
        self._ranges: dict[str, tuple[float, float]] = {}
        self.setLayout(column(self._title, (self._plot, 1), gap=2))

    def draw(self, chart: Chart) -> None:
        self.chart = chart
        self._title.setText(chart.title)
        self._title.setVisible(bool(chart.title))
        looks = [(series.style, series.colour) for series in chart.series]
        if (shape := (theme.current().name, chart.x_label, chart.y_label, looks)) != self._shape:
            self._rebuild(chart)
            self._shape = shape
        xs = [np.log10(series.x) if chart.log_x else np.asarray(series.x, float) for series in chart.series]
        for item, series, x in zip(self._items, chart.series, xs, strict=True):
            _fill(item, series, x)
        if not self._is_zoomed:
            ys = [s.y for s in chart.series] + [
                s.low for s in chart.series if s.style in ("bars", "errors", "band")
            ]
            self._fit("xRange", xs, 0)
            self._fit("yRange", ys, chart.least_y_span)

    def _rebuild(self, chart: Chart) -> None:
        muted = theme.current().muted
        self._plot.setBackground(theme.current().card)
        for axis, text in zip(self._axes.values(), (chart.y_label, chart.x_label), strict=True):
            axis.setPen(muted)
            axis.setTextPen(muted)
            axis.setLabel(html.escape(text), color=muted)
        self._axes["bottom"].setLogMode(chart.log_x)
        self._box.clear()
        self._items = [_item(series, self.devicePixelRatioF()) for series in chart.series]
        for item in self._items:
            self._box.addItem(item, ignoreBounds=True)
        self._ranges, self._is_zoomed = {}, False

    def _fit(self, name: str, arrays: Sequence[Any], least_span: float) -> None:
        values = np.concatenate([[], *map(np.ravel, arrays)])
        if not len(values := values[np.isfinite(values)]):
            return
        middle, span = (values.max() + values.min()) / 2, max(np.ptp(values), least_span)
        span = span or abs(middle) or 1.0
        low, high = self._ranges.get(name, (0, 0))
        if (
            self._is_live
            and low <= values.min()
            and values.max() <= high
            and span > _LEAST_FILL * (high - low)
        ):
            return
        reach = span * (0.5 + _PADDING * (2 if self._is_live and name == "yRange" else 0.6))
        self._ranges[name] = (middle - reach, middle + reach)
        self._box.setRange(**{name: self._ranges[name]}, padding=0)

    def _on_hover(self, place: QPointF) -> None:
        """Tells the values of the nearest point."""
        if not (chart := self.chart):
            return
        at, pixel, nearest = self._box.mapSceneToView(place), self._box.viewPixelSize(), []
        for series in chart.series:
            x, y = np.asarray(series.x, float), np.asarray(series.y, float)
            if len(x) and series.style not in ("band", "errors"):
                along = np.log10(x) if chart.log_x else x
                away_px = np.nan_to_num(
                    np.hypot((along - at.x()) / pixel[0], (y - at.y()) / pixel[1]), nan=np.inf
                )
                name, i = series.label or ("Model" if series.style == "dashed" else ""), away_px.argmin()
                nearest.append(
                    (away_px[i], f"{name}\n{chart.x_label}: {x[i]:.4g}\n{chart.y_label}: {y[i]:.4g}")
                )
        away, text = min(nearest, default=(math.inf, ""))
        QToolTip.showText(QCursor.pos(), plain_tip(text.strip()) if away < _HOVER_PX else "", self._plot)

    def _on_zoom(self) -> None:
        self._is_zoomed = True

    def _on_click(self, click: Any) -> None:
        if click.double() and self.chart:
            self._ranges, self._is_zoomed = {}, False
            self.draw(self.chart)


def _blended(one: QColor, other: QColor) -> QColor:
    """Halfway. A translucent line would show the joints of its pieces."""
    return QColor(*((np.array(one.getRgb()) + np.array(other.getRgb())) // 2).tolist())


def _item(series: Series, pixel_ratio: float) -> Any:
    colour = QColor(_colour(series.colour))
    match series.style:
        case "bars":
            return pg.BarGraphItem(x=[0], height=[0], width=1, brush=colour, pen=pg.mkPen(None))
        case "points":
            return pg.ScatterPlotItem(size=8, brush=colour, pen=None, antialias=True)
        case "band":
            colour.setAlpha(70)
            return _Band(colour)
        case "pale":
            colour = _blended(colour, QColor(theme.current().card))
    is_dashed, width = series.style == "dashed", {"dashed": 1.6, "pale": 4}.get(series.style, 2.2)
    pen = pg.mkPen(colour, width=pixel_ratio * width, dash=[5, 4] if is_dashed else None)
    item = pg.PlotCurveItem(
        pen=pen, antialias=True, connect="pairs" if series.style == "errors" else "finite"
    )
    # Qt strokes one long thick path ten times more slowly than its pieces.
    item.setSegmentedLineMode("off" if is_dashed else "on")
    return item


def _fill(item: Any, series: Series, x: Any) -> None:
    y = np.asarray(series.y, float)
    low = np.broadcast_to(np.asarray(series.low, float), y.shape)
    match series.style:
        case "bars":
            item.setOpts(x=x, y0=low, height=y - low, width=series.width)
        case "band":
            for edge, values in zip(item.edges, (low, y), strict=True):
                edge.setData(x, values)
        case "errors":
            item.setData(np.repeat(x, 2), np.column_stack([low, y]).ravel())
        case _:
            item.setData(x=x, y=y)


class ChartGrid(QFrame):
    """Charts on a card, with one legend for all, or a line of text where there are none."""

    def __init__(self, rows: int, columns: int, *, empty: str = "", is_live: bool = False) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self.charts: Sequence[Chart] = []
        self.views: list[ChartView] = []
        self._rows, self._columns, self._is_live = rows, columns, is_live
        self.notice = label(empty, "lead", wrap=True)
        self.notice.setProperty("tone", "muted")
        self.notice.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._empty, self._failed_with = empty, ""
        self._due: list[tuple[ChartView, Chart]] = []
        self._turns = QTimer(self, interval=_TURN_MS)
        self._turns.timeout.connect(self._draw_next)
        self._legend = QLabel(
            textFormat=Qt.TextFormat.RichText, wordWrap=True, alignment=Qt.AlignmentFlag.AlignCenter
        )
        self._grid = having(QGridLayout(), spacing=8)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._plots = holder(self._grid)
        self.setLayout(column((self.notice, 1), (self._plots, 1), self._legend, gap=4, margin=10))
        self.clear()

    def prepare(self) -> None:
        """Make the plots, which is slow. The first `draw` does it otherwise."""
        for place in range(len(self.views), self._rows * self._columns):
            self.views.append(ChartView(is_live=self._is_live))
            self._grid.addWidget(self.views[-1], *divmod(place, self._columns))

    def clear(self, notice: str = "") -> None:
        self.charts, self._due = [], []
        self.notice.setText(notice or self._empty)
        self._show_charts()

    def draw(self, make: Callable[[], Sequence[Chart]], otherwise: str = "") -> None:
        """A still plot has many lines, so each takes its own turn of the event loop. STOP gets in between."""
        with self._surviving():
            self.charts = make()
            if self.charts:
                self.prepare()
            self._due = list(zip(self.views, self.charts, strict=False))
            self.notice.setText(otherwise or self._empty)
            self._show_charts()
            if not self._is_live:
                self._turns.start()
            while self._is_live and self._due:
                self._draw_next()

    def _draw_next(self) -> None:
        if not self._due:
            self._turns.stop()
            return
        view, chart = self._due.pop(0)
        with self._surviving():
            view.draw(chart)

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            notice = f"This plot could not be drawn ({type(error).__name__}: {error}). The data are safe."
            if notice != self._failed_with:
                _log.exception("A plot failed")
            self._failed_with = notice
            self.clear(notice)

    def _show_charts(self) -> None:
        self.notice.setVisible(not self.charts)
        self._plots.setVisible(bool(self.charts))
        for place, view in enumerate(self.views):
            view.setVisible(place < len(self.charts))
        keys = [_key(name, series) for name, series in legend_of(self.charts).items()]
        self._legend.setText(" &nbsp;&nbsp; ".join(keys))
        self._legend.setVisible(bool(keys))

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.StyleChange and self.charts:
            self.draw(lambda: self.charts)
        super().changeEvent(event)


def _key(name: str, series: Series) -> str:
    text = html.escape(printable(name)).replace(" ", "&nbsp;").replace("-", "&#8209;")
    mark = f"<b style='color: {_colour(series.colour)}'>{_MARKS.get(series.style, '■')}</b>"
    return f"<nobr>{mark}&nbsp;{text}</nobr>"
