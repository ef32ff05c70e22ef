"""Editing, opening and saving a protocol. It is checked against the rig while it is typed."""

import copy
import hashlib
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QTimer, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from mps_analysis.errors import InputError
from mpsctl.display.numbers import clock
from mpsctl.fileio.text import read_text
from mpsctl.fileio.toml import LIMIT_BYTES, fault_lines
from mpsctl.gui import fields
from mpsctl.gui.dialogs import ask_folder, ask_open, ask_save
from mpsctl.gui.form import Form
from mpsctl.gui.logic import draft as drafts
from mpsctl.gui.logic.catalogue import file_stem
from mpsctl.gui.logic.draft import Draft, DraftCheck, blank_draft, check, draft_of, put
from mpsctl.gui.sample_table import SampleTable
from mpsctl.gui.session import Session
from mpsctl.gui.stage import Stage
from mpsctl.gui.widgets import SIDE_WIDTH, Line, button, card, column, label, row, say, say_some, scrolling
from mpsctl.paper.protocol import paper_protocol
from mpsctl.protocol import Protocol, load_protocol, save_protocol
from mpsctl.rigs.loading import rig_names

_TYPING_PAUSE_MS = 200
_LISTS = "Spreadsheets (*.xlsx *.csv *.txt);;All files (*)"
_KINDS = "Protocols (*.toml)"


class ProtocolEditor(QWidget):
    earlier_asked = Signal()

    def __init__(self, session: Session, stage: Stage, start_run: Callable[[Protocol], None]) -> None:
        super().__init__()
        self._session, self._start_run = session, start_run
        self.draft: Draft = {}
        self.checked: DraftCheck | None = None  # None while a check is due.
        self._edits = 0
        self._offered: Draft | None = None  # A draft that is still this one follows the rig.
        self._path = Path(session.recall("protocol path", str(session.folder / "protocol.toml")))
        self._pause = QTimer(self, singleShot=True, interval=_TYPING_PAUSE_MS)
        self._pause.timeout.connect(self._check)
        parts = row(self._settings_card(), (self._samples_card(), 1), gap=12)
        self.setLayout(column((parts, 1), self._start_bar(stage), gap=8))
        session.rig_changed.connect(self._follow_rig)
        try:
            if earlier := session.recall("draft", {}):
                self.load(earlier)
            else:
                self._offer_a_draft()
        except (AttributeError, TypeError):  # The settings file is damaged.
            self.load(blank_draft())

    def _offer_a_draft(self) -> None:
        rig = self._session.rig
        has_example = rig is None or (rig.is_simulated and self._session.rig_source in rig_names())
        self._offered = draft_of(paper_protocol()) if has_example else blank_draft(rig)
        self._use(copy.deepcopy(self._offered), None)

    def _follow_rig(self) -> None:
        if self.draft == self._offered:
            self._offer_a_draft()
        else:
            self._on_edit()

    def _settings_card(self) -> QWidget:
        self.study = Form(*fields.STUDY)
        self.study.edited.connect(self._on_field)
        self.unshown, self.listed = label(role="hint", wrap=True), label(role="hint", wrap=True)
        self.drop_button = button("Remove the listed drives", self._drop_listed)
        self.new_button = button("New", lambda: self.replace_with(blank_draft(self._session.rig)), "link")
        self.open_button = button("Open…", self._ask_to_open, "link")
        self.save_button = button("Save…", self._ask_to_save, "link")
        self.example_button = button("Example", self._use_example, "link")
        tools = (self.new_button, self.example_button, self.open_button, self.save_button)
        parts = column(self.study, self.listed, self.drop_button, self.unshown, None, gap=8)
        top = row(label("Protocol", "heading"), None, *tools, gap=6)
        return card(top, (scrolling(parts), 1), fixedWidth=SIDE_WIDTH)

    def _samples_card(self) -> QWidget:
        self.table = SampleTable(self._session, self._on_edit)
        hint = Line("hint", text="Type, or paste from a spreadsheet. Glycerol gives the viscosity.")
        self.list_button = button("Open a list…", self._ask_for_list, "link", toolTip="A spreadsheet's file.")
        tools = (
            button("Paste", self.table.paste, "link"),
            self.list_button,
            button("Remove", self.table.remove_rows, "link", toolTip="The selected samples."),
            button("Undo", self.table.undo, "link"),
        )
        self._folder = Line("hint")
        ask = partial(ask_folder, self, "Where to save runs")
        change = button("Change…", lambda: ask(self._session.folder, self._set_folder), "link")
        top = row(label("Samples  ", "heading"), (hint, 1), *tools, gap=6)
        return card(top, (self.table, 1), row((self._folder, 1), change))

    def _start_bar(self, stage: Stage) -> QWidget:
        self.duration, self.facts = Line("heading"), label(role="hint", wrap=True)
        self.other_faults = label(role="error", wrap=True)
        self.start_button = button("Start the run", self._start, "large")
        self.earlier_button = button("Go on with a run…", self.earlier_asked.emit)
        self.earlier_button.setToolTip("Resume a saved run, add a vial to it, or repeat one.")
        words = column(None, self.duration, self.facts, self.other_faults, None, gap=1)
        return stage.action_bar(self.start_button, (words, 1), self.earlier_button)

    def _ask_for_list(self) -> None:
        ask_open(self, "Open a list of samples", self._path.parent, _LISTS, self.table.read_list)

    def _ask_to_open(self) -> None:
        ask_open(self, "Open a protocol", self._path, _KINDS, partial(self._session.attempt, self._open))

    def _open(self, path: Path) -> None:
        self.replace_with(draft_of(load_protocol(path)), path)

    def _use_example(self) -> None:
        self.replace_with(draft_of(paper_protocol()))

    def replace_with(self, draft: Draft, path: Path | None = None) -> None:
        """It asks first if that would lose samples that are in no file and no run."""
        replace = partial(self._use, draft, path)
        if self.draft["samples"] and self._session.recall("kept samples", "") != _fingerprint(self.draft):
            text = "The sample table is not saved. Save the protocol first, or replace it anyway."
            self._session.offer("warning", text, "Replace it", replace)
        else:
            replace()

    def _use(self, draft: Draft, path: Path | None) -> None:
        """`path` is the file that holds this draft."""
        if path:
            self._path = path.absolute()
            self._session.remember("protocol path", str(self._path))
        self._session.remember("protocol text", read_text(path, LIMIT_BYTES, "a protocol") if path else "")
        self.load(draft)
        self._session.remember("kept samples", _fingerprint(draft))

    def _ask_to_save(self) -> None:
        suggested = self._path.with_name(f"{file_stem(self.draft.get('name', 'protocol'))}.toml")
        ask_save(self, "Save the protocol", suggested, _KINDS, partial(self._session.attempt, self._save))

    def _save(self, path: Path) -> None:
        draft = drafts.moved(self.draft, self._path.parent, path.parent)
        checked = check(draft, path.parent, None)
        if not checked.protocol:
            raise InputError(f"The protocol was not saved. {next(iter(checked.faults.values()))}")
        save_protocol(checked.protocol, path, like=self._session.recall("protocol text", ""))
        self._use(draft, path)
        self._session.told.emit("good", f"Saved {path}")

    def _set_folder(self, folder: Path) -> None:
        self._session.remember("folder", str(folder))
        self._on_edit()

    def load(self, draft: Draft) -> None:
        self.draft = draft
        self.study.load(draft)
        self.table.load(draft.setdefault("samples", []))

    def _drop_listed(self) -> None:
        del self.draft["drives"]
        self._on_edit()

    def _on_field(self, key: str) -> None:
        if key in ("drive.waveform", "drive.file"):
            put(self.draft, ["drive", "points"], None)
        self._on_edit()

    def showEvent(self, event: QShowEvent) -> None:
        """The gain or the folder may have been changed on another page."""
        self._on_edit()

    def _on_edit(self) -> None:
        listed = drafts.listed_drives(self.draft)
        say_some(self.listed, [f"The protocol also lists {listed}."] if listed else [])
        self.drop_button.setVisible(bool(listed))
        self._edits += 1
        self.checked = None
        self.start_button.setEnabled(False)
        say(self.duration, "Checking…", "muted")
        self._pause.start()
        self._session.remember("draft", {} if self.draft == self._offered else self.draft)

    def _check(self) -> None:
        call = partial(check, copy.deepcopy(self.draft), self._path.parent, self._session.rig)
        self._session.check(call, partial(self._show_check, self._edits))

    def _show_check(self, edits: int, checked: DraftCheck) -> None:
        if edits != self._edits:
            return
        self.checked = checked
        left = self.table.show_check(checked.faults, drafts.mixes(checked.plan))
        left = self.study.show_faults(left)
        others = [left.pop(path) for path in list(left) if path[:1] == ("drive",)]
        others += fault_lines(left.items())
        kept = drafts.unshown_keys(self.draft, self.study.editors)
        say_some(self.other_faults, others if self.draft["samples"] else [])
        say_some(self.unshown, [f"Also in this protocol, and kept: {', '.join(kept)}."] if kept else [])
        self._folder.setText(f"Runs are saved in {self._session.folder}")
        self.start_button.setEnabled(checked.plan is not None)
        self._show_plan(checked)

    def _show_plan(self, checked: DraftCheck) -> None:
        if not (plan := checked.plan):
            if not self.draft["samples"]:
                say(self.duration, "Add a sample to the table", "muted")
            elif checked.faults:
                say(self.duration, "This cannot run yet", "fault")
            else:
                say(self.duration, "Choose a rig to run this", "muted")
            self.facts.hide()
            return
        say(self.duration, f"Takes {clock(plan['duration_s'])}, plus handling")
        facts = (
            f"{plan['acquisitions_planned']} acquisitions · up to {plan['peak_current_a']:.1f} A · "
            f"gain {self._session.receive.gain:g} · {plan['file_size_mb']:.3g} MB · within all limits"
        )
        say_some(self.facts, [facts, *plan["notes"]])

    def _start(self) -> None:
        if self.checked and self.checked.protocol and self.checked.plan:
            self._session.remember("kept samples", _fingerprint(self.draft))
            self._start_run(self.checked.protocol)


def _fingerprint(draft: Draft) -> str:
    return hashlib.sha256(json.dumps(draft["samples"], sort_keys=True).encode()).hexdigest()
