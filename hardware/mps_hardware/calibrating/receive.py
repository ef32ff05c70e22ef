"""The receive chain's volts for each A m²/s, from a small coil of known moment in the sample's place."""

from collections.abc import Sequence

import numpy as np

from mps_hardware.bench import Bench
from mps_hardware.calibrating.common import Heard, Steps, Tone, between_hum, single_input_rate_hz, stamp
from mps_hardware.errors import RigFault, RigRefusal
from mps_hardware.records import ReceiveRecord
from mps_hardware.rig import CalibrationCoil, Rig

_LOWEST_HZ, _HIGHEST_HZ, _POINTS = 450.0, 220e3, 40
_MIN_SAMPLES_PER_PERIOD = 4
_MIN_PERIODS, _PERIODS = 8, 400
_TONE_S = (0.02, 0.2)
_NOISE_GOAL = 0.0025
_MAX_BURSTS = 32
_WEAKENINGS = 5
_OUTPUT_LIMIT_A = 4e-3  # An X Series' output gives 5 mA.
_UNUSABLE_NOISE = 0.2


def default_frequencies_hz(rig: Rig) -> list[float]:
    """From the third harmonic of 150 Hz to the 101st of 2 kHz, or as far as the sample rate allows."""
    highest_hz = min(_HIGHEST_HZ, rig.daq.sample_rate_hz / 5)
    spread_hz = np.geomspace(_LOWEST_HZ - 1, max(highest_hz, 2 * _LOWEST_HZ), _POINTS)
    return sorted({between_hum(rig, frequency_hz) for frequency_hz in spread_hz.tolist()})


def require_coil(rig: Rig) -> CalibrationCoil:
    if rig.calibration_coil is None:
        raise RigRefusal(
            f"Rig {rig.name!r} has no [calibration_coil] table. Add one with turns, diameter_mm and "
            "resistance_ohm."
        )
    return rig.calibration_coil


def require_band(rig: Rig, frequencies_hz: Sequence[float], sample_rate_hz: float) -> None:
    lowest_hz = _MIN_PERIODS / min(_TONE_S[1], rig.limits.max_burst_s)
    highest_hz = sample_rate_hz / _MIN_SAMPLES_PER_PERIOD
    if min(frequencies_hz) < lowest_hz:
        raise RigRefusal(
            f"{min(frequencies_hz):g} Hz is too low for one burst: stay above {lowest_hz:.3g} Hz."
        )
    if max(frequencies_hz) > highest_hz:
        raise RigRefusal(
            f"{max(frequencies_hz):g} Hz is beyond the sample rate: stay below {highest_hz:g} Hz."
        )


def measure_receive(bench: Bench, frequencies_hz: Sequence[float], steps: Steps) -> ReceiveRecord:
    """The current input reads the volts that feed the coil, so the card's delay cancels."""
    coil = require_coil(bench.rig)
    require_band(bench.rig, frequencies_hz, single_input_rate_hz(bench))
    points = []
    # The signal grows with frequency, so an overload or a missing coil shows at once.
    for done, frequency_hz in enumerate(sorted(frequencies_hz, reverse=True)):
        steps(done, len(frequencies_hz))
        gain, noise = _signal_per_volt(bench, frequency_hz)
        moment_rate_per_v = 2j * np.pi * frequency_hz * coil.moment_a_m2_per_v
        points.append(
            (frequency_hz, gain / moment_rate_per_v / complex(bench.receive.response(frequency_hz)), noise)
        )
    steps(len(frequencies_hz), len(frequencies_hz))
    rising_hz, values, noises = zip(*reversed(points), strict=True)
    return ReceiveRecord(
        **stamp(bench.rig),
        frequencies_hz=rising_hz,
        real=tuple(value.real for value in values),
        imag=tuple(value.imag for value in values),
        relative_noise=noises,
        settings=bench.receive,
    )


def _unclipped_tone(bench: Bench, frequency_hz: float) -> tuple[Tone, Heard]:
    """The strongest tone that leaves the preamplifier and the input room to spare."""
    duration_s = float(np.clip(_PERIODS / frequency_hz, *_TONE_S))
    max_v = _OUTPUT_LIMIT_A * require_coil(bench.rig).resistance_ohm
    for _ in range(_WEAKENINGS):
        tone = Tone(bench, frequency_hz, duration_s, max_v)
        heard = tone.hear("signal", bench.receive.input_range_v)
        if heard.peak_v < 0.6 * min(heard.range_v, bench.rig.preamplifier.max_output_v):
            return tone, heard
        max_v = tone.amplitude_v / 3
    raise RigFault(
        f"The preamplifier or the input clips at {frequency_hz:g} Hz, even with "
        f"{tone.amplitude_v * 1e3:.2g} mV on the calibration coil. Lower receive.gain, or use a larger "
        "resistor."
    )


def _signal_per_volt(bench: Bench, frequency_hz: float) -> tuple[complex, float]:
    """Averaged until its relative noise, which is returned too, is small."""
    tone, first = _unclipped_tone(bench, frequency_hz)
    fed = tone.hear("current", tone.fitting_range_v())
    if not 0.5 < abs(fed.gain) < 1.1:
        raise RigFault(
            f"{bench.rig.daq.current_input} shows {abs(fed.gain):.3g} of the output's volts, but must show "
            "about 1. Wire it across the calibration coil and its resistor, in place of the current probe."
        )
    heard = [first]
    while True:
        gain = complex(np.mean([one.gain for one in heard]))
        noise = np.mean([one.noise for one in heard]) / len(heard) ** 0.5 / max(abs(gain), 1e-30)
        if noise <= _NOISE_GOAL or len(heard) == _MAX_BURSTS:
            break
        heard.append(tone.hear("signal", first.range_v))
    if noise > _UNUSABLE_NOISE or not gain:
        raise RigFault(
            f"The receive chain hardly hears the calibration coil at {frequency_hz:g} Hz. Is the coil in the "
            "sample's place and the preamplifier on? If so, give the coil more turns or a smaller resistor."
        )
    return gain / fed.gain, float(np.hypot(noise, fed.noise / abs(fed.gain)))
