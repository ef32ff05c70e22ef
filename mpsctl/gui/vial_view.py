"""The day's vials, and what one of them shows. Its name always stands over its numbers."""

from collections.abc import Sequence
from functools import partial

from PySide6.QtWidgets import QLineEdit, QWidget

from mps_analysis.showing.chart import Chart
from mpsctl.display.numbers import local_time
from mpsctl.gui.form import Form
from mpsctl.gui.logic.sheets import save_cells
from mpsctl.gui.logic.signal_charts import signal_charts
from mpsctl.gui.logic.vial_results import Reading, brief_table, read_vials, vial_tiles, whole_table
from mpsctl.gui.logic.vials import DayVial, VialChoices, typed_iron_mg
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.result_tools import TABLE_FILES, Saving, ask_to_save
from mpsctl.gui.sample_dialogs import ask_to_amend
from mpsctl.gui.session import Session
from mpsctl.gui.tiles import Caveat, Tiles
from mpsctl.gui.widgets import (
    SIDE_WIDTH,
    Line,
    Listing,
    button,
    card,
    column,
    copy_cells,
    having,
    holder,
    label,
    row,
    say,
    scrolling,
)
from mpsctl.workflows.amend import amend

_FIRST_STEPS = (
    "Name a vial below, and press Enter.\nTo read iron, measure some standards too: vials of known iron."
)


class VialView(QWidget):
    def __init__(self, session: Session, settings: Form) -> None:
        super().__init__()
        self._session, self._choices = session, VialChoices()
        self.vials: Sequence[DayVial] = []
        self.due = ""  # The vial that was asked for and has no numbers yet.
        self._readings: dict[DayVial, Reading] = {}
        self.table = Listing()
        self.table.itemSelectionChanged.connect(self._show_vial)
        self.copy_button = button("Copy", self._copy, "link", toolTip="The table, with every column.")
        self.export_button = button("Export…", self._export, "link", toolTip="As a workbook.")
        self.heading, self.about = Line("title"), Line("hint")
        self.standard = having(QLineEdit(), fixedWidth=76, accessibleName="Iron of the standard")
        self.standard.setToolTip("Type the iron that it holds, and press Enter. Empty makes it an unknown.")
        self.standard.returnPressed.connect(partial(session.attempt, self._declare))
        self.amend_button = button("Correct…", self._ask_to_amend)
        self._tools = holder(
            row(label("This is a standard:"), self.standard, label("µg  "), self.amend_button)
        )
        self.tiles, self.caveat = Tiles(4, "reading"), Caveat()
        self.plots = ChartGrid(1, 2, empty=_FIRST_STEPS)
        today = card(
            row(label("Today", "heading"), None, self.copy_button, self.export_button), (self.table, 1), gap=4
        )
        left = column((today, 1), card(scrolling(column(settings), hugs=True)), gap=8)
        top = row(column(self.heading, self.about, gap=0), self._tools)
        top.setStretch(0, 1)
        right = column(top, self.tiles, (self.plots, 1), self.caveat, gap=6)
        self.setLayout(row(holder(left, fixedWidth=SIDE_WIDTH), (right, 1), gap=12))

    def show_day(self, vials: Sequence[DayVial], choices: VialChoices) -> None:
        chosen = [self.vials[place].signal.sample for place in self.table.selected_rows]
        self.table.clearSelection()
        self.vials, self._choices, self._readings = vials, choices, {}
        self._follow_vials()
        for place, vial in enumerate(vials):
            if vial.signal.sample in chosen[:1]:
                self.table.selectRow(place)

    def add(self, vial: DayVial) -> None:
        others = [each for each in self.vials if each.signal.sample != vial.signal.sample]
        if vial.signal.iron_kg:
            self._readings = {}
        self.table.clearSelection()
        self.vials, self.due = [*others, vial], ""
        self._follow_vials()

    def expect(self, name: str) -> None:
        self.due = name
        self._show_vial()

    def _follow_vials(self) -> None:
        self._show_table()
        self.table.scrollToBottom()
        self._session.cancel("vial estimates")
        if missing := [vial for vial in self.vials if vial not in self._readings]:
            call = partial(read_vials, self._choices, missing, self.vials)
            self._session.read("vial estimates", "Estimating", call, partial(self._keep, missing))

    def _keep(self, vials: list[DayVial], readings: list[Reading]) -> None:
        self._readings |= dict(zip(vials, readings, strict=True))
        self._show_table()

    @property
    def _known(self) -> list[Reading]:
        return [self._readings.get(vial, Reading()) for vial in self.vials]

    def _show_table(self) -> None:
        self.table.show_columns(brief_table(self.vials, self._known), numbers=(1, 2))
        for each in (self.copy_button, self.export_button):
            each.setEnabled(bool(self.vials))
        self._show_vial()

    def _copy(self) -> None:
        table = whole_table(self.vials, self._known)
        copy_cells([list(table), *zip(*table.values(), strict=True)])
        self._session.told.emit("good", "The table is copied. Paste it into a spreadsheet.")

    def _export(self) -> None:
        simulated = any(vial.signal.simulated for vial in self.vials)
        write = partial(save_cells, "Vials", whole_table(self.vials, self._known), simulated)
        saving = Saving("table", "table.xlsx", TABLE_FILES, write)
        ask_to_save(self, self._session, self.vials[-1].path.with_suffix(""), saving)

    @property
    def _shown(self) -> DayVial | None:
        """Old numbers must not stand beside a vial that is being measured."""
        return self.vials[(self.table.selected_rows or [-1])[0]] if self.vials and not self.due else None

    def _show_vial(self) -> None:
        self._tools.setEnabled(self._shown is not None)
        if not (vial := self._shown):
            say(self.heading, self.due or "No vial yet today", "" if self.due else "muted")
            self.about.setText("Being measured" if self.due else f"Vials are saved in {self._session.folder}")
            self.standard.clear()
            self.tiles.show_tiles(vial_tiles(None, None))
            self.caveat.show_texts(())
            self.plots.clear("Follow the prompts below." if self.due else "")
            return
        signal, reading = vial.signal, self._readings.get(vial)
        say(self.heading, signal.sample)
        facts = (signal.drive.title, local_time(vial.time)[-5:], "simulated" if signal.simulated else "")
        self.about.setText(" · ".join(filter(None, facts)))
        if not (self.standard.hasFocus() and self.standard.isModified()):
            self.standard.setText(f"{1e9 * signal.iron_kg:.6g}" if signal.iron_kg else "")
        self.tiles.show_tiles(vial_tiles(signal, reading))
        doubts = reading.estimate.warnings if reading and reading.estimate else ()
        self.caveat.show_texts([*signal.warnings, *doubts])

        def charts() -> list[Chart]:
            period, spectrum = signal_charts([signal])
            return [spectrum, (reading and reading.line) or period]

        self.plots.draw(charts)

    def _declare(self) -> None:
        iron_mg, session = typed_iron_mg(self.standard.text()), self._session
        if (vial := self._shown) and self.standard.isModified():
            self.standard.setModified(False)
            reason = "Declared a standard" if iron_mg else "No longer a standard"
            call = partial(amend, vial.path, vial.signal.sample, reason=reason, iron_mg=iron_mg)
            session.change_run("declare", call, lambda _: session.run_amended.emit(vial.path))

    def _ask_to_amend(self) -> None:
        if vial := self._shown:
            ask_to_amend(self, self._session, vial.path, vial.signal.sample)
