"""How well values that were left out of a fit are predicted."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from mps_analysis.figures.signals import agreement_figure
from mps_analysis.figures.validation import distances_figure, errors_figure
from mps_analysis.measurements.axes import Axis
from mps_analysis.showing.columns import (
    DETAILS,
    DRIVE,
    SAMPLE,
    TRACER,
    VISCOSITY,
    Column,
    Unit,
    as_data,
    through,
)
from mps_analysis.validation.leave_out import EXTRAPOLATES, NRMSES, OVERALL_ERRORS, LeftOut, Validation
from mps_analysis.validation.score import score_of
from mps_analysis.value import percent, scaled
from mpsctl.display.blocks import Block, Finding, Listing, Notice, Plot, Section, Table, Text, View
from mpsctl.display.plots import NO_CHOICE, Choice, nearest_viscosity, plots_by_drive
from mpsctl.views.fitted import spanned_like, verdict_of
from mpsctl.views.tiles import validation_tiles

TITLE = "Prediction test"
_JUDGEMENTS = {
    "unreliable": "Do not rely on predictions.",
    "beaten": "Plain interpolation beats the model.",
    "shape": "The model predicts the shape, but not the size.",
    "rough": "The model predicts roughly.",
    "good": "The model predicts well.",
}
_FROM_FIT_FILE = Notice(
    "A fit file holds only the harmonics that were chosen with all samples, so this test is slightly less "
    "strict than one of the run or table itself."
)
_NWD = Column("nwd", "NWD", text="{0[joint]:.3f}")
_COMPARISON_COLUMNS = [
    *through("measured", [SAMPLE, DETAILS, *DRIVE, replace(VISCOSITY, name="")]),
    *NRMSES,
    Column("gain", "Gain", text="{:.4f}"),
    Column("mostly_noise", of="is_mostly_noise"),
    Column("harmonics", of="predicted.harmonics"),
    Column("predicted_real", of="predicted.values.real"),
    Column("predicted_imag", of="predicted.values.imag"),
]


def validations_view(validations: Sequence[Validation], choice: Choice = NO_CHOICE) -> View:
    choice.require_some_of(drive for each in validations for drive in each.fit.drives)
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
        section = validation_section(each, choice)
        cause = [verdict_of(each.fit)] if each.fit.verdict.level == "caution" else []
        sections.append(replace(section, findings=[*cause, *section.findings], tracer=each.fit.tracer))
    return View(TITLE, sections, data, simulated, listings=_listings(validations))


def _listings(validations: Sequence[Validation]) -> list[Listing]:
    of_a_fold = [replace(TRACER, of="fit.tracer"), _left_out_column(validations[0].axis)]
    errors = [
        *(replace(column, name=f"{column.name}, L2 error") for column in OVERALL_ERRORS),
        *(replace(column, name=f"{column.name}, NRMSE") for column in NRMSES),
        replace(EXTRAPOLATES, name="Extrapolates"),
        Column("mostly_noise", of="is_mostly_noise"),
        Column("nwd", "NWD", of=lambda fold: fold.nwd["joint"] if fold.nwd else None),
    ]
    folds = [fold for each in validations for fold in each.left_out]
    of_a_case = [*through(itemgetter(0), of_a_fold), *through(itemgetter(1), _COMPARISON_COLUMNS)]
    cases = [(fold, each) for fold in folds for each in fold.comparisons]
    return [
        Listing("Left out", of_a_fold + errors, folds),
        Listing("Each drive", of_a_case, cases, is_detail=True),
    ]


def _left_out_column(axis: Axis) -> Column:
    text = VISCOSITY.text if axis.name == "viscosity" else lambda value: f"{scaled(value, 1, 4):g}"
    return Column(
        axis.key,
        "Left out",
        Unit(axis.dimension.unit, axis.dimension.factor, axis.key.removeprefix(axis.name)),
        of="value",
        text=text,
    )


def _left_out_json(fold: LeftOut) -> dict[str, Any]:
    columns = [
        replace(TRACER, of="fit.tracer"),
        VISCOSITY,
        _left_out_column(fold.axis),
        *OVERALL_ERRORS,
        *NRMSES,
        EXTRAPOLATES,
        _NWD,
    ]
    return as_data(columns, fold) | {"drives": [as_data(_COMPARISON_COLUMNS, c) for c in fold.comparisons]}


def validation_section(validation: Validation, choice: Choice, *, is_from_fit_file: bool = False) -> Section:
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
        *_tables(validation),
        *_predicted_plots(validation, choice),
    ]
    if any(fold.nwd for fold in validation.left_out):
        caption = (
            f"How far the weights by number move when one {name} is left out: the normalised Wasserstein "
            "distance (NWD). The joint distribution is ordered by core, then coating, then anisotropy."
        )
        blocks.append(Plot("weight-distances", partial(distances_figure, validation), caption))
    return Section(TITLE, blocks, [_verdict(validation)], tiles=validation_tiles(validation))


def _verdict(validation: Validation) -> Finding:
    score, name = score_of(validation), validation.axis.name
    if score.kind == "noise":
        return Finding("The signals are mostly noise, so they cannot test the predictions.", "caution")
    text = f"{_JUDGEMENTS[score.kind]} With each {name} left out in turn, the model misses it by at most "
    if validation.fit.options.fundamental:
        text += f"{percent(score.model_percent)} of the loops' size."
    else:
        text += (
            f"{percent(score.model_percent)} of the signal's peak-to-peak, or by "
            f"{percent(validation.worst_nrmse_percent)} if the vial's own gain is not allowed for."
        )
    if score.line_percent is not None:
        text += f" A straight line through the nearest two misses by {percent(score.line_percent)}."
    return Finding(text, score.level)


def _tables(validation: Validation) -> list[Table]:
    folds, left_out = validation.left_out, _left_out_column(validation.axis)
    of_what = "the loops" if validation.fit.signals[0].calibrated else "the harmonics"
    overall = f"Relative L2 error of {of_what}, over all signals."
    if any(fold.nwd for fold in folds):
        overall += " NWD: how far the weights by number moved, from 0 to 1."
    worst = "NRMSE of the worst signal that is not mostly noise. Rescaled: with one gain for its sample."
    precise = [replace(column, text="{:.3f}%") for column in NRMSES]
    of_a_case = [*through(itemgetter(0), [left_out]), *through(itemgetter(1), _COMPARISON_COLUMNS)]
    cases = [(fold, each) for fold in folds for each in fold.comparisons]
    return [
        Table.of([left_out, *OVERALL_ERRORS, EXTRAPOLATES, _NWD], folds, overall),
        Table.of([left_out, *precise, Column("", "Worst drive", of=_worst_drive)], folds, worst),
        Table.of(of_a_case, cases, "The errors at every drive", is_detail=True),
    ]


def _worst_drive(fold: LeftOut) -> str:
    return "mostly noise" if fold.is_mostly_noise else fold.worst.measured.drive.label


def _predicted_plots(validation: Validation, choice: Choice) -> list[Plot]:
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
    for own_fold, each in cases:
        if own_fold is not fold or each.measured.sample != worst.measured.sample:
            continue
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
    return plots_by_drive("predicted", shown, draw, caption, choice)
