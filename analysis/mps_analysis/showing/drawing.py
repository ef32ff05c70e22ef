"""Drawing charts with Matplotlib, in the look that all figures share. It needs no screen and no pyplot."""

import io
import math
import warnings
from collections.abc import Sequence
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
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from mps_analysis.showing.chart import RED, Cells, Chart, Look, Mark, Panels, Picture, Series, legend_of
from mps_analysis.showing.labels import printable
from mps_analysis.showing.style import (
    BAND_ALPHA,
    COLOURS,
    FONTS,
    GREY,
    GRID,
    INK,
    REMARK,
    RUG_HEIGHT,
    WIDTH_IN,
    colour_of,
    grid_of,
    labelled_once,
    legend_grid,
    log_steps,
    origin_of,
    pen_of,
    power_of_ten,
)

_MOST_CELL_TICKS = 8
# The colours of cells stop at this multiple of the best, or hopeless corners would use up the scale.
_COLOUR_REACH = 100.0

_SETTINGS: Any = {
    "font.family": "sans-serif",
    "font.sans-serif": FONTS,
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
    "grid.color": GRID,
    "grid.linewidth": 0.5,
    "lines.markeredgewidth": 0.8,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "svg.fonttype": "none",  # Text stays editable.
    "svg.hashsalt": "mpsctl",
    "pdf.fonttype": 42,
}

styled = mpl.rc_context(_SETTINGS)  # A decorator for every function that makes or saves a figure.


@styled
def draw_panels(panels: Panels) -> Figure:
    rows, columns, row_height_in = grid_of(panels)
    charts = labelled_once(panels.charts, columns)
    figure = Figure(figsize=(WIDTH_IN, rows * row_height_in + 0.5), layout="constrained")
    if origin := origin_of(panels):
        figure.suptitle(origin, x=0.995, ha="right", fontsize=7, color=REMARK, style="italic")
    grid = figure.subplots(rows, columns, squeeze=False, sharex=panels.share_x, sharey=panels.share_y).ravel()
    for spare in grid[len(charts) :]:
        spare.remove()
    for axes, chart in zip(grid, charts, strict=False):
        draw_chart(chart, axes)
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


def _add_letters(grid: Sequence[Axes]) -> None:
    for axes, letter in zip(grid, ascii_lowercase, strict=False):
        axes.annotate(
            letter, (0, 1), (-5, 5), "axes fraction", "offset points", ha="right", weight="bold", gid="letter"
        )


def _add_legend(figure: Figure, legend: dict[str, Look]) -> None:
    labels = [printable(label) for label in legend]
    rows, columns = legend_grid(labels)
    handles = [Line2D([], [], **_keywords(look)) for look in legend.values()]
    figure.legend(handles, map(_plain, labels), loc="outside lower center", ncols=columns)
    figure.set_figheight(figure.get_figheight() + 0.15 * (rows - 1))


def draw_chart(chart: Chart, axes: Axes, **own_look: Any) -> None:
    """Onto any axes, a user's own included. `own_look` holds Matplotlib's keywords for every line."""
    for series in chart.series:
        if len(series.x):
            _draw_series(axes, series, normalize_kwargs(own_look, Line2D))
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


def _draw_series(axes: Axes, series: Series, own_look: dict[str, Any]) -> None:
    x, y, stroke = series.x, series.y, series.look.stroke
    keywords: dict[str, Any] = _keywords(series.look) | {"label": _plain(series.label)} | own_look
    colour, is_sideways = keywords.get("color"), series.is_sideways
    if isinstance(x[0], str):
        x = [*map(_plain, x)]
    if is_sideways:
        axes.set_yticks(range(len(y)), [_plain(printable(name)) for name in y])
        axes.set_ylim(len(y) - 0.5, -0.5)
        y = range(len(y))
    if stroke == "rug":
        axes.plot(x, np.full(len(x), RUG_HEIGHT), transform=axes.get_xaxis_transform(), **keywords)
    elif stroke != "band":
        colour = axes.plot(x, y, **keywords)[0].get_color()
    for piece in series.bands:
        axes.fill_between(*piece, color=colour, alpha=BAND_ALPHA, linewidth=0)
    if series.errors and is_sideways:
        axes.hlines(y, *series.errors, color=colour, linewidth=1.1)
    elif series.errors:
        axes.vlines(x, *series.errors, color=colour, linewidth=0.6, alpha=0.8)


def _draw_mark(axes: Axes, mark: Mark) -> None:
    line, span = (axes.axvline, axes.axvspan) if mark.axis == "x" else (axes.axhline, axes.axhspan)
    if mark.up_to is None:
        line(mark.at, **_keywords(mark.look) | {"linewidth": 0.8})
    else:
        span(mark.at, mark.up_to, color=colour_of(mark.look.colour), alpha=BAND_ALPHA, linewidth=0, zorder=0)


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
    steps, as_powers = log_steps(*axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=steps, numticks=8))
    axis.set_major_formatter((lambda value, _: power_of_ten(value)) if as_powers else "{x:g}")
    axis.set_minor_locator(NullLocator())


def _keywords(look: Look) -> dict[str, Any]:
    pen = pen_of(look)
    keywords: dict[str, Any] = {"linewidth": pen.width} if pen.width else {"linestyle": ""}
    if pen.dashes:
        keywords["linestyle"] = (0, pen.dashes)
    if pen.alpha < 1:
        keywords["alpha"] = pen.alpha
    if look.colour is not None:
        keywords["color"] = colour_of(look.colour)
    if pen.marker:
        keywords |= {"marker": pen.marker, "markersize": pen.marker_size}
    if look.is_hollow:
        keywords["markerfacecolor"] = "none"
    return keywords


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
    return buffer.getvalue()
