"""Errors, metrics and weights against viscosity."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.drive import Drive
from mps_analysis.figures.signals import NOISE
from mps_analysis.fitting import Fit
from mps_analysis.fitting.sizes import QUANTITIES
from mps_analysis.metrics import METRICS, metric_of, nrmse_percent
from mps_analysis.showing.chart import BLUE, RED, Chart, Look, Panels, Series, distinct_looks, key
from mps_analysis.showing.labels import printable
from mps_analysis.signal import Signal
from mps_analysis.validation.leave_out import Validation
from mps_analysis.value import Value

_MOST_COLUMNS = 3
_KINDS = {
    "Measured": Look("ink", "none", "o", is_hollow=True),
    "Fitted": Look("ink"),
    "Predicted when left out": Look("ink", "none", "x"),
}
_MEASURED, _FITTED, _PREDICTED = _KINDS
# For each kind, each measured signal with the one that is drawn for it.
_Pairs: TypeAlias = dict[str, list[tuple[Signal, Signal]]]


def errors_figure(validation: Validation) -> Panels:
    """The errors at each left-out value: of the model, of plain interpolation, and of the noise alone."""
    looks = {"Model": Look(BLUE, marker="o"), "Plain interpolation": Look(RED, "dashed", "s"), "Noise": NOISE}
    worst = ("rescaled_nrmse", "rescaled_interpolation_nrmse", "noise_nrmse")
    shown = {
        "The worst signal, rescaled\n(% of its peak-to-peak)": worst,
        "All signals, as measured\n(% of their size)": ("error", "interpolation_error", "noise"),
    }
    folds, charts = validation.left_out, []
    x = [fold.value * validation.axis.dimension.factor for fold in folds]
    # The measure of the verdict comes first.
    for title, names in list(shown.items())[:: -1 if validation.fit.options.fundamental else 1]:
        series = [
            Series(x, [getattr(fold, f"{name}_percent") or math.nan for fold in folds], label, look)
            for name, (label, look) in zip(names, looks.items(), strict=True)
        ]
        chart = _against_left_out(validation, "Error (%)", series)
        charts.append(replace(chart, title=title, logarithmic=chart.logarithmic + "y"))
    return Panels(charts, validation.fit.simulated, row_height_in=2.0)


def distances_figure(validation: Validation) -> Panels:
    distances = {
        fold.value * fold.axis.dimension.factor: fold.nwd for fold in validation.left_out if fold.nwd
    }
    labels = {quantity: name.capitalize() for quantity, (name, _, _) in QUANTITIES.items()} | {
        "joint": "Joint"
    }
    # The joint distribution is ordered by core first, so it would hide that line if it were solid.
    looks = [*distinct_looks(len(QUANTITIES)), Look("ink", "dotted", "D", is_hollow=True)]
    series = [
        Series(list(distances), [nwd[name] for nwd in distances.values()], label, look)
        for (name, label), look in zip(labels.items(), looks, strict=True)
    ]
    chart = replace(_against_left_out(validation, "NWD (0 to 1)", series), y_limits=(0, None))
    return Panels([chart], validation.fit.simulated, row_height_in=1.9)


def _against_left_out(validation: Validation, y_label: str, series: Sequence[Series]) -> Chart:
    axis = validation.axis
    logarithmic = "x" if axis.name == "viscosity" else ""
    return Chart(f"Left-out {axis.name} ({axis.dimension.unit})", y_label, series, logarithmic=logarithmic)


def metrics_figure(
    signals: Sequence[Signal], drives: Sequence[Drive], fit: Fit | None, validation: Validation | None
) -> Panels:
    """The paper's four metrics against viscosity. Without a fit, the three that need none."""
    pairs, columns = _pairs(signals, drives, fit, validation), _columns(drives)
    names = shape_metrics([signal for signal, _ in pairs[_MEASURED]])
    charts = [_metric_chart(name, pairs, column) for name in names for column in columns]
    if fit:
        errors = [_metric_chart("nrmse", pairs | {_MEASURED: []}, column) for column in columns]
        worst = max((series.y.max() for chart in errors for series in chart.series), default=0)
        charts = [*(replace(chart, y_limits=(0, 1.1 * worst or None)) for chart in errors), *charts]
    simulated = any(signal.simulated for signal in signals)
    return Panels(charts, simulated, _keys(pairs, drives), len(columns), row_height_in=1.6, share_x=True)


def shape_metrics(signals: Sequence[Signal]) -> tuple[str, ...]:
    has_iron = all(signal.iron_kg for signal in signals)
    return "tau_percent", "zero_crossing_percent", "rms_per_hz_t_g" if has_iron else "rms_per_hz_t"


def overtones_figure(signals: Sequence[Signal], drives: Sequence[Drive], fit: Fit | None) -> Panels:
    """A5/A3 and the phase against viscosity, which is what an experimenter looks at first."""
    pairs, colours = _pairs(signals, drives, fit, None), {drive: place for place, drive in enumerate(drives)}
    charts = [_metric_chart(name, pairs, colours) for name in ("a5_a3_voltage", "phase3_deg")]
    return Panels(charts, any(signal.simulated for signal in signals), _keys(pairs, drives))


def _metric_chart(name: str, pairs: _Pairs, colours: Mapping[Drive, int]) -> Chart:
    """One of `METRICS` or the NRMSE, with a colour for each drive."""
    series = []
    middles: dict[Drive, float] = {}
    for kind, own in pairs.items():
        for drive, colour in colours.items():
            # An immobilised sample has no place on the axis.
            rows = sorted(
                (1e3 * shown.viscosity_pa_s, found.value, *found.ends)
                for measured, shown in own
                if shown.drive == drive and shown.viscosity_pa_s and math.isfinite(shown.viscosity_pa_s)
                if (found := _metric(name, measured, shown)).value is not None
            )
            if rows:
                x, y, low, high = np.transpose(rows)
                if name.startswith("phase"):
                    # A drive's phases stay together where they pass ±180°.
                    turns = 360 * np.round((y - middles.setdefault(drive, _mean_angle_deg(y))) / 360)
                    y, low, high = y - turns, low - turns, high - turns
                series.append(Series(x, y, look=replace(_KINDS[kind], colour=colour), errors=(low, high)))
    return Chart("Viscosity (mPa s)", _metric_label(name, pairs), series, logarithmic="x")


def _metric(name: str, measured: Signal, shown: Signal) -> Value:
    return Value(nrmse_percent(measured, shown)) if name == "nrmse" else metric_of(shown, name)


def _mean_angle_deg(angles_deg: FloatArray) -> float:
    return float(np.angle(np.exp(1j * np.radians(angles_deg)).sum(), deg=True))


def _keys(pairs: _Pairs, drives: Sequence[Drive]) -> list[Series]:
    kinds = [key(kind, _KINDS[kind]) for kind, own in pairs.items() if own]
    return [*(key(drive.title, Look(colour)) for colour, drive in enumerate(drives)), *kinds]


def _metric_label(name: str, pairs: _Pairs) -> str:
    if name == "nrmse":
        return "NRMSE (%)"
    metric = METRICS[name]
    unit = printable(metric.unit(pairs[_MEASURED][0][0].unit))
    gap = "\n" if len(unit) > 3 else " "
    return f"{metric.label}{gap}({unit})" if unit else metric.label


def _pairs(
    signals: Sequence[Signal], drives: Sequence[Drive], fit: Fit | None, validation: Validation | None
) -> _Pairs:
    folds = validation.left_out if validation else ()
    every = {
        _MEASURED: [(signal, signal) for signal in signals],
        _FITTED: list(zip(fit.signals, fit.fitted(), strict=True)) if fit else [],
        _PREDICTED: [(each.measured, each.predicted) for fold in folds for each in fold.comparisons],
    }
    return {kind: [pair for pair in own if pair[0].drive in drives] for kind, own in every.items()}


def _columns(drives: Sequence[Drive]) -> list[dict[Drive, int]]:
    """The drives of each, with their colours. A frequency has its own, unless there are many or only one."""
    frequencies = dict.fromkeys(drive.frequency_hz for drive in drives)
    if 1 < len(frequencies) <= _MOST_COLUMNS:
        groups = [[place for place, d in enumerate(drives) if d.frequency_hz == hz] for hz in frequencies]
    else:
        groups = [
            part.tolist() for part in np.array_split(range(len(drives)), min(_MOST_COLUMNS, len(drives)))
        ]
    return [{drives[place]: place for place in group} for group in groups]
