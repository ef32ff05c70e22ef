"""Where the fast solver is within about 0.6% of the full one, and a warning for everywhere else.

The limits come from `python -m benchmarks.solver_accuracy range`.
"""

import warnings

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.drive import Drive
from mps_analysis.errors import DataWarning
from mps_analysis.particles import Material, Particles

MAX_SIGMA = 40
MAX_XI = 35
# The fast solver leaves out the lag inside a well, so its error grows in proportion to 2πf τN.
MAX_LAG = 1.25e-3
_ERROR_PER_LAG = 5


def warn_outside_range(particles: Particles, drive: Drive, temperature_k: float, material: Material) -> None:
    """Warn once if any particle takes the two-well reduction outside its checked range."""
    sigma = particles.sigma(temperature_k)
    xi = particles.xi_per_t(material, temperature_k) * (drive.amplitude_t + abs(drive.offset_t))
    lag = 2 * np.pi * drive.frequency_hz * particles.neel_time_s(material, temperature_k)
    outside, reasons = np.zeros(len(particles), dtype=bool), []
    for name, values, limit in (("σ", sigma, MAX_SIGMA), ("ξ", xi, MAX_XI), ("2πf τN", lag, MAX_LAG)):
        outside |= values > limit
        if values.max() > limit:
            reasons.append(f"{name} reaches {values.max():.3g} (checked to {limit:g})")
    if not reasons:
        return
    smallest = f"{particles.core_m[outside].min() * 1e9:.3g} nm"
    which = f"a {smallest} core" if len(particles) == 1 else f"cores from {smallest} up"
    error = _ERROR_PER_LAG * lag.max()
    size = (
        f" Errors of {f'{error:.1%}' if error < 0.2 else 'any size'} are possible."
        if lag.max() > MAX_LAG
        else ""
    )
    warnings.warn(
        f"At {drive.label} the fast solver is outside its checked range for {which}: {'; '.join(reasons)}."
        f"{size} Check a particle that matters with `mpsctl simulate --model coupled-full`.",
        DataWarning,
        stacklevel=2,
    )


CHECKED_ERROR = 0.02


def expected_errors(
    particles: Particles, drive: Drive, temperature_k: float, material: Material
) -> FloatArray:
    return _ERROR_PER_LAG * 2 * np.pi * drive.frequency_hz * particles.neel_time_s(material, temperature_k)
