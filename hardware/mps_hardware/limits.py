"""What may be played: every waveform is held against the rig file before its first volt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mps_hardware.daq import DaqLimits
from mps_hardware.errors import RigRefusal
from mps_hardware.rig import Rig
from mps_hardware.waveform import FieldRequest, Samples, one_period

# The peak current in A, the peak slew in A/s, and the offset in A.
Peaks: TypeAlias = NDArray[np.float64]

_ROUNDING = 1e-9
_RMS_MARGIN = 1.01  # For scatter and hum.


@dataclass(frozen=True, eq=False)
class Burst:
    """An output, and the current that it is expected to drive."""

    label: str
    output_v: Samples
    current_a: Samples
    sample_rate_hz: float
    amperes_per_volt_at_dc: float
    offset_v: float = 0.0
    calibration: bool = False
    samples_per_step: int = 1

    @property
    def duration_s(self) -> float:
        return len(self.output_v) / self.sample_rate_hz

    @cached_property
    def rms_current_a(self) -> float:
        return math.sqrt(np.dot(self.current_a, self.current_a) / len(self.current_a))

    @cached_property
    def peaks(self) -> Peaks:
        slew_a_per_s = peak(np.diff(self.current_a)) * self.sample_rate_hz
        return np.array(
            [peak(self.current_a), slew_a_per_s, abs(self.offset_v) * self.amperes_per_volt_at_dc]
        )


def peak(samples: Samples) -> float:
    return float(max(samples.max(), -samples.min()))


def limit_peaks(rig: Rig, sensitivity_t_per_a: float, calibration: bool = False) -> Peaks:
    """The rig's limits. The long sine of a `calibration` must also keep its rms current within them."""
    limits = rig.limits
    peak_a = min(limits.max_current_a, limits.max_field_mt * 1e-3 / sensitivity_t_per_a)
    if calibration:
        peak_a = min(peak_a, math.sqrt(2) * rig.known(limits.max_rms_current_a))
    offset_a = limits.max_offset_mt * 1e-3 / sensitivity_t_per_a or math.inf  # No offset gets this far.
    return np.array([peak_a, limits.max_slew_t_per_s / sensitivity_t_per_a, offset_a])


def cooling_s(rig: Rig, duration_s: float, rms_current_a: float) -> float:
    """The pause after a burst that keeps both the duty cycle and the long-run rms current in bounds."""
    heating = (_RMS_MARGIN * rms_current_a / rig.known(rig.limits.max_rms_current_a)) ** 2
    return duration_s * (max(heating, 1 / rig.limits.max_duty) - 1)


def refuse(rig: Rig, label: str, faults: Sequence[str]) -> None:
    if faults:
        raise RigRefusal("\n  - ".join([f"Rig {rig.name!r} cannot play {label}:", *faults]))


def _over(
    what: str, value: float, limit: float, unit: str, owner: str, advice: str, slack: float = _ROUNDING
) -> list[str]:
    if value <= limit * (1 + slack):
        return []
    return [f"{what} is {value:.5g} {unit}, but {owner} allows {limit:g} {unit}. {advice}"]


def _field_faults(rig: Rig, peak_t: float, slew_t_per_s: float, t_per_a: float | None) -> list[str]:
    limits, lower, slack = rig.limits, "Lower the amplitude.", 1e-6
    faults = _over(
        "The peak field", peak_t * 1e3, limits.max_field_mt, "mT", "limits.max_field_mt", lower, slack
    )
    if t_per_a:
        faults += _over(
            "The peak current",
            peak_t / t_per_a,
            limits.max_current_a,
            "A",
            "limits.max_current_a",
            lower,
            slack,
        )
    advice = "Lower the amplitude or the frequency."
    return faults + _over(
        "The slew", slew_t_per_s, limits.max_slew_t_per_s, "T/s", "limits.max_slew_t_per_s", advice, slack
    )


def _length_faults(rig: Rig, duration_s: float, calibration: bool) -> list[str]:
    key = "max_calibration_burst_s" if calibration else "max_burst_s"
    advice = "Use fewer periods or a higher frequency."
    return _over("The burst's length", duration_s, getattr(rig.limits, key), "s", f"limits.{key}", advice)


def _offset_faults(rig: Rig, offset_t: float) -> list[str]:
    advice = "Lower the offset."
    if not rig.limits.max_offset_mt:
        advice = "An offset needs that limit raised, and a current monitor that sees DC."
    limit_mt = rig.limits.max_offset_mt
    return _over("The offset field", abs(offset_t) * 1e3, limit_mt, "mT", "limits.max_offset_mt", advice)


def request_faults(rig: Rig, request: FieldRequest, duration_s: float, calibration: bool) -> list[str]:
    """What can be told from the field alone, so also on a rig with open questions."""
    series_t = request.series_t
    rate_t_per_s = 2j * np.pi * request.frequency_hz * np.arange(len(series_t)) * series_t
    t_per_a = rig.sensitivity_t_per_a if rig.coil.sensitivity_mt_per_a else rig.records.sensitivity_t_per_a
    return [
        *_field_faults(rig, peak(one_period(series_t)), peak(one_period(rate_t_per_s)), t_per_a),
        *_offset_faults(rig, request.offset_t),
        *_length_faults(rig, duration_s, calibration),
    ]


def burst_faults(rig: Rig, card: DaqLimits, burst: Burst) -> list[str]:
    """Those of the waveform itself, and of the current that is expected of it."""
    output_v = burst.output_v
    if len(output_v) < 2 or not (np.isfinite(output_v).all() and np.isfinite(burst.current_a).all()):
        return ["The waveform is empty, or holds a value that is not a finite number."]
    peak_v, advice = peak(output_v), "Lower the amplitude or the frequency."
    faults = [
        *_over("The output's peak", peak_v, rig.limits.max_output_v, "V", "limits.max_output_v", advice),
        *_over("The output's peak", peak_v, card.output_range_v, "V", card.product, advice),
        *current_faults(rig, burst, rig.highest_sensitivity_t_per_a),
        *_length_faults(rig, burst.duration_s, burst.calibration),
        *_monitor_faults(rig, card, burst.peaks[0]),
    ]
    if output_v[0] != 0 or output_v[-1] != 0:
        faults.append("The waveform must begin and end at exactly 0 V, since the card holds its last value.")
    return faults


def current_faults(rig: Rig, burst: Burst, sensitivity_t_per_a: float) -> list[str]:
    peak_t, slew_t_per_s, offset_t = burst.peaks * sensitivity_t_per_a
    return [
        *_field_faults(rig, peak_t, slew_t_per_s, sensitivity_t_per_a),
        *_offset_faults(rig, offset_t),
        *_heating_faults(rig, burst),
    ]


def _monitor_faults(rig: Rig, card: DaqLimits, peak_a: float) -> list[str]:
    room_v = min(rig.current_monitor.max_output_v, max(card.input_ranges_v))
    return _over(
        "The current monitor's output",
        peak_a * rig.monitor_v_per_a,
        0.95 * room_v,
        "V",
        "its range, less a margin,",
        "Lower the amplitude, or switch the probe to a less sensitive range and state that in the rig file.",
    )


def _heating_faults(rig: Rig, burst: Burst) -> list[str]:
    mean_a = abs(float(burst.output_v.mean()) * burst.amperes_per_volt_at_dc)
    faults = _over(
        "The mean current beyond any offset",
        mean_a - burst.peaks[2] * (1 + rig.limits.max_current_error),
        rig.limits.max_mean_current_a,
        "A",
        "limits.max_mean_current_a",
        "Give the waveform a mean of zero.",
    )
    if burst.calibration and burst.duration_s > rig.limits.max_burst_s:
        faults += _over(
            "The rms current of this long burst",
            burst.rms_current_a,
            rig.known(rig.limits.max_rms_current_a),
            "A",
            "limits.max_rms_current_a",
            "Lower the amplitude.",
        )
    return faults
