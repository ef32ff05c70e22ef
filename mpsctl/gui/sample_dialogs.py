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
from mpsctl.gui.widgets import Chooser, column, label, say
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
        self.form = _sample_form(Field(BAD, "Bad: leave it out", "flag", False))
        names = [each["name"] for each in samples]
        self.sample = Chooser("Sample", self._load, [*names, "The whole run: add a note"])
        self.reason = QLineEdit(placeholderText="The reason, or a note")
        earlier = Journal("There are no corrections yet.")
        earlier.show_only(("note", text) for text in history)
        about = label(
            "The measured data never change. A correction is kept with its time and reason.", "hint"
        )
        parts = column(self.sample, self.form, self.reason, about, (earlier, 1))
        self.finish(parts, "Save the correction", self._save)
        self.sample.setCurrentIndex(max(self.sample.findText(name), 0))
        self._load()

    @property
    def _chosen(self) -> dict[str, Any]:
        return [*self._samples, {}][self.sample.currentIndex()]

    def _load(self) -> None:
        self.form.load(dict(self._chosen))
        self.form.setEnabled(bool(self._chosen))

    def _save(self) -> None:
        old, new = self._chosen, self.form.values
        changes = {key: new.get(key) for key in (*KEYS, BAD) if new.get(key) != old.get(key)}
        call = partial(amend_run, self._path, old.get("name"), self.reason.text(), changes)
        work = partial(self._session.read, "amend", "Saving the correction", call, self._saved)
        # A run that waits for a further vial must let go of its file first.
        if self._session.activity == "vials":
            self._session.when_free(work)
        else:
            work()

    def _saved(self, refusal: str) -> None:
        if not refusal:
            self._session.run_amended.emit(self._path)
            self._session.told.emit("good", f"The correction is saved in {self._path}")
        if isValid(self):
            say(self.fault, refusal)
            if not refusal:
                self.close()
