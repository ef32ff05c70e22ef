"""Traces, loops and manifests for the window, which opens them by way of a table. These run in a worker."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError, kind_of
from mps_analysis.showing.chart import Chart, Series
from mps_analysis.signal import Signal
from mpsctl.exchange.channels import read_recording
from mpsctl.exchange.importing import import_manifest, import_signals, is_manifest
from mpsctl.exchange.table import table_records
from mpsctl.fileio.csv_writer import write_csv
from mpsctl.fileio.new_files import unused_path
from mpsctl.fileio.recording import Column
from mpsctl.gui.logic.analysis import Analysed, open_data
from mpsctl.gui.logic.catalogue import file_stem
from mpsctl.gui.logic.signal_charts import headline
from mpsctl.options import IMPORT, TRACE, in_si, model_of

_PREVIEW_POINTS, _MOST_COLUMNS = 1500, 60
ImportChoices = model_of({**IMPORT, **TRACE})


@dataclass(frozen=True)
class Preview:
    """A chart of each column of the first file, under the name that a chooser shows."""

    paths: Sequence[Path]
    columns: dict[str, Chart]


def open_or_preview(paths: Sequence[Path], folder: Path, *, progress: Progress) -> Analysed | Preview:
    try:
        return open_data(paths, progress=progress)
    except InputError as refusal:
        if len(paths) == 1 and is_manifest(paths[0]):
            return open_data([_saved(import_manifest(paths[0]), paths[0].stem, folder)], progress=progress)
        if kind_of(refusal) != "trace":
            raise
    columns = read_recording(paths[0]).columns[:_MOST_COLUMNS]
    named = {f"{number}: {column.name}".rstrip(": "): column for number, column in enumerate(columns, 1)}
    return Preview(paths, {name: _chart(name, column) for name, column in named.items()})


def _chart(name: str, column: Column) -> Chart:
    """A few periods of a long record, which whole would show only its envelope."""
    values = np.nan_to_num(column.values * column.scale)
    periods = int(np.abs(np.fft.rfft(values - values.mean())).argmax())
    shown = values[: len(values) * 4 // max(periods, 4)]
    rows = np.arange(0, len(shown), len(shown) // _PREVIEW_POINTS + 1)
    return Chart("Row", column.unit, [Series(rows + 1, shown[rows])], f"Column {name}")


def tried(path: Path, typed: dict[str, Any]) -> tuple[str, str]:
    """What the choices make of one file, and its tone."""
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            signal = import_signals(path, **in_si(typed))[0]
    except InputError as refusal:
        return str(refusal), "fault"
    text = "{}: A3 {}, A5/A3 {}, phase {}.".format(signal.drive.label, *headline(signal))
    return " ".join([text, *signal.warnings]), "warning" if signal.warnings else "good"


def imported(paths: Sequence[Path], typed: dict[str, Any], folder: Path) -> Path:
    return _saved(import_signals(paths, **in_si(typed)), typed.get("sample") or paths[0].stem, folder)


def _saved(signals: Sequence[Signal], name: str, folder: Path) -> Path:
    path = unused_path(folder / f"{file_stem(name)}-harmonics.csv")
    write_csv(table_records(signals, repeats=True), path)
    return path
