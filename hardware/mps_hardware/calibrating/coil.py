"""The drive coil's field for each ampere, from a gaussmeter's RMS reading of a long burst.

Where the rig file leaves the load open, the gaussmeter also finds the field for each volt, with no help from
the current probe.
"""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from mps_hardware.bench import Bench
from mps_hardware.calibrating.common import between_hum, gentle_current_a, stamp
from mps_hardware.drivers.lakeshore475 import RANGES, Lakeshore475, Overload
from mps_hardware.errors import RigFault
from mps_hardware.records import CoilRecord, ConfirmedLoad
from mps_hardware.rig import Rig
from mps_hardware.waveform import BurstShape, FieldRequest

# Gets a function that plays the burst, calls it as often as it needs to, and returns the RMS field in tesla.
Reader: TypeAlias = Callable[[Callable[[], None]], float]

_MAX_FIELD_T = 3e-3
_RAMP_PERIODS = 5
_STEADY_READINGS = 5
_STEADY_WITHIN, _STEADY_WITHIN_T = 0.02, 5e-6  # The second is for a field near the meter's noise.
_POLL_GAP_S = 0.01
_MOST_GROWTH = 10  # From one reading to the next, since a weak field may be below what the meter resolves.
_METER_ERROR = 0.02
_HIGHEST_HZ = 10e3


@dataclass(frozen=True)
class _Point:
    """One long burst, in rms values."""

    frequency_hz: float
    output_v: float
    current_a: float
    field_t: float

    @property
    def tesla_per_volt(self) -> float:
        return self.field_t / self.output_v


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
    point, confirmed = _strong_point(bench, frequency_hz, read), None
    _require_plausible(rig, point)
    if not rig.states_load:
        confirmed = _confirmed_load(bench, point, read)
    return CoilRecord(
        **stamp(rig),
        reading=reading,
        frequency_hz=point.frequency_hz,
        current_rms_a=point.current_a,
        field_rms_mt=point.field_t * 1e3,
        load=confirmed,
    )


def _read_point(bench: Bench, frequency_hz: float, read: Reader, most_amperes_per_volt: float) -> _Point:
    """An open load is taken to draw no more than `most_amperes_per_volt` at this frequency."""
    request, shape = long_burst(bench.rig, frequency_hz)
    long = bench.plan(request, shape, calibration=True)
    # Short bursts need the same volts, and far less cooling.
    short = bench.plan(request, BurstShape(_RAMP_PERIODS, 10), calibration=True)
    played = []
    with bench.gate.going_by(replace(bench.gate.load, amperes_per_volt=most_amperes_per_volt)):
        field_t = read(lambda: played.append(bench.approach(short, long)))
    current, amplitude_v = played[-1]
    return _Point(long.frequency_hz, amplitude_v / 2**0.5, 2**0.5 * abs(current.series_a[1]), field_t)


def _strong_point(bench: Bench, frequency_hz: float, read: Reader) -> _Point:
    """The worst load allows only a weak field. Each reading narrows that load down for the next."""
    rig, most = bench.rig, bench.gate.load.amperes_per_volt
    while True:
        point = _read_point(bench, frequency_hz, read, most)
        found = _most_amperes_per_volt(bench, point)
        wanted_a = abs(long_burst(rig, frequency_hz)[0].harmonics_t[0]) * 2**0.5 / rig.sensitivity_t_per_a
        if rig.states_load or point.current_a > wanted_a / 2 or found > most / 2:
            return point
        most = max(found, most / _MOST_GROWTH)


def _most_amperes_per_volt(bench: Bench, point: _Point) -> float:
    return (1 + _error(bench, point)) * point.tesla_per_volt / bench.rig.stated_sensitivity_t_per_a


def _error(bench: Bench, point: _Point) -> float:
    """Of the field per volt: the meter's own, and what the output's steps make of a weak sine."""
    return _METER_ERROR + bench.daq_limits.rounding_share(2**0.5 * point.output_v)


def _confirmed_load(bench: Bench, low: _Point, read: Reader) -> ConfirmedLoad:
    """A second reading, where the inductance counts, gives L / R. A slow probe would overstate it."""
    rig, probed = bench.rig, bench.rig.records.load
    assert probed, "an open load needs its record before the bench opens"
    corner_hz = 1e6 / (2 * math.pi * max(probed.time_constant_us, 1))
    high_hz = max(min(2 * corner_hz, _HIGHEST_HZ, rig.daq.sample_rate_hz / 25), 3 * low.frequency_hz)
    # A coil draws no more as the frequency rises.
    high = _read_point(bench, between_hum(rig, high_hz), read, _most_amperes_per_volt(bench, low))
    _require_plausible(rig, high)
    # (V / B)² is a straight line in f². Each reading's error is taken the way that gives more field.
    low_x, high_x = ((2 * math.pi * point.frequency_hz) ** 2 for point in (low, high))
    low_y, high_y = (((1 + _error(bench, point)) * point.tesla_per_volt) ** -2 for point in (low, high))
    steepest = ((1 + _error(bench, high)) ** 4 * high_y - low_y) / (high_x - low_x)
    at_dc = min(low_y - steepest * low_x, low_y, high_y)
    if at_dc <= 0:
        raise RigFault(
            f"At {low.frequency_hz:g} Hz the inductance hides the coil's resistance, so no record was made. "
            "Give a lower “frequency”."
        )
    return ConfirmedLoad(
        mt_per_v=1e3 / math.sqrt(at_dc),
        time_constant_us=1e6 * math.sqrt((high_y / at_dc - 1) / high_x),
        probed_amperes_per_volt=probed.amperes_per_volt,
    )


def _require_plausible(rig: Rig, point: _Point) -> None:
    expected_t = rig.stated_sensitivity_t_per_a * point.current_a
    if not 0.5 < point.field_t / expected_t < 2:
        raise RigFault(
            f"At {point.frequency_hz:.0f} Hz the gaussmeter read {point.field_t * 1e3:.4g} mT rms, but the "
            f"current probe and coil.sensitivity_mt_per_a imply {expected_t * 1e3:.4g} mT. They differ more "
            "than twofold, so no record was made. Is the current probe on the wrong range (the rig file says "
            f"{rig.current_monitor.mv_per_a:g} mV/A)? Check also that the gaussmeter's probe is at the "
            "sample's place and faces along the coil's axis, and the unit: 1 mT is 10 G."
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
    steady_t = ranked_t[np.abs(ranked_t - level_t) <= max(_STEADY_WITHIN * level_t, _STEADY_WITHIN_T)]
    if len(steady_t) < _STEADY_READINGS:
        raise RigFault(
            "The gaussmeter's reading did not settle during the burst. Fix the probe in place, "
            "or raise limits.max_calibration_burst_s."
        )
    return float(np.median(steady_t))
