"""Signals in time and as spectra, one panel for each drive."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive
from mps_analysis.figures import style
from mps_analysis.figures.style import key, sample_label, styled
from mps_analysis.fitting import Fit, interval
from mps_analysis.metric_intervals import draws_of
from mps_analysis.metrics import one_period
from mps_analysis.signal import Signal

TIME_LABEL = "Time (% of period)"
# From a quarter period before the field's rising zero crossing, so that both peaks are whole.
_TIMES = np.linspace(-25, 75, 512, endpoint=False)
_MOST_MARKED = 20
_ERROR_HEIGHT = 0.7  # Of the signal's peak.
_ERROR_LOOK: dict[str, Any] = {"color": style.BLUE, "linewidth": 0.7}
_FLOORS: dict[str, dict[str, Any]] = {
    "Empty chamber": {"color": style.RED, "dashes": (3, 2)},
    "Noise": style.NOISE_LOOK,
}
_LOOKS: dict[str, dict[str, Any]] = {
    "Measured": {"color": "#b4b9c2", "linewidth": 3.2},
    "Fitted": {"color": style.BLUE},
    "Predicted": {"color": style.RED, "dashes": (3, 2.5)},
    "Spanned": {"color": style.GREEN, "dashes": (1.5, 2)},
}


@styled
def waveforms_figure(signals: Sequence[Signal], drives: Sequence[Drive]) -> Figure:
    """Every sample over one period."""
    shown, colours = [signal for signal in signals if signal.drive in drives], style.sample_colours(signals)
    figure, panels, factor = _time_panels(shown, drives)
    for signal in shown:
        plot_period(panels[signal.drive], signal, factor, color=colours[sample_label(signal)], linewidth=0.9)
    style.legend_below(figure, style.sample_keys(colours))
    return figure


@styled
def spectra_figure(
    signals: Sequence[Signal], drives: Sequence[Drive], fitted: Sequence[Signal] = ()
) -> Figure:
    """Every sample's harmonics over the noise and the empty chamber. Those of `fitted` are shaded."""
    y_label = f"Amplitude ({style.printable(signals[0].unit)})"
    figure, panels = style.drive_panels(drives, "Harmonic", y_label, simulated=_any_simulated(signals))
    colours, extras = style.sample_colours(signals), dict[str, Artist]()
    for drive, panel in panels.items():
        here = [signal for signal in signals if signal.drive == drive]
        for signal in here:
            marker = "." if len(signal.harmonics) <= _MOST_MARKED else ""
            _plot_spectrum(panel, signal, signal.values, color=colours[sample_label(signal)], marker=marker)
        for label, values in (("Empty chamber", here[0].background), ("Noise", here[0].noise)):
            if values is not None and values.any():
                _plot_spectrum(panel, here[0], values, **_FLOORS[label])
                extras[label] = key(**_FLOORS[label])
        if chosen := sorted({n for s in fitted if s.drive == drive for n in s.harmonics.tolist()}):
            extras["Fitted harmonics"] = _shade(panel, chosen, 1 if drive.is_half_wave_symmetric else 0.5)
        style.log_axis(panel, "y")
        panel.xaxis.set_major_locator(style.few_ticks(integer=True))
    style.legend_below(
        figure, [*style.sample_keys(colours), *((mark, label) for label, mark in extras.items())]
    )
    return figure


@styled
def agreement_figure(
    by_drive: Mapping[Drive, Mapping[str, Signal]], drives: Sequence[Drive], predictor: Fit | None = None
) -> Figure:
    """One sample. Each drive maps "Measured" and any of "Fitted", "Predicted" and "Spanned" to a signal.

    Given the fit that made the predictions, their errors are drawn too.
    """
    shown = [by_drive[drive] for drive in drives]
    figure, panels, factor = _time_panels([signals["Measured"] for signals in shown], drives)
    entries: list[tuple[Artist, str]] = [
        (key(**look), kind) for kind, look in _LOOKS.items() if kind in shown[0]
    ]
    for drive, panel in panels.items():
        for kind, signal in by_drive[drive].items():
            plot_period(panel, signal, factor, **_LOOKS[kind])
    if predictor:
        entries += _plot_errors(
            panels, [(each["Measured"], each["Predicted"]) for each in shown], predictor, factor
        )
    style.legend_below(figure, entries)
    return figure


def _plot_errors(
    panels: Mapping[Drive, Axes], pairs: Sequence[tuple[Signal, Signal]], predictor: Fit, factor: float
) -> list[tuple[Artist, str]]:
    """Measured minus predicted, over the band in which the fit expects it, both enlarged to be seen."""
    errors, bands, largest = [], [], 0.0
    for measured, predicted in pairs:
        errors.append(replace(predicted, values=measured.values - predicted.values))
        curves = [_drawn(predicted.harmonics, errors[-1].values)]
        if predictor.options.draws:
            bands.append(
                interval(_drawn(predicted.harmonics, draws_of(predictor, predicted) - predicted.values))
            )
            curves += bands[-1]
        largest = max(
            largest, np.abs(curves).max() / np.abs(_drawn(measured.harmonics, measured.values)).max()
        )
    zoom = next((zoom for zoom in (100, 50, 20, 10, 5, 2) if zoom * largest < _ERROR_HEIGHT), 1)
    for error in errors:
        plot_period(panels[error.drive], error, factor * zoom, **_ERROR_LOOK)
    for error, band in zip(errors, bands, strict=False):
        low, high = factor * zoom * np.array(band)[:, ::2]
        panels[error.drive].fill_between(_TIMES[::2], low, high, color=style.BLUE, alpha=0.18, linewidth=0)
    entries: list[tuple[Artist, str]] = [(key(**_ERROR_LOOK), "Difference" + f" × {zoom}" * (zoom > 1))]
    return entries + [(key(color=style.BLUE, alpha=0.18, linewidth=7), "Expected difference (95%)")] * bool(
        bands
    )


def _time_panels(
    signals: Sequence[Signal], drives: Sequence[Drive]
) -> tuple[Figure, dict[Drive, Axes], float]:
    """With the factor from the signals' unit to that of the axes."""
    peaks = [np.abs(one_period(signal.harmonics, signal.values)).max() for signal in signals]
    factor, unit = style.readable_unit(float(np.median(peaks)), signals[0].unit)
    return *style.drive_panels(
        drives, TIME_LABEL, f"Signal ({unit})", simulated=_any_simulated(signals)
    ), factor


def _drawn(harmonics: IntArray, values: ComplexArray) -> FloatArray:
    """v at `_TIMES`."""
    period = one_period(harmonics, values)
    return np.roll(period[..., :: period.shape[-1] // len(_TIMES)], len(_TIMES) // 4, axis=-1)


def plot_period(panel: Axes, signal: Signal, factor: float, **look: Any) -> None:
    panel.plot(_TIMES, factor * _drawn(signal.harmonics, signal.values), **look)
    panel.set(xlim=(-25, 75), xticks=(-25, 0, 25, 50, 75))
    panel.yaxis.set_major_locator(style.few_ticks())


def _plot_spectrum(panel: Axes, signal: Signal, values: ComplexArray | FloatArray, **look: Any) -> None:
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
