"""Gradiometer nulling, readable from the rig."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QWidget

from mpsctl.gui.logic.live import Null
from mpsctl.gui.logic.live_charts import null_chart
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.status import lamp
from mpsctl.gui.widgets import Line, button, card, column, label, row, say

_SIDES = {-1: "◀  − side", 0: "At the null", 1: "+ side  ▶"}
_TRENDS = {"falling": ("▼ Better", "good"), "steady": ("Steady", "muted"), "rising": ("▲ Worse", "fault")}


class NullingView(QWidget):
    reset_asked = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.level, self.trend, self.best = Line("giant"), label(role="prompt"), label(role="reading")
        self.level.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.trend.setFixedWidth(290)
        self.sides = {side: lamp() for side in _SIDES}
        self.reset_button = button("Reset", self.reset_asked.emit, tip="Forget the best value.")
        self.plot = ChartGrid(
            1, 1, empty="Empty the chamber, start the drive, and turn for the lowest number.", is_live=True
        )
        beside = column(None, self.trend, row(self.best, self.reset_button, None), None, gap=0)
        readings = card(
            label("Feedthrough at the receive coil, in dB relative to 1 V", "hint"),
            row((self.level, 1), beside),
            row(*self.sides.values()),
            gap=2,
        )
        self.setLayout(column(readings, (self.plot, 1)))
        self.clear()

    def clear(self) -> None:
        self._show_without_level("– dB", "muted")
        self.best.setText("Best –")
        self.plot.clear()

    def show_null(self, null: Null | None, is_clipped: bool) -> None:
        if is_clipped or null is None:
            self._show_without_level("Overload", "fault")
            self.plot.clear("The signal is clipped, so its size is not known. Lower the gain.")
            return
        say(self.level, _decibels(null.now.level_db) + " dB")
        say(self.trend, *_TRENDS[null.trend])
        self.best.setText(f"Best {_decibels(null.best_db)}")
        self._show_side(null.now.side)
        self.plot.draw(lambda: [null_chart(null)])

    def _show_without_level(self, text: str, tone: str) -> None:
        say(self.level, text, tone)
        self.trend.clear()
        self._show_side(None)

    def _show_side(self, now: int | None) -> None:
        for side, shown in self.sides.items():
            say(shown, _SIDES[side], "" if side != now else "accent" if side else "good")


def _decibels(level_db: float) -> str:
    return f"{level_db:.1f}".replace("-", "−")
