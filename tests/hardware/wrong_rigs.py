"""Rigs whose hidden values are wrong, and the judge of what their coils really carry.

python -m tests.hardware.wrong_rigs 20000     # A longer sweep than the tests make.
"""

import sys
import warnings
from collections import Counter
from contextlib import suppress

import numpy as np

from mps_analysis.drive import SINE, Waveform
from mps_hardware.bench import open_bench, plan_burst
from mps_hardware.errors import RigFault, RigRefusal, RigWarning
from mps_hardware.waveform import BurstShape, FieldRequest
from tests.hardware.quick_rig import WatchedDaq, quick_rig

WAVEFORMS = ("sine", "offset", "two-tone", "triangle", "trapezoid", "file")
WITH_OFFSET = {"current_monitor": {"dc_capable": True}, "limits": {"max_offset_mt": 10}}
EXACT = {"gain_error": 0, "resistance_error": 0, "inductance_error": 0, "sensitivity_error": 0}
OUTPUT_STEP_V = 20 / 2**16


class JudgedDaq(WatchedDaq):
    """Notes each burst's true share of the limits. `knob` scales the amplifier's gain."""

    def __init__(self, rig, shape, *, has_steps=False):
        super().__init__(rig)
        self.shape, self.has_steps, self.knob, self.shares = shape, has_steps, 1, []

    @property
    def worst(self):
        return max(self.shares)

    def play(self, output_v, sample_rate_hz, input_ranges_v, *, when_armed=None, samples_per_step=1):
        if self.has_steps:
            output_v = np.round(output_v / OUTPUT_STEP_V) * OUTPUT_STEP_V
        traces = super().play(self.knob * output_v, sample_rate_hz, input_ranges_v, when_armed=when_armed)
        field_t, limits = self.simulator.last_field_t, self.simulator.rig.limits
        shares = [
            np.abs(field_t).max() / self.simulator.true_sensitivity_t_per_a / limits.max_current_a,
            np.abs(field_t).max() * 1e3 / limits.max_field_mt,
            np.abs(np.diff(field_t, prepend=field_t[0])).max() * sample_rate_hz / limits.max_slew_t_per_s,
        ]
        if limits.max_offset_mt and np.ptp(output_v[len(output_v) // 4 : len(output_v) // 2]) < 1e-12:
            shares.append(abs(field_t.mean()) * 1e3 / limits.max_offset_mt)  # The trial of DC, or silence.
        elif limits.max_offset_mt and len(field_t) > 1:
            shares.append(abs(self.shape.flat_periods(field_t).mean()) * 1e3 / limits.max_offset_mt)
        self.shares.append(max(shares))
        return traces


def wrong_rig(gain=1, resistance=1, inductance=1, **changes):
    """The true values are the stated ones times these, and the amplifier protects nothing."""
    truth = {"gain_error": gain - 1, "resistance_error": resistance - 1, "inductance_error": inductance - 1}
    return quick_rig(simulation=truth | {"amplifier_limit_a": 1e4, "amplifier_distortion": 0}).changed(
        **changes
    )


def request_of(waveform, frequency_hz, amplitude_t, offset_t=0.0):
    return FieldRequest(frequency_hz, tuple(amplitude_t * np.array(waveform.coefficients)), offset_t)


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _waveform(random, kind):
    if kind == "two-tone":
        return Waveform.two_tone(int(random.integers(2, 32)), between(random, 0.05, 4))
    if kind == "triangle":
        return Waveform.triangle()
    if kind == "trapezoid":
        return Waveform.trapezoid(random.uniform(0.1, 0.9))
    if kind == "file":
        points = random.standard_normal(random.integers(8, 64)).cumsum()
        sine = np.sin(np.linspace(0, 2 * np.pi, len(points), endpoint=False))
        return Waveform.from_samples("file", points + 3 * sine)
    return SINE


def random_case(kind, seed):
    """A wrong rig, and a drive that it accepts and that mostly lies near one of its limits."""
    random = np.random.default_rng([WAVEFORMS.index(kind), seed])
    waveform, frequency_hz = _waveform(random, kind), between(random, 100, 10e3)
    gain, resistance, inductance = (
        random.choice([0.1, 1, 10, between(random, 0.1, 10)], p=[0.15, 0.1, 0.15, 0.6]) for _ in range(3)
    )
    if seed % 3 == 2:
        gain, resistance, inductance = (between(random, 0.8, 1.25) for _ in range(3))
    elif seed % 3:
        # Most wrong rigs are stopped at once. The dangerous ones look right at the fundamental.
        reactance = 2 * np.pi * frequency_hz * 133e-6
        load = np.hypot(resistance, inductance * reactance) / np.hypot(1, reactance)
        gain = np.clip(load * between(random, 0.6, 1.7), 0.1, 10)
    has_offset = kind == "offset" or (kind != "sine" and random.random() < 0.25)
    rig = wrong_rig(gain, resistance, inductance, **(WITH_OFFSET if has_offset else {})).changed(
        daq={"sample_rate_hz": min(2e6, 200 * frequency_hz)},
        simulation={"seed": seed, "card": random.choice(["simultaneous", "multiplexed"])},
    )
    if seed % 4 == 3:
        # An amplifier that compresses, so that tuning cancels harmonics too.
        rig = rig.changed(simulation={"amplifier_distortion": 0.004, "amplifier_limit_a": 90})
    shape = BurstShape(int(random.choice([1, 2, 5])), int(random.choice([2, 10, 20])))
    offset_t = has_offset * random.choice([-1, 1]) * random.choice([9.8e-3, between(random, 0.1e-3, 9.8e-3)])
    amplitude_t = (24.5e-3 - abs(offset_t)) * random.choice([1, between(random, 0.05, 1)])
    while True:
        request = request_of(waveform, frequency_hz, amplitude_t, offset_t)
        with suppress(RigRefusal):
            plan = plan_burst(rig, request, shape)
            # A drive that is asked for at a limit scatters about it.
            if plan.slew_a_per_s * plan.sensitivity_t_per_a < 0.98 * rig.limits.max_slew_t_per_s:
                break
        amplitude_t *= 0.8
    # The output's steps put a floor under the first burst, and each of them has a slew of its own.
    has_steps = random.random() < 0.25
    if random.random() < 0.5 and amplitude_t > 10e-3 and not has_steps:
        slew_t_per_s = plan.slew_a_per_s * plan.sensitivity_t_per_a
        tight = rig.changed(limits={"max_slew_t_per_s": min(1.1 * slew_t_per_s, 2500)})
        with suppress(RigRefusal):
            plan_burst(tight, request, shape)
            rig = tight
    return JudgedDaq(rig, shape, has_steps=has_steps), request, between(random, 0.1, 10)


def drive(daq, request, knob=1):
    """Tune and measure, turn the knob in a pause, and do so again. Returns how often tuning succeeded."""
    tuned, count = None, 0
    with open_bench(daq.simulator.rig, **daq.parts) as bench, warnings.catch_warnings():
        warnings.simplefilter("ignore", RigWarning)
        with suppress(RigFault):
            for setting in (1, knob):
                bench.go_safe()
                daq.knob = setting
                tuned = bench.tune(bench.plan(request, daq.shape), tuned)
                count += 1
                bench.go_safe()
                next(bench.pulses(tuned, 1))
    return count


if __name__ == "__main__":
    for kind in WAVEFORMS:
        tally, worst = Counter(), 0
        for seed in range(int(sys.argv[1]) // len(WAVEFORMS)):
            daq, request, knob = random_case(kind, seed)
            tuned = drive(daq, request, knob) > 0
            tally.update(rigs=1, tuned=tuned, bursts=len(daq.shares), over_a_limit=int(daq.worst > 1))
            worst = max(worst, daq.worst)
        print(f"{kind}: {dict(tally)}, at worst {worst:.1%} of a limit", flush=True)
