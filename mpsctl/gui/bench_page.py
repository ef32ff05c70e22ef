"""Rig: the live view and nulling, with their controls, and the set-up steps."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QCheckBox, QFrame, QSlider, QStackedWidget, QTabBar, QWidget

from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.gui import fields
from mpsctl.gui.form import Form
from mpsctl.gui.logic.draft import first_drive
from mpsctl.gui.logic.live import Frame, Live, LiveSettings, Null, check_settings
from mpsctl.gui.logic.live_charts import frame_charts, null_chart
from mpsctl.gui.logic.readings import level_tiles
from mpsctl.gui.logic.vial_results import Reading, read_off_file, vial_tiles
from mpsctl.gui.logic.vials import recalled_choices
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.rig_dialog import Welcome
from mpsctl.gui.session import Session
from mpsctl.gui.setup import SetupView
from mpsctl.gui.stage import Stage
from mpsctl.gui.tiles import Tiles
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
    say_some,
    scrolling,
)
from mpsctl.protocol import Sample
from mpsctl.rigs.simulated_tracer import tracer_names
from mpsctl.rigs.simulated_vial import DEFAULT_TRACER, simulated_vial

_READING_S = 0.5
_SIDES = {-1: "◀  − side", 0: "At the null", 1: "+ side  ▶"}
_TRENDS = {"falling": ("▼ Better", "good"), "steady": ("Steady", "muted"), "rising": ("▲ Worse", "fault")}
_STEPS_PER_TURN = 2000
_REACH_TURNS = 0.2
_LIQUIDS = {"water": 0, "60% glycerol": 60}


class BenchPage(QStackedWidget):
    def __init__(self, session: Session, stage: Stage) -> None:
        super().__init__()
        self._session = session
        self.live: Live | None = None
        self.simulator: SimulatedRig | None = None
        self.frames_drawn, self._read_at_s = 0, 0.0
        self._reading: Reading | None = None
        self._drawn: Frame | None = None
        self._followed: LiveSettings | None = None
        self.simulator_strip = SimulatorStrip()
        self.simulator_strip.knob.valueChanged.connect(lambda: self._make_stale("the gradiometer was moved"))
        self.nulling, self.setup = NullingView(self._on_live(Live.forget_best)), SetupView(session, stage)
        self.plots = ChartGrid(2, 2, empty="Press “Start the drive” to watch the rig live.", is_live=True)
        self.tiles = Tiles(4, "title", is_brief=True)
        self.live_view = holder(column(self.tiles, (self.plots, 1), gap=6))
        self._controls, self._actions = self._control_panel(), holder(column(self._action_bar(stage)))
        # Nulling and Live share their controls, so they are one page behind two tabs.
        self._views = QStackedWidget()
        for view in (self.setup, self.nulling, self.live_view):
            self._views.addWidget(view)
        self.tabs = having(QTabBar(), drawBase=False, expanding=False, focusPolicy=Qt.FocusPolicy.TabFocus)
        for title in ("Set-up", "Nulling", "Live"):
            self.tabs.addTab(title)
        self.tabs.currentChanged.connect(self._show_tab)
        self.addWidget(Welcome(session))
        parts = column((row(self._controls, (self._views, 1), gap=12), 1), self._actions, gap=8)
        self.addWidget(holder(column(self.tabs, (parts, 1), gap=0)))
        session.rig_changed.connect(self._follow_rig)
        session.activity_changed.connect(self._follow_activity)
        session.ticked.connect(self._refresh)
        self._rig_source = ""

    def _control_panel(self) -> QWidget:
        self.form, self.refusal = Form(*fields.LIVE), label(role="error", wrap=True)
        self.form.committed.connect(self._commit)
        self._by_hand = label("Set the preamplifier to these values by hand.", "hint", wrap=True)
        parts = column(self.form, self.refusal, self._by_hand, None, gap=8)
        return card(label("Drive", "heading"), (scrolling(parts), 1), self.simulator_strip, fixedWidth=310)

    def _action_bar(self, stage: Stage) -> QWidget:
        self.drive_button = button("", self._toggle, "large", fixedWidth=282)
        self.gain_button = button("Choose the gain for me", self._on_live(Live.choose_gain))
        self.background_button = button(
            "Take background", self._on_live(Live.take_background), toolTip="Empty the chamber first."
        )
        self.subtract, self.background_state = having(QCheckBox("Subtract"), checked=True), Line()
        background = (self.background_button, self.subtract, (self.background_state, 1))
        return stage.action_bar(self.drive_button, label(fixedWidth=2), *background, self.gain_button)

    def _follow_rig(self) -> None:
        session, rig = self._session, self._session.rig
        assert rig
        self.live = self._drawn = None
        is_known = not rig.open_questions()
        self.simulator = SimulatedRig(rig, real_time=True) if rig.is_simulated and is_known else None
        self.simulator_strip.attach(self.simulator)
        self._by_hand.setVisible(rig.preamplifier.driver == "manual")
        self.form.folds["receive.filter"].set_open(rig.preamplifier.driver == "manual")
        self.gain_button.setVisible(rig.preamplifier.driver != "manual")
        drive = session.recall_of_rig("bench", {"drive": first_drive(rig)})
        self.form.load(drive | {"receive": rig.receive.model_dump()})
        self.plots.clear()
        self.nulling.clear()
        self.setCurrentIndex(1)
        self._commit()
        if self._rig_source != session.rig_source:
            self._rig_source = session.rig_source
            is_ready = is_known and (rig.is_simulated or rig.records.coil)
            self.tabs.setCurrentIndex(self._views.indexOf(self.live_view if is_ready else self.setup))
        self._show_tab()

    def _commit(self) -> bool:
        """Settings that are refused never reach the rig, which goes on as it was."""
        if not (rig := self._session.rig):
            return False
        settings, faults = check_settings(self.form.values, rig)
        say_some(self.refusal, self.form.show_faults(faults).values())
        if settings:
            drive = {key: value for key, value in self.form.values.items() if key != "receive"}
            self._session.remember_of_rig("bench", drive)
            self._session.receive = settings.receive
            self.live = self.live or Live(settings)
            self.live.change(settings)
            self._followed = self.live.settings
        self._follow_activity()
        return settings is not None

    def _toggle(self) -> None:
        session = self._session
        if session.activity == "live":
            session.rig_thread.control.stop()
        elif self._commit() and self.live and session.rig:
            self._show_tab()
            watch = partial(session.rig_thread.watch, self.live, session.rig, self.simulator)
            session.use_rig("live", watch, lambda *_: None)

    def _follow_activity(self) -> None:
        activity = self._session.activity
        self.drive_button.setText("Switch the drive off" if activity == "live" else "Start the drive")
        self._controls.setEnabled(activity in ("", "live", "vials"))
        for each in (self.background_button, self.gain_button):
            each.setEnabled(activity == "live")
        if activity != "live":
            self.tiles.show_tiles(level_tiles(None))

    def _show_tab(self) -> None:
        self._views.setCurrentIndex(self.tabs.currentIndex())
        view, self._drawn = self._views.currentWidget(), None
        for part in (self._controls, self._actions):
            part.setVisible(view is not self.setup)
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
            self.form.load(self.form.values | {"receive": live.settings.receive.model_dump()})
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
        if time.monotonic() < self._read_at_s + _READING_S or self._session.activity != "live":
            return
        self._read_at_s, session, signal = time.monotonic(), self._session, live.signal()
        choices = recalled_choices(None, session.recall_of_rig("vial", {}))
        if not (signal and signal.background is not None and choices.reference):
            self._reading = None
        elif not session.is_working("live estimate"):
            marked = replace(signal, simulated=self.simulator is not None)
            session.read("live estimate", "Estimating", partial(read_off_file, choices, marked), self._keep)
        tiles = vial_tiles(signal, self._reading)
        self.tiles.show_tiles(tiles if choices.reference else tiles[1:])

    def _keep(self, reading: Reading) -> None:
        self._reading = reading

    def _show_background(self, live: Live) -> None:
        states = {
            "none": ("No background yet. Take one with the chamber empty.", "muted"),
            "taking": ("Taking the background…", ""),
            "fresh": ("The background is fresh.", "good"),
            "stale": (f"Not subtracted: {live.stale_because}.", "warning"),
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
        self.vial = Chooser("Vial", self._insert, self._vials)
        self.insert_button = button("", self._insert, checkable=True)
        self.vial.setCurrentText(f"{DEFAULT_TRACER} in water")
        knob = row(label("Gradiometer"), (self.knob, 1))
        self.setLayout(column(label("Simulator", "heading"), knob, self.vial, self.insert_button, gap=5))

    def attach(self, simulator: SimulatedRig | None) -> None:
        self._simulator = simulator
        self.setVisible(simulator is not None)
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
        self.insert_button.setText("Take the vial out" if is_in else "Put the vial in")
        if simulator := self._simulator:
            sample = self._vials[self.vial.currentText()]
            simulator.insert(simulated_vial(sample, simulator.rig.simulation) if is_in else None)
