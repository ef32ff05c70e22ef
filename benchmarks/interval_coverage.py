"""How often the 95% intervals cover the truth, and what a gain for each sample buys. All data are simulated.

Each seed is the paper's study through the whole acquisition, with one viscosity left out and then predicted.
The left-out viscosity and the two tracers take turns. A case is the real or the imaginary part of one
predicted harmonic. The truth is the noise-free signal of the left-out vial, with that vial's own errors.

    python -m benchmarks.interval_coverage [--seeds 100] [--rig NAME]   about 17 core-minutes
"""

import argparse
import sys
import warnings
from collections import defaultdict
from functools import cache

import numpy as np

from benchmarks.studies import measured_signals, quick_rig, true_values
from mps_analysis.dictionary import Condition
from mps_analysis.dictionary.marginals import QUANTITIES, WEIGHTINGS
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import Fit, FitOptions, fit, interval, size_distribution
from mps_analysis.fitting.forward import solve_columns
from mps_analysis.signal import Signal
from mpsctl.paper.protocol import paper_protocol
from mpsctl.rigs.simulated_tracer import load_tracer

TRACERS = ("perimag-like", "vivotrax-like")
VARIANTS = {
    "no gains": FitOptions(sample_gains=False, draws=0),
    "gains": FitOptions(sample_gains=True, draws=0),
    "gains and viscosities": FitOptions(sample_gains=True, sample_viscosities=True, draws=0),
}
# Each left-out viscosity twice for each tracer.
VARIANT_SEEDS = 24
Figures = dict[str, list[float]]


def is_covered(draws: np.ndarray, truth: np.ndarray) -> list[bool]:
    parts = np.hstack([draws.real, draws.imag])
    (low, high), true = interval(parts), np.append(truth.real, truth.imag)
    return list((low <= true) & (true <= high))


def worst_error_percent(result: Fit, truths: list[Signal], rescale: bool) -> float:
    """Relative L2, at the worst drive."""
    errors = []
    for truth in truths:
        predicted = result.predict(truth.viscosity_pa_s, truth.drive).values
        if rescale:
            predicted = predicted * np.vdot(predicted, truth.values).real / np.vdot(predicted, predicted).real
        errors.append(100 * np.linalg.norm(predicted - truth.values) / np.linalg.norm(truth.values))
    return float(max(errors))


@cache
def true_medians(tracer: str, conditions: tuple[Condition, ...]) -> dict[tuple[str, str], float]:
    particles, harmonics = load_tracer(tracer).particles, np.arange(3, 34, 2)
    viscosities = [sample.viscosity_mpa_s * 1e-3 for sample in paper_protocol(tracer).samples]
    columns = np.array(
        [solve_columns(particles, viscosities, c, harmonics, FitOptions()) for c in conditions]
    )
    shares = {
        "number": np.ones(len(particles)),
        "signal": np.sqrt((np.abs(columns) ** 2).sum(axis=(0, 1, 2))),
    }
    sizes = zip(QUANTITIES, (particles.core_m, particles.hydro_m, particles.anisotropy_j_m3), strict=True)
    medians = {}
    for quantity, values in sizes:
        for weighting, weights in shares.items():
            ordered = weights[np.argsort(values)] / weights.sum()
            medians[quantity, weighting] = float(
                np.interp(0.5, np.cumsum(ordered) - ordered / 2, np.sort(values))
            )
    return medians


def add_sizes(result: Fit, figures: Figures) -> None:
    conditions = tuple(
        Condition(drive, result.window(drive), result.temperature_k) for drive in result.drives
    )
    truths = true_medians(result.tracer, conditions)
    for quantity in QUANTITIES:
        for weighting in WEIGHTINGS:
            sizes, true = size_distribution(result, quantity, weighting), truths[quantity, weighting]
            name = f"median {quantity} by {weighting}"
            figures[f"{name}: covered (%)"].append(100.0 * (sizes.interval[0] <= true <= sizes.interval[1]))
            figures[f"{name}: error (%)"].append(100 * abs(sizes.median / true - 1))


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
    add_sizes(result, figures)
    if seed < VARIANT_SEEDS:
        truths = [
            Signal(drive=like.drive, harmonics=like.harmonics, values=values, viscosity_pa_s=viscosity)
            for like, values in zip(likes, labelled, strict=True)
        ]
        for name, options in VARIANTS.items():
            variant = fit(signals, options)
            figures[f"{name}: error (%)"].append(worst_error_percent(variant, truths, rescale=False))
            figures[f"{name}: error after rescaling (%)"].append(
                worst_error_percent(variant, truths, rescale=True)
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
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
