"""The few numbers by which a signal is followed through a sweep or through time."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from mps_analysis.signal import Signal
from mps_analysis.value import Value

DETECTED_SIGMAS = 3.0


@dataclass(frozen=True)
class Levels:
    """Peak amplitudes in the signal's unit. Each `spread` is the standard deviation that noise gives."""

    a2: Value
    a3: Value
    a5_a3: Value
    phase3_deg: Value


def levels_of(signal: Signal) -> Levels:
    """A harmonic in the noise has no value: its size would be the noise's, and its phase anything."""
    second, third, fifth = (amplitude_of(signal, order) for order in (2, 3, 5))
    if third.value is None:
        return Levels(second, third, third, third)
    relative = third.spread and third.spread / third.value
    phase_deg = math.degrees(cmath.phase(signal.values[np.searchsorted(signal.harmonics, 3)]))
    phase = Value(phase_deg, relative and math.degrees(relative))
    if fifth.value is None:
        return Levels(second, third, fifth, phase)
    ratio = fifth.value / third.value
    spread = relative and math.hypot(ratio * relative, (fifth.spread or 0) / third.value)
    return Levels(second, third, Value(ratio, spread), phase)


def amplitude_of(signal: Signal, order: int) -> Value:
    if order not in signal.harmonics:
        return Value(None, reason=f"harmonic {order} is missing")
    place = np.searchsorted(signal.harmonics, order)
    size, noise = abs(signal.values[place]), None if signal.noise is None else signal.noise[place]
    if size <= DETECTED_SIGMAS * (noise or 0):
        return Value(None, reason=f"harmonic {order} is in the noise")
    # Half the variance of a complex error lies along the value.
    return Value(float(2 * size), None if noise is None else float(math.sqrt(2) * noise))
