"""The signal of one particle."""

from dataclasses import replace

import numpy as np

from mps_analysis.drive import STEADY, THIRD, Drive, Window
from mps_analysis.errors import InputError
from mps_analysis.models import MODELS, check_model, solve
from mps_analysis.models.limits import require_harmonic
from mps_analysis.models.turning.field import TurningField
from mps_analysis.models.validity import expected_errors, require_bounded, warn_outside_range
from mps_analysis.particles import DEFAULT_TEMPERATURE_K, PAPER_MATERIAL, Material, Particles
from mps_analysis.scanning.scanner import MOST_HARMONICS
from mps_analysis.scanning.solving import Solver
from mps_analysis.signal import Signal


def simulate(
    *,
    core_m: float,
    hydro_m: float,
    anisotropy_j_m3: float,
    viscosity_pa_s: float,
    drive: Drive,
    temperature_k: float = DEFAULT_TEMPERATURE_K,
    window: Window = THIRD,
    highest_harmonic: int = 33,
    material: Material = PAPER_MATERIAL,
    model: str = "coupled",
) -> Signal:
    """One particle's harmonics c_n in dm/dφ = 2 Re Σ c_n exp(i n φ), where m is its moment over Ms Vc.

    core_m, hydro_m: diameters, in m.
    anisotropy_j_m3: in J/m³.
    viscosity_pa_s, temperature_k: in Pa s and K. An infinite viscosity means an immobilised particle.
    drive, window, material: a `Drive`, a `Window` and a `Material`.
    highest_harmonic: the last one to give.
    model: its name. See docs/models.md.
    """
    require_harmonic(highest_harmonic)
    particle = _one_particle(core_m, hydro_m, anisotropy_j_m3)
    harmonics = drive.harmonics_up_to(highest_harmonic)
    check_model(particle, drive, temperature_k, material, model)
    if MODELS[model].is_two_well:
        error = expected_errors(particle, drive, temperature_k, material).max()
        require_bounded(drive, error, "Use “model” coupled-full.")
    values = solve(particle, viscosity_pa_s, drive, window, temperature_k, harmonics, material, model)
    return Signal(
        drive=drive,
        harmonics=harmonics,
        values=values[:, 0],
        viscosity_pa_s=viscosity_pa_s,
        temperature_k=temperature_k,
        window=window,
        unit="1",
        simulated=True,
    )


def simulate_turning(
    *,
    core_m: float,
    hydro_m: float,
    anisotropy_j_m3: float,
    viscosity_pa_s: float,
    field: TurningField,
    temperature_k: float = DEFAULT_TEMPERATURE_K,
    highest_harmonic: int | None = None,
    material: Material = PAPER_MATERIAL,
) -> tuple[Signal, Signal]:
    """As `simulate`, along and across the drive, in the steady state of the coupled model.

    Harmonics and φ count in the common period of the two drives. The default is up to 33 times the faster.
    """
    highest = 33 * max(field.periods) if highest_harmonic is None else highest_harmonic
    if not 1 <= highest <= MOST_HARMONICS:
        raise InputError(
            f"Harmonic {highest} was asked for, but a turning field gives 1 to {MOST_HARMONICS:,}."
        )
    particle = _one_particle(core_m, hydro_m, anisotropy_j_m3)
    solver = Solver(
        viscosity_pa_s=viscosity_pa_s, temperature_k=temperature_k, material=material, highest=highest
    )
    (values,) = solver.solve(particle, [field], "Solving")
    like = replace(field.drive, amplitude_t=field.reach_t, offset_t=0)
    error = expected_errors(particle, like, temperature_k, material).max()
    require_bounded(like, error, "Ask for a lower frequency.")
    warn_outside_range(particle, like, temperature_k, material)
    along, across = (
        Signal(
            drive=field.drive,
            harmonics=np.arange(1, highest + 1),
            values=each[:, 0],
            viscosity_pa_s=viscosity_pa_s,
            temperature_k=temperature_k,
            window=STEADY,
            unit="1",
            simulated=True,
        )
        for each in values
    )
    return along, across


def _one_particle(*sizes: float) -> Particles:
    particle = Particles(*map(np.array, sizes))
    if len(particle) > 1:
        raise InputError(f"This simulates one particle, but {len(particle)} were given. Call it for each.")
    return particle
