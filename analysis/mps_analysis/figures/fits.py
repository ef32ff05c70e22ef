"""What a fit found: distributions, the transfer function, and what it left over."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.dictionary.marginals import QUANTITIES, WEIGHTINGS, Quantity, Weighting
from mps_analysis.drive import Drive
from mps_analysis.figures.signals import (
    NOISE,
    Trace,
    in_rows,
    keys_of,
    period_chart,
    sample_looks,
    signal_scale,
)
from mps_analysis.fitting import Fit, size_distribution
from mps_analysis.fitting.sizes import size_band
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.signal_sets import sample_label
from mps_analysis.properties.transfer_points import calibration_points, transfer_points
from mps_analysis.showing.chart import BLUE, Chart, Look, Mark, Panels, Series, distinct_looks
from mps_analysis.showing.labels import printable
from mps_analysis.value import Value

_EDGE_BLUR = np.exp(-0.5 * np.linspace(-4, 4, 25) ** 2)  # A Gaussian, three points of the curve wide.


def distributions_figure(
    fit: Fit, weightings: Sequence[Weighting] = WEIGHTINGS, *, only_seen: bool = False
) -> Panels:
    """The smoothed distributions, with a row for each weighting.

    only_seen: leave out a size that the data do not depend on, whose band would be the prior's alone.
    """
    quantities = [each for each in QUANTITIES if not (only_seen and each in fit.unseen_sizes)]
    charts = [_size_chart(fit, quantity, weighting) for weighting in weightings for quantity in quantities]
    height_in = 1.45 if len(weightings) > 1 else 1.9
    return Panels(charts, fit.simulated, columns=len(quantities), row_height_in=height_in, share_x="col")


def _size_chart(fit: Fit, quantity: Quantity, weighting: Weighting) -> Chart:
    """Of a size that the data do not fix, only the band is drawn. A fit that gives no sizes has nothing."""
    name, unit, factor = QUANTITIES[quantity]
    x_label = f"{name.capitalize()} ({unit})"
    chart = Chart(x_label, f"By {weighting}", (), "Not fixed", "x", y_limits=(0, None), y_ticks=())
    if not fit.verdict.has_sizes:
        return chart
    sizes, band = size_distribution(fit, quantity, weighting), size_band(fit, quantity, weighting)
    x, label = band.sizes * factor, "All that fit about as well" if fit.options.draws else ""
    # The edges are the extremes of a few hundred draws, whose teeth are chance.
    low, high = _blurred(band.low), _blurred(band.high)
    edges = np.minimum(low, band.density), np.maximum(high, band.density)
    alike = Series(x, edges[1], label, Look(BLUE, "band"), band=edges)
    if not sizes.is_fixed:
        return replace(chart, series=[alike])
    title = f"Median {(Value(sizes.median, interval=sizes.interval) * factor).brief()}"
    return replace(
        chart,
        title=title,
        series=[Series(x, band.density, "Best fit", Look(BLUE)), alike],
        marks=[Mark("x", sizes.median * factor, Look("ink", "dashed"), "Its median")],
    )


def _blurred(edge: FloatArray) -> FloatArray:
    return np.convolve(np.pad(edge, len(_EDGE_BLUR) // 2, "edge"), _EDGE_BLUR / _EDGE_BLUR.sum(), "valid")


def tracers_figure(columns: Sequence[tuple[Fit, Drive]]) -> Panels:
    """A column for each tracer: its signals at one drive, and its sizes by core volume."""
    levels = {signal: replace(signal, sample="") for fit, _ in columns for signal in fit.signals}
    looks = {label: Look(look.colour, "pale") for label, look in sample_looks(levels.values()).items()}
    charts = []
    for fit, drive in columns:
        measured = [Trace(s, looks[sample_label(levels[s])]) for s in fit.signals if s.drive == drive]
        fitted = [Trace(signal, NOISE, "Fitted") for signal in fit.fitted() if signal.drive == drive]
        title = f"{printable(fit.tracer or 'Unnamed')}\n{printable(drive.title)}"
        charts.append(period_chart([*measured, *fitted], signal_scale([measured[0].signal]), title))
    charts += [_size_chart(fit, quantity, "volume") for quantity in QUANTITIES for fit, _ in columns]
    simulated = any(fit.simulated for fit, _ in columns)
    return Panels(charts, simulated, keys_of(looks.items()), len(columns), row_height_in=1.5, share_x="row")


def transfer_figure(fit: Fit, drives: Sequence[Drive], calibration: MeasuredTransfer | None = None) -> Panels:
    """H with its 95% intervals, and the receive chain as it was calibrated."""
    curves = [
        (transfer_points(fit, drive), drive.title, replace(look, stroke="thin"))
        for drive, look in zip(drives, distinct_looks(len(drives)), strict=True)
    ]
    if calibration and (calibrated := calibration_points(fit, calibration)):
        curves.append((calibrated, "Receive calibration", Look("ink")))
    gains: list[Series] = []
    phases: list[Series] = []
    for points, label, look in curves:
        for series, (values, low, high) in ((gains, points.gains_db), (phases, points.phases_rad)):
            series.append(Series(points.frequencies_hz / 1e3, values, label, look, errors=(low, high)))
    charts = [
        Chart("Frequency (kHz)", "Magnitude of H (dB)", gains, least_y_span=2),
        Chart("Frequency (kHz)", "Phase of H (rad)", phases, least_y_span=0.1),
    ]
    return Panels(charts, fit.simulated)


def residuals_figure(fit: Fit, drives: Sequence[Drive]) -> Panels:
    """Measured minus fitted at each harmonic, as a share of the drive's largest harmonic."""
    looks = {label: Look(look.colour, "none", ".") for label, look in sample_looks(fit.signals).items()}
    by_drive = {drive: _residuals(fit, drive, looks) for drive in in_rows(drives)}
    sizes = np.concatenate([series.y for own in by_drive.values() for series in own])
    limits = (max(sizes.min(), sizes.max() / 1e4) / 1.5, sizes.max() * 1.5)
    charts = [
        Chart("Harmonic", "Residual (%)", series, printable(drive.title), "y", y_limits=limits)
        for drive, series in by_drive.items()
    ]
    return Panels(charts, fit.simulated, keys_of(looks.items()))


def _residuals(fit: Fit, drive: Drive, looks: dict[str, Look]) -> list[Series]:
    pairs = [pair for pair in zip(fit.signals, fit.fitted_values, strict=True) if pair[0].drive == drive]
    scale, series = 100 / max(np.abs(signal.values).max() for signal, _ in pairs), []
    for signal, fitted in pairs:
        sizes = np.maximum(scale * np.abs(signal.values - fitted), 1e-9)
        series.append(Series(signal.harmonics, sizes, look=looks[sample_label(signal)]))
    if (noise := fit.noise(drive)) is not None:
        series.append(Series(fit.harmonics(drive), scale * noise, "Noise", NOISE))
    return series
