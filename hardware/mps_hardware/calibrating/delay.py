"""The delay from output to input, through a loopback cable. It is also the first test of a new card."""

import numpy as np

from mps_hardware.bench import Bench
from mps_hardware.calibrating.common import Steps, Tone, single_input_rate_hz, stamp
from mps_hardware.daq import InputName
from mps_hardware.errors import RigFault
from mps_hardware.records import DelayRecord

# As shares of the sample rate: the slowest still tells a delay of 250 samples from one of 0.
_FREQUENCIES = np.array([0.002, 0.005, 0.01, 0.02])
_SAMPLES = 20_000
_GAIN_TOLERANCE = 0.05


def measure_delay(bench: Bench, steps: Steps) -> DelayRecord:
    """Both inputs must show the output. The current input's delay is the one that tuning meets."""
    rate_hz = single_input_rate_hz(bench)
    frequencies_hz = _FREQUENCIES * rate_hz
    gains = []
    for done, frequency_hz in enumerate(frequencies_hz):
        steps(done, len(frequencies_hz))
        tone = Tone(bench, frequency_hz, _SAMPLES / rate_hz)
        looped_gain(bench, tone, "signal")
        gains.append(looped_gain(bench, tone, "current"))
    steps(len(frequencies_hz), len(frequencies_hz))
    omegas, lags_rad = 2 * np.pi * frequencies_hz, -np.unwrap(np.angle(gains))
    delay_s = float(omegas @ lags_rad / (omegas @ omegas))
    if np.abs(lags_rad - omegas * delay_s).max() > 0.1:
        raise RigFault(
            "The loopback is inverted, or its delay changes from burst to burst. Check that the output "
            "goes to the + side of each input and its ground to the − side."
        )
    return DelayRecord(**stamp(bench.rig), delay_us=delay_s * 1e6, gain=abs(gains[0]), sample_rate_hz=rate_hz)


def looped_gain(bench: Bench, tone: Tone, name: InputName) -> complex:
    gain = tone.hear(name, tone.fitting_range_v()).gain
    if abs(abs(gain) - 1) > _GAIN_TOLERANCE:
        daq = bench.rig.daq
        terminal = daq.signal_input if name == "signal" else daq.current_input
        raise RigFault(
            f"Loopback: {terminal} shows {abs(gain):.3g} of the volts on {daq.output}, but must show 1 ± "
            f"{_GAIN_TOLERANCE}. Is {daq.output} wired straight to it, and does daq.terminals match the "
            "wiring?"
        )
    return gain
