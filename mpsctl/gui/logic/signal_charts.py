"""Charts of measured signals and of what a fit made of them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import synthesize
from mps_analysis.figures.fits import reference_drive
from mps_analysis.figures.style import evenly_chosen, in_order, readable_unit, sample_label
from mps_analysis.fitting import Fit, size_distribution
from mps_analysis.fitting.selection import with_harmonics
from mps_analysis.fitting.sizes import QUANTITIES, WEIGHTINGS
from mps_analysis.metrics import METRICS, UndefinedMetric, signal_metrics
from mps_analysis.signal import Signal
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


def headline(signal: Signal) -> tuple[str, str]:
    """A3 and A5/A3."""
    try:
        third, ratio = (float(METRICS[name].of(signal)) for name in ("a3", "a5_a3_voltage"))
    except UndefinedMetric:
        return "–", "–"
    factor, unit = readable_unit(third, signal.unit)
    return f"{third * factor:#.4g} {unit}", f"{ratio:.4f}"


def period_and_spectrum(like: Signal, unit: str, period: list[Series], lines: list[Series]) -> list[Chart]:
    return [
        Chart(f"{like.drive.label}, without the fundamental", TIME_LABEL, f"Signal ({unit})", period),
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
    for colour, ((signal, _), curve, label) in enumerate(zip(pairs, curves, labels, strict=True)):
        period.append(Series(PERIOD_PERCENT, factor * curve, label, colour))
        lines.append(Series(*spectrum(signal, signal.values), label, colour, "points"))
    for model in (model for _, model in pairs if model):
        curve = factor * in_time(model.harmonics, model.values)
        period.append(Series(PERIOD_PERCENT, curve, "Model", "ink", "dashed"))
        lines.insert(0, Series(*spectrum(model, model.values), "Model", "ink", "dashed"))
    if (noise := signals[0].noise) is not None:
        lines.append(Series(*spectrum(signals[0], noise), "Noise", "muted"))
    over_time, harmonics = period_and_spectrum(signals[0], unit, period, lines)
    thinned = f" ({len(pairs)} of {len(signals)} signals)" if len(pairs) < len(signals) else ""
    return [over_time, replace(harmonics, title=harmonics.title + thinned)]


def size_charts(fit: Fit) -> list[Chart]:
    charts = []
    for colour, weighting in enumerate(WEIGHTINGS):
        for quantity, (name, unit, factor) in QUANTITIES.items():
            found = size_distribution(fit, quantity, weighting)
            values = found.values * factor
            median = median_text(fit, quantity, weighting)
            title = f"Median {median}" if median else "Not fixed by these signals"
            width = max(0.8 * np.diff(values).min(), np.ptp(values) / 100) if len(values) > 1 else 1.0
            bars = Series(values, 100 * found.pmf, f"By {weighting}", 2 * colour, "bars", width=width)
            charts.append(Chart(title, f"{name.capitalize()} ({unit})", f"By {weighting} (%)", [bars]))
    return charts


def transfer_charts(fit: Fit) -> list[Chart]:
    reference = fit.transfer(reference_drive(fit))[0]
    magnitudes, phases = [], []
    for colour, drive in enumerate(evenly_chosen(in_order(fit.drives), _MOST_DRIVES)):
        values = fit.transfer(drive) / reference
        frequencies_khz, values = (
            (fit.harmonics(drive) * drive.frequency_hz / 1e3)[values != 0],
            values[values != 0],
        )
        angles_deg = np.degrees(np.angle(reference) + np.unwrap(np.angle(values)))
        magnitudes.append(Series(frequencies_khz, decibels(values / 2), drive.label, colour, "points"))
        phases.append(Series(frequencies_khz, angles_deg, drive.label, colour, "points"))
    return [
        Chart("Magnitude of H", "Frequency (kHz)", "Relative gain (dB)", magnitudes, least_y_span=2),
        Chart("Phase of H", "Frequency (kHz)", "Phase (°)", phases, least_y_span=2),
    ]


def metric_charts(signals: Sequence[Signal], modelled: Sequence[Signal | None]) -> list[Chart]:
    """Against viscosity: measured points with the spread of their repeats, and the model as a line."""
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
            parts.append(Series(fitted[name][0], fitted[name][1], "", colour))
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
