"""The commands that show, correct and convert what was measured."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError, Remark
from mpsctl.cli.console import note, note_written, progress_bars, show, tell
from mpsctl.cli.options import (
    AppendOption,
    FigureFormatOption,
    FiguresOption,
    JsonFlag,
    TableOption,
    option_group,
    selected_signals,
    with_selection,
    with_trace_options,
)
from mpsctl.fileio.new_files import require_new
from mpsctl.options import IMPORT, SAMPLE, Option, in_si

_CHANGES = {
    "name": Option("Name", str, "Its new name.", metavar="NAME"),
    "batch": Option("Batch", str, "Its batch.", metavar="NAME"),
    **SAMPLE,
    "bad": Option("Bad", bool, "Leave it out of every analysis, or not.", flag="--bad/--good"),
}


def info(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...",
            help="A run, a fit, or another input of `fit`; or several runs, or folders of them.",
        ),
    ],
    verify: Annotated[
        bool, typer.Option("--verify", help="Read all of it, and hold it against its checksums.")
    ] = False,
    mend: Annotated[
        bool, typer.Option("--mend", help="Undo what a crash or a viewer has left in a run. No data change.")
    ] = False,
    out: TableOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Say what a file holds, or list runs by tracer, batch and date."""
    from mpsctl.views.info import info_view
    from mpsctl.views.spreadsheet import check_spreadsheet, write_spreadsheet

    check_spreadsheet(out)
    if mend:
        from mpsctl.storage import run, writer

        for path in [run.Run(path).path for path in inputs]:
            writer.mend(path)
    with progress_bars(is_often_quick=True) as progress:
        view = info_view(inputs, verify, progress)
    paths = write_spreadsheet(view, out, inputs)
    show(view, as_json, **({"files": paths} if out else {}))
    note_written(*paths)
    if verify and (damage := view.data.get("damaged")):
        raise InputError(
            Remark(f"In {', '.join(map(str, inputs))}, this is damaged: {', '.join(damage)}.", "damaged")
        )


@option_group("changes", _CHANGES)
def amend(
    run: Annotated[Path, typer.Argument(help="A run file.")],
    sample: Annotated[str | None, typer.Option(metavar="NAME", help="The sample to correct.")] = None,
    *,
    changes: dict[str, Any],
    detail: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HEADING=VALUE", help="Set one of your own columns. No value clears it. Repeats."
        ),
    ] = None,
    unknown: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="Take back a value, as in iron_mg. Repeats.")
    ] = None,
    reason: Annotated[
        str, typer.Option("--reason", "--note", metavar="TEXT", help="Why. Alone, it is a note on the run.")
    ] = "",
    as_json: JsonFlag = False,
) -> None:
    """Correct what was stated of a sample. The measured data never change."""
    from mpsctl.workflows import amend

    if detail:
        changes["details"] = dict(map(_detail, detail))
    taken_back = dict.fromkeys(key.replace("-", "_") for key in unknown or ())
    if both := taken_back.keys() & {*changes, "run", "sample", "reason"}:
        raise InputError(f"{min(both)} cannot be unknown here.")
    amendments = amend.amend(run, sample, reason=reason, **changes | taken_back).info()["amendments"]
    latest = amendments[-1]
    tell(as_json, {"amendments": amendments}, f"{latest['sample'] or run.name}: {latest['change']}.")


def _detail(text: str) -> tuple[str, Any]:
    from mpsctl.fileio.details import typed_detail

    heading, sign, cell = (part.strip() for part in text.partition("="))
    if not (heading and sign):
        raise InputError(f"The “detail” is {text!r}, but must be a heading and a value, as in Organ=liver.")
    return heading, typed_detail(heading, cell)


def _note_large_files(paths: list[Path]) -> None:
    """A file is parsed in one step, which no bar can follow."""
    for path in paths:
        if path.is_file() and (size_mb := path.stat().st_size / 1e6) > 30:
            note(f"Reading {size_mb:,.0f} MB of {path.name}…")


@with_selection
@with_trace_options
def harmonics(
    file: Annotated[Path, typer.Argument(help="A run, a scope trace, a harmonic table or an MDF file.")],
    trace: dict[str, Any],
    selection: dict[str, Any],
    attempt: Annotated[int | None, typer.Option(min=1, help="Show this attempt, even if superseded.")] = None,
    moment: Annotated[
        bool, typer.Option("--moment", help="Give moments in A m², by the run's receive calibration.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show the harmonics of a run or a scope trace."""
    from mpsctl.exchange.readers import TRACE, reader_of
    from mpsctl.exchange.trace import read_trace
    from mpsctl.views.signals import signals_view, trace_view

    _note_large_files([file])
    if reader_of(file, in_si(trace)) is not TRACE:
        signals = selected_signals(file, **selection, attempt=attempt, moment=moment)
        show(signals_view(signals, file.name), as_json)
    elif selection or attempt or moment:
        raise InputError(
            "--sample, --leave-out, --periods, --empties, --attempt and --moment do not apply to a trace."
        )
    else:
        show(trace_view(read_trace(file, **in_si(trace))), as_json)


@with_selection
def summary(
    run: Annotated[
        list[Path],
        typer.Argument(
            help="A run of the mode sweep, dilution, time-series or loops; or tables and MDF files."
        ),
    ],
    *,
    mode: Annotated[
        str | None,
        typer.Option(
            metavar="loops|sweep", help="Default: the run's own; loops for calibrated data; else sweep."
        ),
    ] = None,
    out: TableOption = None,
    append_to: AppendOption = None,
    figures: FiguresOption = None,
    figure_format: FigureFormatOption = "svg",
    estimate_with: Annotated[
        Path | None, typer.Option(metavar="FIT", help="Time series: estimate the viscosity with this fit.")
    ] = None,
    transfer: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Loops: the receive chain's measured transfer function."),
    ] = None,
    transfer_per: Annotated[
        str | None,
        typer.Option(metavar="voltage|moment", help="What FILE divides by, where it does not say."),
    ] = None,
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Summarise a sweep, a dilution series, a time series or loops."""
    from mpsctl.exchange.inputs import load
    from mpsctl.exchange.transfer import read_transfer
    from mpsctl.views.appending import check_appending, write_estimates
    from mpsctl.views.html import check_outputs, write_page
    from mpsctl.views.modes import summary_view
    from mpsctl.workflows.modes import summarise_run

    check_appending(out, append_to, run)
    check_outputs(None, figures, figure_format)
    loaded = load(run)
    with progress_bars() as progress:
        found = summarise_run(
            loaded,
            mode=mode,
            signals=selected_signals(loaded, **selection) if selection else None,
            estimate_with=estimate_with,
            transfer=read_transfer(transfer, per=transfer_per) if transfer else None,
            progress=progress,
        )
    if found is None:
        raise InputError(f"{run[0]} is a viscosity study, which `mpsctl fit` and `mpsctl report` summarise.")
    view = summary_view(found)
    paths = write_page(view, None, figures_dir=figures, figure_format=figure_format)
    sources = [*run, *filter(None, (estimate_with, transfer))]
    tables = write_estimates(view, found.estimates, out, append_to, sources, selection)
    show(view, as_json, figures=paths, files=tables)
    note_written(*tables)
    if figures:
        note_written(*paths, otherwise="There is nothing to draw.")


@option_group("choices", IMPORT)
@with_trace_options
def import_(
    inputs: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Traces, loops, MDF files or their folder, tables, magnetometry, or a transfer function."
        ),
    ] = None,
    *,
    trace: dict[str, Any],
    manifest: Annotated[
        Path | None,
        typer.Option(metavar="LIST", help="A sheet with a column `file`, and any other option as a column."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The new .csv or .mat file. Left out: only show.")] = None,
    choices: dict[str, Any],
    transfer_per: Annotated[
        str | None,
        typer.Option(metavar="voltage|moment", help="Read a transfer function, which is per this."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Turn other labs' files into a harmonic table, or into plain columns."""
    from mps_analysis.magnetometry import magnetometry_among, signals_among
    from mpsctl.exchange.importing import import_manifest, import_signals
    from mpsctl.exchange.magnetometry_columns import magnetometry_records
    from mpsctl.exchange.readers import TRANSFER, reader_of
    from mpsctl.exchange.table import table_records
    from mpsctl.exchange.transfer import read_gains
    from mpsctl.fileio.csv_writer import write_csv
    from mpsctl.fileio.mat import write_mat
    from mpsctl.views.magnetometry import magnetometry_view
    from mpsctl.views.signals import imported_view, transfer_view

    inputs = inputs or []
    if bool(inputs) == bool(manifest) or (manifest and transfer_per):
        raise InputError("Give the files to import, or a --manifest that lists them, but not both.")
    if out is not None:
        if out.suffix.lower() not in (".csv", ".mat"):
            raise InputError(f"--out is {out}, but must end in .csv or .mat. `mpsctl export` writes MDF.")
        require_new(out)
    _note_large_files(inputs)
    readers = (reader_of(path, in_si(trace)) for path in inputs if path.is_file())
    if transfer_per or ("columns" not in choices and TRANSFER in readers):
        if len(inputs) > 1:
            raise InputError("Import a transfer function on its own. For traces, give --signal and --field.")
        gains = read_gains(inputs[0], per=transfer_per, channel=choices.get("channel"))
        name, rows, view = "transfer", gains.records(), transfer_view(gains)
    else:
        with progress_bars(is_often_quick=True) as progress:
            options: dict[str, Any] = {**in_si(choices | trace), "progress": progress}
            found = import_manifest(manifest, **options) if manifest else import_signals(inputs, **options)
        signals, others = signals_among(found), magnetometry_among(found)
        if signals and others:
            raise InputError(f"{others[0].label} cannot share a table with harmonics. Import it on its own.")
        if others:
            name, rows, view = "magnetometry", magnetometry_records(others), magnetometry_view(others)
        else:
            # A loop's noise is known from its repeats alone.
            repeats = "as_repeats" in choices or bool(manifest) or any(each.calibrated for each in signals)
            name, rows, view = "harmonics", table_records(signals, repeats=repeats), imported_view(signals)
        if signals and all(signal.viscosity_pa_s is None for signal in signals):
            note("No viscosity is known. `fit` needs --viscosity-mpa-s here; `estimate` does not.")
    if out and out.suffix.lower() == ".mat":
        write_mat({name: rows}, out)
    elif out:
        write_csv(rows, out)
    show(view, as_json)
    note_written(out, otherwise="Nothing is written without --out.")


@with_selection
def export(
    inputs: Annotated[list[Path], typer.Argument(help="Runs, harmonic tables or MDF files; or fits.")],
    out: Annotated[
        Path,
        typer.Option(
            help="A new .csv, .xlsx, .mat or .mdf file, a folder for MDF, .txt for methods or .toml."
        ),
    ],
    *,
    what: Annotated[
        str | None,
        typer.Option(
            metavar="TABLE",
            help="harmonics, signals or metrics; of a fit also sizes, weights, distributions, transfer, "
            "fitted, methods (a paragraph for a manuscript) or tracer (a tracer file). "
            "By default MAT holds all, and CSV the harmonics, or a fit's weights.",
        ),
    ] = None,
    format: Annotated[
        str | None, typer.Option(metavar="csv|xlsx|mat|mdf", help="By default, as --out ends.")
    ] = None,
    repeats: Annotated[bool, typer.Option("--repeats", help="Give each repeat's harmonics.")] = False,
    tracer: Annotated[str | None, typer.Option(help="For a tracer file, where there are several.")] = None,
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Write harmonics, signals, metrics, sizes or weights as a table, or measurements as MDF."""
    from mpsctl.views import export as exporting

    source = selected_signals(inputs, **selection) if selection else inputs
    written = exporting.export(source, out, format=format, what=what, repeats=repeats, tracer=tracer)
    tell(as_json, {"files": written}, *(f"Wrote {path}." for path in written))
