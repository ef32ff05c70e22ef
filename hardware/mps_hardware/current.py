"""Judging the current that a burst really drove. Each fault names its likely cause."""

import math
from dataclasses import dataclass

import numpy as np

from mps_hardware.daq import DaqLimits, Trace
from mps_hardware.errors import RigFault
from mps_hardware.limits import peak
from mps_hardware.plan import BurstPlan
from mps_hardware.rig import Rig
from mps_hardware.waveform import Series, series_of

CLIPPED_FRACTION = 0.98
_CURRENT_HEADROOM = 1.5
_JUDGED_HARMONICS = 100
_MISSING_FRACTION = 0.02


@dataclass(frozen=True, eq=False)
class Reading:
    """The current of a burst's flat part."""

    series_a: Series  # As many terms as the plan has.
    stray_a: float  # Root sum of squares of the harmonics that were not asked for, less the noise.
    noise_a: float  # Of one term.
    higher_a: Series  # The terms after those of the plan, with zeros where there is only noise.


def current_range_v(rig: Rig, plan: BurstPlan, card: DaqLimits) -> float:
    return card.range_for_v(_CURRENT_HEADROOM * plan.peak_current_a * rig.monitor_v_per_a)


def read_current(rig: Rig, plan: BurstPlan, trace: Trace) -> Reading:
    wanted = plan.series_a != 0
    series = series_of(plan.shape.flat_periods(trace.volts), plan.frequency_hz, trace.skew_s)
    series = series[: max(_JUDGED_HARMONICS, 3 * len(wanted))] / rig.monitor_v_per_a
    series[1:] /= rig.current_monitor.response(plan.frequency_hz * np.arange(1, len(series)))
    others = np.abs(np.delete(series, [0, *np.flatnonzero(wanted)]))
    noise_a = float(np.median(others)) / math.sqrt(math.log(2))
    stray_a = math.sqrt(np.sum(others[others > 3 * noise_a] ** 2))
    higher_a = series[len(wanted) : (plan.samples_per_period + 1) // 2]
    return Reading(series[: len(wanted)], stray_a, noise_a, higher_a * (np.abs(higher_a) > 3 * noise_a))


def check_trace(rig: Rig, label: str, trace: Trace) -> float:
    """What holds for any burst: a readable current within the rig's limits. Returns its rms in amperes."""
    monitor, limits = rig.current_monitor, rig.limits
    peak_v = peak(trace.volts)
    if not math.isfinite(peak_v):
        raise RigFault(f"Drive {label}: the current input gave values that are not numbers. Check the DAQ.")
    if peak_v >= CLIPPED_FRACTION * min(trace.range_v, monitor.max_output_v):
        raise RigFault(
            f"Drive {label}: the current signal is clipped at {peak_v:.3g} V, so the current may be far too "
            f"high. Is the probe on the wrong range (the rig file says {monitor.mv_per_a:g} mV/A), or was "
            "the amplifier's gain turned up? An input whose cable is off can also float to its rail."
        )
    limit_a = min(limits.max_current_a, limits.max_field_mt * 1e-3 / rig.sensitivity_t_per_a)
    if (peak_a := peak_v / rig.monitor_v_per_a) > limit_a * (1 + limits.max_current_error):
        raise RigFault(
            f"Drive {label}: too much current. It peaked at {peak_a:.3g} A, and the rig's limits allow "
            f"{limit_a:.3g} A. Was the amplifier's gain turned up, or is the coil shorted?"
        )
    return math.sqrt(np.dot(trace.volts, trace.volts) / len(trace.volts)) / rig.monitor_v_per_a


def check_response(rig: Rig, plan: BurstPlan, reading: Reading, series_v: Series) -> None:
    """The current is there, has the right sign, is undistorted, and is within twofold of what volts give."""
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
    check_amperes_per_volt(rig, plan, measured_a / series_v[1])
    _check_distortion(rig, plan, reading.stray_a)


def check_amperes_per_volt(rig: Rig, plan: BurstPlan, measured: complex) -> None:
    """A probe on the wrong range would make tuning seek ten times the current."""
    label = plan.request.label
    references = {
        "the stated load and gain give": complex(rig.stated_amperes_per_volt(plan.frequency_hz)),
        "the last calibration gave": complex(rig.amperes_per_volt(plan.frequency_hz)),
    }
    for source, expected in references.items():
        ratio = measured / expected
        if not 0.5 < abs(ratio) < 2:
            raise RigFault(
                f"Drive {label}: the coil draws {abs(measured):.3g} A for each volt, but {source} "
                f"{abs(expected):.3g} A/V. Is the current probe on the wrong range (the rig file says "
                f"{rig.current_monitor.mv_per_a:g} mV/A), or was the amplifier's gain or mode changed?"
            )
        if abs(np.angle(ratio, deg=True)) > 110:
            raise RigFault(
                f"Drive {label}: the current has the wrong sign ({np.angle(ratio, deg=True):+.0f}° from the "
                "expected phase). The current probe is probably reversed: turn its loop round."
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


def _check_distortion(rig: Rig, plan: BurstPlan, stray_a: float) -> None:
    if (distortion := stray_a / abs(plan.series_a[1])) > rig.limits.max_distortion:
        raise RigFault(
            f"Drive {plan.request.label}: the current is distorted by {distortion:.1%}, and "
            f"limits.max_distortion allows {rig.limits.max_distortion:.1%}. The amplifier is probably "
            "clipping or limiting: lower the amplitude."
        )
