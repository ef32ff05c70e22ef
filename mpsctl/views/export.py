"""Runs, fits and tables for other programs: CSV, xlsx, MAT and MDF."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.dictionary.marginals import QUANTITIES, WEIGHTINGS
from mps_analysis.drive import synthesize
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mps_analysis.fitting.sizes import size_distribution
from mps_analysis.metrics import METRICS, signal_metrics
from mps_analysis.showing.columns import Column, as_data
from mps_analysis.signal import Signal
from mpsctl.display.blocks import Listing, View
from mpsctl.exchange.inputs import Inputs, LoadedInputs, load, read_signals
from mpsctl.exchange.mdf_writer import MdfStudy, Measurement, write_mdf
from mpsctl.exchange.table import table_records
from mpsctl.exchange.table_columns import identity_cells, rounded, users_cells
from mpsctl.exchange.tracer_writer import tracer_text
from mpsctl.fileio.csv_writer import Cell, Record, write_csv
from mpsctl.fileio.mat import write_mat
from mpsctl.fileio.new_files import require_new, write_new_files
from mpsctl.storage import reduction
from mpsctl.storage.fit_file import read_fits
from mpsctl.storage.run import Run, spectra_in_force
from mpsctl.views.methods import methods_paragraph
from mpsctl.views.spreadsheet import write_spreadsheet
from mpsctl.workflows.properties import read_tracers

_FORMATS = ("csv", "xlsx", "mat", "mdf")
# By name, the default first. Each is built only if it is asked for.
Tables: TypeAlias = dict[str, Callable[[], Sequence[Record]]]

_FEWEST_POINTS = 256


def export(
    source: Inputs | Fit | Iterable[Fit],
    out: Path | str,
    *,
    format: str | None = None,
    what: str | None = None,
    repeats: bool = False,
    tracer: str | None = None,
) -> list[Path]:
    """Write signals or fits to new files, and return their paths.

    source: signals or fits, or the files that hold them.
    out: the new file. MDF takes a file for each signal, in the folder `out` or beside that name.
    format: `csv`, `xlsx`, `mat` or `mdf`. The default follows the suffix.
    what: the table. A CSV file or a workbook holds one, and a MAT file all but `sizes`, unless one is named.
        `methods` is a fit's methods paragraph, for a text file, and `tracer` its tracer file, in .toml.
    repeats: write each repeat, and not their mean.
    tracer: the one for a tracer file, where there are several.
    """
    out = Path(out)
    items: list[Any] = [source]
    if isinstance(source, Iterable) and not isinstance(source, str):
        items = list(source)
    if not items:
        raise InputError("There is nothing to export.")
    if (what or "").lower() == "tracer" or (not what and out.suffix.lower() == ".toml"):
        return _write_tracer(items, out, format, tracer)
    if tracer is not None:
        raise InputError("A “tracer” is chosen only for a tracer file. Tables hold all of them.")
    if what and what.lower() == "methods":
        return _write_methods(items, out, format)
    format = _format(out, format)
    if format != "mdf":
        require_new(out)
    elif what:
        raise InputError("MDF always holds the measured frames, so “what” does not apply to it.")
    loaded = load([item for item in items if not isinstance(item, Fit)])
    fits = _fits_among(items, loaded)
    if format == "mdf":
        if fits:
            raise InputError(
                "MDF holds measurements, not fits. Export the run, or write the fit as CSV or MAT."
            )
        return _write_mdf(loaded, out)
    if fits and (what or "").lower() == "sizes":
        from mpsctl.views.sizes import sizes_view

        return write_spreadsheet(sizes_view(fits), out, loaded.paths)
    tables = _fit_tables(fits, repeats) if fits else _signal_tables(read_signals(loaded), repeats)
    return _write_tables(tables, what, format, out, loaded.paths)


def _fits_among(items: list[Any], loaded: LoadedInputs) -> list[Fit]:
    """All the items or none."""
    count = sum(isinstance(item, Fit) for item in items) + len(loaded.fit_paths)
    if 0 < count < len(items):
        raise InputError("Fits and signals make different tables. Export each on their own.")
    return [fit for item in items for fit in read_fits(item)] if count else []


def _write_tracer(items: list[Any], out: Path, format: str | None, name: str | None) -> list[Path]:
    if format or out.suffix.lower() != ".toml":
        raise InputError(f"A tracer file is TOML. End {out} in .toml, and give no “format”.")
    require_new(out)
    if not all(isinstance(item, Fit | Path | str) for item in items):
        raise InputError("A tracer file is made of a fit. Fit the signals first.")
    tracers = [each for item in items for each in read_tracers(item, None)]
    if len(chosen := [each for each in tracers if name in (None, each.fit.tracer)]) != 1:
        names = ", ".join(repr(each.fit.tracer) for each in tracers)
        raise InputError(f"A tracer file holds one tracer. Name one of {names} as the “tracer”.")
    write_new_files({out: tracer_text(chosen[0]).encode()})
    return [out]


def _write_methods(items: list[Any], out: Path, format: str | None) -> list[Path]:
    if format or out.suffix.lower().lstrip(".") in (*_FORMATS, "docx"):
        raise InputError(f"The methods paragraph is plain text. End {out} in .txt, and give no “format”.")
    text = methods_paragraph([fit for item in items for fit in read_fits(item)])
    write_new_files({out: f"{text}\n".encode()})
    return [out]


def _write_mdf(loaded: LoadedInputs, out: Path) -> list[Path]:
    if loaded.are_runs and len(loaded.runs) == 1 and (measurements := list(_measurements(loaded.runs[0]))):
        return write_mdf(measurements, out, _study(loaded.runs[0]))
    return write_mdf(
        [Measurement.of(signal) for signal in read_signals(loaded)], out, MdfStudy(name=out.stem)
    )


def _format(out: Path, asked: str | None) -> str:
    by_name = out.suffix.lower().lstrip(".")
    chosen = (asked or by_name).lower()
    if chosen not in _FORMATS:
        cause = f"The format is {asked!r}" if asked else f"The name {out} does not tell a format"
        raise InputError(
            f"{cause}. End the name in .csv, .xlsx, .mat or .mdf, or give one of those as the “format”."
        )
    if by_name in _FORMATS and by_name != chosen:
        raise InputError(f"{out} would hold {chosen.upper()} under the name of another format. Rename it.")
    return chosen


def _write_tables(
    tables: Tables, what: str | None, format: str, out: Path, sources: Sequence[Path]
) -> list[Path]:
    if what is not None and what.lower() not in tables:
        hint = " It also has sizes." if "weights" in tables else " Sizes and weights come from a fit file."
        raise InputError(f"“what” is {what!r}, but this input has {', '.join(tables)}.{hint}")
    names = [what.lower()] if what else list(tables)
    if format == "mat":
        write_mat({name: tables[name]() for name in names}, out)
    elif format == "xlsx":
        title, records = names[0].capitalize(), tables[names[0]]()
        simulated = any(record["simulated"] for record in records)
        write_spreadsheet(
            View(title, [], {}, simulated, listings=[Listing.of_records(title, records)]), out, sources
        )
    else:
        write_csv(tables[names[0]](), out)
    return [out]


def _study(run: Run) -> MdfStudy:
    return MdfStudy(
        name=run.protocol.name,
        description=run.protocol.notes,
        scanner=run.rig.name,
        operator=run.protocol.operator,
        started=datetime.fromisoformat(run.started_utc),
    )


def _measurements(run: Run) -> Iterator[Measurement]:
    """Each signal of a run with its uncorrected frames: empty, sample, empty."""
    samples = [sample for sample in run.samples if sample.name not in run.bad]
    triplets = (each for sample in samples for each in reduction.triplets(spectra_in_force(run, sample)))
    for signal, triplet in zip(run.signals(), triplets, strict=True):
        parts = [part for part in (triplet.before, triplet.sample, triplet.after) if part]
        yield Measurement(
            signal=signal,
            frames=np.concatenate([part.repeats for part in parts]),
            is_empty=[part is not triplet.sample for part in parts for _ in part.repeats],
            times_s=np.array([part.header.time_s for part in parts for _ in part.repeats]),
            averages=run.protocol.pulses * triplet.sample.window.kept_periods,
        )


def _signal_tables(signals: Sequence[Signal], repeats: bool) -> Tables:
    return {
        "harmonics": partial(table_records, signals, repeats=repeats),
        "signals": lambda: [row for signal in signals for row in _period(signal, signal=signal)],
        "metrics": lambda: [_metrics(signal) for signal in signals],
    }


def _fit_tables(fits: Sequence[Fit], repeats: bool) -> Tables:
    measured = [signal for fit in fits for signal in fit.signals]
    fitted = [signal for fit in fits for signal in fit.fitted()]
    pairs = list(zip(measured, fitted, strict=True))
    return {
        "weights": lambda: [row for fit in fits for row in _weights(fit)],
        "distributions": lambda: [row for fit in fits for row in _distributions(fit)],
        "transfer": lambda: [row for fit in fits for row in _transfer(fit)],
        **_signal_tables(measured, repeats),
        "fitted": partial(table_records, fitted),
        "signals": lambda: [row for one, model in pairs for row in _period(one, signal=one, fitted=model)],
    }


def _about(signal: Signal) -> dict[str, Cell]:
    return identity_cells(signal) | {
        "batch": signal.batch,
        "date": signal.date,
        "time_s": signal.time_s,
        "unit": signal.unit,
        "simulated": signal.simulated,
        **users_cells(signal),
    }


def _period(source: Signal, **curves: Signal) -> Iterator[Record]:
    """One period in time, without the fundamental, which is mostly feedthrough."""
    points = max(_FEWEST_POINTS, 2 ** int(2 * source.harmonics[-1]).bit_length())
    phases_rad = 2 * np.pi * np.arange(points) / points
    columns: dict[str, FloatArray] = {
        "period_time_s": np.arange(points) / (points * source.drive.frequency_hz),
        "field_mt": 1e3 * source.drive.field_t(phases_rad),
    }
    for name, curve in curves.items():
        columns[name] = synthesize(curve.harmonics, curve.values * (curve.harmonics > 1), phases_rad)
    about = _about(source)
    for values in zip(*columns.values(), strict=True):
        yield about | dict(zip(columns, values, strict=True))


def _metrics(signal: Signal) -> Record:
    return _about(signal) | as_data([Column(name, has_sd=True) for name in METRICS], signal_metrics(signal))


def _weights(fit: Fit) -> Iterator[Record]:
    """Every particle of the grid, so that the column can be reshaped to it."""
    fit.verdict.require_sizes()
    particles = fit.options.grid.particles
    columns = (
        particles.core_m,
        particles.hydro_m,
        particles.anisotropy_j_m3,
        fit.weights,
        fit.signal_weights,
    )
    for core_m, hydro_m, anisotropy_j_m3, weight, signal_weight in zip(*columns, strict=True):
        yield {
            "tracer": fit.tracer,
            "core_nm": round(core_m * 1e9, 9),
            "hydro_nm": round(hydro_m * 1e9, 9),
            "anisotropy_kj_m3": rounded(anisotropy_j_m3, 1e-3),
            "weight": weight,
            "signal_weight": signal_weight,
            "saturation_ka_m": fit.options.material.saturation_a_m / 1e3,
            "simulated": fit.simulated,
        }


def _distributions(fit: Fit) -> Iterator[Record]:
    fit.verdict.require_sizes()
    for quantity, (_, unit, factor) in QUANTITIES.items():
        columns = {
            "weight" if way == "number" else f"{way}_weight": size_distribution(fit, quantity, way).pmf
            for way in WEIGHTINGS
        }
        for place, value in enumerate(size_distribution(fit, quantity).values):
            yield {
                "tracer": fit.tracer,
                "quantity": quantity,
                "value": round(value * factor, 9),
                "unit": unit,
                **{name: pmf[place] for name, pmf in columns.items()},
                "saturation_ka_m": fit.options.material.saturation_a_m / 1e3,
                "simulated": fit.simulated,
            }


def _transfer(fit: Fit) -> Iterator[Record]:
    for drive in fit.drives:
        signal = next(signal for signal in fit.signals if signal.drive == drive)
        of_drive = ("tracer", "frequency_hz", "amplitude_mt", "offset_mt", "waveform")
        about = {name: cell for name, cell in identity_cells(signal).items() if name in of_drive}
        for harmonic, gain in zip(fit.harmonics(drive), fit.transfer(drive), strict=True):
            yield about | {
                "harmonic": harmonic,
                "gain_real": gain.real,
                "gain_imag": gain.imag,
                "simulated": fit.simulated,
            }
