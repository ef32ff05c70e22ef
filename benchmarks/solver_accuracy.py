"""The fast solver against the full one: python -m benchmarks.solver_accuracy [PART…]

An error is the relative L2 norm over harmonics 2 to 33. Times are CPU times, so other load matters little.
"""

import argparse
import hashlib
import itertools
import json
import math
import os
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.random_walk import second_period
from mps_analysis.arrays import ComplexArray, IntArray
from mps_analysis.dictionary import PAPER_GRID, Condition, Dictionary, solve_table
from mps_analysis.drive import STEADY, THIRD, Drive, Waveform, Window
from mps_analysis.errors import DataWarning, SolverError
from mps_analysis.models import solve
from mps_analysis.models.validity import warn_outside_range
from mps_analysis.particles import DEFAULT_TEMPERATURE_K, PAPER_MATERIAL, Material, Particles

PAPER_DRIVES = [Drive(hz, tesla) for hz in (250, 1000, 2000) for tesla in (10e-3, 15e-3)]
PAPER_VISCOSITIES_PA_S = (0.89e-3, 1.45e-3, 2.08e-3, 3.32e-3, 8.31e-3, 15.33e-3)


@dataclass(frozen=True)
class Case:
    core_nm: float
    hydro_nm: float
    anisotropy_kj_m3: float
    viscosity_pa_s: float
    drive: Drive
    window: Window = THIRD
    highest_harmonic: int = 33
    material: Material = PAPER_MATERIAL

    @property
    def particle(self) -> Particles:
        sizes = np.array([[self.core_nm * 1e-9], [self.hydro_nm * 1e-9], [self.anisotropy_kj_m3 * 1e3]])
        return Particles(*sizes)

    @property
    def harmonics(self) -> IntArray:
        return self.drive.harmonics_up_to(self.highest_harmonic)[1:]

    @property
    def condition(self) -> Condition:
        return Condition(self.drive, self.window, DEFAULT_TEMPERATURE_K, self.highest_harmonic)

    @property
    def label(self) -> str:
        material = "" if self.material == PAPER_MATERIAL else f", damping {self.material.damping:g}"
        return (
            f"{self.core_nm:g}/{self.hydro_nm:g} nm, {self.anisotropy_kj_m3:.3g} kJ/m³, "
            f"{self.viscosity_pa_s * 1e3:g} mPa s, {self.drive.label}, {self.window.kind}{material}"
        )


def full_column(case: Case, keep: Path | None) -> tuple[ComplexArray, float]:
    """The dictionary column by the full solver, and the CPU seconds that it took."""
    path = keep / f"{hashlib.sha256(repr(case).encode()).hexdigest()[:16]}.json" if keep else None
    if path and path.exists():
        kept = json.loads(path.read_text(encoding="utf-8"))
        return np.array(kept["parts"]).view(complex), kept["seconds"]
    start = time.process_time()
    conditions = case.viscosity_pa_s, case.drive, case.window, DEFAULT_TEMPERATURE_K, case.harmonics
    values = solve(case.particle, *conditions, case.material, "coupled-full")[:, 0]
    seconds = time.process_time() - start
    column = values * case.particle.core_volume_m3 * 2 * np.pi * case.drive.frequency_hz
    if path:
        kept = {"case": case.label, "parts": column.view(float).tolist(), "seconds": seconds}
        path.write_text(json.dumps(kept), encoding="utf-8")
    return column, seconds


def error(fast: ComplexArray, full: ComplexArray) -> float:
    return float(np.linalg.norm(fast - full) / np.linalg.norm(full))


def warns(case: Case) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_outside_range(case.particle, case.drive, DEFAULT_TEMPERATURE_K, case.material)
    return bool(caught)


def compare(case: Case, keep: Path | None, title: str = "") -> None:
    """Print the error of the case's table entry, interpolation included."""
    try:
        full, seconds = full_column(case, keep)
    except SolverError as failure:
        print(f"{title}{case.label}: {failure}")
        return
    table = solve_table(case.particle, case.condition, case.material)
    fast = table.columns(case.viscosity_pa_s, case.harmonics)[:, 0]
    high = case.harmonics > 33
    above = f", {error(fast[high], full[high]):.3%} above harmonic 33" if high.any() else ""
    warned = ", warns" if warns(case) else ""
    print(f"{title}{case.label}: {error(fast, full):.3%}{above}{warned} ({seconds:.1f} s)")


def dictionary(keep: Path | None) -> None:
    """30 seeded entries of the paper's dictionary. It is shipped, so the time is that of one at 300 K."""
    random, particles = np.random.default_rng(1), PAPER_GRID.particles
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MPSCTL_CACHE_DIR"] = folder
        tables = Dictionary().tables(
            [Condition(drive, THIRD, DEFAULT_TEMPERATURE_K) for drive in PAPER_DRIVES]
        )
        start = time.process_time()
        solved = Dictionary().tables([Condition(drive, THIRD, 300) for drive in PAPER_DRIVES])
        signals = sum(
            table.columns(viscosity, table.harmonics).shape[1]
            for table, viscosity in itertools.product(solved, PAPER_VISCOSITIES_PA_S)
        )
        fast_s = time.process_time() - start
    errors, full_s = [], []
    for index in random.choice(len(particles), 30, replace=False):
        table, viscosity = tables[random.integers(6)], PAPER_VISCOSITIES_PA_S[random.integers(6)]
        core_nm, hydro_nm = round(particles.core_m[index] * 1e9), round(particles.hydro_m[index] * 1e9)
        anisotropy_kj_m3 = round(particles.anisotropy_j_m3[index] / 1e3)
        case = Case(core_nm, hydro_nm, anisotropy_kj_m3, viscosity, table.condition.drive)
        full, seconds = full_column(case, keep)
        errors.append(error(table.columns_at([viscosity], case.harmonics, [index])[0, :, 0], full))
        full_s.append(seconds)
        print(f"{case.label}: {errors[-1]:.4%} ({seconds:.1f} s)")
    print(f"Error: median {np.median(errors):.4%}, worst {max(errors):.4%}")
    print(f"Dictionary: {signals:,} signals in {fast_s:.1f} s, {fast_s / signals * 1e6:.0f} µs each")
    print(f"Full solver: mean {np.mean(full_s):.2f} s, from {min(full_s):.2f} to {max(full_s):.1f} s")
    print(f"Ratio of core times: {np.mean(full_s) * signals / fast_s:,.0f}")


def known_range(keep: Path | None) -> None:
    """A 30 nm core, the slowest of the paper's grid, with the anisotropy and field that give each σ and ξ."""
    points = [
        *itertools.product((1, 5, 15), (2, 8), (5e3, 25e3, 100e3)),
        *itertools.product((40,), (2, 8), (5e3,)),
        *itertools.product((5, 40), (35,), (5e3,)),
    ]
    unit = Case(30, 60, 1, 2e-3, PAPER_DRIVES[0]).particle
    for sigma, xi, frequency_hz in points:
        anisotropy_kj_m3 = float(sigma / unit.sigma(DEFAULT_TEMPERATURE_K)[0])
        drive = Drive(frequency_hz, xi / unit.xi_per_t(PAPER_MATERIAL, DEFAULT_TEMPERATURE_K)[0])
        compare(Case(30, 60, anisotropy_kj_m3, 2e-3, drive), keep, f"σ {sigma:2} ξ {xi:2}  ")


def drives(keep: Path | None) -> None:
    """Other windows, waveforms, harmonics, liquids and damping."""
    sine = Drive(1000, 10e-3)
    for case in (
        Case(20, 100, 8, 8.31e-3, Drive(2000, 10e-3), Window("burst", 2, 1, 6)),
        Case(20, 100, 8, 8.31e-3, Drive(2000, 10e-3), STEADY),
        Case(20, 60, 6, 2.08e-3, Drive(1000, 10e-3, waveform=Waveform.triangle()), STEADY),
        Case(20, 60, 6, 2.08e-3, Drive(1000, 10e-3, waveform=Waveform.trapezoid())),
        Case(20, 60, 6, 2.08e-3, Drive(1000, 10e-3, waveform=Waveform.two_tone(2, 0.5)), STEADY),
        Case(20, 60, 6, 2.08e-3, Drive(1000, 10e-3, 4e-3), Window("burst", 2, 0, 3)),
        Case(25, 50, 3, 0.89e-3, Drive(1000, 15e-3), STEADY, highest_harmonic=101),
        Case(22, 60, 8, math.inf, sine, STEADY),
        Case(20, 60, 6, 0.89e-3, sine, material=Material(damping=1.0)),
        Case(20, 60, 6, 0.89e-3, sine, material=Material(damping=0.02)),
        Case(25, 25, 5, 0.3e-3, sine),
        Case(20, 60, 6, 0.89e-3, Drive(25e3, 20e-3)),
        Case(12, 40, 10, 0.89e-3, Drive(300e3, 25e-3)),
    ):
        compare(case, keep)


def fast_drives(keep: Path | None) -> None:
    """100 kHz, where the lag within a well counts. Larger cores are beyond the full solver."""
    for core_nm, sigma, amplitude_t in itertools.product((12, 16, 20, 25), (1, 3, 6), (5e-3, 30e-3)):
        unit = Case(core_nm, core_nm, 1, 2e-3, PAPER_DRIVES[0]).particle.sigma(DEFAULT_TEMPERATURE_K)[0]
        compare(
            Case(core_nm, core_nm + 20, sigma / unit, 2e-3, Drive(100e3, amplitude_t)), keep, f"σ {sigma}  "
        )


def walked(_: Path | None) -> None:
    """Large cores at 100 kHz and 30 mT against a random walk: the loop, and its overtones to the 15th."""
    drive, window, harmonics = Drive(100e3, 30e-3), Window("burst", 0, 1, 1), np.arange(1, 16, 2)
    for core_nm, hydro_nm, anisotropy_kj_m3, viscosity_pa_s in (
        (30, 50, 1, 1e-3),
        (30, 50, 4, 1e-3),
        (40, 50, 2, 1e-3),
        (50, 60, 0.5, 1e-3),
        (30, 40, 8, 1e-3),
        (30, 35, 20, 1e-3),
        (36, 60, 10, math.inf),
        (40, 50, 10, 1e-3),
        (50, 70, 5, 5e-3),
        (50, 60, 20, 1e-3),
    ):
        case = Case(core_nm, hydro_nm, anisotropy_kj_m3, viscosity_pa_s, drive, window)
        table = solve_table(case.particle, case.condition)
        fast = table.columns(viscosity_pa_s, harmonics)[:, 0] / (
            case.particle.core_volume_m3 * 2 * np.pi * 100e3
        )
        walks = np.array(
            [second_period(case.particle, viscosity_pa_s, drive, harmonics, seed) for seed in range(8)]
        )
        mean, scatter = walks.mean(axis=0), walks.std(axis=0, ddof=1) / math.sqrt(len(walks))
        parts = [
            f"{name} {error(fast * weights, mean * weights):.1%} "
            f"(the walk's own scatter is {error((mean + scatter) * weights, mean * weights):.1%})"
            for name, weights in (("loop", 1 / harmonics), ("overtones", harmonics > 1))
        ]
        print(f"σ {case.particle.sigma(DEFAULT_TEMPERATURE_K)[0]:.0f}  {case.label}: {', '.join(parts)}")


def main() -> None:
    parts = {
        "dictionary": dictionary,
        "range": known_range,
        "drives": drives,
        "fast": fast_drives,
        "walk": walked,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(parts)}. The default is all.")
    parser.add_argument(
        "--keep",
        type=Path,
        help="Keep the full solver's results and times in this folder, and reuse those that are there. "
        "Empty it when the full solver changes.",
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"There is no part {unknown.pop()!r}.")
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", DataWarning)
    with threadpool_limits(1):
        for name in options.parts or parts:
            parts[name](options.keep)


if __name__ == "__main__":
    main()
