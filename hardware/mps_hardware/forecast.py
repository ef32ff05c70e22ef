"""The most that a burst could drive through the coil, judged from the last one that was measured.

The load is linear, or compresses. A burst is therefore at most a multiple of the measured one, whose whole
current is known, plus a change in each term. That is taken at its worst phase, and at the most amperes per
volt that it may meet.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mps_hardware.current import Reading
from mps_hardware.daq import Trace
from mps_hardware.limits import Peaks, peak
from mps_hardware.plan import BurstPlan
from mps_hardware.rig import Rig
from mps_hardware.waveform import Samples, Series, burst_of

# Of the stated amperes per volt: a tenfold gain into a tenth of the load.
_WORST_UNMEASURED = 100
_DEVIATIONS = 5
_ROUNDING = 0.25  # Of a step of the output: how far rounding to such steps moves a term.
_BLOCKS_PER_PERIOD = 64
_TRANSIENT_MARGIN = 1.25  # Smoothing and the removal of noise both shave a transient.


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one burst showed of the load."""

    series_v: Series
    peaks: Peaks
    amperes_per_volt: complex  # Of the fundamental.
    most_amperes_per_volt: NDArray[np.float64]
    output_step_v: float


def forecast(rig: Rig, plan: BurstPlan, series_v: Series, evidence: Evidence | None) -> Peaks:
    """It falls to zero with the volts, so some fraction of any burst is safe."""
    weights = _weights(rig, plan)
    if evidence is None:
        return weights @ (np.abs(series_v) * _unmeasured_amperes_per_volt(rig, plan))
    scale = abs(series_v[1] / evidence.series_v[1])
    change_v = np.abs(series_v - scale * evidence.series_v)
    # What the output's steps withheld from a weak burst, they will grant to a stronger one.
    step_v = evidence.output_step_v
    change_v += max(scale - 1, 0) * np.minimum(np.abs(evidence.series_v), _ROUNDING * step_v)
    # They can also make a whole step of a small change in DC, unless the swing spans many and evens them out.
    jump_v = step_v**2 / (step_v + 2 * abs(series_v[1]))
    change_v[0] += min(abs(series_v[0] - evidence.series_v[0]), abs(series_v[0]), jump_v)
    return np.asarray(scale * evidence.peaks + weights @ (change_v * evidence.most_amperes_per_volt))


def weigh(
    rig: Rig, plan: BurstPlan, series_v: Series, trace: Trace, reading: Reading, output_step_v: float
) -> Evidence:
    # Faint as they are, high harmonics of distortion add to the slew.
    whole_a = np.concatenate([reading.series_a, reading.higher_a])
    steady_a = burst_of(whole_a, plan.shape, plan.samples_per_period)
    transient_a = _transient_a(rig, plan, trace, whole_a)
    currents_a = steady_a + np.outer([1, _TRANSIENT_MARGIN], transient_a)
    peaks = [peak(currents_a), peak(np.diff(currents_a)) * plan.sample_rate_hz, abs(reading.series_a[0])]

    # Whatever else falls on a term may have cancelled a part of it.
    hidden_a = np.full(len(series_v), _DEVIATIONS * reading.noise_a + reading.stray_a)
    hidden_a[0] += peak(transient_a) + rig.limits.max_mean_current_a
    size_a, size_v, rounding_v = np.abs(reading.series_a), np.abs(series_v), _ROUNDING * output_step_v
    most = _unmeasured_amperes_per_volt(rig, plan)
    np.divide(size_a + hidden_a, size_v - rounding_v, out=most, where=size_v > 2 * rounding_v)
    # A coil draws less as the frequency rises, which bounds the overtones that were too faint to show.
    is_faint = (size_a < hidden_a) | (size_v <= 2 * rounding_v)
    is_faint[:2] = False
    most[is_faint] = np.minimum(most[is_faint], most[1])
    # Volts that cancel distortion leave no current to judge them by.
    most[2:][plan.series_a[2:] == 0] = most[1]
    amperes_per_volt = complex(reading.series_a[1] / series_v[1])
    return Evidence(series_v, np.array(peaks), amperes_per_volt, most, output_step_v)


def growth(plan: BurstPlan, evidence: Evidence, before: Evidence, after: Evidence, at_hz: float) -> float:
    """By what factor a drive's current may have grown, if another at `at_hz` went from before to after."""
    if not (before.amperes_per_volt and after.amperes_per_volt):
        return math.inf
    change_v_per_a = abs(1 / after.amperes_per_volt - 1 / before.amperes_per_volt)
    # The change may be all resistance, which every frequency meets, or all inductance.
    changes_v_per_a = change_v_per_a * np.maximum(1, plan.frequencies_hz / at_hz)
    lost = float((changes_v_per_a * evidence.most_amperes_per_volt)[plan.series_a != 0].max())
    return 1 / (1 - lost) if lost < 1 else math.inf


def _unmeasured_amperes_per_volt(rig: Rig, plan: BurstPlan) -> NDArray[np.float64]:
    stated = np.abs(rig.stated_amperes_per_volt(plan.frequencies_hz))
    return _WORST_UNMEASURED * np.maximum(stated, np.abs(rig.amperes_per_volt(plan.frequencies_hz)))


def _transient_a(rig: Rig, plan: BurstPlan, trace: Trace, series_a: Series) -> Samples:
    """What the flat part's series does not explain, such as an overshoot on a ramp, without the noise."""
    frequencies_hz = plan.frequency_hz * np.arange(len(series_a))
    seen_a = series_a * np.exp(2j * np.pi * frequencies_hz * trace.skew_s)
    seen_a[1:] *= rig.current_monitor.response(frequencies_hz[1:])
    rest_a = trace.volts / rig.monitor_v_per_a - burst_of(seen_a, plan.shape, plan.samples_per_period)
    blocks = min(_BLOCKS_PER_PERIOD, plan.samples_per_period)
    edges = np.linspace(0, len(rest_a), blocks * plan.shape.total_periods + 1).round().astype(int)
    means_a = np.add.reduceat(rest_a, edges[:-1]) / np.diff(edges)
    # About three deviations. The reading's own figure for the noise counts a slow transient as noise.
    noise_a = 2 * np.median(np.abs(np.diff(means_a, 2)))
    means_a -= np.clip(means_a, -noise_a, noise_a)
    return np.asarray(np.interp(np.arange(len(rest_a)), (edges[:-1] + edges[1:] - 1) / 2, means_a))


def _weights(rig: Rig, plan: BurstPlan) -> NDArray[np.float64]:
    """The most that an ampere in each term adds to each of the peaks, whatever the load's true L / R."""
    ramp_periods, order = plan.shape.ramp_periods, np.arange(1, len(plan.series_a))
    # A ramp leaves up to this part of a term's amplitude behind as a transient.
    left = 0.5 / (ramp_periods * order)
    swing = 2 * (1 + left)
    # An offset's ramp is pushed ahead for the stated L / R, and a slow one is still rising in the flat part.
    ramp_rad_per_s = np.pi * plan.frequency_hz / ramp_periods
    push = math.hypot(1, ramp_rad_per_s * rig.load_time_constant_s)
    return np.array(
        [
            [1 + push, *swing],
            [push * ramp_rad_per_s, *(swing * 2 * np.pi * plan.frequencies_hz[1:])],
            [1, *(2 * left)],
        ]
    )
