"""Labelled fields over a plain mapping. Its model does the checking, and the faults show in place."""

import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel
from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QCheckBox, QFormLayout, QLineEdit, QStyle, QWidget

from mpsctl.display.glossary import meaning_of
from mpsctl.fileio.headings import stem_and_unit
from mpsctl.fileio.toml import ModelError, allowed_types, validate_model
from mpsctl.gui.dialogs import ask_open
from mpsctl.gui.logic.draft import (
    Draft,
    Faults,
    as_text,
    gathered,
    put,
    typed_number,
    typed_numbers,
    value_at,
)
from mpsctl.gui.tiles import Fold
from mpsctl.gui.widgets import Chooser, Line, column, having, label, restyle

_LABEL_WIDTH = 136
_Model = TypeVar("_Model", bound=BaseModel)
_Editor = Literal["number", "numbers", "text", "file", "choice", "flag"]
_EDITORS: dict[Any, _Editor] = {tuple: "numbers", str: "text", Path: "file", Literal: "choice", bool: "flag"}
# How to type into a field, which its model need not know.
_TYPING = {"number": "Another unit may follow the number.", "numbers": "Such as 10, 15, or 2 to 20 by 2"}


@dataclass(frozen=True)
class Field:
    """`key` is dotted. A field with `when` = (key, value) belongs to that choice, and goes away with it."""

    key: str
    label: str
    kind: _Editor = "number"
    default: Any = None
    choices: Sequence[Any] = ()
    when: tuple[str, str] | None = None
    tip: str = ""

    @property
    def path(self) -> tuple[str, ...]:
        return tuple(self.key.split("."))


def field_of(model: type[BaseModel], key: str, **changes: Any) -> Field:
    """As the model declares it. `changes` are what a form knows better, such as that a text names a file."""
    kind: Any = model
    for part in key.split("."):
        declared = kind.model_fields[part]
        kind = allowed_types(declared.annotation)[0]
    field = Field(
        key,
        declared.title or part,
        _EDITORS.get(get_origin(kind) or kind, "number"),
        default=None if declared.is_required() else declared.default,
        choices=get_args(kind) if get_origin(kind) is Literal else (),
        tip=declared.description or "",
    )
    return replace(field, **changes)


def fields_of(model: type[BaseModel], *keys: str, **changes: Any) -> list[Field]:
    return [field_of(model, key, **changes) for key in keys]


class Folded(str):
    """Among a form's fields: those that follow are folded under this title. A fault in one unfolds them."""


def _new_rows() -> QFormLayout:
    rows = QFormLayout(verticalSpacing=5, horizontalSpacing=6)
    rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    rows.setLabelAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
    return rows


class _Choice(Chooser):
    def wheelEvent(self, event: QWheelEvent) -> None:
        # Scrolling past it must not change a drive.
        event.ignore()


class Form(QWidget):
    """`edited` follows each key stroke, and `committed` only a finished entry."""

    edited = Signal(str)
    committed = Signal()

    def __init__(self, *parts: Field | str, explains: bool = False) -> None:
        """A text among the fields is a heading. With `explains`, each tip stands under its field."""
        super().__init__()
        self.values: Draft = {}
        self.fields = [part for part in parts if isinstance(part, Field)]
        self.editors: dict[str, Any] = {field.key: self._editor(field) for field in self.fields}
        self.errors = {field.key: label(role="error", wrap=True) for field in self.fields}
        self.folds: dict[str, Fold] = {}  # By the key of each field that is in one.
        self._rows: dict[str, QFormLayout] = {}
        rows, fold = _new_rows(), None
        self.setLayout(whole := column(rows, gap=4))
        for part in parts:
            if isinstance(part, Folded):
                whole.addWidget(fold := Fold(part, rows := _new_rows()))
            elif isinstance(part, str):
                heading = label(part, "heading")
                heading.setContentsMargins(0, 8 if rows.rowCount() else 0, 0, 0)
                rows.addRow(heading)
            else:
                name = label(part.label, minimumWidth=_LABEL_WIDTH, toolTip=_tool_tip(part))
                rows.addRow(name, self.editors[part.key])
                if explains:
                    rows.addRow("", self.errors[part.key])
                else:
                    rows.addRow(self.errors[part.key])
                if explains and part.tip:
                    rows.addRow("", Line("hint", text=part.tip))
                self._rows[part.key] = rows
                if fold:
                    self.folds[part.key] = fold
        self.load({})

    def _editor(self, field: Field) -> QWidget:
        editor: Any
        if field.kind == "choice":
            editor = _Choice(field.label, lambda: self._choose(field, editor.currentData()))
            having(editor, minimumContentsLength=6, minimumHeight=26)
        elif field.kind == "flag":
            editor = QCheckBox()
            editor.toggled.connect(lambda is_on: self._choose(field, is_on))
        else:
            editor = QLineEdit(placeholderText=as_text(field.default))
            editor.textEdited.connect(lambda text: self._set(field, _parser(field)(text)))
            editor.editingFinished.connect(partial(self._finish, field))
        if field.kind == "file":
            icon = self.style().standardIcon(QStyle.StandardPixmap.SP_DirOpenIcon)
            browse = editor.addAction(icon, QLineEdit.ActionPosition.TrailingPosition)
            browse.triggered.connect(
                lambda: ask_open(self, field.label, Path(), "", lambda path: self._pick(field, path))
            )
        return having(editor, accessibleName=field.label, toolTip=_tool_tip(field))

    def load(self, values: Draft) -> None:
        """The form edits this very mapping."""
        self.values = values
        for field in self.fields:
            editor, value = self.editors[field.key], value_at(values, field.path)
            with QSignalBlocker(editor):
                if field.kind == "choice":
                    chosen = field.default if value is None else value
                    editor.clear()
                    for choice in dict.fromkeys([*field.choices, chosen]):
                        editor.addItem(as_text(choice), choice)
                    editor.setCurrentText(as_text(chosen))
                elif field.kind == "flag":
                    editor.setChecked(bool(field.default if value is None else value))
                else:
                    editor.setText(as_text(value))
                    editor.setCursorPosition(0)
        self._show_what_applies()
        self._count_what_is_folded()
        self.show_faults({})

    def checked(self, model: type[_Model]) -> _Model | None:
        try:
            choices = validate_model(self.values, model, "The form")
        except ModelError as error:
            self.show_faults(gathered(error.faults))
            return None
        self.show_faults({})
        return choices

    def show_faults(self, faults: Faults) -> Faults:
        """Returns those that belong to none of the fields."""
        left = dict(faults)
        for field in self.fields:
            own = [path for path in left if path[: len(field.path)] == field.path and self._applies(field)]
            text = "\n".join(dict.fromkeys(left.pop(path) for path in own))
            self.errors[field.key].setText(text)
            self._rows[field.key].setRowVisible(self.errors[field.key], bool(text))
            restyle(self.editors[field.key], tone="fault" if text else "")
            if text and field.key in self.folds:
                self.folds[field.key].set_open(True)
        return left

    def _applies(self, field: Field) -> bool:
        return field.when is None or self.editors[field.when[0]].currentData() == field.when[1]

    def _show_what_applies(self) -> None:
        for field in self.fields:
            self._rows[field.key].setRowVisible(self.editors[field.key], self._applies(field))

    def _finish(self, field: Field) -> None:
        """Shows what was understood, in the field's own unit."""
        editor = self.editors[field.key]
        if (understood := as_text(_parser(field)(editor.text()))) != editor.text():
            editor.setText(understood)
        self.committed.emit()

    def _pick(self, field: Field, path: Path) -> None:
        self.editors[field.key].setText(str(path))
        self._choose(field, str(path))

    def _choose(self, field: Field, value: Any) -> None:
        for other in self.fields:
            if other.when and other.when[0] == field.key:
                typed = _parser(other)(self.editors[other.key].text())
                put(self.values, other.path, typed if self._applies(other) else None)
        self._show_what_applies()
        self._set(field, value)
        self.committed.emit()

    def _set(self, field: Field, value: Any) -> None:
        put(self.values, field.path, None if value == field.default else value)
        self._count_what_is_folded()
        self.edited.emit(field.key)

    def _count_what_is_folded(self) -> None:
        """So that nothing out of the ordinary hides there."""
        changed = [
            f.key
            for f in self.fields
            if as_text(value_at(self.values, f.path)) not in ("", as_text(f.default))
        ]
        counts = Counter(self.folds.get(key) for key in changed)
        for fold in set(self.folds.values()):
            fold.set_remark(f"{counts[fold]} set" if counts[fold] else "")


def _tool_tip(field: Field) -> str:
    """Qt would show it as one line, however long."""
    has_unit = stem_and_unit(field.key)[1] is not None
    typing = _TYPING.get(field.kind, "") if has_unit else ""
    return textwrap.fill(f"{field.tip or meaning_of(field.label)} {typing}".strip())


def _parser(field: Field) -> Callable[[str], Any]:
    if field.kind in ("number", "numbers"):
        return partial(typed_number if field.kind == "number" else typed_numbers, key=field.key)
    return lambda text: text.strip() or None
