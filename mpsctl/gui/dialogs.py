"""Dialogs, none of which blocks, because STOP, Esc and the prompts must work while one is open."""

import html
from collections.abc import Callable, Iterable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QTextCursor
from PySide6.QtWidgets import QDialog, QFileDialog, QPushButton, QTextEdit, QWidget

from mpsctl.exchange.readers import READERS
from mpsctl.fileio.new_files import unused_path
from mpsctl.gui.widgets import Part, button, column, label, row

_Mode = QFileDialog.FileMode
_DATA = dict.fromkeys(f"*{suffix}" for reader in READERS for suffix in reader.suffixes)
_DATA_FILES = f"Runs, fits and signals ({' '.join(_DATA)});;All files (*)"


class Dialog(QDialog):
    """One of each kind is open at a time, so that looking up a word does not cost what was typed."""

    def __init__(self, parent: QWidget, title: str, width: int, height: int) -> None:
        for earlier in parent.window().findChildren(Dialog):
            if type(earlier) is type(self):
                earlier.close()
        super().__init__(parent.window())
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(width, height)
        self.fault = label(role="error", wrap=True)

    def finish(self, content: Part, text: str, action: Callable[[], object], *more: QWidget) -> None:
        self.go_button, cancel = button(text, action, "primary"), button("Cancel", self.close)
        self.setLayout(column(content, self.fault, row(*more, None, cancel, self.go_button), margin=14))
        for each in self.findChildren(QPushButton):
            each.setAutoDefault(False)  # Enter only ends a field.
        self.show()


def show_text(parent: QWidget, title: str, entries: Iterable[tuple[str, str]]) -> None:
    """Each entry is a heading, which may be empty, and its text."""
    dialog, page = Dialog(parent, title, 720, 520), QTextEdit(readOnly=True)
    page.document().setDocumentMargin(14)
    for heading, text in entries:
        lead = f"<b>{html.escape(heading)}</b><br>" if heading else ""
        page.append(f"<p style='white-space: pre-wrap; margin-bottom: 10px'>{lead}{html.escape(text)}</p>")
    page.moveCursor(QTextCursor.MoveOperation.Start)
    dialog.setLayout(column(page, row(None, button("Close", dialog.close)), margin=14))
    dialog.show()


def _ask_files(
    parent: QWidget, title: str, start: Path, kinds: str, mode: _Mode, then: Callable[[list[Path]], object]
) -> None:
    for earlier in parent.window().findChildren(QFileDialog):
        earlier.close()
    dialog = QFileDialog(parent.window(), title, fileMode=mode)
    # The system's own dialog would keep Esc from the window.
    dialog.setOptions(QFileDialog.Option.DontUseNativeDialog | QFileDialog.Option.DontConfirmOverwrite)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setDirectory(str(next(each for each in (start, *start.absolute().parents) if each.is_dir())))
    dialog.setNameFilter(kinds)
    if mode == _Mode.AnyFile:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(start.suffix)
        dialog.selectFile(start.name)
    dialog.accepted.connect(lambda: then([Path(name) for name in dialog.selectedFiles()]))
    dialog.resize(780, 460)
    dialog.show()


def ask_open(parent: QWidget, title: str, start: Path, kinds: str, then: Callable[[Path], object]) -> None:
    _ask_files(parent, title, start, kinds, _Mode.ExistingFile, lambda paths: then(paths[0]))


def ask_data(parent: QWidget, title: str, start: Path, then: Callable[[list[Path]], object]) -> None:
    _ask_files(parent, title, start, _DATA_FILES, _Mode.ExistingFiles, then)


def ask_folder(parent: QWidget, title: str, start: Path, then: Callable[[Path], object]) -> None:
    _ask_files(parent, title, start, "", _Mode.Directory, lambda paths: then(paths[0]))


def ask_save(parent: QWidget, title: str, name: Path, kinds: str, then: Callable[[Path], object]) -> None:
    """Nothing is ever overwritten, so the name on offer is a free one."""
    _ask_files(parent, title, unused_path(name), kinds, _Mode.AnyFile, lambda paths: then(paths[0]))
