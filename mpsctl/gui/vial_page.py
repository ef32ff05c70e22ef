"""Vial: a name in, and a few large numbers out, with no protocol."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QHideEvent, QKeyEvent, QShowEvent
from PySide6.QtWidgets import QHeaderView, QLineEdit, QWidget

from mps_analysis.drive import Drive
from mps_analysis.errors import kind_of
from mps_analysis.signal import Signal as Measured
from mpsctl.acquisition.messages import Control, Event
from mpsctl.gui import fields
from mpsctl.gui.form import Form
from mpsctl.gui.logic import vials
from mpsctl.gui.logic.draft import require_filled_in
from mpsctl.gui.logic.vials import VialChoices
from mpsctl.gui.readings import Readings
from mpsctl.gui.sample_dialogs import ask_to_amend
from mpsctl.gui.session import Session
from mpsctl.gui.stage import Stage
from mpsctl.gui.widgets import Line, Listing, button, card, column, having, row, say, scrolling
from mpsctl.protocol import Protocol
from mpsctl.workflows.failures import Failure
from mpsctl.workflows.sensing import Estimate

_HINT = "Type a name. Then press Enter, or the space bar twice."


class _Name(QLineEdit):
    """A name may hold blanks, so only a second one in a row, or one on an untouched proposal, means "go"."""

    def keyPressEvent(self, event: QKeyEvent) -> None:
        is_whole = self.text().endswith(" ") or self.selectedText() == self.text()
        if event.key() != Qt.Key.Key_Space or not (is_whole or event.isAutoRepeat()):
            super().keyPressEvent(event)
        elif not event.isAutoRepeat():
            self.returnPressed.emit()


class VialPage(QWidget):
    def __init__(self, session: Session, stage: Stage) -> None:
        super().__init__()
        self._session, self._stage = session, stage
        self.vials: list[tuple[Path, Measured]] = []
        self._estimates: dict[Measured, Estimate] = {}
        self._choices = vials.recalled_choices(session.recall("vial", {}))
        self._in_use: VialChoices | None = None  # By the run that is open.
        self._taken: set[str] = set()
        self._due = ""  # The vial that was asked for and has no numbers yet.
        self.name = having(_Name(), placeholderText="The vial's name", maxLength=190, accessibleName="Name")
        self.name.setProperty("role", "reading")
        self.name.returnPressed.connect(self._measure)
        self.measure_button = button("Measure this vial", self._measure, "large")
        self.readings, self.remark = Readings("number"), Line("lead")
        self.table = Listing("Vial")
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.horizontalHeader().setStretchLastSection(True)
        self.table.itemSelectionChanged.connect(self._show_readings)
        self.copy_button = button("Copy the table", lambda: self.table.copy(whole=True))
        self.amend_button = button(
            "Correct…", self._ask_to_amend, toolTip="The vial whose numbers are shown."
        )
        self._place = Line("hint")
        self.form = Form(*fields.VIAL)
        self.form.load(self._choices.model_dump(exclude_defaults=True))
        self.form.committed.connect(self._commit)
        settings = card(scrolling(column(self.form, None)), fixedWidth=310)
        today = card((self.table, 1), row((self._place, 1), self.amend_button, self.copy_button), gap=4)
        heading = row((self.name, 1), self.measure_button)
        self.setLayout(column(heading, self.remark, self.readings, (row((today, 1), settings), 1), gap=6))
        session.run_amended.connect(self._read_the_day)
        self._show_table()

    def showEvent(self, event: QShowEvent) -> None:
        self._session.post(self.name.setFocus)
        if self._session.activity != "vials":
            self._read_the_day()

    def hideEvent(self, event: QHideEvent) -> None:
        if self._session.activity == "vials" and self._session.can_give_way and not self._due:
            self._session.when_free(lambda: None)

    def _read_the_day(self) -> None:
        self._place.setText(f"Saved in {self._session.folder}")
        self._session.read(
            "vials", "Reading", partial(vials.days_vials, self._session.folder), self._show_day
        )

    def _show_day(self, found: list[tuple[Path, Measured]]) -> None:
        self.vials, self._estimates = found, {}
        self._show_table()

    def _commit(self) -> bool:
        before = self._choices
        self._choices = choices = self.form.checked(VialChoices) or before
        self._session.remember("vial", choices.model_dump(exclude_defaults=True))
        if (choices.reference, choices.quantity) != (before.reference, before.quantity):
            self._session.cancel("vial estimates")
            self._estimates = {}
            if choices.reference:
                self._session.read(
                    "reference", "Reading", partial(vials.drive_for_reference, choices), self._use_drive
                )
            self._show_table()
        return choices is not before

    def _use_drive(self, drive: Drive | None) -> None:
        if drive:
            asked = {"frequency_hz": drive.frequency_hz, "amplitude_mt": 1e3 * drive.amplitude_t}
            self.form.load(self.form.values | asked)
            self._commit()
            self._session.told.emit("note", f"The drive is now {drive.label}, as in the reference.")

    def _measure(self) -> None:
        session, name = self._session, self.name.text().strip()
        if not session.rig:
            say(self.remark, "Choose a rig first, at the top left.", "fault")
        elif not name:
            say(self.remark, "Type a name first.", "fault")
        elif not self._due and self._commit():
            session.post(partial(self._start, name))

    def _start(self, name: str) -> None:
        session, choices, control = self._session, self._choices, self._session.rig_thread.control
        assert session.rig
        require_filled_in(session.rig)
        sample = choices.sample(vials.free_name(name, self._taken))
        if session.activity == "vials" and control.is_lingering and self._in_use == choices:
            self._expect(sample.name)
            control.add(sample)
        else:
            find = partial(vials.run_for, session.folder, choices, session.rig, name)
            session.when_free(
                partial(session.read, "day's run", "Reading", find, partial(self._open_run, name))
            )

    def _open_run(self, name: str, found: tuple[Path, Protocol, set[str]]) -> None:
        session, (path, protocol, self._taken) = self._session, found
        sample, is_begun = self._choices.sample(vials.free_name(name, self._taken)), path.exists()
        left = set(self._taken)

        def steer(control: Control) -> None:
            control.linger_s = vials.FRESH_S
            if is_begun:
                # A vial that a stop left unfinished must not be asked for in place of this one.
                for each in left:
                    control.skip(each)
                control.add(sample)

        session.measure("vials", protocol, path, steer, partial(self._hear, path), self._ended)
        if session.activity in ("vials", "live"):
            self._in_use = self._choices
            self._expect(sample.name)

    def _expect(self, name: str) -> None:
        self._due = name
        self._taken.add(name)
        self._stage.setFocus()
        self._show_readings()

    def _hear(self, path: Path, event: Event) -> None:
        if event.kind == "started":
            self._stage.tell(f"Measuring: {event.text}")
        elif event.kind == "warning" or kind_of(event.text) == "by hand":
            self._session.told.emit(event.kind, event.text)
        elif event.kind == "sample":
            self.vials = [each for each in self.vials if each[1].sample != event.text]
            self.vials.append((path, event.signals[0]))
            self._due = ""
            self._show_table()
        elif event.kind == "waiting":
            self._due = ""
            self._stage.tell("Ready for the next vial")
            self.measure_button.setText("Next vial")
            self.name.setText(vials.following(self.name.text().strip()))
            self.name.setFocus()
            self.name.selectAll()
            self._show_readings()

    def _ended(self, _: object, failure: Failure | None) -> None:
        self._due, self._in_use = "", None
        self._show_readings()
        if self.isVisible():
            self._session.post(self.name.setFocus)
        if failure:
            self._session.fail(failure)

    def _show_table(self) -> None:
        rows = [vials.table_row(signal, self._estimates.get(signal)) for _, signal in self.vials]
        header = [*dict.fromkeys(name for each in rows for name in each if name != "State"), "State"]
        self.table.clearSelection()
        self.table.show_rows(
            [[each.get(name, "") for name in header] for each in rows], header if rows else ["Vial"]
        )
        self.table.scrollToBottom()
        self._show_readings()
        missing = [signal for _, signal in self.vials if signal not in self._estimates]
        if missing and self._choices.reference:
            call = partial(vials.estimated, self._choices, missing)
            self._session.read("vial estimates", "Estimating", call, partial(self._keep_estimates, missing))

    def _keep_estimates(self, signals: list[Measured], estimates: list[Estimate]) -> None:
        self._estimates |= dict(zip(signals, estimates, strict=True))
        self._show_table()

    @property
    def _shown(self) -> tuple[Path, Measured] | None:
        """Old numbers must not stand beside a vial that is being measured."""
        return self.vials[(self.table.selected_rows or [-1])[0]] if self.vials and not self._due else None

    def _show_readings(self) -> None:
        signal = self._shown[1] if self._shown else None
        found = self._estimates.get(signal) if signal else None
        self.readings.show_vial(signal, found)
        self.amend_button.setEnabled(signal is not None)
        self.measure_button.setEnabled(not self._due)
        if signal:
            doubts = (found or signal).warnings
            say(self.remark, " · ".join([signal.sample, *(doubts or [_HINT])]), "warning" if doubts else "")
        else:
            say(self.remark, f"Measuring {self._due}" if self._due else _HINT, "muted")

    def _ask_to_amend(self) -> None:
        if shown := self._shown:
            ask_to_amend(self, self._session, shown[0], shown[1].sample)
