"""Analyse: what was measured against what was fitted, refits, predictions, and saving any of it."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QTabWidget, QWidget

from mps_analysis.drive import Drive
from mps_analysis.figures.style import in_order
from mps_analysis.signal import Signal as Measured
from mpsctl.desk import analysis
from mpsctl.desk.analysis import Analysed, TracerView, sample_key
from mpsctl.desk.charts import save_charts
from mpsctl.desk.draft import gathered
from mpsctl.desk.signal_charts import signal_charts
from mpsctl.files.export import export
from mpsctl.files.toml import ModelError, validate_model
from mpsctl.fitfile import save_fits
from mpsctl.gui import fields
from mpsctl.gui.form import Form
from mpsctl.gui.journal import Journal
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.predict_view import PredictView
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import (
    Line,
    ask_save,
    ask_several,
    button,
    card,
    chooser,
    column,
    holder,
    label,
    offer,
    plain_tip,
    row,
    say,
)
from mpsctl.protocol import Analysis, Protocol

_DATA = "Runs, fits and harmonic tables (*.h5 *.hdf5 *.csv *.txt *.mdf);;All files (*)"
_FIGURES = "Figures (*.svg *.pdf *.png)"
_TABLES = "Tables (*.csv *.mat)"
_NOTHING_OPEN = "Measure a run, pick one under Runs, or press “Open…”."


class AnalysePage(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.analysed: Analysed | None = None
        self._was_fitting = False
        self.tracer, self.drive = chooser("Tracer", self._show_tracer), chooser("Drive", self._draw)
        self.grids = {
            "signals": ChartGrid(1, 2),
            "distributions": ChartGrid(2, 3),
            "transfer": ChartGrid(1, 2),
            "metrics": ChartGrid(2, 2),
        }
        self.predict = PredictView(session)
        self.notes = Journal("There are no warnings.")
        self.tabs = QTabWidget(objectName="analyse tab")
        for name, grid in zip(("Signals", "Sizes", "Transfer", "Metrics"), self.grids.values(), strict=True):
            self.tabs.addTab(grid, name)
        self.tabs.addTab(self.predict, "Predict")
        self._notes_tab = card(self.notes)
        self.tabs.addTab(self._notes_tab, "Warnings")
        self.tabs.currentChanged.connect(self._draw)
        self.setLayout(row(self._side_panel(), (column((self.tabs, 1), self._saving_row()), 1)))
        session.jobs_changed.connect(self._follow_jobs)
        self._show_tracer()

    def _side_panel(self) -> QWidget:
        self.source, self.verdict, self.about = Line("heading"), Line("title"), label(role="hint", wrap=True)
        self.samples = QListWidget(accessibleName="Samples to fit", minimumHeight=60)
        self.options = Form(*fields.FIT)
        self.refit_button = button("Fit again", self._refit, "primary")
        self.open_button = button(
            "Open…", lambda: ask_several(self, "Open data", self._last_folder(), _DATA, self.open)
        )
        self._fitting = holder(
            column(
                self.tracer,
                self.verdict,
                self.about,
                label("Samples to fit", "heading"),
                (self.samples, 1),
                self.options,
                self.refit_button,
                gap=6,
            )
        )
        panel = card(row((self.source, 1), self.open_button), (self._fitting, 1))
        panel.setFixedWidth(270)
        return panel

    def _saving_row(self) -> QWidget:
        self._drive_choice = holder(row(label("Drive"), self.drive))
        self.report_button = button(
            "Save report…", self._save_report, "primary", "One HTML page about the whole study."
        )
        self.figure_button = button(
            "Save figure…", self._save_figure, tip="The plots in view, as SVG, PDF or PNG."
        )
        self.table_button = button(
            "Save table…", self._save_table, tip="The numbers behind the plots in view."
        )
        self.fit_button = button("Save fit…", self._save_fit)
        return holder(
            row(
                self._drive_choice,
                None,
                self.fit_button,
                self.table_button,
                self.figure_button,
                self.report_button,
            )
        )

    def open(self, paths: Sequence[Path]) -> None:
        self._session.read("open", "Reading", partial(analysis.open_data, paths), self._opened)

    def finish_run(self, path: Path, protocol: Protocol, *, measured: Sequence[Measured]) -> None:
        self._session.cancel("open")
        self._session.compute("fit", "Fitting", partial(analysis.finish_run, path, protocol), self._show)
        self._show(analysis.unfitted([path], measured, protocol.analysis))

    def _opened(self, analysed: Analysed) -> None:
        self._session.cancel("fit")
        self._show(analysed)
        if not analysed.fits:
            self._refit()

    def _refit(self) -> None:
        assert self.analysed
        try:
            chosen = validate_model(self.options.values, Analysis, "The fit")
        except ModelError as error:
            self.options.show_faults(gathered(error.faults))
            return
        self.options.show_faults({})
        items = [self.samples.item(place) for place in range(self.samples.count())]
        left_out = frozenset(item.text() for item in items if item.checkState() != Qt.CheckState.Checked)
        self._session.compute(
            "fit", "Fitting", partial(analysis.refit, self.analysed, left_out, chosen), self._show
        )

    def _show(self, analysed: Analysed) -> None:
        self.analysed = analysed
        self._session.remember("opened", str(analysed.paths[0]))
        names = ", ".join(path.name for path in analysed.paths)
        self.source.setText(names)
        self.source.setToolTip(plain_tip(names))
        self.options.load(analysed.choices.model_dump(exclude_defaults=True))
        self.samples.clear()
        for name in dict.fromkeys(map(sample_key, analysed.signals)):
            item = QListWidgetItem(name, self.samples)
            item.setCheckState(
                Qt.CheckState.Unchecked if name in analysed.left_out else Qt.CheckState.Checked
            )
        self.notes.clear()
        for text in analysed.notes:
            self.notes.add("warning", text)
        count = f" ({len(analysed.notes)})" if analysed.notes else ""
        self.tabs.setTabText(self.tabs.indexOf(self._notes_tab), f"Warnings{count}")
        offer(self.tracer, [name or "Unnamed tracer" for name in analysed.tracers])
        self._show_tracer()
        if analysed.saved:
            self._session.told.emit("good", "Saved " + " and ".join(map(str, analysed.saved)))

    @property
    def view(self) -> TracerView | None:
        views = list(self.analysed.tracers.values()) if self.analysed else []
        return views[self.tracer.currentIndex()] if views else None

    def _drives(self) -> list[Drive]:
        return in_order(signal.drive for signal in self.view.signals) if self.view else []

    def _show_tracer(self) -> None:
        self.tracer.setVisible(self.tracer.count() > 1)
        self._fitting.setEnabled(self.view is not None)
        offer(self.drive, [drive.label for drive in self._drives()])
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
            say(self.verdict, f"Residual {100 * fit.residual:.2g}%")
            noise = (
                "" if fit.noise_ratio is None else f"The residual is {fit.noise_ratio:.1f} times the noise."
            )
            self.about.setText(data + noise)
            return ""
        say(self.verdict, "No fit", "muted")
        return "There is no fit. See Warnings, or press “Fit again”." if view else _NOTHING_OPEN

    def _draw(self) -> None:
        """Only the tab in view."""
        otherwise, view, tab = self._show_verdict(), self.view, self.tabs.currentWidget()
        drive = self._drives()[self.drive.currentIndex()] if view else None
        if tab is self.predict:
            self.predict.show_fit(view and view.fit, drive, otherwise)
        elif tab is self.grids["signals"] and view:
            here = [place for place, signal in enumerate(view.signals) if signal.drive == drive]
            tab.draw(lambda: signal_charts([view.signals[i] for i in here], [view.modelled[i] for i in here]))
        elif isinstance(tab, ChartGrid):
            tab.draw(
                lambda: view.charts.get(self._topic(), []) if view else [],
                otherwise or "No sample has a viscosity.",
            )
        self._drive_choice.setVisible(view is not None and tab in (self.predict, self.grids["signals"]))
        can_draw = (
            bool(view and view.fit)
            if tab is self.predict
            else isinstance(tab, ChartGrid) and bool(tab.charts)
        )
        self.figure_button.setEnabled(can_draw)
        self.table_button.setEnabled(can_draw)
        self.fit_button.setEnabled(bool(self.analysed and self.analysed.fits))
        self.report_button.setEnabled(view is not None and not self._was_fitting)

    def _topic(self) -> str:
        return next(
            (name for name, grid in self.grids.items() if grid is self.tabs.currentWidget()), "prediction"
        )

    def _last_folder(self) -> Path:
        return Path(self._session.recall("opened", str(self._session.folder / "run"))).parent

    def _save(
        self, what: str, ending: str, kinds: str, call_for: Callable[[Path], Callable[..., Any]]
    ) -> None:
        assert self.analysed
        first = self.analysed.paths[0]

        def save(path: Path) -> None:
            self._session.compute(
                f"save {path}",
                f"Saving the {what}",
                call_for(path),
                lambda _: self._session.told.emit("good", f"Saved {path}"),
            )

        ask_save(self, f"Save the {what}", first.with_name(f"{first.stem}-{ending}"), kinds, save)

    def _save_report(self) -> None:
        self._save(
            "report", "report.html", "Reports (*.html)", partial(partial, analysis.save_report, self.analysed)
        )

    def _save_figure(self) -> None:
        assert self.analysed
        charts = self.grids.get(self._topic(), self.predict.plots).charts
        if charts:
            call_for = partial(partial, save_charts, charts, simulated=self.analysed.simulated)
            self._save("figure", f"{self._topic()}.svg", _FIGURES, call_for)

    def _save_table(self) -> None:
        view, topic = self.view, self._topic()
        assert view
        if topic == "prediction":
            source, what = self.predict.predicted, "harmonics"
        else:
            source, what = view.signals if topic == "metrics" or not view.fit else view.fit, topic
        if source:
            self._save(
                "table",
                f"{topic}.csv",
                _TABLES,
                lambda path: partial(analysis.quietly, partial(export, source, path, what=what)),
            )

    def _save_fit(self) -> None:
        assert self.analysed
        fits = self.analysed.fits
        self._save(
            "fit",
            "fit.h5",
            "Fits (*.h5)",
            lambda path: partial(analysis.quietly, partial(save_fits, fits, path)),
        )
