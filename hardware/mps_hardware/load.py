"""The second witness of the current, beside the probe: what the volts drive through the load."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from mps_hardware.limits import Burst, Peaks, limit_peaks
from mps_hardware.rig import Rig

WORST_AMPERES_PER_VOLT = 2000.0  # A gain of 40 into 20 milliohms, with no inductance.
_SETTLING_TIME_CONSTANTS = 10
_LEAST_SMOOTHING_S = 10e-6

WHICH_IS_WRONG = (
    "To find out which is wrong, run the calibration “coil”. If the gaussmeter confirms "
    "coil.sensitivity_mt_per_a, the probe is right at that frequency: check the amplifier's gain and mode, "
    "and correct the load by the calibration “load”. If not, check the probe's range, battery and bandwidth."
)
UNCONFIRMED = (
    "The rig file leaves the load open, and no gaussmeter has confirmed what the current probe says of it. "
    "Run the calibration “coil”, or state the amplifier and the coil."
)


@dataclass(frozen=True)
class Load:
    """A resistance and an inductance behind the amplifier, known without the current probe."""

    name: str
    amperes_per_volt: float  # At DC.
    time_constant_s: float
    sensitivity_t_per_a: float
    advice: str = WHICH_IS_WRONG  # For when it holds a drive back.

    def at(self, frequency_hz: float) -> float:
        """Amperes per volt."""
        return self.amperes_per_volt / math.hypot(1, 2 * math.pi * frequency_hz * self.time_constant_s)

    def driven_by(self, burst: Burst) -> Burst:
        """The output's steps, with the current that this load would draw in place of the expected one."""
        held = burst.samples_per_step
        output_v, rate_hz = burst.output_v[held // 2 :: held], burst.sample_rate_hz / held
        count, current_a = len(output_v), self.amperes_per_volt * output_v
        if self.time_constant_s and current_a.any():
            tail = math.ceil(_SETTLING_TIME_CONSTANTS * self.time_constant_s * rate_hz)
            size = fft.next_fast_len(count + tail, real=True)
            spectrum = fft.rfft(current_a, size)
            spectrum /= 1 + 2j * np.pi * self.time_constant_s * fft.rfftfreq(size, 1 / rate_hz)
            current_a = fft.irfft(spectrum, size)[:count]
        return Burst(
            burst.label,
            output_v,
            current_a,
            rate_hz,
            self.amperes_per_volt,
            burst.offset_v,
            burst.calibration,
        )

    def rounding_peaks(self, step_v: float) -> Peaks:
        """The most that the output's steps add. With no inductance to smooth them, their slew is left out."""
        step_a = step_v * self.amperes_per_volt
        slew_a_per_s = step_a / self.time_constant_s if self.time_constant_s > _LEAST_SMOOTHING_S else 0.0
        return np.array([step_a / 2, slew_a_per_s, step_a / 2])

    def limit_peaks(self, rig: Rig, calibration: bool) -> Peaks:
        return limit_peaks(rig, self.sensitivity_t_per_a, calibration)


def witness_load(rig: Rig) -> Load:
    """As stated, else as a gaussmeter found it, else the worst. A load record rests on the probe."""
    if rig.states_load:
        at_dc = float(abs(rig.stated_amperes_per_volt(0)))
        return Load("the stated load", at_dc, rig.load_time_constant_s, rig.highest_sensitivity_t_per_a)
    per_a = rig.stated_sensitivity_t_per_a
    if found := rig.records.confirmed_load:
        at_dc = found.mt_per_v * 1e-3 / per_a
        return Load("the load that the gaussmeter found", at_dc, found.time_constant_us * 1e-6, per_a)
    name = f"the worst load ({WORST_AMPERES_PER_VOLT:g} A/V)"
    return Load(name, WORST_AMPERES_PER_VOLT, 0.0, per_a, UNCONFIRMED)
