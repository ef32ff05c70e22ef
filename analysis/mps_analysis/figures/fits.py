"""What a fit found: distributions, the transfer function, and what it left over."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mps_analysis.drive import Drive
from mps_analysis.figures import style
from mps_analysis.figures.style import key, sample_label, styled
from mps_analysis.fitting import Fit, SizeDistribution, size_distribution
from mps_analysis.fitting.sizes import QUANTITIES, WEIGHTINGS


@styled
def distributions_figure(fit: Fit) -> Figure:
    """The marginal PMFs by number and by signal, with their medians."""
    figure, grid = style.new_figure(2, 3, simulated=fit.simulated, height_in=1.65, sharex="col")
    for row, weighting, colour in zip(grid, WEIGHTINGS, ("#56B4E9", style.GREEN), strict=True):
        for panel, (quantity, (name, unit, factor)) in zip(row, QUANTITIES.items(), strict=True):
            distribution = size_distribution(fit, quantity, weighting)
            _plot_distribution(panel, distribution, factor, colour)
            is_seen = quantity not in fit.unseen_sizes
            panel.set_title(f"Median {distribution.median * factor:.1f} {unit}" if is_seen else "Not fixed")
            if weighting == WEIGHTINGS[-1]:
                panel.set_xlabel(f"{name.capitalize()} ({unit})")
        row[0].set_ylabel(f"Share by {weighting} (%)")
    entries = [(key(color=style.INK, dashes=(3, 2)), "Median")]
    if fit.options.draws:
        entries.append((key(color=style.RED, alpha=0.15, linewidth=7), "95% interval of the median"))
    style.legend_below(figure, entries)
    return figure


def _plot_distribution(panel: Axes, distribution: SizeDistribution, factor: float, colour: str) -> None:
    values, used = distribution.values * factor, distribution.pmf > 0
    step = np.diff(values).min() if len(values) > 1 else 1.0
    width = max(0.8 * step, np.ptp(values) / 120)
    panel.bar(values[used], 100 * distribution.pmf[used], width, color=colour, linewidth=0)
    panel.axvline(distribution.median * factor, color=style.INK, dashes=(3, 2), linewidth=0.9)
    if distribution.interval:
        low, high = distribution.interval
        panel.axvspan(low * factor, high * factor, color=style.RED, alpha=0.15, linewidth=0, zorder=0)
    panel.set_xlim(values[0] - step, values[-1] + step)
    panel.yaxis.set_major_locator(style.few_ticks())


def reference_drive(fit: Fit) -> Drive:
    """H is 0 dB at the lowest harmonic of this drive: in the paper's study, the third of 10 mT at 250 Hz."""
    return style.in_order(fit.drives)[0]


@styled
def transfer_figure(fit: Fit, drives: Sequence[Drive]) -> Figure:
    figure, ((magnitude, phase),) = style.new_figure(1, 2, simulated=fit.simulated)
    reference, looks = abs(fit.transfer(reference_drive(fit))[0]), style.drive_styles(drives)
    for drive, look in looks.items():
        values, frequencies_khz = fit.transfer(drive), fit.harmonics(drive) * drive.frequency_hz / 1e3
        seen = values != 0
        # A coil wound the other way puts every phase near ±π, and all drives should take the same side.
        centre = np.angle(fit.transfer(reference_drive(fit))[0])
        angles = centre + np.unwrap(np.angle(values[seen] * np.exp(-1j * centre)))
        magnitude.plot(
            frequencies_khz[seen], 20 * np.log10(np.abs(values[seen]) / reference), ms=2.6, lw=0.8, **look
        )
        phase.plot(frequencies_khz[seen], angles, ms=2.6, lw=0.8, **look)
    low, high = magnitude.get_ylim()
    magnitude.set(xlabel="Frequency (kHz)", ylabel="Magnitude of H (dB)", ylim=(min(low, -1), max(high, 1)))
    phase.set(xlabel="Frequency (kHz)", ylabel="Phase of H (rad)")
    style.legend_below(figure, [(key(**look), drive.label) for drive, look in looks.items()])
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
