"""Drawing charts on the screen. A chart that cannot be drawn says so, and harms nothing else."""

import html
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, Qt, QTimer
from PySide6.QtGui import QCursor, QFont
from PySide6.QtWidgets import QFrame, QGridLayout, QSizePolicy, QToolTip

from mps_analysis.showing.chart import Chart, Look, Panels, Series, Stroke, legend_of, usual_columns
from mps_analysis.showing.labels import printable
from mpsctl.gui import theme
from mpsctl.gui.plot_items import Axis, Piece, colour_of, fill_item, item_of, mark_item, pieces_of, placed
from mpsctl.gui.widgets import CENTRED, Line, column, having, holder, label, plain_tip

_log = logging.getLogger(__name__)
_KEYS: dict[Stroke, str] = {"dashed": "╍╍", "dotted": "···", "dash-dot": "╍·", "none": "●", "band": "■"}
_TURN_MS = 4
_HOVER_PX = 25
_PADDING = 0.06
# A live plot keeps its scale until the data outgrow it or fill less than this, so that the axes hold still.
_LEAST_FILL = 0.55


def _numbered(chart: Chart) -> tuple[Chart, dict[str, list[tuple[float, str]]]]:
    """With numbers in place of names and dates, and the ticks that say those."""
    ticks: dict[str, list[tuple[float, str]]] = {}
    for axis in "xy":
        values = [getattr(series, axis) for series in chart.series]
        if not any(len(own) and isinstance(own[0], str | datetime) for own in values):
            continue
        named = dict.fromkeys(value for own in values for value in own)
        places = {
            value: value.timestamp() if isinstance(value, datetime) else row if axis == "x" else -row
            for row, value in enumerate(named)
        }
        ticks[axis] = [
            (at, printable(v) if isinstance(v, str) else f"{v:%Y-%m-%d}") for v, at in places.items()
        ]
        numbers: list[dict[str, Any]] = [{axis: [places[value] for value in own]} for own in values]
        chart = replace(
            chart, series=[replace(s, **own) for s, own in zip(chart.series, numbers, strict=True)]
        )
    return chart, ticks


class ChartView(QFrame):
    """The wheel zooms and dragging pans. A double click shows everything again."""

    def __init__(self) -> None:
        super().__init__()
        self.chart: Chart | None = None
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._is_live = self._is_zoomed = False
        self._title = Line(styleSheet="font-weight: bold", alignment=CENTRED)
        self._axes = {side: Axis(side, maxTickLength=0) for side in ("left", "bottom")}
        self._plot = pg.PlotWidget(axisItems=self._axes, enableMenu=False, background=None)
        self._plot.setMinimumSize(120, 70)
        self._plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._plot.hideButtons()
        self._plot.showGrid(x=True, y=True, alpha=0.18)
        self._box = self._plot.getViewBox()
        self._box.disableAutoRange()
        self._box.sigRangeChangedManually.connect(self._on_zoom)
        self._plot.scene().sigMouseClicked.connect(self._on_click)
        self._plot.scene().sigMouseMoved.connect(self._on_hover)
        small = QFont(self.font())
        small.setPixelSize(12)
        for axis in self._axes.values():
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=0, maxTextLevel=0, tickTextOffset=5)
            axis.setTickDensity(1.6)
            axis.setTickFont(small)
        self._items: list[Any] = []
        self._shown: Sequence[Piece] = ()
        self._shape: object = None
        self._ranges: dict[str, tuple[float, float]] = {}
        self.setLayout(column(self._title, (self._plot, 1), gap=2))

    def blank(self) -> None:
        self._title.setText("")
        self._plot.hide()

    def draw(self, chart: Chart, *, is_live: bool, has_names: bool) -> None:
        # The axes have room for one line, which is then the unit.
        name, _, unit = chart.y_label.rpartition("\n")
        chart, ticks = _numbered(chart)
        if "y" in ticks:
            chart = replace(chart, least_y_span=len(ticks["y"]))
            ticks["y"] = [(at, text if has_names else "") for at, text in ticks["y"]]
        if (
            not is_live
            or not self.chart
            or (self.chart.x_label, self.chart.y_label) != (chart.x_label, chart.y_label)
        ):
            self._ranges, self._is_zoomed = {}, False
        self.chart, self._is_live = chart, is_live
        self._title.setText(" · ".join(filter(None, [name, chart.title])).replace("\n", " "))
        self._title.setVisible(bool(self._title.text()))
        parts = [part for s in chart.series if len(s.x) for part in pieces_of(chart, s, "y" in ticks)]
        looks = [(part.kind, part.look) for part in parts]
        shape = (theme.current().name, chart.x_label, chart.y_label, chart.marks, ticks, looks)
        if shape != self._shape:
            self._rebuild(replace(chart, y_label=unit), parts, ticks)
            self._shape = shape
        for item, part in zip(self._items, parts, strict=True):
            fill_item(item, part)
        self._shown = parts
        self._plot.show()
        if not self._is_zoomed:
            self._show_all()

    def _show_all(self) -> None:
        assert self.chart
        chart, parts = self.chart, self._shown
        spans = {
            axis: [placed(chart, axis, [m.at, m.up_to]) for m in chart.marks if m.axis == axis and m.up_to]
            for axis in "xy"
        }
        self._fit("xRange", [*(part.x for part in parts), *spans["x"]], 0)
        heights = [ends for part in parts for ends in (part.low, part.y)]
        self._fit("yRange", [*heights, *spans["y"]], chart.least_y_span)

    def _rebuild(
        self, chart: Chart, parts: Sequence[Piece], ticks: dict[str, list[tuple[float, str]]]
    ) -> None:
        muted = theme.current().muted
        self._plot.setBackground(theme.current().card)
        for name, axis, text in zip("yx", self._axes.values(), (chart.y_label, chart.x_label), strict=True):
            axis.setPen(theme.current().line)
            axis.setTickPen(muted)
            axis.setTextPen(muted)
            axis.setLabel(html.escape(text), **{"color": muted, "font-size": "12px"})
            axis.resizeEvent()  # Only this centres the new label.
            axis.setLogMode(name in chart.logarithmic)
            is_bare = name == "y" and chart.y_ticks is not None and not len(chart.y_ticks)
            axis.setTicks([ticks.get(name, [])] if name in ticks or is_bare else None)
        longest_px = max(
            (self.fontMetrics().horizontalAdvance(text) for _, text in ticks.get("y", ())), default=0
        )
        self._axes["left"].setWidth(26 if chart.y_ticks == () else longest_px + 8 if "y" in ticks else 64)
        self._box.clear()
        self._items = [item_of(part, self.devicePixelRatioF()) for part in parts]
        marks = [mark_item(chart, mark, self.devicePixelRatioF()) for mark in chart.marks]
        for item in [*marks, *self._items]:
            self._box.addItem(item, ignoreBounds=True)

    def _fit(self, name: str, arrays: Sequence[Any], least_span: float) -> None:
        values = np.concatenate([[], *map(np.ravel, arrays)])
        if not len(values := values[np.isfinite(values)]):
            return
        middle, span = (values.max() + values.min()) / 2, max(np.ptp(values), least_span)
        span = span or abs(middle) or 1.0
        low, high = self._ranges.get(name, (0, 0))
        still_fits = low <= values.min() and values.max() <= high and span > _LEAST_FILL * (high - low)
        if self._is_live and still_fits:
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
            if not len(series.x) or series.look.stroke == "band":
                continue
            across_px = (placed(chart, "x", series.x) - at.x()) / pixel[0]
            up_px = (placed(chart, "y", series.y) - at.y()) / pixel[1]
            away_px = np.nan_to_num(np.hypot(across_px, up_px), nan=np.inf)
            name, i = series.label or ("Model" if series.look.stroke == "dashed" else ""), away_px.argmin()
            text = f"{name}\n{chart.x_label}: {series.x[i]:.4g}\n{chart.y_label}: {series.y[i]:.4g}"
            nearest.append((away_px[i], text))
        away, text = min(nearest, default=(math.inf, ""))
        QToolTip.showText(QCursor.pos(), plain_tip(text.strip()) if away < _HOVER_PX else "", self._plot)

    def _on_zoom(self) -> None:
        self._is_zoomed = True

    def _on_click(self, click: Any) -> None:
        if click.double() and self.chart:
            self._ranges, self._is_zoomed = {}, False
            self._show_all()


class ChartGrid(QFrame):
    """Charts on a card, with one legend for all, or a line of text where there are none."""

    def __init__(self, rows: int, columns: int, *, empty: str = "", is_live: bool = False) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self.charts: Sequence[Chart] = []
        self.views: list[ChartView] = []
        self._count, self._columns, self.is_live = rows * columns, columns, is_live
        self._keys: Sequence[Series] = ()
        self.notice = label(empty, "lead", wrap=True, alignment=CENTRED)
        self.notice.setProperty("tone", "muted")
        self._empty, self._failed_with = empty, ""
        self._due: list[tuple[int, Chart]] = []
        self._turns = QTimer(self, interval=_TURN_MS)
        self._turns.timeout.connect(self._draw_next)
        self._legend = label(role="hint", wrap=True, textFormat=Qt.TextFormat.RichText, alignment=CENTRED)
        self._grid = having(QGridLayout(), spacing=8)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._plots = holder(self._grid)
        self.setLayout(column((self.notice, 1), (self._plots, 1), self._legend, gap=4, margin=10))
        self.clear()

    def prepare(self, count: int = 0) -> None:
        """Make the plots, which is slow. Drawing does it otherwise."""
        for place in range(len(self.views), count or self._count):
            self.views.append(ChartView())
            self._grid.addWidget(self.views[-1], *divmod(place, self._columns))
            self.views[-1].setVisible(place < len(self.charts))

    def draw_panels(self, panels: Panels) -> None:
        self._keys, count = panels.keys, len(panels.charts)
        # A screen is wider than a page, so few charts stand side by side.
        columns = count if count <= 3 or panels.columns == 1 else panels.columns or usual_columns(count)
        if columns != self._columns:
            self._columns = columns
            for place, view in enumerate(self.views):
                self._grid.addWidget(view, *divmod(place, columns))
        for place in range(max(len(self.views), count)):
            has_names = not place and any(each.is_sideways for each in panels.charts[0].series)
            self._grid.setColumnStretch(place, (3 if has_names else 2) * (place < columns))
        if not self.is_live:
            # An earlier result's curves must not wait on screen, nor be painted again at a new size.
            for view in self.views:
                view.blank()
        self.draw(lambda: panels.charts)

    def clear(self, notice: str = "") -> None:
        self.charts, self._due = [], []
        self.notice.setText(notice or self._empty)
        self._show_charts()

    def draw(self, make: Callable[[], Sequence[Chart]]) -> None:
        """A still plot has many lines, so each takes its own turn of the event loop. STOP gets in between."""
        with self._surviving():
            self.charts = make()
            self._due = list(enumerate(self.charts))
            self.notice.setText(self._empty)
            self._show_charts()
            if not self.is_live:
                self._turns.start()
            while self.is_live and self._due:
                self._draw_next()

    def _draw_next(self) -> None:
        if not self._due:
            self._turns.stop()
            return
        place, chart = self._due.pop(0)
        with self._surviving():
            self.prepare(place + 1)
            self.views[place].draw(chart, is_live=self.is_live, has_names=place % self._columns == 0)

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
        keys = [_key(name, look) for name, look in legend_of(self.charts, self._keys).items() if self.charts]
        self._legend.setText(" &nbsp;&nbsp; ".join(keys))
        self._legend.setVisible(bool(keys))

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.StyleChange and self.charts:
            self.draw(lambda: self.charts)
        super().changeEvent(event)


def _key(name: str, look: Look) -> str:
    text = html.escape(printable(name)).replace(" ", "&nbsp;").replace("-", "&#8209;")
    sign = _KEYS.get(look.stroke, "━")
    if look.stroke == "none" and look.is_hollow:
        sign = "▽" if look.marker == "v" else "○"
    mark = f"<b style='color: {colour_of(look.colour)}'>{sign}</b>"
    return f"<nobr>{mark}&nbsp;{text}</nobr>"
