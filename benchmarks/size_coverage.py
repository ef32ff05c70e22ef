"""How often the 95% intervals of a default fit hold the truth. All data are simulated.

Each seed is a tracer of 64 kinds of particle, and every fourth has two populations. Its signals come from the
solver, pass through a delay and two filters that the fit is not told of, and get noise.

    python -m benchmarks.size_coverage [study] [one-vial] [one-signal] [--seeds 40] [--first 0]

The fit is told the true Ms. With `--ms unknown`, each tracer has its own from 250 to 480 kA/m. With
`--ms static`, the fit also gets a static curve, whose stated iron mass is 2% off.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np

from mps_analysis.dictionary import Condition
from mps_analysis.dictionary.marginals import QUANTITIES
from mps_analysis.drive import STEADY, Drive
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import Fit, FitOptions, Known, fit, size_distribution
from mps_analysis.fitting.forward import solve_columns
from mps_analysis.fitting.sizes import saturation, size_width
from mps_analysis.magnetometry import StaticCurve
from mps_analysis.modes.loops import loops_of
from mps_analysis.particles import Material, Particles
from mps_analysis.properties.kinds import at_a_drive
from mps_analysis.properties.tracer import Tracer as FittedTracer
from mps_analysis.signal import Signal
from mps_analysis.value import Value
from mpsctl.rigs.simulated_tracer import SimulatedTracer

DRIVES = [Drive(hz, tesla) for hz in (250, 1000, 2000) for tesla in (10e-3, 15e-3)]
VISCOSITIES_PA_S = np.array([0.89, 1.45, 2.08, 3.32, 8.31, 15.33]) * 1e-3
HARMONICS = np.arange(3, 34, 2)
DESIGNS = {
    "study": (DRIVES, VISCOSITIES_PA_S),
    "one-vial": ([DRIVES[1], DRIVES[2], DRIVES[5]], VISCOSITIES_PA_S[:1]),
    "one-signal": (DRIVES[3:4], VISCOSITIES_PA_S[:1]),
}
# The ranges of the median and of the log standard deviation.
SIZES = {
    "core_nm": ((15, 28), (0.1, 0.25)),
    "coating_nm": ((12, 150), (0.15, 0.4)),
    "anisotropy_kj_m3": ((4, 30), (0.1, 0.35)),
}
# A value with its interval, and the truth.
Case = tuple[float | None, tuple[float, float] | None, float]


class Truth(NamedTuple):
    particles: Particles
    numbers: np.ndarray
    material: Material


def seeded_tracer(seed: int, has_own_ms: bool = False) -> Truth:
    random, parts, numbers = np.random.default_rng([1, seed]), [], []
    for _ in range(2 if seed % 4 == 3 else 1):
        sizes = {
            name: {"median": np.exp(random.uniform(*np.log(medians))), "log_sd": random.uniform(*spreads)}
            for name, (medians, spreads) in SIZES.items()
        }
        share = random.uniform(0.05, 0.3) if seed % 4 == 0 else 0.0
        tracer = SimulatedTracer.model_validate(
            dict(iron_mg=0.2, active_fraction=1, kinds=64, immobile_share=share, **sizes)
        )
        parts.append(astuple(tracer.particles))
        numbers.append(
            random.uniform(1, 2) * tracer.numbers / (tracer.numbers @ tracer.particles.core_volume_m3)
        )
    material = Material(random.uniform(250e3, 480e3)) if has_own_ms else Material()
    return Truth(Particles(*np.hstack(parts)), np.concatenate(numbers), material)


def solved(
    tracer: Truth, drive: Drive, viscosities: np.ndarray, harmonics: np.ndarray, kelvin: float = 298.5
) -> np.ndarray:
    setting = Condition(drive, STEADY, kelvin), harmonics, FitOptions(material=tracer.material)
    return solve_columns(tracer.particles, viscosities, *setting) @ tracer.numbers


def measured(tracer: Truth, drives: list[Drive], viscosities: np.ndarray, seed: int) -> list[Signal]:
    random, signals = np.random.default_rng([2, seed]), []
    gains = np.exp(random.normal(0, 0.02, len(viscosities)))
    delay_s, low_hz, high_hz = random.uniform([0, 0, 40e3], [4e-6, 100, 300e3])
    for drive in drives:
        s = 1j * HARMONICS * drive.frequency_hz
        transfer = np.exp(-2 * np.pi * s * delay_s) / (1 + s / high_hz) / (1 + low_hz / s)
        spans = solved(tracer, drive, viscosities, HARMONICS)
        signals += [
            Signal(drive=drive, harmonics=HARMONICS, values=gain * transfer * span, viscosity_pa_s=viscosity)
            for viscosity, gain, span in zip(viscosities, gains, spans, strict=True)
        ]
    noise = np.full(len(HARMONICS), 10 ** random.uniform(-4.3, -3) * max(abs(s.values[0]) for s in signals))
    errors = noise * ([1, 1j] @ random.normal(0, 0.5**0.5, (len(signals), 2, len(noise))))
    return [
        replace(s, values=s.values + error, noise=noise) for s, error in zip(signals, errors, strict=True)
    ]


def static_curve(tracer: Truth, seed: int) -> StaticCurve:
    """Of 0.2 mg of iron in magnetite, to 2 T, on water's diamagnetism and with 0.2% of noise."""
    random, volumes = np.random.default_rng([3, seed]), tracer.numbers * tracer.particles.core_volume_m3
    fields_t = np.sort(np.outer([-1, 1], np.geomspace(5e-4, 2, 40)).ravel())
    xi = np.outer(fields_t, tracer.particles.xi_per_t(tracer.material, 298.5))
    shares = (1 / np.tanh(xi) - 1 / xi) @ volumes / volumes.sum() + random.normal(0, 0.002, len(xi))
    moments = shares * tracer.material.saturation_a_m * 0.2e-6 / 3743 - 4e-7 * fields_t
    return StaticCurve(fields_t=fields_t, moments=moments, iron_kg=0.2e-6 * random.lognormal(0, 0.02))


def true_median(sizes: np.ndarray, amounts: np.ndarray) -> float:
    order = np.argsort(sizes)[: np.isfinite(sizes).sum()]
    shares = (np.cumsum(amounts[order]) - amounts[order] / 2) / amounts[order].sum()
    return float(np.interp(0.5, shares, sizes[order]))


def cases_of(fitted: Fit, tracer: Truth) -> Iterator[tuple[str, Case]]:
    particles, numbers, material = tracer
    if (ms := saturation(fitted)).interval:
        yield "Ms", (ms.value, ms.interval, material.saturation_a_m)
    volumes = numbers * particles.core_volume_m3
    for quantity, sizes in zip(QUANTITIES, astuple(particles), strict=True):
        for weighting, amounts in ("volume", volumes), ("number", numbers):
            found = size_distribution(fitted, quantity, weighting)
            median = found.median if found.is_fixed else None
            yield f"{quantity} by {weighting}", (median, found.interval, true_median(sizes, amounts))
        counts = np.isfinite(sizes)
        spread = np.sqrt(np.cov(np.log(sizes[counts]), aweights=volumes[counts], ddof=0))
        yield f"width of {quantity}", (*size_width(fitted, quantity), float(spread))
    drive, water, orders = DRIVES[3], VISCOSITIES_PA_S[:1], np.arange(1, 50, 2)
    (loop,) = loops_of(drive, orders, solved(tracer, drive, water, orders) / (1j * orders))[1]
    told = at_a_drive(FittedTracer.of(fitted), drive, water[0], 298.5) if fitted.verdict.has_sizes else None
    for what, name in ("psf", "psf_width"), ("loop", "coercive_field"):
        number = told[what].numbers[f"{name}_mt"] if told else Value(None)
        if not isinstance(loop[f"{name}_t"], str):
            yield name, (number.value, number.interval, 1e3 * loop[f"{name}_t"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--ms", choices=["given", "unknown", "static"], default="given")
    options = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    for design in options.designs:
        cases = defaultdict(list)
        for seed in range(options.first, options.first + options.seeds):
            tracer = seeded_tracer(seed, has_own_ms=options.ms != "given")
            known = Known(saturation_a_m=tracer.material.saturation_a_m if options.ms == "given" else None)
            curves = [static_curve(tracer, seed)] if options.ms == "static" else []
            fitted = fit([*measured(tracer, *DESIGNS[design], seed), *curves], FitOptions(known=known))
            for name, case in cases_of(fitted, tracer):
                for group in [name, *["all medians"] * (" by " in name)]:
                    cases[group].append(case)
        print(f"{design} | given | intervals that hold | error: median, 90th percentile | half width")
        for name, found in sorted(cases.items()):
            given = [(value, *ends, true) for value, ends, true in found if value is not None]
            value, low, high, true = np.reshape(given, (-1, 4)).T
            scale = 1 if name.startswith("width") else true
            figures = "none"
            if given:
                errors = np.percentile(np.abs(value - true) / scale, [50, 90])
                holds, half = np.mean((low <= true) & (true <= high)), np.median((high - low) / 2 / scale)
                figures = f"{holds:.0%} | {errors[0]:.3f}, {errors[1]:.3f} | {half:.3f}"
            print(f"  {name} | {len(given)} of {len(found)} | {figures}", flush=True)


if __name__ == "__main__":
    main()
