"""The set-up check and the calibrations, as steps in the order in which to take them."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from mps_hardware.records import RECORD_TYPES
from mpsctl.display.numbers import counted
from mpsctl.gui.dialogs import ask_save
from mpsctl.gui.journal import Journal
from mpsctl.gui.rig_dialog import edit_rig
from mpsctl.gui.session import Session
from mpsctl.gui.stage import Stage
from mpsctl.gui.widgets import Line, button, card, column, label, row, say, scrolling
from mpsctl.rigs.calibrating import Calibration, summarise
from mpsctl.rigs.doctor import doctor
from mpsctl.rigs.findings import SetupFinding
from mpsctl.workflows.failures import Failure

_CHECK = "check"
_STEPS = {
    _CHECK: ("Check the set-up", "Finds faults of the rig file and the instruments. Drives nothing."),
    "loopback": ("Test the card", "200 bursts through a loopback cable, with the amplifier off."),
    "delay": ("Delay", "A loopback cable, with the amplifier off, shows the input's lag."),
    "load": ("Load", "A few millivolts find the gain over the resistance, and L/R."),
    "coil": ("Coil", "A gaussmeter gives the field per ampere, and checks the probe."),
    "survey": ("Survey", "Drives the coil, and measures hum, scatter, distortion and droop."),
    "drive": ("Drive", "Small bursts measure the amperes per volt at each frequency."),
    "receive": ("Receive chain", "A coil of known moment gives the receive side's gain and phase."),
}
_LEVELS = {"ok": "good", "warning": "warning", "fault": "fault"}


class SetupView(QWidget):
    def __init__(self, session: Session, stage: Stage) -> None:
        super().__init__()
        self._session, self._stage, self._rig_source = session, stage, ""
        self.buttons: dict[str, QWidget] = {}
        self.states = {kind: label(role="hint") for kind in _STEPS}
        self._found: dict[str, list[tuple[str, str]]] = {}  # By step, the latest last.
        self._step = _CHECK
        steps = []
        for number, (kind, (title, about)) in enumerate(_STEPS.items(), 1):
            verb = "Calibrate" if kind in RECORD_TYPES else "Check"
            self.buttons[kind] = button(verb, partial(self._reread, kind), fixedWidth=96)
            heading = label(f"{number}. {title}", "heading")
            words = column(None, heading, Line("hint", Qt.TextElideMode.ElideRight, text=about), None, gap=0)
            steps.append(row((words, 1), self.states[kind], self.buttons[kind], gap=14))
        self.findings = Journal("What the check and the calibrations find shows here.")
        self.verdict = Line("heading")
        edit = button("Edit the rig…", lambda: edit_rig(self, session, session.rig_source), "other")
        self.bundle_button = button(
            "Save a bundle…", self._ask_bundle, toolTip="For help from afar. Nothing is sent."
        )
        findings = card(label("Findings", "heading"), self.findings)
        parts = row((card(scrolling(column(*steps, None, gap=16))), 6), (findings, 5), gap=12)
        self.setLayout(
            column((parts, 1), stage.action_bar(edit, (self.verdict, 1), self.bundle_button), gap=8)
        )
        session.told.connect(self._on_told)
        session.rig_changed.connect(self._follow_rig)
        session.activity_changed.connect(self._follow_activity)

    def _follow_rig(self) -> None:
        rig = self._session.rig
        assert rig
        if self._rig_source != self._session.rig_source:
            self._rig_source, self._found = self._session.rig_source, {}
            for kind in _STEPS.keys() - RECORD_TYPES.keys():
                say(self.states[kind], "Not checked", "muted")
        for kind in RECORD_TYPES:
            record = getattr(rig.records, kind)
            if kind == "coil" and rig.awaits_gaussmeter:
                say(self.states[kind], "Needed next", "warning")
            elif record:
                say(self.states[kind], "✓ Calibrated", "good")
                self._found.setdefault(kind, [("good", summarise(record))])
            elif kind == "load" and rig.states_load:
                say(self.states[kind], "✓ Stated", "good")
            else:
                say(self.states[kind], "Not calibrated", "muted")
        self._show_findings()

    def _add(self, *entries: tuple[str, str]) -> None:
        self._found[self._step] = [*self._found.pop(self._step, []), *entries]
        self._show_findings()

    def _show_findings(self) -> None:
        """Each step's stay until that step is taken again."""
        steps = [[("heading", _STEPS[kind][0]), *own] for kind, own in reversed(self._found.items()) if own]
        self.findings.show_only(entry for step in steps for entry in step)
        self.findings.verticalScrollBar().setValue(0)
        tones = {kind: state.property("tone") for kind, state in self.states.items()}
        if count := len(self._session.rig.open_questions() if self._session.rig else ()):
            say(self.verdict, f"The rig is not driven while its file has {counted(count, 'open value')}.")
        elif "fault" in tones.values():
            say(self.verdict, "The rig cannot measure until the faults are mended.", "fault")
        elif tones[_CHECK] == "good" and "warning" not in tones.values():
            say(self.verdict, "The rig can measure.", "good")
        else:
            say(self.verdict, "Take the steps from the top.", "muted")

    def _on_told(self, level: str, text: str) -> None:
        if self._session.activity == "set-up":
            self._add((level, text))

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
        def saved(findings: list[SetupFinding], failure: Failure | None) -> None:
            self._checked(_CHECK, findings, failure)
            if not failure:
                self._session.told.emit("good", f"Saved {path}. Nothing was sent.")

        work = partial(doctor, self._session.rig_source, bundle=path)
        self._step, self._found[_CHECK] = _CHECK, []
        self._session.use_rig("set-up", work, saved)

    def _start(self, kind: str) -> None:
        session = self._session
        assert session.rig
        self._step = kind
        if kind not in RECORD_TYPES:
            self._found[kind] = []
            check = partial(session.rig_thread.check, kind, session.rig, self._progress)
            session.use_rig("set-up", check, partial(self._checked, kind))
        else:
            calibrate = partial(session.rig_thread.calibrate, kind, session.rig_source, self._progress)
            session.use_rig("set-up", calibrate, self._calibrated)

    def _progress(self, task: str, done: int, total: int) -> None:
        self._session.post(partial(self._stage.tell, f"{task}: {done} of {total}"))

    def _checked(self, kind: str, findings: list[SetupFinding], failure: Failure | None) -> None:
        if failure:
            return
        worst_first = sorted(findings, key=lambda each: -list(_LEVELS).index(each.status))
        entries = [
            (_LEVELS[each.status], f"{each.topic[:1].upper()}{each.topic[1:]}: {each.text}")
            for each in worst_first
        ]
        if faults := sum(finding.status == "fault" for finding in findings):
            say(self.states[kind], f"✕ {counted(faults, 'fault')}", "fault")
        else:
            say(self.states[kind], "✓ No faults", "good")
        self._add(*entries)

    def _calibrated(self, calibration: Calibration, failure: Failure | None) -> None:
        if failure:
            if failure.kind == "stopped":
                self._add(("note", "The calibration was stopped, and no record was made."))
            return
        doubts = [entry for entry in self._found.pop(self._step, []) if entry[0] == "warning"]
        self._add(("good", calibration.summary), *doubts, ("note", f"Saved {calibration.path}"))
        self._session.choose_rig(self._session.rig_source)
