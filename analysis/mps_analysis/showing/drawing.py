"""Drawing charts with Matplotlib, in the look that all figures share. It needs no screen and no pyplot."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from string import ascii_lowercase
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from mps_analysis.showing.chart import (
    RED,
    Cells,
    Chart,
    Colour,
    Look,
    Mark,
    Panels,
    Picture,
    Rank,
    Series,
    Stroke,
    legend_of,
    usual_columns,
)
from mps_analysis.showing.labels import printable

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY, INK = "#8a8f98", "#1c2430"
WIDTH_IN = 7.2  # A journal's two columns.
_BAND_ALPHA = 0.2
_RUG_HEIGHT = 0.025
_LEGEND_CHARACTERS = 116  # Across the figure.
_MOST_CELL_TICKS = 8
# The colours of cells stop at this multiple of the best, or hopeless corners would use up the scale.
_COLOUR_REACH = 100.0
_SVG_SHAPE = re.compile(rb"<(path|use) [^>]*>")
_STROKES: dict[Stroke, dict[str, Any]] = {
    "solid": {},
    "thin": {"linewidth": 0.8, "markersize": 2.6},
    "pale": {"linewidth": 3.0, "alpha": 0.55},
    "dashed": {"linestyle": (0, (3, 2))},
    "dotted": {"linestyle": (0, (1, 1.5))},
    "dash-dot": {"linestyle": (0, (4, 1.2, 1, 1.2))},
    "none": {"linestyle": ""},
    "rug": {"linestyle": "", "marker": "|", "markersize": 7},
    # These two are for the legend.
    "band": {"linewidth": 7, "alpha": _BAND_ALPHA},
    "bars": {"linewidth": 7},
}
_MARKER_SIZES = {"|": 8, ".": 4}

_SETTINGS: Any = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 8,
    "text.parse_math": True,  # Or the escapes of `_plain` would show.
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": mpl.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,  # Placing titles automatically takes a third of the drawing time.
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.constrained_layout.hspace": 0.06,
    "figure.constrained_layout.wspace": 0.04,
    "date.converter": "concise",
    "grid.color": "#e9ebef",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.8,
    "lines.markeredgewidth": 0.8,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "svg.fonttype": "none",  # Text stays editable.
    "svg.hashsalt": "mpsctl",
    "pdf.fonttype": 42,
}


@contextmanager
def _style() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS):
        yield


styled = _style()  # A decorator for every function that makes or saves a figure.


@styled
def draw_panels(panels: Panels) -> Figure:
    charts = panels.charts
    columns = panels.columns or usual_columns(len(charts))
    rows = math.ceil(len(charts) / columns)
    height_in = rows * (panels.row_height_in or (2.3 if rows == 1 else 1.75)) + 0.5
    figure = Figure(figsize=(WIDTH_IN, height_in), layout="constrained")
    if origin := _origin(panels):
        figure.suptitle(origin, x=0.995, ha="right", fontsize=7, color="#5b6472", style="italic")
    grid = figure.subplots(rows, columns, squeeze=False, sharex=panels.share_x, sharey=panels.share_y).ravel()
    for spare in grid[len(charts) :]:
        spare.remove()
    for place, chart in enumerate(charts):
        draw_chart(chart, grid[place])
        # A row or a column of like axes is labelled once.
        if place % columns and chart.y_label == charts[place - 1].y_label:
            grid[place].set_ylabel("")
        if place + columns < len(charts) and chart.x_label == charts[place + columns].x_label:
            grid[place].set_xlabel("")
    # Ticks follow the range, which a shared axis has only now.
    for axes, chart in zip(grid, charts, strict=False):
        _choose_ticks(axes, chart, most_x=10 if columns == 1 else 5)
        if columns > 3:
            axes.title.set_fontsize(7)
    if len(charts) > 1:
        _add_letters(list(grid[: len(charts)]))
        figure.align_ylabels()
    if legend := legend_of(charts, panels.keys):
        _add_legend(figure, legend)
    return figure


def _origin(panels: Panels) -> str:
    if panels.is_prediction:
        return "A model's prediction" + (", from simulated data" if panels.simulated else "")
    return "Simulated data" if panels.simulated else ""


def _add_letters(grid: Sequence[Axes]) -> None:
    for axes, letter in zip(grid, ascii_lowercase, strict=False):
        axes.annotate(
            letter, (0, 1), (-5, 5), "axes fraction", "offset points", ha="right", weight="bold", gid="letter"
        )


def _add_legend(figure: Figure, legend: dict[str, Look]) -> None:
    labels = [printable(label) for label in legend]
    most_columns = max(1, _LEGEND_CHARACTERS // (max(map(len, labels)) + 8))
    rows = math.ceil(len(labels) / most_columns)
    handles = [Line2D([], [], **_keywords(look)) for look in legend.values()]
    columns = math.ceil(len(labels) / rows)
    figure.legend(handles, map(_plain, labels), loc="outside lower center", ncols=columns)
    figure.set_figheight(figure.get_figheight() + 0.15 * (rows - 1))


def draw_chart(chart: Chart, axes: Axes, **own_look: Any) -> None:
    """Onto any axes, a user's own included. `own_look` holds Matplotlib's keywords for every line."""
    for series in chart.series:
        if len(series.x):
            _draw_series(axes, series, chart, normalize_kwargs(own_look, Line2D))
    for mark in chart.marks:
        _draw_mark(axes, mark)
    if isinstance(chart.image, Picture):
        _draw_picture(axes, chart.image)
    elif isinstance(chart.image, Cells):
        _draw_cells(axes, chart.image)
    axes.set(xlabel=_plain(chart.x_label), ylabel=_plain(chart.y_label))
    if chart.title:
        axes.set_title(_plain(chart.title))
    axes.set(**{f"{axis}scale": "log" for axis in chart.logarithmic})
    # Setting a limit stops the axis from following what a user draws next.
    if chart.x_limits != (None, None):
        axes.set_xlim(*chart.x_limits)
    if chart.y_limits != (None, None):
        axes.set_ylim(*chart.y_limits)
    if chart.least_y_span:
        low, high = axes.get_ylim()
        margin = max(chart.least_y_span - (high - low), 0) / 2
        axes.set_ylim(low - margin, high + margin)


def _draw_series(axes: Axes, series: Series, chart: Chart, own_look: dict[str, Any]) -> None:
    x, y, stroke = series.x, series.y, series.look.stroke
    keywords: dict[str, Any] = _keywords(series.look) | {"label": _plain(series.label)} | own_look
    colour, is_sideways = keywords.get("color"), _are_names(y)
    if _are_names(x):
        x = [*map(_plain, x)]
    if is_sideways:
        axes.set_yticks(range(len(y)), [_plain(printable(name)) for name in y])
        axes.set_ylim(len(y) - 0.5, -0.5)
        y = range(len(y))
    if stroke == "bars":
        floor = chart.y_limits[0] or 0
        axes.bar(x, np.subtract(y, floor), bottom=floor, color=colour)
    elif stroke == "rug":
        axes.plot(x, np.full(len(x), _RUG_HEIGHT), transform=axes.get_xaxis_transform(), **keywords)
    elif stroke != "band":
        colour = axes.plot(x, y, **keywords)[0].get_color()
    if series.band:
        axes.fill_between(x, *series.band, color=colour, alpha=_BAND_ALPHA, linewidth=0)
    if series.errors and is_sideways:
        axes.hlines(y, *series.errors, color=colour)
    elif series.errors:
        axes.vlines(x, *series.errors, color=colour, linewidth=0.6, alpha=0.8)


def _draw_mark(axes: Axes, mark: Mark) -> None:
    line, span = (axes.axvline, axes.axvspan) if mark.axis == "x" else (axes.axhline, axes.axhspan)
    if mark.up_to is None:
        line(mark.at, **_keywords(mark.look) | {"linewidth": 0.8})
    else:
        span(mark.at, mark.up_to, color=_colour(mark.look.colour), alpha=_BAND_ALPHA, linewidth=0, zorder=0)


def _draw_picture(axes: Axes, picture: Picture) -> None:
    x, y = picture.half_widths
    axes.grid(visible=False)
    if picture.label:
        drawn = axes.imshow(picture.values, cmap="viridis", origin="lower", extent=(-x, x, -y, y))
        axes.figure.colorbar(drawn, ax=axes, label=picture.label)
    else:
        axes.imshow(picture.values, cmap="magma", vmin=0, origin="lower", extent=(-x, x, -y, y))


def _draw_cells(axes: Axes, cells: Cells) -> None:
    """Dark is best, and the very best is framed. NaN stays white."""
    values = cells.values
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    top = float(np.clip(high, 1.5 * low, _COLOUR_REACH * low))
    norm = LogNorm(low, top)
    edges = (np.arange(len(each) + 1) - 0.5 for each in (cells.columns, cells.rows))
    bar = axes.figure.colorbar(
        axes.pcolormesh(*edges, values, norm=norm, cmap="viridis", edgecolors="face"),
        ax=axes,
        label=cells.label,
        ticks=LogLocator(subs=(1, 2, 5) if top > 5 * low else range(1, 10)),
        format="{x:g}",
        extend="max" if high > top else "neither",
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    for axis, ticks in ((axes.xaxis, cells.columns), (axes.yaxis, cells.rows)):
        places = range(0, len(ticks), math.ceil(len(ticks) / _MOST_CELL_TICKS))
        axis.set_ticks(places, [f"{ticks[place]:.5g}".replace("inf", "∞") for place in places])
    axes.grid(visible=False)
    for (row, column), text in cells.texts.items():
        if np.isnan(values[row, column]):
            colour = GREY
        else:
            colour = "white" if norm(values[row, column]) < 0.6 else INK
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=7.5)
    row, column = map(int, np.unravel_index(np.nanargmin(values), values.shape))
    frame = Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, color=COLOURS[RED], linewidth=2)
    axes.add_patch(frame).set(clip_on=False, zorder=3)


def _choose_ticks(axes: Axes, chart: Chart, most_x: int) -> None:
    """Few and plain, as small panels need them. Names, dates and cells have their own."""
    if chart.image:
        return
    for name, axis, ticks, most in (
        ("x", axes.xaxis, chart.x_ticks, most_x),
        ("y", axes.yaxis, chart.y_ticks, 5),
    ):
        arrays = [np.asarray(getattr(series, name)) for series in chart.series]
        kinds = {array.dtype.kind for array in arrays if array.size}
        if ticks is not None:
            axis.set_ticks(ticks)
        elif name in chart.logarithmic:
            _choose_log_ticks(axis)
        elif kinds == {"i"}:
            axis.set_major_locator(MaxNLocator(most, steps=(1, 2, 5, 10), min_n_ticks=1, integer=True))
        elif kinds <= {"i", "f"}:
            axis.set_major_locator(MaxNLocator(most, steps=(1, 2, 5, 10), min_n_ticks=3))


def _choose_log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    decades, steps = abs(math.log10(high / low)), [1.0]
    if decades <= 2.2:
        steps = [1, 2, 5] if decades > 0.8 else [1, 1.5, 2, 3, 5, 7]
    axis.set_major_locator(LogLocator(subs=steps, numticks=8))
    as_powers = steps == [1] and (low < 5e-4 or high > 1e5)
    axis.set_major_formatter(FuncFormatter(_power_of_ten) if as_powers else "{x:g}")
    axis.set_minor_locator(NullLocator())


def _power_of_ten(value: float, _place: int) -> str:
    return "10" + str(round(math.log10(value))).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def _keywords(look: Look) -> dict[str, Any]:
    keywords = dict(_STROKES[look.stroke])
    if look.colour is not None:
        keywords["color"] = _colour(look.colour)
    if look.marker:
        keywords["marker"] = look.marker
    if look.marker in _MARKER_SIZES:
        keywords["markersize"] = _MARKER_SIZES[look.marker]
    if look.is_hollow:
        keywords |= {"markerfacecolor": "none", "markersize": 5.5}
    return keywords


def _colour(colour: Colour) -> Any:
    match colour:
        case Rank(place, among):
            return COLOURS[0] if among == 1 else mpl.colormaps["viridis"](0.85 * place / (among - 1))
        case int():
            return COLOURS[colour % len(COLOURS)]
    return GREY if colour == "muted" else INK


def _are_names(places: Any) -> bool:
    return isinstance(places[0], str)


def _plain(text: str) -> str:
    """Matplotlib reads what stands between dollar signs as a formula, and a sample may be "$5 batch$"."""
    return text.replace("$", r"\$")


@styled
def render(figure: Figure, file_format: str, dpi: float = 100) -> bytes:
    """As "svg", "pdf" or "png". The same figure always gives the same bytes."""
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format, {})
    with warnings.catch_warnings():
        # An SVG leaves the glyphs to its viewer, which has more fonts.
        if file_format == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing")
        if engine := figure.get_layout_engine():
            # Left to savefig, the layout costs a whole further drawing.
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=file_format, dpi=dpi, metadata={"Creator": "mpsctl", **undated})
    return _SVG_SHAPE.sub(_rounded, buffer.getvalue()) if file_format == "svg" else buffer.getvalue()


def _rounded(shape: re.Match[bytes]) -> bytes:
    """A hundredth of a point is fine enough, and saves a third of the size."""
    return re.sub(rb"(\.\d\d)\d+", rb"\1", shape[0])
