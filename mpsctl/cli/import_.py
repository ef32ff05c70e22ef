"""`mpsctl import`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import note, show
from mpsctl.cli.options import JsonFlag, option_group, with_trace_options
from mpsctl.fileio.new_files import require_new
from mpsctl.options import IMPORT, in_si


@option_group("choices", IMPORT)
@with_trace_options
def import_(
    inputs: Annotated[
        list[Path] | None,
        typer.Argument(help="Traces, loops, MDF files or a folder of them, tables, or a transfer function."),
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
    """Turn other labs' files into a harmonic table, or a transfer function into CSV."""
    from mpsctl.exchange.importing import import_signals
    from mpsctl.exchange.manifest import import_manifest
    from mpsctl.exchange.readers import TRANSFER, reader_of
    from mpsctl.exchange.table import table_records
    from mpsctl.exchange.transfer import read_gains
    from mpsctl.fileio.csv_writer import write_csv
    from mpsctl.fileio.mat import write_mat
    from mpsctl.views.signals import imported_view, transfer_view

    inputs = inputs or []
    if bool(inputs) == bool(manifest) or (manifest and transfer_per):
        raise InputError("Give the files to import, or a --manifest that lists them, but not both.")
    if out is not None:
        if out.suffix.lower() not in (".csv", ".mat"):
            raise InputError(f"--out is {out}, but must end in .csv or .mat. `mpsctl export` writes MDF.")
        require_new(out)
    readers = (reader_of(path, in_si(trace)) for path in inputs if path.is_file())
    if transfer_per or TRANSFER in readers:
        if len(inputs) > 1:
            raise InputError("Import a transfer function on its own. For traces, give --signal and --field.")
        gains = read_gains(inputs[0], per=transfer_per, channel=choices.get("channel"))
        name, rows, view = "transfer", gains.records(), transfer_view(gains)
    else:
        options = in_si(choices | trace)
        signals = import_manifest(manifest, **options) if manifest else import_signals(inputs, **options)
        # A loop's noise is known from its repeats alone.
        repeats = "as_repeats" in choices or bool(manifest) or any(signal.calibrated for signal in signals)
        name, rows, view = "harmonics", table_records(signals, repeats=repeats), imported_view(signals)
        if all(signal.viscosity_pa_s is None for signal in signals):
            note("No viscosity is known. `fit` needs --viscosity-mpa-s here; `estimate` does not.")
    if out and out.suffix.lower() == ".mat":
        write_mat({name: rows}, out)
    elif out:
        write_csv(rows, out)
    show(view, as_json)
    note(f"Wrote {out}." if out else "Nothing is written without --out.")
