"""The set-up check and the calibrations, as steps in the order in which to take them."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QWidget

from mps_hardware.records import RECORD_TYPES
from mpsctl.gui.dialogs import ask_save
from mpsctl.gui.journal import Journal
from mpsctl.gui.rig_dialog import edit_rig
from mpsctl.gui.session import Session
from mpsctl.gui.stage import Stage
from mpsctl.gui.widgets import button, card, column, label, row, say, scrolling
from mpsctl.rigs.calibrating import Calibration, summarise
from mpsctl.rigs.doctor import doctor
from mpsctl.rigs.findings import SetupFinding
from mpsctl.workflows.failures import Failure

_CHECK = "check"
_STEPS = {
    _CHECK: (
        "Check the set-up",
        "Lists every fault of the rig file, the card and the instruments. Drives nothing.",
    ),
    "loopback": ("Test the card", "200 bursts through a loopback cable, with the amplifier off."),
    "delay": ("Delay", "A loopback cable, with the amplifier off, shows how far the input lags."),
    "load": ("Load", "A few millivolts find the gain over the resistance, and L/R."),
    "coil": (
        "Coil",
        "A gaussmeter at the sample's place gives the field for each ampere, and checks the probe.",
    ),
    "survey": ("Survey", "Drives the coil, and measures hum, scatter, distortion and droop."),
    "drive": ("Drive", "Small bursts measure the amperes for each volt at each frequency."),
    "receive": (
        "Receive chain",
        "A small coil of known moment gives the gain and phase of the receive side.",
    ),
}
_LEVELS = {"ok": "good", "warning": "warning", "fault": "fault"}


class SetupView(QWidget):
    def __init__(self, session: Session, stage: Stage) -> None:
        super().__init__()
        self._session, self._stage, self._rig_source = session, stage, ""
        self.buttons: dict[str, QWidget] = {}
        self.states = {kind: label(role="hint", wrap=True) for kind in _STEPS}
        steps = []
        for number, (kind, (title, about)) in enumerate(_STEPS.items(), 1):
            verb = "Calibrate" if kind in RECORD_TYPES else "Check"
            self.buttons[kind] = button(verb, partial(self._reread, kind), fixedWidth=100)
            heading = label(f"{number}. {title}", "heading")
            words = column(heading, label(about, "hint", wrap=True), self.states[kind], gap=2)
            steps.append(card(row((words, 1), self.buttons[kind])))
        self.findings = Journal("What the check and the calibrations find shows here.")
        edit = button("Edit the rig…", lambda: edit_rig(self, session, session.rig_source))
        self.bundle_button = button(
            "Save a bundle…", self._ask_bundle, toolTip="For help from afar. Nothing is sent."
        )
        findings = card(row(label("Findings", "heading"), None, edit, self.bundle_button), self.findings)
        self.setLayout(row((scrolling(column(*steps, None, gap=8)), 1), (findings, 1)))
        session.told.connect(self._on_told)
        session.rig_changed.connect(self._follow_rig)
        session.activity_changed.connect(self._follow_activity)

    def _follow_rig(self) -> None:
        assert self._session.rig
        if self._rig_source != self._session.rig_source:
            self._rig_source = self._session.rig_source
            self.findings.show_only([])
            for kind in _STEPS.keys() - RECORD_TYPES.keys():
                say(self.states[kind], "Not checked yet.", "warning")
        for kind in RECORD_TYPES:
            record = getattr(self._session.rig.records, kind)
            if kind == "coil" and self._session.rig.awaits_gaussmeter:
                say(self.states[kind], "Needed next: nothing has confirmed the load yet.", "warning")
            elif record:
                say(self.states[kind], summarise(record), "good")
            elif kind == "load" and self._session.rig.states_load:
                say(self.states[kind], "The rig file states it.", "good")
            else:
                say(self.states[kind], "Not calibrated.", "warning")

    def _on_told(self, level: str, text: str) -> None:
        if self._session.activity == "set-up":
            self.findings.add(level, text)

    def _follow_activity(self) -> None:
        for each in (*self.buttons.values(), self.bundle_button):
            each.setEnabled(self._session.activity in ("", "live", "vials"))

    def _reread(self, kind: str) -> None:
        """The rig's file may have been edited since."""
        self._session.choose_rig(self._session.rig_source, partial(self._start, kind))

    def _ask_bundle(self) -> None:
        suggested = self._session.folder / "mpsctl-bundle.zip"
        ask_save(self, "Save all that helps to find a fault", suggested, "Zip files (*.zip)", self._bundle)

    def _bundle(self, path: Path) -> None:
        work = partial(doctor, self._session.rig_source, bundle=path)
        self._session.use_rig("set-up", work, partial(self._checked, _CHECK))

    def _start(self, kind: str) -> None:
        session = self._session
        assert session.rig
        if kind not in RECORD_TYPES:
            check = partial(session.rig_thread.check, kind, session.rig, self._progress)
            session.use_rig("set-up", check, partial(self._checked, kind))
        else:
            calibrate = partial(session.rig_thread.calibrate, kind, session.rig_source, self._progress)
            session.use_rig("set-up", calibrate, self._calibrated)

    def _progress(self, task: str, done: int, total: int) -> None:
        self._session.post(partial(self._stage.tell, f"{task}: {done} of {total}"))

    def _checked(self, kind: str, findings: list[SetupFinding], failure: Failure | None) -> None:
        if failure:
            self._session.fail(failure)
            return
        worst_first = sorted(findings, key=lambda each: -list(_LEVELS).index(each.status))
        self.findings.show_only(
            (_LEVELS[each.status], f"{each.topic[:1].upper()}{each.topic[1:]}: {each.text}")
            for each in worst_first
        )
        self.findings.verticalScrollBar().setValue(0)
        if any(finding.status == "fault" for finding in findings):
            say(self.states[kind], "The rig cannot measure until the faults are mended.", "fault")
        else:
            is_ready = kind == _CHECK and not (self._session.rig and self._session.rig.awaits_gaussmeter)
            say(self.states[kind], "No faults." + (" The rig can measure." if is_ready else ""), "good")

    def _calibrated(self, calibration: Calibration, failure: Failure | None) -> None:
        if failure:
            self._session.fail(failure)
            if failure.kind == "stopped":
                self.findings.add("note", "The calibration was stopped, and no record was made.")
            return
        self._session.choose_rig(self._session.rig_source)
        self.findings.add("good", calibration.summary)
        self.findings.add("note", f"Saved {calibration.path}")
