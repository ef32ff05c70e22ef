"""Judging the current that a burst really drove. Each fault names its likely cause."""

import math
import statistics
from dataclasses import dataclass

import numpy as np

from mps_hardware.daq import Trace
from mps_hardware.errors import RigFault
from mps_hardware.limits import limit_peaks, peak
from mps_hardware.load import WHICH_IS_WRONG
from mps_hardware.plan import BurstPlan
from mps_hardware.rig import Rig
from mps_hardware.waveform import Series, series_of

CLIPPED_FRACTION = 0.98
_JUDGED_HARMONICS = 100
_MISSING_FRACTION = 0.02
# By this factor the probe and the load may differ: gain and resistance each 20% off, and a warm coil.
_AGREEMENT = 1.6
_CLOSE_AGREEMENT = 1.3  # One value that is 20% off stays within this.


@dataclass(frozen=True, eq=False)
class Reading:
    """The current of a burst's flat part."""

    series_a: Series  # As many terms as the plan has.
    stray_a: float  # Root sum of squares of the harmonics that were not asked for, less the noise.
    noise_a: float  # Of one term.
    higher_a: Series  # The terms after those of the plan, with zeros where there is only noise.


def read_current(rig: Rig, plan: BurstPlan, trace: Trace) -> Reading:
    wanted = plan.series_a != 0
    terms = max(_JUDGED_HARMONICS, 3 * len(wanted))
    series = series_of(plan.shape.flat_periods(trace.volts), plan.frequency_hz, trace.skew_s, terms)
    series = series / rig.monitor_v_per_a
    series[1:] /= rig.current_monitor.response(plan.frequency_hz * np.arange(1, len(series)))
    others = np.abs(np.delete(series, [0, *np.flatnonzero(wanted)]))
    noise_a = statistics.median(others.tolist()) / math.sqrt(math.log(2))  # numpy's is slower for so few.
    stray_a = math.sqrt(np.sum(others[others > 3 * noise_a] ** 2))
    higher_a = series[len(wanted) : (plan.samples_per_period + 1) // 2]
    return Reading(series[: len(wanted)], stray_a, noise_a, higher_a * (np.abs(higher_a) > 3 * noise_a))


def check_trace(rig: Rig, label: str, trace: Trace, zero_v: float) -> None:
    """What holds for any burst: a readable current within the rig's limits."""
    monitor, limits = rig.current_monitor, rig.limits
    extremes_v = np.array([trace.volts.min(), trace.volts.max()])
    peak_v = peak(extremes_v)
    if not math.isfinite(peak_v):
        raise RigFault(f"Drive {label}: the current input gave values that are not numbers. Check the DAQ.")
    if peak_v >= CLIPPED_FRACTION * min(trace.range_v, monitor.max_output_v):
        raise RigFault(
            f"Drive {label}: the current signal is clipped at {peak_v:.3g} V, so the current may be far too "
            f"high. Is the probe on the wrong range (the rig file says {monitor.mv_per_a:g} mV/A), or was "
            "the amplifier's gain turned up? An input whose cable is off can also float to its rail."
        )
    limit_a = limit_peaks(rig, rig.sensitivity_t_per_a)[0]
    if (peak_a := peak(extremes_v - zero_v) / rig.monitor_v_per_a) > limit_a * (1 + limits.max_current_error):
        raise RigFault(
            f"Drive {label}: too much current. It peaked at {peak_a:.3g} A, and the rig's limits allow "
            f"{limit_a:.3g} A. Was the amplifier's gain turned up, or is the coil shorted?"
        )


def check_response(rig: Rig, plan: BurstPlan, reading: Reading, series_v: Series, doubt_a: float) -> None:
    """The current is there, has the right sign, is undistorted, and agrees with what the volts give.

    `doubt_a` is what hum and the output's steps may add to a term or take from it.
    """
    label = plan.request.label
    measured_a, expected_a = reading.series_a[1], series_v[1] * rig.amperes_per_volt(plan.frequency_hz)
    if abs(measured_a) < 5 * reading.noise_a and abs(expected_a) < 10 * reading.noise_a:
        raise RigFault(
            f"Drive {label}: no current stands out from the monitor's noise of {2 * reading.noise_a:.2g} A, "
            f"and only {2 * abs(expected_a):.2g} A is expected. Use a stronger field, more periods, or a "
            "more sensitive range of the probe. If the noise is unusual, check the probe's cable."
        )
    if abs(measured_a) < max(_MISSING_FRACTION * abs(expected_a), 5 * reading.noise_a):
        raise RigFault(
            f"Drive {label}: no current. Expected {2 * abs(expected_a):.3g} A, measured "
            f"{2 * abs(measured_a):.2g} A. Is the amplifier on and enabled, and is the current probe "
            f"switched on, closed round the lead and connected to {rig.daq.current_input}?"
        )
    if abs(angle_deg := np.angle(measured_a / expected_a, deg=True)) > 110:
        raise RigFault(
            f"Drive {label}: the current has the wrong sign ({angle_deg:+.0f}° from the expected phase). The "
            "current probe is probably reversed: turn its loop round."
        )
    _check_distortion(rig, plan, reading.stray_a, doubt_a)
    # It is the gaussmeter's calibration that settles a disagreement.
    if not plan.calibration:
        _check_agreement(rig, plan, reading, series_v, doubt_a)


def _check_agreement(rig: Rig, plan: BurstPlan, reading: Reading, series_v: Series, doubt_a: float) -> None:
    """In every term that was asked for. The limits hold either way, but the field would be unknown."""
    measured_a = np.abs(reading.series_a)
    doubts_a = np.full(
        len(measured_a), doubt_a + 5 * reading.noise_a + rig.limits.max_distortion * measured_a[1]
    )
    doubts_a[1] = doubt_a + 5 * reading.noise_a
    doubts_a[0] += doubt_a  # The other terms hold half of an amplitude, and this one all of it.
    for source, amperes_per_volt in _expectations(rig, plan).items():
        expected_a = np.abs(series_v * amperes_per_volt)
        beyond_a = np.maximum(measured_a - _AGREEMENT * expected_a, expected_a / _AGREEMENT - measured_a)
        if (is_off := (beyond_a > doubts_a) & (plan.series_a != 0)).any():
            term = 1 if is_off[1] else int(is_off.argmax())
            both = _both(plan, term, measured_a[term] / series_v[term], source, amperes_per_volt)
            raise RigFault(
                f"{both} Is the probe on the wrong range (the rig file says "
                f"{rig.current_monitor.mv_per_a:g} mV/A), or was the gain changed? {WHICH_IS_WRONG}"
            )


def disagreement(rig: Rig, plan: BurstPlan, probed_amperes_per_volt: complex) -> str | None:
    """A note on a fundamental at which the witnesses differ, though by too little to stop the run."""
    for source, amperes_per_volt in _expectations(rig, plan).items():
        ratio = abs(probed_amperes_per_volt / amperes_per_volt[1])
        if max(ratio, 1 / ratio) > _CLOSE_AGREEMENT:
            return (
                f"{_both(plan, 1, probed_amperes_per_volt, source, amperes_per_volt)} The limits hold either "
                f"way, but the recorded field is only as right as the probe. {WHICH_IS_WRONG}"
            )
    return None


def _expectations(rig: Rig, plan: BurstPlan) -> dict[str, Series]:
    """The amperes per volt of each term, by where they come from."""
    source = "the stated load and gain give" if rig.states_load else "`calibrate load` gave"
    expectations = {source: rig.stated_amperes_per_volt(plan.frequencies_hz)}
    if rig.records.drive:
        expectations["the last calibration gave"] = rig.amperes_per_volt(plan.frequencies_hz)
    return expectations


def _both(plan: BurstPlan, term: int, probed: complex, source: str, expected: Series) -> str:
    return (
        f"Drive {plan.request.label}: at {plan.frequencies_hz[term]:g} Hz the current probe reads "
        f"{abs(probed):.3g} A/V, but {source} {abs(expected[term]):.3g} A/V."
    )


def check_tuned(rig: Rig, plan: BurstPlan, reading: Reading) -> None:
    """The current is still the one that was tuned."""
    wanted_a = plan.series_a
    allowed_a = rig.limits.max_current_error * abs(wanted_a[1]) + 5 * reading.noise_a
    label, ratio = plan.request.label, reading.series_a[1] / wanted_a[1]
    if abs(reading.series_a[1] - wanted_a[1]) > allowed_a:
        verdict = "too much current" if abs(ratio) > 1 else "too little current"
        if abs(ratio.imag) > abs(ratio.real - 1):
            verdict = "the current's phase has moved"
        raise RigFault(
            f"Drive {label}: {verdict}. It is {abs(ratio):.1%} of the tuned value, at "
            f"{np.angle(ratio, deg=True):+.1f}°, and limits.max_current_error allows "
            f"{rig.limits.max_current_error:.1%} either way. Was the amplifier's gain changed, is it "
            "limiting, or has the coil grown hot?"
        )
    dc_error_a = abs(reading.series_a[0] - wanted_a[0])
    if rig.current_monitor.dc_capable and dc_error_a > rig.limits.max_mean_current_a + 2 * allowed_a:
        raise RigFault(
            f"Drive {label}: the DC current is {reading.series_a[0].real:.3g} A, not "
            f"{wanted_a[0].real:.3g} A. Check the amplifier's offset and the monitor's zero."
        )
    errors_a = np.abs(reading.series_a - wanted_a)[2:][wanted_a[2:] != 0]
    _check_distortion(rig, plan, math.hypot(reading.stray_a, *errors_a[errors_a > 3 * reading.noise_a]))


def _check_distortion(rig: Rig, plan: BurstPlan, stray_a: float, doubt_a: float = 0.0) -> None:
    size_a = abs(plan.series_a[1])
    if (distortion := stray_a / size_a) > rig.limits.max_distortion + doubt_a / size_a:
        raise RigFault(
            f"Drive {plan.request.label}: the current is distorted by {distortion:.1%}, and "
            f"limits.max_distortion allows {rig.limits.max_distortion:.1%}. The amplifier is probably "
            "clipping or limiting: lower the amplitude."
        )
