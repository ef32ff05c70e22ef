"""From particles to the rows of a fit: the dictionary's columns, and small corrections to them."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray, Progress
from mps_analysis.dictionary import Condition, Dictionary, SolvedTable
from mps_analysis.dictionary.atlas_axes import BURST
from mps_analysis.dictionary.populations import wide_grid
from mps_analysis.drive import STEADY
from mps_analysis.errors import InputError
from mps_analysis.fitting.columns import Columns, columns_of
from mps_analysis.fitting.observations import Observations, temperature_of, viscosity_of
from mps_analysis.fitting.options import FitOptions
from mps_analysis.measurements.signal_sets import by_drive
from mps_analysis.models import check_model, solve_unchecked
from mps_analysis.particles import DEFAULT_TEMPERATURE_K, Particles
from mps_analysis.signal import Signal

_TABLE_SPACING_K, _TABLE_LOG_SPACING = 2.0, 0.025
_LOG_STEP, SMALL_STEP = 0.01, 0.001
# The lowest harmonics are enough to find a tracer, and a poor start does not wrap their phases.
ROUGH_HARMONICS = 4
# Of the log amplitude or log temperature. Below the first, the effect is less than the solver's own error.
# Above the second, the slope needs nearly every particle, and is found anew in each pass.
_NEGLIGIBLE_DEPARTURE, _LARGE_DEPARTURE = 5e-5, 0.002
_ROUGH_SHARE, FINE_SHARE = 0.85, 0.995
_LARGEST_AMPLITUDE_ERROR = 0.2
# The families of a fit that are fields of its `Material`, and the span of temperatures that shows them.
SLOPES = {"saturation slope": "saturation_slope_per_k", "anisotropy slope": "anisotropy_slope_per_k"}
TELLING_SPAN_K = 5.0


def solve_columns(
    particles: Particles,
    viscosities_pa_s: ArrayLike,
    condition: Condition,
    harmonics: IntArray,
    options: FitOptions,
) -> ComplexArray:
    """Dictionary columns (viscosities, harmonics, particles), solved afresh."""
    viscosities = np.atleast_1d(np.asarray(viscosities_pa_s, dtype=float))
    reduced = np.empty((len(viscosities), len(harmonics), len(particles)), dtype=complex)
    for chosen in filter(np.any, (np.isfinite(viscosities), np.isinf(viscosities))):
        # Viscosity enters only times the hydrodynamic volume, so one call can solve several at once.
        lowest = float(viscosities[chosen].min())
        swelling = np.cbrt(viscosities[chosen] / lowest) if math.isfinite(lowest) else np.ones(chosen.sum())
        copies = particles.take(np.tile(np.arange(len(particles)), len(swelling)))
        swollen = replace(copies, hydro_m=np.outer(swelling, particles.hydro_m).ravel())
        setting = (condition.drive, condition.window, condition.temperature_k)
        check_model(swollen, condition.drive, condition.temperature_k, options.material, options.model)
        values = solve_unchecked(swollen, lowest, *setting, harmonics, options.material, options.model)
        reduced[chosen] = values.reshape(len(harmonics), len(swelling), -1).swapaxes(0, 1)
    reduced *= options.material.saturation_share(condition.temperature_k)
    return np.asarray(reduced * particles.core_volume_m3 * (2 * np.pi * condition.drive.frequency_hz))


def _kinds(particles: Particles) -> IntArray:
    """A number for each pair of core and anisotropy, rising with the core. Coatings cost nothing."""
    return np.unique([particles.core_m, particles.anisotropy_j_m3], axis=1, return_inverse=True)[1].ravel()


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
            f"{signal.label}: the measured amplitude is {ratio * signal.drive.amplitude_t * 1e3:g} mT, "
            f"but must be within {_LARGEST_AMPLITUDE_ERROR:.0%} of the nominal one. Name the drive by its "
            "real amplitude."
        )
    return ratio


def _log_ratio(changed: ComplexArray, base: ComplexArray) -> ComplexArray:
    """log(changed / base), and 0 for a harmonic that vanishes."""
    is_seen = np.minimum(np.abs(base), np.abs(changed)) > 1e-12 * np.abs(base).max()
    return np.log(np.divide(changed, base, out=np.ones_like(base), where=is_seen))


def _log_slope(
    stepped: ComplexArray, base: ComplexArray, steepest: float, step: float = SMALL_STEP
) -> ComplexArray:
    """It is capped, since near a harmonic's zero the logarithm has no useful slope."""
    slope = _log_ratio(stepped, base) / step
    return np.asarray(slope / np.maximum(1, np.abs(slope) / steepest))


def _near_real_amplitude(condition: Condition, ratio: float) -> Condition:
    """Itself, unless the amplitude is too far off for a slope to bridge."""
    factor = math.exp(_TABLE_LOG_SPACING * round(math.log(ratio) / _TABLE_LOG_SPACING))
    return replace(
        condition, drive=replace(condition.drive, amplitude_t=condition.drive.amplitude_t * factor)
    )


def _nominal_conditions(signals: Sequence[Signal], options: FitOptions, is_rough: bool) -> list[Condition]:
    highest = {
        drive: max(s.harmonics[: ROUGH_HARMONICS if is_rough else None][-1] for s in group)
        for drive, group in by_drive(signals).items()
    }
    conditions = []
    for signal, kelvin in zip(signals, table_temperatures([temperature_of(s) for s in signals]), strict=True):
        window = options.window or signal.window or STEADY
        # Bursts differ too little to matter for a rough fit.
        window = BURST if is_rough and window.kind == "burst" else window
        conditions.append(Condition(signal.drive, window, kelvin, highest[signal.drive]))
    return conditions


def is_solved(observations: Observations, options: FitOptions, *, is_rough: bool = False) -> bool:
    """Whether some signal lies beyond the atlas."""
    dictionary = Dictionary(wide_grid(is_solved=True), options.material, options.model)
    return not all(
        map(dictionary.is_in_atlas, set(_nominal_conditions(observations.signals, options, is_rough)))
    )


class Forward:
    """Holds each signal's table. Weights here are numbers of particles, over the whole grid.

    A signal is fitted with the table of its entry in `conditions`. Predictions use `nominal_conditions`.
    """

    def __init__(
        self,
        observations: Observations,
        options: FitOptions,
        progress: Progress | None,
        *,
        is_rough: bool = False,
        dictionary: Dictionary | None = None,
    ) -> None:
        self._observations, self._options = observations, options
        signals, self._particles = observations.signals, options.grid.particles
        kelvins, ratios = [temperature_of(s) for s in signals], [_amplitude_ratio(s) for s in signals]
        self.nominal_conditions = _nominal_conditions(signals, options, is_rough)
        self.conditions = list(map(_near_real_amplitude, self.nominal_conditions, ratios))
        real = [(s.drive.amplitude_t * r, k) for s, r, k in zip(signals, ratios, kelvins, strict=True)]
        # (signals, 2): the log of each real amplitude and of each real temperature over its table's.
        tabled = [(c.drive.amplitude_t, c.temperature_k) for c in self.conditions]
        self.departures = np.log(real) - np.log(tabled)
        distinct = list(dict.fromkeys(self.nominal_conditions + self.conditions))
        self.dictionary = dictionary or Dictionary(options.grid, options.material, options.model)
        self.tables = dict(zip(distinct, self.dictionary.tables_unwarned(distinct, progress), strict=True))
        self._members: dict[Condition, list[int]] = {}
        for number, condition in enumerate(self.conditions):
            self._members.setdefault(condition, []).append(number)
        self._steeper_tables: dict[str, dict[Condition, SolvedTable]] = {}

    @cached_property
    def temperature_k(self) -> float:
        """The commonest, or without harmonics the one nearest to a room's."""
        if self.conditions:
            return Counter(condition.temperature_k for condition in self.conditions).most_common(1)[0][0]
        kelvins = map(temperature_of, self._observations.magnetometry)
        return min(kelvins, key=lambda kelvin: abs(kelvin - DEFAULT_TEMPERATURE_K))

    @property
    def span_k(self) -> float:
        """From that to the furthest."""
        return max(abs(condition.temperature_k - self.temperature_k) for condition in self.conditions)

    @property
    def has_slopes(self) -> bool:
        """Whether Ms and K may follow the temperature. Beyond the atlas that would take minutes."""
        is_quick = bool(self.conditions) and all(map(self.dictionary.is_in_atlas, self._members))
        return is_quick and self.span_k >= TELLING_SPAN_K

    def material_slopes(self, field: str, weights: FloatArray, log_viscosities: FloatArray) -> ComplexArray:
        """Each row's log change against one of the material's `SLOPES`."""
        if field not in self._steeper_tables:
            material = replace(self.dictionary.material, reference_k=self.temperature_k)
            steeper = replace(material, **{field: getattr(material, field) + SMALL_STEP / self.span_k})
            dictionary, conditions = Dictionary(self._options.grid, steeper), list(self.tables)
            tables = dictionary.tables_unwarned(conditions, None)
            self._steeper_tables[field] = dict(zip(conditions, tables, strict=True))
        stepped = self.spanned(weights, log_viscosities, self._steeper_tables[field])
        return self.span_k * _log_slope(stepped, self.spanned(weights, log_viscosities), steepest=30)

    def table_of(self, signal: int) -> SolvedTable:
        return self.tables[self.conditions[signal]]

    def columns(self, most_harmonics: int | None = None, scales: FloatArray | None = None) -> Columns:
        tables = [self.tables[condition] for condition in self.conditions]
        return columns_of(self._observations, tables, most_harmonics, scales)

    def spanned(
        self,
        weights: FloatArray,
        log_viscosities: FloatArray,
        tables: dict[Condition, SolvedTable] | None = None,
    ) -> ComplexArray:
        """Each row, with each sample's viscosity changed by its entry of (..., samples) `log_viscosities`."""
        observations = self._observations
        signals, changes = observations.signals, np.exp(log_viscosities)[..., observations.sample_of]
        spanned = np.empty((*changes.shape[:-1], len(observations.values)), complex)
        for condition, members in self._members.items():
            harmonics = np.unique(np.concatenate([signals[i].harmonics for i in members]))
            viscosities = changes[..., members] * [viscosity_of(signals[i]) for i in members]
            spans = (tables or self.tables)[condition].span(weights[None], viscosities.ravel(), harmonics)
            spans = spans.reshape(*viscosities.shape, -1)
            for place, i in enumerate(members):
                own = np.searchsorted(harmonics, signals[i].harmonics)
                spanned[..., observations.rows_of[i]] = spans[..., place, own]
        return spanned

    def vial_terms(
        self, weights: FloatArray, log_viscosities: FloatArray
    ) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Each row's log change as a tangent: its intercept, and its slopes against its sample's log
        viscosity and log temperature.
        """
        changes = np.array([0 * log_viscosities, log_viscosities, log_viscosities + _LOG_STEP])
        stated, here, thicker = self.spanned(weights, changes)
        warmer = self.spanned(weights, log_viscosities, self._warmer_tables)
        slope = _log_slope(thicker, here, steepest=10, step=_LOG_STEP)
        intercept = _log_ratio(here, stated) - slope * log_viscosities[self._observations.samples]
        return intercept, slope, _log_slope(warmer, here, steepest=100)

    @cached_property
    def _warmer_tables(self) -> dict[Condition, SolvedTable]:
        """Beyond the atlas they would double the fit's time, so there the slope is left at zero."""
        warmer = {
            condition: replace(condition, temperature_k=condition.temperature_k * math.exp(SMALL_STEP))
            for condition in self._members
            if self.dictionary.is_in_atlas(condition)
        }
        tables = self.dictionary.tables_unwarned(list(warmer.values()), None)
        return self.tables | dict(zip(warmer, tables, strict=True))

    def condition_share(self, residual: float) -> float:
        """The share of the signal whose particles `condition_terms` should solve, for a fit this close."""
        largest = np.abs(self.departures).max()
        if largest < residual / 10:
            return 0.0
        return FINE_SHARE if largest > max(_LARGE_DEPARTURE, residual / 2) else _ROUGH_SHARE

    def condition_terms(self, weights: FloatArray, share: float, tick: Callable[[], None]) -> ComplexArray:
        """Each row's log change from its table's amplitude and temperature to its real ones."""
        terms = [np.zeros(len(signal.harmonics), dtype=complex) for signal in self._observations.signals]
        for members in self._members.values():
            for departures, step in zip(self.departures[members].T, _LOG_STEP * np.eye(2), strict=True):
                size = np.abs(departures).max(initial=0)
                if size > _NEGLIGIBLE_DEPARTURE:
                    tick()
                    changes = self._log_changes(
                        weights, members, step, share if size > _LARGE_DEPARTURE else _ROUGH_SHARE
                    )
                    for i, change, departure in zip(members, changes, departures, strict=True):
                        terms[i] += change * departure / _LOG_STEP
        return self._observations.in_rows(terms)

    def _log_changes(
        self, weights: FloatArray, members: Sequence[int], departure: FloatArray, share: float
    ) -> list[ComplexArray]:
        """Of some signals of one table, from the particles that make `share` of their size."""
        signals, condition = [self._observations.signals[i] for i in members], self.conditions[members[0]]
        harmonics = np.unique(np.concatenate([signal.harmonics for signal in signals]))
        viscosities, table = np.array([viscosity_of(signal) for signal in signals]), self.tables[condition]
        drive = replace(condition.drive, amplitude_t=condition.drive.amplitude_t * math.exp(departure[0]))
        changed = replace(
            condition, drive=drive, temperature_k=condition.temperature_k * math.exp(departure[1])
        )
        if self.dictionary.is_in_atlas(changed):
            both = *self.dictionary.tables_unwarned([changed], None), table
            real, tabled = (each.span(weights[None], viscosities, harmonics)[0] for each in both)
        else:
            support = np.flatnonzero(weights)
            parts = table.columns_at(viscosities, harmonics, support) * weights[support]
            leading = _leading(self._particles.take(support), np.abs(parts), share)
            solved = solve_columns(
                self._particles.take(support[leading]), viscosities, changed, harmonics, self._options
            )
            real, tabled = solved @ weights[support[leading]], parts[..., leading].sum(axis=-1)
        changes = _log_ratio(real, tabled)
        return [row[np.isin(harmonics, s.harmonics)] for row, s in zip(changes, signals, strict=True)]


def _leading(particles: Particles, sizes: FloatArray, share: float) -> IntArray:
    """Those of the fewest cores that make `share` of the average harmonic."""
    kinds = _kinds(particles)
    by_harmonic = sizes.sum(axis=0) / (sizes.sum(axis=(0, 2))[:, None] + 1e-300)
    # Low harmonics are measured best, so they count most.
    shares = np.bincount(kinds, np.average(by_harmonic, axis=0, weights=np.sqrt(sizes.sum(axis=(0, 2)))))
    order = np.argsort(-shares, kind="stable")
    count = np.searchsorted(np.cumsum(shares[order]), share * shares.sum()) + 1
    return np.flatnonzero(np.isin(kinds, order[:count]))
