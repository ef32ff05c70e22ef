"""A list of remarks, each marked by a sign as well as a colour."""

from collections.abc import Iterable

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QColor, QFont, QTextBlockFormat, QTextCharFormat, QTextCursor
from PySide6.QtWidgets import QTextEdit

from mpsctl.gui import theme
from mpsctl.gui.widgets import having

_SIGNS = {"good": "✓", "note": "•", "warning": "⚠", "fault": "✕", "alarm": "✕"}
_MOST_SHOWN = 200


class Journal(QTextEdit):
    def __init__(self, empty: str) -> None:
        super().__init__(readOnly=True, placeholderText=empty)
        having(self, focusPolicy=Qt.FocusPolicy.ClickFocus, minimumHeight=40)
        self.entries: list[tuple[str, str]] = []
        self.document().setMaximumBlockCount(_MOST_SHOWN)

    def show_only(self, entries: Iterable[tuple[str, str]]) -> None:
        """Each is a level, "heading" or blank, and a text."""
        self.entries = []
        self.clear()
        for entry in entries:
            self.add(*entry)

    def add(self, level: str, text: str) -> None:
        self.entries = [*self.entries[-_MOST_SHOWN:], (level, text)]
        now = theme.current()
        cursor, look, spacing = QTextCursor(self.document()), QTextCharFormat(), QTextBlockFormat()
        spacing.setBottomMargin(5)
        spacing.setTopMargin(8 if level == "heading" else 0)
        cursor.movePosition(QTextCursor.MoveOperation.End)
        if len(self.entries) > 1:
            cursor.insertBlock()
        cursor.setBlockFormat(spacing)
        if level == "heading":
            look.setFontWeight(QFont.Weight.Bold)
        elif level:
            look.setForeground(QColor(getattr(now, "fault" if level == "alarm" else level, now.muted)))
            cursor.insertText(f"{_SIGNS[level]} ", look)
        look.setForeground(QColor(now.ink))
        cursor.insertText(text, look)
        self.verticalScrollBar().setValue(self.verticalScrollBar().maximum())

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.StyleChange and (entries := getattr(self, "entries", None)):
            self.show_only(entries)
        super().changeEvent(event)
