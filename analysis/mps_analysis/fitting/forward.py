"""From particles to the rows of a fit: the dictionary's columns, and corrections for what it was not built at."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray, Progress
from mps_analysis.dictionary import Condition, Dictionary
from mps_analysis.drive import STEADY, Drive, Window
from mps_analysis.errors import InputError
from mps_analysis.fitting.observations import Observations, temperature_of, viscosity_of
from mps_analysis.fitting.options import FitOptions
from mps_analysis.models import solve
from mps_analysis.particles import DEFAULT_TEMPERATURE_K, Particles
from mps_analysis.signal import Signal

_TABLE_SPACING_K = 2.0
_LOG_STEP = 0.01
_LARGEST_AMPLITUDE_ERROR = 0.2


def solve_columns(
    particles: Particles,
    viscosity_pa_s: float,
    drive: Drive,
    window: Window,
    temperature_k: float,
    harmonics: IntArray,
    options: FitOptions,
) -> ComplexArray:
    """Dictionary columns (harmonics, particles), solved afresh for one viscosity."""
    reduced = solve(
        particles, viscosity_pa_s, drive, window, temperature_k, harmonics, options.material, options.model
    )
    return reduced * particles.core_volume_m3 * (2 * np.pi * drive.frequency_hz)


def table_temperatures(temperatures_k: Sequence[float]) -> list[float]:
    """Readings that differ a little share a table, since each table costs a whole dictionary."""
    if np.diff(np.unique(temperatures_k)).min(initial=np.inf) >= _TABLE_SPACING_K:
        return list(temperatures_k)
    steps = np.round((np.array(temperatures_k) - DEFAULT_TEMPERATURE_K) / _TABLE_SPACING_K)
    return [DEFAULT_TEMPERATURE_K + _TABLE_SPACING_K * float(step) for step in steps]


def _amplitude_ratio(signal: Signal) -> float:
    ratio = (
        1.0 if signal.measured_amplitude_t is None else signal.measured_amplitude_t / signal.drive.amplitude_t
    )
    if not abs(ratio - 1) <= _LARGEST_AMPLITUDE_ERROR:
        raise InputError(
            f"{signal.label}: the measured amplitude is {ratio * signal.drive.amplitude_t * 1e3:g} mT, but must "
            f"be within {_LARGEST_AMPLITUDE_ERROR:.0%} of the nominal one. Name the drive by its real amplitude."
        )
    return ratio


def _log_ratio(changed: ComplexArray, base: ComplexArray) -> ComplexArray:
    """log(changed / base), and 0 for a harmonic that vanishes."""
    is_seen = np.minimum(np.abs(base), np.abs(changed)) > 1e-12 * np.abs(base).max()
    return np.log(np.divide(changed, base, out=np.ones_like(base), where=is_seen))


class Forward:
    """Holds each signal's table. Weights here are numbers of particles, over the whole grid."""

    def __init__(self, observations: Observations, options: FitOptions, progress: Progress | None) -> None:
        self._observations, self._options = observations, options
        signals = observations.signals
        self._amplitude_ratios = [_amplitude_ratio(signal) for signal in signals]
        highest = {s.drive: max(t.harmonics[-1] for t in signals if t.drive == s.drive) for s in signals}
        self.conditions = [
            Condition(s.drive, options.window or s.window or STEADY, kelvin, int(highest[s.drive]))
            for s, kelvin in zip(
                signals, table_temperatures([temperature_of(s) for s in signals]), strict=True
            )
        ]
        distinct = list(dict.fromkeys(self.conditions))
        dictionary = Dictionary(options.grid, options.material, options.model)
        self.tables = dict(zip(distinct, dictionary.tables(distinct, progress), strict=True))
        self._particles = options.grid.particles

    def columns(self) -> ComplexArray:
        """(particles, rows)"""
        observations = self._observations
        columns = np.empty((len(observations.values), len(self._particles)), dtype=complex)
        for signal, condition, rows in zip(
            observations.signals, self.conditions, observations.rows_of, strict=True
        ):
            columns[rows] = self.tables[condition].columns(viscosity_of(signal), signal.harmonics)
        return np.ascontiguousarray(columns.T)

    def spanned(self, weights: FloatArray, log_viscosities: FloatArray) -> ComplexArray:
        """Each row, with each sample's viscosity changed by its entry of `log_viscosities`."""
        observations, support = self._observations, np.flatnonzero(weights)
        changes = np.exp(log_viscosities)[observations.sample_of]
        parts = [
            self.tables[condition].columns(viscosity_of(s) * change, s.harmonics, support) @ weights[support]
            for s, condition, change in zip(observations.signals, self.conditions, changes, strict=True)
        ]
        return observations.in_rows(parts)

    def viscosity_terms(
        self, weights: FloatArray, log_viscosities: FloatArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """Each row's log change against its sample's log viscosity as a tangent: (intercept, slope)."""
        stated = self.spanned(weights, np.zeros_like(log_viscosities))
        here = self.spanned(weights, log_viscosities)
        slope = _log_ratio(self.spanned(weights, log_viscosities + _LOG_STEP / 10), here) / (_LOG_STEP / 10)
        # Near a harmonic's zero the logarithm has no useful slope.
        slope /= np.maximum(1, np.abs(slope) / 10)
        return _log_ratio(here, stated) - slope * log_viscosities[self._observations.samples], slope

    def departures(self) -> list[tuple[float, float]]:
        """For each signal, the log of its real amplitude and of its real temperature over its table's."""
        return [
            (math.log(ratio), math.log(temperature_of(signal) / condition.temperature_k))
            for signal, condition, ratio in zip(
                self._observations.signals, self.conditions, self._amplitude_ratios, strict=True
            )
        ]

    def condition_terms(self, weights: FloatArray, tick: Callable[[], None]) -> ComplexArray:
        """Each row's log change from its table's amplitude and temperature to its real ones."""
        support, parts = np.flatnonzero(weights), []
        particles = self._particles.take(support)
        for signal, condition, departure in zip(
            self._observations.signals, self.conditions, self.departures(), strict=True
        ):
            tick()
            size = max(map(abs, departure))
            if size < 1e-9:
                parts.append(np.zeros(len(signal.harmonics), dtype=complex))
                continue
            # A tiny departure is stretched, or the table's own error would swamp its effect.
            stretch = max(1.0, _LOG_STEP / size)
            drive = replace(
                signal.drive, amplitude_t=signal.drive.amplitude_t * math.exp(stretch * departure[0])
            )
            kelvin = condition.temperature_k * math.exp(stretch * departure[1])
            viscosity = viscosity_of(signal)
            real = solve_columns(
                particles, viscosity, drive, condition.window, kelvin, signal.harmonics, self._options
            )
            tabled = self.tables[condition].columns(viscosity, signal.harmonics, support)
            parts.append(_log_ratio(real @ weights[support], tabled @ weights[support]) / stretch)
        return self._observations.in_rows(parts)
