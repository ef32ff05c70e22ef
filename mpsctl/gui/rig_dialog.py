"""Setting up a rig in a form, whose fields each say what its owner needs to know to fill them in."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QFrame, QWidget

from mps_analysis.errors import InputError
from mps_hardware.rig import QUESTIONS, Rig
from mpsctl.fileio.toml import ModelError, fault_lines, validate_model
from mpsctl.gui.dialogs import Dialog, ask_open, ask_save
from mpsctl.gui.form import Field, Folded, Form, field_of
from mpsctl.gui.logic.catalogue import file_stem
from mpsctl.gui.logic.draft import gathered
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import CENTRED, button, column, label, row, say, scrolling
from mpsctl.rigs.editing import rig_values, save_rig, with_open_values
from mpsctl.rigs.loading import TEMPLATE, rig_names, rig_path

_PROBED = " Blank lets the calibration “Load” find it."
_RIG_FILES = "Rig files (*.toml)"
_FIRST = (
    "name",
    "daq.device",
    "coil.sensitivity_mt_per_a",
    "current_monitor.mv_per_a",
    "limits.max_rms_current_a",
    "limits.max_field_mt",
)
# Under each heading: the key, its label, and its explanation.
_ABOUT = {
    "Amplifier and coil, if you know them": [
        ("amplifier.mode", "Mode", "As set inside the amplifier." + _PROBED),
        ("amplifier.gain", "Gain", "V/V, or A/V in current mode, at the present knob." + _PROBED),
        ("coil.inductance_uh", "Inductance, µH", "Of the drive coil." + _PROBED),
        ("coil.resistance_ohm", "Resistance, Ω", "Coil, leads, series resistor and amplifier." + _PROBED),
        (
            "coil.sensitivity_mt_per_a",
            "Coil's field, mT/A",
            "At the sample. An estimate will do until it is calibrated.",
        ),
    ],
    "Current monitor": [
        ("current_monitor.mv_per_a", "Probe, mV/A", "The range that the current probe is switched to."),
        ("current_monitor.max_output_v", "Clips at, V", ""),
        ("current_monitor.dc_capable", "Sees DC", "A shunt does. A Rogowski probe does not."),
        ("current_monitor.high_pass_hz", "Lower corner, Hz", "Of a Rogowski probe, from its data sheet."),
    ],
    "Limits, which guard the coil": [
        (
            "limits.max_output_v",
            "Card's output, V",
            "It holds even if all else is wrong. At a gain of 20 into 0.1 Ω, 0.2 V is 40 A.",
        ),
        (
            "limits.max_current_a",
            "Peak current, A",
            "A drive that breaks a limit is refused, never scaled down.",
        ),
        (
            "limits.max_rms_current_a",
            "Rms current, A",
            "What the coil can carry for good without overheating.",
        ),
        ("limits.max_field_mt", "Peak field, mT", "A cautious limit for a first day. Raise it step by step."),
        ("limits.max_slew_t_per_s", "Peak dB/dt, T/s", ""),
        ("limits.max_offset_mt", "Offset, mT", "Above 0 only with a monitor that sees DC."),
        ("limits.max_mean_current_a", "Mean current, A", "Beyond any offset that was asked for."),
        ("limits.max_burst_s", "Burst, s", ""),
        ("limits.max_calibration_burst_s", "For a gaussmeter, s", ""),
        ("limits.max_duty", "Duty", "The part of the time for which the drive is on."),
        ("limits.max_current_error", "Current error", "How far the current may move from the tuned one."),
        ("limits.max_distortion", "Distortion", "Harmonics that were not asked for, over the fundamental."),
    ],
    "Card and mains": [
        ("name", "Name", ""),
        ("mains_hz", "Mains, Hz", "60 in much of the Americas and parts of Asia."),
        ("daq.driver", "Driver", ""),
        ("daq.device", "Card", "As NI MAX names it."),
        ("daq.output", "To the amplifier", ""),
        ("daq.signal_input", "Signal input", ""),
        ("daq.current_input", "Current input", ""),
        ("daq.terminals", "Terminals", ""),
        ("daq.sample_rate_hz", "Sample rate, Hz", "It is lowered to what the card can do."),
        ("daq.timebase_hz", "Timebase, Hz", "For dry runs. A card that tells its own overrides it."),
        ("daq.multiplexed_mode", "If multiplexed", "A card with a converter for each input ignores it."),
        (
            "daq.enable_line",
            "Enable line",
            "Such as port1/line0. It enables the amplifier, under the card's watchdog.",
        ),
        ("daq.enable_level", "Enables when", ""),
        ("daq.enable_settle_s", "Then wait, s", ""),
        ("daq.watchdog_s", "Watchdog, s", ""),
    ],
    "Preamplifier and gaussmeter": [
        ("preamplifier.driver", "Preamplifier", "With manual, you set it by hand to what Rig shows."),
        ("preamplifier.resource", "Its VISA name", "ASRL3::INSTR is COM3."),
        ("preamplifier.source", "Its input", ""),
        ("preamplifier.max_output_v", "Clips at, V", ""),
        ("receive.gain", "Gain at the start", ""),
        ("receive.filter", "Filter", ""),
        ("receive.high_pass_hz", "High pass, Hz", ""),
        ("receive.low_pass_hz", "Low pass, Hz", "Keep it below half the sample rate."),
        ("receive.coupling", "Coupling", ""),
        ("receive.input_range_v", "Card's range, V", ""),
        ("gaussmeter.driver", "Gaussmeter", "With manual, you type its reading."),
        ("gaussmeter.resource", "Its VISA name", "Such as GPIB0::12::INSTR."),
    ],
    "Calibration coil, if you have one": [
        (
            "calibration_coil.turns",
            "Turns",
            "A small coil in the sample's place, fed from the card through a resistor.",
        ),
        ("calibration_coil.diameter_mm", "Diameter, mm", ""),
        ("calibration_coil.resistance_ohm", "Resistance, Ω", ""),
    ],
    "Tolerances, which guard the result": [
        (
            "tolerances.scatter",
            "Scatter",
            "Hum and scatter of the current up to this share are averaged out.",
        ),
        ("tolerances.tuning_error", "Tuning error", ""),
        ("tolerances.averaged_bursts", "Bursts to average", ""),
        ("tolerances.cancel_distortion", "Cancel distortion", "Untick it if the probe itself distorts."),
        ("tolerances.lost_transfers", "Lost transfers", "So many of any 20 bursts may be played again."),
    ],
}


def rig_fields() -> Iterator[Field | str]:
    """What only the owner knows, and then the rest, folded."""
    fields = {}
    for key, title, tip in (each for rows in _ABOUT.values() for each in rows):
        field = field_of(Rig, key, label=title, tip=tip)
        fields[key] = replace(field, default="?") if field.path in QUESTIONS else field
    yield from (fields[key] for key in _FIRST)
    for heading, rows in _ABOUT.items():
        yield Folded(heading)
        yield from (fields[key] for key, _, _ in rows if key not in _FIRST)


def open_rig(parent: QWidget, session: Session) -> None:
    start = Path(session.rig_source)
    ask_open(parent, "Open a rig file", start, _RIG_FILES, lambda path: session.choose_rig(str(path)))


def edit_rig(parent: QWidget, session: Session, source: str) -> None:
    """With no `source` it starts from cautious limits. A shipped rig is saved as a copy."""
    session.post(lambda: RigDialog(parent, session, source))


class Welcome(QFrame):
    """In the place of a page that needs a rig."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self.simulated_button = button(
            "Use the simulated rig", lambda: session.choose_rig("simulated"), "large"
        )
        others = (
            button("Open a rig file…", partial(open_rig, self, session), "other"),
            button("Set up a new rig…", partial(edit_rig, self, session, ""), "other"),
        )
        title = label("No rig is chosen", "reading", alignment=CENTRED)
        lead = label("The simulated rig does all that a real one does, and needs no hardware.", "lead")
        hint = label(
            "Saved runs and other files open without a rig, under Results.", "hint", alignment=CENTRED
        )
        choices = row(None, self.simulated_button, *others, None)
        self.setLayout(column(None, title, row(None, lead, None), choices, hint, None, gap=20))


class RigDialog(Dialog):
    def __init__(self, parent: QWidget, session: Session, source: str) -> None:
        self._like = rig_path(source) if source else TEMPLATE
        values = rig_values(self._like)
        super().__init__(parent, "Set up the rig", 840, 640)
        self._session, self._is_own = session, bool(source) and source not in rig_names()
        self.form = Form(*rig_fields(), explains=True)
        self.form.load(values)
        about = label(
            "A value marked ? may stay open, but the rig is not driven until it is known.", wrap=True
        )
        content = scrolling(column(about, self.form, None))
        self.finish((content, 1), "Save" if self._is_own else "Save as…", self._ask)

    def _ask(self) -> None:
        try:
            rig = validate_model(with_open_values(self.form.values), Rig, "The rig")
        except ModelError as error:
            left = self.form.show_faults(gathered(error.faults))
            say(self.fault, "\n".join(fault_lines(left.items())) or "Mend what is marked in red.")
            return
        self.form.show_faults({})
        self.fault.clear()
        if self._is_own:
            self._session.when_free(partial(self._save, self._like))
        else:
            suggested = self._session.folder / f"{file_stem(rig.name)}.toml"
            ask_save(self, "Save the rig", suggested, _RIG_FILES, self._save)

    def _save(self, path: Path) -> None:
        try:
            save_rig(self.form.values, self._like, path)
        except (InputError, OSError) as error:
            say(self.fault, str(error))
            return
        told = partial(self._session.told.emit, "good", f"Saved {path}. Go on under Rig, Set-up.")
        self._session.choose_rig(str(path), told)
        self.close()
