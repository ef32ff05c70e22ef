"""What a fit found: distributions, the transfer function, and what it left over."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mps_analysis.dictionary.marginals import QUANTITIES, WEIGHTINGS, Quantity, Weighting
from mps_analysis.drive import Drive
from mps_analysis.figures import style
from mps_analysis.figures.signals import TIME_LABEL, plot_period
from mps_analysis.figures.style import key, sample_label, styled
from mps_analysis.fitting import Fit, size_distribution
from mps_analysis.fitting.sizes import size_band
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.properties.transfer_points import TransferPoints, calibration_points, transfer_points


@styled
def distributions_figure(fit: Fit) -> Figure:
    """The smoothed distributions in each weighting, with their medians."""
    figure, grid = style.new_figure(len(WEIGHTINGS), 3, simulated=fit.simulated, height_in=1.45, sharex="col")
    for row, weighting, colour in zip(grid, WEIGHTINGS, ("#56B4E9", style.BLUE, style.GREEN), strict=True):
        for panel, (quantity, (name, unit, _)) in zip(row, QUANTITIES.items(), strict=True):
            _plot_sizes(panel, fit, quantity, weighting, colour)
            if weighting == WEIGHTINGS[-1]:
                panel.set_xlabel(f"{name.capitalize()} ({unit})")
                style.log_axis(panel, "x")
        row[0].set_ylabel(f"By {weighting}")
    entries = [(key(color=style.BLUE), "Best fit"), (key(color=style.INK, dashes=(3, 2)), "Its median")]
    if fit.options.draws:
        entries.append((key(color=style.BLUE, alpha=0.3, linewidth=7), "All that fit about as well"))
    style.legend_below(figure, entries)
    return figure


def _plot_sizes(panel: Axes, fit: Fit, quantity: Quantity, weighting: Weighting, colour: str) -> None:
    if not fit.verdict.has_sizes:
        panel.set(title="Not fixed", yticks=[])
        return
    _, unit, factor = QUANTITIES[quantity]
    sizes, band = size_distribution(fit, quantity, weighting), size_band(fit, quantity, weighting)
    panel.fill_between(band.sizes * factor, band.low, band.high, color=colour, alpha=0.3, linewidth=0)
    if sizes.is_fixed:
        panel.plot(band.sizes * factor, band.density, color=colour)
        panel.axvline(sizes.median * factor, color=style.INK, dashes=(3, 2), linewidth=0.9)
    panel.set_title(f"Median {sizes.median * factor:.3g} {unit}" if sizes.is_fixed else "Not fixed")
    panel.set(ylim=(0, None), yticks=[])


@styled
def tracers_figure(columns: Sequence[tuple[Fit, Drive]]) -> Figure:
    """A column for each tracer: its signals at one drive, and its sizes by core volume."""
    simulated = any(fit.simulated for fit, _ in columns)
    figure, grid = style.new_figure(1 + len(QUANTITIES), len(columns), simulated=simulated, height_in=1.5)
    levels = {s: replace(s, sample="") for fit, _ in columns for s in fit.signals}
    colours = style.sample_colours(levels.values())
    for (top, *panels), (fit, drive) in zip(grid.T, columns, strict=True):
        pairs = [pair for pair in zip(fit.signals, fit.fitted(), strict=True) if pair[0].drive == drive]
        factor, unit = style.readable_unit(2 * np.abs(pairs[0][0].values).sum(), pairs[0][0].unit)
        for measured, fitted in pairs:
            plot_period(top, measured, factor, color=colours[sample_label(levels[measured])])
            plot_period(top, fitted, factor, linewidth=0.6, **style.NOISE_LOOK)
        title = f"{style.printable(fit.tracer or 'Unnamed')}\n{style.printable(drive.label)}"
        top.set(title=title, xlabel=TIME_LABEL, ylabel=f"Signal ({unit})")
        for panel, (quantity, (name, unit, _)) in zip(panels, QUANTITIES.items(), strict=True):
            _plot_sizes(panel, fit, quantity, "volume", style.BLUE)
            panel.set_xlabel(f"{name.capitalize()} ({unit})")
    for row in grid[1:]:
        low, high = np.array([panel.dataLim.intervalx for panel in row]).T
        for panel in row:
            panel.set_xlim(low.min(), high.max())
            style.log_axis(panel, "x")
    style.legend_below(figure, [*style.sample_keys(colours), (key(**style.NOISE_LOOK), "Fitted")])
    return figure


@styled
def transfer_figure(fit: Fit, drives: Sequence[Drive], calibration: MeasuredTransfer | None = None) -> Figure:
    """H with its 95% intervals, and the receive chain as it was calibrated."""
    figure, ((magnitude, phase),) = style.new_figure(1, 2, simulated=fit.simulated)
    looks = style.drive_styles(drives)
    entries = [(key(**look), drive.label) for drive, look in looks.items()]

    def plot(points: TransferPoints, **look: Any) -> None:
        for panel, rows in ((magnitude, points.gains_db), (phase, points.phases_rad)):
            panel.plot(points.frequencies_hz / 1e3, rows[0], **look)
            panel.vlines(
                points.frequencies_hz / 1e3, *rows[1:], color=look["color"], linewidth=0.6, alpha=0.6
            )

    for drive, look in looks.items():
        plot(transfer_points(fit, drive), ms=2.6, lw=0.8, **look)
    if calibration and (points := calibration_points(fit, calibration)):
        plot(points, color=style.INK, lw=1.2, zorder=5)
        entries.append((key(color=style.INK), "Receive calibration"))
    for panel, least in ((magnitude, 1), (phase, 0.05)):
        low, high = panel.get_ylim()
        middle = (low + high) / 2
        panel.set(xlabel="Frequency (kHz)", ylim=(min(low, middle - least), max(high, middle + least)))
    magnitude.set_ylabel("Magnitude of H (dB)")
    phase.set_ylabel("Phase of H (rad)")
    style.legend_below(figure, entries)
    return figure


@styled
def residuals_figure(fit: Fit, drives: Sequence[Drive]) -> Figure:
    """Measured minus fitted at each harmonic, as a share of the drive's largest harmonic."""
    figure, panels = style.drive_panels(
        drives, "Harmonic", "Residual (%)", simulated=fit.simulated, height_in=1.55
    )
    colours = style.sample_colours(fit.signals)
    for drive, panel in panels.items():
        pairs = [pair for pair in zip(fit.signals, fit.fitted_values, strict=True) if pair[0].drive == drive]
        scale = 100 / max(np.abs(signal.values).max() for signal, _ in pairs)
        for signal, fitted in pairs:
            sizes = np.maximum(scale * np.abs(signal.values - fitted), 1e-9)
            panel.plot(signal.harmonics, sizes, ".", ms=3, color=colours[sample_label(signal)])
        if (noise := fit.noise(drive)) is not None:
            panel.plot(fit.harmonics(drive), scale * noise, **style.NOISE_LOOK)
        panel.xaxis.set_major_locator(style.few_ticks(integer=True))
    limits = np.array([panel.dataLim.intervaly for panel in panels.values()])
    for panel in panels.values():
        panel.set_ylim(max(limits.min(), limits.max() / 1e4) / 1.5, limits.max() * 1.5)
        style.log_axis(panel, "y")
    noise_key = [] if fit.noise_ratio is None else [(key(**style.NOISE_LOOK), "Noise")]
    style.legend_below(figure, [*style.sample_keys(colours, marker=".", linestyle=""), *noise_key])
    return figure
