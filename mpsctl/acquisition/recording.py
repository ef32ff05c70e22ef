"""One acquisition: the pulses of all repeats at one drive, averaged as they arrive."""

from collections.abc import Callable
from itertools import islice
from typing import TypeAlias

import numpy as np

from mps_analysis.recordings.bursts import burst_harmonics
from mps_hardware.bench import Bench, BurstPlan, Pulse, TunedDrive
from mpsctl.protocol import Protocol
from mpsctl.storage.acquisitions import Bursts
from mpsctl.storage.reduction import highest_harmonic

OnPulse: TypeAlias = Callable[[Pulse], None]


def record_bursts(
    bench: Bench,
    burst: BurstPlan,
    tuned: TunedDrive,
    protocol: Protocol,
    clock_offset_s: float,
    on_pulse: OnPulse,
) -> tuple[Bursts, Pulse]:
    """The bursts, and the pulse that speaks for them: the first that clipped, else the last."""
    repeats, pulses = protocol.repeats, protocol.pulses
    length = burst.samples_per_period * (protocol.periods + 2 * protocol.ramp_periods)
    span = (burst.samples_per_period, protocol.ramp_periods, protocol.periods)
    highest = highest_harmonic(burst.samples_per_period)
    means = np.zeros((2, repeats, length), dtype=np.float32)
    kept = np.zeros((2, repeats, pulses, length), dtype=np.float32) if protocol.keep_pulses else None
    harmonics_v = np.zeros((repeats, pulses, highest), dtype=np.complex64)
    times_s = np.zeros((repeats, pulses))
    stream = bench.pulses(tuned, pulses, repeats=repeats, rest_s=protocol.rest_s)
    telling = None
    for repeat in range(repeats):
        total = np.zeros((2, length))
        for index, pulse in enumerate(islice(stream, pulses)):
            on_pulse(pulse)
            total[0] += pulse.signal_v[:length]
            total[1] += pulse.current_a[:length]
            harmonics_v[repeat, index] = burst_harmonics(pulse.signal_v, *span, highest)
            times_s[repeat, index] = pulse.time_s + clock_offset_s
            if kept is not None:
                kept[:, repeat, index] = pulse.signal_v[:length], pulse.current_a[:length]
            if telling is None or not telling.signal_clipped:
                telling = pulse
        means[:, repeat] = total / pulses
    assert telling is not None
    bursts = Bursts(
        signal_v=means[0],
        current_a=means[1],
        pulse_harmonics_v=harmonics_v,
        pulse_times_s=times_s,
        pulse_signal_v=None if kept is None else kept[0],
        pulse_current_a=None if kept is None else kept[1],
    )
    return bursts, telling
