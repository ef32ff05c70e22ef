"""Asking where to save something, and saving it in the worker."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QWidget

from mpsctl.gui.session import Session
from mpsctl.gui.widgets import ask_save

_KINDS = {
    ".html": ("report", "Reports (*.html)"),
    ".svg": ("figure", "Figures (*.svg *.pdf *.png)"),
    ".csv": ("table", "Tables (*.csv)"),
    ".h5": ("fit", "Fits (*.h5)"),
}


def offer_saving(page: QWidget, session: Session, suggested: Path, write: Callable[..., Any]) -> None:
    """`write` must pickle. It gets the chosen path, and returns a list if it wrote several."""
    what, kinds = _KINDS[suggested.suffix]

    def save(path: Path) -> None:
        def tell(written: object) -> None:
            paths = written if isinstance(written, list) else [path]
            session.told.emit("good", f"Saved {' and '.join(map(str, paths))}")

        session.compute(f"save {path}", f"Saving the {what}", partial(write, path), tell)

    ask_save(page, f"Save the {what}", suggested, kinds, save)
