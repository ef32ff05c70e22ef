"""Where the fast solver has been compared with the full one, and a warning for everywhere else."""

import warnings

import numpy as np

from mps_analysis.drive import Drive
from mps_analysis.errors import DataWarning
from mps_analysis.particles import Material, Particles

MAX_SIGMA = 40.0
MAX_XI = 35.0
MAX_FREQUENCY_HZ = 25.1e3


def warn_outside_range(particles: Particles, drive: Drive, temperature_k: float, material: Material) -> None:
    """Warn once if any particle takes the two-well reduction outside its checked range."""
    peak_t = drive.amplitude_t + abs(drive.offset_t)
    checks = (
        ("σ", np.max(particles.sigma(temperature_k)), MAX_SIGMA),
        ("ξ", np.max(particles.xi_per_t(material, temperature_k)) * peak_t, MAX_XI),
        ("the frequency in Hz", drive.frequency_hz, MAX_FREQUENCY_HZ),
    )
    beyond = [
        f"{name} is {value:.3g} (checked to {limit:g})" for name, value, limit in checks if value > limit
    ]
    if beyond:
        warnings.warn(
            f"At {drive.label} the fast solver is outside its checked range: {', '.join(beyond)}. "
            "Compare with the model coupled-full.",
            DataWarning,
            stacklevel=2,
        )
