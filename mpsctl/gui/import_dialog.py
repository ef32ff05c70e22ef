"""What a trace or a loop leaves open, beside a preview of its columns."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QCheckBox, QWidget
from shiboken6 import isValid

from mps_analysis.showing.chart import Panels
from mpsctl.gui.dialogs import Dialog
from mpsctl.gui.form import Field, Folded, Form, fields_of
from mpsctl.gui.logic.sources import ImportChoices, Preview, Source, tried
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import column, having, label, row, say, scrolling

_FOUND = "find it out"
_CHANNELS = ("signal", "field")
_OF_THE_SAMPLE = ("sample", "viscosity_mpa_s")


def _fields(preview: Preview) -> list[Field]:
    names = [name for name in ImportChoices.model_fields if name != "channel"]  # That is of MDF files.
    if len(preview.source.paths) == 1:
        names.remove("as_repeats")
    fields = []
    for field in fields_of(ImportChoices, *names):
        if choices := preview.columns if field.key in _CHANNELS else field.choices:
            field = replace(field, kind="choice", default=_FOUND, choices=[_FOUND, *choices])
        fields.append(field)
    return fields


def _is_named(field: Field, refusal: str) -> bool:
    """Messages name a setting by its words, in quotes."""
    return f"“{field.label.partition(',')[0].lower()}”" in refusal


class ImportDialog(Dialog):
    def __init__(
        self,
        parent: QWidget,
        session: Session,
        then: Callable[[Source, bool], None],
        can_add: bool,
        preview: Preview,
    ) -> None:
        """`then` also learns whether to add the files to those that are open."""
        super().__init__(parent, f"Open {replace(preview.source, typed=None).name}", 980, 480)
        self._session, self._preview, self._then = session, preview, then
        fields, typed = _fields(preview), dict(preview.source.typed or {})
        has_tesla = any(chart.y_label == "T" for chart in preview.columns.values())
        needed = [f for f in fields if _is_named(f, preview.refusal) and f.key != "field_mt_per_unit"]
        needed += [f for f in fields if f.key == "amplitude_mt" and preview.refusal and not has_tesla]
        asked = [*(field.key for field in needed), *_OF_THE_SAMPLE, *typed]
        by_key = {field.key: field for field in fields}
        first = [by_key[key] for key in dict.fromkeys(asked) if key in by_key]
        self.form = Form(*first, Folded("More"), *(field for field in fields if field.key not in asked))
        self.form.load(typed)
        self.form.committed.connect(self._try)
        titles = dict.fromkeys(field.label.partition(",")[0].lower() for field in needed)
        self._question = f"The file leaves this for you to give: {', '.join(titles)}." if titles else ""
        self.plots, self.outcome = ChartGrid(1, 2), label(wrap=True, minimumHeight=56)
        self.adds = having(QCheckBox("Add to what is open, as a further vial of one study"), visible=can_add)
        left = having(scrolling(column(self.form, None)), fixedWidth=350)
        self.finish((row(left, (column((self.plots, 1), self.outcome), 1)), 1), "Open", self._open, self.adds)
        self.form.editors[self.form.fields[0].key].setFocus()
        self._try()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self._open()
        else:
            super().keyPressEvent(event)

    def _try(self, then: Callable[[Source], None] | None = None) -> None:
        columns, values = self._preview.columns, self.form.values
        roles = {values[name]: name.capitalize() for name in _CHANNELS if values.get(name) in columns}
        charts = [
            replace(columns[name], title=f"{roles[name]}: {name.partition(': ')[2] or name}")
            if name in roles
            else columns[name]
            for name in list(dict.fromkeys([*roles, *columns]))[:4]
        ]
        if charts:
            self.plots.draw_panels(Panels(charts, simulated=False))
        if self.form.checked(ImportChoices):
            source = replace(self._preview.source, typed=dict(values))
            self._session.read("trace", "Reading", partial(tried, source), partial(self._tell, source, then))

    def _tell(self, source: Source, then: Callable[[Source], None] | None, outcome: tuple[str, str]) -> None:
        if not isValid(self):
            return
        text, tone = outcome
        # What is still to be answered is no fault.
        is_question = tone == "fault" and text == self._preview.refusal and bool(self._question) and not then
        say(self.outcome, *((self._question, "") if is_question else outcome))
        if tone != "fault" and then:
            then(source)
        if tone == "fault" and not is_question:
            for field in self.form.fields:
                if _is_named(field, text) and field.key in self.form.folds:
                    self.form.folds[field.key].set_open(True)

    def _open(self) -> None:
        def finish(source: Source) -> None:
            self._then(source, self.adds.isChecked())
            self.close()

        self._try(finish)
