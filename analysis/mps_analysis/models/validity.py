"""How far the fast solver may err. Above 2% that is said and joins any interval, until no number is given.

The figures come from `python -m benchmarks.solver_accuracy range fast walk`.
"""

import warnings

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.drive import Drive
from mps_analysis.errors import DataWarning, InputError, Remark
from mps_analysis.particles import Material, Particles

CHECKED_ERROR, _ANY_ERROR = 0.02, 0.3
_MOST_WITHOUT_INTERVAL = 0.1
# The fast solver leaves out the lag inside a well, so its error grows in proportion to 2πf τN.
_ERROR_PER_LAG = 3
# Behind so high a barrier the moment hardly moves within its well, and that lag stops counting.
_STIFF_SIGMA = 25
# A 50 nm core at 100 kHz and 30 mT. Nothing beyond was compared, and it counts as this far off at least.
_MOST_LAG, _MOST_XI, _UNCHECKED_ERROR = 0.11, 190, 0.1


def expected_errors(
    particles: Particles, drive: Drive, temperature_k: float, material: Material
) -> FloatArray:
    """Relative, for each particle."""
    xi = particles.xi_per_t(material, temperature_k) * (drive.amplitude_t + abs(drive.offset_t))
    lag = 2 * np.pi * drive.frequency_hz * particles.neel_time_s(material, temperature_k)
    errors = _ERROR_PER_LAG * lag
    checked = np.where(
        particles.sigma(temperature_k, material) < _STIFF_SIGMA, errors, errors.clip(max=CHECKED_ERROR)
    )
    return np.where((lag > _MOST_LAG) | (xi > _MOST_XI), errors.clip(min=_UNCHECKED_ERROR), checked)


def outside_range(drive: Drive, which: str, error: float, advice: str) -> Remark:
    size, kind = (f"{error:.0%}", "solver") if error < _ANY_ERROR else ("any amount", "beyond the solver")
    text = (
        f"At {drive.label} the fast solver is outside its checked range for {which}, and may err by {size}."
    )
    return Remark(f"{text} {advice}".strip(), kind)


def require_bounded(drive: Drive, error: float, advice: str, *, has_interval: bool = False) -> None:
    if error >= _ANY_ERROR or (round(error, 9) > _MOST_WITHOUT_INTERVAL and not has_interval):
        raise InputError(outside_range(drive, "these particles", error, f"No number is given. {advice}"))


def warn_outside_range(particles: Particles, drive: Drive, temperature_k: float, material: Material) -> None:
    """Warn once for all particles."""
    errors = expected_errors(particles, drive, temperature_k, material)
    if errors.max() <= CHECKED_ERROR:
        return
    smallest = f"{particles.core_m[errors > CHECKED_ERROR].min() * 1e9:.3g} nm"
    which = f"a {smallest} core" if len(particles) == 1 else f"cores from {smallest} up"
    advice = "Simulate a particle that matters with “model” coupled-full."
    warnings.warn(outside_range(drive, which, errors.max(), advice), DataWarning, stacklevel=2)
