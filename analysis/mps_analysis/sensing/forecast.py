"""How much estimates will scatter at a drive, from the slope of the signal and the noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.dictionary import Condition
from mps_analysis.drive import Drive, synthesize
from mps_analysis.errors import InputError, require_positive
from mps_analysis.fitting import Fit
from mps_analysis.fitting.forward import solve_columns
from mps_analysis.glycerol import LIQUID_RANGE_K
from mps_analysis.intervals import Z95
from mps_analysis.properties.stand_ins import stand_ins
from mps_analysis.sensing.reference import residual_level
from mps_analysis.sensing.search import Liquid
from mps_analysis.sensing.transfer import transfer_at

# Two measurements that differ by this many standard deviations of one differ significantly, at 95%.
DETECTABLE_SCATTERS = Z95 * math.sqrt(2)
USUAL_RANGE_PA_S = (1e-3, 15e-3)  # About the paper's.
USUAL_NOISE_A_M2_S = 1e-5  # After 1 s, where no signal was measured.
USUAL_PERIODS = 480  # 3 repeats of 8 pulses of 20 periods: the paper's, and a protocol's default.
_VISCOSITY_POINTS, _TEMPERATURE_POINTS = 5, 3
_LOG_STEP, _STEP_K = 0.02, 0.5
_NOISE_NEIGHBOURS = 9


@dataclass(frozen=True)
class Task:
    """What is to be sensed, as pairs of (viscosity, temperature) a `step` apart, spread over its range."""

    quantity: Literal["viscosity", "temperature"]
    values: tuple[float, ...]  # Pa s or K.
    pairs: tuple[tuple[tuple[float, float], tuple[float, float]], ...]
    step: float  # Of the log viscosity, or in kelvin.
    liquid: Liquid

    @classmethod
    def of_viscosity(cls, fit: Fit, range_pa_s: tuple[float, float], kelvin: float) -> Self:
        ends = _checked("viscosity", range_pa_s, fit.reach_pa_s, 1e3, "mPa s")
        values = np.unique(np.geomspace(*ends, _VISCOSITY_POINTS).round(12)).tolist()
        pairs = tuple(
            ((first, kelvin), (first * math.exp(_LOG_STEP), kelvin))
            for first in _centred(np.log(values), _LOG_STEP, np.log(fit.reach_pa_s), math.exp)
        )
        return cls("viscosity", tuple(values), pairs, _LOG_STEP, Liquid(kelvin))

    @classmethod
    def of_temperature(cls, range_k: tuple[float, float], liquid: Liquid) -> Self:
        ends = _checked("temperature", range_k, LIQUID_RANGE_K, 1, "K")
        values = np.unique(np.linspace(*ends, _TEMPERATURE_POINTS)).tolist()
        pairs = tuple(
            ((liquid.viscosity_at(first), first), (liquid.viscosity_at(first + _STEP_K), first + _STEP_K))
            for first in _centred(np.array(values), _STEP_K, np.array(LIQUID_RANGE_K), float)
        )
        return cls("temperature", tuple(values), pairs, _STEP_K, liquid)

    @property
    def change_scale(self) -> tuple[float, str]:
        """The factor and the unit in which a detectable change is shown."""
        return (100.0, "%") if self.quantity == "viscosity" else (1.0, "K")

    @property
    def states(self) -> FloatArray:
        """(2 × values, 2): each pair in turn."""
        return np.array(self.pairs).reshape(-1, 2)


def _centred(
    values: FloatArray, step: float, reach: FloatArray, convert: Callable[[float], float]
) -> list[float]:
    """Where each pair begins, so that it lies about its value and within reach."""
    return [convert(first) for first in np.clip(values - step / 2, reach[0], reach[1] - step * (1 + 1e-6))]


def _checked(
    name: str, ends: tuple[float, float], reach: tuple[float, float], scale: float, unit: str
) -> tuple[float, float]:
    if not reach[0] <= ends[0] <= ends[1] <= reach[1]:
        raise InputError(
            f"The {name} range is {ends[0] * scale:g} to {ends[1] * scale:g} {unit}, but must rise, and lie "
            f"within {reach[0] * scale:g} to {reach[1] * scale:g} {unit}."
        )
    return ends


def scatters(signals: ComplexArray, noise: FloatArray, step: float) -> FloatArray:
    """(..., values) standard deviations, from signals (..., 2 × values, harmonics) at a task's states.

    The amount of iron is unknown, so only the part of the slope that changes the signal's shape counts.
    """
    whitened = signals * (math.sqrt(2) / noise)
    first, second = whitened[..., ::2, :], whitened[..., 1::2, :]
    middle, slope = (first + second) / 2, (second - first) / step
    along = (middle.conj() * slope).real.sum(axis=-1) / np.maximum((np.abs(middle) ** 2).sum(axis=-1), 1e-300)
    information = (np.abs(slope - along[..., None] * middle) ** 2).sum(axis=-1)
    return np.asarray(np.maximum(information, 1e-300) ** -0.5)


def expected_signals(fit: Fit, drive: Drive, task: Task) -> tuple[ComplexArray, float | None]:
    """(states, harmonics), and the highest peak over a period where the fit has not seen these conditions."""
    transfer, states = transfer_at(fit, drive), task.states
    if drive in fit.drives and (states[:, 1] == fit.temperature_k).all():
        return transfer.values * fit.curve(drive).at(states[:, 0]), None
    # The fundamental is given the H of the lowest harmonic.
    whole = np.append(1, transfer.harmonics)
    signals = np.append(transfer.values[0], transfer.values) * _spanned(fit, drive, whole, states)
    period = synthesize(whole, signals.T, np.linspace(0, 2 * np.pi, 512))
    return signals[:, 1:], float(np.abs(period).max())


def _spanned(fit: Fit, drive: Drive, harmonics: IntArray, states: FloatArray) -> ComplexArray:
    spanned = np.empty((len(states), len(harmonics)), dtype=complex)
    for kelvin in np.unique(states[:, 1]):
        chosen = states[:, 1] == kelvin
        condition = Condition(drive, fit.window(drive), kelvin, int(harmonics[-1]))
        if fit.has_population and fit.dictionary.is_in_atlas(condition):
            spanned[chosen] = fit.best_spans(condition, states[chosen, 0], harmonics)
        else:
            indices, weights = stand_ins(fit, [drive], states[:, 0], states[0, 1])
            particles = fit.options.grid.particles.take(indices)
            spanned[chosen] = (
                solve_columns(particles, states[chosen, 0], condition, harmonics, fit.options) @ weights
            )
    return spanned


@dataclass(frozen=True, eq=False)
class NoiseDensity:
    """The noise of a harmonic after one second of averaging, background subtraction included."""

    frequencies_hz: FloatArray
    at_one_second: FloatArray

    @classmethod
    def flat(cls, at_one_second: float) -> Self:
        require_positive("The noise", at_one_second)
        return cls(np.ones(1), np.array([at_one_second]))

    @classmethod
    def of_fit(cls, fit: Fit) -> Self:
        """Where the fitted signals have no noise, their residual stands in."""
        if not fit.signals:
            return cls.flat(USUAL_NOISE_A_M2_S)
        frequencies_hz, densities = [], []
        for drive in fit.drives:
            if (noise := fit.noise(drive)) is not None:
                periods = [s.periods_averaged or USUAL_PERIODS for s in fit.signals if s.drive == drive]
                frequencies_hz.append(fit.harmonics(drive) * drive.frequency_hz)
                densities.append(noise * math.sqrt(np.median(periods) / drive.frequency_hz))
        if not densities:
            typical_hz = np.median([drive.frequency_hz for drive in fit.drives])
            return cls.flat(residual_level(fit) * math.sqrt(USUAL_PERIODS / typical_hz))
        return cls(np.concatenate(frequencies_hz), np.concatenate(densities))

    def noise(self, frequencies_hz: FloatArray, averaged_s: float) -> FloatArray:
        """The median of the nearest known frequencies, which passes over single lines of hum."""
        distances = np.abs(np.log(np.divide.outer(frequencies_hz, self.frequencies_hz)))
        nearest = np.argsort(distances, axis=1, kind="stable")[:, :_NOISE_NEIGHBOURS]
        return np.asarray(np.median(self.at_one_second[nearest], axis=1) / math.sqrt(averaged_s))


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """Of one drive. Changes are shares of the viscosity, or kelvin."""

    drive: Drive
    is_measured: bool
    is_assumed: bool = False  # Whether H there needs an assumption beyond those of the fit.
    scatters: tuple[float, ...] = ()  # Standard deviations of the estimate, at each of the task's values.
    repeats: int = 0
    pulses: int = 0
    duration_s: float = 0.0  # Of one acquisition, cooling included.
    obstacle: str = ""  # In a word or two, what rules the drive out.
    refusal: str = ""  # The same in full.

    @property
    def detectable_change(self) -> float | None:
        """Between two measurements, at the worst place in the range."""
        return DETECTABLE_SCATTERS * max(self.scatters) if self.scatters else None
