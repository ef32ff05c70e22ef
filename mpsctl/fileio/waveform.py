"""One period of a drive's shape, from a text file."""

import re
import warnings
from pathlib import Path

from mps_analysis.errors import DataWarning, InputError
from mps_analysis.recordings import one_period
from mpsctl.fileio.text import MEGABYTE

LIMIT_BYTES = 20 * MEGABYTE


def read_waveform_points(path: Path | str) -> list[float]:
    """The values of a file with one column, or with evenly spaced times and values. A header is optional."""
    # Protocols import this module, and must load quickly.
    from mpsctl.fileio.columns import columns_text, parse_columns
    from mpsctl.fileio.recording import even_step, rises_steadily

    text = columns_text(Path(path), "one period of a waveform", LIMIT_BYTES)
    columns = parse_columns(text, Path(path)).columns
    for column in columns:
        column.require_sound()
    *axes, shape = (column.values for column in columns)
    if len(axes) > 1 or (axes and not rises_steadily(axes[0])):
        raise InputError(
            f"{path} has {len(axes) + 1} columns, but a waveform has one, or rising times and then values."
        )
    if axes:
        even_step(axes[0], path)
    else:
        _refuse_blank_cells(text, path)
    if one_period.ends_on_its_start(shape):
        shape = shape[:-1]
        doubt = f"{path}: its last value repeats the first, and is left out, so that one period remains."
        warnings.warn(doubt, DataWarning, stacklevel=2)
    if periods := one_period.periods_of_a_sine(shape):
        raise InputError(f"{path} holds {periods:.3g} periods of a sine, but must hold exactly one.")
    if gap := one_period.gap_at_the_seam(shape):
        doubt = f"{path}: its end misses its start by {gap:.0%} of the swing. Is it one whole period?"
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return [float(value) for value in shape]


def _refuse_blank_cells(text: str, path: Path | str) -> None:
    """Without times, nothing else shows a missing value. A blank after every value is only a style."""
    marks = "".join(map(_mark, text.split("\n")))
    if (blank := re.search("nb+n", marks)) and "nn" in marks:
        raise InputError(
            f"{path}, line {blank.start() + 2}, is blank. Fill in its value, or delete the line."
        )


def _mark(line: str) -> str:
    """n for a number, b for a blank, t for text."""
    if re.match(r'[\s"]*[+−-]?[.,]?\d', line):
        return "n"
    return "t" if line.strip(' \t,;"') else "b"
