"""Runs, fits and tables for other programs: CSV, MAT and MDF."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mpsctl.exchange.export_tables import Tables, fit_tables, signal_tables
from mpsctl.exchange.inputs import Inputs, LoadedInputs, load, read_signals
from mpsctl.exchange.mdf_writer import MdfStudy, Measurement, write_mdf
from mpsctl.fileio.csv_writer import write_csv
from mpsctl.fileio.mat import write_mat
from mpsctl.fileio.new_files import require_new
from mpsctl.storage import reduction
from mpsctl.storage.fit_file import read_fits
from mpsctl.storage.run import Run, spectra_in_force

_FORMATS = ("csv", "mat", "mdf")


def export(
    source: Inputs | Fit | Iterable[Fit],
    out: Path | str,
    *,
    format: str | None = None,
    what: str | None = None,
    repeats: bool = False,
) -> list[Path]:
    """Write signals or fits to new files, and return their paths.

    source: signals or fits, or the files that hold them.
    out: the new file. MDF takes a file for each signal, in the folder `out` or beside that name.
    format: `csv`, `mat` or `mdf`. The default follows the suffix.
    what: the table. A CSV file holds one, and a MAT file all unless one is named.
    repeats: write each repeat, and not their mean.
    """
    out = Path(out)
    format = _format(out, format)
    items: list[Any] = [source]
    if isinstance(source, Iterable) and not isinstance(source, str):
        items = list(source)
    if not items:
        raise InputError("There is nothing to export.")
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
    tables = fit_tables(fits, repeats) if fits else signal_tables(read_signals(loaded), repeats)
    return _write_tables(tables, what, format, out)


def _fits_among(items: list[Any], loaded: LoadedInputs) -> list[Fit]:
    """All the items or none."""
    count = sum(isinstance(item, Fit) for item in items) + len(loaded.fit_paths)
    if 0 < count < len(items):
        raise InputError("Fits and signals make different tables. Export each on their own.")
    return [fit for item in items for fit in read_fits(item)] if count else []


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
            f"{cause}. End the name in .csv, .mat or .mdf, or give the “format” csv, mat or mdf."
        )
    if by_name in _FORMATS and by_name != chosen:
        raise InputError(f"{out} would hold {chosen.upper()} under the name of another format. Rename it.")
    return chosen


def _write_tables(tables: Tables, what: str | None, format: str, out: Path) -> list[Path]:
    if what is not None and what.lower() not in tables:
        hint = "" if "weights" in tables else " Weights come from a fit file."
        raise InputError(f"“what” is {what!r}, but this input has {', '.join(tables)}.{hint}")
    names = [what.lower()] if what else list(tables)
    if format == "mat":
        write_mat({name: tables[name]() for name in names}, out)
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
    for sample in (sample for sample in run.samples if sample.name not in run.bad):
        for triplet in reduction.triplets(spectra_in_force(run, sample)):
            parts = [part for part in (triplet.before, triplet.sample, triplet.after) if part]
            yield Measurement(
                signal=replace(reduction.to_signal(sample, triplet, run.simulated), date=run.date),
                frames=np.concatenate([part.repeats for part in parts]),
                is_empty=[part is not triplet.sample for part in parts for _ in part.repeats],
                times_s=np.array([part.header.time_s for part in parts for _ in part.repeats]),
                averages=run.protocol.pulses * triplet.sample.window.kept_periods,
            )
