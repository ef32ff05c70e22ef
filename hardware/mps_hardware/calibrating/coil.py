"""The drive coil's field for each ampere, from a gaussmeter's RMS reading of one long burst."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Literal, TypeAlias

import numpy as np

from mps_hardware.bench import Bench
from mps_hardware.calibrating.common import gentle_current_a, stamp
from mps_hardware.drivers.lakeshore475 import RANGES, Lakeshore475, Overload
from mps_hardware.errors import RigFault
from mps_hardware.records import CoilRecord
from mps_hardware.rig import Rig
from mps_hardware.waveform import BurstShape, FieldRequest

# Gets a function that plays the burst, calls it as often as it needs to, and returns the RMS field in tesla.
Reader: TypeAlias = Callable[[Callable[[], None]], float]

_MAX_FIELD_T = 3e-3
_RAMP_PERIODS = 5
_STEADY_READINGS = 5
_STEADY_WITHIN = 0.02
_POLL_GAP_S = 0.01


def long_burst(rig: Rig, frequency_hz: float) -> tuple[FieldRequest, BurstShape]:
    # A peak of max_rms_current_a heats half as much as the coil can bear for good.
    current_a = min(gentle_current_a(rig, frequency_hz), rig.known(rig.limits.max_rms_current_a))
    field_t = min(_MAX_FIELD_T, current_a * rig.sensitivity_t_per_a)
    # A little short of the limit, since the clock may make a slightly lower frequency.
    periods = int(0.98 * rig.limits.max_calibration_burst_s * frequency_hz) - 2 * _RAMP_PERIODS
    return FieldRequest.sine(frequency_hz, field_t), BurstShape(_RAMP_PERIODS, max(periods, 4))


def measure_coil(
    bench: Bench, frequency_hz: float, read: Reader, reading: Literal["gaussmeter", "typed"]
) -> CoilRecord:
    rig = bench.rig
    request, shape = long_burst(rig, frequency_hz)
    plan = bench.plan(request, shape, calibration=True)
    # Short bursts need the same volts, and far less cooling.
    short = bench.tune(bench.plan(request, BurstShape(_RAMP_PERIODS, 10), calibration=True))
    currents_rms_a = []

    def play() -> None:
        next(bench.pulses(short, 1))  # If anything has changed since, a short burst is the one to show it.
        (pulse,) = bench.pulses(short.model_copy(update={"plan": plan}), 1)
        currents_rms_a.append(2**0.5 * abs(pulse.field_series_t()[1]) / plan.sensitivity_t_per_a)

    field_rms_t = read(play)
    _require_plausible(rig, field_rms_t, currents_rms_a[-1])
    return CoilRecord(
        **stamp(rig),
        reading=reading,
        frequency_hz=plan.frequency_hz,
        current_rms_a=currents_rms_a[-1],
        field_rms_mt=field_rms_t * 1e3,
    )


def _require_plausible(rig: Rig, field_rms_t: float, current_rms_a: float) -> None:
    expected_t = rig.known(rig.coil.sensitivity_mt_per_a) * 1e-3 * current_rms_a
    if not 0.5 < field_rms_t / expected_t < 2:
        raise RigFault(
            f"The gaussmeter read {field_rms_t * 1e3:.4g} mT rms, but coil.sensitivity_mt_per_a implies "
            f"{expected_t * 1e3:.4g} mT. They differ more than twofold, so no record was made. Check that "
            "the probe is at the sample's place and faces along the coil's axis, and the unit: 1 mT is 10 "
            "G."
        )


def open_gaussmeter(bench: Bench) -> Lakeshore475:
    if bench.simulator is None:
        return Lakeshore475(bench.rig.gaussmeter)
    from mps_hardware.drivers.twins import simulated_lakeshore475

    return simulated_lakeshore475(bench.rig.gaussmeter, bench.simulator)


def gaussmeter_reader(meter: Lakeshore475) -> Reader:
    """Reads the meter's own noise now, so call this before anything is driven."""
    meter.identify()
    floors_t = {}
    for number in RANGES:
        meter.prepare(number)
        try:
            floors_t[number] = float(np.median([meter.read_rms_t() for _ in range(_STEADY_READINGS)]))
        except Overload:
            continue

    def read(play: Callable[[], None]) -> float:
        for number, floor_t in floors_t.items():
            meter.prepare(number)
            try:
                return math.sqrt(max(0.0, _plateau_t(_watch(meter, play)) ** 2 - floor_t**2))
            except Overload:
                continue
        raise Overload("The gaussmeter is overloaded on every range. It needs a probe for stronger fields.")

    return read


def _watch(meter: Lakeshore475, play: Callable[[], None]) -> list[float]:
    """Readings from before the burst until a little after it, since the meter lags the field."""
    is_over = threading.Event()

    def poll() -> list[float]:
        readings_t = []
        while not is_over.wait(_POLL_GAP_S):
            readings_t.append(meter.read_rms_t())
        return readings_t + [meter.read_rms_t() for _ in range(_STEADY_READINGS)]

    with ThreadPoolExecutor(1) as thread:
        readings = thread.submit(poll)
        try:
            play()
        finally:
            is_over.set()
    return readings.result()


def _plateau_t(readings_t: list[float]) -> float:
    """The highest level that the meter held. One or two readings above it are an overshoot."""
    ranked_t = np.sort(readings_t)[::-1]
    level_t = ranked_t[_STEADY_READINGS // 2]
    steady_t = ranked_t[np.abs(ranked_t - level_t) <= _STEADY_WITHIN * level_t]
    if len(steady_t) < _STEADY_READINGS:
        raise RigFault(
            "The gaussmeter's reading did not settle during the burst. Fix the probe in place, "
            "or raise limits.max_calibration_burst_s."
        )
    return float(np.median(steady_t))
