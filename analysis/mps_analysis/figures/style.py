"""The look that all figures share, and turning them into files."""

import io
import itertools
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from string import ascii_lowercase
from typing import Any, Literal, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator
from numpy.typing import NDArray

from mps_analysis.drive import Drive
from mps_analysis.signal import Signal

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN, GREY, INK = *COLOURS[:3], "#8a8f98", "#1c2430"
MARKERS = ("o", "s", "^", "D", "v", "P")
NOISE_LOOK: dict[str, Any] = {"color": INK, "dashes": (1, 1.5)}
WIDTH_IN = 7.2  # A journal's two columns.
FigureFormat = Literal["svg", "pdf"]
_LONGEST_LABEL = 36
_MOST_NAMED = 12
_SVG_SHAPE = re.compile(rb"<(path|use) [^>]*>")
_Item = TypeVar("_Item")

_SETTINGS: Any = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 8,
    "text.parse_math": False,  # A sample may be called "$5 batch$".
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
    "figure.labelsize": 8,
    "figure.constrained_layout.hspace": 0.06,
    "figure.constrained_layout.wspace": 0.04,
    "grid.color": "#e9ebef",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.8,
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


styled = _style()  # A decorator for every function that makes or draws a figure.


def new_figure(
    rows: int = 1, columns: int = 1, *, simulated: bool, height_in: float = 2.4, **options: Any
) -> tuple[Figure, NDArray[Any]]:
    """A figure and its (rows, columns) axes. `height_in` is that of one row."""
    figure = Figure(figsize=(WIDTH_IN, rows * height_in + 0.5), layout="constrained")
    if simulated:
        figure.suptitle("Simulated data", x=0.995, ha="right", fontsize=7, color="#5b6472", style="italic")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for panel, letter in zip(grid.ravel() if grid.size > 1 else (), ascii_lowercase, strict=False):
        panel.annotate(
            letter, (0, 1), (-5, 5), "axes fraction", "offset points", ha="right", weight="bold", gid="letter"
        )
    return figure, grid


def panel_grid(
    titles: Sequence[str], x_label: str, *, simulated: bool, height_in: float = 1.75
) -> tuple[Figure, list[Axes]]:
    """One titled panel for each entry, three to a row."""
    columns = _columns_for(len(titles))
    rows = math.ceil(len(titles) / columns)
    figure, grid = new_figure(rows, columns, simulated=simulated, height_in=height_in if rows > 1 else 2.2)
    for spare in grid.ravel()[len(titles) :]:
        spare.remove()
    panels = list(grid.ravel()[: len(titles)])
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(printable(title))
    for panel in panels[-columns:]:
        panel.set_xlabel(x_label)
    return figure, panels


def drive_panels(
    drives: Sequence[Drive], x_label: str, y_label: str, *, simulated: bool, height_in: float = 1.75
) -> tuple[Figure, dict[Drive, Axes]]:
    """One panel for each drive. A full grid of drives gets a row for each amplitude."""
    frequencies, amplitudes = {d.frequency_hz for d in drives}, {d.amplitude_t for d in drives}
    if len(frequencies) == _columns_for(len(drives)) and len(drives) == len(frequencies) * len(amplitudes):
        drives = sorted(drives, key=lambda drive: (drive.amplitude_t, drive.frequency_hz))
    figure, panels = panel_grid([d.label for d in drives], x_label, simulated=simulated, height_in=height_in)
    for panel in panels[:: _columns_for(len(drives))]:
        panel.set_ylabel(y_label)
    return figure, dict(zip(drives, panels, strict=True))


def _columns_for(panels: int) -> int:
    return 2 if panels == 4 else min(3, panels)


def few_ticks(*, integer: bool = False) -> MaxNLocator:
    return MaxNLocator(5, steps=(1, 2, 5, 10), min_n_ticks=1 if integer else 3, integer=integer)


def key(**style: Any) -> Line2D:
    """A legend's handle."""
    return Line2D([], [], **style)


def legend_below(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    labels = [printable(label) for _, label in entries]
    most_columns = max(1, 116 // (max(map(len, labels)) + 8))
    columns = math.ceil(len(labels) / math.ceil(len(labels) / most_columns))
    figure.legend([handle for handle, _ in entries], labels, loc="outside lower center", ncols=columns)
    figure.set_figheight(figure.get_figheight() + 0.15 * (math.ceil(len(labels) / columns) - 1))


def printable(text: str) -> str:
    """Users' text, short enough for a legend and free of what SVG cannot hold."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 11]}…{text[-10:]}"


def drive_styles(drives: Iterable[Drive]) -> dict[Drive, dict[str, Any]]:
    """Keywords for `plot`. Markers differ too, so that a grey print can be read."""
    styles = zip(drives, itertools.cycle(COLOURS), itertools.cycle(MARKERS))
    return {drive: {"color": colour, "marker": marker} for drive, colour, marker in styles}


def ordered_colours(count: int) -> list[Any]:
    """Dark to light, for samples in the order of their viscosity."""
    return [BLUE] if count == 1 else list(mpl.colormaps["viridis"](np.linspace(0, 0.85, count)))


def sample_label(signal: Signal) -> str:
    if signal.viscosity_pa_s is None:
        return signal.sample or "Unnamed"
    state = "immobilised" if np.isinf(signal.viscosity_pa_s) else f"{signal.viscosity_pa_s * 1e3:.3g} mPa s"
    if any(_is_viscosity(number, signal.viscosity_pa_s) for number in re.findall(r"\d+\.\d+", signal.sample)):
        return signal.sample
    return f"{signal.sample}, {state}" if signal.sample and signal.sample != state else state


def _is_viscosity(number: str, viscosity_pa_s: float) -> bool:
    """As in the name "peri-0.89". A whole number may be any count."""
    return math.isclose(float(number), viscosity_pa_s * 1e3, abs_tol=10.0 ** -len(number.partition(".")[2]))


def sample_colours(signals: Iterable[Signal]) -> dict[str, Any]:
    """By `sample_label`."""
    ordered = sorted(signals, key=lambda signal: (signal.viscosity_pa_s is None, signal.viscosity_pa_s or 0))
    labels = list(dict.fromkeys(map(sample_label, ordered)))
    return dict(zip(labels, ordered_colours(len(labels)), strict=True))


def sample_keys(colours: dict[str, Any], **look: Any) -> list[tuple[Artist, str]]:
    """Of very many samples, an even choice stands for the colour scale."""
    return [(key(color=colours[label], **look), label) for label in evenly_chosen(list(colours), _MOST_NAMED)]


def evenly_chosen(items: Sequence[_Item], most: int) -> list[_Item]:
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[place] for place in places]


def in_order(drives: Iterable[Drive]) -> list[Drive]:
    """Each drive once, by frequency and then by amplitude."""
    return sorted(set(drives), key=lambda d: (d.frequency_hz, d.amplitude_t, d.offset_t, d.waveform.name))


def log_axis(axes: Axes, which: Literal["x", "y"]) -> None:
    """A logarithmic scale with plain numbers. Call it after plotting, since the ticks follow the range."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    decades = abs(math.log10(high / low))
    steps = (1.0,) if decades > 2.2 else (1.0, 2.0, 5.0)
    as_powers = len(steps) == 1 and (low < 5e-4 or high > 1e5)
    axis.set_major_locator(LogLocator(subs=steps, numticks=8))
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: _power_of_ten(value) if as_powers else f"{value:g}")
    )
    axis.set_minor_locator(NullLocator())
    axis.set_minor_formatter(NullFormatter())


def _power_of_ten(value: float) -> str:
    return "10" + str(round(math.log10(value))).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def viscosity_axis(axes: Axes, label: str = "Viscosity (mPa s)") -> None:
    log_axis(axes, "x")
    axes.set_xlabel(label)


def readable_unit(largest: float, unit: str) -> tuple[float, str]:
    """The factor and the unit that put `largest` between 1 and 1000."""
    power = 3 * math.floor(math.log10(largest) / 3) if largest > 0 else 0
    prefix = {-12: "p", -9: "n", -6: "µ", -3: "m"}.get(power)
    if unit == "V" and prefix:
        return 10.0**-power, f"{prefix}V"
    return (10.0**-power, printable(f"× 1e{power} {unit}")) if power else (1.0, printable(unit))


@styled
def render(figure: Figure, file_format: FigureFormat) -> bytes:
    """The same figure always gives the same bytes."""
    buffer = io.BytesIO()
    undated = {"Date": None} if file_format == "svg" else {"CreationDate": None}
    with warnings.catch_warnings():
        # An SVG leaves the glyphs to its viewer, which has more fonts.
        if file_format == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing")
        if engine := figure.get_layout_engine():
            # Left to savefig, the layout costs a whole further drawing.
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=file_format, metadata={"Creator": "mpsctl", **undated})
    return _SVG_SHAPE.sub(_rounded, buffer.getvalue()) if file_format == "svg" else buffer.getvalue()


def _rounded(shape: re.Match[bytes]) -> bytes:
    """A hundredth of a point is fine enough, and saves a third of the size."""
    return re.sub(rb"(\.\d\d)\d+", rb"\1", shape[0])
