"""One recorded burst, and what can be read from it at a glance."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mps_hardware.limits import peak
from mps_hardware.plan import BurstPlan
from mps_hardware.receive import ReceiveSettings
from mps_hardware.waveform import Samples, Series, series_of

_FLOOR_V = 1e-12


@dataclass(frozen=True)
class Feedthrough:
    """The fundamental at the receive coil. With an empty chamber, that is what nulling lowers."""

    amplitude_v: float
    # +1 while it follows dB/dt and -1 while it opposes it. 0 at the null: what is left is in quadrature.
    side: Literal[-1, 0, 1]

    @property
    def level_db(self) -> float:
        """Relative to an amplitude of 1 V."""
        return 20 * math.log10(max(self.amplitude_v, _FLOOR_V))


@dataclass(frozen=True, eq=False)
class Pulse:
    """A whole burst, ramps included. Sample k of a trace shows the moment k / rate + its skew."""

    plan: BurstPlan
    receive: ReceiveSettings
    signal_v: Samples  # At the DAQ.
    current_a: Samples
    time_s: float  # When the burst began, by Bench.now_s.
    signal_clipped: bool
    signal_skew_s: float
    current_skew_s: float  # Includes the probe's phase lead at the fundamental.

    @property
    def signal_peak_v(self) -> float:
        return peak(self.signal_v)

    def field_series_t(self) -> Series:
        """The flat part's field, indexed by harmonic."""
        return self._series(self.current_a, self.current_skew_s) * self.plan.sensitivity_t_per_a

    def coil_series_v(self) -> Series:
        """The flat part's signal at the receive coil, indexed by harmonic. The DC term is 0."""
        series = self._series(self.signal_v, self.signal_skew_s)
        series[0] = 0
        series[1:] /= self.receive.response(self.plan.frequency_hz * np.arange(1, len(series)))
        return series

    def feedthrough(self) -> Feedthrough:
        signal_v = complex(self.coil_series_v()[1])
        along = signal_v * np.conj(1j * self.field_series_t()[1])
        if abs(along.real) <= abs(along.imag):
            return Feedthrough(2 * abs(signal_v), 0)
        return Feedthrough(2 * abs(signal_v), 1 if along.real > 0 else -1)

    def _series(self, burst: Samples, skew_s: float) -> Series:
        return series_of(self.plan.shape.flat_periods(burst), self.plan.frequency_hz, skew_s)
