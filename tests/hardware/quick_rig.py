"""A simulated rig at a tenth of the sample rate, and a DAQ that tells what it was asked to do."""

import re

import numpy as np

from mps_hardware.simulated.daq import SimulatedDaq
from mps_hardware.simulated.rig import SimulatedRig
from mps_hardware.waveform import BurstShape, FieldRequest
from mpsctl.rigs.loading import load_rig

SINE = FieldRequest.sine(1000, 10e-3)
SHAPE = BurstShape()
MODES = {
    "simultaneous": {},
    "alternating": {"simulation": {"card": "multiplexed"}},
    "paired": {"simulation": {"card": "multiplexed"}, "daq": {"multiplexed_mode": "paired"}},
}


def quick_rig(name="simulated", **changes):
    return load_rig(name).changed(daq={"sample_rate_hz": 2e5}).changed(**changes)


def triangle(frequency_hz, amplitude_t):
    n = np.arange(1, 32)
    series = -4j / np.pi**2 * (n % 2) * (-1.0) ** (n // 2) / n**2
    return FieldRequest(frequency_hz, tuple(amplitude_t * series))


def cubic_sample(field_t, sample_rate_hz):
    """Under B = A sin φ, the moment's third harmonic is 2.5e-6 sin 3φ A m² at 10 mT."""
    return -10 * field_t**3


def tuned_on(bench, request=SINE, shape=SHAPE):
    return bench.tune(bench.plan(request, shape))


def largest_that_fits_t(error):
    return float(re.search(r"fits is ([\d.]+) mT", str(error))[1]) * 1e-3


class WatchedDaq(SimulatedDaq):
    """`on_play` runs in mid-burst, with the output away from zero; `spoil` may change what was recorded.

    Silent records pass unwatched.
    """

    def __init__(self, rig, **options):
        self.simulator = SimulatedRig(rig, **options)
        super().__init__(self.simulator)
        self.calls, self.played = [], []
        self.on_play = self.on_go_safe = lambda: None
        self.spoil = lambda traces: traces

    @property
    def parts(self):
        return {"daq": self, "simulator": self.simulator}

    def play(self, output_v, sample_rate_hz, input_ranges_v, *, when_armed=None, samples_per_step=1):
        if not output_v.any():
            return super().play(output_v, sample_rate_hz, input_ranges_v, when_armed=when_armed)

        def armed():
            when_armed()
            self.calls.append("play")
            self.played.append((self.simulator.timeline.now_s(), output_v, tuple(input_ranges_v)))
            self.held_output_v = float(output_v.max())
            self.on_play()

        return self.spoil(super().play(output_v, sample_rate_hz, input_ranges_v, when_armed=armed))

    def go_safe(self):
        self.on_go_safe()
        super().go_safe()
        self.calls.append("safe")

    def close(self):
        self.calls.append("close")
