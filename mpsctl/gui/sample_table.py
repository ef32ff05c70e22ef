"""The table of samples: typed or pasted, with each fault in its own row."""

import copy
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent, QKeySequence
from PySide6.QtWidgets import QApplication, QTableView

from mpsctl.fileio.sample_list import SAMPLE_COLUMNS, TEXT_COLUMNS, read_sample_list
from mpsctl.gui import theme
from mpsctl.gui.logic.draft import Draft, Faults, as_text, derived_viscosity_mpa_s, pasted, set_cell
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import having, plain_tip
from mpsctl.protocol import MAX_SAMPLES

_Index = QModelIndex | QPersistentModelIndex
_Role = Qt.ItemDataRole
_ROLES = (_Role.DisplayRole, _Role.EditRole, _Role.ToolTipRole, _Role.ForegroundRole, _Role.BackgroundRole)
_KEYS = list(SAMPLE_COLUMNS)
_REMARK = len(_KEYS)
_HEADERS = {
    "Name": 124,
    "Tracer": 104,
    "Glycerol\nvol %": 68,
    "Viscosity\nmPa s": 72,
    "Temp.\nK": 60,
    "Iron\nmg": 64,
    "Wait\ns": 44,
    "Notes": 64,
    "Batch": 60,
    "Stock + glycerol + water": 180,
}
_UNDO_STEPS = 50
_MOST_RESIZED = 40


def _alignment(column: int) -> Qt.AlignmentFlag:
    is_text = column == _REMARK or _KEYS[column] in TEXT_COLUMNS
    return (
        Qt.AlignmentFlag.AlignLeft if is_text else Qt.AlignmentFlag.AlignRight
    ) | Qt.AlignmentFlag.AlignVCenter


class _Samples(QAbstractTableModel):
    """The last row is blank, and typing in it adds a sample."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.samples: list[Draft] = []
        self.faults: dict[int, dict[str, str]] = {}
        self.mixes: list[str] = []
        self.earlier: deque[list[Draft]] = deque(maxlen=_UNDO_STEPS)

    def rowCount(self, parent: _Index | None = None) -> int:
        return len(self.samples) + 1

    def columnCount(self, parent: _Index | None = None) -> int:
        return len(_HEADERS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        if role == _Role.TextAlignmentRole and orientation == Qt.Orientation.Horizontal:
            return _alignment(section)
        if role != _Role.DisplayRole:
            return None
        if orientation == Qt.Orientation.Horizontal:
            return "What to mend" if section == _REMARK and self.faults else list(_HEADERS)[section]
        return section + 1 if section < len(self.samples) else "+"

    def flags(self, index: _Index) -> Qt.ItemFlag:
        if index.column() == _REMARK:
            return Qt.ItemFlag.ItemIsEnabled
        return Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsEditable | Qt.ItemFlag.ItemIsSelectable

    def data(self, index: _Index, role: int = _Role.DisplayRole) -> Any:
        if role == _Role.TextAlignmentRole:
            return _alignment(index.column())
        if role not in _ROLES:
            return None
        text, look = self._cell(index.row(), index.column())
        now = theme.current()
        match role:
            case _Role.DisplayRole:
                return text
            case _Role.EditRole:
                return "" if look == "derived" else text
            case _Role.ToolTipRole:
                return plain_tip(text)
            case _Role.ForegroundRole:
                return QColor({"derived": now.muted, "fault": now.fault}.get(look, now.ink))
        return QColor(now.fault_wash) if look == "fault" else None

    def _cell(self, row: int, column: int) -> tuple[str, str]:
        if row >= len(self.samples):
            return "Add a sample" if column == 0 else "", "derived"
        sample, faults = self.samples[row], self.faults.get(row, {})
        if column == _REMARK:
            mix = self.mixes[row] if row < len(self.mixes) else ""
            return ("\n".join(faults.values()), "fault") if faults else (mix, "derived")
        key = _KEYS[column]
        if key == "viscosity_mpa_s" and key not in sample and (derived := derived_viscosity_mpa_s(sample)):
            return f"{derived:.4g}", "derived"
        return as_text(sample.get(key)), "fault" if key in faults else ""

    def setData(self, index: _Index, value: Any, role: int = _Role.EditRole) -> bool:
        if value == self.data(index, _Role.EditRole):
            return False
        self.earlier.append([dict(sample) for sample in self.samples])
        if (row := index.row()) == len(self.samples):
            self.beginInsertRows(QModelIndex(), row + 1, row + 1)
            # A new sample is most likely another of the same series.
            alike = self.samples[-1] if self.samples else {}
            self.samples.append(
                {key: alike[key] for key in ("tracer", "temperature_k", "iron_mg") if key in alike}
            )
            self.endInsertRows()
        set_cell(self.samples[row], _KEYS[index.column()], value)
        self.dataChanged.emit(self.index(row, 0), self.index(row, _REMARK))
        self.changed.emit()
        return True

    def replace(self, samples: list[Draft]) -> None:
        """In place, since the list is the draft's own."""
        self.beginResetModel()
        self.samples[:], self.faults, self.mixes = samples, {}, []
        self.endResetModel()
        self.changed.emit()


class SampleTable(QTableView):
    def __init__(self, session: Session, edited: Callable[[], None]) -> None:
        super().__init__()
        having(self, accessibleName="Samples")
        self._session, self._model = session, _Samples()
        self._model.changed.connect(edited)
        self.setModel(self._model)
        self.verticalHeader().setDefaultSectionSize(30)
        self.horizontalHeader().setStretchLastSection(True)
        for place, width in enumerate(_HEADERS.values()):
            self.setColumnWidth(place, width)

    def load(self, samples: list[Draft]) -> None:
        self._model.samples = samples
        self._model.earlier.clear()
        self._model.replace(list(samples))

    def show_check(self, faults: Faults, mixes: list[str]) -> Faults:
        """Returns the faults that belong to no row."""
        model, left = self._model, {}
        model.faults, model.mixes = {}, mixes
        for path, text in faults.items():
            if len(path) > 1 and path[0] == "samples" and isinstance(path[1], int):
                key = ".".join(map(str, path[2:]))
                name = list(_HEADERS)[_KEYS.index(key)].partition("\n")[0] if key in _KEYS else key
                model.faults.setdefault(path[1], {})[key] = (
                    f"{name} {text[:1].lower()}{text[1:]}" if name else text
                )
            else:
                left[path] = text
        for row in range(model.rowCount()):
            self.setRowHeight(row, self.verticalHeader().defaultSectionSize())
        for row in list(model.faults)[:_MOST_RESIZED]:
            self.resizeRowToContents(row)
        model.headerDataChanged.emit(Qt.Orientation.Horizontal, _REMARK, _REMARK)
        self.viewport().update()
        return left

    def paste(self) -> None:
        cells = [(index.row(), index.column()) for index in self.selectedIndexes()]
        row, column = min(cells, default=(len(self._model.samples), 0))
        text, key = QApplication.clipboard().text(), _KEYS[column]
        self._session.attempt(lambda: self._change(pasted(self._model.samples, text, row, key)))

    def read_list(self, path: Path) -> None:
        self._session.attempt(lambda: self._change(read_sample_list(path, MAX_SAMPLES)))

    def remove_rows(self) -> None:
        chosen = {index.row() for index in self.selectedIndexes()}
        self._change([sample for row, sample in enumerate(self._model.samples) if row not in chosen])

    def undo(self) -> None:
        if self._model.earlier:
            self._model.replace(self._model.earlier.pop())

    def _clear_cells(self) -> None:
        samples = copy.deepcopy(self._model.samples)
        for index in self.selectedIndexes():
            if index.row() < len(samples):
                samples[index.row()].pop(_KEYS[index.column()], None)
        self._change([sample for sample in samples if sample])

    def _copy(self) -> None:
        lines: dict[int, list[str]] = {}
        for index in sorted(self.selectedIndexes(), key=lambda index: (index.row(), index.column())):
            lines.setdefault(index.row(), []).append(index.data(_Role.EditRole))
        QApplication.clipboard().setText("\n".join("\t".join(cells) for cells in lines.values()))

    def _change(self, samples: list[Draft]) -> None:
        self._model.earlier.append(list(self._model.samples))
        self._model.replace(samples)
        self._session.mended.emit()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        keys = QKeySequence.StandardKey
        actions = {
            keys.Paste: self.paste,
            keys.Copy: self._copy,
            keys.Undo: self.undo,
            keys.Delete: self._clear_cells,
        }
        if action := next((action for key, action in actions.items() if event.matches(key)), None):
            action()
        else:
            super().keyPressEvent(event)
