"""`mpsctl report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.analysis_options import with_fit_choices, with_selection
from mpsctl.cli.console import JsonFlag, note, print_json, progress_bars
from mpsctl.cli.fit_options import build_options
from mpsctl.cli.selection import selected_signals

FiguresOption = Annotated[
    Path | None, typer.Option("--figures", metavar="DIR", help="Also write each figure into this folder.")
]
FigureFormatOption = Annotated[
    str, typer.Option("--figure-format", metavar="svg|pdf", help="Of those files.")
]


def register(app: typer.Typer) -> None:
    app.command()(report)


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
    validate: Annotated[bool, typer.Option(help="Leave out each viscosity in turn and predict it.")] = True,
    choices: dict[str, Any],
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Write one self-contained HTML page: a verdict, signals, metrics, fit, sizes and settings.

    The input is fitted and validated first. A fit file among the inputs is used as it is.
    """
    from mpsctl.views.report import check_request, write_study
    from mpsctl.workflows.study import gather, is_fit_file

    viscosities_pa_s = [value * 1e-3 for value in predict_viscosity_mpa_s or ()]
    file_format: Any = figure_format.lower()
    check_request(out, figures, file_format, viscosities_pa_s)
    if figures is None and file_format != "svg":
        raise InputError("--figure-format needs a folder to write to. Add --figures DIR.")
    data = [path for path in inputs if not is_fit_file(path)]
    unusable = _words((choices if len(data) < len(inputs) else {}) | ({} if data else selection))
    if unusable:
        raise InputError(
            f"{unusable[0]} cannot change a finished fit. Give the run or table in place of the fit file."
        )
    options, signals = build_options(data, **choices), selected_signals(data, **selection)
    with progress_bars() as progress:
        study = gather(
            inputs,
            signals=signals,
            options=options,
            validations=None if validate else [],
            predict_viscosities_pa_s=viscosities_pa_s,
            arguments=_words(selection | choices) + ["--no-validate"] * (not validate),
            progress=progress,
        )
        sections = write_study(study, out, figures_dir=figures, figure_format=file_format, progress=progress)
    findings = [(section.tracer, finding) for section in sections for finding in section.findings]
    if as_json:
        verdict = [{"tracer": tracer, "level": each.level, "text": each.text} for tracer, each in findings]
        print_json({"out": out, "figures": figures, "simulated": study.simulated, "verdict": verdict})
    else:
        if study.simulated:
            print("Simulated data.")
        for tracer, finding in findings:
            print(f"{tracer}: {finding.text}" if tracer and len(study.tracers) > 1 else finding.text)
    note(f"Wrote {out}{f', and its figures into {figures}' if figures else ''}.")


def _words(given: dict[str, Any]) -> list[str]:
    """The options as they could be typed again. A file is named without its folder."""
    words = []
    for name, value in given.items():
        option = name.replace("_", "-")
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, dict):
                words += _words(each)
            elif isinstance(each, bool):
                words.append(f"--{option}" if each else f"--no-{option}")
            else:
                words += [
                    f"--{option}",
                    Path(each).name if name == "transfer" or isinstance(each, Path) else str(each),
                ]
    return words
