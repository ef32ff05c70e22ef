"""What a mode gets, and what it says of that. The terminal, the window and the report all show this."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.modes.levels import Levels
from mps_analysis.sensing.estimate import READOUTS, Estimate
from mps_analysis.sensing.match import Source
from mps_analysis.showing import Chart, Look, Plotted, Row, Series
from mps_analysis.showing.chart import as_arrays
from mps_analysis.showing.columns import DEGREES, Column, Unit
from mps_analysis.showing.labels import prefixed_unit
from mps_analysis.signal import Signal
from mps_analysis.value import Value
from mpsctl.display.blocks import Listing, Plot, Table
from mpsctl.display.numbers import counted, rounded
from mpsctl.storage.run import Run
from mpsctl.workflows.references import references_named_by

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class ModeInput:
    """Imported signals have no run. `fits` and `transfer` stand in for those that a run's protocol names."""

    signals: Sequence[Signal]
    run: Run | None = None
    fits: Sequence[Source] | None = None
    transfer: MeasuredTransfer | str | None = None  # As in FitOptions.
    progress: Progress | None = None

    @property
    def simulated(self) -> bool:
        return any(signal.simulated for signal in self.signals)

    def references(self) -> tuple[Sequence[Source], list[str]]:
        """With a caution if they are missing. A run that has travelled without them still has its signals."""
        if self.fits is not None or self.run is None:
            return self.fits or (), []
        try:
            return references_named_by(self.run.protocol, self.run.path), []
        except InputError as refusal:
            name = READOUTS[self.run.protocol.quantity].name.lower()
            return [], [f"No {name} is estimated. {refusal} Give a fit to “estimate with”."]


@dataclass(frozen=True, kw_only=True, repr=False)
class Summary(Plotted):
    """What a sweep, a dilution series, a time series or loops show. `summarise_run` gives one.

    results, cautions: sentences.
    data: the numbers, each key with its unit.
    estimates: of points in time, or of unknown vials.
    """

    title: str
    method: str = ""
    results: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    listings: Sequence[Listing] = ()  # For a spreadsheet. Without any, it gets the tables as they are shown.
    data: dict[str, Any] = field(default_factory=dict)
    estimates: Sequence[Estimate] = field(default=(), repr=False)
    drawings: Sequence[Plot] = field(default=(), repr=False)
    chart: Chart | None = None  # What `plot` draws.
    # A mode leaves these to `summarise`.
    mode: str = ""
    simulated: bool = False
    warnings: Sequence[str] = ()  # Of the run and its signals.

    def figures(self) -> list[tuple[str, "Figure", str]]:
        """A name, a newly drawn matplotlib figure and a caption for each."""
        return [(plot.file_stem, plot.draw(), plot.caption) for plot in self.drawings]

    def records(self) -> list[Row]:
        """A row for each entry of the lists in `data`, whose name is in `of`. Curves stay in `data`."""
        return [
            {"of": name}
            | {key: cell for key, cell in entry.items() if isinstance(cell, str | int | float | None)}
            | {"simulated": self.simulated}
            for name, entries in self.data.items()
            if isinstance(entries, list)
            for entry in entries
            if isinstance(entry, dict)
        ]

    def _headline(self) -> str:
        return (
            f"{self.title}: {counted(len(self.results), 'result')}, {counted(len(self.cautions), 'caution')}"
        )

    def _chart(self) -> Chart:
        if not (self.chart and self.chart.series):
            raise InputError("This summary has no curve to plot. Its numbers are in `records()`.")
        return self.chart

    def _glance(self) -> list[Row]:
        return [*({"result": text} for text in self.results), *({"caution": text} for text in self.cautions)]


def quantity(value: float, unit: str) -> str:
    factor, shown = prefixed_unit(abs(value), unit)
    return f"{rounded(value * factor)} {shown}"


def levels_columns(every: Iterable[Levels], signal_unit: str) -> list[Column]:
    """Of `Levels`, in a unit that suits every one of them."""
    factor, symbol = prefixed_unit(max((each.a3.value or 0 for each in every), default=0), signal_unit)
    return [
        Column("a2", "A2", Unit(symbol, factor), has_sd=True),
        Column("a3", "A3", Unit(symbol, factor), has_sd=True, text=lambda a3: a3.text() or "not detected"),
        Column("a5_a3", "A5/A3", has_sd=True),
        Column("phase3_deg", "Phase 3", DEGREES, has_sd=True),
    ]


def metric_line(places: Sequence[float], metrics: Sequence[Value], label: str) -> Series:
    return Series(list(places), as_arrays(metrics)[0], label, Look(marker="."))
