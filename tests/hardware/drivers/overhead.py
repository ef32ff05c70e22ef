"""How much the software adds to a protocol's burst and cooling time. The target is at most 10%.

One sample of the paper's protocol is measured in real time, through the NI driver and the nidaqmx package, on
the tests' fake card. Everything but bursts and the cooling that they need counts as added: planning, checks,
the stagger against hum, averaging, the run file, and whatever of the simulation does not fit into a burst.
The time that a real card's driver takes is not known.

    python -m tests.hardware.drivers.overhead
"""

import argparse
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pytest import MonkeyPatch

from mps_hardware.bench import open_bench
from mps_hardware.daq import InputName, Volts
from mps_hardware.limits import cooling_s
from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.acquisition.acquire import acquire
from mpsctl.acquisition.messages import go_on
from mpsctl.paper.protocol import paper_protocol
from mpsctl.protocol import Protocol
from mpsctl.rigs.loading import load_rig
from tests.hardware.drivers import fake_ni


def run(protocol: Protocol, model: fake_ni.Model, mode: str, *, real_time: bool) -> float:
    """In real time, the seconds that the run takes. Otherwise those of its bursts and their cooling."""
    simulator = SimulatedRig(load_rig("simulated"), real_time=real_time)
    manual = {"driver": "manual"}
    rig = simulator.rig.changed(
        daq={"driver": "ni", "multiplexed_mode": mode}, preamplifier=manual, gaussmeter=manual
    )
    needed_s = []

    def respond(
        output_v: Volts, rate_hz: float, skews_s: Mapping[InputName, float]
    ) -> dict[InputName, Volts]:
        inputs_v = simulator.respond(output_v, rate_hz, skews_s)
        if not real_time:
            rms_a = float(np.sqrt(np.mean(simulator.last_field_t**2))) / simulator.true_sensitivity_t_per_a
            burst_s = len(output_v) / rate_hz
            needed_s.extend([burst_s, cooling_s(rig, burst_s, rms_a) if rms_a else 0.0])
        return inputs_v

    with MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as folder:
        fake_ni.install(patch, model, respond)
        start_s = time.perf_counter()
        with open_bench(rig, simulator=simulator) as bench:
            acquire(protocol, rig, Path(folder) / "run.h5", answer=go_on, bench=bench)
        return time.perf_counter() - start_s if real_time else sum(needed_s[:-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1, help="The paper has 3, which lowers the share.")
    paper = paper_protocol()
    changes = {"samples": paper.samples[:1], "repeats": parser.parse_args().repeats, "settle_s": 0}
    protocol = paper.model_copy(update=changes)
    for model, mode in (
        (fake_ni.USB_6366, "paired"),
        (fake_ni.USB_6363, "alternating"),
        (fake_ni.USB_6363, "paired"),
    ):
        needed_s = run(protocol, model, mode, real_time=False)  # This also solves the simulated sample.
        taken_s = run(protocol, model, mode, real_time=True)
        print(
            f"{model.product}, {'simultaneous' if model.simultaneous else mode}: bursts and cooling "
            f"{needed_s:.2f} s, run {taken_s:.2f} s, added {taken_s / needed_s - 1:.1%}"
        )


if __name__ == "__main__":
    main()
