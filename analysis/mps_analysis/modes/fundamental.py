"""The first harmonic, which is all that a weak field gives, and the susceptibility that it stands for."""

import cmath
import math
from dataclasses import dataclass

from mps_analysis.dimensions import MU0
from mps_analysis.modes.levels import amplitude_of
from mps_analysis.signal import Signal
from mps_analysis.value import Value

_UNKNOWN = Value(None)


@dataclass(frozen=True)
class Fundamental:
    """χ = χ′ − iχ″ is the moment over H: in m³ for the whole sample, or in m³/kg for its iron."""

    a1: Value
    phase1_deg: Value
    chi_real: Value = _UNKNOWN
    chi_imag: Value = _UNKNOWN


def fundamental_of(signal: Signal, moment: Signal | None, *, per_iron: bool) -> Fundamental:
    """`moment` is the same in A m², where the receive chain is calibrated."""
    size = amplitude_of(signal, 1)
    if size.value is None:
        return Fundamental(size, size)
    spread_deg = size.spread and math.degrees(size.spread / size.value)
    phase = Value(math.degrees(cmath.phase(signal.values[0])), spread_deg)
    if moment is None or 1 not in moment.harmonics:
        return Fundamental(size, phase)
    field_a_m = moment.played_amplitude_t * moment.drive.waveform.coefficients[0] / MU0
    divisor = field_a_m * (moment.iron_kg if per_iron and moment.iron_kg else 1)
    chi = complex(moment.values[0] / divisor)
    spread = None if moment.noise is None else float(moment.noise[0] / abs(divisor) / math.sqrt(2))
    return Fundamental(size, phase, Value(chi.real, spread), Value(-chi.imag, spread))
