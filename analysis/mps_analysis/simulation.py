"""The signal of one particle."""

import numpy as np

from mps_analysis.drive import THIRD, Drive, Window
from mps_analysis.models import solve
from mps_analysis.models.limits import require_harmonic
from mps_analysis.particles import DEFAULT_TEMPERATURE_K, PAPER_MATERIAL, Material, Particles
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
    """The harmonics c_n in dm/dφ = 2 Re Σ c_n exp(i n φ), where m is the particle's moment over Ms Vc.

    Sizes are diameters. An infinite viscosity means an immobilised particle.
    """
    require_harmonic(highest_harmonic)
    particle = Particles(np.array(core_m), np.array(hydro_m), np.array(anisotropy_j_m3))
    harmonics = drive.harmonics_up_to(highest_harmonic)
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
