"""Vials for the simulated rig: what each really holds. Nothing in the analysis imports this."""

import math
import zlib
from dataclasses import dataclass, replace

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive, Window
from mps_analysis.errors import InputError, Remark
from mps_analysis.glycerol import LIQUID_RANGE_K, glycerol_viscosity_pa_s
from mps_analysis.particles import DEFAULT_TEMPERATURE_K
from mps_hardware.simulation_settings import Simulation
from mpsctl.fileio.tracer_file import SimulatedTracer, TracerFile
from mpsctl.protocol import Sample, SimulatedTruth, of_sample
from mpsctl.rigs.simulated_tracer import Suspension, load_tracer, tracer_names

DEFAULT_TRACER = "perimag-like"
NO_TRACER = "empty"
# Temperatures come in steps, so that studies with other seeds share their solutions.
_TEMPERATURE_STEPS = 4


def _tracer_name(sample: Sample) -> str:
    truth = sample.simulated or SimulatedTruth()
    return (truth.tracer or sample.tracer or DEFAULT_TRACER).lower()


def check_simulated_sample(sample: Sample) -> None:
    truth, known = sample.simulated or SimulatedTruth(), [*tracer_names(), NO_TRACER]
    names = [each.tracer.lower() for each in truth.mixed_with if not each.population]
    if not truth.population:
        names.insert(0, _tracer_name(sample))
    if unknown := [name for name in names if name not in known]:
        text = (
            f"Sample {sample.name!r} holds {unknown[0]!r}, but the simulated rig has only "
            f"{', '.join(known)}. Name one of them, or keep your name and add "
            f'simulated.tracer = "{DEFAULT_TRACER}" to the sample. That may also name a tracer file.'
        )
        raise InputError(Remark(text, of_sample(sample.name)))


@dataclass(frozen=True)
class SimulatedVial:
    """The callable that a simulated rig takes as its sample."""

    suspension: Suspension
    iron_kg: float
    others: tuple["SimulatedVial", ...] = ()  # What else is in it: its bound share, and other tracers.

    def __call__(self, field_t: FloatArray, sample_rate_hz: float) -> FloatArray:
        moment = sum((other(field_t, sample_rate_hz) for other in self.others), np.zeros(len(field_t)))
        if self.iron_kg:
            moment += self.iron_kg * self.suspension.moment_a_m2_kg(field_t, sample_rate_hz)
        return moment

    def moment_rate_harmonics(self, drive: Drive, window: Window, harmonics: IntArray) -> ComplexArray:
        """The true c_n of dM/dt in A m²/s, solved apart from any burst. For tests and benchmarks."""
        from mps_analysis.models import solve

        liquid = self.suspension
        particles, moments_a_m2_kg, material = liquid.contents(drive)
        total = np.zeros(len(harmonics), dtype=complex)
        for scale, weight in zip(*liquid.field_points(), strict=True):
            if weight:
                felt = replace(drive, amplitude_t=scale * drive.amplitude_t, offset_t=scale * drive.offset_t)
                conditions = (liquid.viscosity_pa_s, felt, window, liquid.temperature_k, harmonics)
                values = solve(particles, *conditions, material, "coupled")
                total += weight * values @ moments_a_m2_kg
        rest = sum(other.moment_rate_harmonics(drive, window, harmonics) for other in self.others)
        return np.asarray(2 * np.pi * drive.frequency_hz * self.iron_kg * total + rest, dtype=complex)


def simulated_vial(
    sample: Sample, simulation: Simulation, insertion: int = 0, age_s: float = 0.0
) -> SimulatedVial:
    """`sample` as it sits in the chamber. Its scatter follows from the seed and its name alone."""
    truth, name = sample.simulated or SimulatedTruth(), _tracer_name(sample)
    tracer = truth.population or load_tracer(DEFAULT_TRACER if name == NO_TRACER else name)
    seed = [simulation.seed, zlib.crc32(sample.name.encode("utf-8"))]
    of_vial, of_insertion = np.random.default_rng(seed), np.random.default_rng([*seed, insertion + 1])
    gain = math.exp(
        simulation.iron_scatter * of_vial.normal() + simulation.insertion_scatter * of_insertion.normal()
    )
    step = of_vial.integers(-_TEMPERATURE_STEPS, _TEMPERATURE_STEPS, endpoint=True)
    warmer_k = float(simulation.temperature_scatter_k * step / _TEMPERATURE_STEPS)
    temperature_k = truth.temperature_k or sample.temperature_k or DEFAULT_TEMPERATURE_K
    viscosity_pa_s = _viscosity_pa_s(sample, truth, temperature_k, warmer_k)
    left = math.exp(-age_s / truth.time_constant_s)
    if truth.final_viscosity_mpa_s:
        viscosity_pa_s = viscosity_pa_s**left * (truth.final_viscosity_mpa_s * 1e-3) ** (1 - left)

    def by_now(first: float, final: float | None) -> float:
        return first if final is None else final + left * (first - final)

    def states(
        of: SimulatedTracer | TracerFile, named: str, iron_mg: float, bound: float, hydro_ratio: float = 1.0
    ) -> list[SimulatedVial]:
        iron_kg = 0.0 if named == NO_TRACER else gain * iron_mg * 1e-6
        free = Suspension(of, viscosity_pa_s, temperature_k + warmer_k, simulation.field_spread, hydro_ratio)
        if not bound:
            return [SimulatedVial(free, iron_kg)]
        stuck = replace(free, viscosity_pa_s=math.inf, hydro_ratio=1.0)
        return [SimulatedVial(free, (1 - bound) * iron_kg), SimulatedVial(stuck, bound * iron_kg)]

    first, *others = states(
        tracer,
        name,
        next(mg for mg in (truth.iron_mg, sample.iron_mg, tracer.iron_mg) if mg is not None),
        by_now(truth.bound_fraction, truth.final_bound_fraction),
        by_now(truth.hydro_ratio, truth.final_hydro_ratio),
    )
    for each in truth.mixed_with:
        if each.tracer.lower() != NO_TRACER:
            contents = each.population or load_tracer(each.tracer.lower())
            others += states(contents, each.tracer, each.iron_mg, each.bound_fraction)
    return replace(first, others=tuple(others))


def _viscosity_pa_s(sample: Sample, truth: SimulatedTruth, temperature_k: float, warmer_k: float) -> float:
    """A sample that states nothing is water. A stated viscosity changes with warmth as water's does."""

    def mixture_pa_s(percent: float, change_k: float) -> float:
        return glycerol_viscosity_pa_s(percent, float(np.clip(temperature_k + change_k, *LIQUID_RANGE_K)))

    if stated_mpa_s := truth.viscosity_mpa_s or sample.viscosity_mpa_s:
        return stated_mpa_s * 1e-3 * mixture_pa_s(0, warmer_k) / mixture_pa_s(0, 0)
    return mixture_pa_s(sample.glycerol_vol_percent or 0, warmer_k)
