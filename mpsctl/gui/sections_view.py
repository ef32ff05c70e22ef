"""A result as sentences, figures and tables."""

import numpy as np
from PySide6.QtCore import QEvent, Qt, QTimer, QUrl
from PySide6.QtGui import QColor, QImage, QResizeEvent, QTextDocument
from PySide6.QtWidgets import QFrame, QTextEdit

from mpsctl.gui import theme
from mpsctl.gui.logic.section_markup import RenderedView
from mpsctl.gui.widgets import column, having, label

_SHEET = """
h2 {{ font-size: 20px; }}
p {{ margin-top: 3px; margin-bottom: 5px; }}
.lead {{ font-size: 16px; }}
.hint, th {{ color: {muted}; font-size: 13px; font-weight: normal; text-align: left; }}
.notice {{ color: {warning}; }}
td, th {{ padding-right: 18px; border-bottom: 1px solid {line}; }}
table {{ border-collapse: collapse; }}
"""
_SCROLL_BAR_ROOM = 30
_RESIZE_PAUSE_MS = 100


def _darkened(picture: QImage) -> QImage:
    """Lightness is turned over and hue is kept, so that white paper becomes the card."""
    picture = picture.convertToFormat(QImage.Format.Format_RGBX8888)
    pixels = np.frombuffer(picture.bits(), np.uint8).reshape(-1, 4)
    red, green, blue = channels = [pixels[:, place].astype(np.int16) for place in range(3)]
    shift = 255 - np.maximum(np.maximum(red, green), blue) - np.minimum(np.minimum(red, green), blue)
    card = QColor(theme.current().card)
    for place, floor in enumerate((card.red(), card.green(), card.blue())):
        pixels[:, place] = np.maximum(channels[place] + shift, floor)
    return picture


class SectionsView(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.shown: RenderedView | None = None
        self.setProperty("role", "card")
        self.notice = label(role="lead", wrap=True)
        self.notice.setProperty("tone", "muted")
        self.notice.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.page = having(QTextEdit(readOnly=True), visible=False, minimumHeight=60)
        self._resized = QTimer(self, singleShot=True, interval=_RESIZE_PAUSE_MS)
        self._resized.timeout.connect(self._lay_out)
        self.setLayout(column(self.notice, self.page, margin=12))

    def show_view(self, shown: RenderedView | None, otherwise: str = "") -> None:
        self.notice.setText(otherwise)
        self.notice.setVisible(shown is None)
        self.page.setVisible(shown is not None)
        if shown is not self.shown:
            self.shown = shown
            self._lay_out()
            self.page.verticalScrollBar().setValue(0)

    def _lay_out(self) -> None:
        document, place = self.page.document(), self.page.verticalScrollBar().value()
        document.clear()
        if not self.shown:
            return
        width = self.width() - 2 * _SCROLL_BAR_ROOM
        for number, png in enumerate(self.shown.pictures):
            # The document itself would scale without smoothing.
            pixels = round(width * self.devicePixelRatioF())
            picture = QImage.fromData(png).scaledToWidth(pixels, Qt.TransformationMode.SmoothTransformation)
            picture = _darkened(picture) if theme.current() is theme.DARK else picture
            document.addResource(QTextDocument.ResourceType.ImageResource, QUrl(str(number)), picture)
        document.setDefaultStyleSheet(_SHEET.format_map(vars(theme.current())))
        self.page.setHtml(self.shown.html.replace("{width}", str(width)))
        self.page.verticalScrollBar().setValue(place)

    def resizeEvent(self, event: QResizeEvent) -> None:
        if self.shown and event.size().width() != event.oldSize().width():
            self._resized.start()

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.StyleChange and self.shown:
            self._resized.start()
        super().changeEvent(event)
