"""How steady and how clean the current is, with the amplifier on."""

from dataclasses import dataclass

import numpy as np

from mps_hardware.bench import Bench
from mps_hardware.calibrating.common import Steps, between_hum, gentle_current_a
from mps_hardware.daq import InputName
from mps_hardware.rig import Rig
from mps_hardware.waveform import BurstShape, FieldRequest

_FREQUENCY_HZ = 1000.0
_BURSTS = 80
_LISTEN_S = 0.2
_HIGHEST_JUDGED = 15


@dataclass(frozen=True)
class Roughness:
    """As shares of the fundamental of the current."""

    scatter: float
    distortion: float
    droop_in_burst: float
    droop_in_series: float


def surveying_rig(rig: Rig) -> Rig:
    """It records each burst's own current, cancels nothing, and puts up with any scatter."""
    tolerances = {"cancel_distortion": False, "scatter": 0.2, "tuning_error": 0.01}
    return rig.changed(daq={"multiplexed_mode": "paired"}, tolerances=tolerances)


def survey_drive(rig: Rig) -> tuple[FieldRequest, BurstShape]:
    """Between two lines of hum, and a whole number of mains cycles long, so that no hum counts as scatter."""
    frequency_hz = between_hum(rig, min(_FREQUENCY_HZ, rig.daq.sample_rate_hz / 100))
    most = int(0.98 * rig.limits.max_burst_s * frequency_hz) - 4
    shape = BurstShape(2, max(2, min(round(2 * frequency_hz / rig.mains_hz), most)))
    field_t = gentle_current_a(rig, frequency_hz) * rig.sensitivity_t_per_a
    return FieldRequest.sine(frequency_hz, field_t), shape


def hum_v(bench: Bench, name: InputName, range_v: float) -> float:
    """The amplitude at the mains frequency at an input, with the output at zero."""
    rig, rate_hz = bench.rig, bench.plan(*survey_drive(bench.rig)).sample_rate_hz
    zeros = np.zeros(int(0.99 * min(_LISTEN_S, rig.limits.max_burst_s) * rate_hz))
    volts = bench.play_untuned(zeros, rate_hz, {name: range_v}, monitored=True)[name].volts
    window = np.hanning(len(volts))
    carrier = np.exp(-2j * np.pi * rig.mains_hz / rate_hz * np.arange(len(volts)))
    return float(2 * abs((volts - volts.mean()) @ (window * carrier)) / window.sum())


def roughness(bench: Bench, steps: Steps) -> Roughness:
    plan = bench.plan(*survey_drive(bench.rig))
    carrier = np.exp(-2j * np.pi * np.arange(plan.samples_per_period) / plan.samples_per_period)
    series, by_period = [], []
    steps(0, _BURSTS)
    for pulse in bench.pulses(bench.tune(plan), _BURSTS):
        series.append(pulse.field_series_t()[1 : _HIGHEST_JUDGED + 1])
        by_period.append(np.abs(plan.shape.flat_periods(pulse.current_a) @ carrier))
        steps(len(series), _BURSTS)
    mean = np.abs(np.mean(series, axis=0))
    in_series, scatter = _fall_and_scatter(np.abs(series)[:, 0])
    in_burst, _ = _fall_and_scatter(np.mean(by_period, axis=0))
    return Roughness(scatter, float(np.linalg.norm(mean[1:]) / mean[0]), in_burst, in_series)


def _fall_and_scatter(sizes: np.ndarray) -> tuple[float, float]:
    """Of a straight line from the first to the last, and about that line."""
    places, relative = np.linspace(-0.5, 0.5, len(sizes)), sizes / sizes.mean()
    line = np.polyfit(places, relative, 1)
    return float(-line[0]), float(np.std(relative - np.polyval(line, places)))
