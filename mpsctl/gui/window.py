"""The window: its pages, the keys that work everywhere, and a safe way to close."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QEvent, QObject, QSize, Qt
from PySide6.QtGui import QCloseEvent, QKeyEvent
from PySide6.QtWidgets import QApplication, QLineEdit, QMainWindow, QStackedWidget, QTabWidget, QWidget

from mpsctl.display.glossary import GLOSSARY
from mpsctl.display.numbers import local_time
from mpsctl.gui import theme
from mpsctl.gui.bench_page import BenchPage
from mpsctl.gui.dialogs import show_text
from mpsctl.gui.logic.catalogue import unfinished
from mpsctl.gui.logic.draft import Draft
from mpsctl.gui.measure_page import MeasurePage
from mpsctl.gui.results_page import ResultsPage
from mpsctl.gui.session import Session
from mpsctl.gui.stage import Stage
from mpsctl.gui.status import Banner, TopBar
from mpsctl.gui.vial_page import VialPage
from mpsctl.gui.widgets import button, column, having, holder, row
from mpsctl.protocol import Protocol
from mpsctl.workflows.catalogue import ListedRun

# What a 1366 × 768 screen leaves beside its task bar and the window's frame.
_SIZE = QSize(1350, 690)
_LEAST_SIZE = QSize(1200, 640)
_KEY_PRESS = QEvent.Type.KeyPress


class MainWindow(QMainWindow):
    def __init__(self, session: Session) -> None:
        super().__init__()
        having(self, windowTitle="mpsctl")
        # Otherwise a long message or a prompt would make the window grow.
        self.setMinimumSize(_LEAST_SIZE)
        self.session = session
        self._wants_to_close = False
        theme.apply(theme.named(session.recall("theme", "")))
        self._switches = row(gap=2)
        self.top_bar, self.stage = TopBar(session, self._switches), Stage(session)
        self.bench = BenchPage(session, self.stage)
        self.vial, self.measure = VialPage(session, self.stage), MeasurePage(session, self.stage)
        self.results = ResultsPage(session)
        self.measuring = QTabWidget()
        self.measuring.addTab(self.vial, "Single vials")
        self.measuring.addTab(self.measure, "Study")
        self._lay_out({"Measure": self.measuring, "Results": self.results, "Rig": self.bench})
        self.results.protocol_offered.connect(self._edit_protocol)
        self.measure.finished.connect(self._finish_run)
        for chosen in (self.results.runs.chosen, self.results.open_button.pressed):
            chosen.connect(partial(self.banner.clear, "good", "note", "fault"))
        self.results.resume_asked.connect(self._resume)
        session.activity_changed.connect(self._follow_activity)
        session.rig_changed.connect(partial(self.banner.clear, "fault"))
        self._restore()
        self._look_for_unfinished_run()

    def _look_for_unfinished_run(self) -> None:
        match self.session.recall("last run", []):
            case [str(path), str(rig)]:
                offer = partial(self._offer_to_resume, rig)
                self.session.read("last run", "Reading", partial(unfinished, Path(path)), offer)

    def _offer_to_resume(self, rig: str, run: ListedRun | None) -> None:
        if run and not self.session.activity:
            resume = partial(self.session.choose_rig, rig, partial(self._resume, run.path))
            text = f"The run “{run.name}” of {local_time(run.started_utc)} is not finished."
            self.session.offer("warning", text, "Resume the run", resume)

    def _lay_out(self, pages: dict[str, QWidget]) -> None:
        self.pages = QStackedWidget()
        self.page_buttons = {}
        for number, (name, page) in enumerate(pages.items(), 1):
            self.pages.addWidget(page)
            keys, show = f"Ctrl+{number}", partial(self.show_page, page)
            self.page_buttons[page] = button(name, show, "page", toolTip=keys, shortcut=keys, checkable=True)
            self._switches.addWidget(self.page_buttons[page])
        explain = partial(show_text, self, "Glossary", sorted(GLOSSARY.items()))
        self.glossary_button = button("Glossary", explain, "link", toolTip="F1", shortcut="F1")
        self.theme_button = button(
            "Light / dark", partial(self.session.when_free, self._switch_theme), "link"
        )
        self.banner = Banner(self.session, self.glossary_button, self.theme_button)
        content = column((self.pages, 1), self.stage, gap=8, margin=10)
        self.setCentralWidget(holder(column(self.top_bar, (content, 1), self.banner, gap=0)))

    def show_page(self, part: QWidget) -> None:
        """A page, or a part of one."""
        self.banner.clear("good", "note")
        self.pages.setFocus()
        if self.measuring.indexOf(part) >= 0:
            self.measuring.setCurrentWidget(part)
        for page, switch in self.page_buttons.items():
            switch.setChecked(page is part or page.isAncestorOf(part))
            if switch.isChecked():
                self.pages.setCurrentWidget(page)

    def open_data(self, paths: Sequence[Path]) -> None:
        self.banner.clear()
        self.results.open(paths)
        self.show_page(self.results)

    def _finish_run(self, path: Path, protocol: Protocol) -> None:
        self.results.finish_run(path, protocol, measured=self.measure.view.signals)
        self.show_page(self.results)

    def _edit_protocol(self, draft: Draft) -> None:
        self.measure.edit(draft)
        self.show_page(self.measure)

    def _resume(self, path: Path) -> None:
        self.show_page(self.measure)
        self.measure.resume(path)

    def _switch_theme(self) -> None:
        chosen = theme.LIGHT if theme.current() is theme.DARK else theme.DARK
        self.session.remember("theme", chosen.name)
        theme.apply(chosen)

    def _follow_activity(self) -> None:
        # Restyling takes long enough to delay STOP.
        self.theme_button.setEnabled(self.session.activity in ("", "vials"))
        if self.session.activity:
            self.banner.clear()
        elif self._wants_to_close:
            self._wants_to_close = False
            # An alarm must be seen, so the window stays.
            if self.banner.level != "alarm":
                self.close()

    @property
    def _is_at_rest(self) -> bool:
        control = self.session.rig_thread.control
        return bool(
            not self.session.activity or self.stage.question or control.is_waiting or control.is_lingering
        )

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """A shortcut would not do: menus, dialogs and cell editors keep Esc to themselves."""
        if event.type() != _KEY_PRESS or not isinstance(event, QKeyEvent):
            return False
        if event.key() == Qt.Key.Key_Escape:
            is_ours = isinstance(watched, QWidget) and watched.window() is self
            # Where no burst can come before the operator says so, Esc in a dialog or a menu only closes that.
            if is_ours or not self._is_at_rest:
                self.session.stop()
            return False
        answers = {Qt.Key.Key_Space: self.stage.confirm}
        if self.stage.no_button.isVisible():
            answers[Qt.Key.Key_N] = self.stage.decline
        # The space that answers a prompt must not also press a button, even when it comes twice.
        if self.stage.isVisible() and event.key() in answers and not _is_typing(self):
            if not event.isAutoRepeat():
                answers[Qt.Key(event.key())]()
            return True
        return False

    def _restore(self) -> None:
        recall = self.session.recall
        if not self.restoreGeometry(QByteArray.fromHex(recall("geometry", "").encode())):
            self.resize(_SIZE.boundedTo(self.screen().availableSize()))
        self.measuring.setCurrentIndex(recall("measuring", 0))
        self.show_page(self.pages.widget(recall("page", 0)) or self.vial)
        QApplication.instance().installEventFilter(self)  # type: ignore[union-attr]

    def closeEvent(self, event: QCloseEvent) -> None:
        """The rig's thread zeroes the output and closes the run's file. The window waits for that."""
        self.session.stop()
        if self.session.activity:
            self._wants_to_close = True
            event.ignore()
            return
        remember = self.session.remember
        remember("geometry", bytes(self.saveGeometry().data()).hex())
        remember("page", self.pages.currentIndex())
        remember("measuring", self.measuring.currentIndex())
        QApplication.instance().removeEventFilter(self)  # type: ignore[union-attr]
        event.accept()


def _is_typing(window: QWidget) -> bool:
    focused = QApplication.focusWidget()
    return isinstance(focused, QLineEdit) or (focused is not None and focused.window() is not window)
