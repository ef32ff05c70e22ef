"""How an answer is shown: its numbers as tiles, its caveats in one line, and the rest folded."""

import re
from collections.abc import Iterable, Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QFrame, QGridLayout, QWidget

from mpsctl.display.blocks import Tile
from mpsctl.gui.widgets import Line, Part, button, column, having, holder, label, plain_tip, row, say

_USUAL_NAME = 17  # In letters. A longer one gets a wider tile.
_TONES = {"good": "good", "caution": "warning", "info": "muted"}


def _with_unit(tile: Tile) -> str:
    gap = "" if tile.unit in ("", "°", "%") else " "
    return re.sub(r"^-", "−", tile.number) + gap + tile.unit


class TileView(QFrame):
    """Its size does not depend on what it shows."""

    def __init__(self, size: str, *, is_brief: bool) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self.name, self.number = Line("hint"), Line(size)
        self.interval, self.state = Line("hint"), Line("hint", Qt.TextElideMode.ElideRight)
        parts = column(self.name, self.number, self.interval, self.state, gap=0)
        if is_brief:
            self.interval.hide()
            self.state.hide()
        parts.setContentsMargins(12, 8, 10, 8)
        self.setLayout(parts)

    def show_tile(self, tile: Tile) -> None:
        self.name.setText(tile.name)
        is_doubted = self.state.isHidden() and tile.level == "caution"
        tone = "muted" if tile.number == "–" else "warning" if is_doubted else ""
        say(self.number, _with_unit(tile), tone)
        self.interval.setText(tile.interval)
        say(self.state, tile.state, _TONES[tile.level])
        self.setToolTip(plain_tip(tile.meaning))


class Tiles(QWidget):
    """`across` in a row. `size` is the role of their numbers. Brief ones end with those."""

    def __init__(self, across: int, size: str = "title", *, is_brief: bool = False) -> None:
        super().__init__()
        self.tiles: Sequence[Tile] = ()
        self._views: list[TileView] = []
        self._across, self._size, self._is_brief = across, size, is_brief
        self._grid = having(QGridLayout(self), spacing=8)
        self._grid.setContentsMargins(0, 0, 0, 0)

    def show_tiles(self, tiles: Sequence[Tile]) -> None:
        self.tiles = tiles
        for place in range(len(self._views), len(tiles)):
            self._views.append(TileView(self._size, is_brief=self._is_brief))
            self._grid.addWidget(self._views[-1], *divmod(place, self._across))
        for place in range(self._across):
            longest = max((len(tile.name) for tile in tiles[place :: self._across]), default=0)
            self._grid.setColumnStretch(place, longest and max(longest, _USUAL_NAME))
        for place, view in enumerate(self._views):
            view.setVisible(place < len(tiles))
        for view, tile in zip(self._views, tiles, strict=False):
            view.show_tile(tile)


class Caveat(QFrame):
    """The first caveat in one line, which a click expands to all. With none it is hidden."""

    def __init__(self) -> None:
        super().__init__()
        self.texts: list[str] = []
        self.line = Line("hint", elided=Qt.TextElideMode.ElideRight)
        self.whole = label(role="hint", wrap=True, visible=False, indent=16)
        self.whole.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.more_button = button("", self._show, "link", checkable=True)
        self.setLayout(column(row((self.line, 1), self.more_button), self.whole, gap=2))
        self.line.setFixedHeight(22)
        self.hide()

    def show_texts(self, texts: Iterable[str]) -> None:
        self.texts = list(dict.fromkeys(texts))
        self.setVisible(bool(self.texts))
        self._show()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.more_button.click()

    def _show(self) -> None:
        count = len(self.texts)
        is_open = bool(count) and self.more_button.isChecked()
        first = f"{count} to keep in mind" if is_open else "".join(self.texts[:1]).replace("\n", " ")
        say(self.line, f"⚠ {first}", "warning")
        more = "Less" if is_open else f"{count - 1} more" if count > 1 else "More"
        having(self.more_button, text=more, checked=is_open)
        having(self.whole, text="\n".join(f"• {text}" for text in self.texts), visible=is_open)


class Fold(QWidget):
    """A title, and under it what a click on the title shows."""

    def __init__(self, title: str, content: Part) -> None:
        super().__init__()
        self.title, self._remark = title, ""
        self.button = button("", lambda: self.set_open(self.button.isChecked()), "fold", checkable=True)
        self.body = holder(column(content))
        self.setLayout(column(self.button, (self.body, 1), gap=4))
        self.set_open(False)

    def set_remark(self, remark: str) -> None:
        """It follows the title."""
        self._remark = remark and f"  ·  {remark}"
        self.set_open(self.button.isChecked())

    def set_open(self, is_open: bool) -> None:
        title = (self.title + self._remark).replace("&", "&&")
        having(self.button, text=f"{'▾' if is_open else '▸'}  {title}", checked=is_open)
        self.body.setVisible(is_open)
