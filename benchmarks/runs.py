"""Size of the paper's study, and how memory and `info` scale to a run ten times as long.

    python -m benchmarks.runs

It writes 2.5 GB to the temporary folder and takes a few minutes. Needs a POSIX system, for peak memory.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mpsctl.paper.protocol import paper_protocol
from mpsctl.protocol import save_protocol


def run(*arguments: object) -> tuple[float, float]:
    """Seconds and peak MB of one mpsctl command."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "mpsctl", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    run("dictionary", "build", "--preset", "paper")
    protocol = paper_protocol()
    for times in (1, 10):
        samples = [
            s.model_copy(update={"name": f"{s.name} {n}"}) for n in range(times) for s in protocol.samples
        ]
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            toml, path = folder / "protocol.toml", folder / "run.h5"
            save_protocol(protocol.model_copy(update={"samples": tuple(samples)}), toml)
            figures = {
                "measure and fit": run("measure", toml, "--rig", "simulated", "--out", path, "--yes"),
                "harmonics": run("harmonics", path, "--json"),
                "fit": run("fit", path, "--out", folder / "again.h5"),
                "info": run("info", path),
            }
            print(f"{len(samples)} samples: {path.stat().st_size / 1e6:.0f} MB on disk")
        for command, (seconds, megabytes) in figures.items():
            print(f"  {command:16} {seconds:7.2f} s {megabytes:6.0f} MB")


if __name__ == "__main__":
    main()
