"""How well `estimate` and `optimize` do on the simulated rigs, through whole acquisitions.

python -m benchmarks.sensing [accuracy] [realistic] [forecast] [temperature]
"""

import sys
import time
import warnings
from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.studies import measured_signals, quick_rig
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import Fit, fit
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.measurements.signal_sets import by_drive
from mps_analysis.sensing.unknowns import measurements
from mpsctl.paper.protocol import paper_protocol
from mpsctl.protocol import Protocol, Sample, SimulatedTruth
from mpsctl.rigs.simulated_vial import simulated_vial
from mpsctl.workflows.sensing import estimate, optimize

USUAL_IRON_MG = 0.2227
REPEATED = 50


@cache
def paper_fit(rig_name: str, seed: int) -> Fit:
    return fit(measured_signals(paper_protocol(), quick_rig(rig_name, seed)))


def unknown(name: str, **truth: float | str) -> Sample:
    return Sample(name=name, simulated=SimulatedTruth.model_validate(truth))


def holding(protocol: Protocol, samples: list[Sample]) -> Protocol:
    return protocol.model_copy(update={"samples": tuple(samples)})


def accuracy(rig_name: str, fits: int, trials: int) -> None:
    """Each fit has a study of its own, and its unknowns alternate between half and double the iron."""
    rows, seconds, strangers = [], [], Counter[tuple[str, str]]()
    for seed in range(1, fits + 1):
        fitted, rig = paper_fit(rig_name, seed), quick_rig(rig_name, 100 + seed)
        samples = [
            unknown(f"vial-{n}", viscosity_mpa_s=value, iron_mg=USUAL_IRON_MG * (0.5, 2)[(n + seed) % 2])
            for n, value in enumerate(np.geomspace(1, 15, trials).tolist())
        ]
        others = [unknown("empty", tracer="empty"), unknown("other", tracer="vivotrax-like")]
        *groups, empty, other = measurements(
            measured_signals(holding(paper_protocol(), samples + others), rig)
        )
        for sample, group in zip(samples, groups, strict=True):
            began = time.process_time()
            (found,) = estimate(fitted, group)
            seconds.append(time.process_time() - began)
            vial = simulated_vial(sample, rig.simulation, insertion=1)
            viscosities = np.array(
                [found.viscosity_pa_s, *(found.viscosity_interval_pa_s or (None,) * 2)], float
            )
            irons = np.array([found.iron_kg, *(found.iron_interval_kg or (None,) * 2)], float)
            rows.append([viscosities / vial.suspension.viscosity_pa_s - 1, irons / vial.iron_kg - 1])
        for group in (empty, other):
            for signals in (group, *by_drive(group).values()):
                strangers[group[0].sample, estimate(fitted, signals)[0].status] += 1
    print(f"{rig_name}: {len(rows)} trials with {fits} fits")
    for name, (error, low, high) in zip(("viscosity", "iron"), np.transpose(rows, (1, 2, 0)), strict=True):
        print(
            f"{name}: error median {np.nanmedian(abs(error)):.2%}, worst {np.nanmax(abs(error)):.2%}; "
            f"covered {((low <= 0) & (high >= 0)).sum()}; median half width "
            f"{np.nanmedian(high - low) / 2:.2%}; no number {np.isnan(error).sum()}"
        )
    print(f"  CPU for one estimate: median {np.median(seconds):.3f} s, longest {max(seconds):.3f} s")
    print(f"  at all drives and at each alone: {dict(strangers)}")


def forecast() -> None:
    """One liquid again and again, with the protocol that `optimize` writes and the fit it was given."""
    fitted, rig = paper_fit("simulated", 1), quick_rig(seed=200)
    began = time.process_time()
    advice = optimize(fitted, rig)
    print(f"optimize: {len(advice.forecasts)} drives in {time.process_time() - began:.1f} s of CPU")
    chosen = {
        "best": advice.best,
        "best unmeasured": next(each for each in advice.ranked if not each.is_measured),
        "worst": advice.ranked[-1],
    }
    truth_pa_s = advice.task.values[2]
    samples = [unknown(f"vial-{n}", viscosity_mpa_s=truth_pa_s * 1e3) for n in range(REPEATED)]
    for name, each in chosen.items():
        protocol = advice.protocol(each)
        known = list(protocol.samples[:-1])
        signals = measured_signals(holding(protocol, known + samples), rig)
        errors = np.log([e.viscosity_pa_s / truth_pa_s for e in estimate(fitted, signals[len(known) :])])
        print(
            f"{name}, {each.drive.label}, {truth_pa_s * 1e3:.3g} mPa s: forecast {each.scatters[2]:.4%}, "
            f"seen {errors.std(ddof=1):.4%}, ratio {errors.std(ddof=1) / each.scatters[2]:.2f}; bias "
            f"{errors.mean():.2%}"
        )
        if known:
            errors = np.log(
                [e.viscosity_pa_s / truth_pa_s for e in estimate(fit(signals), signals[len(known) :])]
            )
            print(f"    with the run's own fit: seen {errors.std(ddof=1):.4%}; bias {errors.mean():.2%}")


def temperature() -> None:
    """Of 36% glycerol, from a fit at 298.5 K alone."""
    fitted, kelvins = paper_fit("simulated", 1), (293.0, 300.0, 305.0, 310.0)
    truths = [(kelvin, glycerol_viscosity_pa_s(36, kelvin)) for kelvin in kelvins]
    samples = [
        unknown(f"{k:g} K", temperature_k=k, viscosity_mpa_s=viscosity * 1e3) for k, viscosity in truths
    ]
    signals = measured_signals(holding(paper_protocol(), samples), quick_rig(seed=300))
    began = time.process_time()
    alone = estimate(fitted, [replace(s, glycerol_vol_percent=36) for s in signals], quantity="temperature")
    print(f"temperature: {time.process_time() - began:.1f} s of CPU with the solving")
    for (kelvin, viscosity), one, both in zip(
        truths, alone, estimate(fitted, signals, quantity="both"), strict=True
    ):
        cells = [
            f"{e.temperature_k - kelvin:+.3f} ± {np.ptp(e.temperature_interval_k) / 2:.3f} K"
            for e in (one, both)
        ]
        print(
            f"{kelvin:g} K: alone {cells[0]}; both {cells[1]} and "
            f"{both.viscosity_pa_s / viscosity - 1:+.2%} ± "
            f"{np.ptp(both.viscosity_interval_pa_s) / 2 / viscosity:.2%}"
        )


PARTS = {
    "accuracy": lambda: accuracy("simulated", fits=5, trials=20),
    "forecast": forecast,
    "temperature": temperature,
    "realistic": lambda: accuracy("realistic", fits=3, trials=10),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
    print(f"{time.process_time():.0f} s of CPU in all")
