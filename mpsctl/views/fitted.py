"""What the fit found, and how well it describes the data."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mps_analysis.details import Details, shared
from mps_analysis.figures.fits import distributions_figure, residuals_figure, tracers_figure, transfer_figure
from mps_analysis.figures.signals import agreement_figure, are_loops
from mps_analysis.fitting import Fit
from mps_analysis.fitting.parts import SampleFit
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.signal_sets import in_order
from mps_analysis.metrics import nrmse_percent
from mps_analysis.properties.transfer_points import reference_drive
from mps_analysis.showing.columns import DETAILS, OF_A_DRIVE, VISCOSITY, Column, as_data
from mps_analysis.showing.labels import in_groups
from mps_analysis.value import percent, scaled
from mpsctl.display.blocks import Block, Bullets, Cell, Finding, Plot, Section, Table, Text, View
from mpsctl.display.numbers import harmonics_text
from mpsctl.display.plots import NO_CHOICE, Choice, nearest_viscosity, plots_by_drive
from mpsctl.views.magnetometry import magnetometry_blocks, magnetometry_json
from mpsctl.views.methods import TRANSFERS, has_methods, methods_paragraph
from mpsctl.views.sizes import sizes_json, sizes_listings, sizes_section
from mpsctl.views.tiles import fit_tiles

_NRMSE = "The NRMSE is the RMS error without it, as a share of the peak-to-peak."
_TRACERS_IN_A_FIGURE = 4
_SAMPLE_COLUMNS = [
    Column("name", "Sample"),
    replace(VISCOSITY, name="Stated viscosity"),
]
_SAMPLE_EFFECTS = [
    Column("gain", "Gain", text="{:.4f}"),
    Column("viscosity_ratio", "Fitted / stated viscosity", text="{:.4f}"),
]


def fits_view(fits: Sequence[Fit], choice: Choice = NO_CHOICE) -> View:
    choice.require_some_of(drive for fit in fits for drive in fit.drives)
    sections = [replace(section, tracer=fit.tracer) for fit in fits for section in fit_sections(fit, choice)]
    sections += tracers_sections(fits, choice)
    data = {"residual": max((fit.residual for fit in fits), default=None), "fits": [*map(_json, fits)]}
    return View("Fit", sections, data, any(fit.simulated for fit in fits), listings=sizes_listings(fits))


def fit_sections(fit: Fit, choice: Choice, calibration: MeasuredTransfer | None = None) -> list[Section]:
    """The fit, its sizes, and then its details."""
    plots = fitted_plots(fit, choice) if fit.signals else []
    blocks = [*plots[:1], *magnetometry_blocks(fit.magnetometry)]
    details: list[Block] = [*_signal_blocks(fit, choice, calibration), *plots[1:]] if fit.signals else []
    if fit.verdict.has_sizes:
        caption = "The distributions by number, as in the paper, by core volume, and by share of the signal."
        details.append(Plot("distributions", partial(distributions_figure, fit, only_seen=True), caption))
    sections = [Section("Fit", blocks, _findings(fit), tiles=fit_tiles(fit)), sizes_section(fit)]
    return [*sections, Section("The fit in detail", details, is_detail=True)] if details else sections


def verdict_of(fit: Fit) -> Finding:
    return Finding(fit.verdict.text, fit.verdict.level)


def _json(fit: Fit) -> dict[str, Any]:
    grid = fit.options.grid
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
        **sizes_json(fit),
        "left_out_samples": [{"name": name, "reason": reason} for name, reason in fit.left_out_samples],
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
            as_data([*_SAMPLE_COLUMNS, _details_column(fit), *_SAMPLE_EFFECTS], sample)
            for sample in fit.samples
        ],
        "drives": [
            as_data(OF_A_DRIVE, drive)
            | {"window": fit.window(drive).label, "harmonics": fit.harmonics(drive)}
            for drive in fit.drives
        ],
        **magnetometry_json(fit.magnetometry),
        "residuals": _residuals(fit),
        "methods": methods_paragraph(fit) if has_methods(fit) else None,
        "simulated": fit.simulated,
        "warnings": fit.warnings,
    }


def _residuals(fit: Fit) -> dict[str, float | None]:
    """The worst of each kind of measurement."""
    return {
        "harmonics": fit.residual if fit.signals else None,
        "static_curves": max((each.residual or 0.0 for each in fit.static_curves), default=None),
        "spectra": max((each.residual or 0.0 for each in fit.spectra), default=None),
    }


def _details_column(fit: Fit) -> Column:
    """Of a fit's sample, which is all its vials of one name and viscosity."""

    def details_of(sample: SampleFit) -> Details:
        key = sample.name, sample.viscosity_pa_s
        return shared(
            [signal.details for signal in fit.signals if (signal.sample, signal.viscosity_pa_s) == key]
        )

    return replace(DETAILS, of=details_of)


def _findings(fit: Fit) -> list[Finding]:
    findings = [verdict_of(fit)]
    shares = {kind.replace("_", " "): share for kind, share in _residuals(fit).items() if share is not None}
    if len(shares) > 1:
        each = ", ".join(f"{kind} {percent(100 * share)}" for kind, share in shares.items())
        findings.append(Finding(f"The residual of each kind: {each}."))
    return findings


def _signal_blocks(fit: Fit, choice: Choice, calibration: MeasuredTransfer | None) -> list[Block]:
    options = fit.options
    delay = (
        "" if fit.delay_s is None else f"The receive chain delays the signal by {fit.delay_s * 1e6:.3f} µs."
    )
    return [
        Text(
            f"Each signal is modelled as a mixture of {len(fit.weights):,} simulated kinds of particle"
            f"{', held near a log-normal population and' if fit.has_population else ','} "
            "passed through a transfer function H. H holds the receive chain and whatever the particle "
            f"model misses. Here it {TRANSFERS[options.transfer_name]}."
        ),
        Bullets([text for text in (delay, fit.why_this_grid) if text]),
        _drives_table(fit),
        *([] if options.transfer == "flat" else _transfer_plots(fit, choice, calibration)),
        *plots_by_drive(
            "residuals",
            fit.drives,
            partial(residuals_figure, fit),
            "Measured minus fitted, as a share of the drive's largest harmonic. Points well above the "
            "noise are what the model misses.",
            choice,
        ),
        _samples_table(fit),
    ]


def _transfer_plots(fit: Fit, choice: Choice, calibration: MeasuredTransfer | None) -> list[Plot]:
    reference = reference_drive(fit)
    caption = (
        f"The transfer function, scaled to 0 dB at harmonic {fit.harmonics(reference)[0]} of "
        f"{reference.title}. Bars are 95% intervals. A phase that falls in a straight line is a delay."
    )
    if calibration:
        caption += " Where H departs from the receive calibration, it makes up for the particle model."
    return plots_by_drive(
        "transfer-function",
        fit.drives,
        partial(transfer_figure, fit, calibration=calibration),
        caption,
        choice,
    )


def _drives_table(fit: Fit) -> Table:
    rows: list[list[Cell]] = []
    every = list(zip(fit.signals, fit.fitted(), strict=True))
    for drive in in_order(fit.drives):
        pairs = [pair for pair in every if pair[0].drive == drive]
        measured = np.concatenate([signal.values for signal, _ in pairs])
        fitted = np.concatenate([signal.values for _, signal in pairs])
        harmonics = fit.harmonics(drive).tolist()
        rows.append(
            [
                drive.title,
                str(len(pairs)),
                harmonics_text(harmonics, 2 if drive.is_half_wave_symmetric else 1),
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
    header = ["Drive", "Signals", "Harmonics chosen", "Residual", "Worst NRMSE"]
    first = "included" if fit.options.fundamental else "left out"
    return Table(header, rows, f"{rule}{odd}. The fundamental is {first}. {_NRMSE}")


def fitted_plots(fit: Fit, choice: Choice = NO_CHOICE) -> list[Plot]:
    """Unless one is chosen, the thinnest sample and the thickest."""
    vials = sorted({signal.vial: None for signal in fit.signals}, key=lambda vial: vial.viscosity_pa_s or 0)
    chosen = [vials[0], vials[-1]]
    if choice.viscosity_pa_s is not None:
        level = nearest_viscosity((vial.viscosity_pa_s or 0 for vial in vials), choice.viscosity_pa_s)
        chosen = [next(vial for vial in vials if vial.viscosity_pa_s == level)]
    pairs = [pair for pair in zip(fit.signals, fit.fitted(), strict=True) if pair[0].vial in chosen]
    what = (
        "magnetisation loops"
        if are_loops(fit.signals)
        else "signals over one period, without the fundamental"
    )
    which = ", of the thinnest and the thickest sample" if len(vials) > len(chosen) > 1 else ""
    drives = [signal.drive for signal, _ in pairs]
    caption = f"Measured and fitted {what}{which}."
    return plots_by_drive("fitted", drives, partial(agreement_figure, pairs), caption, choice)


def tracers_sections(fits: Sequence[Fit], choice: Choice) -> list[Section]:
    if len(fits) < 2:
        return []
    columns = [(fit, drives[0]) for fit in fits if (drives := choice.among(fit.drives))]
    caption = "Each tracer's measured and fitted signals at one drive, and its sizes by core volume."
    groups = in_groups(columns, _TRACERS_IN_A_FIGURE)
    plots = [Plot("tracers", partial(tracers_figure, group), caption) for group in groups]
    return [Section("Tracers side by side", plots)]


def _samples_table(fit: Fit) -> Table:
    """Only what was fitted: a 1 that was merely assumed would read as a confirmation."""
    fitted = [column for column in _SAMPLE_EFFECTS if any(column.read(sample) != 1 for sample in fit.samples)]
    caption = (
        "How each vial differs from what was stated of it. Far from 1, check its iron, place and mixture."
    )
    return Table.of(
        [*_SAMPLE_COLUMNS, _details_column(fit), *fitted], fit.samples, caption if fitted else "The samples."
    )
