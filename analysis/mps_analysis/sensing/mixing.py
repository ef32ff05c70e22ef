"""One measurement beside all that it may hold: fitted tracers, free or bound, and measured standards."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from mps_analysis.arrays import FloatArray, Progress
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mps_analysis.particles import DEFAULT_TEMPERATURE_K
from mps_analysis.sensing.estimate import (
    LOWEST_K,
    is_unexplained,
    readings_of,
    stated_liquid,
    tolerated_share,
)
from mps_analysis.sensing.response import reach_pa_s
from mps_analysis.sensing.search import FREE, Liquid, Search, Solution
from mps_analysis.sensing.sensor import Reference, Sensor, read, real_rows, steadied_noise
from mps_analysis.sensing.standards import Standard, StandardReference
from mps_analysis.signal import Signal
from mps_analysis.signal_sets import with_harmonics

Source: TypeAlias = Fit | Standard

# Of the signal. Standards know nothing of a degree more or less, so they are allowed more than a fit.
_TOLERATED_SHARE = 0.02
_ANY_VISCOSITY_PA_S = 1e-3


@dataclass(frozen=True)
class Ingredient:
    source: Source
    is_bound: bool = False  # Of a fit: its particles, unable to turn.

    @property
    def name(self) -> str:
        if isinstance(self.source, Standard):
            return self.source.name
        return (self.source.tracer or "the tracer") + (" immobilised" if self.is_bound else "")

    @property
    def turns(self) -> bool:
        """Whether its signal follows the sample's viscosity."""
        return isinstance(self.source, Fit) and not self.is_bound


@dataclass(frozen=True, eq=False)
class Match:
    ingredients: Sequence[Ingredient]
    solution: Solution
    is_unlike: bool

    @property
    def viscosity_pa_s(self) -> float | None:
        """Where it was left free."""
        return math.exp(self.solution.state[0]) if len(self.solution.state) else None

    @property
    def units(self) -> FloatArray:
        """The iron of each ingredient at an amount of 1. Without a stated iron, amounts stand as they are."""
        return np.array([each.source.iron_kg or 1.0 for each in self.ingredients])

    @property
    def irons(self) -> FloatArray:
        return self.solution.amounts * self.units

    def iron_draws(self) -> FloatArray:
        """(draws, ingredients), with the scatter that each source's own vials showed."""
        draws, random = self.solution.amount_draws(), np.random.default_rng(1)
        logs = {id(each.source): _log_gains(each.source, random, len(draws)) for each in self.ingredients}
        gains = np.exp(np.transpose([logs[id(each.source)] for each in self.ingredients]))
        return np.asarray(draws * self.units * gains)


def _log_gains(source: Source, random: np.random.Generator, count: int) -> FloatArray:
    """Of fresh vials. A fit's own draws hold how little a few vials tell of their scatter."""
    if isinstance(source, Fit) and source.options.draws:
        return np.asarray(
            random.choice(source.ensemble.new_samples[:, 0], count) * random.choice([-1, 1], count)
        )
    return source.gain_scatter * random.standard_normal(count)


class Unknown:
    """The signals of one sample, cut to the drives and harmonics that all `sources` know."""

    def __init__(
        self, signals: Sequence[Signal], sources: Sequence[Source], progress: Progress | None
    ) -> None:
        self.sources, self._progress = sources, progress
        self.fits = [source for source in sources if isinstance(source, Fit)]
        self.liquid = stated_liquid(
            signals, self.fits[0].temperature_k if self.fits else DEFAULT_TEMPERATURE_K
        )
        notes = [text for signal in signals for text in signal.warnings]
        noises: list[FloatArray] = []
        for source in sources:
            if isinstance(source, Fit):
                readings, more = readings_of(source, signals, progress)
                signals, noises = [r.signal for r in readings], [r.noise for r in readings]
            else:
                signals, noises, more = _beside_standard(source, signals)
            notes += more
        self.signals, self._noises, self.notes = signals, noises, tuple(dict.fromkeys(notes))

    @property
    def viscosity_pa_s(self) -> float | None:
        """As stated."""
        liquid = self.liquid
        is_stated = liquid.viscosity_pa_s is not None or liquid.glycerol_vol_percent is not None
        return liquid.viscosity_at(liquid.temperature_k) if is_stated else None

    def match(self, ingredients: Sequence[Ingredient], *, frees_viscosity: bool = False) -> Match:
        """A viscosity that is not stated is free anyway. Raises InputError where nothing can be told."""
        stated, noise = self.viscosity_pa_s, np.concatenate(self._noises)
        turning = [each.source for each in ingredients if each.turns and isinstance(each.source, Fit)]
        free = FREE["viscosity"] if turning and (frees_viscosity or stated in (None, math.inf)) else []
        if self.fits and self.liquid.temperature_k < LOWEST_K:
            raise InputError(f"Its temperature is {self.liquid.temperature_k:g} K. Give it in kelvin.")
        for low, high in (reach_pa_s(fit) for fit in turning if not free):
            if not low <= (stated or 0) <= high:
                raise InputError(f"The fit reaches liquids of {low * 1e3:g} to {high * 1e3:g} mPa s only.")
        measured = real_rows(np.concatenate([signal.values for signal in self.signals]), noise)
        if len(measured) <= len(ingredients) + len(free):
            raise InputError("It has too few harmonics: any signal would seem to match. Measure more drives.")
        liquid = Liquid(self.liquid.temperature_k, stated or _ANY_VISCOSITY_PA_S)
        solution = Search(
            measured, [self._reference(each, noise) for each in ingredients], free, liquid
        ).solve()
        drives = [signal.drive for signal in self.signals]
        share = max(
            tolerated_share(s, drives) if isinstance(s, Fit) else _TOLERATED_SHARE for s in self.sources
        )
        return Match(ingredients, solution, is_unexplained(solution, share))

    def _reference(self, ingredient: Ingredient, noise: FloatArray) -> Reference:
        if isinstance(source := ingredient.source, Standard):
            return StandardReference(source, self.signals, noise)
        readings = [
            replace(read(source, signal, self._progress, is_immobile=ingredient.is_bound), noise=own)
            for signal, own in zip(self.signals, self._noises, strict=True)
        ]
        return Sensor(source, readings)


def _beside_standard(
    standard: Standard, signals: Sequence[Signal]
) -> tuple[list[Signal], list[FloatArray], tuple[str, ...]]:
    kept, noises, notes = [], [], list(standard.notes)
    for signal in signals:
        try:
            spectrum = standard.spectrum_for(signal)
        except InputError as refusal:
            notes.append(f"The signal at {signal.drive.label} cannot be used. {refusal}")
            continue
        kept.append(cut := with_harmonics(signal, spectrum.harmonics))
        noises.append(steadied_noise(cut, spectrum.noise[np.isin(spectrum.harmonics, cut.harmonics)]))
    return kept, noises, tuple(notes)
