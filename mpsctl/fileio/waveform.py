"""One period of a drive's shape, from a text file."""

from pathlib import Path

from mps_analysis.errors import InputError
from mpsctl.fileio.text import MEGABYTE

LIMIT_BYTES = 20 * MEGABYTE


def read_waveform_points(path: Path | str) -> list[float]:
    """The values of a file with one column, or with evenly spaced times and values. A header is optional."""
    # Protocols import this module, and must load quickly.
    from mpsctl.fileio.column_names import rises_steadily
    from mpsctl.fileio.columns import even_step, read_columns

    *axes, shape = read_columns(Path(path), "one period of a waveform", LIMIT_BYTES)
    if len(axes) > 1 or (axes and not rises_steadily(axes[0].values)):
        raise InputError(
            f"{path} has {len(axes) + 1} columns, but a waveform has one, or rising times and then values."
        )
    if axes:
        even_step(axes[0].values, path)
    return [float(value) for value in shape.values]
