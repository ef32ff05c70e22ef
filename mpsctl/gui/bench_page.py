"""Bench: the live view and nulling, with their controls, and the set-up steps."""

import time
from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QCheckBox, QFrame, QSlider, QStackedWidget, QWidget

from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.gui import fields
from mpsctl.gui.form import Form
from mpsctl.gui.logic.draft import Draft, Faults
from mpsctl.gui.logic.live import Frame, Live, LiveSettings, Null, check_settings
from mpsctl.gui.logic.live_charts import frame_charts, null_chart
from mpsctl.gui.logic.vials import estimated, recalled_choices
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.readings import Readings
from mpsctl.gui.rig_dialog import edit_rig
from mpsctl.gui.session import Session
from mpsctl.gui.setup import SetupView
from mpsctl.gui.stage import Stage
from mpsctl.gui.widgets import (
    CENTRED,
    Chooser,
    Line,
    button,
    card,
    column,
    having,
    holder,
    label,
    row,
    say,
    scrolling,
    tabbed,
)
from mpsctl.protocol import Sample
from mpsctl.rigs.simulated_tracer import tracer_names
from mpsctl.rigs.simulated_vial import simulated_vial
from mpsctl.workflows.failures import Failure
from mpsctl.workflows.sensing import Estimate

_READING_S = 0.5
_SIDES = {-1: "◀  − side", 0: "At the null", 1: "+ side  ▶"}
_TRENDS = {"falling": ("▼ Better", "good"), "steady": ("Steady", "muted"), "rising": ("▲ Worse", "fault")}
_STEPS_PER_TURN = 2000
_REACH_TURNS = 0.2
_LIQUIDS = {"water": 0, "60% glycerol": 60}


class BenchPage(QStackedWidget):
    def __init__(self, session: Session, stage: Stage, open_rig: Callable[[], None]) -> None:
        super().__init__()
        self._session = session
        self.live: Live | None = None
        self.simulator: SimulatedRig | None = None
        self.frames_drawn, self._read_at_s = 0, 0.0
        self._estimate: Estimate | None = None
        self._drawn: Frame | None = None
        self._followed: LiveSettings | None = None
        self.simulator_strip = SimulatorStrip()
        knob = self.simulator_strip.knob
        knob.valueChanged.connect(lambda: self._make_stale("the gradiometer was moved"))
        self.nulling, self.setup = NullingView(self._on_live(Live.forget_best)), SetupView(session, stage)
        self.live_view = self._live_view()
        steps = {"Set-up": self.setup, "Nulling": self.nulling, "Live": self.live_view}
        self.tabs = tabbed("bench step", steps)
        self.tabs.setCurrentWidget(self.live_view)
        self.tabs.currentChanged.connect(self._show_tab)
        self._controls = self._control_panel()
        self.addWidget(self._welcome(open_rig))
        self.addWidget(holder(row((column((self.tabs, 1), self.simulator_strip), 1), self._controls)))
        session.rig_changed.connect(self._follow_rig)
        session.activity_changed.connect(self._follow_activity)
        session.ticked.connect(self._refresh)

    def _welcome(self, open_rig: Callable[[], None]) -> QWidget:
        self.simulated_button = button(
            "Use the simulated rig", lambda: self._session.choose_rig("simulated"), "large"
        )
        lines = (
            label("No rig is chosen", "reading"),
            label("The simulated rig does all that a real one does, and needs no hardware.", "lead"),
            label("Saved runs open without a rig, under Results.", "hint"),
        )
        for line in lines:
            line.setAlignment(CENTRED)
        new = button("Set up a new rig…", lambda: edit_rig(self, self._session, ""), "other")
        choices = row(None, self.simulated_button, button("Open a rig file…", open_rig, "other"), new, None)
        return card(None, *lines[:2], choices, lines[2], None, gap=20)

    def _control_panel(self) -> QWidget:
        self.drive_form, self.receive_form = Form(*fields.LIVE_DRIVE), Form(*fields.PREAMPLIFIER)
        self.refusal = label(role="error", wrap=True)
        self._by_hand = label("Set the preamplifier to these values by hand.", "hint", wrap=True)
        self.gain_button = button("Choose the gain for me", self._on_live(Live.choose_gain))
        self.drive_button = button("", self._toggle, "large")
        for form in (self.drive_form, self.receive_form):
            form.committed.connect(self._commit)
        parts = (self.drive_form, self.refusal, self.receive_form, self._by_hand, self.gain_button, None)
        return card((scrolling(column(*parts, gap=8)), 1), self.drive_button, fixedWidth=290)

    def _live_view(self) -> QWidget:
        self.plots = ChartGrid(2, 2, empty="Press “Start the drive” to watch the rig live.", is_live=True)
        self.background_button = button(
            "Take background", self._on_live(Live.take_background), toolTip="Empty the chamber first."
        )
        self.subtract = having(QCheckBox("Subtract"), checked=True)
        self.background_state, self.readings = Line(), Readings("reading")
        strip = row(self.background_button, self.subtract, (self.background_state, 1))
        return holder(column(self.readings, (self.plots, 1), strip, gap=6))

    def _follow_rig(self) -> None:
        rig = self._session.rig
        assert rig
        self.live = self._drawn = None
        self.simulator = (
            SimulatedRig(rig, real_time=True) if rig.is_simulated and not rig.open_questions() else None
        )
        self.simulator_strip.attach(self.simulator)
        self._by_hand.setVisible(rig.preamplifier.driver == "manual")
        self.gain_button.setVisible(rig.preamplifier.driver != "manual")
        drive = self._session.recall("bench", {"drive": {"frequency_hz": 1000, "amplitude_mt": 10}})
        self._load(drive | {"receive": rig.receive.model_dump()})
        self.plots.clear()
        self.nulling.clear()
        self.setCurrentIndex(1)
        self._commit()
        self._show_tab()

    def _load(self, values: Draft) -> None:
        for form in (self.drive_form, self.receive_form):
            form.load(values)

    def _commit(self) -> bool:
        """Settings that are refused never reach the rig, which goes on as it was."""
        if not (rig := self._session.rig):
            return False
        values = self.drive_form.values
        settings, faults = check_settings(values, rig)
        self._show_faults(faults)
        if settings:
            self._session.remember("bench", {key: value for key, value in values.items() if key != "receive"})
            self._session.receive = settings.receive
            self.live = self.live or Live(settings)
            self.live.change(settings)
            self._followed = self.live.settings
        self._follow_activity()
        return settings is not None

    def _show_faults(self, faults: Faults) -> None:
        left = self.receive_form.show_faults(self.drive_form.show_faults(faults))
        self.refusal.setText("\n".join(left.values()))
        self.refusal.setVisible(bool(left))

    def _toggle(self) -> None:
        session = self._session
        if session.activity == "live":
            session.rig_thread.control.stop()
        elif self._commit() and self.live and session.rig:
            self._show_tab()
            watch = partial(session.rig_thread.watch, self.live, session.rig, self.simulator)
            session.use_rig("live", watch, self._ended)

    def _ended(self, _: None, failure: Failure | None) -> None:
        if failure:
            self._session.fail(failure)

    def _follow_activity(self) -> None:
        activity = self._session.activity
        self.drive_button.setText("Switch the drive off" if activity == "live" else "Start the drive")
        self._controls.setEnabled(activity in ("", "live", "vials"))
        self.simulator_strip.setEnabled(activity in ("", "live", "vials"))
        for each in (self.background_button, self.gain_button):
            each.setEnabled(activity == "live")

    def _show_tab(self) -> None:
        view = self.tabs.currentWidget()
        self._drawn = None
        self._controls.setVisible(view is not self.setup)
        self.simulator_strip.setVisible(view is not self.setup and self.simulator is not None)
        if view is self.nulling:
            self._make_stale("the gradiometer may have been moved")

    def _on_live(self, action: Callable[[Live], None]) -> Callable[[], None]:
        return lambda: action(self.live) if self.live else None

    def _make_stale(self, because: str) -> None:
        if self.live:
            self.live.make_stale(because)

    def _refresh(self) -> None:
        """Draws the latest pulse only. Those in between have been counted, but are not shown."""
        if not (live := self.live):
            return
        if live.settings is self._followed and live.settings.receive != self._session.receive:
            live.change(live.settings.model_copy(update={"receive": self._session.receive}))
        if live.settings is not self._followed:
            self._followed, self._session.receive = live.settings, live.settings.receive
            self._load(self.drive_form.values | {"receive": live.settings.receive.model_dump()})
        live.subtract = self.subtract.isChecked()
        self._show_background(live)
        if (frame := live.frame) is None or frame is self._drawn or not self.isVisible():
            return
        self._drawn = frame
        if self.live_view.isVisible():
            self.plots.draw(partial(frame_charts, frame))
            self.frames_drawn += 1
            self._show_readings(live)
        elif self.nulling.isVisible():
            self.nulling.show_null(live.null(), frame.pulse.signal_clipped)

    def _show_readings(self, live: Live) -> None:
        """Slowly enough to be read."""
        if time.monotonic() < self._read_at_s + _READING_S:
            return
        self._read_at_s, session, signal = time.monotonic(), self._session, live.signal()
        choices = recalled_choices(session.recall("vial", {}))
        if not (signal and signal.background is not None and choices.reference):
            self._estimate = None
        elif not session.is_working("live estimate"):
            call = partial(estimated, choices, [signal])
            session.read("live estimate", "Estimating", call, self._keep_estimate)
        self.readings.show_vial(signal, self._estimate)

    def _keep_estimate(self, estimates: list[Estimate]) -> None:
        self._estimate = estimates[0]

    def _show_background(self, live: Live) -> None:
        states = {
            "none": ("No background yet. Take one with the chamber empty.", "muted"),
            "taking": ("Taking the background…", ""),
            "fresh": ("The background is fresh.", "good"),
            "stale": (f"Stale and not subtracted: {live.stale_because}. Take a new one.", "warning"),
        }
        say(self.background_state, *states[live.background_state])


class NullingView(QWidget):
    """Gradiometer nulling, readable from the rig."""

    def __init__(self, forget_best: Callable[[], None]) -> None:
        super().__init__()
        self.level, self.best = Line("giant", alignment=CENTRED), label(role="reading")
        self.trend = label(role="prompt", fixedWidth=290)
        self.sides = {side: label(role="side", alignment=CENTRED, fixedHeight=40) for side in _SIDES}
        reset = button("Reset", forget_best, toolTip="Forget the best value.")
        self.plot = ChartGrid(
            1, 1, empty="Empty the chamber, start the drive, and turn for the lowest number.", is_live=True
        )
        beside = column(None, self.trend, row(self.best, reset, None), None, gap=0)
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


class SimulatorStrip(QFrame):
    """The hands of the operator on a simulated rig: the gradiometer's knob, and a vial."""

    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self._simulator: SimulatedRig | None = None
        self._vials = {
            f"{tracer} in {liquid}": Sample(name="bench", tracer=tracer, glycerol_vol_percent=percent)
            for tracer in tracer_names()
            for liquid, percent in _LIQUIDS.items()
        }
        self.knob = having(QSlider(Qt.Orientation.Horizontal), accessibleName="Gradiometer knob", pageStep=20)
        self.knob.setToolTip(
            "Drag it, or use the arrow keys for fine steps. A run starts from the rig file's setting."
        )
        self.knob.valueChanged.connect(self._turn)
        self.vial = having(Chooser("Vial", self._insert, self._vials), minimumWidth=250)
        self.insert_button = button("", self._insert, checkable=True, minimumWidth=130)
        parts = row(label("Simulated knob"), (self.knob, 1), label("  Vial"), self.vial, self.insert_button)
        parts.setContentsMargins(12, 5, 8, 5)
        self.setLayout(parts)

    def attach(self, simulator: SimulatedRig | None) -> None:
        self._simulator = simulator
        self.insert_button.setChecked(False)
        self._insert()
        if simulator:
            # The null is off centre, as it would be on a real coil.
            reach = round(_STEPS_PER_TURN * max(_REACH_TURNS, 2 * abs(simulator.knob_turns)))
            with QSignalBlocker(self.knob):
                self.knob.setRange(-reach * 3 // 5, reach)
                self.knob.setValue(round(_STEPS_PER_TURN * simulator.knob_turns))

    def _turn(self, steps: int) -> None:
        if self._simulator:
            self._simulator.knob_turns = steps / _STEPS_PER_TURN

    def _insert(self) -> None:
        is_in = self.insert_button.isChecked()
        self.insert_button.setText("Take it out" if is_in else "Put it in")
        if simulator := self._simulator:
            sample = self._vials[self.vial.currentText()]
            simulator.insert(simulated_vial(sample, simulator.rig.simulation) if is_in else None)
