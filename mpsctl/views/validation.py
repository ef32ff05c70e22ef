"""How well viscosities that were left out of a fit are predicted."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mps_analysis.figures.signals import agreement_figure
from mps_analysis.figures.validation import distances_figure, errors_figure
from mps_analysis.validation import Comparison, LeftOut, Validation, viscosity_label
from mpsctl.display.blocks import Block, Cell, Finding, Notice, Plot, Section, Table, Text, View
from mpsctl.display.numbers import drive_data, percent, scaled, viscosity_cell
from mpsctl.display.plots import plots_by_drive

TITLE = "Prediction test"
# The worst that the paper saw on real tracers.
_ACCEPTABLE_NRMSE_PERCENT = 3.5
_FROM_FIT_FILE = Notice(
    "A fit file holds only the harmonics that were chosen with all samples, so this test is slightly less "
    "strict than one of the run or table itself."
)
# Each error's name in Python and in JSON, and its heading.
_ERRORS = {
    "nrmse_percent": "Model",
    "rescaled_nrmse_percent": "Model, rescaled",
    "interpolation_nrmse_percent": "Interpolation",
    "rescaled_interpolation_nrmse_percent": "Interpolation, rescaled",
}


def validations_view(validations: Sequence[Validation]) -> View:
    simulated = any(each.fit.simulated for each in validations)
    data = {
        "left_out": [_left_out_json(fold) for each in validations for fold in each.left_out],
        "worst_nrmse_percent": max(each.worst_nrmse_percent for each in validations),
        "worst_rescaled_nrmse_percent": max(each.worst_rescaled_nrmse_percent for each in validations),
        "simulated": simulated,
        "warnings": [text for each in validations for text in (*each.fit.warnings, *each.warnings)],
    }
    sections = [replace(validation_section(each), tracer=each.fit.tracer) for each in validations]
    return View(TITLE, sections, data, simulated)


def _errors(result: LeftOut | Comparison) -> dict[str, float | None]:
    return {name: getattr(result, name) for name in _ERRORS}


def _left_out_json(fold: LeftOut) -> dict[str, Any]:
    return {
        "tracer": fold.fit.tracer,
        "viscosity_mpa_s": scaled(fold.viscosity_pa_s, 1e3),
        **_errors(fold),
        "extrapolates": fold.extrapolates,
        "nwd": fold.nwd,
        "drives": [
            {
                "sample": each.measured.sample,
                **drive_data(each.measured.drive),
                **_errors(each),
                "gain": each.gain,
                "harmonics": each.predicted.harmonics,
                "predicted_real": each.predicted.values.real,
                "predicted_imag": each.predicted.values.imag,
            }
            for each in fold.comparisons
        ],
    }


def validation_section(validation: Validation, *, is_from_fit_file: bool = False) -> Section:
    blocks: list[Block] = [
        Text(
            "Each viscosity was left out in turn, and predicted by a fresh fit of the others. The error is "
            "the NRMSE: the RMS difference over one period, as a share of the measured peak-to-peak. Plain "
            "interpolation, a straight line in log viscosity through the two nearest samples, shows what "
            "one gets with no model. Rescaling gives the left-out sample one gain for all its drives, "
            "which forgives errors of pipetting and position."
        ),
        *([_FROM_FIT_FILE] if is_from_fit_file else []),
        *(Notice(text) for text in validation.warnings),
        Plot(
            "left-out-errors",
            partial(errors_figure, validation),
            "The error at each left-out viscosity. Lower is better.",
        ),
        _summary_table(validation),
        _drive_table(validation),
        *_worst_case_plots(validation),
        Plot(
            "weight-distances",
            partial(distances_figure, validation),
            "How far the weights by number move when one viscosity is left out: the normalised Wasserstein "
            "distance (NWD). The joint distribution is ordered by core, then coating, then anisotropy.",
        ),
    ]
    return Section(TITLE, blocks, [_verdict(validation)])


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


def _error_cells(result: LeftOut | Comparison, as_text: Callable[[float], Cell]) -> dict[str, Cell]:
    return {_ERRORS[name]: None if e is None else as_text(e) for name, e in _errors(result).items()}


def _worst_of(fold: LeftOut) -> Comparison:
    return max(fold.comparisons, key=lambda each: each.nrmse_percent)


def _summary_table(validation: Validation) -> Table:
    rows = [
        {
            "Left out (mPa s)": viscosity_cell(fold.viscosity_pa_s),
            **_error_cells(fold, "{:.3f}%".format),
            "NWD": f"{fold.nwd['joint']:.3f}" if fold.nwd else None,
            "Prediction": "extrapolates" if fold.extrapolates else "within range",
            "Worst drive": _worst_of(fold).measured.drive.label,
        }
        for fold in validation.left_out
    ]
    return Table.of(
        rows,
        "NRMSE of the worst drive. Rescaled: with one gain for the left-out sample. Interpolation: a line "
        "in log viscosity. NWD: how far the weights by number moved from the full fit's, from 0 to 1.",
    )


def _drive_table(validation: Validation) -> Table:
    rows = [
        {
            "Left out (mPa s)": viscosity_cell(each.measured.viscosity_pa_s),
            "Sample": each.measured.sample or None,
            "Drive": each.measured.drive.label,
            **_error_cells(each, percent),
            "Gain": f"{each.gain:.4f}",
        }
        for fold in validation.left_out
        for each in fold.comparisons
    ]
    return Table.of(rows, "The errors at every drive", is_detail=True)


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
