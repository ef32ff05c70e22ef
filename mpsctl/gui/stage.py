"""The bar under a page, which asks the operator to do something or says what the rig is doing.

At other times the page's own bar of actions has its place, so that nothing moves.
"""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QFrame, QLineEdit

from mpsctl.gui.logic.draft import typed_number
from mpsctl.gui.logic.rig_thread import Question
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import Part, button, having, holder, label, restyle, row

_HEIGHT = 88
_SIGNS = {"insert": "▼", "remove": "▲"}
# The longest text that each size can hold.
_SIZES = ((40, "prompt"), (60, "reading"), (150, "title"))


class Stage(QFrame):
    def __init__(self, session: Session) -> None:
        super().__init__()
        having(
            self, visible=False, focusPolicy=Qt.FocusPolicy.ClickFocus, role="stage", minimumHeight=_HEIGHT
        )
        self._session = session
        self.question: Question | None = None
        self._doing, self._is_paused = "", False
        self._bars: list[QFrame] = []
        self.sign = label(role="prompt", indent=12)
        self.headline = label(wrap=True, minimumWidth=200, indent=14)
        self.number = having(QLineEdit(), maximumWidth=170, accessibleName="Reading", role="reading")
        self.number.returnPressed.connect(self.confirm)
        self.yes_button = button("", self.confirm, "large")
        self.no_button = button("", self.decline, "other")
        for each in (self.yes_button, self.no_button):
            each.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        parts = row(self.sign, (self.headline, 1), self.number, self.yes_button, self.no_button)
        parts.setContentsMargins(10, 2, 16, 2)
        self.setLayout(parts)
        session.asked.connect(self._ask)
        session.ticked.connect(self._follow_pause)
        session.activity_changed.connect(self._follow_activity)

    def action_bar(self, *parts: Part) -> QFrame:
        """For the foot of a page."""
        self._bars.append(holder(row(*parts, gap=12), role="card", fixedHeight=_HEIGHT))
        self._bars[-1].setContentsMargins(14, 6, 14, 8)
        return self._bars[-1]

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
        self.attend(self._session.activity in ("run", "vials", "set-up"))

    def attend(self, is_shown: bool) -> None:
        # Hiding would pass the focus to a button, and a late space bar would press it.
        self.clearFocus()
        self.setVisible(is_shown)
        if is_shown:
            self.setFocus()
        for bar in self._bars:
            bar.setVisible(not is_shown)
        self._doing = "One moment…"
        self._ask(None)

    def _ask(self, question: Question | None) -> None:
        if question and self.isHidden():
            self.attend(True)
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
