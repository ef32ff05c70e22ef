"""What a plot shows, as plain data. `drawing.py` draws it with Matplotlib, `svg.py` for the HTML page, and
the window with pyqtgraph.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.value import Value

BLUE, RED, GREEN, PURPLE, SKY_BLUE = 0, 1, 2, 3, 5
_DISTINCT_COLOURS = 7
_MARKERS = ("o", "s", "^", "D", "v", "P")


class Rank(NamedTuple):
    """The colour of one of `count` things in order, such as samples by their viscosity."""

    place: int
    among: int


# A number is a place in the palette. None is whichever colour comes next.
Colour: TypeAlias = int | Rank | Literal["ink", "muted"] | None
# A `pale` line is a measurement that has a model drawn over it. A `rug` is ticks along the x axis.
Stroke: TypeAlias = Literal[
    "solid", "thin", "pale", "dashed", "dotted", "dash-dot", "none", "band", "bars", "rug"
]
Ends: TypeAlias = tuple[Any, Any]  # The low and the high end of each point.
Limits: TypeAlias = tuple[float | None, float | None]
Sharing: TypeAlias = bool | Literal["row", "col"]


@dataclass(frozen=True)
class Look:
    colour: Colour = None
    stroke: Stroke = "solid"
    marker: str = ""  # In Matplotlib's letters.
    is_hollow: bool = False


POINTS = Look(stroke="none", marker="o")


@dataclass(frozen=True, eq=False)
class Series:
    """NaN leaves a gap. `x` may hold dates or names. If `y` holds names, the `errors` are those of `x`.

    Equal labels share one key in the legend. The stroke `band` draws the band without its line, and `bars`,
    which only the window draws, rise from the chart's lower limit.
    """

    x: Any
    y: Any
    label: str = ""
    look: Look = field(default_factory=Look)
    errors: Ends | None = None
    band: Ends | None = None

    @property
    def is_sideways(self) -> bool:
        return bool(len(self.y)) and isinstance(self.y[0], str)

    @property
    def bands(self) -> list[tuple[FloatArray, FloatArray, FloatArray]]:
        """The band as (x, low, high), in pieces along which x runs one way.

        Filled as one outline, a loop's band would be hollow where those of its branches overlap.
        """
        if not self.band:
            return []
        x, (low, high) = np.asarray(self.x), map(np.asarray, self.band)
        turns = np.flatnonzero(np.diff(x[1:] >= x[:-1])) + 1
        ends = pairwise([0, *turns, len(x) - 1])
        return [(x[start : end + 1], low[start : end + 1], high[start : end + 1]) for start, end in ends]


@dataclass(frozen=True)
class Mark:
    """A line across the chart at one value of an axis, or a shaded span `up_to` another."""

    axis: Literal["x", "y"]
    at: float
    look: Look
    label: str = ""
    up_to: float | None = None


@dataclass(frozen=True, eq=False)
class Picture:
    """Values (y, x) over a rectangle about the origin. With a label, they get a colour bar."""

    values: FloatArray
    half_widths: tuple[float, float]
    label: str = ""


@dataclass(frozen=True, eq=False)
class Cells:
    """Values (rows, columns) of which the least is the best. `texts` are by (row, column)."""

    values: FloatArray
    columns: Sequence[float]
    rows: Sequence[float]
    label: str = ""
    texts: Mapping[tuple[int, int], str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Chart:
    """One pair of axes. What is None of its limits follows the data."""

    x_label: str
    y_label: str
    series: Sequence[Series] = ()
    title: str = ""
    logarithmic: str = ""  # The axes that are: "x", "y" or "xy".
    marks: Sequence[Mark] = ()
    image: Picture | Cells | None = None  # Only Matplotlib draws these.
    x_limits: Limits = (None, None)
    y_limits: Limits = (None, None)
    least_y_span: float = 0.0  # Keeps a flat curve from being magnified into its noise.
    x_ticks: Sequence[float] | None = None
    y_ticks: Sequence[float] | None = None


@dataclass(frozen=True, eq=False)
class Panels:
    """The charts of one figure, row by row, with one legend. It opens with `keys`."""

    charts: Sequence[Chart]
    simulated: bool
    keys: Sequence[Series] = ()
    columns: int | None = None
    row_height_in: float | None = None
    share_x: Sharing = False
    share_y: Sharing = False
    is_prediction: bool = False  # Of a model alone, with nothing measured beside it.


def key(label: str, look: Look) -> Series:
    """A series that shows in the legend only."""
    return Series((), (), label, look)


def legend_of(charts: Sequence[Chart], keys: Sequence[Series] = ()) -> dict[str, Look]:
    drawn: list[Series | Mark] = [*keys]
    for chart in charts:
        drawn += [*chart.series, *chart.marks]
    legend: dict[str, Look] = {}
    for each in drawn:
        if each.label:
            legend.setdefault(each.label, each.look)
    return legend


def distinct_looks(count: int) -> list[Look]:
    """Markers differ too, so that a grey print can be read."""
    colours = [place if count <= _DISTINCT_COLOURS else Rank(place, count) for place in range(count)]
    return [Look(colour, marker=_MARKERS[place % len(_MARKERS)]) for place, colour in enumerate(colours)]


def usual_columns(charts: int) -> int:
    return 2 if charts == 4 else min(3, charts)


def is_wide(values: Any) -> bool:
    """Whether they are positive, and span enough for a logarithmic axis to have ticks."""
    known = np.ravel(values)[np.isfinite(np.ravel(values))]
    return bool(len(known) and known.max() > 5 * known.min() > 0)


def as_arrays(values: Sequence[Value], factor: Any = 1.0) -> tuple[FloatArray, tuple[FloatArray, FloatArray]]:
    """The numbers and the ends of their error bars, for a chart. NaN stands for what is withheld."""
    rows = np.array([(each.value, *each.ends) for each in values], float).reshape(-1, 3)
    numbers, low, high = factor * rows.T
    return numbers, (low, high)
