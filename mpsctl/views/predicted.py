"""How well left-out viscosities are predicted, and the predictions that were asked for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mps_analysis.drive import Drive
from mps_analysis.figures.signals import agreement_figure
from mps_analysis.figures.style import in_order
from mps_analysis.figures.validation import errors_figure
from mps_analysis.fitting import Fit
from mps_analysis.metric_intervals import predicted_metrics
from mps_analysis.signal import Signal
from mps_analysis.validation import Comparison, LeftOut, Validation, viscosity_label
from mpsctl.display.blocks import Block, Finding, Notice, Plot, Section, Table, Text
from mpsctl.display.wording import percent, plots_by_drive, viscosity_cell
from mpsctl.views.measured import metrics_table, shape_metrics
from mpsctl.workflows.study import TracerStudy

# The worst that the paper saw on real tracers.
_ACCEPTABLE_NRMSE_PERCENT = 3.5
_TITLE = "Prediction test"


def validation_section(tracer: TracerStudy) -> Section | None:
    validation = tracer.validation
    if not validation:
        text = f"Predictions are untested. {tracer.why_no_validation}"
        return Section(_TITLE, [Notice(text)], [Finding(text, "caution")]) if tracer.fit else None
    blocks: list[Block] = [
        Text(
            "Each viscosity was left out in turn, and predicted by a fresh fit of the others. The error is "
            "the NRMSE: the RMS difference over one period, as a share of the measured peak-to-peak. Plain "
            "interpolation, a straight line in log viscosity through the two nearest samples, shows what "
            "one gets with no model. Rescaling gives the left-out sample one gain for all its drives, "
            "which forgives errors of pipetting and position."
        ),
        *(Notice(text) for text in validation.warnings),
        Plot(
            "left-out-errors",
            errors_figure(validation),
            "The error at each left-out viscosity. Lower is better.",
        ),
        _summary_table(validation),
        _drive_table(validation),
        *_worst_case_plots(validation),
    ]
    if tracer.is_from_fit_file:
        blocks.insert(
            1,
            Notice(
                "A fit file holds only the harmonics that were chosen with all samples, so this test is "
                "slightly less strict than one of the run or table itself."
            ),
        )
    return Section(_TITLE, blocks, [_verdict(validation)])


def _verdict(validation: Validation) -> Finding:
    """Judged after rescaling, since no method can foresee how a vial was pipetted."""
    rescaled, line = (
        validation.worst_rescaled_nrmse_percent,
        validation.worst_rescaled_interpolation_nrmse_percent,
    )
    errors = (
        f"With each viscosity left out in turn, the worst error is {percent(validation.worst_nrmse_percent)} "
        f"(NRMSE), or {percent(rescaled)} after rescaling."
    )
    if line is not None:
        unscaled = validation.worst_interpolation_nrmse_percent
        errors += f" Plain interpolation gives {percent(unscaled)} and {percent(line)}."
    if rescaled > _ACCEPTABLE_NRMSE_PERCENT:
        return Finding(f"Do not rely on predictions. {errors}", "caution")
    if line is not None and line <= rescaled:
        return Finding(f"The model is no better than interpolation. {errors}")
    if validation.worst_nrmse_percent > _ACCEPTABLE_NRMSE_PERCENT:
        return Finding(f"The model predicts the shape, but not the size. {errors}", "caution")
    return Finding(f"The model predicts well. {errors}", "good")


def _errors(result: LeftOut | Comparison) -> list[str | None]:
    return [
        percent(result.nrmse_percent),
        percent(result.rescaled_nrmse_percent),
        percent(result.interpolation_nrmse_percent),
        percent(result.rescaled_interpolation_nrmse_percent),
    ]


_ERROR_TITLES = ("Model", "Model (rescaled)", "Interpolation", "Interpolation (rescaled)")


def _worst_of(fold: LeftOut) -> Comparison:
    return max(fold.comparisons, key=lambda each: each.nrmse_percent)


def _summary_table(validation: Validation) -> Table:
    return Table(
        ["Left out (mPa s)", *_ERROR_TITLES, "Prediction", "Worst drive"],
        [
            [
                viscosity_cell(fold.viscosity_pa_s),
                *_errors(fold),
                "extrapolates" if fold.extrapolates else "within range",
                _worst_of(fold).measured.drive.label,
            ]
            for fold in validation.left_out
        ],
        "NRMSE of the worst drive. Leaving out the lowest or the highest viscosity is the hardest test.",
    )


def _drive_table(validation: Validation) -> Table:
    return Table(
        ["Left out (mPa s)", "Sample", "Drive", *_ERROR_TITLES, "Gain"],
        [
            [
                viscosity_cell(each.measured.viscosity_pa_s),
                each.measured.sample or None,
                each.measured.drive.label,
                *_errors(each),
                f"{each.gain:.4f}",
            ]
            for fold in validation.left_out
            for each in fold.comparisons
        ],
        "The errors at every drive",
        folded=True,
    )


def _worst_case_plots(validation: Validation) -> list[Plot]:
    fold = max(validation.left_out, key=lambda each: each.nrmse_percent)
    sample = _worst_of(fold).measured.sample
    shown = {
        each.measured.drive: {"Measured": each.measured, "Predicted": each.predicted}
        for each in sorted(fold.comparisons, key=lambda each: each.nrmse_percent)
        if each.measured.sample == sample
    }
    caption = f"The worst case: {viscosity_label(fold.viscosity_pa_s)}, predicted blind and not rescaled."
    return plots_by_drive("predicted", shown, partial(agreement_figure, shown, predictor=fold.fit), caption)


def fitted_plots(fit: Fit) -> list[Plot]:
    """The sample of the lowest viscosity, as in the paper."""
    first = min(fit.signals, key=lambda signal: signal.viscosity_pa_s or 0)
    shown: dict[Drive, dict[str, Signal]] = {}
    for measured, fitted, spanned in zip(fit.signals, fit.fitted(), fit.spanned(), strict=True):
        if (measured.sample, measured.viscosity_pa_s) == (first.sample, first.viscosity_pa_s):
            scale = np.linalg.norm(fitted.values) / (np.linalg.norm(spanned.values) or 1)
            scaled = replace(spanned, values=scale * spanned.values)
            shown[measured.drive] = {"Measured": measured, "Fitted": fitted, "Spanned": scaled}
    caption = (
        f"Measured and fitted signals at {viscosity_label(first.viscosity_pa_s or 0)}. The spanned signal "
        "is the particles' part alone, before H. It is scaled to the RMS of the fitted one."
    )
    return plots_by_drive("fitted", shown, partial(agreement_figure, shown), caption)


def predictions_section(fit: Fit, viscosities_pa_s: Sequence[float]) -> Section:
    signals = [
        fit.predict(viscosity, drive) for viscosity in viscosities_pa_s for drive in in_order(fit.drives)
    ]
    described = [(signal, predicted_metrics(fit, signal)) for signal in signals]
    notes = list(dict.fromkeys(text for signal in signals for text in signal.warnings))
    iron = f" with {fit.iron_kg * 1e6:.4g} mg of iron" if fit.iron_kg else ""
    intervals = (
        " Under each value is its 95% interval, which includes the noise of the fitted data, the scatter "
        "between samples and the misfit of the model."
    )
    blocks: list[Block] = [
        Text(
            f"What a new sample{iron} should give at {fit.temperature_k:g} "
            f"K.{intervals * bool(fit.options.draws)}"
        ),
        *(Notice(text) for text in notes),
        metrics_table(described, shape_metrics(signals), "Predicted τ, zero-crossing time and RMS"),
        metrics_table(described, ("a3", "a5_a3_voltage", "phase3_deg"), "Predicted A3, A5/A3 and phase"),
    ]
    return Section("Predictions", blocks, [Finding(text, "caution") for text in notes[:2]])
