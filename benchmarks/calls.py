"""The speed of calls within one process.

    python -m benchmarks.calls [PART ...] [--against CHECKOUT]

`--against` runs each part on another checkout too, such as that of the last release.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar
from unittest.mock import patch

import numpy as np
from scipy.optimize import nnls

from mps_analysis.dictionary import PAPER_GRID, Condition, Dictionary, solve_table
from mps_analysis.drive import THIRD, Drive, synthesize
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import Fit, FitOptions, fit
from mps_analysis.fitting.forward import solve_columns
from mps_analysis.models import respond, solve
from mps_analysis.particles import DEFAULT_TEMPERATURE_K, Particles
from mps_analysis.signal import Signal
from mps_hardware.bench import open_bench
from mps_hardware.errors import Stopped
from mps_hardware.waveform import BurstShape, FieldRequest
from mpsctl.acquisition.acquire import acquire
from mpsctl.paper.protocol import paper_protocol
from mpsctl.protocol import Protocol
from mpsctl.rigs.loading import load_rig

DRIVES = [Drive(hz, tesla) for hz in (250, 1000, 2000) for tesla in (0.010, 0.015)]
VISCOSITIES_PA_S = np.array([0.89, 1.45, 2.08, 3.32, 8.31, 15.33]) * 1e-3
HARMONICS = np.arange(3, 34, 2)
CONDITIONS = [Condition(drive, THIRD, DEFAULT_TEMPERATURE_K) for drive in DRIVES]
PAPER_ITERATIONS = 2000
# So that `--against` can run release 1.1, which lacks this option.
_AS_STATED = {"as_stated": True} if hasattr(FitOptions, "as_stated") else {}
PAPER_METHOD = FitOptions(grid=PAPER_GRID, transfer="free", **_AS_STATED)
REQUESTS = [FieldRequest.sine(hz, tesla) for hz in (250, 1000, 2000) for tesla in (0.010, 0.015)]
_EXACT = {"gain_error": 0, "resistance_error": 0, "inductance_error": 0}
GATE_CASES = {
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
_Result = TypeVar("_Result")


def broad_study() -> list[Signal]:
    """6 drives × 6 viscosities × 16 harmonics of 200 particles off the grid.

    They have a delay of 2 µs, and the noise of the paper's SNR of 10 after 480 periods.
    """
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


def fits() -> None:
    """The paper's method and a prediction. The dictionary is built first, and is not timed."""
    signals, whole = broad_study(), PAPER_METHOD
    bare, result = replace(whole, draws=0), fit(signals, whole)
    fit_s, whole_s = seconds(lambda: fit(signals, bare)), seconds(lambda: fit(signals, whole))
    print(f"Fit: {fit_s:.2f} s; with {result.options.draws} draws for intervals {whole_s:.2f} s")

    recipe_s = PAPER_ITERATIONS * cold_iteration_s(signals)
    print(
        f"The paper's recipe, scaled from 3 iterations: {recipe_s:.0f} s, {recipe_s / fit_s:.0f} times longer"
    )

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


def alternating() -> None:
    """All iterations of the paper's alternating method, and its cost beside the joint fit's."""
    signals, plain = broad_study(), replace(PAPER_METHOD, draws=0, sample_gains=False)
    joint, start = fit(signals, plain), time.perf_counter()
    alternated = fit(signals, replace(plain, method="alternating"))
    print(f"Our alternating method, {PAPER_ITERATIONS} iterations: {time.perf_counter() - start:.0f} s")
    print(f"χ² of 1,152 numbers: joint {chi_square(joint):.0f}, alternating {chi_square(alternated):.0f}")


def uncached(call: Callable[[], _Result]) -> _Result:
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, MPSCTL_CACHE_DIR=folder):
        return call()


def queries() -> None:
    drive, harmonics = Drive(1000, 0.015), np.arange(3, 34, 2)
    condition = Condition(drive, THIRD, 298.5)
    chosen = np.random.default_rng(1).choice(len(PAPER_GRID.particles), 32, replace=False)
    particles = PAPER_GRID.particles.take(chosen)
    field_t = drive.field_t(np.arange(24 * 512) * 2 * np.pi / 512)
    (table,) = uncached(lambda: Dictionary().tables([condition]))
    calls = {
        "4,680 signals at a new viscosity": lambda: table.columns(0.0042, harmonics),
        "32 signals at a new viscosity": lambda: table.columns_at([0.0042], harmonics, chosen),
        "Solving 32 particles at one viscosity": lambda: solve(
            particles, 0.0042, drive, THIRD, 298.5, harmonics
        ),
        "Solving 32 particles for all viscosities": lambda: uncached(
            lambda: solve_table(particles, condition)
        ),
        "32 particles through a burst of 24 periods": lambda: respond(
            particles, 0.0042, field_t, 1 / 512e3, 298.5
        ),
    }
    for what, call in calls.items():
        print(f"{what:<44}{seconds(call, 7) * 1e3:8.2f} ms")


def gate() -> None:
    """The paper's study with empty vials, since solving a tracer would hide the gate's share of the CPU."""
    paper = paper_protocol()
    vials = [{"name": sample.name, "simulated": {"tracer": "empty"}} for sample in paper.samples]
    protocol = Protocol(**paper.model_dump(exclude_unset=True) | {"samples": vials})
    for label, (name, truth) in GATE_CASES.items():
        rig = load_rig(name).changed(simulation=truth)
        with tempfile.TemporaryDirectory() as folder, open_bench(rig) as bench:
            began_s = time.process_time()
            acquire(protocol, rig, Path(folder) / "run.h5", bench=bench)
            cpu_s = time.process_time() - began_s
            bursts, rig_s = bench.simulator.bursts, bench.now_s()
        print(f"{label}: {bursts} bursts, {rig_s:.1f} s at the rig, {cpu_s:.2f} s of CPU", flush=True)


def tuning(name: str) -> None:
    """The paper's bursts for six samples. A cubic stands in for the particles, whose cost is the solver's."""
    began_s, errors, bursts = time.process_time(), [], []
    with open_bench(load_rig(name)) as bench:
        simulator = bench.simulator
        assert simulator is not None
        plans = [bench.plan(request, BurstShape()) for request in REQUESTS]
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
        tuned = bench.tune(bench.plan(REQUESTS[0], BurstShape()))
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


def simulated_rig() -> None:
    tuning("simulated")
    tuning("realistic")
    stop_latency()


PARTS = {"fit": fits, "alternating": alternating, "queries": queries, "gate": gate, "rig": simulated_rig}


def run_in(checkout: Path, part: str) -> None:
    # Imported here, since this file also runs on the other checkout, whose benchmarks differ.
    from benchmarks.commands import search_path

    environment = os.environ | {"PYTHONPATH": search_path(checkout)}
    subprocess.run([sys.executable, "-P", __file__, part], env=environment, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", DataWarning)
    for name in options.parts or PARTS:
        PARTS[name]()
        if options.against:
            print(f"The same in {options.against}:", flush=True)
            run_in(options.against, name)


if __name__ == "__main__":
    main()
