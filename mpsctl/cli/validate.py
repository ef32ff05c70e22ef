"""`mpsctl validate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpsctl.cli.analysis_options import with_fit_choices, with_selection
from mpsctl.cli.console import JsonFlag, print_json, print_table, progress_bars
from mpsctl.cli.fit_options import build_options
from mpsctl.cli.selection import selected_signals
from mpsctl.display.numbers import scaled

if TYPE_CHECKING:
    from mps_analysis.validation import Comparison, LeftOut, Validation

_ERRORS = {
    "nrmse_percent": "model",
    "rescaled_nrmse_percent": "rescaled",
    "interpolation_nrmse_percent": "interpolation",
    "rescaled_interpolation_nrmse_percent": "rescaled",
}


def register(app: typer.Typer) -> None:
    app.command()(validate)


@with_fit_choices
@with_selection
def validate(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Runs, harmonic tables or MDF files.")
    ],
    choices: dict[str, Any],
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Leave out each viscosity in turn, refit, and predict it.

    The error of plain interpolation stands beside the model's. Each tracer is validated apart.
    """
    from mpsctl.workflows.validate import validate_tracers

    # Errors need no intervals, and refits are quicker without.
    choices.setdefault("draws", 0)
    options = build_options(inputs, **choices)
    signals = selected_signals(inputs, **selection)
    with progress_bars() as progress:
        validations = validate_tracers(signals, options, progress=progress)
    if as_json:
        print_json(
            {
                "left_out": [_left_out_json(fold) for each in validations for fold in each.left_out],
                "worst_nrmse_percent": max(each.worst_nrmse_percent for each in validations),
                "worst_rescaled_nrmse_percent": max(
                    each.worst_rescaled_nrmse_percent for each in validations
                ),
                "simulated": any(each.fit.simulated for each in validations),
                "warnings": [text for each in validations for text in (*each.fit.warnings, *each.warnings)],
            }
        )
        return
    for validation in validations:
        show_validation(validation)
    print("Rescaled: with one gain for the left-out sample. Interpolation: a straight line in log viscosity.")
    print("NWD: how far the weights by number moved from those of the full fit, from 0 to 1.")


def _errors(result: "LeftOut | Comparison") -> dict[str, float | None]:
    return {name: getattr(result, name) for name in _ERRORS}


def _left_out_json(fold: "LeftOut") -> dict[str, Any]:
    return {
        "tracer": fold.fit.tracer,
        "viscosity_mpa_s": scaled(fold.viscosity_pa_s, 1e3),
        **_errors(fold),
        "extrapolates": fold.extrapolates,
        "nwd": fold.nwd,
        "drives": [
            {
                "sample": each.measured.sample,
                "frequency_hz": each.measured.drive.frequency_hz,
                "amplitude_mt": scaled(each.measured.drive.amplitude_t, 1e3),
                "offset_mt": scaled(each.measured.drive.offset_t, 1e3),
                "waveform": each.measured.drive.waveform.name,
                **_errors(each),
                "gain": each.gain,
                "harmonics": each.predicted.harmonics,
                "predicted_real": each.predicted.values.real,
                "predicted_imag": each.predicted.values.imag,
            }
            for each in fold.comparisons
        ],
    }


def show_validation(validation: "Validation") -> None:
    name = (validation.fit.tracer or "Validation") + " (simulated data)" * validation.fit.simulated
    print_table(
        f"{name}: NRMSE of the worst drive, in %",
        ["left out (mPa s)", *_ERRORS.values(), "NWD", ""],
        (
            [
                fold.viscosity_pa_s * 1e3,
                *(None if error is None else f"{error:.3f}" for error in _errors(fold).values()),
                f"{fold.nwd['joint']:.3f}" if fold.nwd else None,
                "extrapolates" * fold.extrapolates,
            ]
            for fold in validation.left_out
        ),
    )
