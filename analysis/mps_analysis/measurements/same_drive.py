"""When two drives count as one. It is not in drive.py, since a change there outdates all cached tables."""

import math
from collections.abc import Iterable

from mps_analysis.drive import Drive

# Within these shares two drives are one: a card's clock, or a free-running generator, is this far off.
SAME_FREQUENCY, SAME_AMPLITUDE = 0.005, 0.01
# Within this share they were meant to be one, as repeats are, but their signals differ.
NEAR_DRIVE = 0.02


def have_same_shape(one: Drive, other: Drive) -> bool:
    """Whether they differ in frequency and amplitude at most."""
    return (one.waveform, one.offset_t) == (other.waveform, other.offset_t)


def are_near(one: Drive, other: Drive) -> bool:
    return (
        have_same_shape(one, other)
        and math.isclose(one.frequency_hz, other.frequency_hz, rel_tol=NEAR_DRIVE)
        and math.isclose(one.amplitude_t, other.amplitude_t, rel_tol=NEAR_DRIVE)
    )


def as_played(frequency_hz: float, drives: Iterable[Drive]) -> float:
    """The frequency of the drive that was meant by this one, if there is any."""
    nearest_hz = min((drive.frequency_hz for drive in drives), key=lambda hz: abs(hz - frequency_hz))
    return nearest_hz if math.isclose(nearest_hz, frequency_hz, rel_tol=SAME_FREQUENCY) else frequency_hz
