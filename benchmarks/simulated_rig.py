"""What the simulated rig and the current checks cost, how well tuning does, and how soon STOP acts.

python -m benchmarks.simulated_rig
"""

import threading
import time
from contextlib import suppress

import numpy as np

from mps_hardware.bench import open_bench
from mps_hardware.errors import Stopped
from mps_hardware.waveform import BurstShape, FieldRequest
from mpsctl.rigs.loading import load_rig

DRIVES = [FieldRequest.sine(hz, mt * 1e-3) for hz in (250, 1000, 2000) for mt in (10, 15)]


def study(name: str) -> None:
    """The paper's bursts for six samples. A cubic stands in for the particles, whose cost is the solver's."""
    began_s, errors, bursts = time.process_time(), [], []
    with open_bench(load_rig(name)) as bench:
        simulator = bench.simulator
        assert simulator is not None
        plans = [bench.plan(request, BurstShape()) for request in DRIVES]
        tuned = [None] * len(plans)
        for _ in range(6):
            tuned = [bench.tune(plan, before) for plan, before in zip(plans, tuned, strict=True)]
            errors += [drive.error for drive in tuned]
            bursts += [drive.bursts for drive in tuned]
            for sample in (None, lambda field_t, _: -field_t * field_t * field_t, None):
                simulator.insert(sample)
                for drive in tuned:
                    for _ in bench.pulses(drive, 8, repeats=3):
                        pass
    print(
        f"{name}: {simulator.bursts} bursts in {time.process_time() - began_s:.1f} s of CPU; tuning took "
        f"{max(bursts[:6])} bursts at first and {min(bursts[6:])} to {max(bursts[6:])} later, "
        f"to {max(errors):.4%} at worst"
    )


def stop_latency(trials: int = 20) -> None:
    stop, asked_at_s, latencies_s = threading.Event(), [], []

    def press() -> None:
        asked_at_s.append(time.perf_counter())
        stop.set()

    with open_bench(load_rig("simulated"), stop=stop, real_time=True) as bench:
        tuned = bench.tune(bench.plan(DRIVES[0], BurstShape()))
        for delay_s in np.linspace(0.01, 0.2, trials):
            threading.Timer(delay_s, press).start()
            with suppress(Stopped):  # Raised only once the output has been zeroed.
                list(bench.pulses(tuned, 100))
            latencies_s.append(time.perf_counter() - asked_at_s[-1])
            stop.clear()
    print(
        f"STOP to zero output: {max(latencies_s) * 1e3:.0f} ms at worst in {trials} trials, "
        f"with bursts of {tuned.plan.burst_s * 1e3:.0f} ms"
    )


if __name__ == "__main__":
    study("simulated")
    study("realistic")
    stop_latency()
