"""The large panel that asks the operator to do something, and otherwise says what the rig is doing."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QFrame, QLineEdit

from mpsctl.gui.logic.draft import typed_number
from mpsctl.gui.logic.rig_thread import Question
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import button, having, label, restyle, row

_HEIGHT = 128
_SIGNS = {"insert": "▼", "remove": "▲"}
# The longest text that each size can hold.
_SIZES = ((34, "prompt"), (90, "reading"), (200, "title"))


class Stage(QFrame):
    def __init__(self, session: Session) -> None:
        super().__init__()
        having(self, visible=False, focusPolicy=Qt.FocusPolicy.ClickFocus, role="stage", fixedHeight=_HEIGHT)
        self._session = session
        self.question: Question | None = None
        self._doing, self._is_paused = "", False
        self.sign = label(role="prompt", indent=12)
        self.headline = label(wrap=True, minimumWidth=200, indent=14)
        self.number = having(QLineEdit(), maximumWidth=170, accessibleName="Reading", role="reading")
        self.number.returnPressed.connect(self.confirm)
        self.yes_button = button("", self.confirm, "large")
        self.no_button = button("", self.decline, "other")
        for each in (self.yes_button, self.no_button):
            each.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        parts = row(self.sign, (self.headline, 1), self.number, self.yes_button, self.no_button)
        parts.setContentsMargins(10, 4, 22, 4)
        self.setLayout(parts)
        session.asked.connect(self._ask)
        session.ticked.connect(self._follow_pause)
        session.activity_changed.connect(self._follow_activity)

    def tell(self, doing: str) -> None:
        self._doing = doing
        if not self.question:
            self._write("Paused" if self._is_paused else doing, _SIZES[1:], "muted")

    def _follow_pause(self) -> None:
        if self._is_paused != self._session.rig_thread.control.is_waiting:
            self._is_paused = not self._is_paused
            self.tell(self._doing)

    def confirm(self) -> None:
        number = typed_number(self.number.text())
        if not (self.question and self.question.unit):
            self._reply(True)
        elif isinstance(number, int | float) and 0 < number < float("inf"):
            self._reply(float(number))
        else:
            restyle(self.number, tone="fault")

    def decline(self) -> None:
        if self.question and self.question.no:
            self._reply(False)

    def _reply(self, reply: bool | float) -> None:
        if self.question:
            self.question.replies.put(reply)
            self._doing = "One moment…"
            self._ask(None)

    def _follow_activity(self) -> None:
        is_shown = self._session.activity in ("run", "vials", "set-up")
        # Hiding would pass the focus to a button, and a late space bar would press it.
        self.clearFocus()
        self.setVisible(is_shown)
        self._doing = "One moment…"
        self._ask(None)
        if is_shown:
            self.setFocus()

    def _ask(self, question: Question | None) -> None:
        if self.number.hasFocus():
            self.setFocus()
        self.question = question
        restyle(self, tone=(question.kind if question.kind in _SIGNS else "asking") if question else "")
        self.sign.setText(_SIGNS.get(question.kind, "") if question else "")
        self.sign.setVisible(bool(self.sign.text()))
        self.yes_button.setVisible(bool(question))
        self.no_button.setVisible(bool(question and question.no))
        self.number.setVisible(bool(question and question.unit))
        if not question:
            self.tell(self._doing)
            return
        QApplication.beep()
        if self._session.activity == "vials":
            self.setFocus()  # Or the space bar would go into the next name.
        self._write(question.text, _SIZES, "")
        self.yes_button.setText(question.yes if question.unit else f"{question.yes}  (Space)")
        self.no_button.setText(question.no if question.unit else f"{question.no}  (N)")
        if question.unit:
            self.number.clear()
            self.number.setPlaceholderText(question.unit)
            restyle(self.number, tone="")
            self.number.setFocus()

    def _write(self, text: str, sizes: tuple[tuple[int, str], ...], tone: str) -> None:
        role = next((role for most, role in sizes if len(text) <= most), "lead")
        restyle(self.headline, role=role, tone=tone)
        self.headline.setText(text)
