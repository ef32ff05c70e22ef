"""Errors, metrics and weights against viscosity."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mps_analysis.axes import Axis
from mps_analysis.drive import Drive
from mps_analysis.figures import style
from mps_analysis.figures.style import key, styled
from mps_analysis.fitting import Fit
from mps_analysis.fitting.sizes import QUANTITIES
from mps_analysis.metric_intervals import predicted_metrics
from mps_analysis.metrics import METRICS, MetricValue, nrmse_percent, signal_metrics
from mps_analysis.signal import Signal
from mps_analysis.validation import Validation

_MOST_COLUMNS = 3
_KINDS: dict[str, dict[str, Any]] = {
    "Measured ± SD of repeats": {
        "marker": "o",
        "markerfacecolor": "none",
        "markersize": 5.5,
        "linestyle": "",
    },
    "Fitted": {"marker": "", "linewidth": 1.0},
    "Predicted blind, 95% interval": {"marker": "x", "markersize": 3.6, "linestyle": ""},
}
MEASURED, FITTED, PREDICTED = _KINDS
_Points = list[tuple[Signal, dict[str, MetricValue]]]


@styled
def errors_figure(validation: Validation) -> Figure:
    """The errors at each left-out value: of the model, of plain interpolation, and of the noise alone."""
    figure, (panels,) = style.new_figure(1, 3, simulated=validation.fit.simulated, height_in=2.1)
    folds, axis = validation.left_out, validation.axis
    looks: dict[str, dict[str, Any]] = {
        "Model": {"color": style.BLUE, "marker": "o"},
        "Plain interpolation": {"color": style.RED, "marker": "s", "dashes": (3, 2)},
        "Noise": style.NOISE_LOOK,
    }
    shown = {
        "Relative L2 over all signals": ("error", "interpolation_error", "noise"),
        "NRMSE of the worst signal": ("nrmse", "interpolation_nrmse", "noise_nrmse"),
        "The same after rescaling": ("rescaled_nrmse", "rescaled_interpolation_nrmse", "noise_nrmse"),
    }
    for panel, (title, names) in zip(panels, shown.items(), strict=True):
        for name, look in zip(names, looks.values(), strict=True):
            errors = [getattr(fold, f"{name}_percent") or math.nan for fold in folds]
            panel.plot([fold.value * axis.factor for fold in folds], errors, **look)
        panel.set_title(title)
        _left_out_axis(panel, axis)
        style.log_axis(panel, "y")
    panels[0].set_ylabel("Error (%)")
    style.legend_below(figure, [(key(**look), label) for label, look in looks.items()])
    return figure


def _left_out_axis(panel: Axes, axis: Axis) -> None:
    label = f"Left-out {axis.name} ({axis.unit})"
    if axis.name == "viscosity":
        style.viscosity_axis(panel, label)
    else:
        panel.set_xlabel(label)


@styled
def distances_figure(validation: Validation) -> Figure:
    figure, ((panel,),) = style.new_figure(simulated=validation.fit.simulated, height_in=1.9)
    folds = [(fold.value * fold.axis.factor, fold.nwd) for fold in validation.left_out if fold.nwd]
    labels: dict[str, str] = {quantity: name.capitalize() for quantity, (name, _, _) in QUANTITIES.items()}
    looks: list[dict[str, Any]] = [{"color": style.COLOURS[i], "marker": style.MARKERS[i]} for i in range(3)]
    # The joint distribution is ordered by core first, so it would hide that line if it were solid.
    looks.append({"color": style.INK, "marker": "D", "markerfacecolor": "none", "ms": 6, "dashes": (2, 3)})
    entries = [
        (panel.plot([x for x, _ in folds], [nwd[name] for _, nwd in folds], **look)[0], label)
        for (name, label), look in zip((labels | {"joint": "Joint"}).items(), looks, strict=True)
    ]
    panel.set(ylabel="NWD (0 to 1)", ylim=(0, None))
    _left_out_axis(panel, validation.axis)
    style.legend_below(figure, entries)
    return figure


@styled
def metrics_figure(
    signals: Sequence[Signal], drives: Sequence[Drive], fit: Fit | None, validation: Validation | None
) -> Figure:
    """The paper's four metrics against viscosity. Without a fit, the three that need none."""
    points = _metric_points(signals, drives, fit, validation)
    has_iron = all(signal.iron_kg for signal, _ in points[MEASURED])
    rows = ["nrmse"] * bool(fit) + ["tau_percent", "zero_crossing_percent", "rms_per_hz_t" + "_g" * has_iron]
    columns = _columns(drives)
    simulated = any(signal.simulated for signal in signals)
    figure, grid = style.new_figure(len(rows), len(columns), simulated=simulated, height_in=1.6, sharex=True)
    for panels, column in zip(grid.T, columns, strict=True):
        colours = dict(zip(column, style.COLOURS, strict=False))
        for panel, name in zip(panels, rows, strict=True):
            for kind, of_kind in points.items():
                for drive, colour in colours.items():
                    _plot_metric(
                        panel, [p for p in of_kind if p[0].drive == drive], name, colour, _KINDS[kind]
                    )
            panel.yaxis.set_major_locator(style.few_ticks())
        handles = [key(color=colour, linewidth=4) for colour in colours.values()]
        labels = [style.printable(drive.label) for drive in colours]
        panels[0].legend(handles, labels, loc="lower center", bbox_to_anchor=(0.5, 1), handlelength=1)
        style.viscosity_axis(panels[-1])
    if fit:
        top = max(panel.get_ylim()[1] for panel in grid[0])
        for panel in grid[0]:
            panel.set_ylim(0, 1.05 * top)
    for panel, name in zip(grid[:, 0], rows, strict=True):
        metric = METRICS.get(name)
        panel.set_ylabel(
            f"{metric.label}\n({style.printable(metric.unit(signals[0].unit))})" if metric else "NRMSE (%)"
        )
    figure.align_ylabels(grid[:, 0])
    style.legend_below(
        figure, [(key(color=style.INK, **_KINDS[kind]), kind) for kind in points if points[kind]]
    )
    return figure


def _metric_points(
    signals: Sequence[Signal], drives: Sequence[Drive], fit: Fit | None, validation: Validation | None
) -> dict[str, _Points]:
    def with_error(
        measured: Signal, modelled: Signal, metrics: dict[str, MetricValue]
    ) -> dict[str, MetricValue]:
        return metrics | {"nrmse": MetricValue(nrmse_percent(measured, modelled))}

    points: dict[str, _Points] = {kind: [] for kind in _KINDS}
    points[MEASURED] = [(signal, signal_metrics(signal)) for signal in signals if signal.drive in drives]
    for measured, fitted in zip(fit.signals, fit.fitted(), strict=True) if fit else ():
        if measured.drive in drives:
            points[FITTED].append((fitted, with_error(measured, fitted, signal_metrics(fitted))))
    for fold in validation.left_out if validation else ():
        for each in fold.comparisons:
            if each.measured.drive in drives:
                metrics = predicted_metrics(fold.fit, each.predicted)
                points[PREDICTED].append((each.predicted, with_error(each.measured, each.predicted, metrics)))
    return points


def _columns(drives: Sequence[Drive]) -> list[list[Drive]]:
    """One for each frequency, unless there are too many or only one."""
    frequencies = dict.fromkeys(drive.frequency_hz for drive in drives)
    if 1 < len(frequencies) <= _MOST_COLUMNS:
        return [[drive for drive in drives if drive.frequency_hz == frequency] for frequency in frequencies]
    parts = np.array_split(np.arange(len(drives)), min(_MOST_COLUMNS, len(drives)))
    return [[drives[index] for index in part] for part in parts]


def _plot_metric(panel: Axes, points: _Points, name: str, colour: str, look: dict[str, Any]) -> None:
    rows = []
    for signal, metrics in points:
        metric = metrics.get(name)
        if metric and metric.value is not None and math.isfinite(signal.viscosity_pa_s or math.inf):
            spread = metric.spread or 0.0
            low, high = metric.interval or (metric.value - spread, metric.value + spread)
            rows.append(((signal.viscosity_pa_s or 0) * 1e3, metric.value, low, high))
    if rows:
        viscosities, values, lows, highs = np.array(sorted(rows)).T
        panel.plot(viscosities, values, color=colour, markeredgewidth=0.8, **look)
        panel.vlines(viscosities, lows, highs, color=colour, linewidth=0.8)
