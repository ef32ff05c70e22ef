"""The hands of the operator on a simulated rig: the gradiometer's knob, and a vial."""

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import QFrame, QSlider

from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.gui.widgets import button, chooser, having, label, offer, row
from mpsctl.protocol import Sample
from mpsctl.rigs.simulated_tracer import tracer_names
from mpsctl.rigs.simulated_vial import simulated_vial

_STEPS_PER_TURN = 2000
_REACH_TURNS = 0.2
_LIQUIDS = {"water": 0, "60% glycerol": 60}


class SimulatorStrip(QFrame):
    knob_turned = Signal()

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
        self.vial = chooser("Vial", self._insert)
        self.vial.setMinimumWidth(250)
        offer(self.vial, self._vials)
        self.insert_button = button("", self._insert)
        self.insert_button.setCheckable(True)
        self.insert_button.setMinimumWidth(130)
        self.setLayout(
            row(
                label("Simulated knob"),
                (self.knob, 1),
                label("  Vial"),
                self.vial,
                self.insert_button,
                margin=6,
            )
        )
        self.layout().setContentsMargins(12, 5, 8, 5)  # type: ignore[union-attr]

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
            self.knob_turned.emit()

    def _insert(self) -> None:
        is_in = self.insert_button.isChecked()
        self.insert_button.setText("Take it out" if is_in else "Put it in")
        if simulator := self._simulator:
            sample = self._vials[self.vial.currentText()]
            simulator.insert(simulated_vial(sample, simulator.rig.simulation) if is_in else None)
