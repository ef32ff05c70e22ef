"""Picking the channels of a trace or a loop, beside a preview."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QCheckBox, QWidget
from shiboken6 import isValid

from mpsctl.gui.dialogs import Dialog
from mpsctl.gui.form import Field, Form, fields_of
from mpsctl.gui.logic.analysis import ImportChoices, Preview, imported, tried
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import column, having, label, row, say, scrolling

_FOUND = "find it out"
_CHANNELS = ("signal", "field")


def _fields(preview: Preview) -> list[Field]:
    """What most traces need comes first."""
    names = dict.fromkeys([*_CHANNELS, "amplitude_mt", *ImportChoices.model_fields])
    del names["channel"]  # That of an MDF file, which needs no dialog.
    if len(preview.paths) == 1:
        del names["as_repeats"]
    fields = []
    for field in fields_of(ImportChoices, *names):
        if choices := preview.columns if field.key in _CHANNELS else field.choices:
            field = replace(field, kind="choice", default=_FOUND, choices=[_FOUND, *choices])
        fields.append(field)
    return fields


class ImportDialog(Dialog):
    def __init__(
        self,
        parent: QWidget,
        session: Session,
        preview: Preview,
        beside: Sequence[Path],
        then: Callable[[Sequence[Path]], None],
    ) -> None:
        """`beside` are the files that are open."""
        first, *more = preview.paths
        title = f"Open {first.name}" + (f" and {len(more)} more" if more else "")
        super().__init__(parent, title, 1100, 600)
        self._session, self._preview, self._beside, self._then = session, preview, beside, then
        self.form = Form(*_fields(preview))
        self.form.committed.connect(self._try)
        self.plots, self.outcome = ChartGrid(2, 2), label(wrap=True)
        self.adds = having(
            QCheckBox("Add to what is open, as a further vial of one study"), enabled=bool(beside)
        )
        left = having(scrolling(column(self.form, None)), fixedWidth=370)
        self.finish((row(left, (column((self.plots, 1), self.outcome), 1)), 1), "Open", self._open, self.adds)
        self._try()

    def _typed(self) -> dict[str, Any] | None:
        if not (choices := self.form.checked(ImportChoices)):
            return None
        return choices.model_dump(exclude_defaults=True)

    def _try(self) -> None:
        columns, values = self._preview.columns, self.form.values
        roles = {values[name]: name.capitalize() for name in _CHANNELS if name in values}
        charts = [
            replace(columns[name], title=f"{roles[name]}: column {name}") if name in roles else columns[name]
            for name in list(dict.fromkeys([*roles, *columns]))[:4]
        ]
        self.plots.draw(lambda: charts)
        if (typed := self._typed()) is not None:
            self._session.read("trace", "Reading", partial(tried, self._preview.paths[0], typed), self._tell)

    def _tell(self, outcome: tuple[str, str]) -> None:
        if isValid(self):
            say(self.outcome, *outcome)

    def _open(self) -> None:
        if (typed := self._typed()) is not None:
            beside = self._beside if self.adds.isChecked() else ()
            call = partial(imported, self._preview.paths, typed, self._session.folder)
            self._session.read("import", "Reading", call, partial(self._opened, beside))

    def _opened(self, beside: Sequence[Path], table: Path) -> None:
        self._then([*beside, table])
        self._session.told.emit("good", f"Saved {table}")
        if isValid(self):
            self.close()
