"""How well iron, the bound share, mixtures and growth are read, through whole simulated acquisitions.

python -m benchmarks.assays [simulated] [realistic] [unlike]
python -m benchmarks.assays ferrite DATA        the real cobalt ferrite, with each vial left out in turn
"""

import math
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.hard_particles import cobalt_ferrite
from benchmarks.studies import measured_signals, quick_rig
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import fit
from mps_analysis.sensing.unknowns import measurements
from mps_analysis.signal import Signal
from mpsctl.protocol import Protocol, Sample
from mpsctl.workflows.sensing import Estimate, estimate

STUDIES, TRIALS = 5, 10
ONE, OTHER = "perimag-like", "vivotrax-like"
WATER = 0.89
IRON_MG = 0.2
VISCOSITIES = (WATER, 1.45, 2.08, 3.32, 8.31, 15.33)
# The error, the interval's ends less the truth, and the status.
Case = tuple[float, float, float, str]


def measured(samples: Sequence[Sample], rig_name: str, seed: int) -> list[Signal]:
    drive = {"frequencies_hz": [250, 1000, 2000], "amplitudes_mt": [15]}
    return measured_signals(Protocol(drive=drive, samples=samples), quick_rig(rig_name, seed))


def known(tracer: str, viscosity_mpa_s: float, iron_mg: float = IRON_MG) -> Sample:
    name = f"{tracer} {viscosity_mpa_s} {iron_mg}"
    return Sample(name=name, tracer=tracer, viscosity_mpa_s=viscosity_mpa_s, iron_mg=iron_mg)


def unknown(name: str, **truth: object) -> Sample:
    return Sample(name=name, viscosity_mpa_s=WATER, simulated={"iron_mg": IRON_MG} | truth)


def case(found: Estimate, value: float | None, ends: tuple | None, truth: float, scale: float = 1.0) -> Case:
    errors = (np.array([value, *(ends or (None, None))], dtype=float) - truth) / scale
    return *errors.tolist(), found.status


def trials(rig_name: str, seed: int, seconds: list[float]) -> Iterator[tuple[str, Case]]:
    random = np.random.default_rng(seed)
    series = [known(ONE, WATER, mg) for mg in (0.1, 0.03, 0.01)] + [
        known(OTHER, WATER, mg) for mg in (0.14, 0.1, 0.05)
    ]
    liquids = [known(tracer, viscosity) for tracer in (ONE, OTHER) for viscosity in VISCOSITIES]
    signals = measured([*series, *liquids, known(ONE, math.inf)], rig_name, seed)
    standards = [s for s in signals if s.viscosity_pa_s < 1e-3]
    one, other = (
        [s for s in signals if s.tracer == tracer and s.iron_kg > 0.15e-6] for tracer in (ONE, OTHER)
    )
    fitted, fitted_other = fit(one), fit(other)
    of_liquids = fit([s for s in one if s.viscosity_pa_s < math.inf])

    def read(references: object, group: list[Signal], quantity: str) -> Estimate:
        estimate(references, group, quantity=quantity)
        began = time.process_time()
        (found,) = estimate(references, group, quantity=quantity)
        seconds.append(time.process_time() - began)
        return found

    def vials(name: str, truths: Sequence[dict]) -> list[list[Signal]]:
        samples = [unknown(f"{name} {number}", **truth) for number, truth in enumerate(truths)]
        return measurements(measured(samples, rig_name, 100 + seed))

    own = [s for s in standards if s.tracer == ONE]
    limit_mg = estimate(own, vials("blank", [{"iron_mg": 0}])[0], quantity="iron")[0].detection_limit_kg * 1e6
    irons = np.exp(random.uniform(math.log(10 * limit_mg), math.log(0.3), TRIALS))
    for mg, group in zip(irons, vials("iron", [{"iron_mg": mg} for mg in irons]), strict=True):
        for name, references in (("standards", own), ("a fit", fitted)):
            found = read(references, group, "iron")
            each = case(found, found.iron_kg, found.iron_interval_kg, mg * 1e-6, mg * 1e-6)
            yield f"Iron by {name}", each
            yield (
                f"  over the larger of 2% and 3 times the noise, by {name}",
                (each[0] / max(0.02, limit_mg / mg), *each[1:]),
            )
    shares = [0, 1, *random.uniform(0, 1, TRIALS - 2)]
    for share, group in zip(shares, vials("bound", [{"bound_fraction": s} for s in shares]), strict=True):
        for name, references in (("", fitted), (", with no immobilised standard", of_liquids)):
            found = read(references, group, "bound-fraction")
            yield (
                f"Bound share{name}",
                case(found, found.bound_fraction, found.bound_fraction_interval, share),
            )
    firsts = IRON_MG * random.uniform(0.2, 0.8, TRIALS)
    truths = [{"iron_mg": mg, "mixed_with": [{"tracer": OTHER, "iron_mg": IRON_MG - mg}]} for mg in firsts]
    for mg, group in zip(firsts, vials("mixed", truths), strict=True):
        for name, references in (("standards", standards), ("fits", [fitted, fitted_other])):
            found = read(references, group, "mixture")
            for part, true_mg in zip(found.parts or [None, None], (mg, IRON_MG - mg), strict=True):
                numbers = (part.iron_kg, part.iron_interval_kg) if part else (None, None)
                yield f"Each of two tracers, by {name}", case(found, *numbers, true_mg * 1e-6, IRON_MG * 1e-6)
    ratios = random.uniform(1.05, 1.5, TRIALS)
    for ratio, group in zip(ratios, vials("grown", [{"hydro_ratio": r} for r in ratios]), strict=True):
        found = read(fitted, group, "hydro")
        yield "Growth", case(found, found.hydro_ratio, found.hydro_ratio_interval, ratio)


def accuracy(rig_name: str) -> None:
    cases, seconds = defaultdict(list), []
    for seed in range(1, STUDIES + 1):
        for name, each in trials(rig_name, seed, seconds):
            cases[name].append(each)
    print(
        f"{rig_name}: numbers given | median and worst error | intervals that hold | median half width | ok"
    )
    for name, found in cases.items():
        error, low, high = np.array([each[:3] for each in found]).T
        print(
            f"{name}: {np.isfinite(error).sum()} of {len(found)} | {np.nanmedian(np.abs(error)):.2%}, "
            f"{np.nanmax(np.abs(error)):.2%} | {np.mean((low <= 0) & (high >= 0)):.0%} | "
            f"{np.nanmedian(high - low) / 2:.2%} | {sum(each[3] == 'ok' for each in found)}"
        )
    print(f"A second answer takes {np.median(seconds):.3f} s of core time, and {max(seconds):.3f} s at most")


def unlike() -> None:
    """Iron read off liquid standards, in vials whose particles are not as free."""
    states = [{"bound_fraction": 0.3}, {"bound_fraction": 1}, {"viscosity_mpa_s": 3}, {"hydro_ratio": 2}]
    for tracer in (ONE, OTHER, "broad"):
        samples = [unknown(str(state), tracer=tracer, **state) for state in states]
        signals = measured([*(known(tracer, WATER, mg) for mg in (0.2, 0.1, 0.05)), *samples], "simulated", 1)
        for drive in dict.fromkeys(signal.drive for signal in signals):
            there = [signal for signal in signals if signal.drive == drive]
            for found in estimate(there, [s for s in there if not s.iron_kg], quantity="iron"):
                error, low, high, status = case(found, found.iron_kg, found.iron_interval_kg, 0.2e-6, 0.2e-6)
                print(
                    f"{tracer}, {drive.label}, {found.sample}: {status}, residual {found.residual:.1%}, "
                    f"{error:+.1%} ({low:+.1%} to {high:+.1%}){' MISSED' if low > 0 or high < 0 else ''}"
                )


def ferrite(data: Path) -> None:
    loops = cobalt_ferrite(data)
    for name in dict.fromkeys(signal.sample for signal in loops):
        fitted = fit([signal for signal in loops if signal.sample != name])
        own = [signal for signal in loops if signal.sample == name]
        thick, grown = (estimate(fitted, own, quantity=quantity)[0] for quantity in ("viscosity", "hydro"))
        print(
            f"{name}, {own[0].viscosity_pa_s:.3g} Pa s: {thick.status}, {thick.viscosity_pa_s}, "
            f"{thick.viscosity_interval_pa_s}; size {grown.hydro_ratio}, {grown.hydro_ratio_interval}; "
            f"residual {thick.residual}. {thick.warnings[:1]}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    if sys.argv[1:2] == ["ferrite"]:
        ferrite(Path(sys.argv[2]))
    else:
        for part in sys.argv[1:] or ("simulated", "realistic", "unlike"):
            unlike() if part == "unlike" else accuracy(part)
