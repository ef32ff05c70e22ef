"""How often the 95% intervals cover the truth. All data are simulated.

Each seed is the paper's study through the whole acquisition, with one viscosity left out and then predicted.
The left-out viscosity and the two tracers take turns. A case is the real or the imaginary part of one
predicted harmonic. The truth is the noise-free signal of the left-out vial, with that vial's own errors.

    python -m benchmarks.interval_coverage [--seeds 36] [--rig NAME]
"""

import argparse
import sys
import warnings
from collections import defaultdict

import numpy as np

from benchmarks.studies import measured_signals, quick_rig, true_values
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import fit, interval
from mpsctl.paper.protocol import paper_protocol

TRACERS = ("perimag-like", "vivotrax-like")
Figures = dict[str, list[float]]


def is_covered(draws: np.ndarray, truth: np.ndarray) -> list[bool]:
    parts = np.hstack([draws.real, draws.imag])
    (low, high), true = interval(parts), np.append(truth.real, truth.imag)
    return list((low <= true) & (true <= high))


def add_study(rig_name: str, seed: int, figures: Figures) -> None:
    rig, protocol = quick_rig(rig_name, seed), paper_protocol(TRACERS[seed // 6 % 2])
    left_out = protocol.samples[seed % 6]
    kept = tuple(sample for sample in protocol.samples if sample != left_out)
    signals = measured_signals(protocol.model_copy(update={"samples": kept}), rig)
    result, viscosity = fit(signals), left_out.viscosity_mpa_s * 1e-3
    likes = [result.predict(viscosity, drive) for drive in result.drives]
    vial = [true_values(left_out, rig, like) for like in likes]
    labelled = (
        vial
        if rig_name == "simulated"
        else [true_values(left_out, rig, like, as_labelled=True) for like in likes]
    )
    for name, truths, new_sample in (
        ("the left-out vial", vial, True),
        ("a vial as labelled", labelled, False),
    ):
        covered = []
        for like, truth in zip(likes, truths, strict=True):
            covered += is_covered(result.predict_draws(viscosity, like.drive, new_sample=new_sample), truth)
        figures[f"harmonics of {name}: covered (%)"].append(100 * float(np.mean(covered)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=36)
    parser.add_argument("--rig", action="append")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    for rig_name in arguments.rig or ("simulated", "realistic"):
        figures: Figures = defaultdict(list)
        for seed in range(arguments.seeds):
            add_study(rig_name, seed, figures)
            so_far = np.mean(next(iter(figures.values())))
            print(f"{rig_name}, {seed + 1} studies: {so_far:.1f}% covered", file=sys.stderr)
        print(f"\n{rig_name}: mean ± its standard error, largest, studies")
        for name, values in figures.items():
            error = np.std(values) / np.sqrt(max(len(values) - 1, 1))
            print(f"  {name:52}{np.mean(values):7.2f} ± {error:4.2f} {max(values):7.2f} {len(values):4}")


if __name__ == "__main__":
    main()
