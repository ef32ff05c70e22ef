"""Amperes for each volt of the DAQ's output, over frequency."""

from collections.abc import Sequence

import numpy as np

from mps_hardware.bench import Bench, plan_burst
from mps_hardware.calibrating.common import Steps, between_hum, gentle_current_a, stamp
from mps_hardware.records import DriveRecord
from mps_hardware.rig import Rig
from mps_hardware.waveform import BurstShape, FieldRequest

_LOWEST_HZ, _HIGHEST_HZ, _POINTS = 100.0, 10e3, 22
_MAX_CURRENT_A = 5.0
_BURST_S = 0.04


def default_frequencies_hz(rig: Rig) -> list[float]:
    """From just under 100 Hz up to 10 kHz, or as far as the sample rate allows."""
    highest_hz = min(_HIGHEST_HZ, rig.daq.sample_rate_hz / 50)
    spread_hz = np.geomspace(_LOWEST_HZ - 1, max(highest_hz, 2 * _LOWEST_HZ), _POINTS)
    return sorted({between_hum(rig, frequency_hz) for frequency_hz in spread_hz.tolist()})


def sweep(rig: Rig, frequencies_hz: Sequence[float]) -> list[tuple[FieldRequest, BurstShape]]:
    """A gentle sine at each frequency. Raises RigRefusal if any of them is beyond the rig."""
    bursts = []
    for frequency_hz in frequencies_hz:
        field_t = min(_MAX_CURRENT_A, gentle_current_a(rig, frequency_hz)) * rig.sensitivity_t_per_a
        periods = int(min(_BURST_S, rig.limits.max_burst_s / 2) * frequency_hz)
        shape = BurstShape(ramp_periods=max(2, periods // 10), periods=max(4, periods))
        bursts.append((FieldRequest.sine(frequency_hz, field_t), shape))
        plan_burst(rig, *bursts[-1])
    return bursts


def measure_drive(bench: Bench, frequencies_hz: Sequence[float], steps: Steps) -> DriveRecord:
    plans = [bench.plan(request, shape) for request, shape in sweep(bench.rig, frequencies_hz)]
    gains = {}
    for done, plan in enumerate(plans):
        steps(done, len(plans))
        gains[plan.frequency_hz] = complex(bench.tune(plan).amperes_per_volt[1])
    steps(len(plans), len(plans))
    return DriveRecord(
        **stamp(bench.rig),
        frequencies_hz=tuple(gains),
        real=tuple(gain.real for gain in gains.values()),
        imag=tuple(gain.imag for gain in gains.values()),
        current_peak_a=max(plan.peak_current_a for plan in plans),
    )
