"""How well values that were left out of a fit are predicted."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

from mps_analysis.figures.signals import agreement_figure, are_loops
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
from mpsctl.views.fitted import verdict_of
from mpsctl.views.tiles import validation_tiles

TITLE = "Prediction test"
_JUDGEMENTS = {
    "unreliable": "Do not rely on predictions.",
    "beaten": "Plain interpolation beats the model.",
    "shape": "The model predicts the shape, but not the size.",
    "rough": "The model predicts roughly.",
    "good": "The model predicts well.",
}
_NOTABLE_GAIN = 1.2
_FROM_FIT_FILE = Notice(
    "A fit file holds only the harmonics that were chosen with all samples, so this test is slightly less "
    "strict than one of the run or table itself."
)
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
        section, details = validation_sections(each, choice)
        cause = [verdict_of(each.fit)] if each.fit.verdict.level == "caution" else []
        sections.append(replace(section, findings=[*cause, *section.findings], tracer=each.fit.tracer))
        sections.append(replace(details, tracer=each.fit.tracer))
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
        Column("nwd"),
    ]
    return as_data(columns, fold) | {"drives": [as_data(_COMPARISON_COLUMNS, c) for c in fold.comparisons]}


def validation_sections(
    validation: Validation, choice: Choice, *, is_from_fit_file: bool = False
) -> list[Section]:
    """The test, and then its details."""
    name, predicted = validation.axis.name, _predicted_plots(validation, choice)
    fits = len({fold.fit for fold in validation.left_out})
    together = " in turn" if fits == len(validation.left_out) else f" with one of {fits} groups"
    blocks: list[Block] = [
        Text(
            f"Each {name} was left out{together}, and predicted by a fresh fit of the others. Plain "
            "interpolation, a straight line through the two nearest values, shows what one gets with no "
            "model. The noise shows what a perfect model would get. “Rescaled” gives the left-out vial one "
            "gain for all its drives, since no method can foresee how it was pipetted or placed."
        ),
        *([_FROM_FIT_FILE] if is_from_fit_file else []),
        *(Notice(text) for text in validation.warnings),
        Plot(
            "left-out-errors",
            partial(errors_figure, validation),
            f"The RMS error of the prediction at each left-out {name}. Lower is better.",
        ),
        *predicted[:1],
    ]
    details: list[Block] = [*_tables(validation), *predicted[1:]]
    if any(fold.nwd for fold in validation.left_out):
        caption = (
            f"How far the distributions by number move when one {name} is left out: the normalised "
            "Wasserstein distance (NWD). The joint one is ordered by core, then coating, then anisotropy."
        )
        details.append(Plot("weight-distances", partial(distances_figure, validation), caption))
    return [
        Section(TITLE, blocks, [_verdict(validation)], tiles=validation_tiles(validation)),
        Section("The prediction test in detail", details, is_detail=True),
    ]


def _verdict(validation: Validation) -> Finding:
    score, name = score_of(validation), validation.axis.name
    if score.kind == "noise":
        return Finding("The signals are mostly noise, so they cannot test the predictions.", "caution")
    text = f"{_JUDGEMENTS[score.kind]} "
    missed = f"left-out {name} is missed by at most {percent(score.model_percent)}"
    if validation.fit.options.fundamental:
        text += f"A {missed} of the loops' size."
    else:
        text += f"After rescaling, a {missed} of the signal's peak-to-peak"
        unscaled = validation.worst_nrmse_percent
        is_of_note = unscaled > _NOTABLE_GAIN * score.model_percent
        text += f" ({percent(unscaled)} with the vial's own error of gain)." if is_of_note else "."
    if score.line_percent is not None:
        text += f" A straight line through the nearest two misses by at most {percent(score.line_percent)}"
        text += (
            f", and is the closer in {score.line_wins} of {score.cases} cases." if score.line_wins else "."
        )
    return Finding(text, score.level)


def _tables(validation: Validation) -> list[Table]:
    """By the measure that the verdict rests on."""
    folds, left_out = validation.left_out, _left_out_column(validation.axis)
    if validation.fit.options.fundamental:
        errors, caption = OVERALL_ERRORS, "The RMS error over all signals, as a share of their size."
    else:
        errors = [*NRMSES, Column("", "Worst drive", of=_worst_drive)]
        caption = "The RMS error of the worst signal, as a share of its peak-to-peak (NRMSE)."
    of_a_case = [*through(itemgetter(0), [left_out]), *through(itemgetter(1), _COMPARISON_COLUMNS)]
    cases = [(fold, each) for fold in folds for each in fold.comparisons]
    return [
        Table.of([left_out, *errors, EXTRAPOLATES], folds, caption),
        Table.of(of_a_case, cases, "The NRMSE at every drive", is_detail=True),
    ]


def _worst_drive(fold: LeftOut) -> str:
    return "mostly noise" if fold.is_mostly_noise else fold.worst.measured.drive.title


def _predicted_plots(validation: Validation, choice: Choice) -> list[Plot]:
    """The worst case, or the worst at the chosen viscosity."""
    cases = [(fold, each) for fold in validation.telling for each in fold.telling]
    if choice.viscosity_pa_s is not None:
        cases = [(fold, each) for fold in validation.left_out for each in fold.comparisons]
        level = nearest_viscosity(
            (each.measured.viscosity_pa_s or 0 for _, each in cases), choice.viscosity_pa_s
        )
        cases = [(fold, each) for fold, each in cases if each.measured.viscosity_pa_s == level]
    as_loops = are_loops(validation.fit.signals)
    fold, worst = max(cases, key=lambda case: case[0].error_percent if as_loops else case[1].nrmse_percent)
    pairs = [
        (each.measured, each.predicted)
        for own_fold, each in cases
        if own_fold is fold and each.measured.sample == worst.measured.sample
    ]
    caption = (
        f"{'The worst case' if choice.viscosity_pa_s is None else 'Left out'}: "
        f"{fold.axis.label(fold.value)}, predicted from the others and not rescaled."
    )
    drives, draw = [each.drive for each, _ in pairs], partial(agreement_figure, pairs, predictor=fold.fit)
    return plots_by_drive("predicted", drives, draw, caption, choice)
