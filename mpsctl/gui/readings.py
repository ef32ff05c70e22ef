"""A vial's numbers, large enough to be read from the rig."""

from PySide6.QtWidgets import QFrame

from mps_analysis.sensing.estimate import Estimate
from mps_analysis.signal import Signal
from mpsctl.display.numbers import mass, rounded
from mpsctl.gui.logic.signal_charts import headline
from mpsctl.gui.logic.vials import readout_of
from mpsctl.gui.widgets import Line, column, holder, row, say


class Readings(QFrame):
    def __init__(self, size: str) -> None:
        """`size` is the role of the numbers."""
        super().__init__()
        self.setProperty("role", "card")
        self.numbers, self.names = [Line(size) for _ in range(4)], [Line("hint") for _ in range(4)]
        for name, text in zip(self.names, ("A3", "A5/A3", "Phase of harmonic 3"), strict=False):
            name.setText(text)
        self._parts = [holder(column(*pair, gap=0)) for pair in zip(self.names, self.numbers, strict=True)]
        self.setLayout(row(*zip(self._parts, (11, 9, 9, 12), strict=True), margin=8))
        self.show_vial(None, None)

    def show_vial(self, signal: Signal | None, found: Estimate | None) -> None:
        is_sound = signal is not None and signal.background is not None
        tone = "muted" if not (signal and is_sound) else "warning" if signal.warnings else ""
        for number, text in zip(self.numbers, headline(signal) if signal else "–––", strict=False):
            say(number, text, tone)
        self._parts[3].setVisible(found is not None)
        if found:
            self._show_estimate(found)

    def _show_estimate(self, found: Estimate) -> None:
        reading = found.reading(readout := readout_of(found))

        def told(value: float) -> str:
            is_mass = readout.unit.symbol == "mg"
            return (
                mass(float(f"{value:.3g}"))
                if is_mass
                else rounded(value * readout.unit.factor) + readout.unit.suffix
            )

        ends = f", {' to '.join(map(told, reading.interval))}" if reading.interval else ""
        self.names[3].setText(readout.name + ends)
        text = found.status if reading.value is None else told(reading.value)
        say(self.numbers[3], text, "" if found.status == "ok" else "warning")
