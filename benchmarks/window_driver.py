"""Working the real window from a script, for its benchmark and its screenshot."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QEvent, QEventLoop, Qt, QTimer
from PySide6.QtGui import QKeyEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QLineEdit

from mpsctl.gui.app import open_window

_PATIENCE_S = 900


class Driver:
    """A window on the simulated rig, which keeps its settings and runs in `folder`."""

    def __init__(self, folder: Path) -> None:
        if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
            os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        os.environ["MPSCTL_DATA_DIR"] = str(folder / "records")
        self._application = QApplication(["mpsctl"])
        self.window = open_window(folder / "window.ini")
        self.window.resize(1350, 690)
        self.window.session.remember("folder", str(folder))
        self.window.session.choose_rig("simulated")

    def every(self, milliseconds: int, call: Callable[[], object]) -> QTimer:
        timer = QTimer(self.window, interval=milliseconds, timerType=Qt.TimerType.PreciseTimer)
        timer.timeout.connect(call)
        timer.start()
        return timer

    def wait(self, condition: Callable[[], object]) -> None:
        loop, deadline_s = QEventLoop(), time.monotonic() + _PATIENCE_S
        timer = self.every(5, lambda: (condition() or time.monotonic() > deadline_s) and loop.quit())
        loop.exec()
        timer.stop()
        timer.deleteLater()
        if time.monotonic() > deadline_s:
            raise TimeoutError(self.window.banner.message.text())

    def wait_s(self, seconds: float) -> None:
        end_s = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() >= end_s)

    def type(self, editor: QLineEdit, text: str) -> None:
        editor.selectAll()
        QTest.keyClicks(editor, text)
        QTest.keyClick(editor, Qt.Key.Key_Return)

    def post_escape(self) -> None:
        """From any thread, as the system would."""
        key = QKeyEvent(QEvent.Type.KeyPress, Qt.Key.Key_Escape, Qt.KeyboardModifier.NoModifier)
        QApplication.postEvent(self.window, key)

    def enter_protocol(self, frequencies_hz: str, amplitudes_mt: str, samples: str) -> None:
        editor = self.window.measure.editor
        self.type(editor.study.editors["drive.frequencies_hz"], frequencies_hz)
        self.type(editor.study.editors["drive.amplitudes_mt"], amplitudes_mt)
        QApplication.clipboard().setText(samples)
        editor.table.paste()
        self.window.show_page(self.window.measure)
        self.wait(lambda: editor.checked)

    def measure_vial(self, name: str, iron_ug: str = "") -> None:
        window, page = self.window, self.window.vial
        window.show_page(page)
        count = len(page.view.vials)
        page.iron.setText(iron_ug)
        self.type(page.name, name)
        while not (len(page.view.vials) > count and page.name.isVisible()):
            self.wait_s(0.02)
            window.stage.confirm()
        self.wait(lambda: not window.session.progress)

    def measure(self, *, until: str = "") -> None:
        """Answer each prompt once the live fit is in, up to the one named or to the end of all work."""
        window, session = self.window, self.window.session
        if session.activity != "run":
            window.measure.editor.start_button.click()
            self.wait(lambda: session.activity == "run")
        while session.activity:
            self.wait(lambda: window.stage.question or not session.activity)
            self.wait(lambda: not session.is_working("live fit"))
            if window.stage.headline.text() == until:
                return
            window.stage.confirm()
        self.wait(lambda: not session.progress)
