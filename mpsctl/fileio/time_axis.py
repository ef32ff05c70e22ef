"""The step of a column of times, which may be rounded but must have no gap."""

from pathlib import Path

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError

_MOST_DIGITS = 12
_LARGEST = 1e20  # In any unit of time. Beyond it, the fit of a line overflows.
# Lost rows are rare. Rounding makes many steps uneven.
_MANY_STEPS = 0.02


def even_step(times: FloatArray, path: Path | str) -> float:
    """Rounded times pass; a lost, doubled or swapped row does not."""
    if not ((np.abs(times) < _LARGEST).all() and times[-1] - times[0] > 1 / _LARGEST):
        raise InputError(f"{path}: its time column must hold rising numbers. Mend or delete it.")
    steps, rows = np.diff(times), np.arange(len(times))
    step = (times[-1] - times[0]) / len(steps)
    is_uneven = np.abs(steps / step - 1) > 0.5
    rounding = _rounding(times) if is_uneven.any() else np.zeros(len(times))
    slope, start = np.polyfit(rows, times - times[0], 1, w=step / np.maximum(rounding, step))
    is_rounded = (rounding[1:] > 1.5 * step) | (is_uneven.mean() > _MANY_STEPS)
    is_off = np.abs(times - times[0] - start - slope * rows) > np.maximum(1.1 * rounding, 0.5 * step)
    if (is_faulty := np.where(is_rounded, is_off[1:], is_uneven)).any():
        row = int(is_faulty.argmax())
        raise InputError(
            f"{path}: time goes from {times[row]:.9g} to {times[row + 1]:.9g} at sample {row + 2}, but its "
            f"usual step is {step:.4g}. Samples must be evenly spaced, with no row lost or doubled."
        )
    return float(slope)


def _rounding(times: FloatArray) -> FloatArray:
    """The last digit of each time, whether a fixed number of decimals or of digits was printed."""
    decades = 10 ** np.floor(np.log10(np.maximum(np.abs(times), 1e-30)))
    steps = np.diff(times)
    # Single precision rises in stairs, whatever its digits.
    stair = np.quantile(steps[steps > 0], 0.9) if np.mean(steps == 0) > 0.01 else 0.0
    found = np.full(len(times), stair)
    for size in (decades, decades.max()):
        for digit in (size / 10**places for places in range(_MOST_DIGITS)):
            if np.abs(times / digit - np.rint(times / digit)).max() < 1e-3:
                found = np.maximum(found, digit)
                break
    return found
