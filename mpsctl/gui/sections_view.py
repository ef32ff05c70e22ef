"""A result as sentences, figures and tables, and the buttons that save what a page shows."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import QEvent, Qt, QTimer, QUrl
from PySide6.QtGui import QColor, QDesktopServices, QImage, QResizeEvent, QTextDocument
from PySide6.QtWidgets import QFrame, QTextEdit, QWidget

from mpsctl.gui import theme
from mpsctl.gui.dialogs import ask_save
from mpsctl.gui.logic.section_markup import RenderedView, Savable
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import CENTRED, button, column, having, label, row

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
_KINDS = {
    "h5": ("fit", "Fits (*.h5)", ""),
    "csv": ("table", "Tables (*.csv)", "The numbers in view, or those behind the plots."),
    "svg": ("figure", "Figures (*.svg *.pdf *.png)", "The plots in view, as SVG, PDF or PNG."),
    "html": ("report", "Reports (*.html)", "One HTML page about the whole result."),
}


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
        self.notice = label(role="lead", wrap=True, alignment=CENTRED)
        self.notice.setProperty("tone", "muted")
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


class SaveButtons(QWidget):
    """One for each suffix, which is enabled while `savable` has it."""

    def __init__(self, session: Session, savable: Callable[[], Savable], *suffixes: str) -> None:
        super().__init__()
        self._session, self._savable = session, savable
        self.buttons = {
            suffix: button(
                f"Save {what}…",
                partial(self._ask, suffix),
                "primary" if suffix == "html" else "",
                toolTip=tip,
            )
            for suffix, (what, _, tip) in _KINDS.items()
            if suffix in suffixes
        }
        self.setLayout(row(None, *self.buttons.values()))

    def refresh(self) -> None:
        offered = self._savable()
        for suffix, each in self.buttons.items():
            each.setEnabled(suffix in offered)

    def _ask(self, suffix: str) -> None:
        what, kinds, _ = _KINDS[suffix]
        if offer := self._savable().get(suffix):
            name, write = offer
            ask_save(
                self, f"Save the {what}", Path(f"{name}.{suffix}"), kinds, partial(self._save, what, write)
            )

    def _save(self, what: str, write: Callable[[Path], Any], path: Path) -> None:
        def tell(written: object) -> None:
            paths = written if isinstance(written, list) else [path]
            text = f"Saved {' and '.join(map(str, paths))}"
            if path.suffix == ".h5":
                self._session.told.emit("good", text)
            else:
                place = QUrl.fromLocalFile(paths[0].absolute())
                self._session.offer("good", text, f"Open the {what}", lambda: QDesktopServices.openUrl(place))

        self._session.compute(f"save {path}", f"Saving the {what}", partial(write, path), tell)
