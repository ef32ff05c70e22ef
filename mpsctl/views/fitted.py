"""What the fit found, and how well it describes the data."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mps_analysis.arrays import ComplexArray
from mps_analysis.axes import AXES
from mps_analysis.dictionary.marginals import QUANTITIES, WEIGHTINGS, Quantity, Weighting
from mps_analysis.drive import Drive
from mps_analysis.errors import kind_of
from mps_analysis.figures.fits import distributions_figure, residuals_figure, tracers_figure, transfer_figure
from mps_analysis.figures.signals import agreement_figure
from mps_analysis.fitting import Fit
from mps_analysis.fitting.sizes import immobile_share, populations_of, size_distribution, size_width
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.metrics import nrmse_percent
from mps_analysis.particles import PAPER_MATERIAL
from mps_analysis.properties.transfer_points import reference_drive
from mps_analysis.signal import Signal
from mps_analysis.signal_sets import in_order, listed
from mpsctl.display.blocks import (
    Block,
    Bullets,
    Cell,
    Choice,
    Finding,
    Notice,
    Plot,
    Section,
    Table,
    Text,
    View,
)
from mpsctl.display.numbers import drive_data, harmonics_text, percent, scaled, viscosity_cell
from mpsctl.display.plots import NO_CHOICE, chosen_drives, nearest_viscosity, plots_by_drive, remade_by

_FORMS = {
    "smooth": "smooth in frequency, with small deviations for each drive",
    "free": "one free complex number for each harmonic of each drive",
    "shared": "one complex number for each frequency, shared by all amplitudes",
    "delay": "one gain and one delay",
    "flat": "flat, as for calibrated signals",
    "measured": "a measured one, with only its gain fitted",
}
_TRACERS_IN_A_FIGURE = 4
_POPULATION_KEYS: dict[Quantity, str] = {
    "core": "core_nm",
    "hydro": "hydro_nm",
    "anisotropy": "anisotropy_kj_m3",
}


def fits_view(fits: Sequence[Fit]) -> View:
    sections = [replace(section, tracer=fit.tracer) for fit in fits for section in fit_sections(fit)]
    sections += tracers_sections(fits)
    data = {"residual": max((fit.residual for fit in fits), default=None), "fits": [*map(_json, fits)]}
    return View("Fit", sections, data, any(fit.simulated for fit in fits))


def fit_sections(fit: Fit, calibration: MeasuredTransfer | None = None) -> list[Section]:
    return [_fit_section(fit, calibration), _sizes_section(fit)]


def verdict_of(fit: Fit) -> Finding:
    return Finding(fit.verdict.text, fit.verdict.level)


def _json(fit: Fit) -> dict[str, Any]:
    grid, (share, share_interval) = fit.options.grid, immobile_share(fit)
    return {
        "tracer": fit.tracer,
        "verdict": fit.verdict.text,
        "verdict_level": fit.verdict.level,
        "verdict_kind": fit.verdict.kind,
        "residual": fit.residual,
        "residual_over_noise": fit.noise_ratio,
        "transfer": fit.options.transfer_name,
        "delay_us": scaled(fit.delay_s, 1e6),
        "method": fit.options.method,
        "model": fit.options.model,
        "medians": {
            quantity: {way: median_json(fit, quantity, way) for way in _weightings(quantity)}
            for quantity in QUANTITIES
        },
        "widths": {
            quantity: dict(zip(("log_sd", "interval"), size_width(fit, quantity), strict=True))
            for quantity in QUANTITIES
        },
        "populations": _populations(fit),
        "saturation_ka_m": scaled(fit.options.material.saturation_a_m, 1e-3),
        "saturation_source": "assumed"
        if fit.options.material.saturation_a_m == PAPER_MATERIAL.saturation_a_m
        else "given",
        "left_out_samples": [{"name": name, "reason": reason} for name, reason in fit.left_out_samples],
        "immobile_share": share,
        "immobile_share_interval": None if share is None else share_interval,
        "fundamental": bool(fit.options.fundamental),
        "grid": {
            "widened": grid.is_fitted,
            "why": fit.why_this_grid or None,
            "cores_nm": [scaled(value, 1e9, 6) for value in grid.cores_m],
            "coatings_nm": [scaled(value, 1e9, 6) for value in grid.coatings_m],
            "anisotropies_kj_m3": [scaled(value, 1e-3, 6) for value in grid.anisotropies_j_m3],
        },
        "hidden_core_nm": scaled(fit.hidden_core_m, 1e9),
        "samples": [
            {
                "name": sample.name,
                "viscosity_mpa_s": scaled(sample.viscosity_pa_s, 1e3),
                "gain": sample.gain,
                "viscosity_ratio": sample.viscosity_ratio,
            }
            for sample in fit.samples
        ],
        "drives": [
            {
                **drive_data(drive),
                "window": fit.window(drive).label,
                "harmonics": fit.harmonics(drive),
            }
            for drive in fit.drives
        ],
        "simulated": fit.simulated,
        "warnings": fit.warnings,
    }


def _weightings(quantity: Quantity) -> tuple[Weighting, ...]:
    return (*WEIGHTINGS, "intensity") if quantity == "hydro" else WEIGHTINGS


def _populations(fit: Fit) -> list[dict[str, float | None]]:
    return [
        {"share": share}
        | {
            key: scaled(medians[quantity], QUANTITIES[quantity][2])
            for quantity, key in _POPULATION_KEYS.items()
        }
        for share, medians in populations_of(fit)
    ]


def _fit_section(fit: Fit, calibration: MeasuredTransfer | None) -> Section:
    options, windows = fit.options, listed(fit.window(drive).label for drive in fit.drives)
    delay = "" if fit.delay_s is None else f" ({fit.delay_s * 1e6:.3f} µs)"
    blocks: list[Block] = [
        Text(
            f"Each signal is modelled as a mixture of {len(fit.weights):,} simulated kinds of particle"
            f"{', held near a log-normal population and' if fit.has_population else ','} "
            "passed through a transfer function H. H holds the receive chain and whatever the particle "
            f"model misses. Here it is {_FORMS[options.transfer_name]}."
        ),
        Bullets(
            [
                f"Model {options.model}, transfer {options.transfer_name}{delay}, method {options.method}, "
                f"window {windows}.",
                *filter(None, [fit.why_this_grid]),
            ]
        ),
        _drives_table(fit),
        *fitted_plots(fit),
        *([] if options.transfer == "flat" else _transfer_plots(fit, calibration)),
        *plots_by_drive(
            "residuals",
            fit.drives,
            partial(residuals_figure, fit),
            "Measured minus fitted, as a share of the drive's largest harmonic. Points well above the "
            "noise are what the model misses.",
        ),
        *_samples_tables(fit),
    ]
    return Section("Fit", blocks, [verdict_of(fit)])


def _transfer_plots(fit: Fit, calibration: MeasuredTransfer | None) -> list[Plot]:
    reference = reference_drive(fit)
    caption = (
        f"The transfer function, scaled to 0 dB at harmonic {fit.harmonics(reference)[0]} of "
        f"{reference.label}. Bars are 95% intervals. A phase that falls in a straight line is a delay."
    )
    if calibration:
        caption += " Where H departs from the receive calibration, it makes up for the particle model."
    return plots_by_drive(
        "transfer-function", fit.drives, partial(transfer_figure, fit, calibration=calibration), caption
    )


def _drives_table(fit: Fit) -> Table:
    rows: list[list[Cell]] = []
    for drive in in_order(fit.drives):
        pairs = [pair for pair in zip(fit.signals, fit.fitted(), strict=True) if pair[0].drive == drive]
        measured, fitted = (
            np.concatenate([signal.values for signal in side]) for side in zip(*pairs, strict=True)
        )
        harmonics = fit.harmonics(drive).tolist()
        rows.append(
            [
                drive.label,
                str(len(pairs)),
                harmonics_text(harmonics, 2 if drive.is_half_wave_symmetric else 1),
                str(len(harmonics)),
                percent(float(100 * np.linalg.norm(measured - fitted) / np.linalg.norm(measured))),
                percent(max(nrmse_percent(*pair) for pair in pairs)),
            ]
        )
    odd = " (odd ones only)" if all(drive.is_half_wave_symmetric for drive in fit.drives) else ""
    rule = "No background is known, so all harmonics are used"
    if fit.signals[0].calibrated:
        rule = "Harmonics are used up to 15, and beyond where they stand out from the noise"
    if any(signal.background is not None for signal in fit.signals):
        rule = f"A harmonic is chosen if it is at least {fit.options.threshold:g} times the empty chamber's"
    header = ["Drive", "Signals", "Harmonics chosen", "How many", "Residual", "Worst NRMSE"]
    first = "included" if fit.options.fundamental else "left out"
    return Table(header, rows, f"{rule}{odd}. The fundamental is {first}, and never counts in the NRMSE.")


def fitted_plots(fit: Fit, choice: Choice = NO_CHOICE) -> list[Plot]:
    """Unless one is chosen, the sample of the lowest viscosity, as in the paper."""
    levels = [signal.viscosity_pa_s or 0 for signal in fit.signals]
    level = min(levels) if choice.viscosity_pa_s is None else nearest_viscosity(levels, choice.viscosity_pa_s)
    first = fit.signals[levels.index(level)]
    shown: dict[Drive, dict[str, Signal]] = {}
    for measured, fitted, spanned in zip(fit.signals, fit.fitted(), fit.spanned(), strict=True):
        if (measured.sample, measured.viscosity_pa_s) == (first.sample, first.viscosity_pa_s):
            particles = spanned_like(fitted, spanned.values)
            shown[measured.drive] = {"Measured": measured, "Fitted": fitted, "Spanned": particles}
    caption = (
        f"Measured and fitted signals at {AXES['viscosity'].label(first.viscosity_pa_s or 0)}. The spanned "
        "signal is the particles' part alone, before H. It is scaled to the RMS of the fitted one."
    )
    plots = plots_by_drive("fitted", shown, partial(agreement_figure, shown), caption, choice)
    return remade_by(partial(fitted_plots, fit), plots)


def spanned_like(signal: Signal, spanned: ComplexArray) -> Signal:
    """The particles' part of a signal, at its RMS."""
    scale = complex(np.linalg.norm(signal.values) / (np.linalg.norm(spanned) or 1))
    return replace(signal, values=scale * spanned)


def tracers_sections(fits: Sequence[Fit]) -> list[Section]:
    return [Section("Tracers side by side", _tracers_plots(fits))] if len(fits) > 1 else []


def _tracers_plots(fits: Sequence[Fit], choice: Choice = NO_CHOICE) -> list[Plot]:
    drives = [chosen_drives(in_order(fit.drives), choice)[:1] for fit in fits]
    columns = [(fit, drive) for fit, first in zip(fits, drives, strict=True) for drive in first]
    caption = "Each tracer's measured and fitted signals at one drive, and its sizes by core volume."
    plots = [
        Plot("tracers", partial(tracers_figure, columns[start : start + _TRACERS_IN_A_FIGURE]), caption)
        for start in range(0, len(columns), _TRACERS_IN_A_FIGURE)
    ]
    return remade_by(partial(_tracers_plots, fits), plots)


def _samples_tables(fit: Fit) -> list[Table]:
    """Only what was fitted: a 1 that was merely assumed would read as a confirmation."""
    has_gains = any(sample.gain != 1 for sample in fit.samples)
    has_ratios = any(sample.viscosity_ratio != 1 for sample in fit.samples)
    rows = [
        {
            "Sample": sample.name or None,
            "Stated viscosity (mPa s)": viscosity_cell(sample.viscosity_pa_s),
            "Gain": f"{sample.gain:.4f}" if has_gains else None,
            "Fitted / stated viscosity": f"{sample.viscosity_ratio:.4f}" if has_ratios else None,
        }
        for sample in fit.samples
    ]
    caption = (
        "How each vial differs from what was stated of it. Far from 1, check its iron, place and mixture."
    )
    return [Table.of(rows, caption if has_gains or has_ratios else "The samples.")]


def _sizes_section(fit: Fit) -> Section:
    in_brackets = " (95% interval)" if fit.options.draws else ""
    # The data fix the sizes by signal best, so those come first.
    weightings = WEIGHTINGS[::-1]
    rows = [
        {"Median": f"{name} ({unit})"}
        | {f"By {way}{in_brackets}": median_text(fit, quantity, way) or "not fixed" for way in weightings}
        | ({"Width (log sd)": _width_text(fit, quantity)} if fit.has_population else {})
        for quantity, (name, unit, _) in QUANTITIES.items()
    ]
    blocks: list[Block] = [
        Text(
            "These are the effective parameters of single cores that explain the signals. Signals are "
            "predicted far better than sizes are known, since different mixtures give nearly the same "
            "signal. Other methods report sizes by volume. All hang on the assumed Ms of "
            f"{fit.options.material.saturation_a_m / 1e3:g} kA/m and on the stated viscosities."
        ),
        *(Notice(text) for text in fit.warnings if kind_of(text) in ("sizes", "grid")),
        Table.of(rows),
        Plot(
            "distributions",
            partial(distributions_figure, fit),
            "The distributions by number, by core volume and by share of the signal, smoothed. The data "
            "tell their medians and roughly their widths, but no finer shape.",
        ),
    ]
    if len(populations := _populations(fit)) > 1:
        blocks.append(_populations_table(populations))
    if by_intensity := median_text(fit, "hydro", "intensity", " nm"):
        blocks.append(
            Bullets([f"By intensity, as in DLS, the median hydrodynamic diameter is {by_intensity}."])
        )
    share, ends = immobile_share(fit)
    if share is not None and fit.options.grid.coatings_m[-1] == math.inf:
        bounds = " ({:.0%} to {:.0%})".format(*ends) if ends else ""
        blocks.append(Bullets([f"Of the cores' volume, {share:.0%}{bounds} cannot turn."]))
    medians = [
        f"{name} {text}"
        for quantity, (name, unit, _) in QUANTITIES.items()
        if (text := median_text(fit, quantity, "volume", f" {unit}"))
    ]
    if not fit.verdict.has_sizes:
        return Section("Particle sizes", blocks, [Finding("This fit gives no sizes.", "caution")])
    assumed = f"an Ms of {fit.options.material.saturation_a_m / 1e3:g} kA/m"
    finding = Finding(
        f"Effective sizes: the medians by volume{in_brackets} are {', '.join(medians)}, for {assumed}."
    )
    return Section("Particle sizes", blocks, [finding] if medians else [])


def _width_text(fit: Fit, quantity: Quantity) -> str:
    width, ends = size_width(fit, quantity)
    bounds = " ({:.2f} to {:.2f})".format(*ends) if ends else ""
    return "not fixed" if width is None else f"{width:.2f}{bounds}"


def _populations_table(populations: list[dict[str, float | None]]) -> Table:
    headings = {key: "Median {} ({})".format(*QUANTITIES[name]) for name, key in _POPULATION_KEYS.items()}
    rows = [
        {"Share of the volume": f"{each['share']:.0%}"}
        | {heading: f"{each[key]:.3g}" if each[key] else "not fixed" for key, heading in headings.items()}
        for each in populations
    ]
    return Table.of(rows, "Two log-normal populations describe these data better than one.")


def median_json(fit: Fit, quantity: Quantity, weighting: Weighting) -> dict[str, Any]:
    """In the unit that people read. None where the data do not fix it."""
    sizes, (_, unit, factor) = size_distribution(fit, quantity, weighting), QUANTITIES[quantity]
    return {
        "median": scaled(sizes.median, factor) if sizes.is_fixed else None,
        "interval": [scaled(end, factor) for end in sizes.interval]
        if sizes.is_fixed and sizes.interval
        else None,
        "unit": unit,
    }


def median_text(fit: Fit, quantity: Quantity, weighting: Weighting, unit: str = "") -> str | None:
    found = median_json(fit, quantity, weighting)
    if found["median"] is None:
        return None
    bounds = " ({:.3g} to {:.3g})".format(*found["interval"]) if found["interval"] else ""
    return f"{found['median']:.3g}{unit}{bounds}"
