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
from mps_analysis.metrics import METRICS, nrmse_percent, signal_metrics
from mps_analysis.showing.chart import BLUE, RED, Chart, Look, Panels, Series, distinct_looks, key
from mps_analysis.showing.labels import printable, readable_unit
from mps_analysis.signal import Signal
from mps_analysis.validation.leave_out import Validation
from mps_analysis.value import Value

_MOST_COLUMNS = 3
_KINDS = {
    "Measured": Look("ink", "none", "o", is_hollow=True),
    "Fitted": Look("ink"),
    "Predicted when left out": Look("ink", "none", "x"),
}
MEASURED, FITTED, PREDICTED = _KINDS
# For each kind, its signals with their metrics.
MetricPoints: TypeAlias = dict[str, list[tuple[Signal, dict[str, Value]]]]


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
    points = _metric_points(signals, drives, fit, validation)
    has_iron = all(signal.iron_kg for signal, _ in points[MEASURED])
    names = ["tau_percent", "zero_crossing_percent", "rms_per_hz_t_g" if has_iron else "rms_per_hz_t"]
    columns, charts = _columns(drives), []
    if fit:
        errors = [metrics["nrmse"].value or 0 for _, metrics in points[FITTED] + points[PREDICTED]]
        limits = (0, 1.1 * max(errors, default=0) or None)
        charts += [replace(metric_chart("nrmse", points, column), y_limits=limits) for column in columns]
    charts += [metric_chart(name, points, column) for name in names for column in columns]
    simulated = any(signal.simulated for signal in signals)
    return Panels(
        charts, simulated, metric_keys(points, drives), len(columns), row_height_in=1.6, share_x=True
    )


def overtones_figure(signals: Sequence[Signal], drives: Sequence[Drive], fit: Fit | None) -> Panels:
    """A5/A3 and the phase against viscosity, which is what an experimenter looks at first."""
    points = _metric_points(signals, drives, fit, None)
    colours = {drive: place for place, drive in enumerate(drives)}
    charts = [metric_chart(name, points, colours) for name in ("a5_a3_voltage", "phase3_deg")]
    return Panels(charts, any(signal.simulated for signal in signals), metric_keys(points, drives))


def metric_chart(name: str, points: MetricPoints, colours: Mapping[Drive, int]) -> Chart:
    """One of `METRICS` or the NRMSE, with a colour for each drive."""
    factor, y_label = _metric_scale(name, points)
    series = []
    middles: dict[Drive, float] = {}
    for kind, described in points.items():
        for drive, colour in colours.items():
            rows = [
                (signal.viscosity_pa_s or math.inf, metrics[name].value, *metrics[name].ends)
                for signal, metrics in described
                if signal.drive == drive and name in metrics and metrics[name].value is not None
            ]
            # An immobilised sample has no place on the axis.
            if liquids := sorted(row for row in rows if math.isfinite(row[0])):
                x, y, low, high = (np.array(liquids) * [1e3, factor, factor, factor]).T
                if name.startswith("phase"):
                    # A drive's phases stay together where they pass ±180°.
                    turns = 360 * np.round((y - middles.setdefault(drive, _mean_angle_deg(y))) / 360)
                    y, low, high = y - turns, low - turns, high - turns
                series.append(Series(x, y, look=replace(_KINDS[kind], colour=colour), errors=(low, high)))
    return Chart("Viscosity (mPa s)", y_label, series, logarithmic="x")


def _mean_angle_deg(angles_deg: FloatArray) -> float:
    return float(np.angle(np.exp(1j * np.radians(angles_deg)).sum(), deg=True))


def metric_keys(points: MetricPoints, drives: Sequence[Drive]) -> list[Series]:
    kinds = [key(kind, _KINDS[kind]) for kind, described in points.items() if described]
    return [*(key(drive.title, Look(colour)) for colour, drive in enumerate(drives)), *kinds]


def _metric_scale(name: str, points: MetricPoints) -> tuple[float, str]:
    """The factor, and the axis's label."""
    if name == "nrmse":
        return 1.0, "NRMSE (%)"
    metric = METRICS[name]
    factor, unit = 1.0, printable(metric.unit(points[MEASURED][0][0].unit))
    if name == "a3":
        factor, unit = readable_unit(max(metrics[name].value or 0 for _, metrics in points[MEASURED]), unit)
    gap = "\n" if len(unit) > 3 else " "
    return factor, f"{metric.label}{gap}({unit})" if unit else metric.label


def _metric_points(
    signals: Sequence[Signal], drives: Sequence[Drive], fit: Fit | None, validation: Validation | None
) -> MetricPoints:
    points: MetricPoints = {kind: [] for kind in _KINDS}

    def add(kind: str, measured: Signal, modelled: Signal, metrics: dict[str, Value]) -> None:
        points[kind].append((modelled, metrics | {"nrmse": Value(nrmse_percent(measured, modelled))}))

    points[MEASURED] = [(signal, signal_metrics(signal)) for signal in signals if signal.drive in drives]
    if fit:
        for measured, fitted in zip(fit.signals, fit.fitted(), strict=True):
            if measured.drive in drives:
                add(FITTED, measured, fitted, signal_metrics(fitted))
    if validation:
        for fold in validation.left_out:
            for each in fold.comparisons:
                if each.measured.drive in drives:
                    add(PREDICTED, each.measured, each.predicted, signal_metrics(each.predicted))
    return points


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
