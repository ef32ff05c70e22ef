"""Setting up a rig in a form."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QWidget

from mps_analysis.errors import InputError
from mps_hardware.rig import Rig
from mpsctl.fileio.toml import ModelError, key_name, validate_model
from mpsctl.gui.form import Form
from mpsctl.gui.logic.catalogue import file_stem
from mpsctl.gui.logic.draft import gathered
from mpsctl.gui.rig_fields import RIG
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import Dialog, ask_save, column, label, say, scrolling
from mpsctl.rigs.editing import rig_values, save_rig, with_open_values
from mpsctl.rigs.loading import TEMPLATE, rig_names, rig_path


def edit_rig(parent: QWidget, session: Session, source: str) -> None:
    """With no `source` it starts from cautious limits. A shipped rig is saved as a copy."""
    session.post(lambda: RigDialog(parent, session, source))


class RigDialog(Dialog):
    def __init__(self, parent: QWidget, session: Session, source: str) -> None:
        self._like = rig_path(source) if source else TEMPLATE
        values = rig_values(self._like)
        super().__init__(parent, "Set up the rig", 640, 620)
        self._session, self._is_own = session, bool(source) and source not in rig_names()
        self.form = Form(*RIG, explains=True)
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
            others = [f"{key_name(path)}: {text}" if path else text for path, text in left.items()]
            say(self.fault, "\n".join(others) or "Mend what is marked in red.")
            return
        if self._is_own:
            self._session.when_free(partial(self._save, self._like))
        else:
            suggested = self._session.folder / f"{file_stem(rig.name)}.toml"
            ask_save(self, "Save the rig", suggested, "Rig files (*.toml)", self._save)

    def _save(self, path: Path) -> None:
        try:
            save_rig(self.form.values, self._like, path)
        except (InputError, OSError) as error:
            say(self.fault, str(error))
            return
        told = partial(self._session.told.emit, "good", f"Saved {path}. Go on under Bench, Set-up.")
        self._session.choose_rig(str(path), told)
        self.close()
