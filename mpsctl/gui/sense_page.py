"""Sense: a fitted tracer as a sensor. Estimate unknown samples, find the best drive, and compare."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from mps_analysis.fitting import Fit
from mps_analysis.sensing.match import Source
from mps_analysis.signal import Signal as Measured
from mpsctl.gui import fields
from mpsctl.gui.dialogs import ask_data
from mpsctl.gui.form import Form
from mpsctl.gui.logic import sense
from mpsctl.gui.logic.analysis import Analysed
from mpsctl.gui.logic.section_markup import RenderedView, Savable, savable
from mpsctl.gui.sections_view import SaveButtons, SectionsView
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import Chooser, Line, button, card, column, label, row, scrolling, tabbed
from mpsctl.workflows.references import read_references
from mpsctl.workflows.sensing import Advice

_NO_FIT = (
    "This needs a fitted tracer. Fit a run under Analyse, or open a fit or a tracer file.\n"
    "For iron and mixtures, a run of standards will do."
)


class _Tool(QWidget):
    """Choices on the left, and their result on the right."""

    def __init__(self, session: Session, name: str, about: str, form: Form, *buttons: QWidget) -> None:
        super().__init__()
        self._session, self.name, self._about, self.form = session, name, about, form
        self.result = SectionsView()
        self._has_fit = False
        self.saving = SaveButtons(session, self._savable, "csv", "svg", "html")
        self._panel = card((scrolling(column(form, None)), 1), *buttons, fixedWidth=300)
        self.setLayout(row(self._panel, (column((self.result, 1), self.saving), 1)))
        session.jobs_changed.connect(lambda: self.show_result(self.result.shown))

    def reset(self, *, has_fit: bool) -> None:
        self._has_fit = has_fit
        self._panel.setEnabled(has_fit)
        self._session.cancel(self.name)
        self.show_result(None)

    def start(
        self, task: str, model: type[BaseModel], call: Callable[..., Any], done: Callable[[Any], None]
    ) -> None:
        """`call` gets the choices last, by their names."""
        if choices := self.form.checked(model):
            self.show_result(None)
            self._session.compute(self.name, task, partial(call, choices.model_dump(exclude_none=True)), done)

    def show_result(self, shown: RenderedView | None) -> None:
        otherwise = (
            "Working…" if self._session.is_working(self.name) else self._about if self._has_fit else _NO_FIT
        )
        self.result.show_view(shown, otherwise)
        self.saving.refresh()

    def _savable(self) -> Savable:
        return savable(self.result.shown, str(self._session.folder / self.name)) if self.result.shown else {}


class SensePage(QWidget):
    protocol_offered = Signal(object)  # A Draft.

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._sources: Sequence[Source] = ()
        self._compared: Sequence[Path] = ()
        self._signals: Sequence[Measured] = ()
        self.advice: Advice | None = None
        self.tracer, self.source = Chooser("Fitted tracer", self._reset), Line("hint")
        self.open_button = self._file_button("Open fits or standards…", "Fits or standards", self._open)
        self.file_button = self._file_button("Estimate from files…", "Samples to estimate", self._estimate)
        self.estimate_button = button(
            "Estimate the open samples",
            lambda: self._estimate(self._signals),
            "primary",
            toolTip="Those that Analyse shows.",
        )
        self.optimize_button = button("Find the best drive", self._optimize, "primary")
        self.protocol_button = button(
            "Measure at the best drive", self._offer_protocol, toolTip="Opens that protocol under Measure."
        )
        self.estimating = _Tool(
            session,
            "estimates",
            "The viscosity, temperature, iron, bound share, growth or mixture of unknown samples,\neach "
            "with its interval.",
            Form(*fields.ESTIMATE),
            self.file_button,
            self.estimate_button,
        )
        self.optimizing = _Tool(
            session,
            "sensing",
            "The drive that detects the smallest change.\n"
            "Blank fields take their values from the fit and the rig.",
            Form(*fields.OPTIMIZE),
            self.protocol_button,
            self.optimize_button,
        )
        self.compare_button = button("Compare again", lambda: self.compare(self._compared), "primary")
        self.compare_button.setEnabled(False)
        self.comparing = _Tool(
            session,
            "comparison",
            "Tracers, batches or days side by side, with pass or fail.\nChoose files here, or select them "
            "under Runs.",
            Form(*fields.COMPARE),
            self._file_button("Compare files…", "Compare", self.compare),
            self.compare_button,
        )
        self.comparing.reset(has_fit=True)
        tools = {"Estimate": self.estimating, "Optimize": self.optimizing, "Compare": self.comparing}
        self.tabs = tabbed("sense tab", tools)
        heading = row(label("Tracer", "heading"), self.tracer, (self.source, 1), self.open_button)
        self.setLayout(column(card(heading), (self.tabs, 1), gap=4))
        self._reset()

    def _file_button(self, text: str, title: str, then: Callable[[list[Path]], None]) -> QWidget:
        return button(text, lambda: ask_data(self, title, self._session.folder, then))

    def follow(self, analysed: Analysed) -> None:
        """The last fit stays when Analyse goes on to a run of unknown samples."""
        self._signals = analysed.signals
        self.estimate_button.setEnabled(True)
        if analysed.fits:
            self._use(analysed.paths[:1], analysed.fits)

    def compare(self, paths: Sequence[Path]) -> None:
        self._compared = paths
        self.compare_button.setEnabled(True)
        self.tabs.setCurrentWidget(self.comparing)
        self.comparing.start(
            "Comparing", sense.CompareChoices, partial(sense.compared, paths), self.comparing.show_result
        )

    def _open(self, paths: Sequence[Path]) -> None:
        self._session.read(
            "sensing fit", "Reading", partial(read_references, paths, "iron"), partial(self._use, paths)
        )

    def _use(self, paths: Sequence[Path], sources: Sequence[Source]) -> None:
        self._sources = sources
        self.source.setText(f"from {', '.join(path.name for path in paths)}")
        self.tracer.offer([tracer or "Unnamed tracer" for tracer in self._tracers])
        self._reset()

    def _reset(self) -> None:
        self.advice = None
        self.protocol_button.setEnabled(False)
        self.estimate_button.setEnabled(bool(self._signals))
        self.estimating.reset(has_fit=bool(self._sources))
        self.optimizing.reset(has_fit=bool(self._fits))

    @property
    def _tracers(self) -> list[str]:
        return list(dict.fromkeys(source.tracer for source in self._sources))

    @property
    def _fits(self) -> list[Fit]:
        """Of the chosen tracer."""
        chosen = self._tracers[self.tracer.currentIndex() :][:1]
        return [source for source in self._sources if isinstance(source, Fit) and source.tracer in chosen]

    def _estimate(self, inputs: Sequence[Path] | Sequence[Measured]) -> None:
        call = partial(sense.estimated, self._sources, self._tracers[self.tracer.currentIndex()], inputs)
        self.estimating.start("Estimating", sense.EstimateChoices, call, self.estimating.show_result)

    def _optimize(self) -> None:
        self.protocol_button.setEnabled(False)
        rig = self._session.rig and self._session.rig.changed(receive=self._session.receive.model_dump())
        call = partial(sense.optimized, self._fits[0], rig)
        self.optimizing.start("Forecasting", sense.OptimizeChoices, call, self._advise)

    def _advise(self, found: tuple[RenderedView, Advice]) -> None:
        shown, self.advice = found
        self.optimizing.show_result(shown)
        self.protocol_button.setEnabled(True)

    def _offer_protocol(self) -> None:
        assert self.advice
        call = partial(sense.best_drive_draft, self.advice, self._fits[0], self._session.folder)
        self._session.compute("best drive", "Saving the fit", call, self.protocol_offered.emit)
