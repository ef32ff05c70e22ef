"""What a report is made of. All text is plain: the page escapes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from matplotlib.figure import Figure

Cell: TypeAlias = str | float | None


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Notice:
    """What could not be computed, and why."""

    text: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Table:
    """A folded table shows only its caption until it is opened. None shows as a dash."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Plot:
    file_stem: str
    figure: Figure
    caption: str


Block: TypeAlias = Text | Notice | Code | Bullets | Table | Plot


@dataclass(frozen=True)
class Finding:
    """One line of the verdict that opens the page."""

    text: str
    level: Literal["good", "caution", "info"] = "info"


@dataclass(frozen=True)
class Section:
    """`tracer` groups sections where a report has several tracers."""

    title: str
    blocks: Sequence[Block]
    findings: Sequence[Finding] = ()
    tracer: str = ""
