"""What a mode says of its run. The terminal, the window and the report all show this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from mps_analysis.metrics import MetricValue
from mps_analysis.sensing.estimate import Estimate


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str | None]]


class Drawing(NamedTuple):
    name: str
    draw: Callable[[], Figure]
    caption: str


@dataclass(frozen=True, kw_only=True)
class Summary:
    """`results` and `cautions` are sentences. `data` holds the numbers, each key with its unit."""

    mode: str
    title: str
    method: str = ""
    results: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    estimates: Sequence[Estimate] = field(default=(), repr=False)  # Of a time series.
    drawings: Sequence[Drawing] = field(default=(), repr=False)

    def figures(self) -> list[tuple[str, Figure, str]]:
        """A name, a newly drawn matplotlib figure and a caption for each."""
        return [(name, draw(), caption) for name, draw, caption in self.drawings]


def table_of(title: str, rows: Sequence[dict[str, str | None]]) -> Table:
    """Columns that are empty throughout are left out."""
    header = [name for name in rows[0] if any(row[name] for row in rows)] if rows else []
    return Table(title, header, [[row[name] for name in header] for row in rows])


def numbers_of(name: str, metric: MetricValue, factor: float = 1.0) -> dict[str, float | None]:
    """The value and its standard deviation, for `Summary.data`."""
    value, spread = (None if each is None else float(each * factor) for each in (metric.value, metric.spread))
    return {name: value, f"{name}_sd": spread}
