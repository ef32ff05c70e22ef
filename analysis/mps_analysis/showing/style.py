"""How figures look on paper, for `drawing.py` and `svg.py` alike. Lengths are in points."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mps_analysis.showing.chart import Chart, Colour, Look, Panels, Rank, Stroke, usual_columns

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY, INK, GRID, REMARK = "#8a8f98", "#1c2430", "#e9ebef", "#5b6472"
FONTS = ("DejaVu Sans", "Verdana", "Arial")
WIDTH_IN = 7.2  # A journal's two columns.
BAND_ALPHA = 0.2
RUG_HEIGHT = 0.025
# Viridis, without its pale end.
_RAMP = np.array([(68, 1, 84), (65, 68, 135), (42, 120, 142), (34, 168, 132), (122, 209, 81)])
_LEGEND_CHARACTERS = 116  # Across the figure.


class Pen(NamedTuple):
    """`dashes` are in multiples of the width, which is 0 where no line is drawn."""

    width: float = 1.1
    dashes: tuple[float, ...] = ()
    alpha: float = 1.0
    marker: str = ""
    marker_size: float = 3.8


_PENS: dict[Stroke, Pen] = {
    "solid": Pen(),
    "thin": Pen(0.8, marker_size=2.6),
    "pale": Pen(3.0, alpha=0.5),
    "dashed": Pen(dashes=(3, 2)),
    "dotted": Pen(dashes=(1, 1.5)),
    "dash-dot": Pen(dashes=(4, 1.2, 1, 1.2)),
    "none": Pen(0),
    "rug": Pen(0, marker="|", marker_size=7),
    # These two are for the legend.
    "band": Pen(7, alpha=BAND_ALPHA),
    "bars": Pen(7),
}
_MARKER_SIZES = {"|": 8, ".": 4}


def pen_of(look: Look) -> Pen:
    pen = _PENS[look.stroke]
    size = 5.5 if look.is_hollow else _MARKER_SIZES.get(look.marker, pen.marker_size)
    return pen._replace(marker=look.marker or pen.marker, marker_size=size)


def colour_of(colour: Colour) -> str:
    match colour:
        case Rank(_, 1):
            return COLOURS[0]
        case Rank(place, among):
            steps = np.linspace(0, among - 1, len(_RAMP))
            return "#" + "".join(f"{round(np.interp(place, steps, channel)):02x}" for channel in _RAMP.T)
        case int():
            return COLOURS[colour % len(COLOURS)]
    return GREY if colour == "muted" else INK


def grid_of(panels: Panels) -> tuple[int, int, float]:
    """The rows, the columns, and a row's height in inches."""
    columns = panels.columns or usual_columns(len(panels.charts))
    rows = math.ceil(len(panels.charts) / columns)
    return rows, columns, panels.row_height_in or (2.3 if rows == 1 else 1.75)


def labelled_once(charts: Sequence[Chart], columns: int) -> list[Chart]:
    """A row or a column of like axes needs one label."""
    found = []
    for place, chart in enumerate(charts):
        is_as_left = place % columns and chart.y_label == charts[place - 1].y_label
        is_as_below = place + columns < len(charts) and chart.x_label == charts[place + columns].x_label
        x_label, y_label = "" if is_as_below else chart.x_label, "" if is_as_left else chart.y_label
        found.append(replace(chart, x_label=x_label, y_label=y_label))
    return found


def origin_of(panels: Panels) -> str:
    """What a figure says in its corner, if it is no measurement."""
    if panels.is_prediction:
        return "A model's prediction" + (", from simulated data" if panels.simulated else "")
    return "Simulated data" if panels.simulated else ""


def legend_grid(labels: Sequence[str]) -> tuple[int, int]:
    """The rows and the columns."""
    most_columns = max(1, _LEGEND_CHARACTERS // (max(map(len, labels)) + 8))
    rows = math.ceil(len(labels) / most_columns)
    return rows, math.ceil(len(labels) / rows)


def log_steps(low: float, high: float) -> tuple[list[float], bool]:
    """Where each decade of a logarithmic axis has ticks, and whether they read as powers of ten."""
    decades = abs(math.log10(high / low))
    if decades > 2.2:
        return [1], low < 5e-4 or high > 1e5
    return [1, 2, 5] if decades > 0.8 else [1, 1.5, 2, 3, 5, 7], False


def power_of_ten(value: float) -> str:
    return "10" + str(round(math.log10(value))).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
