"""Sliders for the liquid and the drive, and the sheet of what a fit predicts under them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QSignalBlocker, Qt, QTimer, Signal
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QFrame, QGridLayout, QLineEdit, QSlider, QStyle

from mps_analysis.drive import Drive
from mps_analysis.errors import COLDEST_K
from mpsctl.gui.logic import prediction
from mpsctl.gui.logic.analysis import ShownTracer
from mpsctl.gui.logic.draft import typed_number
from mpsctl.gui.logic.prediction import Setting
from mpsctl.gui.logic.sheets import Sheet
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import having, label
from mpsctl.workflows.properties import thinnest_pa_s

_STEPS = 1000
_REST_MS = 200
_HANDLE_PX = 20
_USUAL_DRIVE = Drive(1000.0, 10e-3)


class _Slider(QSlider):
    def mousePressEvent(self, event: QMouseEvent) -> None:
        """The handle comes to a click beside it, and can be dragged from there."""
        place_px, room_px = round(event.position().x()) - _HANDLE_PX // 2, self.width() - _HANDLE_PX
        handle_px = QStyle.sliderPositionFromValue(0, _STEPS, self.value(), room_px)
        if abs(place_px - handle_px) > _HANDLE_PX // 2:
            self.setValue(QStyle.sliderValueFromPosition(0, _STEPS, place_px, room_px))
        super().mousePressEvent(event)


class _Knob:
    """A logarithmic slider beside its number. A typed number may lie beyond the slider's ends."""

    def __init__(
        self, name: str, unit: str, key: str, moved: Callable[[], None], refused: Callable[[str], None]
    ) -> None:
        self.name, self.unit, self._key, self._moved, self._refused = name, unit, key, moved, refused
        self.value, self._ends = 1.0, (0.1, 10.0)
        self.slider = having(_Slider(Qt.Orientation.Horizontal), maximum=_STEPS, accessibleName=name)
        having(self.slider, singleStep=5, pageStep=50)
        self.slider.valueChanged.connect(self._on_slide)
        self.editor = having(QLineEdit(), fixedWidth=66, accessibleName=f"{name} in {unit}")
        self.editor.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.editor.editingFinished.connect(self._on_typing)

    def set(self, value: float, ends: tuple[float, float] | None = None) -> None:
        self.value, self._ends = value, ends or self._ends
        low, high = self._ends
        self.editor.setText(f"{value:.{5 if value >= 100 else 4}g}" if value < 1e5 else f"{value:.0f}")
        with QSignalBlocker(self.slider):
            self.slider.setValue(round(_STEPS * math.log(min(value, high) / low, high / low)))

    def _on_slide(self, step: int) -> None:
        low, high = self._ends
        self.value = float(f"{low * (high / low) ** (step / _STEPS):.3g}")
        self.editor.setText(f"{self.value:.10g}")
        self._moved()

    def _on_typing(self) -> None:
        if not self.editor.isModified():
            return
        typed, least = typed_number(self.editor.text(), self._key), COLDEST_K if self.unit == "K" else 0
        if isinstance(typed, int | float) and least < typed < math.inf:
            self.set(typed)
            self._moved()
        else:
            self.set(self.value)
            self._refused(f"The {self.name.lower()} must be a number above {least} {self.unit}.")


class Sliders(QFrame):
    """While one moves, a thread gives the best fit alone. Once all rest, a worker adds the intervals."""

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self._session = session
        self.sheet = Sheet()
        self.chosen_pa_s: float | None = None  # Once the viscosity was moved.
        self._shown: ShownTracer | None = None
        self._like, self._is_static, self._is_busy = _USUAL_DRIVE, False, False
        self._asked = self._exact = 0  # The count of moves, and the one that has its intervals.
        knob = partial(_Knob, moved=self._move, refused=partial(session.told.emit, "fault"))
        self.viscosity = knob("Viscosity", "mPa s", "viscosity_mpa_s", moved=self._move_viscosity)
        self.temperature = knob("Temperature", "K", "temperature_k")
        self.amplitude = knob("Amplitude", "mT", "amplitude_mt")
        self.frequency = knob("Frequency", "Hz", "frequency_hz")
        grid = having(QGridLayout(self), verticalSpacing=0, horizontalSpacing=8)
        grid.setContentsMargins(14, 4, 14, 4)
        for place, each in enumerate((self.viscosity, self.temperature, self.amplitude, self.frequency)):
            parts = label(each.name), each.slider, each.editor, label(each.unit, "hint", minimumWidth=48)
            for field, part in enumerate(parts, place // 2 * len(parts)):
                grid.addWidget(part, place % 2, field)
        self._rest = QTimer(self, singleShot=True, interval=_REST_MS)
        self._rest.timeout.connect(self._ask_exactly)

    @property
    def setting(self) -> Setting:
        """Near a fitted drive it is that one, so that its measurement shows."""
        hertz, tesla = self.frequency.value, self.amplitude.value / 1e3
        drive = replace(self._like, frequency_hz=hertz, amplitude_t=tesla)
        for fitted in self._shown.fit.drives if self._shown and self._shown.fit else ():
            is_near = abs(fitted.frequency_hz / hertz - 1) + abs(fitted.amplitude_t / tesla - 1) < 1e-3
            if is_near and replace(fitted, frequency_hz=hertz, amplitude_t=tesla) == drive:
                drive = fitted
        return Setting(self.viscosity.value / 1e3, self.temperature.value, drive)

    @property
    def is_moving(self) -> bool:
        return self._rest.isActive()

    def forget(self) -> None:
        """Nothing of one fit may show under the name of the next."""
        self._shown, self.chosen_pa_s, self.sheet = None, None, Sheet()
        self._asked += 1
        self._rest.stop()
        self._session.cancel("predict")

    def follow(self, shown: ShownTracer, drive: Drive | None, *, is_static: bool) -> None:
        assert shown.fit
        fit, drive = shown.fit, drive or _USUAL_DRIVE
        if (shown, drive, is_static) == (self._shown, self._like, self._is_static):
            return
        if shown is not self._shown:
            self.viscosity.set(
                min(thinnest_pa_s(fit), fit.reach_pa_s[1]) * 1e3,
                (fit.reach_pa_s[0] * 1e3, fit.reach_pa_s[1] * 1e3),
            )
            self.temperature.set(fit.temperature_k, (273, 353))
        if (shown, drive) != (self._shown, self._like):
            hertz = [each.frequency_hz for each in fit.drives] or [100.0, 1e5]
            self.amplitude.set(drive.amplitude_t * 1e3, (1, max(30, 1.5e3 * drive.amplitude_t)))
            self.frequency.set(drive.frequency_hz, (min(hertz) / 5, max(hertz) * 5))
        self._shown, self._like, self._is_static = shown, drive, is_static
        self.sheet = Sheet(notice="Predicting…")
        self._move()

    def _move_viscosity(self) -> None:
        self.chosen_pa_s = self.viscosity.value / 1e3
        self._move()

    def _move(self) -> None:
        self._asked += 1
        self._session.cancel("predict")
        self._session.mended.emit()
        self._rest.start()
        self._ask_at_once()

    def _ask_at_once(self) -> None:
        if (shown := self._shown) and shown.fit and not self._is_busy:
            self._is_busy = True
            call = partial(prediction.at_once, shown.fit, shown.particles, self.setting, self._is_static)
            self._session.check(call, partial(self._take_at_once, shown, self._asked))

    def _take_at_once(self, shown: ShownTracer, asked: int, sheet: Sheet) -> None:
        self._is_busy = False
        if self._exact == self._asked:
            return
        if asked != self._asked:
            self._ask_at_once()
        if shown is self._shown:
            self.sheet = sheet
            self.changed.emit()

    def _ask_exactly(self) -> None:
        if (shown := self._shown) and shown.fit:
            call = partial(
                prediction.with_intervals, shown.fit, shown.particles, self.setting, self._is_static
            )
            self._session.compute("predict", "Predicting", call, self._take_exactly)

    def _take_exactly(self, sheet: Sheet) -> None:
        self.sheet, self._exact = sheet, self._asked
        self.changed.emit()
