"""Left-out errors of both simulated tracers on both simulated rigs.

    python -m benchmarks.evaluation [--seeds 5]

`mpsctl reproduce` gives the figures of the synthetic particle.
"""

import argparse
import warnings

import numpy as np

from benchmarks.studies import measured_signals, quick_rig
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import FitOptions
from mps_analysis.validation.leave_out import validate
from mpsctl.paper.protocol import paper_protocol

# The worst NRMSE in %. On `realistic` it is that after rescaling.
TARGETS = {
    ("simulated", "perimag-like"): 0.5,
    ("simulated", "vivotrax-like"): 1.5,
    ("realistic", "perimag-like"): 1.5,
    ("realistic", "vivotrax-like"): 3.5,
}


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


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    errors(arguments.seeds)


if __name__ == "__main__":
    main()
