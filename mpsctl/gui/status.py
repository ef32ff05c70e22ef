"""What is always in view: the rig, the drive, the field, overload and STOP; messages; and work in hand."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QMenu, QProgressBar, QPushButton

from mpsctl.gui.dialogs import Dialog, ask_open
from mpsctl.gui.journal import Journal
from mpsctl.gui.rig_dialog import edit_rig
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import LAMP_HEIGHT, button, column, having, label, lamp, plain_tip, restyle, row, say
from mpsctl.rigs.loading import rig_names

_RIG_FILES = "Rig files (*.toml)"
_LONGEST_NAME = 22
_LONGEST_MESSAGE = 400


class TopBar(QFrame):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.setProperty("role", "bar")
        self.rig_menu = QMenu(self)
        self.rig_button = having(QPushButton(), role="rig", menu=self.rig_menu, fixedHeight=LAMP_HEIGHT)
        self.rig_button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.rig_menu.aboutToShow.connect(self._fill_menu)
        self.simulated, self.drive, self.overload = lamp(), lamp(160), lamp(160)
        say(self.simulated, "SIMULATED", "simulated")
        self.field = label(role="reading", minimumWidth=160)
        self.stop_button = having(
            QPushButton("STOP  (Esc)"), toolTip="Zero the drive, and end any run or fit."
        )
        self.stop_button.setProperty("role", "stop")
        self.stop_button.pressed.connect(session.stop)  # Not on release, which comes later or never.
        self.stop_button.setFixedSize(230, LAMP_HEIGHT + 4)
        self.stop_button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        field = column(label("Measured field", "hint"), self.field, gap=0)
        readings = (field, self.drive, self.overload)
        self.setLayout(row(self.rig_button, self.simulated, None, *readings, self.stop_button, margin=9))
        session.rig_changed.connect(self._show_rig)
        session.activity_changed.connect(self._show_rig)
        session.ticked.connect(self._show_readings)
        self._show_rig()

    def open_rig(self) -> None:
        start = Path(self._session.rig_source)
        ask_open(self, "Open a rig file", start, _RIG_FILES, lambda path: self._session.choose_rig(str(path)))

    def _fill_menu(self) -> None:
        menu, session = self.rig_menu, self._session
        menu.clear()
        own = [source for source in session.recall("rigs", []) if Path(str(source)).is_file()]
        for sources in (own, rig_names()):
            for source in sources:
                menu.addAction(source.replace("&", "&&"), partial(session.choose_rig, source))
            menu.addSeparator()
        menu.addAction("Open a rig file…", self.open_rig)
        menu.addAction("Set up a new rig…", partial(edit_rig, self, session, ""))
        if session.rig:
            menu.addAction("Edit this rig…", partial(edit_rig, self, session, session.rig_source))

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
        rig_thread = self._session.rig_thread
        self.rig_button.setEnabled(self._session.can_give_way)
        if rig_thread.zeroing_failed:
            say(self.drive, "DRIVE UNKNOWN", "fault")
        else:
            say(self.drive, *(("DRIVE ON", "on") if rig_thread.is_driving else ("Drive off", "")))
        field_t = rig_thread.field_t if rig_thread.is_driving else None
        say(self.field, *(("– mT", "muted") if field_t is None else (f"{field_t * 1e3:.2f} mT", "")))
        say(self.overload, *(("OVERLOAD", "fault") if rig_thread.overloaded else ("No overload", "")))


class Banner(QFrame):
    """The latest message. Nothing but the operator takes an alarm away."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        having(self, visible=False, role="banner")
        self.level = ""
        self.message = label(wrap=True, minimumWidth=200, indent=6)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.dismiss_button = button("Dismiss", self._dismiss)
        self.action_button = button("", self._act, "primary")
        self._action: Callable[[], object] = lambda: None
        self.setLayout(row((self.message, 1), self.action_button, self.dismiss_button, margin=7))
        session.told.connect(self._show)
        session.offered.connect(self._offer)
        session.mended.connect(partial(self.clear, "fault"))

    def _offer(self, way: str, action: Callable[[], object]) -> None:
        if self.level != "alarm":
            self._action = action
            self.action_button.setText(way)
            self.action_button.show()

    def _act(self) -> None:
        self.clear("warning")
        self._action()

    def _show_all(self, level: str, text: str) -> None:
        dialog, page = Dialog(self, "The whole message", 800, 440), Journal("")
        page.add(level, text)
        dialog.finish((page, 1), "Close", dialog.close)

    def clear(self, *levels: str) -> None:
        """A message of these levels, or of any."""
        if self.level != "alarm" and (not levels or self.level in levels):
            self._dismiss()

    def _dismiss(self) -> None:
        self.level = ""
        self.message.clear()
        self.hide()

    def _show(self, level: str, text: str) -> None:
        if self.level == "alarm" and level != "alarm":
            return
        self.level = level
        shown = text.rstrip() if level == "alarm" else "\n".join(text[:_LONGEST_MESSAGE].splitlines()[:3])
        is_cut = shown != text.rstrip()
        say(self.message, f"{shown} …" if is_cut else text, "alarm" if level == "alarm" else "")
        self.action_button.hide()
        if is_cut:
            self._offer("Show all", partial(self._show_all, level, text))
        restyle(self, tone=level)
        self.show()


class WorkStrip(QFrame):
    """What the workers are doing."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.task = label(role="hint", wrap=True)
        self._bar = having(QProgressBar(textVisible=False), visible=False)
        self.setLayout(column(self.task, self._bar, gap=3))
        session.jobs_changed.connect(self._show)

    def _show(self) -> None:
        task, done, total = next(iter(self._session.progress.values()), ("", 0, 0))
        self.task.setText(task)
        self._bar.setVisible(bool(task))
        self._bar.setRange(0, total if total > 1 else 0)
        self._bar.setValue(done)
