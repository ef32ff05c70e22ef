"""A viscosity series of particles off a small grid, which fits in a fraction of a second."""

from functools import cache

import numpy as np

from mps_analysis.dictionary import Grid
from mps_analysis.drive import STEADY, Drive
from mps_analysis.fitting import FitOptions
from mps_analysis.models import solve
from mps_analysis.particles import Particles
from mps_analysis.signal import Signal

VISCOSITIES_PA_S = (0.89e-3, 2.08e-3, 5e-3, 15.33e-3)
DRIVES = (Drive(250, 0.01), Drive(1000, 0.01))
GRID = Grid((18e-9, 20e-9, 22e-9), (20e-9, 30e-9, 40e-9, 50e-9), (6e3, 8e3, 10e3))
GRID_ARGUMENTS = ("--cores-nm", "18:22:2", "--coatings-nm", "20:50:10", "--anisotropies-kj-m3", "6:10:2")
OPTIONS = FitOptions(grid=GRID, draws=0)
_PARTICLES = Particles([19.3e-9, 20.4e-9, 21.5e-9], [48e-9, 57e-9, 63e-9], [8.4e3, 7.7e3, 8.8e3])
_HARMONICS = np.arange(3, 22, 2)


@cache
def true_values(viscosity_pa_s, drive):
    reduced = solve(_PARTICLES, viscosity_pa_s, drive, STEADY, 298.5, _HARMONICS).sum(axis=1)
    return 1e-6 * drive.frequency_hz * reduced * np.exp(-2j * np.pi * _HARMONICS * drive.frequency_hz * 2e-6)


def series(viscosities_pa_s=VISCOSITIES_PA_S, drives=DRIVES, **labels):
    generator, signals = np.random.default_rng(5), []
    for number, viscosity in enumerate(viscosities_pa_s):
        for drive in drives:
            noise = np.full(len(_HARMONICS), 2e-8)
            errors = np.sqrt(1.5) * noise * (generator.standard_normal((3, len(noise), 2)) @ [1, 1j])
            repeats = true_values(viscosity, drive) + errors
            stated = {
                "sample": f"vial-{number}",
                "viscosity_pa_s": viscosity,
                "iron_kg": 2e-7,
                "simulated": True,
            }
            measured = {
                "values": repeats.mean(axis=0),
                "repeats": repeats,
                "noise": noise,
                "background": noise,
            }
            signals.append(Signal(drive=drive, harmonics=_HARMONICS, **measured, **stated | labels))
    return signals
