"""What the safety gate costs: the paper's study with empty vials, in bursts, rig time and CPU time."""

import tempfile
import time
import warnings
from pathlib import Path

from mps_analysis.errors import DataWarning
from mps_hardware.bench import open_bench
from mps_hardware.rig import Rig
from mpsctl.acquisition.acquire import acquire
from mpsctl.paper.protocol import paper_protocol
from mpsctl.protocol import Protocol
from mpsctl.rigs.loading import load_rig

_EXACT = {"gain_error": 0, "resistance_error": 0, "inductance_error": 0}
CASES = {
    "simulated": ("simulated", {}),
    "realistic": ("realistic", {}),
    "rough": ("rough", {}),
    "gain 20% above the stated one": ("simulated", _EXACT | {"gain_error": 0.2}),
    "gain 20% below the stated one": ("simulated", _EXACT | {"gain_error": -0.2}),
    "resistance 20% above": ("simulated", _EXACT | {"resistance_error": 0.2}),
    "resistance 20% below": ("simulated", _EXACT | {"resistance_error": -0.2}),
    "inductance 20% above": ("simulated", _EXACT | {"inductance_error": 0.2}),
    "inductance 20% below": ("simulated", _EXACT | {"inductance_error": -0.2}),
}


def cost(protocol: Protocol, rig: Rig) -> str:
    with tempfile.TemporaryDirectory() as folder, open_bench(rig) as bench:
        began_s = time.process_time()
        acquire(protocol, rig, Path(folder) / "run.h5", bench=bench)
        cpu_s = time.process_time() - began_s
        return f"{bench.simulator.bursts} bursts, {bench.now_s():.1f} s at the rig, {cpu_s:.2f} s of CPU"


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    paper = paper_protocol()
    # Solving a tracer would hide the gate's share of the CPU time.
    vials = [{"name": sample.name, "simulated": {"tracer": "empty"}} for sample in paper.samples]
    protocol = Protocol(**paper.model_dump(exclude_unset=True) | {"samples": vials})
    for label, (name, truth) in CASES.items():
        print(f"{label}: {cost(protocol, load_rig(name).changed(simulation=truth))}", flush=True)
