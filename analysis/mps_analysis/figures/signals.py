"""Signals in time and as spectra, one panel for each drive."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mps_analysis.drive import Drive
from mps_analysis.figures import style
from mps_analysis.figures.style import key, sample_label, styled
from mps_analysis.metrics import one_period
from mps_analysis.signal import Signal

_TIME_LABEL = "Time (% of period)"
_POINTS = 512
_LOOKS: dict[str, dict[str, Any]] = {
    "Measured": {"color": "#b4b9c2", "linewidth": 3.2},
    "Fitted": {"color": style.BLUE},
    "Predicted": {"color": style.RED, "dashes": (3, 2.5)},
    "Spanned": {"color": style.GREEN, "dashes": (1, 1.2)},
}


@styled
def waveforms_figure(signals: Sequence[Signal], drives: Sequence[Drive]) -> Figure:
    """Every sample over one period."""
    figure, panels = style.panel_grid(
        [d.label for d in drives], _TIME_LABEL, simulated=_any_simulated(signals)
    )
    colours = style.sample_colours(signals)
    for panel, drive in zip(panels, drives, strict=True):
        here = [signal for signal in signals if signal.drive == drive]
        _plot_periods(panel, [(s, {"color": colours[sample_label(s)], "linewidth": 0.9}) for s in here])
    style.legend_below(figure, style.sample_keys(colours))
    return figure


@styled
def spectra_figure(
    signals: Sequence[Signal], drives: Sequence[Drive], fitted: Sequence[Signal] = ()
) -> Figure:
    """Every sample's harmonics over the noise and the empty chamber. Those that `fitted` holds are shaded."""
    figure, panels = style.panel_grid(
        [d.label for d in drives], "Harmonic", simulated=_any_simulated(signals)
    )
    colours, floors = style.sample_colours(signals), {}
    for panel, drive in zip(panels, drives, strict=True):
        here = [signal for signal in signals if signal.drive == drive]
        for signal in here:
            _plot_spectrum(
                panel, signal, signal.values, color=colours[sample_label(signal)], marker=".", ms=2.5
            )
        for label, values, look in (
            ("Empty chamber", here[0].background, {"color": style.RED, "dashes": (3, 2)}),
            ("Noise", here[0].noise, {"color": style.INK, "dashes": (1, 1.5)}),
        ):
            if values is not None and values.any():
                _plot_spectrum(panel, here[0], values, **look)
                floors[label] = key(**look)
        if chosen := sorted({n for s in fitted if s.drive == drive for n in s.harmonics.tolist()}):
            floors["Fitted harmonics"] = _shade(panel, chosen, 1 if drive.is_half_wave_symmetric else 0.5)
        style.log_axis(panel, "y")
        panel.set_ylabel(f"Amplitude ({style.printable(here[0].unit)})")
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    style.legend_below(
        figure, [*style.sample_keys(colours), *((handle, label) for label, handle in floors.items())]
    )
    return figure


@styled
def agreement_figure(by_drive: Sequence[dict[str, Signal]]) -> Figure:
    """One sample. Each entry maps "Measured" and any of "Fitted", "Predicted" and "Spanned" to a signal."""
    measured = [signals["Measured"] for signals in by_drive]
    titles = [signal.drive.label for signal in measured]
    figure, panels = style.panel_grid(titles, _TIME_LABEL, simulated=_any_simulated(measured))
    for panel, signals in zip(panels, by_drive, strict=True):
        _plot_periods(panel, [(signals[kind], look) for kind, look in _LOOKS.items() if kind in signals])
    shown = [kind for kind in _LOOKS if any(kind in signals for signals in by_drive)]
    style.legend_below(figure, [(key(**_LOOKS[kind]), kind) for kind in shown])
    return figure


def _plot_periods(panel: Axes, lines: Sequence[tuple[Signal, dict[str, Any]]]) -> None:
    """From a quarter period before the field's rising zero crossing, so that both peaks are whole."""
    periods = [one_period(signal.harmonics, signal.values) for signal, _ in lines]
    factor, unit = style.readable_unit(max(np.abs(period).max() for period in periods), lines[0][0].unit)
    for period, (_, look) in zip(periods, lines, strict=True):
        points = np.roll(period[:: len(period) // _POINTS], _POINTS // 4)
        panel.plot(np.linspace(-25, 75, _POINTS, endpoint=False), factor * points, **look)
    panel.set(xlim=(-25, 75), xticks=(-25, 0, 25, 50, 75), ylabel=f"Signal ({unit})")
    panel.yaxis.set_major_locator(MaxNLocator(5, steps=(1, 2, 5, 10)))


def _plot_spectrum(panel: Axes, signal: Signal, values: Any, **look: Any) -> None:
    shown = (signal.harmonics > 1) & (values != 0)
    panel.plot(signal.harmonics[shown], 2 * np.abs(values[shown]), linewidth=0.8, **look)


def _shade(panel: Axes, harmonics: list[int], half_width: float) -> Artist:
    runs = np.split(harmonics, np.flatnonzero(np.diff(harmonics) > 2 * half_width) + 1)
    spans = [
        panel.axvspan(run[0] - half_width, run[-1] + half_width, color="#dcebf7", lw=0, zorder=0)
        for run in runs
    ]
    return spans[0]


def _any_simulated(signals: Sequence[Signal]) -> bool:
    return any(signal.simulated for signal in signals)
