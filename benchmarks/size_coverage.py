"""How often the 95% intervals of sizes hold the truth, on and off the paper's grid. All data are simulated.

Each seed is a log-normal tracer. Odd seeds lie within the paper's grid, and even ones anywhere. Of every
five, three are the paper's study with a free H and 2% scatter of the gains, one is a single vial at six
drives, and one a single vial at one drive. Single vials are fitted with a gain and a delay.

    python -m benchmarks.size_coverage [--seeds 40] [--first 0]   about 15 core-minutes
"""

import argparse
import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np

from mps_analysis.dictionary import Condition
from mps_analysis.drive import THIRD, Drive
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import FitOptions, fit, size_distribution
from mps_analysis.fitting.forward import solve_columns
from mps_analysis.fitting.marginals import QUANTITIES, WEIGHTINGS
from mps_analysis.fitting.sizes import immobile_share
from mps_analysis.signal import Signal
from mpsctl.rigs.simulated_tracer import Tracer

DRIVES = [Drive(hz, tesla) for hz in (250, 1000, 2000) for tesla in (10e-3, 15e-3)]
VISCOSITIES_PA_S = np.array([0.89, 1.45, 2.08, 3.32, 8.31, 15.33]) * 1e-3
HARMONICS = np.arange(3, 34, 2)
DESIGNS = ("study", "study", "one vial", "study", "one signal")
# The ranges of the median and of the log standard deviation.
ON_GRID = {
    "core_nm": ((15, 21), (0.08, 0.15)),
    "coating_nm": ((28, 55), (0.1, 0.25)),
    "anisotropy_kj_m3": ((4, 7), (0.08, 0.15)),
}
OFF_GRID = {
    "core_nm": ((15, 28), (0.1, 0.25)),
    "coating_nm": ((12, 200), (0.15, 0.4)),
    "anisotropy_kj_m3": ((4, 40), (0.1, 0.35)),
}


def seeded_tracer(seed: int) -> Tracer:
    random = np.random.default_rng([1, seed])
    sizes = {
        name: {"median": np.exp(random.uniform(*np.log(medians))), "log_sd": random.uniform(*spreads)}
        for name, (medians, spreads) in (ON_GRID if seed % 2 else OFF_GRID).items()
    }
    share = random.uniform(0.05, 0.3) if seed % 4 == 0 else 0.0
    return Tracer.model_validate(
        dict(iron_mg=0.2, active_fraction=1, kinds=64, immobile_share=share, **sizes)
    )


def measured(tracer: Tracer, design: str, seed: int) -> tuple[list[Signal], np.ndarray]:
    """The signals, and each particle's part in them."""
    random, signals = np.random.default_rng([2, seed]), []
    viscosities = VISCOSITIES_PA_S if design == "study" else VISCOSITIES_PA_S[:1]
    gains, power = np.exp(random.normal(0, 0.02, len(viscosities))), 0.0
    for drive in DRIVES[3:4] if design == "one signal" else DRIVES:
        columns = solve_columns(
            tracer.particles, viscosities, Condition(drive, THIRD, 298.5), HARMONICS, FitOptions()
        )
        frequencies_hz = HARMONICS * drive.frequency_hz
        transfer = np.exp(-2j * np.pi * frequencies_hz * 2e-6)
        if design == "study":
            transfer /= 1 + 1j * frequencies_hz / 40e3
        power += (np.abs(columns) ** 2).sum(axis=(0, 1))
        for viscosity, gain, spanned in zip(viscosities, gains, columns @ tracer.numbers, strict=True):
            values = gain * transfer * spanned
            signals.append(
                Signal(
                    drive=drive, harmonics=HARMONICS, values=values, viscosity_pa_s=viscosity, window=THIRD
                )
            )
    noise = np.full(len(HARMONICS), 10 ** random.uniform(-4.3, -3) * max(abs(s.values[0]) for s in signals))
    noisy = [
        replace(
            s,
            values=s.values + noise * ([1, 1j] @ random.normal(0, 0.5**0.5, (2, len(noise)))),
            noise=noise,
            background=noise,
        )
        for s in signals
    ]
    return noisy, np.sqrt(power)


def true_median(sizes: np.ndarray, amounts: np.ndarray) -> float:
    order = np.argsort(sizes)[: np.isfinite(sizes).sum()]
    shares = (np.cumsum(amounts[order]) - amounts[order] / 2) / amounts[order].sum()
    return float(np.interp(0.5, shares, sizes[order]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    cases = defaultdict(list)
    for seed in range(options.first, options.first + options.seeds):
        tracer, design = seeded_tracer(seed), DESIGNS[seed % len(DESIGNS)]
        signals, strengths = measured(tracer, design, seed)
        fitted = fit(signals, FitOptions(transfer="free" if design == "study" else "delay"))
        particles, line = tracer.particles, []
        truths = dict(
            zip(QUANTITIES, (particles.core_m, particles.hydro_m, particles.anisotropy_j_m3), strict=True)
        )
        for weighting, each in zip(WEIGHTINGS, (1, particles.core_volume_m3, strengths), strict=True):
            for quantity, (_, _, factor) in QUANTITIES.items():
                truth = true_median(truths[quantity], each * tracer.numbers)
                found = size_distribution(fitted, quantity, weighting)
                low, high = found.interval
                case = (
                    found.is_fixed,
                    low <= truth <= high,
                    high / max(low, 1e-30),
                    abs(found.median / truth - 1),
                )
                for group in (
                    "all",
                    design,
                    f"by {weighting}",
                    quantity,
                    "on grid" if seed % 2 else "off grid",
                ):
                    cases[group].append(case)
                if found.is_fixed and not case[1]:
                    line.append(
                        f"{quantity} by {weighting} {truth * factor:.3g} not in "
                        f"{low * factor:.3g}-{high * factor:.3g}"
                    )
        share, ends = immobile_share(fitted)
        if ends:
            cases["immobile share"].append(
                (share is not None, ends[0] <= tracer.immobile_share <= ends[1], np.nan, np.nan)
            )
        given = sum(case[0] for case in cases["all"][-9:])
        print(
            f"{seed} {design}, grid {fitted.options.grid.shape}, {fitted.verdict.kind}, {given} given. "
            f"{'; '.join(line)}",
            flush=True,
        )
    print("Of the medians that were given: how many, how many hold the truth, high/low and error (medians)")
    for group, found in cases.items():
        given = np.array([case[1:] for case in found if case[0]]).reshape(-1, 3)
        figures = (
            f"{given[:, 0].mean():.1%}, {np.median(given[:, 1]):.2f}, {np.median(given[:, 2]):.1%}"
            if given.size
            else ""
        )
        print(f"{group}: {len(given)} of {len(found)}; {figures}")


if __name__ == "__main__":
    main()
