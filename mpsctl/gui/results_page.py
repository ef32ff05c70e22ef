"""Results: runs and files at the left, and one sheet of the chosen one, or a comparison of several."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtWidgets import QListWidget, QMenu, QTabBar, QWidget

from mps_analysis.drive import Drive
from mps_analysis.measurements.signal_sets import in_order
from mps_analysis.properties.tracer import Tracer
from mps_analysis.signal import Signal as Measured
from mpsctl.display.numbers import counted
from mpsctl.gui import fields
from mpsctl.gui.dialogs import ask_data, show_text
from mpsctl.gui.form import Form
from mpsctl.gui.import_dialog import ImportDialog
from mpsctl.gui.logic import analysis, sense, sheets
from mpsctl.gui.logic.analysis import Analysed, ShownTracer, sample_key
from mpsctl.gui.logic.overview import overview, signals_sheet
from mpsctl.gui.logic.sheets import Sheet
from mpsctl.gui.logic.sources import Entry, Preview, Source, paths_of, preview, source_of
from mpsctl.gui.result_tools import TABLE_FILES, Estimator, FitPanel, Saving, ask_to_save, side_panel
from mpsctl.gui.run_list import RunList
from mpsctl.gui.sample_dialogs import ask_to_amend
from mpsctl.gui.session import Session
from mpsctl.gui.sheet_view import SheetView
from mpsctl.gui.sliders import Sliders
from mpsctl.gui.widgets import Chooser, Line, button, card, column, having, holder, label, row
from mpsctl.protocol import Protocol
from mpsctl.storage.fit_file import save_fits
from mpsctl.views.export import export
from mpsctl.views.html import write_page
from mpsctl.views.methods import has_methods
from mpsctl.workflows.sensing import Advice

_TABS = OVERVIEW, SIGNALS, PARTICLES, PREDICT, DETAILS, COMPARE = (
    "Overview",
    "Signals",
    "Particles",
    "Predict",
    "Details",
    "Compare",
)
_PREDICTIONS = _, STATIC, BEST_DRIVE = "Signal, loop and PSF", "χ and M(B)", "Best drive"


class ResultsPage(QWidget):
    protocol_offered = Signal(object)  # A Draft.
    resume_asked = Signal(object)  # A run's path.

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.analysed: Analysed | None = None
        self._is_comparing, self._working = False, set[str]()
        self._comparison: Sheet | None = None
        self._details: list[Sheet] | None = None
        self._advice: tuple[Sheet, Advice] | None = None
        self.open_button = button("Open…", self._ask_to_open, toolTip="Ctrl+O", shortcut="Ctrl+O")
        self.together_button = button("", self._switch_comparing)
        self.runs = RunList(session, self.open_button, self.together_button)
        self.runs.chosen.connect(self._follow_choice)
        self.runs.listed.connect(self._show_header)
        self.runs.data_found.connect(self.open)
        self.estimator, self.sliders = Estimator(session), Sliders(session)
        self.estimator.changed.connect(self._draw)
        self.sliders.changed.connect(self._draw_prediction)
        self.view = SheetView(self.estimator, *self._side_panels())
        content = column(
            self._header(), self._tab_row(), (column((self.view, 1), self.sliders, gap=8), 1), gap=2
        )
        self.setLayout(row(self.runs, (content, 1)))
        session.jobs_changed.connect(self._follow_jobs)
        session.run_amended.connect(self._follow_amendment)
        self._show(None)

    def _header(self) -> QWidget:
        self.title, self.simulated = Line("title"), label("SIMULATED", "badge", fixedHeight=22)
        self.warnings_button = button("", self._show_warnings, "warnings")
        self.resume_button = button("", lambda: self.resume_asked.emit(self._paths[0]))
        self.amend_button = button("Correct…", self._ask_to_amend, toolTip="What was stated of a sample.")
        self.export_menu = QMenu(self)
        self.export_menu.aboutToShow.connect(self._offer_exports)
        self.export_button = button("Export    ", lambda: None, menu=self.export_menu)
        self.report_button = button("Report", self._ask_to_report, "primary", toolTip="One HTML page.")
        buttons = self.resume_button, self.amend_button, self.export_button, self.report_button
        return holder(row((self.title, 1), self.simulated, self.warnings_button, *buttons, gap=6))

    def _tab_row(self) -> QWidget:
        self.tabs = QTabBar(drawBase=False, expanding=False, usesScrollButtons=False)
        for name in _TABS:
            self.tabs.addTab(name)
        self.tabs.currentChanged.connect(self._draw)
        self.tracer, self.drive = Chooser("Tracer", self._show_tracer), Chooser("Drive", self._draw)
        self.sample = Chooser("Sample", self._draw)
        self.prediction = having(
            Chooser("What to predict", self._draw, _PREDICTIONS), minimumContentsLength=16
        )
        self.limits_button = button("Limits", self._draw, checkable=True)
        choosers = self.tracer, self.sample, self.prediction, self.view.figures, self.drive
        parts = row(self.tabs, None, *choosers, self.limits_button, gap=6)
        return holder(parts, fixedHeight=42)

    def _side_panels(self) -> list[QWidget]:
        self.fitting = FitPanel(partial(self._refit, saves=True))
        self.topics = having(QListWidget(), accessibleName="Details", spacing=2)
        self.topics.currentRowChanged.connect(self._draw)
        self.limits = Form(*fields.COMPARE)
        self.limits.committed.connect(self._compare)
        self.sensing = Form(*fields.OPTIMIZE)
        self.optimize_button = button("Find the best drive", self._optimize, "primary")
        self.protocol_button = button("Measure at the best drive", self._offer_protocol)
        self._panels = {
            PARTICLES: self.fitting,
            DETAILS: card(self.topics, fixedWidth=190),
            COMPARE: side_panel(self.limits),
            BEST_DRIVE: side_panel(self.sensing, below=[self.protocol_button, self.optimize_button]),
        }
        return list(self._panels.values())

    @property
    def shown(self) -> ShownTracer | None:
        return list(self.analysed.tracers.values())[self.tracer.currentIndex()] if self.analysed else None

    @property
    def _entry(self) -> Entry:
        return tuple(source for each in self.runs.selected for source in each.entry)

    @property
    def _paths(self) -> list[Path]:
        return paths_of(self._entry)

    @property
    def _drives(self) -> list[Drive]:
        return in_order(signal.drive for signal in self.shown.signals) if self.shown else []

    def _ask_to_open(self) -> None:
        ask_data(self, "Open data", self._paths[0].parent if self._paths else self._session.folder, self.open)

    def open(self, paths: Sequence[Path]) -> None:
        def take(found: Source | Preview) -> None:
            if isinstance(found, Source):
                self._open((found,))
            else:
                ImportDialog(self, self._session, add, self.analysed is not None, found)

        def add(source: Source, is_added: bool) -> None:
            earlier = self._entry if is_added else ()
            self._open((*earlier, source), earlier)

        self._session.read("source", "Reading", partial(source_of, paths), take)

    def _open(self, entry: Entry, in_place_of: Entry = ()) -> None:
        self.runs.choose(entry, in_place_of)
        self._follow_choice()

    def _follow_choice(self, is_comparing: bool | None = None) -> None:
        self._session.cancel("open", "fit", "compare")
        self._is_comparing = len(self.runs.selected) > 1 if is_comparing is None else is_comparing
        if self._is_comparing:
            self._compare()
        else:
            self._session.read("open", "Reading", partial(analysis.open_data, self._entry), self._opened)
        self._show(None)
        self.prediction.setCurrentIndex(0)

    def _switch_comparing(self) -> None:
        self._follow_choice(not self._is_comparing)

    def _follow_amendment(self, path: Path) -> None:
        if path in self._paths:
            self._follow_choice(self._is_comparing)

    def finish_run(self, path: Path, protocol: Protocol, *, measured: Sequence[Measured]) -> None:
        self._session.cancel("open", "compare")
        self._is_comparing = False
        self.runs.choose((Source((path,)),))
        self.runs.refresh()
        self._session.compute("fit", "Fitting", partial(analysis.finish_run, path, protocol), self._show)
        self._show(analysis.unfitted(path, measured, protocol.analysis) if measured else None)
        self.tabs.setCurrentIndex(0)

    def _opened(self, analysed: Analysed) -> None:
        self._show(analysed)
        if not analysed.measurements:  # A tracer file has only its predictions to show.
            self.tabs.setCurrentIndex(_TABS.index(PREDICT))
        elif analysed.wants_fit and not analysed.fits:
            self._refit(saves=False)

    def _refit(self, *, saves: bool) -> None:
        def done(analysed: Analysed) -> None:
            self._show(analysed)
            if saves and analysed.fits and not analysed.saved:
                self._session.told.emit("note", "This fit is not saved. “Export” keeps it.")

        if self.analysed and (asked := self.fitting.asked(self.analysed)):
            self._session.compute(
                "fit", "Fitting", partial(analysis.refit, asked, self.analysed.choices, saves=saves), done
            )

    def _compare(self) -> None:
        def done(sheet: Sheet) -> None:
            self._comparison = sheet

        if choices := self.limits.checked(sense.CompareChoices):
            self._comparison, entries = None, [each.entry for each in self.runs.selected]
            call = partial(sense.compared, entries, choices.model_dump(exclude_none=True))
            self._session.read("compare", "Comparing", call, done)

    def _optimize(self) -> None:
        def done(advice: tuple[Sheet, Advice]) -> None:
            self._advice = advice

        if self.shown and self.shown.fit and (choices := self.sensing.checked(sense.OptimizeChoices)):
            rig = self._session.rig and self._session.rig.changed(receive=self._session.receive.model_dump())
            self._advice = None
            call = partial(sense.optimized, self.shown.fit, rig, choices.model_dump(exclude_none=True))
            self._session.compute("advice", "Forecasting", call, done)

    def _offer_protocol(self) -> None:
        assert self._advice and self.shown and self.shown.fit
        call = partial(sense.best_drive_draft, self._advice[1], self.shown.fit, self._session.folder)
        self._session.compute("best drive", "Saving the fit", call, self.protocol_offered.emit)

    def _corrections(self) -> dict[str, Callable[[], object]]:
        """A run is amended, and an import is done again."""

        def import_again(source: Source) -> None:
            def replace_it(new: Source, _is_added: bool) -> None:
                self._open(tuple(new if each is source else each for each in entry), entry)

            dialog = partial(ImportDialog, self, self._session, replace_it, False)
            self._session.read("source", "Reading", partial(preview, source), dialog)

        entry, runs = self._entry, self.analysed.runs if self.analysed else ()
        imports = {str(s.paths[0]): partial(import_again, s) for s in entry if s.typed is not None}
        return {**{str(path): partial(ask_to_amend, self, self._session, path) for path in runs}, **imports}

    def _ask_to_amend(self) -> None:
        if len(corrections := self._corrections()) == 1:
            corrections.popitem()[1]()
            return
        menu = QMenu(self)
        for name, correct in corrections.items():
            menu.addAction(name.replace("&", "&&"), correct)
        menu.popup(self.amend_button.mapToGlobal(self.amend_button.rect().bottomLeft()))

    def _show_warnings(self) -> None:
        assert self.analysed
        show_text(self, "Warnings", [("", text) for text in self.analysed.notes])

    def _show_header(self) -> None:
        analysed, rows = self.analysed, self.runs.selected
        self.title.setText(", ".join(dict.fromkeys(each.name for each in rows)) or "Results")
        notes = analysed.notes if analysed else ()
        having(self.warnings_button, text=f"⚠ {counted(len(notes), 'warning')}", visible=bool(notes))
        going_on = rows[0].going_on if len(rows) == 1 else ""
        having(self.resume_button, text=going_on, visible=bool(going_on))
        self.amend_button.setEnabled(bool(self._corrections()) and not self._is_comparing)
        whole, parts = (
            ("Analyse together", "Compare them") if len(rows) > 1 else ("Analyse it", "Compare its parts")
        )
        having(self.together_button, text=whole if self._is_comparing else parts, enabled=bool(rows))

    def _show(self, analysed: Analysed | None) -> None:
        self.analysed = analysed
        self._show_header()
        with QSignalBlocker(self.tabs):
            for place, name in enumerate(_TABS):
                if self.tabs.isTabVisible(place) != (is_shown := (name == COMPARE) == self._is_comparing):
                    self.tabs.setTabVisible(place, is_shown)
                    self.tabs.setCurrentIndex(_TABS.index(COMPARE if self._is_comparing else OVERVIEW))
        self.estimator.follow(analysed, self.title.text())
        self.tracer.offer([name or "Unnamed tracer" for name in analysed.tracers] if analysed else [])
        if analysed:
            self.fitting.load(analysed)
        self._show_tracer()
        if analysed and analysed.saved:
            self._session.told.emit("good", "Saved " + " and ".join(map(str, analysed.saved)))

    def _show_tracer(self) -> None:
        self._session.cancel("details", "advice")
        self._details = self._advice = None
        self.sliders.forget()
        drives, signals = self._drives, self.shown.signals if self.shown else ()
        names, chosen = [drive.title for drive in drives], self.drive.currentText()
        self.drive.offer(names)
        if drives and chosen not in names:
            with QSignalBlocker(self.drive):
                strongest = max(drives, key=lambda drive: (drive.amplitude_t, drive.frequency_hz))
                self.drive.setCurrentIndex(drives.index(strongest))
        self.sample.offer(["All samples", *dict.fromkeys(map(sample_key, signals))])
        self._draw()

    def _follow_jobs(self) -> None:
        working = {slot for slot in ("open", "fit", "compare", "advice") if self._session.is_working(slot)}
        if working != self._working:
            self._working = working
            self._draw()

    @property
    def _tab(self) -> str:
        tab = _TABS[self.tabs.currentIndex()]
        return BEST_DRIVE if tab == PREDICT and self.prediction.currentText() == BEST_DRIVE else tab

    def _draw(self) -> None:
        tab, shown = self._tab, self.shown
        has_fit = bool(shown and shown.fit and shown.fit.verdict.has_predictions)
        is_open = {COMPARE: self.limits_button.isChecked(), BEST_DRIVE: has_fit}.get(tab, shown is not None)
        for name, panel in self._panels.items():
            panel.setVisible(name == tab and is_open)
        self.sliders.setVisible(tab == PREDICT and has_fit)
        self.estimator.setVisible(tab == OVERVIEW)
        self.limits_button.setVisible(tab == COMPARE)
        self.tracer.setVisible(self.tracer.count() > 1)
        self.sample.setVisible(tab == SIGNALS and self.sample.count() > 2)
        self.prediction.setVisible(tab in (PREDICT, BEST_DRIVE) and has_fit)
        self.drive.setVisible(tab in (OVERVIEW, SIGNALS, PREDICT) and self.drive.count() > 1)
        self.protocol_button.setEnabled(self._advice is not None)
        sheet = self._sheet(tab)
        self._show_sheet(sheet)
        self.simulated.setVisible(self.view.sheet.simulated)
        self.export_button.setEnabled(shown is not None or sheet.view is not None)
        self.report_button.setEnabled(sheet.view is not None or (shown is not None and not self._working))

    def _draw_prediction(self) -> None:
        if self._tab == PREDICT:
            self._show_sheet(self.sliders.sheet)

    def _show_sheet(self, sheet: Sheet) -> None:
        simulated = sheet.simulated or bool(self.analysed and self.analysed.simulated)
        self.view.show_sheet(replace(sheet, simulated=simulated), is_live=self._tab == PREDICT)

    def _sheet(self, tab: str) -> Sheet:
        analysed, shown, busy = self.analysed, self.shown, "Working…" if self._working else ""
        if tab == COMPARE:
            return self._comparison or Sheet(notice=busy or "These could not be compared.")
        if not (analysed and shown):
            idle = "This could not be opened." if self._paths else "Choose a run at the left, or open a file."
            return Sheet(notice=busy or idle)
        drive = self._drives[self.drive.currentIndex()] if shown.signals else None
        if tab == OVERVIEW:
            sheet = overview(analysed, shown, drive, self.estimator.found)
            return replace(sheet, lead="Fitting…") if "fit" in self._working else sheet
        if tab == SIGNALS:
            return signals_sheet(
                analysed, shown, drive, self.sample.currentText() if self.sample.currentIndex() else ""
            )
        if tab == DETAILS:
            return self._detail(analysed, shown)
        if not (shown.fit and shown.sizes):
            return Sheet(
                notice=busy or f"There is no fit. {shown.why_no_fit or 'Press “Fit” under Particles.'}"
            )
        if tab == PARTICLES:
            return (
                replace(shown.sizes, lead="Fitting again…", cautions=())
                if "fit" in self._working
                else shown.sizes
            )
        if not shown.fit.verdict.has_predictions:
            return Sheet(notice=shown.fit.verdict.text)
        if tab == BEST_DRIVE:
            idle = "Which drive detects the smallest change?\nBlank fields follow the fit and the rig."
            return self._advice[0] if self._advice else Sheet(notice=busy or idle)
        self.sliders.follow(shown, drive, is_static=self.prediction.currentText() == STATIC)
        return self.sliders.sheet

    def _detail(self, analysed: Analysed, shown: ShownTracer) -> Sheet:
        """They take a while, so they are made only for someone who looks."""

        def done(details: list[Sheet]) -> None:
            self._details = details
            self.topics.addItems([f"{'     ' if each.figures else ''}{each.name}" for each in details])
            self.topics.setCurrentRow(0)

        if self._details is None and not self._session.is_working("details"):
            with QSignalBlocker(self.topics):
                self.topics.clear()
            self._session.read("details", "Working", partial(analysis.details, analysed, shown), done)
        return self._details[self.topics.currentRow()] if self._details else Sheet(notice="Working…")

    def _offer_exports(self) -> None:
        sheet, figure, analysed, shown = self.view.sheet, self.view.figure, self.analysed, self.shown
        name, paths = sheet.name.lower().replace(" ", "-"), self._paths
        savings = []
        write: Callable[[Path], object]
        if sheet.tables or sheet.tiles:
            savings.append(
                Saving("tables", f"{name}.xlsx", TABLE_FILES, partial(sheets.save_tables, sheet, paths))
            )
        if figure:
            write = partial(sheets.save_figure, figure.panels)
            savings.append(Saving("figure", f"{name}.svg", "Figures (*.svg *.pdf *.png)", write))
            write = partial(sheets.save_curves, sheet, figure, paths)
            savings.append(Saving("figure's curves", f"{name}-curves.xlsx", TABLE_FILES, write))
        if analysed and analysed.signals:
            savings.append(
                Saving(
                    "harmonics", "harmonics.csv", "Tables (*.csv *.mat)", partial(export, analysed.signals)
                )
            )
        if analysed and analysed.fits:
            savings.append(Saving("fit", "fit.h5", "Fits (*.h5)", partial(save_fits, analysed.fits)))
        if shown and shown.fit and has_methods(shown.fit):
            write = partial(export, shown.fit, what="methods")
            savings.append(Saving("methods paragraph", "methods.txt", "Text (*.txt)", write))
        if shown and isinstance(shown.particles, Tracer):
            write = partial(analysis.save_tracer, shown.particles)
            savings.append(Saving("tracer file", "tracer.toml", "Tracer files (*.toml)", write))
        self.export_menu.clear()
        for saving in savings:
            self.export_menu.addAction(f"{saving.what.capitalize()}…", partial(self._ask_to_save, saving))

    def _ask_to_report(self) -> None:
        if view := self.view.sheet.view:
            write: Callable[[Path], object] = partial(write_page, view)
        else:
            assert self.analysed
            write = partial(analysis.save_report, self.analysed, [*filter(None, [self.sliders.chosen_pa_s])])
        self._ask_to_save(Saving("report", "report.html", "Reports (*.html)", write))

    def _ask_to_save(self, saving: Saving) -> None:
        ask_to_save(self, self._session, self._paths[0].with_suffix(""), saving)
