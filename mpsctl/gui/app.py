"""Starting the window, and the settings of the process that keep it responsive."""

import gc
import signal
import sys
from pathlib import Path

import platformdirs
from PySide6.QtCore import QSettings, QTimer
from PySide6.QtWidgets import QApplication, QWidget

from mps_hardware.exits import guard_process
from mpsctl.gui.logic.worker import Worker
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.session import Session
from mpsctl.gui.window import MainWindow
from mpsctl.rigs.loading import load_rig
from mpsctl.storage.reading import stored_format
from mpsctl.workflows.failures import failure_of

# Painting hands the interpreter's lock back hundreds of times, and waits this long for it each time.
_SWITCH_INTERVAL_S = 0.0002


def open_window(settings_file: Path) -> MainWindow:
    """Needs a QApplication. Close the window's session afterwards."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    settings = QSettings(str(settings_file), QSettings.Format.IniFormat)
    window = MainWindow(Session(settings, Worker(low_priority=True), Worker()))
    for grid in window.findChildren(ChartGrid):
        grid.prepare()
    # Styling a widget when it is first shown would stall a run.
    for widget in window.findChildren(QWidget):
        widget.ensurePolished()
    window.show()
    # A full collection would otherwise walk all the libraries' objects, and stall for 100 ms.
    gc.freeze()
    return window


def main(run: Path | None, rig: str | None) -> int:
    # What was typed is refused where it was typed.
    if rig:
        load_rig(rig)
    if run:
        stored_format(run)
    application = QApplication(["mpsctl"])
    window = open_window(platformdirs.user_config_path("mpsctl", appauthor=False) / "window.ini")
    session = window.session
    if rig := rig or session.recall("rig", ""):
        session.choose_rig(rig)
    if run:
        window.open_data([run.absolute()])
    sys.excepthook = lambda _kind, error, _trace: session.post(lambda: session.fail(failure_of(error)))
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, window.close))
    try:
        with guard_process():
            return application.exec()
    finally:
        session.close()
