"""Left-out errors of both simulated tracers on both simulated rigs, and the time of `validate` and `report`.

    python -m benchmarks.evaluation errors [--seeds 5]
    python -m benchmarks.evaluation time

`mpsctl reproduce` gives the figures of the synthetic particle.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.studies import measured_signals, quick_rig
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import FitOptions
from mps_analysis.validation import validate
from mpsctl.acquisition.acquire import acquire
from mpsctl.paper.protocol import paper_protocol
from mpsctl.rigs.loading import load_rig

# The worst NRMSE in %. On `realistic` it is that after rescaling.
TARGETS = {
    ("simulated", "perimag-like"): 0.5,
    ("simulated", "vivotrax-like"): 1.5,
    ("realistic", "perimag-like"): 1.5,
    ("realistic", "vivotrax-like"): 3.5,
}
VALIDATE_TARGET_S = 60


def errors(seeds: int) -> None:
    print(
        f"Worst NRMSE in % over six left-out viscosities and six drives: median (largest) of {seeds} studies"
    )
    print("rig | tracer | model | rescaled | interpolation | rescaled | joint NWD | target")
    for (rig, tracer), target in TARGETS.items():
        rows = []
        for seed in range(1, seeds + 1):
            result = validate(
                measured_signals(paper_protocol(tracer), quick_rig(rig, seed)), FitOptions(draws=0)
            )
            rows.append(
                [
                    result.worst_nrmse_percent,
                    result.worst_rescaled_nrmse_percent,
                    result.worst_interpolation_nrmse_percent,
                    result.worst_rescaled_interpolation_nrmse_percent,
                    max(fold.nwd["joint"] for fold in result.left_out if fold.nwd),
                ]
            )
        columns = np.array(rows).T
        verdict = "met" if columns[int(rig == "realistic")].max() <= target else "MISSED"
        cells = [f"{np.median(column):.3f} ({column.max():.3f})" for column in columns]
        print(" | ".join([rig, tracer, *cells, f"{target} {verdict}"]), flush=True)


def timed(*arguments: object) -> str:
    start, before = time.perf_counter(), os.times()
    subprocess.run([sys.executable, "-m", "mpsctl", *map(str, arguments)], check=True, capture_output=True)
    after = os.times()
    # Windows does not count children's processor time, and shows 0.
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return f"{time.perf_counter() - start:.1f} s on the clock, {used:.1f} s of processor time"


def times() -> None:
    with tempfile.TemporaryDirectory() as folder:
        run, page = Path(folder) / "run.h5", Path(folder) / "report.html"
        acquire(paper_protocol(), load_rig("simulated"), run)
        timed("validate", run)  # Fills the cache.
        print(f"validate: {timed('validate', run)} (target {VALIDATE_TARGET_S} s)")
        print(f"report, with fit and validation: {timed('report', run, '--out', page)}")
        print(f"size of the report: {page.stat().st_size / 1e6:.2f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", choices=["errors", "time"], help="default: both")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    if arguments.part != "time":
        errors(arguments.seeds)
    if arguments.part != "errors":
        times()


if __name__ == "__main__":
    main()
