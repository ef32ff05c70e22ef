"""How well values that were left out of a fit are predicted."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mps_analysis.comparison import Comparison
from mps_analysis.figures.signals import agreement_figure
from mps_analysis.figures.validation import distances_figure, errors_figure
from mps_analysis.fitting.verdict import POOR_RESIDUAL, UNRELIABLE_ERROR
from mps_analysis.validation import LeftOut, Validation
from mpsctl.display.blocks import Block, Cell, Choice, Finding, Notice, Plot, Section, Table, Text, View
from mpsctl.display.numbers import drive_data, percent, scaled, viscosity_cell
from mpsctl.display.plots import NO_CHOICE, nearest_viscosity, plots_by_drive, remade_by
from mpsctl.views.fitted import spanned_like, verdict_of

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
    "noise_nrmse_percent": "Noise",
}
_OVERALL = {
    "error_percent": "Model",
    "interpolation_error_percent": "Interpolation",
    "noise_percent": "Noise",
}


def validations_view(validations: Sequence[Validation]) -> View:
    simulated = any(each.fit.simulated for each in validations)
    data = {
        "by": validations[0].axis.name,
        "left_out": [_left_out_json(fold) for each in validations for fold in each.left_out],
        "worst_nrmse_percent": max(each.worst_nrmse_percent for each in validations),
        "worst_rescaled_nrmse_percent": max(each.worst_rescaled_nrmse_percent for each in validations),
        "simulated": simulated,
        "warnings": [text for each in validations for text in (*each.fit.warnings, *each.warnings)],
    }
    sections = []
    for each in validations:
        section, cause = (
            validation_section(each),
            [verdict_of(each.fit)] if each.fit.verdict.level == "caution" else [],
        )
        sections.append(replace(section, findings=[*cause, *section.findings], tracer=each.fit.tracer))
    return View(TITLE, sections, data, simulated)


def _errors(result: LeftOut | Comparison) -> dict[str, float | None]:
    return {name: getattr(result, name) for name in _ERRORS}


def _left_out_json(fold: LeftOut) -> dict[str, Any]:
    return {
        "tracer": fold.fit.tracer,
        "viscosity_mpa_s": scaled(fold.viscosity_pa_s, 1e3),
        fold.axis.key: scaled(fold.value, fold.axis.factor),
        **{name: getattr(fold, name) for name in _OVERALL},
        **_errors(fold),
        "extrapolates": fold.extrapolates,
        "nwd": fold.nwd,
        "drives": [
            {
                "sample": each.measured.sample,
                **drive_data(each.measured.drive),
                **_errors(each),
                "viscosity_mpa_s": scaled(each.measured.viscosity_pa_s, 1e3),
                "mostly_noise": each.is_mostly_noise,
                "gain": each.gain,
                "harmonics": each.predicted.harmonics,
                "predicted_real": each.predicted.values.real,
                "predicted_imag": each.predicted.values.imag,
            }
            for each in fold.comparisons
        ],
    }


def validation_section(validation: Validation, *, is_from_fit_file: bool = False) -> Section:
    name = validation.axis.name
    blocks: list[Block] = [
        Text(
            f"Each {name} was left out in turn, and predicted by a fresh fit of the others, which also "
            "chose its own grid. Plain interpolation, a straight line through the two nearest values, "
            "shows what one gets with no model, and the noise what a perfect model would get. The NRMSE is "
            "the RMS difference over one period without the fundamental, as a share of the measured "
            "peak-to-peak. Rescaling gives the left-out sample one gain for all its drives, which forgives "
            "errors of pipetting and position."
        ),
        *([_FROM_FIT_FILE] if is_from_fit_file else []),
        *(Notice(text) for text in validation.warnings),
        Plot(
            "left-out-errors",
            partial(errors_figure, validation),
            f"The error at each left-out {name}. Lower is better.",
        ),
        *_summary_tables(validation),
        _drive_table(validation),
        *_predicted_plots(validation),
    ]
    if any(fold.nwd for fold in validation.left_out):
        caption = (
            f"How far the weights by number move when one {name} is left out: the normalised Wasserstein "
            "distance (NWD). The joint distribution is ordered by core, then coating, then anisotropy."
        )
        blocks.append(Plot("weight-distances", partial(distances_figure, validation), caption))
    return Section(
        TITLE,
        blocks,
        [_verdict_on_loops(validation) if validation.fit.options.fundamental else _verdict(validation)],
    )


def _verdict_on_loops(validation: Validation) -> Finding:
    """The NRMSE leaves out the fundamental, which is most of a loop."""

    def span(name: str) -> str | None:
        errors = [error for fold in validation.left_out if (error := getattr(fold, name)) is not None]
        return " to ".join(dict.fromkeys(str(percent(end(errors))) for end in (min, max))) if errors else None

    worst = max(fold.error_percent for fold in validation.left_out)
    errors = f"With each {validation.axis.name} left out in turn, the error is "
    errors += f"{span('error_percent')} (relative L2)."
    for name, words in (
        ("interpolation_error_percent", "Plain interpolation gives"),
        ("noise_percent", "The noise is"),
    ):
        errors += f" {words} {span(name)}." if span(name) else ""
    lines = [line for fold in validation.left_out if (line := fold.interpolation_error_percent) is not None]
    if worst > 100 * UNRELIABLE_ERROR:
        return Finding(f"Do not rely on predictions. {errors}", "caution")
    if lines and max(lines) <= worst:
        return Finding(f"The model is no better than interpolation. {errors}")
    if worst > 100 * POOR_RESIDUAL:
        return Finding(f"The model predicts roughly. {errors}")
    return Finding(f"The model predicts well. {errors}", "good")


def _verdict(validation: Validation) -> Finding:
    """Judged after rescaling, since no method can foresee how a vial was pipetted."""
    rescaled, line = (
        validation.worst_rescaled_nrmse_percent,
        validation.worst_rescaled_interpolation_nrmse_percent,
    )
    errors = (
        f"With each {validation.axis.name} left out in turn, the worst error is "
        f"{percent(validation.worst_nrmse_percent)} (NRMSE), or {percent(rescaled)} after rescaling."
    )
    if line is not None:
        unscaled = validation.worst_interpolation_nrmse_percent
        errors += f" Plain interpolation gives {percent(unscaled)} and {percent(line)}."
    if all(fold.is_mostly_noise for fold in validation.left_out):
        return Finding("The signals are mostly noise, so they cannot test the predictions.", "caution")
    if rescaled > _ACCEPTABLE_NRMSE_PERCENT:
        return Finding(f"Do not rely on predictions. {errors}", "caution")
    if line is not None and line <= rescaled:
        return Finding(f"The model is no better than interpolation. {errors}")
    if validation.worst_nrmse_percent > _ACCEPTABLE_NRMSE_PERCENT:
        return Finding(f"The model predicts the shape, but not the size. {errors}", "caution")
    return Finding(f"The model predicts well. {errors}", "good")


def _error_cells(result: LeftOut | Comparison, as_text: Callable[[float], Cell]) -> dict[str, Cell]:
    return {_ERRORS[name]: None if e is None else as_text(e) for name, e in _errors(result).items()}


def _left_out_cell(fold: LeftOut) -> dict[str, Cell]:
    cell = (
        viscosity_cell(fold.value) if fold.viscosity_pa_s else f"{scaled(fold.value, fold.axis.factor, 4):g}"
    )
    return {f"Left out ({fold.axis.unit})": cell}


def _summary_tables(validation: Validation) -> list[Table]:
    overall = [
        {
            **_left_out_cell(fold),
            **{heading: percent(getattr(fold, name)) for name, heading in _OVERALL.items()},
            "Prediction": "extrapolates" if fold.extrapolates else "within range",
            "NWD": f"{fold.nwd['joint']:.3f}" if fold.nwd else None,
        }
        for fold in validation.left_out
    ]
    worst = [
        {
            **_left_out_cell(fold),
            **_error_cells(fold, "{:.3f}%".format),
            "Worst drive": "mostly noise" if fold.is_mostly_noise else fold.worst.measured.drive.label,
        }
        for fold in validation.left_out
    ]
    of_what = "the loops" if validation.fit.signals[0].calibrated else "the harmonics"
    moved = (
        " NWD: how far the weights by number moved, from 0 to 1."
        if any(row["NWD"] for row in overall)
        else ""
    )
    return [
        Table.of(overall, f"Relative L2 error of {of_what}, over all signals.{moved}"),
        Table.of(
            worst,
            "NRMSE of the worst signal that is not mostly noise. Rescaled: with one gain for its sample.",
        ),
    ]


def _drive_table(validation: Validation) -> Table:
    rows = [
        {
            **_left_out_cell(fold),
            "Sample": each.measured.sample or None,
            "Drive": each.measured.drive.label,
            **_error_cells(each, percent),
            "Gain": f"{each.gain:.4f}",
        }
        for fold in validation.left_out
        for each in fold.comparisons
    ]
    return Table.of(rows, "The errors at every drive", is_detail=True)


def _predicted_plots(validation: Validation, choice: Choice = NO_CHOICE) -> list[Plot]:
    """The worst case, or the worst at the chosen viscosity."""
    cases = [(fold, each) for fold in validation.telling for each in fold.telling]
    if choice.viscosity_pa_s is not None:
        cases = [(fold, each) for fold in validation.left_out for each in fold.comparisons]
        level = nearest_viscosity(
            (each.measured.viscosity_pa_s or 0 for _, each in cases), choice.viscosity_pa_s
        )
        cases = [(fold, each) for fold, each in cases if each.measured.viscosity_pa_s == level]
    cases.sort(key=lambda case: case[1].nrmse_percent)
    fold, worst = cases[-1]
    shown = {}
    for each in (each for of, each in cases if of is fold and each.measured.sample == worst.measured.sample):
        predicted = each.predicted
        transfer = fold.fit.transfer(predicted.drive, predicted.harmonics)
        spanned = spanned_like(predicted, predicted.values / np.where(transfer == 0, np.inf, transfer))
        shown[predicted.drive] = {"Measured": each.measured, "Predicted": predicted, "Spanned": spanned}
    caption = (
        f"{'The worst case' if choice.viscosity_pa_s is None else 'Left out'}: "
        f"{fold.axis.label(fold.value)}, "
        "predicted blind and not rescaled. The spanned signal is the particles' part alone, before H."
    )
    draw = partial(agreement_figure, shown, predictor=fold.fit)
    plots = plots_by_drive("predicted", shown, draw, caption, choice)
    return remade_by(partial(_predicted_plots, validation), plots)
