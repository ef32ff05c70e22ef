"""Which sample rate and drive frequency a card's clock can make, and how the card takes two inputs."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from mps_hardware.daq import DaqLimits
from mps_hardware.errors import RigRefusal
from mps_hardware.rig import DaqSection

Mode: TypeAlias = Literal["simultaneous", "alternating", "paired"]

MIN_SAMPLES_PER_PERIOD = 16
_SAMPLES_PER_HIGHEST_HARMONIC = 4
# The rate may drop to this part of the highest, where that brings the frequency nearer.
_LOWEST_RATE_FRACTION = 0.8
_MAX_DIVISORS = 1000


@dataclass(frozen=True)
class Timing:
    sample_rate_hz: float
    samples_per_period: int
    mode: Mode

    @property
    def frequency_hz(self) -> float:
        # Rounding drops the dust of two divisions, so that 250 Hz is called 250 Hz at any rate.
        return float(f"{self.sample_rate_hz / self.samples_per_period:.13g}")


def input_mode(daq: DaqSection, limits: DaqLimits) -> Mode:
    return "simultaneous" if limits.simultaneous else daq.multiplexed_mode


def plan_timing(
    frequency_hz: float,
    daq: DaqSection,
    limits: DaqLimits,
    *,
    highest_harmonic: int = 1,
    max_rate_hz: float = math.inf,
) -> Timing:
    """The nearest frequency with whole samples a period; among equally near ones, the highest rate."""
    mode = input_mode(daq, limits)
    input_rate_hz = (
        limits.max_single_input_rate_hz if mode == "alternating" else limits.max_paired_input_rate_hz
    )
    top_rate_hz = min(daq.sample_rate_hz, input_rate_hz, max_rate_hz)
    first = math.ceil(limits.timebase_hz / top_rate_hz - 1e-9)
    last = min(int(first / _LOWEST_RATE_FRACTION), first + _MAX_DIVISORS)
    fewest = max(MIN_SAMPLES_PER_PERIOD, _SAMPLES_PER_HIGHEST_HARMONIC * highest_harmonic)
    rates_hz = (limits.timebase_hz / divisor for divisor in range(first, last + 1))
    choices = []
    for rate_hz in rates_hz:
        # A period must also be a whole number of the output's steps.
        held = limits.fewest_samples_per_step(rate_hz)
        if (steps := rate_hz / held / frequency_hz) >= fewest:
            choices += [
                Timing(rate_hz, held * whole, mode) for whole in (math.floor(steps), math.ceil(steps))
            ]
    if not choices:
        rate_hz = limits.timebase_hz / first
        rate_hz /= limits.fewest_samples_per_step(rate_hz)
        raise RigRefusal(
            f"A drive of {frequency_hz:g} Hz is too fast for {limits.product} at {rate_hz / 1e3:g} kS/s "
            f"({mode} inputs): this waveform needs {fewest} samples a period. "
            f"Stay at or below {rate_hz / fewest:g} Hz."
        )
    return min(choices, key=lambda timing: round(abs(timing.frequency_hz / frequency_hz - 1), 11))
