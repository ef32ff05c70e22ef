"""Small makers of widgets and layouts. Every label is plain text, so users' text is never read as markup."""

import html
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from PySide6.QtCore import QEvent, QObject, QRectF, QSignalBlocker, Qt
from PySide6.QtGui import QColor, QKeyEvent, QKeySequence, QPainter, QPaintEvent
from PySide6.QtWidgets import (
    QApplication,
    QBoxLayout,
    QComboBox,
    QDialog,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QMenu,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from mpsctl.exchange.readers import READERS
from mpsctl.fileio.csv_writer import guard
from mpsctl.fileio.new_files import unused_path
from mpsctl.fileio.numbers import looks_numeric
from mpsctl.gui import theme

# None is a stretch, and a number beside a part is that part's share of the spare room.
Part: TypeAlias = QWidget | QLayout | tuple[QWidget | QLayout, int] | None
GAP = 10
_DATA = dict.fromkeys(f"*{suffix}" for reader in READERS for suffix in reader.suffixes)
DATA_FILES = f"Runs, fits and signals ({' '.join(_DATA)});;All files (*)"
_Object = TypeVar("_Object", bound=QObject)
_Box = TypeVar("_Box", bound=QBoxLayout)


def having(target: _Object, **properties: object) -> _Object:
    """Set Qt properties by name."""
    for name, value in properties.items():
        getattr(target, f"set{name[0].upper()}{name[1:]}")(value)
    return target


def label(text: str = "", role: str = "", *, wrap: bool = False) -> QLabel:
    made = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    made.setProperty("role", role)
    return made


class Line(QLabel):
    """One line that is shortened to its room, and so never widens the window."""

    def __init__(self, role: str = "") -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText)
        self.setProperty("role", role)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def paintEvent(self, event: QEvent) -> None:
        shown = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideMiddle, self.width())
        self.setToolTip("" if shown == self.text() else plain_tip(self.text()))
        with QPainter(self) as painter:
            painter.drawText(self.rect(), self.alignment(), shown)


class DropDown(QComboBox):
    def paintEvent(self, event: QPaintEvent) -> None:
        """A border from the style sheet would cost the arrow."""
        super().paintEvent(event)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor(theme.current().accent if self.hasFocus() else theme.current().muted))
            painter.setOpacity(0.6)
            painter.drawRoundedRect(QRectF(self.rect()).adjusted(0.5, 0.5, -0.5, -0.5), 3, 3)


def breakable(name: str) -> str:
    """A file's name that a label can wrap."""
    return re.sub(r"([_./\\-]|\w{18})", "\\1\u200b", name)


def button(text: str, action: Callable[[], object], role: str = "", tip: str = "") -> QPushButton:
    made = having(QPushButton(text), toolTip=tip)
    # A button that kept the focus after a click would be pressed by a stray space bar.
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    made.setProperty("role", role)
    made.pressed.connect(_finish_typing)
    made.clicked.connect(lambda: action())
    return made


def _finish_typing() -> None:
    """So that a click acts on what was typed, though it does not move the focus."""
    if isinstance(editor := QApplication.focusWidget(), QLineEdit):
        editor.clearFocus()


def menu_button(text: str, role: str = "menu") -> tuple[QPushButton, QMenu]:
    made = having(QPushButton(text), focusPolicy=Qt.FocusPolicy.TabFocus)
    made.setProperty("role", role)
    menu = QMenu(made)
    made.setMenu(menu)
    return made, menu


def chooser(name: str, changed: Callable[[], object]) -> QComboBox:
    made = having(DropDown(minimumContentsLength=14), accessibleName=name, minimumHeight=28)
    made.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    made.currentIndexChanged.connect(lambda: changed())
    return made


def offer(box: QComboBox, texts: Iterable[str]) -> None:
    """Keeps the choice if it is still on offer, and signals nothing."""
    with QSignalBlocker(box):
        chosen = box.currentText()
        box.clear()
        box.addItems(list(texts))
        box.setCurrentIndex(max(box.findText(chosen), 0))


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


def row(*parts: Part, gap: int = GAP, margin: int = 0) -> QHBoxLayout:
    return _filled(QHBoxLayout(), parts, gap, margin)


def column(*parts: Part, gap: int = GAP, margin: int = 0) -> QVBoxLayout:
    return _filled(QVBoxLayout(), parts, gap, margin)


def holder(layout: QLayout, role: str = "") -> QFrame:
    made = QFrame()
    made.setProperty("role", role)
    made.setLayout(layout)
    return made


def card(*parts: Part, gap: int = 8) -> QFrame:
    return holder(column(*parts, gap=gap, margin=12), "card")


def scrolling(layout: QLayout) -> QScrollArea:
    inside = having(QWidget(), objectName="inside")
    layout.setContentsMargins(0, 0, 5, 0)  # Clear of the scroll bar.
    inside.setLayout(layout)
    area = having(
        QScrollArea(widgetResizable=True), horizontalScrollBarPolicy=Qt.ScrollBarPolicy.ScrollBarAlwaysOff
    )
    area.setWidget(inside)
    return area


def _ask_files(
    parent: QWidget, title: str, start: Path, kinds: str, then: Callable[[list[Path]], object], **mode: Any
) -> None:
    """The dialog is Qt's own and does not block, because STOP and Esc must work while it is open."""
    for earlier in parent.window().findChildren(QFileDialog):
        earlier.close()
    dialog = QFileDialog(parent.window(), title, **mode)
    dialog.setOptions(QFileDialog.Option.DontUseNativeDialog | QFileDialog.Option.DontConfirmOverwrite)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setDirectory(str(next(each for each in (start, *start.absolute().parents) if each.is_dir())))
    dialog.setNameFilter(kinds)
    if dialog.acceptMode() == QFileDialog.AcceptMode.AcceptSave:
        dialog.setDefaultSuffix(start.suffix)
        dialog.selectFile(start.name)
    dialog.accepted.connect(lambda: then([Path(name) for name in dialog.selectedFiles()]))
    dialog.resize(780, 460)
    dialog.show()


def ask_open(parent: QWidget, title: str, start: Path, kinds: str, then: Callable[[Path], object]) -> None:
    _ask_files(
        parent, title, start, kinds, lambda paths: then(paths[0]), fileMode=QFileDialog.FileMode.ExistingFile
    )


def ask_several(
    parent: QWidget, title: str, start: Path, kinds: str, then: Callable[[list[Path]], object]
) -> None:
    _ask_files(parent, title, start, kinds, then, fileMode=QFileDialog.FileMode.ExistingFiles)


def ask_folder(parent: QWidget, title: str, start: Path, then: Callable[[Path], object]) -> None:
    _ask_files(
        parent, title, start, "", lambda paths: then(paths[0]), fileMode=QFileDialog.FileMode.Directory
    )


def ask_save(
    parent: QWidget, title: str, suggested: Path, kinds: str, then: Callable[[Path], object]
) -> None:
    """Nothing is ever overwritten, so the name on offer is a free one."""
    mode = QFileDialog.AcceptMode.AcceptSave
    _ask_files(parent, title, unused_path(suggested), kinds, lambda paths: then(paths[0]), acceptMode=mode)


class Listing(QTableWidget):
    """A table to read, to pick rows from and to copy."""

    def __init__(self, *header: str) -> None:
        super().__init__(0, len(header))
        having(self, showGrid=False, wordWrap=False)
        self.setHorizontalHeaderLabels(list(header))
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.setTabKeyNavigation(False)
        self.verticalHeader().hide()
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self.horizontalHeader().setHighlightSections(False)

    def write(self, place: int, texts: Sequence[str], first: int = 0) -> None:
        for field, text in enumerate(texts, first):
            item = QTableWidgetItem(text)
            item.setToolTip(plain_tip(text))
            self.setItem(place, field, item)

    def show_rows(self, rows: Sequence[Sequence[str]], header: Sequence[str] = ()) -> None:
        if header:
            self.setColumnCount(len(header))
            self.setHorizontalHeaderLabels(list(header))
        self.setRowCount(len(rows))
        for place, texts in enumerate(rows):
            self.write(place, texts)

    @property
    def selected_rows(self) -> list[int]:
        return sorted({index.row() for index in self.selectedIndexes()})

    def copy(self, *, whole: bool = False) -> None:
        """For a spreadsheet, with the header."""
        model, fields = self.model(), range(self.columnCount())
        places = range(self.rowCount()) if whole else self.selected_rows
        rows = [[model.headerData(field, Qt.Orientation.Horizontal) for field in fields]]
        rows += [[model.index(place, field).data() or "" for field in fields] for place in places]
        lines = ("\t".join(text if looks_numeric(text) else guard(text) for text in row) for row in rows)
        QApplication.clipboard().setText("\n".join(lines))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            self.copy()
        else:
            super().keyPressEvent(event)


class Dialog(QDialog):
    """It does not block, because STOP and the prompts must work while it is open. One is open at a time."""

    def __init__(self, parent: QWidget, title: str, width: int, height: int) -> None:
        for earlier in parent.window().findChildren(Dialog):
            earlier.close()
        super().__init__(parent.window())
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(width, height)
        self.fault = label(role="error", wrap=True)

    def finish(self, content: Part, text: str, action: Callable[[], object], *more: QWidget) -> None:
        self.go_button, cancel = button(text, action, "primary"), button("Cancel", self.close)
        cancel.setAutoDefault(False)
        self.go_button.setAutoDefault(False)  # Enter only ends a field.
        self.setLayout(column(content, self.fault, row(*more, None, cancel, self.go_button), margin=14))
        self.show()
