"""Which of the figures' charts the window shows of signals and of a fit, and with which signals."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mps_analysis.dictionary.marginals import WEIGHTINGS
from mps_analysis.figures.fits import distributions_figure, transfer_figure
from mps_analysis.figures.signals import Trace, period_chart, signal_scale, spectrum_chart
from mps_analysis.figures.validation import FITTED, MEASURED, MetricPoints, metric_chart, metric_keys
from mps_analysis.fitting import Fit
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.signal_sets import in_order, sample_label, with_harmonics
from mps_analysis.metrics import signal_metrics
from mps_analysis.modes.levels import levels_of
from mps_analysis.showing.chart import Chart, Look, key
from mps_analysis.showing.labels import MOST_NAMED, evenly_chosen, readable_unit
from mps_analysis.signal import Signal

_MOST_DRIVES = 8
_MOST_POINTS = 120  # Of a metric at one drive.
_SHOWN_HARMONICS = np.arange(2, 46)
_SHOWN_METRICS = ("tau_percent", "zero_crossing_percent", "a5_a3_voltage", "a3")


def headline(signal: Signal) -> tuple[str, str, str]:
    """A3, A5/A3 and the phase of harmonic 3. What is in the noise gets no number."""
    levels = levels_of(signal)
    third, ratio, phase_deg = levels.a3.value, levels.a5_a3.value, levels.phase3_deg.value
    if third is None or phase_deg is None:
        return "–", "–", "–"
    factor, unit = readable_unit(third, signal.unit)
    return f"{third * factor:#.4g} {unit}", f"{ratio:.4f}" if ratio else "–", f"{phase_deg:.1f}°"


def signal_charts(signals: Sequence[Signal], modelled: Sequence[Signal | None] = ()) -> list[Chart]:
    """Of one drive. A signal that has a modelled one is drawn in time with that one's harmonics."""
    pairs = evenly_chosen(list(zip(signals, modelled or [None] * len(signals), strict=True)), MOST_NAMED)
    if not pairs:
        return []
    labels = [sample_label(signal) for signal, _ in pairs]
    periods, spectra, models = [], [], []
    for colour, ((signal, model), name) in enumerate(zip(pairs, labels, strict=True)):
        label = f"{name}, {signal.time_s or 0:.0f} s" if labels.count(name) > 1 else name
        spectra.append(Trace(with_harmonics(signal, _SHOWN_HARMONICS), Look(colour, "none", "o"), label))
        if model:
            periods.append(Trace(with_harmonics(signal, model.harmonics), Look(colour, "pale"), label))
            models.append(Trace(model, Look(colour, "dashed")))
        else:
            periods.append(Trace(signal, Look(colour), label))
    scale = signal_scale([trace.signal for trace in periods])
    thinned = f" ({len(pairs)} of {len(signals)} signals)" if len(pairs) < len(signals) else ""
    spectrum = spectrum_chart([*spectra, *models], f"Harmonics{thinned}")
    if models:
        spectrum = replace(spectrum, series=[*spectrum.series, key("Model", Look("ink", "dashed"))])
    return [period_chart([*periods, *models], scale, f"Overtones at {signals[0].drive.label}"), spectrum]


def fit_charts(fit: Fit, calibration: MeasuredTransfer | None) -> dict[str, Sequence[Chart]]:
    """The data seldom fix the sizes by number, so only the Fit tab lists those."""
    drives = evenly_chosen(in_order(fit.drives), _MOST_DRIVES)
    return {
        "distributions": distributions_figure(fit, WEIGHTINGS[1:]).charts,
        "transfer": transfer_figure(fit, drives, calibration).charts if drives else [],
    }


def metric_charts(signals: Sequence[Signal], modelled: Sequence[Signal | None]) -> list[Chart]:
    """Against viscosity. A signal that has a modelled one is judged by that one's harmonics."""
    pairs = [
        (s, m) for s, m in zip(signals, modelled, strict=True) if math.isfinite(s.viscosity_pa_s or math.inf)
    ]
    if not pairs:
        return []
    pairs.sort(key=lambda pair: pair[0].viscosity_pa_s or 0)
    drives = evenly_chosen(in_order(signal.drive for signal, _ in pairs), _MOST_DRIVES)
    points: MetricPoints = {MEASURED: [], FITTED: []}
    for drive in drives:
        for signal, model in evenly_chosen([pair for pair in pairs if pair[0].drive == drive], _MOST_POINTS):
            judged = with_harmonics(signal, model.harmonics) if model else signal
            points[MEASURED].append((signal, signal_metrics(judged)))
            if model:
                points[FITTED].append((model, signal_metrics(model)))
    colours, charts = {drive: colour for colour, drive in enumerate(drives)}, []
    for name in _SHOWN_METRICS:
        chart = metric_chart(name, points, colours)
        # The window's axes have room for the unit alone.
        title, _, unit = chart.y_label.partition("\n")
        series = [*chart.series, *metric_keys(points, drives)]
        charts.append(replace(chart, series=series, title=title, y_label=unit[1:-1] or "Ratio"))
    return charts
