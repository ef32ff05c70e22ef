"""What a result is shown with, in the terminal, the window and the HTML page. All text is plain."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, TypeVar

from mps_analysis.value import Value
from mpsctl.display.glossary import meaning_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mps_analysis.showing.chart import Panels
    from mps_analysis.showing.columns import Column

Cell: TypeAlias = str | float | None
FigureFormat = Literal["svg", "pdf"]
Level: TypeAlias = Literal["good", "caution", "info"]
_MOST_DETAILS = 3  # Of the user's own columns, on screen.


def cell_text(cell: Cell) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "–"
    return f"{cell:.4g}".replace("inf", "∞") if isinstance(cell, float) else str(cell)


def number_and_interval(text: str) -> tuple[str, str]:
    """Of "21 (20 to 22)" or "21 ± 1". The second part is empty if there is none."""
    found = re.fullmatch(r"(.+?) (?:\((.*)\)|(± .*))", text)
    return (found[1], found[2] or found[3] or "") if found else (text, "")


@dataclass(frozen=True)
class Text:
    """How to read a result. The terminal leaves it out."""

    text: str


@dataclass(frozen=True)
class Notice:
    """A warning, or what could not be computed and why. The terminal has it on standard error."""

    text: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Bullets:
    """Results in sentences."""

    items: Sequence[str]


@dataclass(frozen=True)
class Listing:
    """A result's rows as a spreadsheet gets them, on a sheet of this `name`. CSV leaves out a detail."""

    name: str
    columns: "Sequence[Column]"
    rows: Sequence[Any]
    is_detail: bool = False

    @classmethod
    def of_records(cls, name: str, records: Sequence[Mapping[str, Any]], is_detail: bool = False) -> Self:
        """Of plain cells by their headings."""
        from mps_analysis.showing.columns import Column

        headings = dict.fromkeys(heading for record in records for heading in record)
        columns = [Column("", heading, of=methodcaller("get", heading)) for heading in headings]
        return cls(name, columns, records, is_detail)

    def cells(self) -> dict[str, list[Cell]]:
        from mpsctl.display.cells import cells_of

        return cells_of(self.columns, self.rows)

    def __reduce__(self) -> tuple[Any, ...]:
        """Columns hold functions, so the window gets a worker's listing as its cells."""
        cells = self.cells()
        records = [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
        return self.of_records, (self.name, records, self.is_detail)


@dataclass(frozen=True)
class Table:
    """The page folds a table of details, and the terminal leaves it out. A series may be thinned there."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    is_detail: bool = False
    is_series: bool = False

    @classmethod
    def of(cls, columns: "Iterable[Column]", rows: Sequence[Any], caption: str = "", **kind: bool) -> Self:
        """Of the columns that have a name. Those that are empty throughout are left out."""
        from mps_analysis.showing.columns import in_suiting_units, with_details

        columns = in_suiting_units(with_details(columns, rows, _MOST_DETAILS), rows)
        cells = {column.heading: [column.cell(row) for row in rows] for column in columns if column.name}
        filled = {
            heading: own for heading, own in cells.items() if any(cell not in (None, "") for cell in own)
        }
        return cls(list(filled), list(zip(*filled.values(), strict=True)), caption, **kind)


@dataclass(frozen=True)
class Plot:
    """Made only for a front that shows it. `panels` must pickle."""

    file_stem: str
    panels: "Callable[[], Panels]"
    caption: str

    def draw(self) -> "Figure":
        from mps_analysis.showing.drawing import draw_panels  # Matplotlib is slow to import.

        return draw_panels(self.panels())


Block: TypeAlias = Text | Notice | Code | Bullets | Table | Plot
_Block = TypeVar("_Block", bound=Block)


@dataclass(frozen=True)
class Finding:
    """One line of the verdict, which opens the page."""

    text: str
    level: Level = "info"
    repeats_tiles: bool = False  # Then it is only for a front that has no tiles.


@dataclass(frozen=True)
class Tile:
    """A number that a result leads with. The terminal leaves it out."""

    name: str
    number: str  # "–" where none can be given.
    unit: str = ""
    interval: str = ""  # "20.1 to 22.3" holds 95%, and "± 0.2" is a standard deviation.
    state: str = ""  # A few words, such as "assumed", or why there is no number.
    level: Level = "info"

    @classmethod
    def of(cls, column: "Column", row: Any, state: str = "", level: Level = "info") -> Self:
        """Without a row it has no number."""
        from mps_analysis.showing.columns import in_suiting_units

        if row is None:
            return cls(column.name, "–", state=state, level=level)
        found, (column,) = column.read(row), in_suiting_units([column], [row])
        if isinstance(found, Value) and found.reason:
            state, level = found.reason, "caution"
        if (cell := column.cell(row)) is None:
            return cls(column.name, "–", state=state, level=level)
        number, interval = number_and_interval(cell_text(cell))
        return cls(column.name, number, column.unit.symbol, interval, state, level)

    @property
    def meaning(self) -> str:
        """A line from the glossary."""
        return meaning_of(self.name)


@dataclass(frozen=True)
class Section:
    """`tracer` groups sections where a report has several tracers. The page folds details, at its end."""

    title: str
    blocks: Sequence[Block]
    findings: Sequence[Finding] = ()
    tracer: str = ""
    tiles: Sequence[Tile] = ()
    is_detail: bool = False

    @property
    def further_findings(self) -> list[Finding]:
        """Those that no block repeats, for a front that has no verdict of its own at the top."""
        said = {block.text for block in self.blocks if isinstance(block, Notice)}
        said |= {item for block in self.blocks if isinstance(block, Bullets) for item in block.items}
        return [finding for finding in self.findings if finding.text not in said]


@dataclass(frozen=True, eq=False)
class View:
    """One result, for every front: its sections, the `data` of `--json`, and the `listings` of `--out`.

    `warnings` are those that the work itself has not raised.
    """

    title: str
    sections: Sequence[Section]
    data: Mapping[str, Any]
    simulated: bool
    warnings: Sequence[str] = ()
    subtitle: str = ""
    listings: Sequence[Listing] = ()

    @property
    def tiles(self) -> list[Tile]:
        return [tile for section in self.sections for tile in section.tiles]

    def blocks(self, kind: type[_Block]) -> list[_Block]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, kind)]

    def heading(self, section: Section) -> str:
        """For a front that has no banner for simulated data."""
        title = f"{section.title}: {section.tracer}" if section.tracer else section.title
        return f"{title} (simulated data)" if self.simulated else title


def as_plain_json(value: Any) -> Any:
    """JSON has no NaN, infinity or arrays: they become null, "inf" and lists."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_plain_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else str(value)
