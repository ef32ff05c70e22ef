"""What checksums add to `measure` and `harmonics` of the paper's study. The targets are 5% and 20%.

    python -m benchmarks.checksums [--against FOLDER]

Each command runs in a new process, in turn with and without checksums, and the least time counts. CPU time is
the figure to trust on a busy machine. `--against` compares with another checkout, such as release 1.0,
and so counts all else that has changed too.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mpsctl.paper.protocol import paper_protocol
from mpsctl.protocol import save_protocol

_PROGRAM = """
import sys, time
from mpsctl.cli.app import run
if sys.argv[1] == "without":
    from mpsctl.storage import checksums
    checksums.vouch_for = checksums._read_table = lambda *_: None
    plain = checksums.StoredEntry.__init__
    checksums.StoredEntry.__init__ = lambda self, group, **_: plain(self, group, may_lack_checksums=True)
status = run(sys.argv[2:])
print(time.process_time(), file=sys.stderr)
sys.exit(status)
"""


def timed(kind: str, checkout: Path | None, folder: Path, *arguments: str) -> tuple[float, float]:
    """Seconds of CPU and of the clock."""
    environment = dict(os.environ)
    if checkout:
        environment["PYTHONPATH"] = os.pathsep.join(str(checkout / p) for p in (".", "hardware", "analysis"))
    start_s = time.perf_counter()
    command = [sys.executable, "-c", _PROGRAM, kind, *arguments]
    ended = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if ended.returncode:
        raise SystemExit(ended.stderr)
    return float(ended.stderr.split()[-1]), time.perf_counter() - start_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    sides = {
        "with": None,
        **({"other": options.against.absolute()} if options.against else {"without": None}),
    }
    times: dict[tuple[str, str], list[tuple[float, float]]] = {}
    # The first round fills the caches.
    for number in range(options.rounds + 1):
        for kind, checkout in sides.items():
            with tempfile.TemporaryDirectory() as name:
                save_protocol(paper_protocol(), Path(name) / "protocol.toml")
                measure = "measure protocol.toml --rig simulated --out run.h5 --yes"
                for line in (measure, *3 * ["harmonics run.h5 --json"]):
                    taken = timed(kind, checkout, Path(name), *line.split())
                    times.setdefault((line.split()[0], kind), []).extend([taken] if number else [])
    for command in ("measure", "harmonics"):
        for column, clock in enumerate(("CPU", "clock")):
            ours, other = (min(taken[column] for taken in times[command, kind]) for kind in sides)
            print(f"{command:10} {clock:6} {ours:6.2f} s against {other:6.2f} s: {ours / other - 1:+.1%}")


if __name__ == "__main__":
    main()
