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
    """`write` must pickle. It gets the chosen path and `progress`, and returns the paths that it wrote."""
    what, kinds = _KINDS[suggested.suffix]

    def tell(paths: list[Path]) -> None:
        session.told.emit("good", f"Saved {' and '.join(map(str, paths))}")

    def save(path: Path) -> None:
        session.compute(f"save {path}", f"Saving the {what}", partial(write, path), tell)

    ask_save(page, f"Save the {what}", suggested, kinds, save)
