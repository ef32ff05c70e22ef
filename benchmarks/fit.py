"""The speed of the paper's method and of a prediction, and the paper's own recipe beside them.

The data are 6 drives × 6 viscosities × 16 harmonics of 200 particles off the grid, with a delay of 2 µs and
the noise of the paper's SNR of 10 after 480 periods. The dictionary is built first, and is not timed.

    python -m benchmarks.fit           about 30 s
    python -m benchmarks.fit --cost    also runs all 2,000 iterations of the alternating method, for its cost
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from mps_analysis.dictionary import PAPER_GRID, Condition, Dictionary
from mps_analysis.drive import THIRD, Drive, synthesize
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import Fit, FitOptions, fit
from mps_analysis.fitting.forward import solve_columns
from mps_analysis.particles import DEFAULT_TEMPERATURE_K, Particles
from mps_analysis.signal import Signal

DRIVES = [Drive(hz, tesla) for hz in (250, 1000, 2000) for tesla in (0.010, 0.015)]
VISCOSITIES_PA_S = np.array([0.89, 1.45, 2.08, 3.32, 8.31, 15.33]) * 1e-3
HARMONICS = np.arange(3, 34, 2)
CONDITIONS = [Condition(drive, THIRD, DEFAULT_TEMPERATURE_K) for drive in DRIVES]
PAPER_ITERATIONS = 2000


def broad_study() -> list[Signal]:
    generator = np.random.default_rng(1)

    def spread(median: float, log_sd: float, low: float, high: float) -> np.ndarray:
        return (median * np.exp(log_sd * generator.standard_normal(200))).clip(low, high)

    core_m = spread(18, 0.2, 5.5, 29.5) * 1e-9
    particles = Particles(core_m, core_m + spread(40, 0.35, 16, 99) * 1e-9, spread(6, 0.3, 1.1, 9.9) * 1e3)
    clean = [
        solve_columns(particles, VISCOSITIES_PA_S, c, HARMONICS, FitOptions()).sum(-1) for c in CONDITIONS
    ]
    peak = np.abs(synthesize(HARMONICS, clean[0][0], np.linspace(0, 2 * np.pi, 1000))).max()
    signals = []
    for drive, by_viscosity in zip(DRIVES, clean, strict=True):
        noise = np.full(len(HARMONICS), peak / 10 / np.sqrt(480 * 2e6 / drive.frequency_hz))
        transfer = np.exp(-2j * np.pi * drive.frequency_hz * HARMONICS * 2e-6)
        for viscosity, values in zip(VISCOSITIES_PA_S.tolist(), by_viscosity, strict=True):
            errors = noise * ([1, 1j] @ generator.standard_normal((2, len(HARMONICS)))) / np.sqrt(2)
            measured = transfer * values + errors
            common = {"drive": drive, "harmonics": HARMONICS, "window": THIRD, "viscosity_pa_s": viscosity}
            signals.append(Signal(values=measured, noise=noise, **common))
    return signals


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def chi_square(result: Fit) -> float:
    pairs = zip(result.signals, result.fitted(), strict=True)
    return float(sum((2 * np.abs((s.values - f.values) / s.noise) ** 2).sum() for s, f in pairs))


def cold_iteration_s(signals: list[Signal], count: int = 3) -> float:
    """The first iterations of the paper's recipe, with scipy's solver. Only the NNLS is timed."""
    tables = Dictionary().tables(CONDITIONS)
    columns = np.array([[table.columns(v, HARMONICS) for v in VISCOSITIES_PA_S] for table in tables])
    shape = columns.shape[:3]
    noise = np.reshape([signal.noise for signal in signals], shape)
    data, columns = (
        np.reshape([signal.values for signal in signals], shape) / noise,
        columns / noise[..., None],
    )
    weights, total_s = np.ones(columns.shape[-1]), 0.0
    for _ in range(count):
        spanned = columns @ weights
        transfer = (spanned.conj() * data).sum(axis=1) / (np.abs(spanned) ** 2).sum(axis=1)
        rows = (transfer[:, None, :, None] * columns).reshape(data.size, -1)
        matrix, target = np.vstack([rows.real, rows.imag]), np.append(data.real, data.imag)
        start = time.perf_counter()
        weights = nnls(matrix, target, maxiter=50 * len(weights))[0]
        total_s += time.perf_counter() - start
    return total_s / count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cost", action="store_true")
    with_cost = parser.parse_args().cost
    warnings.simplefilter("ignore", DataWarning)
    signals, whole = broad_study(), FitOptions(grid=PAPER_GRID, transfer="free", as_stated=True)
    bare, result = replace(whole, draws=0), fit(signals, whole)
    fit_s, whole_s = seconds(lambda: fit(signals, bare)), seconds(lambda: fit(signals, whole))
    print(f"Fit: {fit_s:.2f} s; with {result.options.draws} draws for intervals {whole_s:.2f} s")

    recipe_s = PAPER_ITERATIONS * cold_iteration_s(signals)
    print(
        f"The paper's recipe, scaled from 3 iterations: {recipe_s:.0f} s, {recipe_s / fit_s:.0f} times longer"
    )
    if with_cost:
        plain, start = replace(bare, sample_gains=False), time.perf_counter()
        alternating = fit(signals, replace(plain, method="alternating"))
        print(f"Our alternating method, {PAPER_ITERATIONS} iterations: {time.perf_counter() - start:.0f} s")
        joint_cost, paper_cost = chi_square(fit(signals, plain)), chi_square(alternating)
        print(f"χ² of 1,152 numbers: joint {joint_cost:.0f}, alternating {paper_cost:.0f}")

    fresh = iter(np.geomspace(1e-3, 15e-3, 1000).tolist())
    one_ms = 1e3 * seconds(lambda: result.predict(next(fresh), DRIVES[3]), 200)
    draws_ms = 1e3 * seconds(lambda: result.predict_draws(next(fresh), DRIVES[3]), 200)
    kelvins = iter((305, 310, 315))
    warm_ms = 1e3 * seconds(lambda: result.predict(next(fresh), DRIVES[3], next(kelvins)))
    print(f"Prediction at a new viscosity: {one_ms:.2f} ms a drive; its draws {draws_ms:.2f} ms")
    print(f"First prediction at a new temperature: {warm_ms:.0f} ms a drive")

    finer = replace(bare, grid=replace(PAPER_GRID, coatings_m=tuple(np.linspace(15e-9, 100e-9, 180))))
    small_mb, large_mb = (peak_megabytes(lambda o=options: fit(signals, o)) for options in (bare, finer))
    large_s = seconds(lambda: fit(signals, finer), 1)
    print(
        f"Ten times the particles: {large_s:.1f} s ({large_s / fit_s:.1f} times), "
        f"{large_mb:.0f} MB against {small_mb:.0f} MB ({large_mb / small_mb:.1f} times)"
    )


if __name__ == "__main__":
    main()
