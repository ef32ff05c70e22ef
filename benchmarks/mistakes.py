"""One mistake at a time in clean studies and assays. All data are simulated, on the rig `realistic`.

A study is six vials that are fitted, and then tell the viscosity and the iron of an unknown. An assay is five
standards that tell its iron. An answer is wrong if it is `ok`, over 10% off, and outside its interval.
The truth is what the unknown really holds, which pipetting has made a few percent unlike its recipe.

    python -m benchmarks.mistakes [--mistakes 200] [--studies 10]
"""

import argparse
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.studies import measured_signals, quick_rig
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.fitting import FitOptions, fit
from mps_analysis.signal import Signal
from mpsctl.protocol import Protocol
from mpsctl.rigs.simulated_vial import SimulatedVial, simulated_vial
from mpsctl.workflows.sensing import estimate

VISCOSITIES_MPA_S, STANDARDS_MG = (0.89, 1.45, 2.08, 3.32, 8.31, 15.33), (0.2, 0.1, 0.05, 0.02, 0.01)
TRUE_PA_S, TRUE_KG = 4e-3, 0.07e-6
LABELS = ("sample", "viscosity_pa_s", "iron_kg")
Mistake = Callable[[list[Signal], str, str, float], list[Signal]]


def slipped(label: str, *, is_unit: bool = False) -> Mistake:
    """A digit of one vial, or the unit of all."""

    def slip(signals: list[Signal], vial: str, _: str, factor: float) -> list[Signal]:
        factor = factor**3 if is_unit else factor
        return [
            replace(s, **{label: getattr(s, label) * factor}) if is_unit or s.sample == vial else s
            for s in signals
        ]

    return slip


def swapped(signals: list[Signal], vial: str, other: str, _: float) -> list[Signal]:
    labels = {s.sample: {name: getattr(s, name) for name in LABELS} for s in signals}
    return [replace(s, **labels[{vial: other, other: vial}.get(s.sample, s.sample)]) for s in signals]


def absent(signals: list[Signal], vial: str, *_: object) -> list[Signal]:
    noise = np.random.default_rng(0).normal(0, 0.5**0.5, (200, 2)) @ [1, 1j]
    return [replace(s, values=s.noise * noise[: len(s.noise)]) if s.sample == vial else s for s in signals]


def forgotten(signals: list[Signal], vial: str, other: str, _: float) -> list[Signal]:
    """Another vial stayed in the chamber in its place."""
    theirs = {s.drive: s for s in signals if s.sample == other}
    return [
        replace(s, values=1.01 * theirs[s.drive].values, repeats=None) if s.sample == vial else s
        for s in signals
    ]


def warmed(signals: list[Signal], vial: str, _: str, factor: float) -> list[Signal]:
    return [
        replace(s, temperature_k=398.5 if factor > 1 else 198.5) if s.sample == vial else s for s in signals
    ]


def conjugated(signals: list[Signal], *_: object) -> list[Signal]:
    return [replace(s, values=s.values.conj(), repeats=None, periods_averaged=None) for s in signals]


OF_ONE_VIAL = {"iron": slipped("iron_kg"), "absent": absent, "forgotten": forgotten, "swapped": swapped}
MISTAKES: list[tuple[str, str, Mistake]] = [
    *((kind, name, mistake) for kind in ("study", "assay") for name, mistake in OF_ONE_VIAL.items()),
    ("study", "viscosity", slipped("viscosity_pa_s")),
    ("study", "temperature", warmed),
    ("study", "unit of all viscosities", slipped("viscosity_pa_s", is_unit=True)),
    ("study", "conjugate", conjugated),
]


def measured(seed: int) -> tuple[dict[str, list[Signal]], SimulatedVial]:
    """The signals of the study, the assay and the unknown, and that unknown's vial."""
    samples = [{"name": f"study {v}", "viscosity_mpa_s": v, "iron_mg": 0.2} for v in VISCOSITIES_MPA_S]
    samples += [
        {"name": f"assay {mg}", "viscosity_mpa_s": TRUE_PA_S * 1e3, "iron_mg": mg} for mg in STANDARDS_MG
    ]
    samples.append(
        {"name": "unknown", "simulated": {"viscosity_mpa_s": TRUE_PA_S * 1e3, "iron_mg": TRUE_KG * 1e6}}
    )
    tracer = ("perimag-like", "vivotrax-like")[seed % 2]
    drive = {"frequencies_hz": [1000, 2000], "amplitudes_mt": [15]}
    protocol = Protocol(
        drive=drive, samples=[each | {"tracer": tracer} for each in samples], repeats=2, pulses=4
    )
    groups, rig = defaultdict(list), quick_rig("realistic", seed)
    for signal in measured_signals(protocol, rig):
        groups[signal.sample.split()[0]].append(signal)
    truth = simulated_vial(protocol.samples[-1], rig.simulation.model_copy(update={"insertion_scatter": 0}))
    return groups, truth


def outcome(
    kind: str, signals: list[Signal], unknown: list[Signal], truth: SimulatedVial
) -> tuple[str, bool]:
    """Right, withheld or wrong; and whether a vial was left out."""
    try:
        if kind == "study":
            fitted = fit(signals, FitOptions(draws=60))
            (found,), has_lost = estimate(fitted, unknown), bool(fitted.left_out_samples)
        else:
            (found,) = estimate(signals, unknown, quantity="iron")
            has_lost = any("left out" in text for text in found.warnings)
    except InputError:
        return "withheld", False
    answers = [(found.iron_kg, found.iron_interval_kg, truth.iron_kg)]
    if kind == "study":
        answers.append((found.viscosity_pa_s, found.viscosity_interval_pa_s, truth.suspension.viscosity_pa_s))
    if any(value is None for value, _, _ in answers):
        return "withheld", has_lost
    is_off = [(abs(value / true - 1) > 0.1, not low <= true <= high) for value, (low, high), true in answers]
    if found.status == "ok" and (True, True) in is_off:
        return "WRONG", has_lost
    return "rough" if any(is_far for is_far, _ in is_off) else "right", has_lost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--mistakes", type=int, default=200)
    parser.add_argument("--studies", type=int, default=10)
    options = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    studies, counts = [measured(seed) for seed in range(options.studies)], defaultdict(Counter)
    for study, truth in studies:
        for kind in ("study", "assay"):
            result, has_lost = outcome(kind, study[kind], study["unknown"], truth)
            counts[kind, "none"][result + ", a vial lost" * has_lost] += 1
    random = np.random.default_rng(0)
    for number in range(options.mistakes):
        kind, name, mistake = MISTAKES[number % len(MISTAKES)]
        study, truth = studies[random.integers(len(studies))]
        vial, other = random.choice(sorted({s.sample for s in study[kind]}), 2, replace=False).tolist()
        spoiled = mistake(study[kind], vial, other, float(random.choice([0.1, 10])))
        result = outcome(kind, spoiled, study["unknown"], truth)[0]
        counts[kind, name][result] += 1
        if result in ("WRONG", "rough"):
            print(f"{number}: {result} after {name} in {vial}, with {other}", flush=True)
    for (kind, name), found in counts.items():
        print(f"{kind}, {name}: {dict(found)}")


if __name__ == "__main__":
    main()
