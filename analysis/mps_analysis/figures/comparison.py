"""Tracers, batches or days side by side."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from mps_analysis.figures import style
from mps_analysis.figures.style import BLUE, GREY, RED, key, legend_below, new_figure, printable, styled
from mps_analysis.side_by_side import FIGURES, Entry, Figures, Setting
from mps_analysis.signal import Signal

_MOST_ROWS = 40
_LOOKS = {True: (BLUE, "o", "Passes"), False: (RED, "s", "Fails"), None: (style.INK, "D", "Not judged")}


def _headings(entries: Sequence[Entry], setting: Setting) -> dict[str, tuple[str, float]]:
    """Of the figures that some entry has, with their factors."""
    sizes = {name: [e.figures[setting][name].value for e in entries] for name in FIGURES}
    factor, unit = style.readable_unit(max(size or 0 for size in sizes["a3_per_mg"]), setting.unit)
    units = {"a3_per_mg": f" ({unit}/mg)", "a5_a3": "", "phase3_deg": " (°)", "tau_percent": " (% of period)"}
    return {
        name: (criterion.label + units[name], factor if name == "a3_per_mg" else 1.0)
        for name, criterion in FIGURES.items()
        if any(size is not None for size in sizes[name])
    }


@styled
def comparison_figure(
    entries: Sequence[Entry],
    setting: Setting,
    reference: Figures | None,
    limits: Mapping[str, float],
    *,
    by_date: bool,
    simulated: bool,
) -> Figure:
    """A row for each entry or, `by_date`, a point in time. A band marks each limit."""
    entries = [entry for entry in entries if setting in entry.figures and (entry.time or not by_date)]
    entries = entries if by_date else style.evenly_chosen(entries, _MOST_ROWS)
    headings = _headings(entries, setting)
    if by_date:
        figure, grid = new_figure(len(headings), 1, simulated=simulated, height_in=1.2, sharex=True)
        grid[-1, 0].xaxis.set_major_locator(locator := AutoDateLocator())
        grid[-1, 0].xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        figure, grid = new_figure(
            1, len(headings), simulated=simulated, height_in=0.9 + 0.2 * len(entries), sharey=True
        )
        grid[0, 0].set_yticks(range(len(entries)), [printable(entry.name) for entry in entries])
        grid[0, 0].set_ylim(len(entries) - 0.5, -0.5)
    for axes, (name, (heading, factor)) in zip(grid.ravel(), headings.items(), strict=True):
        axes.set(**{"ylabel" if by_date else "xlabel": heading})
        if reference and name in limits and (middle := reference[name].value) is not None:
            half = limits[name] * (abs(middle) / 100 if FIGURES[name].is_relative else 1)
            span = axes.axhspan if by_date else axes.axvspan
            span(*(factor * (middle + np.array([-half, half]))), color=GREY, alpha=0.2, linewidth=0)
        for row, entry in enumerate(entries):
            if (found := entry.figures[setting][name]).value is not None:
                (colour, marker, _), value, error = (
                    _LOOKS[entry.passes],
                    factor * found.value,
                    factor * (found.spread or 0),
                )
                place = (entry.time, value, error) if by_date else (value, row, None, error)
                axes.errorbar(*place, color=colour, marker=marker, elinewidth=0.6)
        if not by_date:
            axes.xaxis.set_major_locator(style.few_ticks())
    verdicts = {entry.passes for entry in entries}
    if verdicts != {None}:
        looks = (look for verdict, look in _LOOKS.items() if verdict in verdicts)
        legend_below(figure, [(key(color=c, marker=m, linestyle=""), text) for c, m, text in looks])
    return figure


@styled
def spectra_figure(named: Mapping[str, Signal], *, simulated: bool) -> Figure:
    """The shapes of signals at one setting, whatever their iron."""
    figure, ((sizes, phases),) = new_figure(1, 2, simulated=simulated, sharex=True)
    names, handles = style.evenly_chosen(list(named), 12), []
    colours = style.COLOURS if len(names) <= len(style.COLOURS) else style.ordered_colours(len(names))
    for number, name in enumerate(names):
        signal, look = (
            named[name],
            {"color": colours[number], "marker": style.MARKERS[number % len(style.MARKERS)]},
        )
        is_clear = np.abs(signal.values) > (0 if signal.noise is None else 5 * signal.noise)
        is_shown = is_clear & (signal.harmonics >= 3) & (signal.harmonics <= 33) & (signal.harmonics % 2 == 1)
        if is_shown.any():
            harmonics, values = signal.harmonics[is_shown], signal.values[is_shown]
            sizes.semilogy(harmonics, np.abs(values / values[0]), **look)
            phases.plot(harmonics, np.degrees(np.unwrap(np.angle(values))), **look)
        handles.append((key(**look), name))
    sizes.set(xlabel="Harmonic", ylabel="Amplitude over A3")
    phases.set(xlabel="Harmonic", ylabel="Phase (°)")
    sizes.xaxis.set_major_locator(style.few_ticks(integer=True))
    legend_below(figure, handles)
    return figure
