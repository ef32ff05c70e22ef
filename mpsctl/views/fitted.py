"""What the fit found, and how well it describes the data."""

from functools import partial

import numpy as np

from mps_analysis.errors import kind_of
from mps_analysis.figures.fits import distributions_figure, reference_drive, residuals_figure, transfer_figure
from mps_analysis.figures.style import in_order
from mps_analysis.figures.validation import distances_figure
from mps_analysis.fitting import Fit, size_distribution
from mps_analysis.fitting.sizes import QUANTITIES, Quantity, Weighting
from mps_analysis.metrics import nrmse_percent
from mps_analysis.validation import Validation
from mpsctl.display.blocks import Block, Cell, Finding, Notice, Plot, Section, Table, Text
from mpsctl.display.wording import harmonics_text, percent, plots_by_drive, viscosity_cell
from mpsctl.views.predicted import fitted_plots
from mpsctl.workflows.study import TracerStudy

_POOR_RESIDUAL = 0.05
_FORMS = {
    "free": "one free complex number for each harmonic of each drive",
    "shared": "one complex number for each frequency, shared by all amplitudes",
    "delay": "one gain and one delay",
    "measured": "a measured one, with only its gain fitted",
}


def fit_section(tracer: TracerStudy) -> Section:
    fit = tracer.fit
    if not fit:
        notice = Notice(f"There are no sizes, transfer function or predictions. {tracer.why_no_fit}")
        return Section("Fit", [notice], [Finding(f"No fit was made. {tracer.why_no_fit}", "caution")])
    delay = "" if fit.delay_s is None else f" ({fit.delay_s * 1e6:.3f} µs)"
    reference = reference_drive(fit)
    blocks: list[Block] = [
        Text(
            f"Each signal is modelled as a mixture of {len(fit.weights):,} simulated kinds of particle, "
            "passed through a transfer function H. H holds the receive chain and whatever the particle "
            f"model misses. Here it is {_FORMS[fit.options.transfer_name]}{delay}."
        ),
        _drives_table(fit),
        *fitted_plots(fit),
        *plots_by_drive(
            "transfer-function",
            fit.drives,
            partial(transfer_figure, fit),
            f"The transfer function, scaled to 0 dB at harmonic {fit.harmonics(reference)[0]} of "
            f"{reference.label}. A phase that falls in a straight line is a delay.",
        ),
        *plots_by_drive(
            "residuals",
            fit.drives,
            partial(residuals_figure, fit),
            "Measured minus fitted, as a share of the drive's largest harmonic. Points well above the "
            "noise are what the model misses.",
        ),
        *_samples_tables(fit),
    ]
    return Section("Fit", blocks, [Finding(fit.verdict.text, fit.verdict.level)])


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
    odd = " (odd ones only)" * all(drive.is_half_wave_symmetric for drive in fit.drives)
    rule = "No background is known, so all harmonics above the fundamental are used"
    if any(signal.background is not None for signal in fit.signals):
        rule = f"A harmonic is chosen if it is at least {fit.options.threshold:g} times the empty chamber's"
    header = ["Drive", "Signals", "Harmonics chosen", "How many", "Residual", "Worst NRMSE"]
    return Table(header, rows, f"{rule}{odd}.")


def _samples_tables(fit: Fit) -> list[Table]:
    samples, effects = fit.samples, dict[str, list[Cell]]()
    if fit.options.sample_gains:
        effects["Gain"] = [f"{sample.gain:.4f}" for sample in samples]
    if fit.options.sample_viscosities:
        effects["Viscosity (fitted over stated)"] = [f"{sample.viscosity_ratio:.4f}" for sample in samples]
    if not effects or len(samples) < 2:
        return []
    names, viscosities = (
        [s.name or None for s in samples],
        [viscosity_cell(s.viscosity_pa_s) for s in samples],
    )
    rows = list(zip(names, viscosities, *effects.values(), strict=True))
    caption = (
        "How each vial differs from what was stated of it. Far from 1, check its iron, place and mixture."
    )
    return [Table(["Sample", "Stated viscosity (mPa s)", *effects], rows, caption)]


def sizes_section(fit: Fit, validation: Validation | None) -> Section:
    hidden = ""
    if fit.hidden_core_m:
        hidden = f" Cores up to {fit.hidden_core_m * 1e9:g} nm give too little signal to be counted at all."
    in_brackets = " (95% interval)" * bool(fit.options.draws)
    blocks: list[Block] = [
        Text(
            "These are the effective parameters of single cores that explain the signals. Signals are "
            "predicted far better than sizes are known, since different mixtures give nearly the same "
            f"signal. The data fix the distribution by signal better than that by number.{hidden}"
        ),
        *(Notice(text) for text in fit.warnings if kind_of(text) in ("sizes", "grid")),
        Table(
            ["Median", f"By signal{in_brackets}", f"By number{in_brackets}"],
            [
                [
                    f"{name.capitalize()} ({unit})",
                    _median(fit, quantity, "signal"),
                    _median(fit, quantity, "number"),
                ]
                for quantity, (name, unit, _) in QUANTITIES.items()
            ],
        ),
        Plot(
            "distributions",
            distributions_figure(fit),
            "The fitted weights by number of particles (top) and by their share of the signal (bottom). "
            "The fit uses few kinds of particle, so read the median and the width, not the single bars.",
        ),
    ]
    if validation:
        caption = (
            "How far the weights by number move when one viscosity is left out: the normalised Wasserstein "
            "distance (NWD). The joint distribution is ordered by core, then coating, then anisotropy."
        )
        blocks.append(Plot("weight-distances", distances_figure(validation), caption))
    medians = [
        f"{name} {_median(fit, quantity, 'signal', ' ' + unit)}"
        for quantity, (name, unit, _) in QUANTITIES.items()
        if quantity not in fit.unseen_sizes
    ]
    finding = Finding(f"Effective sizes: the medians by signal{in_brackets} are {', '.join(medians)}.")
    if fit.is_underdetermined or fit.residual > _POOR_RESIDUAL:
        finding = Finding("Do not quote the sizes of this fit.", "caution")
    return Section("Particle sizes", blocks, [finding] if medians else [])


def _median(fit: Fit, quantity: Quantity, weighting: Weighting, unit: str = "") -> str:
    if quantity in fit.unseen_sizes:
        return "not fixed"
    sizes, factor = size_distribution(fit, quantity, weighting), QUANTITIES[quantity][2]
    bounds = " ({:.1f} to {:.1f})".format(*(end * factor for end in sizes.interval)) if sizes.interval else ""
    return f"{sizes.median * factor:.1f}{unit}{bounds}"
