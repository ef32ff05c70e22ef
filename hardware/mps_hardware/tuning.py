"""Finding the volts that make the requested field, from the measured current."""

import warnings

import numpy as np
from numpy.typing import NDArray

from mps_hardware.checked_model import CheckedModel
from mps_hardware.current import Reading
from mps_hardware.errors import RigFault, RigWarning
from mps_hardware.plan import BurstPlan
from mps_hardware.rig import Rig
from mps_hardware.stepping import Climb

MAX_BURSTS = 20
# Tuning goes on for this long where an overtone is too weak to be tuned from a single burst.
AVERAGED_BURSTS = 17
GOAL = 1e-4
REQUIRED = 1e-3
# A calibration uses the current that it measures, and its weak, slowly sampled output moves in coarse steps.
_CALIBRATION_ENOUGH = 1e-2
_WORST_NOISE = 1e-2
# On a rig that drifts faster than the goal, more bursts than this at full field would only heat it.
_PATIENCE = 5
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

    @property
    def measured_amplitude_t(self) -> float:
        """Of the fundamental."""
        return 2 * abs(self.measured_t[1])


class _Tuner:
    """Newton's method on each harmonic, with the measured amperes per volt as the slope."""

    def __init__(self, rig: Rig, climb: Climb, start_from: TunedDrive | None) -> None:
        self.climb, self._wanted_a = climb, climb.plan.series_a
        self._terms = self._wanted_a != 0
        self._expected = rig.amperes_per_volt(climb.plan.frequencies_hz)
        self._max_distortion = rig.limits.max_distortion
        self.slopes = np.array(start_from.amperes_per_volt) if start_from else self._expected.copy()
        self.series_v = np.array(start_from.series_v) if start_from else self._wanted_a / self.slopes
        self._last_v = self._last_a = np.zeros_like(self.series_v)
        self._averaged = 0

    def measure(self, up_to: float) -> tuple[Reading, float]:
        return self.climb.step(self.series_v, self.slopes, up_to)

    def error(self, reading: Reading, fraction: float) -> float:
        misses_a = np.abs(reading.series_a / fraction - self._wanted_a)[self._terms]
        return float(misses_a.max() / abs(self._wanted_a[1]))

    def learn(self, reading: Reading, fraction: float) -> None:
        """Take the slope of each term that stands clear of noise and distortion; infer the others'."""
        played_v = fraction * self.series_v
        measured = np.divide(reading.series_a, played_v, out=self.slopes.copy(), where=played_v != 0)
        inferred = self.slopes * abs(measured[1] / self.slopes[1])
        surprise = np.abs(measured / self._expected) / abs(measured[1] / self._expected[1])
        clear = self._terms & (np.abs(reading.series_a) > 10 * reading.noise_a)
        # A surprise is the load's own if it is too large for distortion, or has followed a change of volts.
        large = np.abs(reading.series_a) > self._max_distortion * abs(reading.series_a[1])
        repeated = np.abs(measured * self._last_v - self._last_a) < _REPEATED_WITHIN * np.abs(self._last_a)
        repeated &= np.abs(played_v - self._last_v) > 3 * _REPEATED_WITHIN * np.abs(self._last_v)
        self._last_v, self._last_a = played_v, reading.series_a
        clear &= ((surprise > 0.5) & (surprise < 2)) | large | repeated
        clear[0] &= measured[0].real > 0
        clear[1] = True
        self.slopes = np.where(clear, measured, inferred)

    def faint(self, reading: Reading) -> NDArray[np.bool_]:
        """The overtones that one burst's noise would leave further off, for their size, than is required."""
        size_a = np.abs(self._wanted_a)
        faint = (size_a > _NEGLIGIBLE * size_a[1]) & (REQUIRED * size_a < reading.noise_a)
        faint[:2] = False
        return faint

    def correct(self, reading: Reading, fraction: float) -> None:
        self.learn(reading, fraction)
        if self.climb.is_weak(fraction):
            # Scaling up so weak a burst's misses would mostly scale up its noise.
            self.series_v = self._wanted_a / self.slopes
            return
        step_v = (self._wanted_a - reading.series_a / fraction) / self.slopes
        if fraction == 1:
            # Steps of 1, 1/2, 1/3, ... make a term the mean of what each burst says it should be.
            self._averaged += 1
            step_v[self.faint(reading)] /= self._averaged
        self.series_v = np.where(self._terms, self.series_v + step_v, 0)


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
    return _settle(climb, tuner)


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


def _settle(climb: Climb, tuner: _Tuner) -> TunedDrive:
    plan, patient_until = climb.plan, climb.bursts + _PATIENCE
    while True:
        reading, fraction = tuner.measure(1.0)
        if fraction < 1:
            tuner.correct(reading, fraction)
            continue
        error, noise = tuner.error(reading, 1.0), reading.noise_a / abs(plan.series_a[1])
        is_averaging = climb.bursts < AVERAGED_BURSTS and tuner.faint(reading).any()
        if not is_averaging and error <= _enough(noise, patient=climb.bursts < patient_until):
            break
        if plan.calibration and error <= _CALIBRATION_ENOUGH:
            break
        if climb.bursts >= MAX_BURSTS:
            raise RigFault(
                f"Drive {plan.request.label} is still {error:.2%} off after {MAX_BURSTS} bursts, not within "
                f"{REQUIRED:.1%}. The current is not steady: look for a loose lead, a limiting amplifier or "
                f"a coil that warms quickly. The output is {2e3 * abs(tuner.series_v[1]):.3g} mV: if that is "
                "only tens of millivolts, the DAQ's steps are too coarse, so turn the amplifier's gain down."
            )
        tuner.correct(reading, 1.0)
    _judge_noise(plan, noise)
    tuner.learn(reading, 1.0)
    measured_a = reading.series_a.copy()
    if not plan.request.offset_t:
        measured_a[0] = 0
    return TunedDrive(
        plan=plan,
        series_v=tuple(tuner.series_v.tolist()),
        amperes_per_volt=tuple(tuner.slopes.tolist()),
        measured_t=tuple((measured_a * plan.sensitivity_t_per_a).tolist()),
        error=max(error, noise),
        bursts=climb.bursts,
    )


def _enough(noise: float, *, patient: bool) -> float:
    """Correcting an error that is within the noise would only add noise to the drive."""
    if noise > REQUIRED:
        return 3 * noise
    return float(np.clip(3 * noise, GOAL, REQUIRED)) if patient else REQUIRED


def _judge_noise(plan: BurstPlan, noise: float) -> None:
    text = (
        f"Drive {plan.request.label}: the current monitor's noise is {noise:.2%} of so weak a field, so it "
        f"cannot be tuned to {REQUIRED:.1%}. Use more periods, or a more sensitive range of the probe."
    )
    if noise > _WORST_NOISE:
        raise RigFault(text)
    if noise > REQUIRED:
        warnings.warn(text, RigWarning, stacklevel=2)
