"""`mpsctl import` and `mpsctl export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import JsonFlag, note, print_json, print_table, signal_json
from mpsctl.cli.selection import EmptiesOption, LeaveOutOption, PeriodsOption, SampleOption, selected_signals
from mpsctl.cli.trace_options import with_trace_options
from mpsctl.display.numbers import scaled
from mpsctl.fileio.new_files import require_new

if TYPE_CHECKING:
    from mps_analysis.signal import Signal
    from mpsctl.fileio.csv_writer import Record


def register(app: typer.Typer) -> None:
    app.command("import")(import_)
    app.command()(export)


@with_trace_options
def import_(
    inputs: Annotated[
        list[Path],
        typer.Argument(help="Traces, MDF files or a folder of them, tables, or a transfer function."),
    ],
    trace: dict[str, Any],
    out: Annotated[Path | None, typer.Option(help="The new .csv or .mat file. Left out: only show.")] = None,
    sample: Annotated[str | None, typer.Option(help="The sample's name.")] = None,
    tracer: Annotated[str | None, typer.Option(help="The tracer's name.")] = None,
    viscosity_mpa_s: Annotated[float | None, typer.Option(help="A fit needs it. inf: immobilised.")] = None,
    temperature_k: Annotated[float | None, typer.Option(help="The sample's temperature.")] = None,
    iron_mg: Annotated[float | None, typer.Option(help="The sample's iron mass.")] = None,
    as_repeats: Annotated[
        bool, typer.Option("--as-repeats", help="The files repeat one measurement.")
    ] = False,
    channel: Annotated[
        int | None, typer.Option(help="MDF and transfer functions: receive channel, from 1.")
    ] = None,
    transfer_per: Annotated[
        str | None,
        typer.Option(metavar="voltage|moment", help="Read a transfer function, which is per this."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Turn other labs' files into a harmonic table, or a transfer function into CSV."""
    from mpsctl.exchange.foreign import import_signals, seems_transfer
    from mpsctl.exchange.table import table_records

    if out is not None:
        if out.suffix.lower() not in (".csv", ".mat"):
            raise InputError(f"--out is {out}, but must end in .csv or .mat. `mpsctl export` writes MDF.")
        require_new(out)
    if transfer_per or (not trace and any(map(seems_transfer, inputs))):
        _import_transfer(inputs, out, transfer_per, channel, as_json)
        return
    signals = import_signals(
        inputs,
        sample=sample,
        tracer=tracer,
        viscosity_pa_s=scaled(viscosity_mpa_s, 1e-3),
        temperature_k=temperature_k,
        iron_kg=scaled(iron_mg, 1e-6),
        channel=channel,
        as_repeats=as_repeats,
        **trace,
    )
    _write("harmonics", table_records(signals, repeats=as_repeats), out)
    if as_json:
        print_json({"signals": [signal_json(signal) for signal in signals]})
    else:
        _show(signals)


def _import_transfer(
    inputs: list[Path], out: Path | None, per: str | None, channel: int | None, as_json: bool
) -> None:
    from mpsctl.exchange.transfer import read_gains

    if len(inputs) > 1:
        raise InputError("Import a transfer function on its own. For traces, give --signal and --field.")
    gains = read_gains(inputs[0], per=per, channel=channel)
    _write("transfer", gains.records(), out)
    hertz, values = gains.frequencies_hz, gains.values
    if as_json:
        print_json(
            {"transfer": {"frequency_hz": hertz, "real": values.real, "imag": values.imag, "per": gains.per}}
        )
        return
    peak = abs(values).argmax()
    print(f"A transfer function at {len(hertz)} frequencies, from {hertz.min():.7g} to {hertz.max():.7g} Hz.")
    print(f"Its largest gain is {abs(values[peak]):.5g}, at {hertz[peak]:.7g} Hz.")
    print(f"It is per {gains.per}." if gains.per else "It does not say what it is per: see --transfer-per.")


def _write(name: str, records: "list[Record]", out: Path | None) -> None:
    from mpsctl.fileio.csv_writer import write_csv
    from mpsctl.fileio.mat import write_mat

    if out is None:
        note("Nothing is written without --out.")
        return
    if out.suffix.lower() == ".mat":
        write_mat({name: records}, out)
    else:
        write_csv(records, out)
    note(f"Wrote {out}.")


def _show(signals: "list[Signal]") -> None:
    rows = [
        (
            s.sample + " (simulated)" * s.simulated,
            scaled(s.viscosity_pa_s, 1e3),
            s.drive.label,
            f"{s.harmonics[0]} to {s.harmonics[-1]}",
            1 if s.repeats is None else len(s.repeats),
        )
        for s in signals
    ]
    print_table("", ("Sample", "Viscosity (mPa s)", "Drive", "Harmonics", "Repeats"), rows)
    if all(signal.viscosity_pa_s is None for signal in signals):
        note("No viscosity is known. `fit` needs --viscosity-mpa-s here; `estimate` does not.")


def export(
    inputs: Annotated[list[Path], typer.Argument(help="Runs, harmonic tables or MDF files; or fits.")],
    out: Annotated[Path, typer.Option(help="A new .csv, .mat or .mdf file, or a folder for MDF.")],
    what: Annotated[
        str | None,
        typer.Option(
            metavar="TABLE",
            help="harmonics, signals or metrics; of a fit also weights, distributions, transfer or fitted. "
            "By default MAT holds all, and CSV the harmonics, or a fit's weights.",
        ),
    ] = None,
    format: Annotated[
        str | None, typer.Option(metavar="csv|mat|mdf", help="By default, as --out ends.")
    ] = None,
    repeats: Annotated[bool, typer.Option("--repeats", help="Give each repeat's harmonics.")] = False,
    sample: SampleOption = None,
    leave_out: LeaveOutOption = None,
    periods: PeriodsOption = None,
    empties: EmptiesOption = "both",
    as_json: JsonFlag = False,
) -> None:
    """Write harmonics, signals, metrics or weights as CSV or MAT, or measurements as MDF."""
    from mpsctl.exchange import export as exporting

    is_whole = not (sample or leave_out or periods or empties != "both")
    source = inputs if is_whole else selected_signals(inputs, sample, leave_out, periods, empties)
    written = exporting.export(source, out, format=format, what=what, repeats=repeats)
    if as_json:
        print_json({"files": written})
    else:
        print(*(f"Wrote {path}" for path in written), sep="\n")
