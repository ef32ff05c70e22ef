"""Estimates, and where sensing works best."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mps_analysis.arrays import FloatArray
from mps_analysis.figures.style import (
    BLUE,
    GREY,
    INK,
    RED,
    evenly_chosen,
    key,
    legend_below,
    log_axis,
    new_figure,
    printable,
    styled,
    viscosity_axis,
)
from mps_analysis.metrics import MetricValue
from mps_analysis.sensing.estimate import Estimate
from mps_analysis.sensing.forecast import Forecast, Task
from mps_analysis.sensing.next_sample import NextSample
from mps_analysis.sensing.particle import BestParticle
from mps_analysis.sensing.quantities import READOUTS, RELATIVE_IRON

_MOST_PANELS = 5
_MOST_ROWS, _MOST_LABELLED_CELLS, _MOST_TICKS = 40, 120, 12
# Colours stop at this multiple of the best, or hopeless corners would use up the scale.
_COLOUR_REACH = 100.0


@styled
def estimates_figure(estimates: Sequence[Estimate]) -> Figure:
    """One row for each sample, and one panel for each quantity that some sample has."""
    shown = evenly_chosen(estimates, _MOST_ROWS)
    readouts = dict.fromkeys(READOUTS.values())
    if not all(each.iron_kg for each in shown if each.amount):
        readouts = dict.fromkeys(RELATIVE_IRON if each == READOUTS["iron"] else each for each in readouts)
    panels = {r.heading: ([each.reading(r) for each in shown], r.factor) for r in readouts}
    for name in dict.fromkeys(part.name for each in shown for part in each.parts):
        parts = [next((part for part in each.parts if part.name == name), None) for each in shown]
        values = [
            MetricValue(p.iron_kg, interval=p.iron_interval_kg) if p else MetricValue(None) for p in parts
        ]
        panels[f"{printable(name)} (mg)"] = (values, 1e6)
    filled = [panel for panel in panels.items() if any(each.value is not None for each in panel[1][0])]
    panels = dict(filled[:_MOST_PANELS])
    simulated, height_in = any(each.simulated for each in shown), 0.7 + 0.2 * len(shown)
    figure, grid = new_figure(1, max(len(panels), 1), simulated=simulated, height_in=height_in, sharey=True)
    for axes, (name, (results, factor)) in zip(grid[0], panels.items(), strict=False):
        for row, (each, result) in enumerate(zip(shown, results, strict=True)):
            if (value := result.value) is not None and (ends := result.interval):
                colour, marker = (BLUE, "o") if each.status == "ok" else (RED, "s")
                axes.plot(np.array(ends) * factor, [row, row], color=colour, marker="|")
                axes.plot(value * factor, row, color=colour, marker=marker)
        axes.set_xlabel(name)
        if axes.dataLim.x1 > 5 * axes.dataLim.x0 > 0 and "%" not in name:
            log_axis(axes, "x")
    names = [
        printable(each.sample or str(row + 1)) + ("" if each.status == "ok" else f" ({each.status})")
        for row, each in enumerate(shown)
    ]
    grid[0, 0].set_yticks(range(len(shown)), names)
    grid[0, 0].set_ylim(len(shown) - 0.5, -0.5)
    return figure


def _change_scale(task: Task) -> tuple[float, str]:
    factor, unit = task.change_scale
    return factor, f"Detectable change ({unit.replace('%', '% of the viscosity')})"


def _cells(
    axes: Axes, values: FloatArray, columns: Sequence[float], rows: Sequence[float], label: str
) -> LogNorm:
    """A coloured cell for each value that is not NaN. Dark is best."""
    low = float(np.nanmin(values))
    norm = LogNorm(low, float(np.clip(np.nanmax(values), 1.5 * low, _COLOUR_REACH * low)))
    edges = (np.arange(len(each) + 1) - 0.5 for each in (columns, rows))
    mesh = axes.pcolormesh(*edges, values, norm=norm, cmap="viridis", edgecolors="face")
    assert norm.vmax is not None
    steps = (1.0, 2.0, 5.0) if norm.vmax > 5 * low else tuple(np.arange(1.0, 10))
    cut = "max" if np.nanmax(values) > norm.vmax else "neither"
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    bar = axes.figure.colorbar(
        mesh, ax=axes, label=label, ticks=LogLocator(subs=steps), format=plain, extend=cut
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    for axis, ticks in ((axes.xaxis, columns), (axes.yaxis, rows)):
        places = range(0, len(ticks), -(-len(ticks) // _MOST_TICKS))
        axis.set_ticks(places, [f"{ticks[place]:.5g}" for place in places])
    axes.grid(visible=False)
    row, column = np.unravel_index(np.nanargmin(values), values.shape)
    frame = Rectangle((float(column) - 0.5, float(row) - 0.5), 1, 1, fill=False, color=RED, linewidth=2)
    axes.add_patch(frame).set(clip_on=False, zorder=3)
    return norm


@styled
def map_figure(forecasts: Sequence[Forecast], task: Task, *, simulated: bool) -> Figure:
    """The smallest detectable change over frequency and amplitude."""
    factor, label = _change_scale(task)
    frequencies = sorted({each.drive.frequency_hz for each in forecasts})
    amplitudes = sorted({each.drive.amplitude_t for each in forecasts})
    # Where several waveforms share a cell, the best comes last and stays.
    cells = {
        (amplitudes.index(each.drive.amplitude_t), frequencies.index(each.drive.frequency_hz)): each
        for each in sorted(forecasts, key=lambda each: -(each.detectable_change or np.inf))
    }
    values = np.full((len(amplitudes), len(frequencies)), np.nan)
    for place, each in cells.items():
        values[place] = factor * (each.detectable_change or np.nan)
    figure, grid = new_figure(simulated=simulated, height_in=min(1.5 + 0.35 * len(amplitudes), 4.5))
    axes = grid[0, 0]
    norm = _cells(axes, values, frequencies, [amplitude * 1e3 for amplitude in amplitudes], label)
    for (row, column), each in cells.items() if len(cells) <= _MOST_LABELLED_CELLS else ():
        value = values[row, column]
        text = each.obstacle or f"{float(f'{value:.2g}'):g}" + " *" * (not each.is_measured)
        colour = GREY if each.obstacle else "white" if norm(value) < 0.6 else INK
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=7.5)
    axes.set(xlabel="Frequency (Hz)", ylabel="Amplitude (mT)")
    if not all(each.is_measured for each in forecasts):
        axes.set_title("* not measured: predicted from the fit", loc="left", color=GREY, fontsize=7.5)
    return figure


@styled
def particle_figure(best: BestParticle, *, simulated: bool) -> Figure:
    """Two cuts through the grid, at the best particle."""
    factor, label = _change_scale(best.task)
    figure, grid = new_figure(1, 2, simulated=simulated, height_in=2.5)
    cores_nm = [_three_digits(size * 1e9) for size in best.grid.cores_m]
    coatings_nm = [_three_digits(size * 1e9) for size in best.grid.coatings_m]
    anisotropies = [_three_digits(value * 1e-3) for value in best.grid.anisotropies_j_m3]
    left, right = grid[0]
    _cells(left, factor * best.changes[:, :, best.place[2]].T, cores_nm, coatings_nm, "")
    _cells(right, factor * best.changes[:, best.place[1]].T, cores_nm, anisotropies, label)
    left.set(xlabel="Core (nm)", ylabel="Coating (nm)", title=f"At {best.anisotropy_j_m3 * 1e-3:g} kJ/m³")
    right.set(
        xlabel="Core (nm)", ylabel="Anisotropy (kJ/m³)", title=f"At {best.coating_m * 1e9:.3g} nm of coating"
    )
    return figure


@styled
def next_sample_figure(advice: NextSample, fitted_pa_s: Sequence[float], *, simulated: bool) -> Figure:
    figure, grid = new_figure(simulated=simulated, height_in=2.0)
    axes = grid[0, 0]
    axes.plot(advice.viscosities_pa_s * 1e3, 100 * advice.gains, color=BLUE)
    axes.plot(advice.viscosity_pa_s * 1e3, 100 * advice.gain, color=RED, marker="o", markersize=6)
    for viscosity in filter(np.isfinite, fitted_pa_s):
        axes.axvline(viscosity * 1e3, color=GREY, linestyle=":")
    viscosity_axis(axes, "Viscosity of one more sample (mPa s)")
    axes.set(ylabel="Variance removed, at best (%)", ylim=(0, max(115 * advice.gain, 1)))
    entries = [(key(color=RED, marker="o", linestyle=""), "Best"), (key(color=GREY, linestyle=":"), "Fitted")]
    legend_below(figure, entries)
    return figure


def _three_digits(value: float) -> float:
    return float(f"{value:.3g}")
