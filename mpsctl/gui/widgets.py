"""Small makers of widgets and layouts. Every label is plain text, so users' text is never read as markup."""

import html
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TypeAlias, TypeVar

from PySide6.QtCore import QEvent, QObject, QSignalBlocker, QSize, Qt
from PySide6.QtGui import QColor, QKeyEvent, QKeySequence, QPainter, QPaintEvent
from PySide6.QtWidgets import (
    QApplication,
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QStyledItemDelegate,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from mpsctl.display.glossary import meaning_of
from mpsctl.fileio.csv_writer import guard
from mpsctl.fileio.numbers import looks_numeric
from mpsctl.gui import theme

# None is a stretch, and a number beside a part is that part's share of the spare room.
Part: TypeAlias = QWidget | QLayout | tuple[QWidget | QLayout, int] | None
GAP = 10
SIDE_WIDTH = 420  # Of the list or form at the left of a page.
CENTRED = Qt.AlignmentFlag.AlignCenter
_MOST_LINES = 2
_Object = TypeVar("_Object", bound=QObject)
_Box = TypeVar("_Box", bound=QBoxLayout)


def having(target: _Object, **properties: object) -> _Object:
    """Set Qt properties by name, or the `role` by which the theme styles a widget."""
    for name, value in properties.items():
        if name == "role":
            target.setProperty(name, value)
        else:
            getattr(target, f"set{name[0].upper()}{name[1:]}")(value)
    return target


def label(text: str = "", role: str = "", *, wrap: bool = False, **properties: object) -> QLabel:
    return having(QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap), role=role, **properties)


class Line(QLabel):
    """One line that is shortened to its room, and so never widens the window."""

    def __init__(
        self, role: str = "", elided: Qt.TextElideMode = Qt.TextElideMode.ElideMiddle, **properties: object
    ) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText)
        having(self, role=role, **properties)
        self._elided = elided
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def sizeHint(self) -> QSize:
        return QSize(0, self.fontMetrics().height() + 2)

    minimumSizeHint = sizeHint

    def paintEvent(self, event: QEvent) -> None:
        shown = self.fontMetrics().elidedText(self.text().replace("\n", " "), self._elided, self.width())
        self.setToolTip("" if shown == self.text() else plain_tip(self.text()))
        with QPainter(self) as painter:
            painter.drawText(self.rect(), self.alignment(), shown)


class Chooser(QComboBox):
    def __init__(self, name: str, changed: Callable[[], object], texts: Iterable[str] = ()) -> None:
        super().__init__(minimumContentsLength=14)
        having(self, accessibleName=name, minimumHeight=28)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setItemDelegate(QStyledItemDelegate(self))  # The usual one ignores the style sheet.
        self.offer(texts)
        self.currentIndexChanged.connect(lambda: changed())

    def offer(self, texts: Iterable[str], *, anew: bool = False) -> None:
        """Keeps the choice if it is still on offer, unless `anew`. It signals nothing."""
        with QSignalBlocker(self):
            chosen = self.currentText()
            self.clear()
            self.addItems(list(texts))
            self.setCurrentIndex(0 if anew else max(self.findText(chosen), 0))

    def paintEvent(self, event: QPaintEvent) -> None:
        """The border from the style sheet costs the arrow."""
        super().paintEvent(event)
        with QPainter(self) as painter:
            painter.setPen(QColor(theme.current().muted))
            painter.drawText(self.rect().adjusted(self.width() - 24, 0, 0, 0), CENTRED, "▾")


def button(text: str, action: Callable[[], object], role: str = "", **properties: object) -> QPushButton:
    # A button that kept the focus after a click would be pressed by a stray space bar.
    made = having(QPushButton(text), focusPolicy=Qt.FocusPolicy.TabFocus)
    having(made, role=role, **properties)
    made.pressed.connect(_finish_typing)
    made.clicked.connect(lambda: action())
    return made


def _finish_typing() -> None:
    """So that a click acts on what was typed, though it does not move the focus."""
    if isinstance(editor := QApplication.focusWidget(), QLineEdit):
        editor.clearFocus()


def restyle(widget: QWidget, **properties: str) -> None:
    if any(widget.property(name) != value for name, value in properties.items()):
        for name, value in properties.items():
            widget.setProperty(name, value)
        widget.style().unpolish(widget)
        widget.style().polish(widget)
        widget.update()


def say(widget: QLabel, text: str, tone: str = "") -> None:
    widget.setText(text)
    restyle(widget, tone=tone)


def say_some(widget: QLabel, texts: Iterable[str]) -> None:
    """The first few lines. The rest are in its tool tip."""
    lines = "\n".join(texts).splitlines()
    more = [f"… and {len(lines) - _MOST_LINES} more."] if len(lines) > _MOST_LINES else []
    having(widget, text="\n".join(lines[:_MOST_LINES] + more), visible=bool(lines))
    widget.setToolTip(plain_tip("\n".join(lines[:40])) if more else "")


def plain_tip(text: str) -> str:
    return f"<p style='white-space: pre-wrap'>{html.escape(text)}</p>" if text else ""


def _filled(box: _Box, parts: Iterable[Part], gap: int, margin: int) -> _Box:
    box.setSpacing(gap)
    box.setContentsMargins(margin, margin, margin, margin)
    for part in parts:
        item, share = part if isinstance(part, tuple) else (part, 0)
        if item is None:
            box.addStretch(1)
        elif isinstance(item, QLayout):
            box.addLayout(item, share)
        else:
            box.addWidget(item, share)
    return box


def row(*parts: Part, gap: int = GAP) -> QHBoxLayout:
    return _filled(QHBoxLayout(), parts, gap, 0)


def column(*parts: Part, gap: int = GAP, margin: int = 0) -> QVBoxLayout:
    return _filled(QVBoxLayout(), parts, gap, margin)


def holder(layout: QLayout, **properties: object) -> QFrame:
    return having(QFrame(), layout=layout, **properties)


def card(*parts: Part, gap: int = 8, **properties: object) -> QFrame:
    return holder(column(*parts, gap=gap, margin=12), role="card", **properties)


class _Scrolling(QScrollArea):
    def __init__(self, *, hugs: bool) -> None:
        super().__init__(widgetResizable=True)
        self._hugs = hugs

    def sizeHint(self) -> QSize:
        return inside.sizeHint() if self._hugs and (inside := self.widget()) else super().sizeHint()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        return super().eventFilter(watched, event)


def scrolling(layout: QLayout, *, hugs: bool = False) -> QScrollArea:
    """With `hugs` it asks for the height of what it holds, and scrolls only where it cannot have that."""
    layout.setContentsMargins(0, 0, 5, 0)  # Clear of the scroll bar.
    area = having(_Scrolling(hugs=hugs), horizontalScrollBarPolicy=Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(having(QWidget(), objectName="inside", layout=layout))
    return area


def copy_cells(rows: Iterable[Iterable[str]]) -> None:
    """For a spreadsheet."""
    lines = ("\t".join(text if looks_numeric(text) else guard(text) for text in row) for row in rows)
    QApplication.clipboard().setText("\n".join(lines))


def _item(text: str, tip: str, side: Qt.AlignmentFlag) -> QTableWidgetItem:
    item = QTableWidgetItem(text)
    item.setToolTip(plain_tip(tip))
    item.setTextAlignment(side | Qt.AlignmentFlag.AlignVCenter)
    return item


class Listing(QTableWidget):
    """A table to read, to pick rows from and to copy."""

    def __init__(self) -> None:
        super().__init__()
        having(self, showGrid=False, wordWrap=False)
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.setTabKeyNavigation(False)
        self.verticalHeader().hide()
        self.horizontalHeader().setHighlightSections(False)

    def show_columns(self, columns: Mapping[str, Sequence[str]], numbers: Collection[int]) -> None:
        """The first takes the spare room. Those at the places `numbers` are set flush right."""
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)  # A series' names differ at their ends.
        self.setColumnCount(len(columns))
        self.setRowCount(max(map(len, columns.values()), default=0))
        for field, (heading, texts) in enumerate(columns.items()):
            side = Qt.AlignmentFlag.AlignRight if field in numbers else Qt.AlignmentFlag.AlignLeft
            self.setHorizontalHeaderItem(field, _item(heading, meaning_of(heading), side))
            for place, text in enumerate(texts):
                self.setItem(place, field, _item(text, text, side))
            self.resizeColumnToContents(field)
        self.setColumnWidth(self.columnCount() - 1, max(self.columnWidth(self.columnCount() - 1), 92))
        self.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)

    def paintEvent(self, event: QPaintEvent) -> None:
        """A row that the lower edge would cut is left blank, until it is scrolled to."""
        super().paintEvent(event)
        area = self.viewport().rect()
        if (last := self.rowAt(area.bottom() + 1)) > self.rowAt(0):
            area.setTop(self.rowViewportPosition(last))
            with QPainter(self.viewport()) as painter:
                painter.fillRect(area, QColor(theme.current().card))

    def scrollContentsBy(self, across: int, down: int) -> None:
        super().scrollContentsBy(across, down)
        self.viewport().update()  # Or the blank would scroll along.

    @property
    def selected_rows(self) -> list[int]:
        return sorted({index.row() for index in self.selectedIndexes()})

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            model, fields = self.model(), range(self.columnCount())
            header = [model.headerData(field, Qt.Orientation.Horizontal) for field in fields]
            rows = ([model.index(at, field).data() or "" for field in fields] for at in self.selected_rows)
            copy_cells([header, *rows])
        else:
            super().keyPressEvent(event)
