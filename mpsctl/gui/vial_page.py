"""Single vials: a name in, and its numbers, its spectrum and its place among the standards out."""

from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QHideEvent, QKeyEvent, QShowEvent
from PySide6.QtWidgets import QLineEdit, QStackedWidget

from mps_analysis.drive import Drive
from mps_analysis.errors import kind_of
from mpsctl.acquisition.messages import Control, Event
from mpsctl.gui import fields
from mpsctl.gui.form import Form
from mpsctl.gui.logic import vials
from mpsctl.gui.logic.draft import require_filled_in
from mpsctl.gui.logic.vials import DayVial, VialChoices
from mpsctl.gui.rig_dialog import Welcome
from mpsctl.gui.session import Session
from mpsctl.gui.stage import Stage
from mpsctl.gui.vial_view import VialView
from mpsctl.gui.widgets import button, column, having, holder, label
from mpsctl.protocol import Protocol, Sample


class _Name(QLineEdit):
    """A name may hold blanks, so only a second one in a row, or one on an untouched proposal, means "go"."""

    def keyPressEvent(self, event: QKeyEvent) -> None:
        is_whole = self.text().endswith(" ") or self.selectedText() == self.text()
        if event.key() != Qt.Key.Key_Space or not (is_whole or event.isAutoRepeat()):
            super().keyPressEvent(event)
        elif not event.isAutoRepeat():
            self.returnPressed.emit()


class VialPage(QStackedWidget):
    def __init__(self, session: Session, stage: Stage) -> None:
        super().__init__()
        self._session, self._stage = session, stage
        self._choices = VialChoices()
        self._in_use: VialChoices | None = None  # By the run that is open.
        self._taken: set[str] = set()
        self.form = Form(*fields.VIAL)
        self.form.committed.connect(self._commit)
        self.view, self.welcome = VialView(session, self.form), Welcome(session)
        self.name = having(_Name("vial 1"), maxLength=190, accessibleName="Name", role="reading")
        self.iron = having(QLineEdit(), placeholderText="unknown", role="reading", fixedWidth=210)
        self._first_field: QLineEdit = self.name
        for field in (self.name, self.iron):
            field.returnPressed.connect(self._measure)
        self.measure_button = button("Measure  (Enter)", self._measure, "large")
        bar = stage.action_bar(
            column(label("Next vial", "hint"), having(self.name, fixedWidth=396), gap=2),
            column(label("If it is a standard: its iron, µg", "hint", buddy=self.iron), self.iron, gap=2),
            column(label("", "hint"), self.measure_button, gap=2),
            None,
        )
        self.addWidget(self.welcome)
        self.addWidget(holder(column((self.view, 1), bar, gap=8)))
        session.run_amended.connect(self._read_the_day)
        session.rig_changed.connect(self._follow_rig)

    def showEvent(self, event: QShowEvent) -> None:
        self._session.post(self._offer_the_keys)
        if self._session.activity != "vials":
            self._read_the_day()

    def hideEvent(self, event: QHideEvent) -> None:
        if self._session.activity == "vials" and self._session.can_give_way and not self.view.due:
            self._session.when_free(lambda: None)

    def _offer_the_keys(self) -> None:
        if self.name.isVisible():
            self._first_field.setFocus()
            self._select_the_name()

    def _select_the_name(self) -> None:
        """Only if typing would replace it. Or a name such as 12 might be typed as a standard's iron."""
        if self._first_field is self.name:
            self.name.selectAll()
        else:
            self.name.deselect()

    def _follow_rig(self) -> None:
        """Each rig has its own settings, reference and vials."""
        self._choices = vials.recalled_choices(self._session.rig, self._session.recall_of_rig("vial", {}))
        self.form.load(self._choices.model_dump(exclude_none=True))
        self.view.show_day([], self._choices)
        self.setCurrentIndex(1)
        if self.isVisible():
            self._offer_the_keys()
            self._read_the_day()

    def _read_the_day(self) -> None:
        if rig := self._session.rig:
            read = partial(vials.days_vials, self._session.folder, rig)
            self._session.read("vials", "Reading", read, partial(self._show_day, self._session.rig_source))

    def _show_day(self, rig_source: str, found: list[DayVial]) -> None:
        if rig_source == self._session.rig_source:
            self.view.show_day(found, self._choices)
            self._propose_a_name()

    def _propose_a_name(self) -> None:
        if not self.name.isModified():
            name, measured = self.name.text().strip(), {vial.signal.sample for vial in self.view.vials}
            while name in measured:
                name = vials.following(name)
            self.name.setText(name)
            self._select_the_name()

    def _commit(self) -> bool:
        before = self._choices
        if not (choices := self.form.checked(VialChoices)):
            return False
        self._choices = choices
        self._session.remember_of_rig("vial", choices.model_dump(exclude_none=True))
        if (choices.reference, choices.quantity) != (before.reference, before.quantity):
            if choices.reference:
                find = partial(vials.drive_for_reference, choices)
                self._session.read("reference", "Reading", find, self._use_drive)
            self.view.show_day(self.view.vials, choices)
        return True

    def _use_drive(self, drive: Drive | None) -> None:
        if drive:
            asked = {"frequency_hz": drive.frequency_hz, "amplitude_mt": 1e3 * drive.amplitude_t}
            self.form.load(self.form.values | asked)
            self._commit()
            self._session.told.emit("note", f"The drive is now {drive.title}, as in the reference.")

    def _measure(self) -> None:
        if not self.view.due and self._commit():
            self._session.post(self._start)

    def _start(self) -> None:
        session, choices, control = self._session, self._choices, self._session.rig_thread.control
        assert session.rig
        require_filled_in(session.rig)
        sample = choices.sample(self.name.text().strip(), vials.typed_iron_mg(self.iron.text()))
        session.mended.emit()
        # Whoever gives standards only their iron will want to type that next.
        self._first_field = self.iron if sample.iron_mg and not self.name.isModified() else self.name
        if session.activity == "vials" and control.is_lingering and self._in_use == choices:
            self._expect(sample := vials.freely_named(sample, self._taken))
            control.add(sample)
        else:
            find = partial(vials.run_for, session.folder, choices, session.rig, sample)
            session.when_free(
                partial(session.read, "day's run", "Reading", find, partial(self._open_run, sample))
            )

    def _open_run(self, asked: Sample, found: tuple[Path, Protocol, set[str]]) -> None:
        session, (path, protocol, self._taken) = self._session, found
        sample, is_begun, left = vials.freely_named(asked, self._taken), path.exists(), set(self._taken)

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
            self._expect(sample)

    def _expect(self, sample: Sample) -> None:
        self._taken.add(sample.name)
        self._stage.attend(True)
        self.view.expect(sample.name)

    def _hear(self, path: Path, event: Event) -> None:
        assert self._session.rig
        if event.kind == "started":
            self._stage.tell(f"Measuring: {event.text}")
        elif event.kind == "sample":
            self.view.add(DayVial(path, event.signals[0], self._session.rig, datetime.now(UTC).isoformat()))
            self.iron.clear()
            self.name.setModified(False)
            self._propose_a_name()
        elif event.kind == "waiting":
            self.view.expect("")
            self._stage.attend(False)
            self._offer_the_keys()
        # What is doubted of a vial stands with its numbers.
        elif kind_of(event.text) == "by hand" or (
            event.kind == "warning" and not kind_of(event.text).startswith("bench")
        ):
            self._session.told.emit(event.kind, event.text)

    def _ended(self, *_: object) -> None:
        self._in_use = None
        if self.view.due:
            self.view.expect("")
            self.iron.clear()  # Or the next vial might become a standard unawares.
            self._read_the_day()
        self._session.post(self._offer_the_keys)
