"""The buttons that save what a page shows."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QWidget

from mpsctl.gui.session import Session
from mpsctl.gui.widgets import ask_save, button, row

# By suffix: the name to suggest, and what writes it. That must pickle. If it writes several, it lists them.
Savable: TypeAlias = dict[str, tuple[str, Callable[[Path], Any]]]
_KINDS = {
    "h5": ("fit", "Fits (*.h5)", ""),
    "csv": ("table", "Tables (*.csv)", "The numbers in view, or those behind the plots."),
    "svg": ("figure", "Figures (*.svg *.pdf *.png)", "The plots in view, as SVG, PDF or PNG."),
    "html": ("report", "Reports (*.html)", "One HTML page about the whole result."),
}


class SaveButtons(QWidget):
    """One for each suffix, which is enabled while `savable` has it."""

    def __init__(self, session: Session, savable: Callable[[], Savable], *suffixes: str) -> None:
        super().__init__()
        self._session, self._savable = session, savable
        self.buttons = {
            suffix: button(
                f"Save {what}…", partial(self._ask, suffix), "primary" if suffix == "html" else "", tip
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
