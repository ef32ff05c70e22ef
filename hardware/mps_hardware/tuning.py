"""Finding the volts that make the requested field, from the measured current."""

import math
import warnings

import numpy as np
from numpy.typing import NDArray

from mps_hardware.checked_model import CheckedModel
from mps_hardware.current import Reading
from mps_hardware.errors import RigFault, RigWarning
from mps_hardware.plan import BurstPlan
from mps_hardware.rig import Rig
from mps_hardware.stepping import Climb
from mps_hardware.unsteadiness import unsteady
from mps_hardware.waveform import Series

# Tuning goes on for this long where an overtone is too weak to be tuned from a single burst.
AVERAGED_BURSTS = 17
GOAL = 1e-4
_FEWEST_AVERAGED = 4
# Of the fundamental. Less starts no cancelling. Once begun it has no such floor: it makes higher overtones of
# its own, and even 1e-4 of those moves the signal's weak harmonics by percents.
_LEAST_DISTORTION = 2e-4
# A calibration uses the current that it measures, and its weak, slowly sampled output moves in coarse steps.
_CALIBRATION_ENOUGH = 1e-2
_WORST_NOISE = 1e-2
_UNCHANGED = 0.02
_REPEATED_WITHIN = 0.1
_NEGLIGIBLE = 1e-6  # Of the fundamental: what rounding leaves of an overtone that a shape lacks.


class TunedDrive(CheckedModel):
    """A frozen drive. Each series is indexed by harmonic, so its first term is the DC one."""

    plan: BurstPlan
    series_v: tuple[complex, ...]
    amperes_per_volt: tuple[complex, ...]
    measured_t: tuple[complex, ...]
    error: float  # The worst term's distance from the request, or the noise, over the fundamental.
    bursts: int
    # Over the fundamental: how far single bursts lie from their mean, and the part of that which is hum.
    scatter: float = 0.0
    hum: float = 0.0


class _Tuner:
    """Newton's method on each harmonic, with the measured amperes per volt as the slope."""

    def __init__(self, rig: Rig, climb: Climb, start_from: TunedDrive | None) -> None:
        self.climb, self._wanted_a = climb, climb.plan.series_a
        self.size_a = float(abs(self._wanted_a[1]))
        self.terms = self._wanted_a != 0
        self._may_cancel = ~self.terms & (rig.tolerances.cancel_distortion and not climb.plan.calibration)
        self._may_cancel[0] = False
        self._tolerance = rig.tolerances.tuning_error
        self._expected = rig.amperes_per_volt(climb.plan.frequencies_hz)
        self._max_distortion = rig.limits.max_distortion
        self.slopes = np.array(start_from.amperes_per_volt) if start_from else self._expected.copy()
        self.series_v = np.array(start_from.series_v) if start_from else self._wanted_a / self.slopes
        self._last_v = self._last_a = np.zeros_like(self.series_v)

    def measure(self, up_to: float) -> tuple[Reading, float]:
        return self.climb.step(self.series_v, self.slopes, up_to)

    def misses_a(self, reading: Reading, fraction: float = 1.0) -> Series:
        return self._wanted_a - reading.series_a / fraction

    def error(self, reading: Reading, fraction: float) -> float:
        """Distortion counts only at full field, since it grows with the field."""
        misses_a = self.misses_a(reading, fraction)
        counts = self.terms | (self.is_distortion(misses_a, reading.noise_a) & (fraction == 1))
        return float(np.abs(misses_a[counts]).max() / self.size_a)

    @property
    def is_cancelling(self) -> bool:
        return bool(self.series_v[self._may_cancel].any())

    def is_distortion(self, series_a: Series, doubt_a: float | NDArray[np.float64]) -> NDArray[np.bool_]:
        """The terms that are worth cancelling. Cancelling noise or hum would only add distortion."""
        least = 0 if self.is_cancelling else _LEAST_DISTORTION
        least_a = np.maximum(4 * doubt_a, least * self.size_a)
        return np.asarray(self._may_cancel & (np.abs(series_a) > least_a))

    def learn(self, reading: Reading, fraction: float) -> None:
        """Take the slope of each term that stands clear of noise and distortion; infer the others'."""
        played_v = fraction * self.series_v
        measured = np.divide(reading.series_a, played_v, out=self.slopes.copy(), where=played_v != 0)
        inferred = self.slopes * abs(measured[1] / self.slopes[1])
        surprise = np.abs(measured / self._expected) / abs(measured[1] / self._expected[1])
        clear = self.terms & (np.abs(reading.series_a) > 10 * reading.noise_a)
        # A surprise is the load's own if it is too large for distortion, or has followed a change of volts.
        large = np.abs(reading.series_a) > self._max_distortion * abs(reading.series_a[1])
        repeated = np.abs(measured * self._last_v - self._last_a) < _REPEATED_WITHIN * np.abs(self._last_a)
        repeated &= np.abs(played_v - self._last_v) > 3 * _REPEATED_WITHIN * np.abs(self._last_v)
        self._last_v, self._last_a = played_v, reading.series_a
        clear &= ((surprise > 0.5) & (surprise < 2)) | large | repeated
        clear[0] &= measured[0].real > 0
        clear[1] = True
        # Cancelling must not overshoot, so it also heeds the L / R that the fundamental's phase implies.
        volts_per_a = 1 / measured[1]
        by_phase = 1 / (volts_per_a.real + 1j * max(volts_per_a.imag, 0) * np.arange(len(measured)) + 1e-12)
        inferred = np.where(
            self._may_cancel & (np.abs(by_phase) > 1.5 * np.abs(inferred)), by_phase, inferred
        )
        self.slopes = np.where(clear, measured, inferred)

    def has_faint_terms(self, reading: Reading) -> bool:
        """Overtones that one burst's noise would leave further off, for their size, than is required."""
        size_a = np.abs(self._wanted_a)
        faint = (size_a > _NEGLIGIBLE * size_a[1]) & (self._tolerance * size_a < reading.noise_a)
        return self.is_cancelling or bool(faint[2:].any())

    def correct(self, reading: Reading, fraction: float) -> None:
        self.learn(reading, fraction)
        if self.climb.is_weak(fraction):
            # Scaling up so weak a burst's misses would mostly scale up its noise.
            self.series_v = np.where(self.terms, self._wanted_a / self.slopes, self.series_v)
            return
        misses_a = self.misses_a(reading, fraction)
        moves = self.terms | (self.is_distortion(misses_a, reading.noise_a) & (fraction == 1))
        self.series_v = self.series_v + np.where(moves, misses_a / self.slopes, 0)

    def frozen(self, measured_a: Series, error: float, scatter: float = 0.0, hum: float = 0.0) -> TunedDrive:
        plan, measured_a = self.climb.plan, measured_a.copy()
        if not plan.request.offset_t:
            measured_a[0] = 0
        return TunedDrive(
            plan=plan,
            series_v=tuple(self.series_v.tolist()),
            amperes_per_volt=tuple(self.slopes.tolist()),
            measured_t=tuple((measured_a * plan.sensitivity_t_per_a).tolist()),
            error=error,
            bursts=self.climb.bursts,
            scatter=scatter,
            hum=hum,
        )

    def at_full_field(self) -> Reading:
        while True:
            reading, fraction = self.measure(1.0)
            if fraction == 1:
                return reading
            self.correct(reading, fraction)


def tune(rig: Rig, climb: Climb, start_from: TunedDrive | None = None) -> TunedDrive:
    """Start small, even from an earlier drive: a knob may have been turned since."""
    if start_from is not None and start_from.plan != climb.plan:
        start_from = None
    tuner = _Tuner(rig, climb, start_from)
    reading, first = tuner.measure(climb.trial_fraction)
    if start_from is None or climb.is_weak(first) or tuner.error(reading, first) > _UNCHANGED:
        tuner.correct(reading, first)
        if first < 0.25:
            tuner.correct(*tuner.measure(0.5))
    return _settle(rig, tuner)


def confirm(rig: Rig, climb: Climb, tuned: TunedDrive) -> None:
    """Make sure that a frozen drive would not now give too much current. One small burst mostly does."""
    plan, series_v, slopes = tuned.plan, np.array(tuned.series_v), np.array(tuned.amperes_per_volt)
    fraction = 0.0
    while climb.is_weak(fraction):
        reading, fraction = climb.step(series_v, slopes, climb.trial_fraction)
    ratio = (abs(reading.series_a[1]) - 5 * reading.noise_a) / abs(fraction * plan.series_a[1])
    if ratio > 1 + 2 * rig.limits.max_current_error:
        raise RigFault(
            f"Drive {plan.request.label}: too much current. A small trial burst gave {ratio:.0%} of what it "
            "gave when the drive was tuned. Was the amplifier's gain turned up?"
        )
    while not climb.is_proven(series_v):
        climb.step(series_v, slopes, 1.0)


def _settle(rig: Rig, tuner: _Tuner) -> TunedDrive:
    """Newton's steps, for as long as each halves the error. What they leave is averaged."""
    plan, tolerance, last_error = tuner.climb.plan, rig.tolerances.tuning_error, math.inf
    while True:
        reading = tuner.at_full_field()
        error, noise = tuner.error(reading, 1.0), reading.noise_a / tuner.size_a
        # Correcting an error that is within the noise would only add noise to the drive.
        enough = 3 * noise if noise > tolerance else min(max(3 * noise, GOAL), tolerance)
        if plan.calibration:
            is_done = error <= max(enough, _CALIBRATION_ENOUGH)
        else:
            is_done = error <= enough and not tuner.has_faint_terms(reading)
        if is_done or error <= enough or error > last_error / 2:
            break
        last_error = error
        tuner.correct(reading, 1.0)
    _judge_noise(plan, noise, tolerance)
    if not is_done:
        return _average(rig, tuner, reading)
    tuner.learn(reading, 1.0)
    return tuner.frozen(reading.series_a, max(error, noise))


def _average(rig: Rig, tuner: _Tuner, reading: Reading) -> TunedDrive:
    """Set the volts to the mean of what each burst says they should be."""
    climb, tolerances, terms = tuner.climb, rig.tolerances, tuner.terms
    hum_a, tolerance_a = climb.hum_a(), tolerances.tuning_error * tuner.size_a
    hum_a[0] = 0  # That is the monitor's zero.
    ideals_v, misses_a = [], []
    while True:
        tuner.learn(reading, 1.0)
        misses_a.append(tuner.misses_a(reading))
        ideals_v.append(tuner.series_v + misses_a[-1] / tuner.slopes)
        count, mean_v = len(ideals_v), np.mean(ideals_v, axis=0)
        spread_a = np.std(ideals_v, axis=0, ddof=min(count - 1, 1)) * np.abs(tuner.slopes)
        spread_a = np.maximum(spread_a, np.maximum(hum_a, reading.noise_a))
        doubt_a = spread_a / math.sqrt(count)
        tuner.series_v = np.where(terms | tuner.is_distortion(mean_v * tuner.slopes, doubt_a), mean_v, 0)
        # A mean lags behind a rig that drifts, and only the later bursts show that.
        lag_a = (np.abs(np.mean(misses_a[count // 2 :], axis=0)) - 4 * doubt_a)[terms].max()
        is_known = count >= _FEWEST_AVERAGED and max(doubt_a[terms].max(), lag_a) <= tolerance_a
        is_still_faint = climb.bursts < AVERAGED_BURSTS and tuner.has_faint_terms(reading)
        if (is_known and not is_still_faint) or count >= tolerances.averaged_bursts:
            break
        reading = tuner.at_full_field()
    scatter, hum = spread_a[1] / tuner.size_a, hum_a[1] / tuner.size_a
    if scatter > tolerances.scatter:
        raise unsteady(rig, climb.plan, scatter, hum)
    if lag_a > tolerance_a:
        raise RigFault(
            f"Drive {climb.plan.request.label} is still over {lag_a / tuner.size_a:.2%} off after "
            f"{climb.bursts} bursts, and tolerances.tuning_error allows {tolerances.tuning_error:.2%}. Look "
            "for a limiting amplifier or a coil that warms quickly. The output is "
            f"{2e3 * abs(tuner.series_v[1]):.3g} mV: if that is only tens of millivolts, the DAQ's steps are "
            "too coarse, so turn the amplifier's gain down."
        )
    wanted_a = climb.plan.series_a
    tuner.slopes[1] = wanted_a[1] / mean_v[1]
    measured_a = wanted_a + (tuner.series_v - mean_v) * tuner.slopes
    return tuner.frozen(measured_a, doubt_a[terms].max() / tuner.size_a, scatter, hum)


def _judge_noise(plan: BurstPlan, noise: float, tolerance: float) -> None:
    text = (
        f"Drive {plan.request.label}: the current monitor's noise is {noise:.2%} of so weak a field, so it "
        f"cannot be tuned to {tolerance:.1%}. Use more periods, or a more sensitive range of the probe."
    )
    if noise > max(_WORST_NOISE, tolerance):
        raise RigFault(text)
    if noise > tolerance:
        warnings.warn(text, RigWarning, stacklevel=2)
