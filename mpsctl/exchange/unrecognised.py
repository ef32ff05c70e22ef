"""A file that no reader but that of traces takes, and that comes without options."""

from collections.abc import Sequence
from pathlib import Path

from mps_analysis.errors import InputError, Remark
from mps_analysis.magnetometry import AnyMeasurement
from mpsctl.exchange.channel_choice import is_moment
from mpsctl.exchange.channels import read_recording
from mpsctl.exchange.readers import TRACE
from mpsctl.exchange.table import read_table
from mpsctl.fileio.mat import holds_arrays
from mpsctl.fileio.recording import Column
from mpsctl.fileio.tdms import is_tdms

_ROWS_OF_A_TRACE = 16


def read_as_it_is(path: Path) -> Sequence[AnyMeasurement]:
    """Only a loop needs no options. What seems another trace may be a table whose header is at fault."""
    columns = recorded_columns(path)
    advice = "`mpsctl import` makes a table of it. If it is a static curve or a spectrum, name its “columns”."
    if any(is_moment(column) and column.unit != "V" for column in columns):
        try:
            return TRACE.read(path)
        except InputError as refusal:
            raise InputError(Remark(f"{refusal} {advice}", "trace")) from None
    if not holds_arrays(path) and not is_tdms(path):
        try:
            return read_table(path)
        except InputError:
            if not columns:
                raise
    text = f"{path} seems to be a trace or a loop, and not a run, a harmonic table or MDF."
    raise InputError(Remark(f"{text} {advice}", "trace"))


def recorded_columns(path: Path) -> Sequence[Column]:
    """Of many rows of numbers alone, of which none is a count of harmonics. Otherwise there are none."""
    try:
        columns = read_recording(path).columns
    except InputError:
        return []
    is_long = max(len(column.values) for column in columns) >= _ROWS_OF_A_TRACE
    return columns if is_long and all(column.name.lower() != "harmonic" for column in columns) else []
