"""A run as it goes: its progress, each sample's numbers, and the fit as it settles."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QProgressBar, QWidget

from mps_analysis.showing.chart import Chart
from mps_analysis.signal import Signal
from mpsctl.acquisition.messages import Event
from mpsctl.display.numbers import clock
from mpsctl.gui.logic.catalogue import BegunRun
from mpsctl.gui.logic.live_series import LiveSeries
from mpsctl.gui.logic.readings import estimate_tile, level_cells, level_tiles
from mpsctl.gui.logic.settling import FitSoFar, curve_chart
from mpsctl.gui.logic.signal_charts import signal_charts
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.sample_dialogs import AddDialog
from mpsctl.gui.session import Session, Steer
from mpsctl.gui.stage import Stage
from mpsctl.gui.tiles import Caveat, Tiles
from mpsctl.gui.widgets import (
    SIDE_WIDTH,
    Chooser,
    Line,
    Listing,
    button,
    card,
    column,
    having,
    label,
    row,
    say,
)
from mpsctl.protocol import Sample
from mpsctl.storage.quality import state_of
from mpsctl.workflows.modes import wants_fit
from mpsctl.workflows.sensing import Estimate


class RunView(QWidget):
    def __init__(
        self, session: Session, stage: Stage, steer: Callable[[Steer], None], go_back: Callable[[], None]
    ) -> None:
        super().__init__()
        self._session, self._steer = session, steer
        self.states: dict[str, str] = {}  # Of each sample, in the table's order.
        self._like = Sample(name="vial")  # What an added vial starts from.
        self._results: dict[str, list[Signal]] = {}
        self._warnings: list[str] = []
        self.fit: FitSoFar | None = None  # None if the run is not one to be fitted.
        self._fit_before: FitSoFar | None = None
        self.series = LiveSeries()
        self.name, self.count = Line("heading", Qt.TextElideMode.ElideRight), label(role="hint")
        self.bar = QProgressBar(textVisible=False)
        self.pause_button = button("Pause", self._pause, toolTip="Rest after the present acquisition.")
        having(self.pause_button, checkable=True, fixedWidth=76)
        self.repeat_button = button("Repeat", self._repeat, toolTip="Measure the selected sample again.")
        self.skip_button = button("Skip", self._skip, toolTip="Do not measure the selected sample.")
        self.add_button = button("Add a vial…", lambda: AddDialog(self, self._like, self.states, self._add))
        self.samples = Listing()
        self.samples.setSelectionMode(self.samples.SelectionMode.SingleSelection)
        self.samples.itemSelectionChanged.connect(self._follow_activity)
        self.heading, self.tiles, self.caveat = Line("title"), Tiles(5), Caveat()
        self.drive = having(Chooser("Drive", self._show_results), minimumWidth=190)
        self.plots = ChartGrid(1, 2, empty="Each sample's signal shows here as soon as it is measured.")
        self.resume_button = button("Resume the run", lambda: self._steer(lambda _: None), "large")
        self.back_button = button("Back to the protocol", go_back, "other")
        self.ending = Line("title")
        tools = row(self.repeat_button, self.skip_button, self.add_button, None, self.pause_button, gap=6)
        left = card(
            row((self.name, 1), self.count), self.bar, (self.samples, 1), tools, fixedWidth=SIDE_WIDTH
        )
        top = row((self.heading, 1), label("Drive", "hint"), self.drive)
        right = column(top, self.tiles, (self.plots, 1), self.caveat, gap=6)
        ended = stage.action_bar(self.resume_button, self.back_button, (self.ending, 1))
        self.setLayout(column((row(left, (right, 1), gap=12), 1), ended, gap=8))
        session.activity_changed.connect(self._follow_activity)

    @property
    def signals(self) -> list[Signal]:
        return [signal for signals in self._results.values() for signal in signals]

    def begin(self, begun: BegunRun) -> None:
        self.states = {sample.name: begun.states.get(sample.name, "") for sample in begun.samples}
        not_blank = [sample for sample in begun.samples if sample.iron_mg != 0]
        self._like, self._warnings = (not_blank or begun.samples)[-1], list(begun.warnings)
        self._results, self.series, self._fit_before = {}, LiveSeries(), None
        self.fit = FitSoFar("The fit follows each vial") if wants_fit(begun.protocol) else None
        if begun.protocol.time_series:
            self.series.add_signals(begun.signals)
        for signal in begun.signals:
            self._results.setdefault(signal.sample, []).append(signal)
        self.name.setText(begun.protocol.name or "The run")
        self._show_progress(begun.acquisitions_done, begun.acquisitions_planned)
        having(self.pause_button, checked=False, text="Pause")
        self.samples.clearSelection()
        self._show_results()

    def _show_progress(self, done: int, planned: int, remaining_s: float = 0.0) -> None:
        having(self.bar, maximum=planned, value=done)
        left = f" · {clock(remaining_s)} left" if remaining_s else ""
        self.count.setText(f"{done} of {planned}{left}")

    def show_event(self, event: Event) -> None:
        self._show_progress(event.acquisitions_done, event.acquisitions_planned, event.remaining_s)
        if event.kind == "warning":
            self._warnings.append(event.text)
        elif event.kind == "point":
            self._results.setdefault(name := event.signals[0].sample, []).extend(event.signals)
            self.states[name] = "Going on"
            self.series.add_signals(event.signals)
        elif event.kind == "sample":
            self._results[event.text], self.states[event.text] = list(event.signals), state_of(event.signals)
        elif event.kind in ("added", "skipped"):
            self.states[event.text] = "Skipped" if event.kind == "skipped" else ""
        else:
            return
        self._show_results()

    def show_fit(self, fit: FitSoFar) -> None:
        self._fit_before, self.fit = self.fit, fit
        self._show_results()

    def show_estimates(self, estimates: Sequence[Estimate]) -> None:
        self.series.add_estimates(estimates)
        self._show_results()

    def end(self, text: str, *, can_resume: bool) -> None:
        self.ending.setText(text)
        self.count.setText(self.count.text().partition(" · ")[0])
        self.resume_button.setVisible(can_resume)
        self._follow_activity()

    def _follow_activity(self) -> None:
        is_running = self._session.activity == "run"
        self.pause_button.setEnabled(is_running)
        self.repeat_button.setEnabled(self._selected() is not None)
        self.skip_button.setEnabled(is_running and self._selected() is not None)

    def _selected(self) -> str | None:
        return next((list(self.states)[place] for place in self.samples.selected_rows), None)

    def _pause(self) -> None:
        self._session.rig_thread.control.paused = is_paused = self.pause_button.isChecked()
        self.pause_button.setText("Go on" if is_paused else "Pause")

    def _repeat(self) -> None:
        if name := self._selected():
            self.states[name] = "To repeat"
            self._show_results()
            self._steer(lambda control: control.repeat(name))

    def _skip(self) -> None:
        if name := self._selected():
            self._steer(lambda control: control.skip(name))

    def _add(self, sample: Sample) -> None:
        self._steer(lambda control: control.add(sample))

    def _show_results(self) -> None:
        played = dict.fromkeys(signal.drive for signal in self.signals)
        drives = sorted(played, key=lambda drive: -drive.amplitude_t * drive.frequency_hz)
        self.drive.offer([drive.title for drive in drives])
        self.drive.setEnabled(len(drives) > 1)
        here = [signal for signal in self.signals if signal.drive == drives[self.drive.currentIndex()]]
        self._show_table({signal.sample: signal for signal in here})
        self._show_numbers(here[-1] if here else None)
        self.plots.draw(lambda: self._charts(here))

    def _show_table(self, latest: dict[str, Signal]) -> None:
        table = {"Sample": list(self.states)}
        for heading, cells in list(level_cells(list(latest.values())).items())[:2]:
            by_name = dict(zip(latest, cells, strict=True))
            table[heading] = [by_name.get(name, "") for name in self.states]
        self.samples.show_columns(table | {"State": list(self.states.values())}, numbers=(1, 2))

    def _show_numbers(self, last: Signal | None) -> None:
        """Those of the fit, or else of the last sample."""
        if self.fit:
            say(self.heading, self.fit.title, "" if self.fit.tracer or self.fit.curves else "muted")
            tiles, doubts = self.fit.tiles, self.fit.caveats
        else:
            say(self.heading, last.sample if last else "No sample yet", "" if last else "muted")
            found = self.series.latest
            tiles = [*([estimate_tile(found, "the reference")] if found else []), *level_tiles(last)]
            doubts = found.warnings if found else ()
        self.tiles.show_tiles(tiles)
        self.caveat.show_texts([*reversed(self._warnings), *doubts])

    def _charts(self, here: Sequence[Signal]) -> Sequence[Chart]:
        if in_time := here and self.series.charts(here[0].drive):
            return in_time
        charts = signal_charts(here)
        curve = self.fit and curve_chart(self.fit, self._fit_before, here)
        return [charts[0], curve] if curve else charts
