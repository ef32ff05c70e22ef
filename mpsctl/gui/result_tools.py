"""The controls beside a result: fitting, estimating, and saving."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, get_args

from PySide6.QtCore import Qt, QUrl, Signal
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QLineEdit, QListWidget, QListWidgetItem, QWidget

from mps_analysis.fitting import Fit
from mps_analysis.sensing.estimate import Estimate
from mps_analysis.sensing.quantities import Quantity
from mpsctl.gui import fields
from mpsctl.gui.dialogs import ask_data, ask_save
from mpsctl.gui.form import Form
from mpsctl.gui.logic import sense
from mpsctl.gui.logic.analysis import Analysed, KnownChoices, sample_key
from mpsctl.gui.logic.draft import typed_number
from mpsctl.gui.session import Session
from mpsctl.gui.tiles import Fold
from mpsctl.gui.widgets import Chooser, Part, button, card, column, having, label, row, scrolling
from mpsctl.protocol import Analysis

TABLE_FILES = "Workbooks (*.xlsx);;Tables (*.csv)"
_OWN, _FILES = "this result", "other files…"
_QUANTITIES = ("choose…", *get_args(Quantity))
_MOST_REFERENCES, _MOST_TICKS = 4, 8


def side_panel(*parts: Part, below: Sequence[QWidget] = ()) -> QWidget:
    return card((scrolling(column(*parts, None, gap=6)), 1), *below, fixedWidth=300)


class FitPanel(QWidget):
    def __init__(self, fit: Callable[[], object]) -> None:
        super().__init__()
        self.samples = having(QListWidget(), accessibleName="Samples to fit")
        self.known, self.method = Form(*fields.KNOWN), Form(*fields.FIT)
        self.folds = Fold("Known beforehand", self.known), Fold("Method", self.method)
        self.button = button("Fit", fit, "primary")
        parts = label("Samples to fit", "heading"), self.samples, *self.folds
        self.setLayout(column(side_panel(*parts, below=[self.button])))

    def load(self, analysed: Analysed) -> None:
        self.method.load(analysed.choices.model_dump(exclude_defaults=True))
        self.known.load(dict(analysed.known))
        self.samples.clear()
        for name in dict.fromkeys(map(sample_key, analysed.measurements)):
            state = Qt.CheckState.Unchecked if name in analysed.left_out else Qt.CheckState.Checked
            QListWidgetItem(name, self.samples).setCheckState(state)
        self.samples.setFixedHeight(
            min(self.samples.count(), _MOST_TICKS) * self.samples.sizeHintForRow(0) + 4
        )
        having(self.button, text="Fit again" if analysed.fits else "Fit", enabled=bool(self.samples.count()))

    def asked(self, analysed: Analysed) -> Analysed | None:
        """With the choices of the forms, unless one of them shows a fault."""
        known, choices = self.known.checked(KnownChoices), self.method.checked(Analysis)
        for fold, checked in zip(self.folds, (known, choices), strict=True):
            if not checked:
                fold.set_open(True)
        if not (known and choices):
            return None
        items = [self.samples.item(place) for place in range(self.samples.count())]
        left_out = frozenset(item.text() for item in items if item.checkState() != Qt.CheckState.Checked)
        return replace(
            analysed, known=known.model_dump(exclude_none=True), choices=choices, left_out=left_out
        )


class Estimator(QWidget):
    """Adds a column to the samples. Fits that were shown earlier stay on offer as references."""

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.found: Sequence[Estimate] | None = None
        self._analysed: Analysed | None = None
        self._references: dict[str, Any] = {}
        self.quantity = Chooser("Quantity to estimate", self._estimate, _QUANTITIES)
        self.reference = Chooser("Reference", self._choose_reference, [_OWN, _FILES])
        self.viscosity = having(QLineEdit(), fixedWidth=84, accessibleName="Viscosity in mPa s")
        self.viscosity.setPlaceholderText("as stated")
        self.viscosity.setToolTip("Of the liquid, where it is not estimated.")
        self.viscosity.editingFinished.connect(
            lambda: self._estimate() if self.viscosity.isModified() else None
        )
        for chooser in (self.quantity, self.reference):
            having(chooser, minimumContentsLength=11, minimumHeight=26)
        words = [label(text, "hint") for text in ("Estimate", "by", "in", "mPa s")]
        self.setLayout(
            row(words[0], self.quantity, words[1], self.reference, words[2], self.viscosity, words[3], gap=6)
        )

    def follow(self, analysed: Analysed | None, name: str) -> None:
        self._session.cancel("estimate")
        self._analysed, self.found = analysed, None
        self.quantity.offer(_QUANTITIES, anew=True)
        self.viscosity.clear()
        if analysed and analysed.fits:
            self._keep(name, analysed.fits)
        others = [each for each in self._references if each != name]
        # An earlier fit comes first only if it is of the same tracer, and as simulated or as real.
        own = {(s.tracer, s.simulated) for s in analysed.signals} if analysed and not analysed.fits else set()
        alike = [
            each
            for each in others
            if any(
                isinstance(fit, Fit) and (fit.tracer, fit.simulated) in own for fit in self._references[each]
            )
        ]
        self.reference.offer(dict.fromkeys([*alike, _OWN, *others, _FILES]), anew=True)

    def _keep(self, name: str, references: Any) -> None:
        others = [each for each in self._references.items() if each[0] != name]
        self._references = dict([(name, references), *others][:_MOST_REFERENCES])

    def _choose_reference(self) -> None:
        def use(paths: list[Path]) -> None:
            self._keep(paths[0].name, paths)
            self.reference.offer([*self._references, _OWN, _FILES], anew=True)
            self._estimate()

        self._estimate()
        if self.reference.currentText() == _FILES:
            ask_data(self, "Fits or standards", self._session.folder, use)

    def _estimate(self) -> None:
        self._session.cancel("estimate")
        self.viscosity.setModified(False)
        self.found, analysed, name = None, self._analysed, self.reference.currentText()
        self.changed.emit()
        viscosity_mpa_s = typed_number(self.viscosity.text(), "viscosity_mpa_s")
        if isinstance(viscosity_mpa_s, str):
            self._session.told.emit("fault", "The viscosity must be a number, or blank for the stated one.")
        elif analysed and self.quantity.currentIndex() and name != _FILES:
            references = self._references.get(name) or analysed.fits or analysed.signals
            choices = {"quantity": self.quantity.currentText(), "viscosity_mpa_s": viscosity_mpa_s}
            call = partial(sense.estimated, references, analysed.signals, choices)
            self._session.compute("estimate", "Estimating", call, self._take)

    def _take(self, found: Sequence[Estimate]) -> None:
        self.found = found
        self.changed.emit()


class Saving(NamedTuple):
    """`write` gets the path in a worker, so it must pickle."""

    what: str
    ending: str  # Of the name to suggest.
    kinds: str
    write: Callable[[Path], Any]


def ask_to_save(parent: QWidget, session: Session, stem: Path, saving: Saving) -> None:
    def tell(path: Path, _written: object) -> None:
        if path.suffix in (".h5", ".toml"):
            session.told.emit("good", f"Saved {path}")
        else:
            place = QUrl.fromLocalFile(path.absolute())
            session.offer("good", f"Saved {path}", "Open it", lambda: QDesktopServices.openUrl(place))

    def save(path: Path) -> None:
        session.compute(
            f"save {path}", f"Saving the {saving.what}", partial(saving.write, path), partial(tell, path)
        )

    ask_save(parent, f"Save the {saving.what}", Path(f"{stem}-{saving.ending}"), saving.kinds, save)
