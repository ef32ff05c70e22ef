"""The commands that put a tracer to use: as a sensor, beside others, or in a scanner."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import note, note_written, progress_bars, show
from mpsctl.cli.options import (
    AppendOption,
    FigureFormatOption,
    FiguresOption,
    FitArgument,
    InputsArgument,
    JsonFlag,
    ReportOption,
    SchedulerOption,
    TableOption,
    option_group,
    selected_signals,
    with_selection,
)
from mpsctl.options import ESTIMATE, OPTIMIZE, Option, in_si

_RIG = Option("Rig", str, "A rig file or name, for its limits and cooling.")
_SCAN = {
    "viscosities_mpa_s": Option(
        "Viscosity, mPa s",
        float,
        "Two values are compared. Default: the thinnest fitted, or water.",
        repeats=True,
        flag="--viscosity-mpa-s",
    ),
    "temperature_k": Option("Temperature, K", float, "Default: the fit's."),
    "tracer": Option("Tracer", str, "Default: every tracer in the file."),
}


@option_group("choices", ESTIMATE)
@with_selection
def estimate(
    fit_file: Annotated[
        Path,
        typer.Argument(
            metavar="FIT", help="A fit file. For iron and mixture, also a run or table of standards."
        ),
    ],
    inputs: InputsArgument,
    choices: dict[str, Any],
    selection: dict[str, Any],
    out: TableOption = None,
    append_to: AppendOption = None,
    as_json: JsonFlag = False,
    reference: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A further fit, or more standards. Repeats.")
    ] = None,
) -> None:
    """Estimate the viscosity, iron, bound share, growth or mixture of samples, with 95% intervals.

    What a sample states of that quantity, and of its iron, is not used.
    """
    from mps_analysis.sensing.quantities import BY_STANDARDS
    from mpsctl.views.appending import check_appending, write_estimates
    from mpsctl.views.estimates import estimates_view
    from mpsctl.workflows import sensing

    check_appending(out, append_to, inputs)
    signals = selected_signals(inputs, **selection)
    references: list[Any] = [fit_file, *(reference or ())]
    sources = [*references, *inputs]
    # A run that holds its own standards is read once.
    if references == inputs and not selection and choices.get("quantity") in BY_STANDARDS:
        references = signals
    with progress_bars() as progress:
        estimates = sensing.estimate(references, signals, **in_si(choices), progress=progress)
    if all(each.status == "unusable" for each in estimates):
        raise InputError(f"No sample can be estimated with {fit_file}. {estimates[0].warnings[0]}")
    view = estimates_view(estimates)
    paths = write_estimates(view, estimates, out, append_to, sources, choices | selection)
    show(view, as_json, files=paths)
    note_written(*paths)


def compare(
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="INPUT...", help="Runs, harmonic tables, MDF files, fit files or folders."),
    ],
    reference: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The entry that the others must match. Default: their median."),
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=SIZE",
            help="Repeats. Default: a3_per_mg=15 (%), a5_a3=2 (%), phase3_deg=1. Also tau_percent.",
        ),
    ] = None,
    out: TableOption = None,
    report: ReportOption = None,
    figures: FiguresOption = None,
    figure_format: FigureFormatOption = "svg",
    as_json: JsonFlag = False,
) -> None:
    """Put tracers, batches or days side by side, and say which are off."""
    from mpsctl.views.comparison import comparison_view
    from mpsctl.views.html import check_outputs, write_page
    from mpsctl.views.spreadsheet import check_spreadsheet, write_spreadsheet
    from mpsctl.workflows import comparison

    check_spreadsheet(out)
    check_outputs(report, figures, figure_format)
    limits = dict(map(_limit, limit or ()))
    with progress_bars(is_often_quick=True) as progress:
        found = comparison.compare(inputs, reference=reference, limits=limits, progress=progress)
    view = comparison_view(found)
    paths = write_spreadsheet(view, out, inputs)
    paths += write_page(view, report, figures_dir=figures, figure_format=figure_format)
    show(view, as_json, files=paths)
    note_written(*paths)


def _limit(text: str) -> tuple[str, float]:
    from mpsctl.fileio.numbers import NumberStyle

    name, _, size = text.partition("=")
    try:
        return name.strip(), NumberStyle().parse(size.rstrip("%° "))
    except ValueError:
        raise InputError(
            f"--limit is {text!r}, but must be a key and a number, as in a3_per_mg=10."
        ) from None


@option_group("choices", {"rig": _RIG, **OPTIMIZE})
def optimize(
    fit_file: FitArgument,
    choices: dict[str, Any],
    out: Annotated[Path | None, typer.Option(help="Write the best drive as a protocol.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write the advice and its figures as HTML.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the drive that detects the smallest change of viscosity or temperature."""
    from mpsctl.fileio.new_files import require_new
    from mpsctl.protocol import save_protocol
    from mpsctl.views.advice import advice_view
    from mpsctl.views.html import write_page
    from mpsctl.workflows import sensing

    for path in filter(None, (out, report)):
        require_new(path)
    if out and report and out.resolve() == report.resolve():
        raise InputError(f"{out} cannot be both the protocol and the report.")
    with progress_bars() as progress:
        advice = sensing.optimize(fit_file, **in_si(choices), progress=progress)
    if out:
        save_protocol(advice.protocol(folder=out.parent), out)
        note(f"Wrote {out}. Name your samples in it, and run `mpsctl measure` on it.")
    view = advice_view(advice)
    note_written(*write_page(view, report))
    show(view, as_json, protocol=out)


@option_group("choices", _SCAN)
def scan(
    fit_file: FitArgument,
    scanner: Annotated[
        str, typer.Argument(help="A scanner file, or one of the names one-drive and lissajous.")
    ],
    choices: dict[str, Any],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The new MDF calibration file.")] = None,
    against: Annotated[
        Path | None, typer.Option(metavar="FIT", help="A second tracer to tell apart.")
    ] = None,
    report: ReportOption = None,
    figures: FiguresOption = None,
    figure_format: FigureFormatOption = "svg",
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Predict a scanner's system matrix and resolution. An interrupted scan goes on where it was."""
    from mps_analysis.dictionary.workers import cluster_executor
    from mpsctl.views.html import check_outputs, write_page
    from mpsctl.views.scans import scan_view
    from mpsctl.workflows import scan as workflow

    check_outputs(report, figures, figure_format)
    fits = [fit_file, *filter(None, [against])]
    with cluster_executor(scheduler) if scheduler else nullcontext() as executor, progress_bars() as progress:
        found = workflow.scan(fits, scanner, out, **in_si(choices), executor=executor, progress=progress)
    view = scan_view(found)
    paths = [each.path for each in found.matrices if each.path]
    paths += write_page(view, report, figures_dir=figures, figure_format=figure_format)
    show(view, as_json, files=paths)
    note_written(*paths, otherwise="Nothing is written without --out or --report.")
