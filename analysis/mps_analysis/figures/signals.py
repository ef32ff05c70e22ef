"""Signals in time and as spectra, with a chart for each drive."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive
from mps_analysis.fitting import Fit, interval
from mps_analysis.measurements.signal_sets import sample_label
from mps_analysis.metrics import one_period
from mps_analysis.modes.loops import loop_curves
from mps_analysis.properties.predicted_metrics import draws_of
from mps_analysis.reproduction.model_comparison import MODEL_LABELS, ModelCase
from mps_analysis.showing.chart import (
    BLUE,
    RED,
    SKY_BLUE,
    Chart,
    Colour,
    Look,
    Mark,
    Panels,
    Rank,
    Series,
    Stroke,
    key,
    usual_columns,
)
from mps_analysis.showing.labels import MOST_NAMED, evenly_chosen, printable, readable_unit
from mps_analysis.signal import Signal

TIME_LABEL = "Time (% of period)"
NOISE = Look("ink", "dotted")
# From a quarter period before the field's rising zero crossing, so that both peaks are whole.
_TIMES = np.linspace(-25, 75, 512, endpoint=False)
# By the unit of a calibrated signal, which is a moment's rate of change.
_MOMENT_UNITS = {"A m²/s": "A m²", "A m²/(kg s)": "A m²/kg", "A/(m s)": "A/m"}
_MOST_MARKED = 20
_ERROR_HEIGHT = 0.7  # Of the signal's peak.


class Trace(NamedTuple):
    """A signal, and how it is drawn."""

    signal: Signal
    look: Look
    label: str = ""


def signal_scale(signals: Sequence[Signal]) -> tuple[float, str]:
    """The factor and the unit that suit most of these in time."""
    peaks = [np.abs(one_period(signal.harmonics, signal.values)).max() for signal in signals]
    return readable_unit(float(np.median(peaks)), signals[0].unit)


def period_chart(
    traces: Iterable[Trace], scale: tuple[float, str], title: str, beneath: Sequence[Series] = ()
) -> Chart:
    """One period, without the fundamental. `scale` is the factor from the signals' unit, and the new unit."""
    factor, unit = scale
    lines = [
        Series(_TIMES, factor * _in_time(signal.harmonics, signal.values), label, look)
        for signal, look, label in traces
    ]
    series, ticks = [*beneath, *lines], (-25, 0, 25, 50, 75)
    return Chart(TIME_LABEL, f"Signal ({unit})", series, title, x_limits=(-25, 75), x_ticks=ticks)


def period_band(harmonics: IntArray, draws: ComplexArray, factor: float, label: str) -> Series:
    """For a `period_chart`: where 95% of the draws lie."""
    low, high = interval(factor * _in_time(harmonics, draws)[:, ::2])
    return Series(_TIMES[::2], high, label, Look(BLUE, "band"), band=(low, high))


def _in_time(harmonics: IntArray, values: ComplexArray) -> FloatArray:
    """At `_TIMES`."""
    period = one_period(harmonics, values)
    return np.roll(period[..., :: period.shape[-1] // len(_TIMES)], len(_TIMES) // 4, axis=-1)


def spectrum_chart(traces: Sequence[Trace], title: str, marks: Sequence[Mark] = ()) -> Chart:
    """The overtones, over the noise and the empty chamber of the first signal."""
    first = traces[0].signal
    series = [_spectrum(signal, signal.values, label, look) for signal, look, label in traces]
    floors = ((first.background, "Empty chamber", Look("muted", "dash-dot")), (first.noise, "Noise", NOISE))
    for values, label, look in floors:
        if values is not None and values.any():
            series.append(_spectrum(first, values, label, look))
    return Chart("Harmonic", f"Amplitude ({printable(first.unit)})", series, title, "y", marks)


def _spectrum(signal: Signal, values: ComplexArray | FloatArray, label: str, look: Look) -> Series:
    shown = (signal.harmonics > 1) & (values != 0)
    return Series(signal.harmonics[shown], 2 * np.abs(values[shown]), label, look)


def sample_looks(signals: Iterable[Signal]) -> dict[str, Look]:
    """By `sample_label`, from dark to light with the viscosity."""
    ordered = sorted(signals, key=lambda signal: (signal.viscosity_pa_s is None, signal.viscosity_pa_s or 0))
    labels = dict.fromkeys(map(sample_label, ordered))
    return {label: Look(Rank(place, len(labels)), "thin") for place, label in enumerate(labels)}


def keys_of(looks: Iterable[tuple[str, Look]]) -> list[Series]:
    """Of very many labels, an even choice stands for the colour scale."""
    return evenly_chosen([key(label, look) for label, look in looks], MOST_NAMED)


def in_rows(drives: Sequence[Drive]) -> Sequence[Drive]:
    """In the order of their panels. A full grid of drives gets a row for each amplitude."""
    frequencies, amplitudes = {d.frequency_hz for d in drives}, {d.amplitude_t for d in drives}
    if len(frequencies) == usual_columns(len(drives)) and len(drives) == len(frequencies) * len(amplitudes):
        return sorted(drives, key=lambda drive: (drive.amplitude_t, drive.frequency_hz))
    return drives


def waveforms_figure(signals: Sequence[Signal], drives: Sequence[Drive]) -> Panels:
    """Every sample over one period."""
    shown, looks = [signal for signal in signals if signal.drive in drives], sample_looks(signals)
    scale, charts = signal_scale(shown), []
    for drive in in_rows(drives):
        traces = [Trace(signal, looks[sample_label(signal)]) for signal in shown if signal.drive == drive]
        charts.append(period_chart(traces, scale, printable(drive.title)))
    return Panels(charts, any(signal.simulated for signal in shown), keys_of(looks.items()))


def spectra_figure(
    signals: Sequence[Signal], drives: Sequence[Drive], fitted: Sequence[Signal] = ()
) -> Panels:
    """Every sample's harmonics. Those of `fitted` are shaded."""
    looks, charts = sample_looks(signals), []
    for drive in in_rows(drives):
        traces = [
            Trace(s, replace(looks[sample_label(s)], marker="." if len(s.harmonics) <= _MOST_MARKED else ""))
            for s in signals
            if s.drive == drive
        ]
        charts.append(spectrum_chart(traces, printable(drive.title), _fitted_spans(fitted, drive)))
    return Panels(charts, any(signal.simulated for signal in signals), keys_of(looks.items()))


def _fitted_spans(fitted: Sequence[Signal], drive: Drive) -> list[Mark]:
    harmonics = sorted({n for signal in fitted if signal.drive == drive for n in signal.harmonics.tolist()})
    step, look = 2 if drive.is_half_wave_symmetric else 1, Look(SKY_BLUE, "band")
    runs = np.split(harmonics, np.flatnonzero(np.diff(harmonics) > step) + 1)
    return [
        Mark("x", run[0] - step / 2, look, "Fitted harmonics", run[-1] + step / 2) for run in runs if len(run)
    ]


def are_loops(signals: Iterable[Signal]) -> bool:
    """Whether they are calibrated, and whole enough to be drawn against the field."""
    return all(signal.calibrated and 1 in signal.harmonics for signal in signals)


def agreement_figure(
    pairs: Sequence[tuple[Signal, Signal]], drives: Sequence[Drive], predictor: Fit | None = None
) -> Panels:
    """Each measured signal, of one or two samples, with its fit drawn over it.

    Given the fit that predicted one sample, the errors are drawn too.
    """
    shown = [[pair for pair in pairs if pair[0].drive == drive] for drive in in_rows(drives)]
    measured = [signal for own in shown for signal, _ in own]
    colours: list[Colour] = ["muted"] if predictor else [BLUE, RED]
    looks = {label: Look(colour, "pale") for label, colour in zip(sample_looks(measured), cycle(colours))}
    model = (Look("ink", "dashed"), "Predicted") if predictor else (Look("ink", "thin"), "Fitted")
    scale, charts = signal_scale(measured), []
    for own in shown:
        traces = [Trace(signal, looks[sample_label(signal)]) for signal, _ in own]
        traces += [Trace(signal, *model) for _, signal in own]
        title = printable(own[0][0].drive.title)
        charts.append(
            loop_chart(traces, title) if are_loops(measured) else period_chart(traces, scale, title)
        )
    if predictor and not are_loops(measured):
        charts = _with_enlarged(charts, [_errors(*own[0], predictor, scale[0]) for own in shown])
    keys = keys_of((f"Measured: {label}", look) for label, look in looks.items())
    return Panels(charts, any(signal.simulated for signal in measured), keys)


def loop_chart(traces: Sequence[Trace], title: str) -> Chart:
    largest = max(np.abs(loop_series(signal, 1, look).y).max() for signal, look, _ in traces)
    factor, unit = readable_unit(largest, _MOMENT_UNITS.get(traces[0].signal.unit, "relative"))
    series = [loop_series(signal, factor, look, label) for signal, look, label in traces]
    return Chart("Field (mT)", f"Moment ({unit})", series, title)


def loop_series(signal: Signal, factor: float, look: Look, label: str = "") -> Series:
    """A calibrated signal's moment against the field in mT."""
    drive = signal.drive
    field_t = signal.played_amplitude_t * np.array(drive.waveform.coefficients)
    rate = factor * signal.values / (2 * np.pi * drive.frequency_hz)
    fields_t, moments = loop_curves(field_t, drive.offset_t, signal.harmonics, rate)
    return Series(1e3 * fields_t, moments, label, look)


def _errors(measured: Signal, predicted: Signal, predictor: Fit, factor: float) -> list[Series]:
    """Measured minus predicted, and the band in which the fit expects it."""
    difference = factor * _in_time(predicted.harmonics, measured.values - predicted.values)
    series = [Series(_TIMES, difference, "Difference", Look(BLUE, "thin"))]
    if predictor.options.draws:
        draws = draws_of(predictor, predicted) - predicted.values
        series.append(period_band(predicted.harmonics, draws, factor, "Expected difference (95%)"))
    return series


def _with_enlarged(charts: Sequence[Chart], errors: Sequence[Sequence[Series]]) -> list[Chart]:
    """Each chart with its errors, all enlarged alike to be seen."""
    largest = max(
        np.abs(series.band or series.y).max() / np.abs(chart.series[0].y).max()
        for chart, own in zip(charts, errors, strict=True)
        for series in own
    )
    zoom = next((zoom for zoom in (100, 50, 20, 10, 5, 2) if zoom * largest < _ERROR_HEIGHT), 1)

    def enlarged(series: Series) -> Series:
        if series.band:
            return replace(series, band=(zoom * series.band[0], zoom * series.band[1]))
        return replace(series, y=zoom * series.y, label=series.label + (f" × {zoom}" if zoom > 1 else ""))

    return [
        replace(chart, series=[*chart.series, *map(enlarged, own)])
        for chart, own in zip(charts, errors, strict=True)
    ]


def models_figure(cases: Sequence[ModelCase]) -> Panels:
    """One particle under the five models."""
    strokes: tuple[Stroke, ...] = ("solid", "dotted", "dashed", "dash-dot", "thin")
    charts = []
    for case in cases:
        traces = [
            Trace(case.signals[model], Look(colour, strokes[colour]), label)
            for colour, (model, label) in enumerate(MODEL_LABELS.items())
        ]
        charts.append(period_chart(traces, (1e-3, "1/ms"), case.label))
    return Panels(charts, simulated=True, row_height_in=2.0)
