"""Made-up studies on a small grid. Their signals come straight from the solver, not from a dictionary."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np

from mps_analysis.dictionary import Grid
from mps_analysis.drive import STEADY, Drive
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import FitOptions, fit
from mps_analysis.models import solve
from mps_analysis.particles import Particles
from mps_analysis.signal import Signal

GRID = Grid(
    tuple(np.arange(12, 25, 2) * 1e-9), tuple(np.arange(20, 61, 10) * 1e-9), (2e3, 4e3, 5e3, 6e3, 7e3, 8e3)
)
GRID_ARGUMENTS = ("--cores-nm", "12:24:2", "--coatings-nm", "20:60:10", "--anisotropies-kj-m3", "2,4:8:1")
DRIVES = (Drive(1000, 0.010), Drive(1000, 0.015), Drive(3000, 0.010))
VISCOSITIES = (0.89e-3, 1.5e-3, 3e-3, 8e-3, 15e-3)
HARMONICS = np.arange(1, 16, 2)
DELAY_S = 7e-6

ONE = Particles(20e-9, 60e-9, 6e3)
ON_GRID = Particles(np.array([16, 20, 22]) * 1e-9, np.array([46, 60, 72]) * 1e-9, np.array([7e3, 6e3, 5e3]))
OFF_GRID = Particles(
    np.array([15.3, 17.1, 18.4, 19.2, 20.7, 21.5]) * 1e-9,
    np.array([49, 63, 51, 66, 55, 61]) * 1e-9,
    np.array([5.4, 4.3, 6.5, 5.2, 4.6, 5.7]) * 1e3,
)


def delayed(frequencies_hz):
    return -3 * np.exp(-2j * np.pi * frequencies_hz * DELAY_S)


def band_pass(frequencies_hz):
    return delayed(frequencies_hz) / (1 + 1j * frequencies_hz / 30e3) / (1 + 2e3 / (1j * frequencies_hz))


@cache
def _moment_rate(particles, viscosity, drive, kelvin, model):
    reduced = solve(particles, viscosity, drive, STEADY, kelvin, HARMONICS, model=model)
    return reduced @ particles.core_volume_m3 * 2 * np.pi * drive.frequency_hz * 1e19


def truth(viscosity, drive, particles=ON_GRID, transfer=band_pass, kelvin=298.5, model="coupled"):
    """Harmonics 3 to 15, of order 1."""
    return (
        transfer(HARMONICS * drive.frequency_hz) * _moment_rate(particles, viscosity, drive, kelvin, model)
    )[1:]


def study(viscosities=VISCOSITIES, drives=DRIVES, noise=1e-5, seed=0, gains=None, **physics):
    generator, signals = np.random.default_rng(seed), []
    for number, viscosity in enumerate(viscosities):
        for drive in drives:
            values = truth(viscosity, drive, **physics) * (1 if gains is None else gains[number])
            errors = noise * np.array([1, 1j]) @ generator.standard_normal((2, len(values))) / np.sqrt(2)
            signals.append(
                Signal(
                    drive=drive,
                    harmonics=HARMONICS[1:],
                    values=values + errors,
                    noise=np.full(len(values), noise),
                    viscosity_pa_s=viscosity,
                    temperature_k=physics.get("kelvin"),
                    simulated=True,
                )
            )
    return signals


def changed(signals, only=None, **changes):
    """Of every signal, or of those at the viscosity `only`."""
    return [replace(s, **changes) if only in (None, s.viscosity_pa_s) else s for s in signals]


def quick_fit(signals, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return fit(signals, FitOptions(**{"grid": GRID, "draws": 0} | options))


def error(values, true):
    return np.linalg.norm(values - true) / np.linalg.norm(true)


def worst_error(result, viscosity=5e-3, **physics):
    return max(
        error(result.predict(viscosity, d).values, truth(viscosity, d, **physics)) for d in result.drives
    )
