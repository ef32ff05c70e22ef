"""Tracers, batches or days side by side."""

from collections.abc import Mapping, Sequence

import numpy as np

from mps_analysis.showing.chart import BLUE, RED, Chart, Look, Mark, Panels, Series, as_arrays, distinct_looks
from mps_analysis.showing.labels import MOST_NAMED, evenly_chosen
from mps_analysis.side_by_side import FIGURES, ComparedEntry, Figures, Setting, figure_columns
from mps_analysis.signal import Signal
from mps_analysis.value import Value

_MOST_ROWS = 40
_VERDICTS = {
    "passes": Look(BLUE, "none", "o"),
    "FAILS": Look(RED, "none", "s"),
    "fails elsewhere": Look(RED, "none", "s", is_hollow=True),
    "not judged": Look("ink", "none", "D"),
}


def comparison_figure(
    entries: Sequence[ComparedEntry],
    setting: Setting,
    reference: Figures | None,
    limits: Mapping[str, float],
    *,
    by_date: bool,
    simulated: bool,
) -> Panels:
    """A row for each entry or, `by_date`, a point in time. A band marks each limit."""
    entries = [entry for entry in entries if setting in entry.figures and (entry.time or not by_date)]
    entries = entries if by_date else evenly_chosen(entries, _MOST_ROWS)
    charts = []
    every = [entry.figures[setting] for entry in entries]
    for column in figure_columns(every, setting.unit):
        name, heading, factor = column.key, column.heading, column.unit.factor
        if all(figures[name].value is None for figures in every):
            continue
        series, marks = _by_verdict(entries, setting, name, factor, by_date), []
        if reference and name in limits and (middle := reference[name].value) is not None:
            half = limits[name] * (abs(middle) / 100 if FIGURES[name].is_relative else 1)
            low, high = factor * (middle - half), factor * (middle + half)
            marks.append(Mark("y" if by_date else "x", low, Look("muted", "band"), up_to=high))
        x_label, y_label = ("", heading) if by_date else (heading, "")
        charts.append(Chart(x_label, y_label, series, marks=marks))
    if by_date:
        return Panels(charts, simulated, columns=1, row_height_in=1.3, share_x=True)
    return Panels(
        charts, simulated, columns=len(charts), row_height_in=0.9 + 0.2 * len(entries), share_y=True
    )


def _by_verdict(
    entries: Sequence[ComparedEntry], setting: Setting, name: str, factor: float, by_date: bool
) -> list[Series]:
    verdicts, series = {entry.result_at(setting) for entry in entries}, []
    for verdict, look in _VERDICTS.items():
        if verdict not in verdicts:
            continue
        own = [e.figures[setting][name] if e.result_at(setting) == verdict else Value(None) for e in entries]
        values, ends = as_arrays(own, factor)
        x, y = ([e.time for e in entries], values) if by_date else (values, [e.name for e in entries])
        label = "" if verdicts == {"not judged"} else verdict.capitalize()
        series.append(Series(x, y, label, look, errors=ends))
    return series


def shapes_figure(named: Mapping[str, Signal], *, simulated: bool) -> Panels:
    """The shapes of the spectra at one setting, whatever their iron."""
    names, sizes, phases = evenly_chosen(list(named), MOST_NAMED), [], []
    for name, look in zip(names, distinct_looks(len(names)), strict=True):
        signal = named[name]
        is_clear = np.abs(signal.values) > (0 if signal.noise is None else 5 * signal.noise)
        is_shown = is_clear & np.isin(signal.harmonics, range(3, 34, 2))
        harmonics, values = signal.harmonics[is_shown], signal.values[is_shown]
        sizes.append(Series(harmonics, np.abs(values / values[:1]), name, look))
        phases.append(Series(harmonics, np.degrees(np.unwrap(np.angle(values))), name, look))
    charts = [
        Chart("Harmonic", "Amplitude over A3", sizes, logarithmic="y"),
        Chart("Harmonic", "Phase (°)", phases),
    ]
    return Panels(charts, simulated, share_x=True)
