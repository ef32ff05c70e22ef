"""Adding a sample to a run, and correcting one afterwards."""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QLineEdit, QWidget
from shiboken6 import isValid

from mpsctl.gui import fields
from mpsctl.gui.dialogs import Dialog
from mpsctl.gui.form import Field, Form
from mpsctl.gui.journal import Journal
from mpsctl.gui.logic.catalogue import Stated, amend_run, stated_values
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import Chooser, Line, column, label, say
from mpsctl.protocol import OTHER_VISCOSITY, Sample
from mpsctl.storage.amendments import BAD, KEYS


def _sample_form(*more: Field) -> Form:
    form = Form(*fields.SAMPLE, *more)

    def drop_the_other(key: str) -> None:
        if key in OTHER_VISCOSITY and key in form.values:
            form.values.pop(OTHER_VISCOSITY[key], None)
            form.editors[OTHER_VISCOSITY[key]].clear()

    form.edited.connect(drop_the_other)
    return form


class AddDialog(Dialog):
    def __init__(
        self, parent: QWidget, like: Sample, taken: Collection[str], then: Callable[[Sample], None]
    ) -> None:
        super().__init__(parent, "Add a vial", 420, 300)
        self._taken, self._then, self.form = taken, then, _sample_form()
        self.form.load(like.model_dump(include={"tracer", "temperature_k", "iron_mg"}, exclude_defaults=True))
        self.finish(self.form, "Add", self._add)
        self.go_button.setDefault(True)

    def _add(self) -> None:
        if (sample := self.form.checked(Sample)) and sample.name in self._taken:
            self.form.show_faults({("name",): "The run has a vial of this name."})
        elif sample:
            self._then(sample)
            self.close()


def ask_to_amend(parent: QWidget, session: Session, path: Path, name: str = "") -> None:
    dialog = partial(AmendDialog, parent, session, path, name)
    session.read("amend", "Reading", partial(stated_values, path), dialog)


class AmendDialog(Dialog):
    def __init__(self, parent: QWidget, session: Session, path: Path, name: str, stated: Stated) -> None:
        samples, history = stated
        super().__init__(parent, f"Correct {path.name}", 560, 540)
        self._session, self._path, self._samples = session, path, samples
        self._edited = [dict(each) for each in samples]
        self.form = _sample_form(Field(BAD, "Bad: leave it out", "flag", False))
        self.form.edited.connect(self._count)
        self.sample = Chooser("Sample", self._load, [each["name"] for each in samples])
        self.reason = QLineEdit(placeholderText="The reason, or with no change a note on the run")
        earlier = Journal("There are no corrections yet.")
        earlier.show_only(("note", text) for text in history)
        about = label(
            "The measured data never change. A correction is kept with its time and reason.", "hint"
        )
        self.changed = Line("hint")
        parts = column(self.sample, self.form, self.reason, about, (earlier, 1), self.changed)
        self.finish(parts, "Save the corrections", self._save)
        self.sample.setCurrentIndex(max(self.sample.findText(name), 0))
        self._load()

    def _load(self) -> None:
        """The form edits the sample's own mapping, so an edit outlasts the choice of another sample."""
        self.form.load(self._edited[self.sample.currentIndex()])

    def _changes(self) -> dict[int, dict[str, Any]]:
        """By the sample's place."""
        changes = (
            {key: new.get(key) for key in (*KEYS, BAD) if new.get(key) != old.get(key)}
            for old, new in zip(self._samples, self._edited, strict=True)
        )
        return {place: own for place, own in enumerate(changes) if own}

    def _count(self) -> None:
        names = [self._samples[place]["name"] for place in self._changes()]
        self.changed.setText(f"Changed: {', '.join(names)}" if names else "")

    def _save(self) -> None:
        changes = self._changes()
        named = {self._samples[place]["name"]: own for place, own in changes.items()}
        call = partial(amend_run, self._path, self.reason.text(), named or {None: {}})
        self._session.change_run("amend", call, partial(self._saved, list(changes)))

    def _saved(self, places: list[int], outcome: tuple[int, str]) -> None:
        count, refusal = outcome
        for place in places[:count]:
            self._samples[place] = dict(self._edited[place])
        if count:
            self._session.run_amended.emit(self._path)
        if not refusal:
            self._session.told.emit("good", f"The corrections are saved in {self._path}")
        if isValid(self) and refusal:
            say(self.fault, refusal)
            self._count()
            self.sample.setCurrentIndex([*places, self.sample.currentIndex()][count])
        elif isValid(self):
            self.close()
