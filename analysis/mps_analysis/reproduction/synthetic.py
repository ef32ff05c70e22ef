"""The paper's synthetic study: one known particle, six viscosities, six drives and white noise."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mps_analysis.arrays import ComplexArray
from mps_analysis.dictionary import PAPER_GRID, Condition, Dictionary, Grid
from mps_analysis.dictionary.paper_tables import DRIVES
from mps_analysis.drive import THIRD, Drive
from mps_analysis.metrics import one_period
from mps_analysis.models import MODELS, solve
from mps_analysis.particles import DEFAULT_TEMPERATURE_K
from mps_analysis.signal import Signal

_ITS_CORE = Grid(cores_m=(20e-9,), coatings_m=(40e-9,), anisotropies_j_m3=PAPER_GRID.anisotropies_j_m3)
_ITS_PLACE = _ITS_CORE.anisotropies_j_m3.index(6e3)
PARTICLE = _ITS_CORE.particles.take(np.array([_ITS_PLACE]))
VISCOSITIES_PA_S = (0.89e-3, 1.45e-3, 2.08e-3, 3.32e-3, 8.31e-3, 15.33e-3)
SAMPLE_RATE_HZ = 2e6
# The paper does not say over how many periods its synthetic noise was averaged. These are its experiments'.
AVERAGED_PERIODS = 3 * 8 * 20
_HIGHEST_HARMONIC = 33
Transfer = Callable[[NDArray[np.floating]], ComplexArray]


def ideal_transfer(frequencies_hz: NDArray[np.floating]) -> ComplexArray:
    return np.ones(len(frequencies_hz), dtype=complex)


def polynomial_transfer(frequencies_hz: NDArray[np.floating]) -> ComplexArray:
    """A rise of up to 3.5 dB and a delay of 3 µs. The paper gives the form but no coefficients."""
    share = frequencies_hz / 50e3
    return np.asarray((1 + share - 0.5 * share**2) * np.exp(-2j * np.pi * frequencies_hz * 3e-6))


def condition_of(drive: Drive) -> Condition:
    return Condition(drive, THIRD, DEFAULT_TEMPERATURE_K, _HIGHEST_HARMONIC)


def particle_signal(viscosity_pa_s: float, drive: Drive, model: str = "coupled") -> Signal:
    """d/dt of the particle's moment over its saturation moment, without the fundamental."""
    harmonics = drive.harmonics_up_to(_HIGHEST_HARMONIC)[1:]
    if MODELS[model].is_two_well:
        # The paper's dictionary holds this particle, which spares compiling the solver.
        (table,) = Dictionary(_ITS_CORE).tables([condition_of(drive)])
        columns = table.columns(viscosity_pa_s if MODELS[model].feels_viscosity else np.inf, harmonics)
        values = columns[:, _ITS_PLACE] / PARTICLE.core_volume_m3
    else:
        solved = solve(PARTICLE, viscosity_pa_s, drive, THIRD, DEFAULT_TEMPERATURE_K, harmonics, model=model)
        values = 2 * np.pi * drive.frequency_hz * solved[:, 0]
    return Signal(
        drive=drive,
        harmonics=harmonics,
        values=values,
        viscosity_pa_s=viscosity_pa_s,
        temperature_k=DEFAULT_TEMPERATURE_K,
        window=THIRD,
        unit="1/s",
        simulated=True,
    )


def true_signals() -> list[Signal]:
    """The first is that of water at 10 mT and 250 Hz, which sets the SNR."""
    return [particle_signal(viscosity, drive) for viscosity in VISCOSITIES_PA_S for drive in DRIVES]


def through(signals: Sequence[Signal], transfer: Transfer) -> list[Signal]:
    return [replace(s, values=s.values * transfer(s.harmonics * s.drive.frequency_hz)) for s in signals]


def with_noise(signals: Sequence[Signal], snr: float, seed: int) -> list[Signal]:
    """White noise whose standard deviation in one sample is the first signal's peak over `snr`.

    Averaging n samples leaves each harmonic 1/√n of it, so it is drawn there. It is also the background.
    """
    generator = np.random.default_rng(seed)
    deviation = np.abs(one_period(signals[0].harmonics, signals[0].values)).max() / snr
    noisy = []
    for signal in signals:
        samples = AVERAGED_PERIODS * SAMPLE_RATE_HZ / signal.drive.frequency_hz
        noise = np.full(len(signal.values), deviation / np.sqrt(samples))
        real, imaginary = noise / np.sqrt(2) * generator.standard_normal((2, len(noise)))
        noisy.append(
            replace(signal, values=signal.values + real + 1j * imaginary, noise=noise, background=noise)
        )
    return noisy
