"""`mpsctl report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import note, progress_bars, say, show
from mpsctl.cli.model_options import build_options, with_fit_choices
from mpsctl.cli.options import FigureFormatOption, FiguresOption, JsonFlag, selected_signals, with_selection


@with_fit_choices
@with_selection
def report(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Runs, harmonic tables, MDF files or fit files.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML page to write.")],
    *,
    figures: FiguresOption = None,
    figure_format: FigureFormatOption = "svg",
    predict_viscosity_mpa_s: Annotated[
        list[float] | None, typer.Option(help="Also predict this viscosity, with intervals. Repeats.")
    ] = None,
    show_frequency_hz: Annotated[
        list[float] | None, typer.Option(help="Draw only the drives of this frequency. Repeats.")
    ] = None,
    show_amplitude_mt: Annotated[
        list[float] | None, typer.Option(help="Draw only the drives of this amplitude. Repeats.")
    ] = None,
    show_viscosity_mpa_s: Annotated[
        float | None, typer.Option(help="The sample that the figures of the fit and the prediction show.")
    ] = None,
    validate: Annotated[bool, typer.Option(help="Leave out each viscosity in turn and predict it.")] = True,
    choices: dict[str, Any],
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Write one self-contained HTML page: a verdict, signals, metrics, fit, sizes and settings.

    The input is fitted and validated first. A fit file among the inputs is used as it is.
    """
    from mpsctl.display.plots import Choice
    from mpsctl.exchange.inputs import load
    from mpsctl.views.html import check_outputs, write_page
    from mpsctl.views.provenance import option_words
    from mpsctl.views.report import study_view
    from mpsctl.workflows.study import STEPS, analyse

    check_outputs(out, figures, figure_format)
    if figures is None and figure_format != "svg":
        raise InputError("--figure-format needs a folder to write to. Add --figures DIR.")
    loaded = load(inputs)
    data = loaded.without_fits
    unusable = option_words((choices if loaded.fit_paths else {}) | ({} if data.files else selection))
    if unusable:
        raise InputError(
            f"{unusable[0]} cannot change a finished fit. Give the run or table in place of the fit file."
        )
    with progress_bars() as progress:
        study = analyse(
            loaded,
            build_options(data, choices),
            steps=[step for step in STEPS if validate or step != "validate"],
            signals=selected_signals(data, **selection),
            predict_viscosities_pa_s=[value * 1e-3 for value in predict_viscosity_mpa_s or ()],
            progress=progress,
        )
        shown = Choice(
            show_frequency_hz or (),
            [value * 1e-3 for value in show_amplitude_mt or ()],
            show_viscosity_mpa_s and show_viscosity_mpa_s * 1e-3,
        )
        view = study_view(study, selection | choices | ({} if validate else {"validate": False}), shown)
        write_page(view, out, figures_dir=figures, figure_format=figure_format, progress=progress)
    if as_json:
        show(view, as_json, out=out, figures=figures)
    else:
        if study.simulated:
            print("Simulated data.")
        for line in view.data["verdict"]:
            say(
                f"{line['tracer']}: {line['text']}"
                if line["tracer"] and len(study.tracers) > 1
                else line["text"]
            )
    note(f"Wrote {out}{f', and its figures into {figures}' if figures else ''}.")
