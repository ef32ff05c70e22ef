"""Estimates, and where sensing works best."""

from collections.abc import Sequence

import numpy as np

from mps_analysis.sensing.estimate import IRON, READOUTS, RELATIVE_IRON, Estimate
from mps_analysis.sensing.forecast import Forecast, Task
from mps_analysis.showing.chart import BLUE, RED, Cells, Chart, Look, Panels, Series, as_arrays, is_wide
from mps_analysis.showing.columns import in_suiting_units
from mps_analysis.showing.labels import evenly_chosen, printable
from mps_analysis.value import Value, scaled

_MOST_PANELS = 5
_MOST_ROWS = 40
_MOST_LABELLED_CELLS = 120


def estimates_figure(estimates: Sequence[Estimate]) -> Panels:
    """One row for each sample, and one panel for each quantity that some sample has."""
    shown = evenly_chosen(estimates, _MOST_ROWS)
    charts = [
        _estimates_chart(shown, heading, values, factor)
        for heading, (values, factor) in _quantities(shown).items()
        if any(each.value is not None for each in values)
    ]
    charts = charts[:_MOST_PANELS] or [_estimates_chart(shown, "", [Value(None)] * len(shown), 1)]
    simulated, height_in = any(each.simulated for each in shown), 0.7 + 0.2 * len(shown)
    return Panels(charts, simulated, columns=len(charts), row_height_in=height_in, share_y=True)


def _quantities(estimates: Sequence[Estimate]) -> dict[str, tuple[list[Value], float]]:
    """By its heading, each one's values and their factor."""
    readouts = list(READOUTS.values())
    if not all(each.iron_kg for each in estimates if each.amount):
        readouts = [RELATIVE_IRON if each == IRON else each for each in readouts]
    readouts = in_suiting_units(readouts, estimates)
    found = {r.heading: ([each.reading(r) for each in estimates], r.unit.factor) for r in readouts}
    parts = [{p.name: IRON.read(p) for p in e.parts} for e in estimates]
    for name in dict.fromkeys(name for own in parts for name in own):
        found[f"{printable(name)} (mg)"] = ([own.get(name, Value(None)) for own in parts], IRON.unit.factor)
    return found


def _estimates_chart(
    estimates: Sequence[Estimate], heading: str, values: Sequence[Value], factor: float
) -> Chart:
    names = [
        (each.sample or str(row)) + ("" if each.status == "ok" else f" ({each.status})")
        for row, each in enumerate(estimates, 1)
    ]
    series = []
    for is_ok, look in ((True, Look(BLUE, "none", "o")), (False, Look(RED, "none", "s"))):
        pairs = zip(estimates, values, strict=True)
        own = [value if (each.status == "ok") == is_ok else Value(None) for each, value in pairs]
        x, ends = as_arrays(own, factor)
        series.append(Series(x, names, look=look, errors=ends))
    is_logarithmic = "%" not in heading and is_wide(as_arrays(values)[1])
    return Chart(heading, "", series, logarithmic="x" if is_logarithmic else "")


def _change_scale(task: Task) -> tuple[float, str]:
    factor, unit = task.change_scale
    return factor, f"Detectable change ({unit.replace('%', '% of the viscosity')})"


def map_figure(forecasts: Sequence[Forecast], task: Task, *, simulated: bool) -> Panels:
    """The smallest detectable change over frequency and amplitude."""
    factor, label = _change_scale(task)
    frequencies = sorted({each.drive.frequency_hz for each in forecasts})
    amplitudes = sorted({each.drive.amplitude_t for each in forecasts})
    values, texts = np.full((len(amplitudes), len(frequencies)), np.nan), {}
    # Where several waveforms share a cell, the best comes last and stays.
    for each in sorted(forecasts, key=lambda each: -(each.detectable_change or np.inf)):
        place = amplitudes.index(each.drive.amplitude_t), frequencies.index(each.drive.frequency_hz)
        values[place] = factor * (each.detectable_change or np.nan)
        star = "" if each.is_measured else " *"
        texts[place] = each.obstacle or f"{scaled(values[place], 1, digits=2):g}{star}"
    amplitudes_mt = [amplitude * 1e3 for amplitude in amplitudes]
    cells = Cells(
        values, frequencies, amplitudes_mt, label, texts if len(texts) <= _MOST_LABELLED_CELLS else {}
    )
    title = "" if all(each.is_measured for each in forecasts) else "* not measured: predicted from the fit"
    chart = Chart("Frequency (Hz)", "Amplitude (mT)", title=title, image=cells)
    return Panels([chart], simulated, row_height_in=min(1.7 + 0.35 * len(amplitudes), 4.5))
