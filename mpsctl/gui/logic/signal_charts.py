"""The window's charts of the signals at one drive."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mps_analysis.figures.signals import (
    Trace,
    are_loops,
    loop_chart,
    period_chart,
    signal_scale,
    spectrum_chart,
)
from mps_analysis.measurements.signal_sets import sample_label, with_harmonics
from mps_analysis.modes.levels import levels_of
from mps_analysis.showing.chart import Chart, Look, key
from mps_analysis.showing.labels import MOST_NAMED, evenly_chosen, readable_unit
from mps_analysis.signal import Signal

_MOST_DESCRIBED = 3
_SHOWN_HARMONICS = np.arange(2, 46)
_MODEL = key("Model", Look("ink", "dashed"))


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
    labels = [_label(signal, len(pairs)) for signal, _ in pairs]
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
    period = period_chart([*periods, *models], scale, f"Signals at {signals[0].drive.title}")
    return [replace(period, series=[*period.series, *([_MODEL] if models else [])]), spectrum]


def _label(signal: Signal, among: int) -> str:
    """The legend of many has room for their names alone."""
    return signal.sample if signal.sample and among > _MOST_DESCRIBED else sample_label(signal)


def loop_charts(signals: Sequence[Signal], modelled: Sequence[Signal | None]) -> list[Chart]:
    """Of one drive, where the signals are calibrated and have their fundamental. The colours are as above."""
    pairs = evenly_chosen(list(zip(signals, modelled, strict=True)), MOST_NAMED)
    if not are_loops(signals) or len({signal.unit for signal in signals}) != 1:
        return []
    measured, models = [], []
    for colour, (signal, model) in enumerate(pairs):
        measured.append(Trace(signal, Look(colour, "pale" if model else "solid"), _label(signal, len(pairs))))
        if model and 1 in model.harmonics:
            models.append(Trace(model, Look(colour, "dashed")))
    loops = loop_chart([*measured, *models], f"Loops at {signals[0].drive.title}")
    return [replace(loops, series=[*loops.series, *([_MODEL] if models else [])])]
