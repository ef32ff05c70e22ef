"""What is always in view. Above: the pages, the rig, its lamps and STOP. Below: messages and work in hand."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QLabel, QLayout, QMenu, QProgressBar, QPushButton, QWidget

from mpsctl.gui.dialogs import show_text
from mpsctl.gui.rig_dialog import edit_rig, open_rig
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import Line, button, having, label, plain_tip, restyle, row, say
from mpsctl.rigs.loading import rig_names

_LONGEST_NAME = 22
_SIGNS = {"good": "✓  ", "warning": "⚠  ", "fault": "✕  "}


class Lamp(QWidget):
    """A dot and a word or two, in a place of fixed width."""

    def __init__(self, width: int, tip: str) -> None:
        super().__init__()
        self._dot, self._words = label(role="dot", fixedWidth=12, fixedHeight=12), label(role="lamp")
        having(self, layout=row(self._dot, (self._words, 1), gap=7), fixedWidth=width, toolTip=plain_tip(tip))

    def text(self) -> str:
        return self._words.text()

    def light(self, text: str, tone: str = "") -> None:
        restyle(self._dot, tone=tone)
        say(self._words, text, tone or "muted")


class TopBar(QFrame):
    def __init__(self, session: Session, pages: QLayout) -> None:
        super().__init__()
        self._session = session
        having(self, role="bar", fixedHeight=50)
        self.rig_menu = QMenu(self)
        self.rig_button = having(QPushButton(), role="menu", menu=self.rig_menu)
        self.rig_button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.rig_menu.aboutToShow.connect(self._fill_menu)
        self.simulated = label("SIMULATED", "badge", fixedHeight=22)
        self.drive = Lamp(170, "Whether bursts are playing, or the next may come at any moment.")
        self.overload = Lamp(120, "Whether the signal was clipped. If so, lower the gain or null the rig.")
        self.field = label(role="heading", fixedWidth=84, toolTip="The field, from the measured current.")
        self.stop_button = having(QPushButton("STOP  (Esc)"), role="stop", fixedWidth=150, fixedHeight=38)
        self.stop_button.setToolTip("Zero the drive, and end any run or fit.")
        self.stop_button.pressed.connect(session.stop)  # Not on release, which comes later or never.
        self.stop_button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        lamps = (self.field, self.drive, self.overload)
        parts = row(
            pages, label(fixedWidth=24), self.rig_button, self.simulated, None, *lamps, self.stop_button
        )
        parts.setContentsMargins(10, 0, 10, 0)
        self.setLayout(parts)
        for change in (session.rig_changed, session.activity_changed):
            change.connect(self._show_rig)
        session.ticked.connect(self._show_readings)
        self._show_rig()

    def _fill_menu(self) -> None:
        menu, session = self.rig_menu, self._session
        menu.clear()
        own = [source for source in session.recall("rigs", []) if Path(str(source)).is_file()]
        for sources in (own, rig_names()):
            for source in sources:
                menu.addAction(source.replace("&", "&&"), partial(session.choose_rig, source))
            menu.addSeparator()
        menu.addAction("Open a rig file…", partial(open_rig, self, session))
        menu.addAction("Set up a new rig…", partial(edit_rig, self, session, ""))
        if session.rig:
            menu.addAction("Edit this rig…", partial(edit_rig, self, session, session.rig_source))
        if session.rig and session.rig.is_simulated:
            fast = having(menu.addAction("Skip the waiting"), checkable=True)
            fast.setChecked(session.recall("fast", False))
            fast.toggled.connect(partial(session.remember, "fast"))

    def _show_rig(self) -> None:
        rig = self._session.rig
        name = rig.name if rig else ""
        shown = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        self.rig_button.setText(f"Rig: {shown}".replace("&", "&&") if rig else "Choose a rig")
        self.rig_button.setToolTip(plain_tip(f"{name}\n{self._session.rig_source}".strip()))
        is_simulated = bool(rig and rig.is_simulated)
        self.simulated.setVisible(is_simulated)
        restyle(self, tone="simulated" if is_simulated else "")
        self._show_readings()

    def _show_readings(self) -> None:
        session, rig_thread = self._session, self._session.rig_thread
        self.rig_button.setEnabled(session.can_give_way)
        # Grey or red, it always works.
        restyle(self.stop_button, tone="armed" if session.rig or session.progress else "")
        if rig_thread.zeroing_failed:
            self.drive.light("DRIVE UNKNOWN", "fault")
        else:
            self.drive.light(*(("DRIVE ON", "warning") if rig_thread.is_driving else ("Drive off", "")))
        field_t = rig_thread.field_t if rig_thread.is_driving else None
        self.field.setText("" if field_t is None else f"{field_t * 1e3:.2f} mT")
        self.overload.light(*(("OVERLOAD", "fault") if rig_thread.overloaded else ("No overload", "")))


class Banner(QFrame):
    """The latest message, in a line of its own. Nothing but the operator takes an alarm away."""

    def __init__(self, session: Session, *tools: QWidget) -> None:
        super().__init__()
        having(self, role="banner", minimumHeight=34)
        self._session, self.level = session, ""
        self._sign, self.message = label(), Line(elided=Qt.TextElideMode.ElideRight)
        self._alarm = label(role="alarm", wrap=True)
        self.whole_button = button("Show all", self._show_all, "link")
        self.dismiss_button = button("Dismiss", self._dismiss, "link")
        self.action_button = button("", self._act, "small")
        self._action: Callable[[], object] = lambda: None
        self.task: QLabel = label(role="hint")
        self._bar = having(QProgressBar(textVisible=False), visible=False, fixedWidth=110)
        said = row(self._sign, (self.message, 1), (self._alarm, 1), gap=0)
        ways = (self.action_button, self.whole_button, self.dismiss_button)
        parts = row((said, 1), *ways, self.task, self._bar, *tools)
        parts.setContentsMargins(14, 0, 10, 0)
        self.setLayout(parts)
        session.told.connect(self._show)
        session.offered.connect(self._offer)
        session.mended.connect(partial(self.clear, "fault"))
        session.jobs_changed.connect(self._show_work)
        self._dismiss()

    def _offer(self, way: str, action: Callable[[], object]) -> None:
        if self.level != "alarm":
            self._action = action
            having(self.action_button, text=way, visible=True)

    def _act(self) -> None:
        self.clear("warning")
        self._action()

    def _show_all(self) -> None:
        show_text(self, "The whole message", [("", self.message.text())])

    def clear(self, *levels: str) -> None:
        """A message of these levels, or of any."""
        if self.level != "alarm" and (not levels or self.level in levels):
            self._dismiss()

    def _dismiss(self) -> None:
        self.level = ""
        self._show("", "")

    def _show(self, level: str, text: str) -> None:
        if self.level == "alarm" and level != "alarm":
            return
        self.level, is_alarm = level, level == "alarm"
        say(self._sign, _SIGNS.get(level, ""), level)
        having(self.message, text=text, visible=not is_alarm)
        having(self._alarm, text=text if is_alarm else "", visible=is_alarm)
        self.action_button.hide()
        self.dismiss_button.setVisible(bool(text))
        is_long = "\n" in text.strip() or self.fontMetrics().horizontalAdvance(text) > self.width() // 2
        self.whole_button.setVisible(is_long and not is_alarm)
        restyle(self, tone=level)
        for each in self.findChildren(QPushButton):
            restyle(each, tone="alarm" if is_alarm else "")

    def _show_work(self) -> None:
        task, done, total = next(iter(self._session.progress.values()), ("", 0, 0))
        self.task.setText(task)
        having(self._bar, visible=bool(task), maximum=total if total > 1 else 0, value=done)
