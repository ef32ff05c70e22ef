"""A trace of any length, in the layouts that take different ways through the readers."""

from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import openpyxl
from nptdms import ChannelObject, TdmsWriter

from mps_analysis.drive import synthesize

_STEP_S, _HERTZ = 1e-6, 9370.0
_HARMONICS = np.array([0.1 - 0.01j, 0, 0.05 - 0.02j, 0, 0.02 - 0.015j])


def write_trace(layout: str, rows: int, folder: Path) -> list[object]:
    """The file, followed by the options of `mpsctl harmonics` that read it."""
    times_s = _STEP_S * np.arange(rows)
    phases = 2 * np.pi * _HERTZ * times_s
    channels = {"CH1": synthesize(range(1, 6), _HARMONICS, phases), "CH2": 2 * np.sin(phases)}
    named = ["--signal=CH1", "--field=CH2"]
    if layout == "TDMS":
        about = {"wf_increment": _STEP_S, "wf_start_offset": 0.0, "unit_string": "V"}
        with TdmsWriter(folder / "trace.tdms") as writer:
            writer.write_segment([ChannelObject("shot", *each, about) for each in channels.items()])
        return [folder / "trace.tdms", *named]
    columns = zip(times_s, *channels.values(), strict=True)
    if layout == "xlsx":
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in chain([("t (s)", *channels)], columns):
            sheet.append(row)
        book.save(folder / "trace.xlsx")
        return [folder / "trace.xlsx", *named]
    if layout in ("Tektronix", "LeCroy"):
        lines_of = _tektronix if layout == "Tektronix" else _lecroy
        signal, field = (_write(folder / f"{n}.csv", lines_of(n, times_s, v)) for n, v in channels.items())
        return [signal, f"--field-file={field}"]
    lines = _rigol(columns) if layout == "Rigol" else _labview(columns, rows, has_times=layout == "LVM")
    return [_write(folder / "trace.csv", lines), *named]


def _write(path: Path, lines: Iterable[str]) -> Path:
    with path.open("w", encoding="ascii") as stream:
        stream.writelines(f"{line}\n" for line in lines)
    return path


def _rigol(columns: Iterable[tuple[float, ...]]) -> Iterator[str]:
    yield f"X,CH1,CH2,Start,Increment,\nSequence,V,V,0,{_STEP_S},"
    for number, (_, signal, field) in enumerate(columns):
        yield f"{number},{signal:.7e},{field:.7e},"


def _tektronix(name: str, times_s: np.ndarray, values: np.ndarray) -> Iterator[str]:
    settings = [f"Record Length,{len(values)}", f"Sample Interval,{_STEP_S}", ",", f"Source,{name}"]
    settings += ["Vertical Units,V", "Horizontal Units,s", "Pt Fmt,Y"]
    for setting, time_s, value in zip(chain(settings, repeat(",")), times_s, values, strict=False):
        yield f"{setting},,{time_s:.7e},{value:.7e},"


def _lecroy(_: str, times_s: np.ndarray, values: np.ndarray) -> Iterator[str]:
    yield f"LECROYWS3024,10001,Waveform\nSegments,1,SegmentSize,{len(values)}"
    yield "Segment,TrigTime,TimeSinceSegment1\n#1,01-Jan-2026 10:00:00,0\nTime,Ampl"
    for time_s, value in zip(times_s, values, strict=True):
        yield f"{time_s:.7e},{value:.7e}"


def _labview(columns: Iterable[tuple[float, ...]], rows: int, *, has_times: bool) -> Iterator[str]:
    yield f"LabVIEW Measurement,\nWriter_Version,2\nX_Columns,{'One' if has_times else 'No'}"
    yield "***End_of_Header***,\n,\nChannels,2,,"
    about = {"Samples": rows, "Y_Unit_Label": "V", "X_Dimension": "Time", "X0": 0, "Delta_X": _STEP_S}
    for key, value in about.items():
        yield f"{key},{value},{value},"
    yield "***End_of_Header***,,,\nX_Value,CH1,CH2,Comment"
    for time_s, signal, field in columns:
        stamp = f"{time_s:.7e}" if has_times else ""
        yield f"{stamp},{signal:.7e},{field:.7e}"
