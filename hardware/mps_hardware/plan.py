"""From a requested field to a burst that the rig may play, without touching hardware."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mps_hardware.clock import Mode, plan_timing
from mps_hardware.daq import DaqLimits
from mps_hardware.hum import staggered_pitch_s
from mps_hardware.limits import (
    Burst,
    Peaks,
    burst_faults,
    cooling_s,
    limit_peaks,
    peak,
    refuse,
    request_faults,
)
from mps_hardware.load import Load, witness_load
from mps_hardware.rig import Rig
from mps_hardware.waveform import BurstShape, FieldRequest, Series, burst_of, one_period

# A gaussmeter needs seconds of drive, which at the full rate would be millions of idle samples.
_CALIBRATION_RATE_HZ = 100e3
_CALIBRATION_SAMPLES_PER_PERIOD = 50
_HIGHEST_CANCELLED = 31
_MOST_OF_A_LIMIT = 0.99  # Even the steadiest rig needs the rest, to tune and to scatter.
_LIMIT_NAMES = ("limits.max_current_a or max_field_mt", "limits.max_slew_t_per_s", "limits.max_offset_mt")
# The output's steps then show only beyond the harmonics that are analysed, and the coil smooths them.
_STEPS_PER_PERIOD, _STEPS_PER_HIGHEST_HARMONIC, _STEPS_PER_TIME_CONSTANT = 250, 32, 16


@dataclass(frozen=True)
class BurstPlan:
    request: FieldRequest
    shape: BurstShape
    frequency_hz: float  # As the clock makes it.
    sample_rate_hz: float
    samples_per_period: int
    mode: Mode
    sensitivity_t_per_a: float
    mains_hz: float
    cooling_s: float = 0.0
    calibration: bool = False
    samples_per_step: int = 1  # Of the output.

    @cached_property
    def series_a(self) -> Series:
        """With zeros at the harmonics that were not asked for, as far as tuning may cancel them."""
        terms = min(_HIGHEST_CANCELLED, self.samples_per_period // 4) + 1
        asked_a = self.request.series_t / self.sensitivity_t_per_a
        series_a = np.pad(asked_a, (0, max(terms - len(asked_a), 0)))
        series_a.flags.writeable = False
        return series_a

    @property
    def frequencies_hz(self) -> NDArray[np.float64]:
        """Of each term of the series, so the first is 0."""
        return self.frequency_hz * np.arange(len(self.series_a), dtype=float)

    @cached_property
    def peak_current_a(self) -> float:
        return peak(one_period(self.series_a))

    @property
    def slew_a_per_s(self) -> float:
        return peak(one_period(2j * np.pi * self.frequencies_hz * self.series_a))

    @property
    def burst_s(self) -> float:
        return self.shape.total_periods * self.samples_per_period / self.sample_rate_hz

    @property
    def frequency_note(self) -> str | None:
        """What to tell the operator if the clock cannot make the requested frequency."""
        if math.isclose(self.frequency_hz, self.request.frequency_hz, rel_tol=1e-10):
            return None
        return (
            f"The clock cannot make {self.request.frequency_hz:.10g} Hz with whole samples a period. "
            f"The drive is played and analysed at {self.frequency_hz:.10g} Hz."
        )

    def pitch_s(self, pulses: int, rest_s: float = 0.0) -> float:
        """From the start of one pulse to the next, staggered against hum."""
        shortest_s = (2 if self.mode == "alternating" else 1) * self._cycle_s(rest_s)
        return staggered_pitch_s(shortest_s, pulses, self.frequency_hz, self.shape.periods, self.mains_hz)

    def duration_s(self, pulses: int, rest_s: float = 0.0, *, repeats: int = 1) -> float:
        """Of `repeats` groups of so many pulses, with their cooling and any current bursts between them."""
        cycles = 3 if self.mode == "alternating" else 1
        return (repeats * pulses - 1) * self.pitch_s(pulses, rest_s) + cycles * self._cycle_s(rest_s)

    def _cycle_s(self, rest_s: float) -> float:
        return self.burst_s + max(self.cooling_s, rest_s)


def plan_burst(
    rig: Rig,
    request: FieldRequest,
    shape: BurstShape,
    limits: DaqLimits | None = None,
    *,
    calibration: bool = False,
) -> BurstPlan:
    """Raises RigRefusal with every limit that the burst would break.

    Without the card's own `limits`, its driver's nominal ones hold.
    A `calibration` burst may be long, provided that the coil could carry its current for good.
    """
    card = limits or rig.daq.load_driver().nominal_limits(rig)
    faults = request_faults(rig, request, shape.total_periods / request.frequency_hz, calibration)
    refuse(rig, request.label, faults + rig.open_questions())
    slow_hz = max(_CALIBRATION_RATE_HZ, _CALIBRATION_SAMPLES_PER_PERIOD * request.frequency_hz)
    timing = plan_timing(
        request.frequency_hz,
        rig.daq,
        card,
        highest_harmonic=len(request.harmonics_t),
        max_rate_hz=slow_hz if calibration else math.inf,
    )
    plan = BurstPlan(
        request,
        shape,
        timing.frequency_hz,
        timing.sample_rate_hz,
        timing.samples_per_period,
        timing.mode,
        rig.sensitivity_t_per_a,
        rig.mains_hz,
        calibration=calibration,
    )
    amperes_per_volt = rig.amperes_per_volt(plan.frequencies_hz)
    burst = build_burst(rig, plan, plan.series_a / amperes_per_volt, amperes_per_volt)
    faults, load = burst_faults(rig, card, burst), witness_load(rig)
    drawn = load.driven_by(burst)
    by_probe = burst.peaks / limit_peaks(rig, rig.highest_sensitivity_t_per_a) / _MOST_OF_A_LIMIT
    by_load = drawn.peaks / load.limit_peaks(rig, False) / _MOST_OF_A_LIMIT
    # A calibration plays only as much of its burst as fits.
    if max(*by_probe, *by_load) > 1 and not calibration:
        faults.append(too_near(rig, request, load, by_probe, by_load))
    refuse(rig, request.label, faults)
    rest_s = cooling_s(rig, burst.duration_s, max(burst.rms_current_a, drawn.rms_current_a))
    return replace(plan, cooling_s=rest_s, samples_per_step=_samples_per_step(rig, card, plan))


def too_near(
    rig: Rig, request: FieldRequest, load: Load, by_probe: Peaks, by_load: Peaks, spare: float = 0.0
) -> str:
    """Why a drive does not fit. Each witness gives the shares of the limits that it would need.

    The drive that is offered instead leaves a further share to `spare`.
    """
    worst = np.maximum(by_probe, by_load)
    which, scale = worst.argmax(), 0.999 / (1 + spare) / worst.max()  # The label rounds.
    harmonics_t = tuple(scale * value for value in request.harmonics_t)
    largest = FieldRequest(request.frequency_hz, harmonics_t, float(f"{scale * request.offset_t:.4g}"))
    text = (
        f"With room to scatter, it needs {by_probe[which]:.1%} of {_LIMIT_NAMES[which]} by the current "
        f"probe, and {by_load[which]:.1%} by {load.name}. The largest drive that fits is {largest.label}."
    )
    if rig.highest_sensitivity_t_per_a > 1.01 * rig.sensitivity_t_per_a:
        text += " The limits go by coil.sensitivity_mt_per_a, since that is above what the gaussmeter found."
    return f"{text} {load.advice}" if by_load[which] > 1.01 * by_probe[which] else text


def _samples_per_step(rig: Rig, card: DaqLimits, plan: BurstPlan) -> int:
    """The slowest output that serves. A slow stream is less likely to run dry on its way to the card."""
    steps = max(_STEPS_PER_PERIOD, _STEPS_PER_HIGHEST_HARMONIC * len(plan.request.harmonics_t))
    most = min(
        plan.samples_per_period / steps,
        rig.load_time_constant_s * plan.sample_rate_hz / _STEPS_PER_TIME_CONSTANT,
        # This holds even if the load smooths nothing.
        0.8 * rig.limits.max_slew_t_per_s / (plan.slew_a_per_s * plan.sensitivity_t_per_a),
    )
    fewest = card.fewest_samples_per_step(plan.sample_rate_hz)
    return max(
        count for count in range(fewest, max(int(most), fewest) + 1) if plan.samples_per_period % count == 0
    )


def build_burst(rig: Rig, plan: BurstPlan, series_v: Series, amperes_per_volt: Series) -> Burst:
    """The output whose current follows envelope × series, ramps included."""
    lag_s = rig.load_time_constant_s
    lead_s = lag_s / (1 + 2j * np.pi * plan.frequencies_hz * lag_s) + (rig.records.delay_s or 0)
    # Volts at the other harmonics only cancel the amplifier's distortion.
    series_a = np.where(plan.series_a != 0, series_v * amperes_per_volt, 0)
    return Burst(
        plan.request.label,
        burst_of(series_v, plan.shape, plan.samples_per_period, lead_s * plan.frequency_hz),
        burst_of(series_a, plan.shape, plan.samples_per_period),
        plan.sample_rate_hz,
        abs(amperes_per_volt[0]),
        offset_v=series_v[0].real if plan.request.offset_t else 0.0,
        calibration=plan.calibration,
        samples_per_step=plan.samples_per_step,
    )
