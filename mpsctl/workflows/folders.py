"""Folders among the inputs of a command that treats each file on its own."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from mps_analysis.errors import DataWarning, InputError, Remark
from mps_analysis.measurements.signal_sets import listed
from mpsctl.exchange.readers import FIT, TRACE, TRANSFER, reader_of
from mpsctl.storage.run_file import NO_RUN
from mpsctl.workflows.catalogue import MOST_NAMED, Catalogue, list_runs


def measurements_in(folders: Sequence[Path]) -> tuple[list[Path], Catalogue]:
    """Their runs. A table beside runs may be an export of one, so tables count only where there is no run.

    It warns of all other files.
    """
    found = list_runs(folders)
    paths = [run.path for run in found.runs]
    for folder in folders:
        if not any(path.is_relative_to(folder) for path in paths):
            others = [e.path for e in found.left_out if e.path.is_relative_to(folder) and not e.is_damaged]
            paths += filter(_holds_measurements, others)
    left_out = [each for each in found.left_out if each.path not in paths]
    texts = [each.reason for each in left_out if each.is_damaged]
    if unused := [str(each.path) for each in left_out if not each.is_damaged]:
        texts.append(Remark(f"These are no runs, and are not used: {listed(unused, MOST_NAMED)}.", NO_RUN))
    for text in texts:
        warnings.warn(text, DataWarning, stacklevel=3)
    for folder in folders:
        if not any(path.is_relative_to(folder) for path in paths):
            raise InputError(f"{folder} holds no run, table, loop or MDF file that can be read.")
    return paths, Catalogue(found.runs, left_out)


def _holds_measurements(path: Path) -> bool:
    from mpsctl.exchange.unrecognised import recorded_columns  # It brings the other formats.

    try:
        # What no reader recognises is given to that of traces.
        reader = reader_of(path)
        return reader not in (FIT, TRANSFER) and (reader is not TRACE or bool(recorded_columns(path)))
    except InputError:
        return False
