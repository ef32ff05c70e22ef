"""Analyse: what was measured against what was fitted, refits, predictions, and saving any of it."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QSizePolicy, QWidget

from mps_analysis.dictionary.marginals import QUANTITIES, WEIGHTINGS
from mps_analysis.drive import Drive
from mps_analysis.measurements.signal_sets import in_order, listed
from mps_analysis.showing.chart import Panels
from mps_analysis.signal import Signal as Measured
from mpsctl.gui import fields
from mpsctl.gui.dialogs import ask_data
from mpsctl.gui.form import Form
from mpsctl.gui.import_dialog import ImportDialog
from mpsctl.gui.journal import Journal
from mpsctl.gui.logic import analysis
from mpsctl.gui.logic.analysis import Analysed, Preview, ShownTracer, open_or_preview, sample_key
from mpsctl.gui.logic.prediction import offered_drives
from mpsctl.gui.logic.section_markup import Savable, savable, save_figure
from mpsctl.gui.logic.signal_charts import signal_charts
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.predict_view import PredictView
from mpsctl.gui.sample_dialogs import ask_to_amend
from mpsctl.gui.sections_view import SaveButtons, SectionsView
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import (
    Chooser,
    Line,
    button,
    card,
    column,
    having,
    holder,
    label,
    row,
    say,
    scrolling,
    tabbed,
)
from mpsctl.protocol import Analysis, Protocol
from mpsctl.storage.fit_file import OUTDATED, save_fits
from mpsctl.views.export import export

_NOTHING_OPEN = "Measure a run, pick one under Runs, or press “Open…”."


class AnalysePage(QWidget):
    shown = Signal(object)  # The Analysed.

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.analysed: Analysed | None = None
        self._was_fitting = False
        self.tracer, self.drive = Chooser("Tracer", self._show_tracer), Chooser("Drive", self._draw)
        self.grids = {
            "signals": ChartGrid(1, 2),
            "distributions": ChartGrid(len(WEIGHTINGS[1:]), len(QUANTITIES)),
            "transfer": ChartGrid(1, 2),
            "metrics": ChartGrid(2, 2),
        }
        self.predict = PredictView(session)
        self.notes = Journal("There are no warnings.")
        self.summary, self.details, self._notes_tab = SectionsView(), SectionsView(), card(self.notes)
        tabs = {
            "Summary": self.summary,
            "Signals": self.grids["signals"],
            "Fit": self.details,
            "Sizes": self.grids["distributions"],
            "Transfer": self.grids["transfer"],
            "Metrics": self.grids["metrics"],
            "Predict": self.predict,
            "Warnings": self._notes_tab,
        }
        self.tabs = tabbed("analyse tab", tabs)
        self.tabs.setTabVisible(0, False)
        self.tabs.currentChanged.connect(self._draw)
        self._drive_choice = holder(row(label("Drive"), self.drive))
        self.saving = SaveButtons(session, self._savable, "h5", "csv", "svg", "html")
        self.predict.drawn.connect(self.saving.refresh)
        below = row(self._drive_choice, (self.saving, 1))
        self.setLayout(row(self._side_panel(), (column((self.tabs, 1), below), 1)))
        session.jobs_changed.connect(self._follow_jobs)
        session.run_amended.connect(self._follow_amendment)
        self._show_tracer()

    def _side_panel(self) -> QWidget:
        self.source, self.verdict = label(role="heading", wrap=True), Line("title")
        self.about = label(role="hint", wrap=True)
        self.amend_button = button(
            "Correct…", self._ask_to_amend, toolTip="What was stated of a sample, or a note."
        )
        self.samples = having(QListWidget(), accessibleName="Samples to fit", minimumHeight=110)
        self.samples.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.options = Form(*fields.FIT)
        self.refit_button = button("Fit", partial(self._refit, saves=True), "primary")
        self.open_button = button("Open…", self._ask_to_open)
        choices = (label("Samples to fit", "heading"), (self.samples, 1), self.options)
        self._fitting = holder(column(self.tracer, self.verdict, self.about, *choices, gap=6))
        about = scrolling(column(self.source, (self._fitting, 1)))
        return card(row(self.open_button, self.amend_button), (about, 1), self.refit_button, fixedWidth=290)

    def _ask_to_open(self) -> None:
        latest = Path(self._session.recall("opened", str(self._session.folder / "run")))
        ask_data(self, "Open data", latest.parent, self.open)

    def open(self, paths: Sequence[Path]) -> None:
        call = partial(open_or_preview, paths, self._session.folder)
        self._session.read("open", "Reading", call, self._opened)

    def _ask_to_amend(self) -> None:
        assert self.analysed
        chosen = self.samples.currentItem()
        ask_to_amend(self, self._session, self.analysed.runs[0], chosen.text() if chosen else "")

    def _follow_amendment(self, path: Path) -> None:
        if self.analysed and path in self.analysed.runs:
            self.open(self.analysed.paths)

    def finish_run(self, path: Path, protocol: Protocol, *, measured: Sequence[Measured]) -> None:
        self._session.cancel("open")
        self._session.compute("fit", "Fitting", partial(analysis.finish_run, path, protocol), self._show)
        self._show(analysis.unfitted([path], measured, protocol.analysis))

    def _opened(self, analysed: Analysed | Preview) -> None:
        if isinstance(analysed, Preview):
            beside = self.analysed.paths if self.analysed else ()
            if analysed.opened:
                self._opened(analysed.opened)
            ImportDialog(self, self._session, analysed, beside, self.open)
            return
        self._session.cancel("fit")
        self._show(analysed)
        if analysed.wants_fit and not analysed.fits:
            self._refit(saves=False)

    def _refit(self, *, saves: bool) -> None:
        assert self.analysed
        if not (chosen := self.options.checked(Analysis)):
            return
        items = [self.samples.item(place) for place in range(self.samples.count())]
        left_out = frozenset(item.text() for item in items if item.checkState() != Qt.CheckState.Checked)
        call = partial(analysis.refit, self.analysed, left_out, chosen, saves=saves)
        self._session.compute("fit", "Fitting", call, self._refitted if saves else self._show)

    def _refitted(self, analysed: Analysed) -> None:
        self._show(analysed)
        if not analysed.saved:
            text = "This fit is not saved. “Save fit…” keeps it." if analysed.fits else "There is no fit."
            self._session.told.emit("note", text)

    def _show(self, analysed: Analysed) -> None:
        is_new = not (self.analysed and self.analysed.summary and self.analysed.paths == analysed.paths)
        self.analysed = analysed
        self._session.remember("opened", str(analysed.paths[0]))
        names = listed((path.name for path in analysed.paths), most=4)
        self.source.setText(re.sub(r"([_./\\-]|\w{18})", "\\1\u200b", names))  # So that long ones wrap.
        self.options.load(analysed.choices.model_dump(exclude_defaults=True))
        self.samples.clear()
        for name in dict.fromkeys(map(sample_key, analysed.measurements)):
            state = Qt.CheckState.Unchecked if name in analysed.left_out else Qt.CheckState.Checked
            QListWidgetItem(name, self.samples).setCheckState(state)
        self.notes.show_only(("warning", text) for text in analysed.notes)
        count = f" ({len(analysed.notes)})" if analysed.notes else ""
        self.tabs.setTabText(self.tabs.indexOf(self._notes_tab), f"Warnings{count}")
        self.tracer.offer([name or "Unnamed tracer" for name in analysed.tracers])
        self._show_tracer()
        self.tabs.setTabVisible(0, analysed.summary is not None)
        if analysed.summary and is_new:
            self.tabs.setCurrentWidget(self.summary)
        elif analysed.fits and not analysed.measurements:
            self.tabs.setCurrentWidget(self.predict)
        elif not (analysed.fits or analysed.summary):
            self.tabs.setCurrentWidget(self.grids["signals"])
        self.shown.emit(analysed)
        if analysed.saved:
            self._session.told.emit("good", "Saved " + " and ".join(map(str, analysed.saved)))

    @property
    def view(self) -> ShownTracer | None:
        views = list(self.analysed.tracers.values()) if self.analysed else []
        return views[self.tracer.currentIndex()] if views else None

    def _drives(self) -> list[Drive]:
        if self.view and self.view.fit and not self.view.signals:
            return list(offered_drives(self.view.fit))
        return in_order(signal.drive for signal in self.view.signals) if self.view else []

    def _show_tracer(self) -> None:
        self.tracer.setVisible(self.tracer.count() > 1)
        for each in (self._fitting, self.refit_button):
            each.setEnabled(self.view is not None)
        self.amend_button.setEnabled(self.analysed is not None and len(self.analysed.runs) == 1)
        self.drive.offer([drive.label for drive in self._drives()])
        self._draw()

    def _follow_jobs(self) -> None:
        if self._was_fitting != self._is_fitting():
            self._draw()

    def _is_fitting(self) -> bool:
        return self._session.is_working("fit") or self._session.is_working("open")

    def _show_verdict(self) -> str:
        """Returns what to say in place of a plot that needs a fit."""
        view, self._was_fitting = self.view, self._is_fitting()
        data = "Simulated data. " if self.analysed and self.analysed.simulated else ""
        self.about.setText(data)
        if self._was_fitting:
            say(self.verdict, "Working…", "muted")
            return "This shows once the fit is done."
        if view and (fit := view.fit):
            tone = {"caution": "warning", "good": "good"}.get(fit.verdict.level, "")
            residual = "As stated" if fit.statement else f"Residual {100 * fit.residual:.2g}%"
            say(self.verdict, "Out of date" if fit.verdict.kind == OUTDATED else residual, tone)
            say(self.about, data + fit.verdict.text + (" See Warnings." if fit.warnings else ""))
            return ""
        if self.analysed and not self.analysed.wants_fit:
            say(self.verdict, "No fit needed", "muted")
            return "This mode needs no fit. Press “Fit” to make one."
        say(self.verdict, "No fit" if view else "Nothing is open", "muted")
        return "There is no fit. See Warnings, or press “Fit”." if view else _NOTHING_OPEN

    def _draw(self) -> None:
        """Only the tab in view."""
        otherwise, view, tab = self._show_verdict(), self.view, self.tabs.currentWidget()
        drive = self._drives()[self.drive.currentIndex()] if self._drives() else None
        if tab is self.summary:
            self.summary.show_view(self.analysed.summary if self.analysed else None)
        elif tab is self.details:
            self.details.show_view(view.details if view else None, otherwise)
        elif tab is self.predict:
            runs = self.analysed.runs if self.analysed else ()
            self.predict.show_fit(view.fit if view else None, drive, otherwise, runs)
        elif tab is self.grids["signals"] and view:
            here = [place for place, signal in enumerate(view.signals) if signal.drive == drive]
            tab.draw(lambda: signal_charts([view.signals[i] for i in here], [view.modelled[i] for i in here]))
        elif isinstance(tab, ChartGrid):
            charts = view.charts.get(self._topic(), []) if view else []
            tab.draw(lambda: charts, otherwise or "No sample has a viscosity.")
        self._drive_choice.setVisible(view is not None and tab in (self.predict, self.grids["signals"]))
        self.refit_button.setText("Fit again" if view and view.fit else "Fit")
        self.saving.refresh()

    def _topic(self) -> str:
        tabs = {"summary": self.summary, "prediction": self.predict, "fit": self.details, **self.grids}
        return next((name for name, tab in tabs.items() if tab is self.tabs.currentWidget()), "")

    def _savable(self) -> Savable:
        """The tab in view, the fits, and the report of the whole study."""
        analysed, view, topic, tab = self.analysed, self.view, self._topic(), self.tabs.currentWidget()
        if not (analysed and view):
            return {}
        stem, files = analysed.paths[0].with_suffix(""), Savable()
        name, grid = f"{stem}-{topic}", self.predict.plots if tab is self.predict else tab
        if isinstance(tab, SectionsView) and tab.shown:
            files = savable(tab.shown, name)
        elif isinstance(grid, ChartGrid) and grid.charts:
            sources: dict[str, Any] = {"metrics": view.signals, "prediction": self.predict.predicted or ()}
            source, what = sources.get(topic, view.fit or view.signals), topic if tab is grid else "harmonics"
            if topic != "prediction" or self.predict.predicted:
                files["csv"] = name, partial(export, source, what=what)
            files["svg"] = name, partial(save_figure, Panels(grid.charts, analysed.simulated))
        if analysed.fits:
            files["h5"] = f"{stem}-fit", partial(save_fits, analysed.fits)
        if not self._is_fitting():
            files["html"] = f"{stem}-report", partial(analysis.save_report, analysed)
        return files
