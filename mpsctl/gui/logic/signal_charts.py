"""Charts of measured signals and of what a fit made of them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.dictionary.marginals import QUANTITIES, WEIGHTINGS
from mps_analysis.drive import synthesize
from mps_analysis.figures.style import evenly_chosen, in_order, readable_unit, sample_label
from mps_analysis.fitting import Fit
from mps_analysis.fitting.sizes import size_band
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.metrics import METRICS, signal_metrics
from mps_analysis.modes.levels import levels_of
from mps_analysis.properties.transfer_points import calibration_points, transfer_points
from mps_analysis.signal import Signal
from mps_analysis.signal_sets import with_harmonics
from mpsctl.gui.logic.charts import Chart, Series
from mpsctl.views.fitted import median_text

TIME_LABEL = "Time (% of period)"
VISCOSITY_LABEL = "Viscosity (mPa s)"
PERIOD_PERCENT = np.linspace(-25, 75, 257)
MOST_SIGNALS = 12
_MOST_DRIVES = 8
_SHOWN_HARMONICS = 45
_SHOWN_METRICS = ("tau_percent", "zero_crossing_percent", "a5_a3_voltage", "a3")


def decibels(values: ComplexArray | FloatArray) -> FloatArray:
    """Of the amplitude 2 |c_n|."""
    return np.asarray(20 * np.log10(np.maximum(2 * np.abs(values), 1e-30)))


def in_time(harmonics: IntArray, values: ComplexArray) -> FloatArray:
    """At `PERIOD_PERCENT`, without the fundamental. Several signals are given as columns."""
    kept = harmonics > 1
    return synthesize(harmonics[kept], values[kept], PERIOD_PERCENT * np.pi / 50)


def spectrum(signal: Signal, values: ComplexArray | FloatArray) -> tuple[IntArray, FloatArray]:
    shown = (signal.harmonics > 1) & (signal.harmonics <= _SHOWN_HARMONICS) & (values != 0)
    return signal.harmonics[shown], decibels(values[shown])


def headline(signal: Signal) -> tuple[str, str, str]:
    """A3, A5/A3 and the phase of harmonic 3. What is in the noise gets no number."""
    levels = levels_of(signal)
    third, ratio, phase_deg = levels.a3.value, levels.a5_a3.value, levels.phase3_deg.value
    if third is None or phase_deg is None:
        return "–", "–", "–"
    factor, unit = readable_unit(third, signal.unit)
    return f"{third * factor:#.4g} {unit}", f"{ratio:.4f}" if ratio else "–", f"{phase_deg:.1f}°"


def period_and_spectrum(like: Signal, unit: str, period: list[Series], lines: list[Series]) -> list[Chart]:
    return [
        Chart(f"Overtones at {like.drive.label}", TIME_LABEL, f"Signal ({unit})", period),
        Chart("Harmonics", "Harmonic", f"Amplitude (dB re 1 {like.unit})", lines),
    ]


def signal_charts(signals: Sequence[Signal], modelled: Sequence[Signal | None] = ()) -> list[Chart]:
    """Of one drive. A signal that has a modelled one is drawn in time with that one's harmonics."""
    pairs = evenly_chosen(list(zip(signals, modelled or [None] * len(signals), strict=True)), MOST_SIGNALS)
    if not pairs:
        return []
    shown = [with_harmonics(signal, model.harmonics) if model else signal for signal, model in pairs]
    curves = [in_time(signal.harmonics, signal.values) for signal in shown]
    factor, unit = readable_unit(float(np.abs(curves).max()), signals[0].unit)
    labels = [sample_label(signal) for signal in shown]
    labels = [
        f"{label}, {signal.time_s or 0:.0f} s" if labels.count(label) > 1 else label
        for label, signal in zip(labels, shown, strict=True)
    ]
    period, lines = [], []
    for colour, ((signal, model), curve, label) in enumerate(zip(pairs, curves, labels, strict=True)):
        period.append(Series(PERIOD_PERCENT, factor * curve, label, colour, "pale" if model else "line"))
        lines.append(Series(*spectrum(signal, signal.values), label, colour, "points"))
    for colour, (_, model) in enumerate(pairs):
        if model:
            curve = factor * in_time(model.harmonics, model.values)
            period.append(Series(PERIOD_PERCENT, curve, "", colour, "dashed"))
            lines.insert(0, Series(*spectrum(model, model.values), "", colour, "dashed"))
    if any(model for _, model in pairs):
        lines.append(Series([], [], "Model", "ink", "dashed"))
    if (noise := signals[0].noise) is not None:
        lines.append(Series(*spectrum(signals[0], noise), "Noise", "muted"))
    over_time, harmonics = period_and_spectrum(signals[0], unit, period, lines)
    thinned = f" ({len(pairs)} of {len(signals)} signals)" if len(pairs) < len(signals) else ""
    return [over_time, replace(harmonics, title=harmonics.title + thinned)]


def size_charts(fit: Fit) -> list[Chart]:
    """By volume and by signal. The data seldom fix those by number, which the Fit tab lists."""
    charts = []
    for colour, weighting in enumerate(WEIGHTINGS[1:]):
        for quantity, (name, unit, factor) in QUANTITIES.items():
            median, label, series = median_text(fit, quantity, weighting), f"By {weighting}", []
            if fit.verdict.has_sizes:
                band = size_band(fit, quantity, weighting)
                series = [Series(band.sizes * factor, band.high, "", 2 * colour, "band", band.low)]
                series += [Series(band.sizes * factor, band.density, label, 2 * colour)] if median else []
            title = f"Median {median}" if median else "Not fixed by these signals"
            charts.append(Chart(title, f"{name.capitalize()} ({unit})", label, series, log_x=True))
    return charts


def transfer_charts(fit: Fit, calibration: MeasuredTransfer | None = None) -> list[Chart]:
    magnitudes: list[Series] = []
    phases: list[Series] = []
    for colour, drive in enumerate(evenly_chosen(in_order(fit.drives), _MOST_DRIVES)):
        points = transfer_points(fit, drive)
        for series, (values, low, high) in (
            (magnitudes, points.gains_db),
            (phases, np.degrees(points.phases_rad)),
        ):
            series.append(Series(points.frequencies_hz / 1e3, values, drive.label, colour, "points"))
            series.append(Series(points.frequencies_hz / 1e3, high, "", colour, "errors", low))
    if calibration and (line := calibration_points(fit, calibration)):
        for series, values in ((magnitudes, line.gains_db[0]), (phases, np.degrees(line.phases_rad[0]))):
            series.append(Series(line.frequencies_hz / 1e3, values, "Receive calibration", "ink"))
    return [
        Chart("Magnitude of H", "Frequency (kHz)", "Relative gain (dB)", magnitudes, least_y_span=2),
        Chart("Phase of H", "Frequency (kHz)", "Phase (°)", phases, least_y_span=2),
    ]


def metric_charts(signals: Sequence[Signal], modelled: Sequence[Signal | None]) -> list[Chart]:
    """Against viscosity: measured points with the spread of their repeats, and the model dashed."""
    pairs = sorted(
        (
            pair
            for pair in zip(signals, modelled, strict=True)
            if math.isfinite(pair[0].viscosity_pa_s or math.inf)
        ),
        key=lambda pair: pair[0].viscosity_pa_s or 0,
    )
    if not pairs:
        return []
    factor, unit = readable_unit(
        max(np.abs(s.values[s.harmonics > 1]).max(initial=0) for s, _ in pairs), signals[0].unit
    )
    series: dict[str, list[Series]] = {name: [] for name in _SHOWN_METRICS}
    drives = evenly_chosen(in_order({signal.drive for signal, _ in pairs}), _MOST_DRIVES)
    for colour, drive in enumerate(drives):
        here = evenly_chosen([pair for pair in pairs if pair[0].drive == drive], 10 * MOST_SIGNALS)
        measured = _metric_rows([with_harmonics(s, m.harmonics) if m else s for s, m in here], factor)
        fitted = _metric_rows([model for _, model in here if model], factor)
        for name, parts in series.items():
            x, y, spread = measured[name]
            parts.append(Series(x, y, drive.label, colour, "points"))
            parts.append(Series(x, y + spread, "", colour, "errors", y - spread))
            parts.append(Series(fitted[name][0], fitted[name][1], "", colour, "dashed"))
    return [
        Chart(METRICS[name].label, VISCOSITY_LABEL, METRICS[name].unit(unit) or "Ratio", parts, log_x=True)
        for name, parts in series.items()
    ]


def _metric_rows(signals: Sequence[Signal], signal_factor: float) -> dict[str, FloatArray]:
    """For each metric: viscosities, values and spreads, where it is defined."""
    rows: dict[str, list[tuple[float, float, float]]] = {name: [] for name in _SHOWN_METRICS}
    for signal in signals:
        for name, metric in signal_metrics(signal).items():
            if name in rows and metric.value is not None:
                factor = signal_factor if name == "a3" else 1.0
                viscosity_mpa_s = 1e3 * (signal.viscosity_pa_s or 0)
                rows[name].append((viscosity_mpa_s, factor * metric.value, factor * (metric.spread or 0)))
    return {name: np.reshape(found, (-1, 3)).T for name, found in rows.items()}
