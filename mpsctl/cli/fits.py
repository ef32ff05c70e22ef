"""The commands that fit a tracer, test the fit, and predict from it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import note, note_written, progress_bars, say, show
from mpsctl.cli.model_options import WAVEFORMS, build_options, parse_waveform, with_fit_choices
from mpsctl.cli.options import (
    FigureFormatOption,
    FiguresOption,
    FitArgument,
    InputsArgument,
    InputsOrFitsArgument,
    JsonFlag,
    ReportOption,
    TableOption,
    option_group,
    selected_measurements,
    with_selection_to_fit,
)
from mpsctl.options import Option, in_si

if TYPE_CHECKING:
    from mps_analysis.fitting import Fit
    from mpsctl.exchange.inputs import LoadedInputs

_TABLES = (".csv", ".xlsx")


@with_selection_to_fit
@with_fit_choices
def fit(
    inputs: InputsArgument,
    *,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FIT",
            help="The fit file to write. With --each: a folder for the fits, or a table NAME.csv or "
            "NAME.xlsx, whose fits go into the folder NAME-fits.",
        ),
    ] = None,
    each: Annotated[
        bool, typer.Option("--each", help="Fit each input, and each run of a folder, on its own.")
    ] = False,
    choices: dict[str, Any],
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Fit particle weights and the transfer function, for each tracer apart.

    A run is fitted as its protocol asked, unless an option says otherwise.
    """
    from mpsctl.exchange.inputs import load
    from mpsctl.fileio.new_files import require_new
    from mpsctl.storage.fit_file import save_fits
    from mpsctl.views.fitted import fits_view
    from mpsctl.workflows.fitting import fit_tracers

    if each:
        _fit_each(inputs, out, choices, selection, as_json)
        return
    if out is None:
        raise InputError("Give “out”, the fit file to write.")
    if out.suffix.lower() in _TABLES:
        raise InputError(
            f"{out} would be a fit file. End it in .h5, and `mpsctl info FIT --out {out.name}` then writes "
            "its sizes. For a row for each input, fit “each” on its own."
        )
    require_new(out)
    loaded = load(inputs)
    options, signals = build_options(loaded, choices), selected_measurements(loaded, **selection)
    with progress_bars() as progress:
        fits = fit_tracers(loaded, options, signals=signals, progress=progress)
    save_fits(fits, out)
    show(fits_view(fits), as_json, out=out)
    note_written(out)


def _fit_each(
    inputs: list[Path], out: Path | None, choices: dict[str, Any], selection: dict[str, Any], as_json: bool
) -> None:
    from mpsctl.views.fit_rows import each_view
    from mpsctl.views.spreadsheet import check_spreadsheet, write_spreadsheet
    from mpsctl.workflows.fit_each import fitted_apart
    from mpsctl.workflows.fitting import fit_tracers

    def fit_one(loaded: "LoadedInputs") -> "list[Fit]":
        options, signals = build_options(loaded, choices), selected_measurements(loaded, **selection)
        return fit_tracers(loaded, options, signals=signals)

    table = out if out and out.suffix.lower() in _TABLES else None
    is_file_name = table or (out and out.suffix.lower() == ".h5")
    folder = out.with_name(f"{out.stem}-fits") if out and is_file_name else out
    check_spreadsheet(table)
    with progress_bars() as progress:
        rows = fitted_apart(inputs, fit_one, folder, progress)
    view = each_view(rows)
    paths = write_spreadsheet(view, table, list(dict.fromkeys(row.path for row in rows)), choices | selection)
    show(view, as_json, out=folder, files=paths)
    note_written(*paths, folder and f"the fits into {folder}", otherwise="Nothing is written without --out.")


def _values(title: str, flag: str, text: str) -> Option:
    return Option(title, float, text, repeats=True, flag=flag)


_NEW_DRIVE = "Also one that was not measured, unless the fit's H is free."
_PREDICT = {
    "viscosities_mpa_s": _values("Viscosity, mPa s", "--viscosity-mpa-s", "inf means an immobilised sample."),
    "glycerol_vol_percents": _values(
        "Glycerol, vol %", "--glycerol-vol-percent", "Its viscosity follows the temperature."
    ),
    "frequencies_hz": _values("Frequency, Hz", "--frequency-hz", _NEW_DRIVE),
    "amplitudes_mt": _values("Amplitude, mT", "--amplitude-mt", _NEW_DRIVE),
    "offsets_mt": _values("Offset, mT", "--offset-mt", "A static field along the drive."),
    "waveform": Option("Waveform", str, f"{WAVEFORMS}. Default: the fitted ones.", metavar="SHAPE"),
    "temperatures_k": _values("Temperature, K", "--temperature-k", "The transfer function stays as fitted."),
    "what": Option(
        "What",
        str,
        "signal; or loop, psf, heating, susceptibility or magnetisation, at any drive.",
        default="signal",
        metavar="NAME",
    ),
    "iron_mg": Option("Iron, mg", float, "Default: that of the fitted samples."),
    "tracer": Option("Tracer", str, "Default: every tracer in the file."),
}


@option_group("choices", _PREDICT)
def predict(
    fit_file: FitArgument,
    choices: dict[str, Any],
    out: TableOption = None,
    report: ReportOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Predict signals, or properties of the particles alone, with 95% intervals.

    An option that repeats and is left out means every fitted value. Signals are written as a harmonic table.
    A tracer file needs a drive, and is in water unless a liquid is given.
    """
    from mpsctl.fileio.new_files import require_new
    from mpsctl.views.signals import predictions_view
    from mpsctl.views.spreadsheet import check_spreadsheet, write_spreadsheet
    from mpsctl.workflows import predict as workflow

    is_signal = choices.get("what", "signal").lower() == "signal"
    is_harmonic_csv = is_signal and out and out.suffix.lower() != ".xlsx"
    check_spreadsheet(None if is_harmonic_csv else out)
    for path in filter(None, (out, report)):
        require_new(path)
    if "waveform" in choices:
        choices["waveform"] = parse_waveform(choices["waveform"])
    with progress_bars() as progress:
        found = workflow.predict(fit_file, **in_si(choices), progress=progress)
    if is_signal:
        view = predictions_view(found)
    else:
        from mpsctl.views.properties import properties_view

        view = properties_view(found)
    if out and is_harmonic_csv:
        from mpsctl.exchange.table import write_table

        write_table([each.signal for each in found], out)
    else:
        write_spreadsheet(view, out, [fit_file], choices)
    if report:
        # Matplotlib takes longer to load than a prediction to compute.
        from mpsctl.views.html import write_page

        write_page(view, report)
    note_written(out, report)
    show(view, as_json)


@with_fit_choices
@with_selection_to_fit
def validate(
    inputs: InputsArgument,
    choices: dict[str, Any],
    selection: dict[str, Any],
    by: Annotated[
        str, typer.Option(metavar="viscosity|amplitude|frequency|temperature", help="What to leave out.")
    ] = "viscosity",
    out: TableOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Leave out each viscosity, or what --by names, in turn, refit, and predict it.

    Plain interpolation and the noise stand beside the model. Each tracer is validated apart.
    """
    from mpsctl.exchange.inputs import load
    from mpsctl.views.spreadsheet import check_spreadsheet, write_spreadsheet
    from mpsctl.views.validation import validations_view
    from mpsctl.workflows.fitting import validate_tracers

    check_spreadsheet(out)
    loaded = load(inputs)
    # Errors need no intervals, and the fit of all samples is quicker without.
    options = build_options(loaded, {"draws": 0} | choices)
    signals = selected_measurements(loaded, **selection)
    with progress_bars() as progress:
        validations = validate_tracers(
            loaded, options, by=cast(Any, by.lower()), signals=signals, progress=progress
        )
    view = validations_view(validations)
    paths = write_spreadsheet(view, out, inputs, choices | selection)
    show(view, as_json, files=paths)
    note_written(*paths)


@with_fit_choices
@with_selection_to_fit
def report(
    inputs: InputsOrFitsArgument,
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
    from mps_analysis.dictionary.atlas import unpack_meanwhile
    from mps_analysis.dictionary.atlas_axes import BURST
    from mps_analysis.drive import STEADY

    # While the rest is imported: what the fit of a run usually needs, and then what any tracer's loops do.
    has_run = any(Path(each).suffix == ".h5" for each in inputs)
    unpack_meanwhile({BURST: 33 if has_run else 0, STEADY: 49})

    from mpsctl.display.plots import Choice
    from mpsctl.exchange.inputs import load
    from mpsctl.fileio.digests import begin_sha256
    from mpsctl.views.html import check_outputs, write_page
    from mpsctl.views.provenance import option_words
    from mpsctl.views.report import study_view
    from mpsctl.workflows.study import STEPS, analyse

    check_outputs(out, figures, figure_format)
    if figures is None and figure_format != "svg":
        raise InputError("--figure-format needs a folder to write to. Add --figures DIR.")
    loaded = load(inputs)
    begin_sha256(loaded.paths)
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
            signals=selected_measurements(data, **selection),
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
            is_named = line["tracer"] and len(study.tracers) > 1
            say(f"{line['tracer']}: {line['text']}" if is_named else line["text"])
    note(f"Wrote {out}{f', and its figures into {figures}' if figures else ''}.")


def reproduce(
    seeds: Annotated[int, typer.Option(help="How many draws of the noise to fit.")] = 12,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write an HTML page with figures.")
    ] = None,
    figures: FiguresOption = None,
    figure_format: FigureFormatOption = "svg",
    as_json: JsonFlag = False,
) -> None:
    """Redo all of the paper that needs no rig, and print our figures beside its own.

    That is the five-model comparison, the synthetic particle at SNR 10 and 1 with an ideal and a polynomial
    transfer function, and the pure Brown dictionary.
    """
    from mps_analysis.reproduction.recovery import Plan
    from mpsctl.paper import reproduction
    from mpsctl.views.html import check_outputs, write_page

    check_outputs(out, figures, figure_format)
    if figures and not out:
        raise InputError("--figures writes the figures of the page. Add --out FILE.")
    with progress_bars() as progress:
        view = reproduction.reproduce(Plan(seeds, keeps_fits=bool(out)), progress)
        write_page(view, out, figures_dir=figures, figure_format=figure_format, progress=progress)
    show(view, as_json)
    note_written(out)
