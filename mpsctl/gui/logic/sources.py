"""Files as the window opens them, with what was typed of those that need it. This runs in a worker."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from mps_analysis.errors import InputError, kind_of
from mps_analysis.magnetometry import AnyMeasurement, signals_among
from mps_analysis.showing.chart import Chart, Series
from mps_analysis.signal import Signal
from mpsctl.exchange.channels import read_recording
from mpsctl.exchange.importing import import_manifest, import_signals, is_manifest
from mpsctl.exchange.inputs import load, read_measurements
from mpsctl.exchange.readers import MAGNETOMETRY, reader_of
from mpsctl.exchange.readers import TRACE as TRACE_READER
from mpsctl.fileio.recording import Column
from mpsctl.gui.logic.signal_charts import headline
from mpsctl.gui.logic.worker import keeping_warnings
from mpsctl.options import IMPORT, TRACE, in_si, model_of

ImportChoices = model_of({**IMPORT, **TRACE})
_PREVIEW_POINTS, _MOST_COLUMNS = 1500, 60


@dataclass(frozen=True)
class Source:
    """Files that were chosen together. Those that are imported have `typed` options, if only none."""

    paths: tuple[Path, ...]
    typed: dict[str, Any] | None = None

    @property
    def name(self) -> str:
        first, *more = self.paths
        return (self.typed or {}).get("sample") or first.name + (f" and {len(more)} more" if more else "")


# What is analysed as one.
Entry: TypeAlias = tuple[Source, ...]


def paths_of(entry: Entry) -> list[Path]:
    return [path for source in entry for path in source.paths]


@dataclass(frozen=True)
class Preview:
    """What the import form needs. The charts are of the first file's columns, by the names to choose."""

    source: Source
    columns: dict[str, Chart]
    refusal: str


def source_of(paths: Sequence[Path]) -> Source | Preview:
    """A trace that tells all that is needed opens without a question."""
    loaded = load(paths)
    source, readers = Source(tuple(loaded.paths)), [file.reader for file in loaded.files]
    if any(reader not in (TRACE_READER, MAGNETOMETRY) for reader in readers):
        return source
    source = replace(source, typed={})
    if _is_list(source):
        return source
    try:
        read_measurements(loaded)
    except InputError as refusal:
        if kind_of(refusal) not in ("trace", "no header", "may be a loop"):
            raise
    try:
        found = measurements_of((source,))
    except InputError:
        return preview(source)
    # The loops of one vial are named for their drives.
    drives, folders = {signal.drive for signal in signals_among(found)}, {p.parent for p in source.paths}
    is_one_vial = 1 < len(found) == len(drives) and len(folders) == 1
    return (
        replace(source, typed={"sample": source.paths[0].absolute().parent.name}) if is_one_vial else source
    )


def _is_list(source: Source) -> bool:
    return (
        len(source.paths) == 1 and reader_of(source.paths[0]) is TRACE_READER and is_manifest(source.paths[0])
    )


def measurements_of(entry: Entry) -> list[AnyMeasurement]:
    found = read_measurements(load(paths_of(tuple(s for s in entry if s.typed is None))).without_fits)
    for source in entry:
        if source.typed is not None:
            options = in_si(ImportChoices(**source.typed).model_dump(exclude_defaults=True))
            if _is_list(source):
                found += import_manifest(source.paths[0], **options)
            else:
                found += import_signals(source.paths, **options)
    return found


def preview(source: Source) -> Preview:
    first, columns = source.paths[0], list[Column]()
    if reader_of(first) is TRACE_READER and not _is_list(source):
        columns += read_recording(first).columns[:_MOST_COLUMNS]
    named = {
        f"{number}: {'channel ' * column.name.isdecimal()}{column.name}".rstrip(": "): column
        for number, column in enumerate(columns, 1)
    }
    text, tone = tried(source)
    charts = {name: _column_chart(name, column) for name, column in named.items() if not column.is_time}
    return Preview(source, charts, text if tone == "fault" else "")


def _column_chart(name: str, column: Column) -> Chart:
    """A few periods of a long record, which whole would show only its envelope."""
    values = np.nan_to_num(column.values * column.scale)
    periods = int(np.abs(np.fft.rfft(values - values.mean())).argmax())
    shown = values[: len(values) * 4 // max(periods, 4)]
    rows = np.arange(0, len(shown), len(shown) // _PREVIEW_POINTS + 1)
    return Chart("Row", column.unit, [Series(rows + 1, shown[rows])], f"Column {name}")


def tried(source: Source) -> tuple[str, str]:
    """What the options make of the first signal, and the tone to say it in."""
    try:
        with keeping_warnings():
            first = measurements_of((source,))[0]
    except InputError as refusal:
        return str(refusal), "fault"
    if not isinstance(first, Signal):
        return f"{first.label}: {first.points} points from {first.span}.", "good"
    text = "{}: A3 {}, A5/A3 {}, phase {}.".format(first.drive.title, *headline(first))
    return " ".join([text, *first.warnings]), "warning" if first.warnings else "good"
