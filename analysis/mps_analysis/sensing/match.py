"""One sample as a mixture of all that it may hold: fitted tracers, free or bound, and measured standards."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import TypeAlias

import numpy as np

from mps_analysis.arrays import FloatArray, Progress
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mps_analysis.glycerol import LIQUID_RANGE_K
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.particles import DEFAULT_TEMPERATURE_K
from mps_analysis.sensing.reference import FitReference, beside_fit, real_rows
from mps_analysis.sensing.search import (
    KELVIN,
    LOG_VISCOSITY,
    Liquid,
    Optimum,
    Reference,
    Search,
)
from mps_analysis.sensing.standards import Standard, StandardReference, beside_standard
from mps_analysis.sensing.transfer import ASSUMPTION, is_carried
from mps_analysis.signal import Signal

Source: TypeAlias = Fit | Standard

_LEAST_SIGNIFICANCE = 6.0  # Standard deviations, by which the tracer's signal must stand out.
_FAINT_AMOUNT = 0.003
_LOWEST_K = 150.0
# Less than this share of the signal left unexplained only widens the interval. Standards know nothing of a
# degree more or less, and a fit knows less of a drive that it did not measure.
_TOLERATED_OF_FIT, _TOLERATED_OF_STANDARD, _TOLERATED_OF_PREDICTION = 0.01, 0.02, 0.05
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
    solution: Optimum
    is_unlike: bool

    def is_empty(self, significance: float = _LEAST_SIGNIFICANCE) -> bool:
        solution = self.solution
        if not self.is_unlike:
            return solution.signal_cost - solution.cost < significance**2
        # What is left of drift and hum in an empty chamber may stand above the noise, but it is faint.
        return bool(solution.signal_cost < _FAINT_AMOUNT**2 * solution.usual_costs.min())

    @property
    def viscosity_pa_s(self) -> float | None:
        """Of an assay that left it free."""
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
        usual_k = self.fits[0].temperature_k if self.fits else DEFAULT_TEMPERATURE_K
        stated_k = [signal.temperature_k for signal in signals if signal.temperature_k is not None]
        self.liquid = Liquid(
            fmean(stated_k or [usual_k]), signals[0].viscosity_pa_s, signals[0].glycerol_vol_percent
        )
        self.signals = list(signals)
        self.notes = [text for signal in signals for text in signal.warnings]
        self._noises: list[FloatArray] = []
        for source in sources:
            if isinstance(source, Fit):
                self._cut_to_fit(source)
            else:
                self.notes += source.notes
                self._cut_to(source)

    @property
    def drives(self) -> tuple[Drive, ...]:
        return tuple(signal.drive for signal in self.signals)

    @property
    def viscosity_pa_s(self) -> float | None:
        """As stated."""
        return self.liquid.viscosity_at(self.liquid.temperature_k) if self.liquid.is_stated else None

    @property
    def rows(self) -> FloatArray:
        values = np.concatenate([signal.values for signal in self.signals])
        return real_rows(values, np.concatenate(self._noises))

    def reference(self, ingredient: Ingredient) -> Reference:
        source, noise = ingredient.source, np.concatenate(self._noises)
        if isinstance(source, Standard):
            return StandardReference(source, self.signals, noise)
        return FitReference(source, self.signals, noise, ingredient.is_bound, self._progress)

    def _cut_to(self, source: Source) -> None:
        signals, self.signals, self._noises = self.signals, [], []
        for signal in signals:
            try:
                cut, noise = (
                    beside_fit(source, signal) if isinstance(source, Fit) else beside_standard(source, signal)
                )
            except InputError as refusal:
                self.notes.append(f"The signal at {signal.drive.label} cannot be used. {refusal}")
            else:
                self.signals.append(cut)
                self._noises.append(noise)

    def _cut_to_fit(self, fit: Fit) -> None:
        """Drives at which H would have to be assumed are used only where there are no others."""
        new = [drive for drive in self.drives if drive not in fit.drives]
        names, is_assumed = listed(drive.label for drive in new), bool(new) and is_carried(fit, new[0])
        if is_assumed and len(new) < len(self.signals):
            self.notes.append(f"Left out, since the fit did not measure them: {names}.")
            self.signals, new = [signal for signal in self.signals if signal.drive in fit.drives], []
        self._cut_to(fit)
        if new and self.signals:
            assumed = f" {ASSUMPTION}" if is_assumed else ""
            self.notes.append(
                f"The fit did not measure {names}, so the estimate rests on a prediction.{assumed}"
                " For better, measure known samples there and fit again."
            )
        if not fit.options.draws:
            self.notes.append("The fit was made without draws, so the intervals leave out its own errors.")


def match(unknown: Unknown, ingredients: Sequence[Ingredient], free: Sequence[int], sign: int = 1) -> Match:
    """The amounts, and the `free` parts of the liquid, that explain the sample's signal times `sign`.

    Raises InputError where nothing can be told.
    """
    liquid, measured = _first_liquid(unknown, free), sign * unknown.rows
    if unknown.fits and liquid.temperature_k < _LOWEST_K:
        raise InputError(f"Its temperature is {liquid.temperature_k:g} K. Give it in kelvin.")
    if LOG_VISCOSITY not in free and liquid.glycerol_vol_percent is None:
        _require_within_reach(ingredients, liquid.viscosity_at(liquid.temperature_k))
    if len(measured) <= len(ingredients) + len(free):
        raise InputError(
            "It has too few harmonics: any signal would seem to match. Measure more harmonics or drives."
        )
    solution = Search(measured, [unknown.reference(each) for each in ingredients], free, liquid).solve()
    tolerated = max(_tolerated_share(source, unknown.drives) for source in unknown.sources)
    return Match(ingredients, solution, _is_unexplained(solution, tolerated))


def _first_liquid(unknown: Unknown, free: Sequence[int]) -> Liquid:
    """Where the search starts."""
    if KELVIN in free:
        return replace(
            unknown.liquid, temperature_k=float(np.clip(unknown.fits[0].temperature_k, *LIQUID_RANGE_K))
        )
    if LOG_VISCOSITY in free:
        return unknown.liquid
    return Liquid(unknown.liquid.temperature_k, unknown.viscosity_pa_s or _ANY_VISCOSITY_PA_S)


def _require_within_reach(ingredients: Sequence[Ingredient], viscosity_pa_s: float) -> None:
    for each in ingredients:
        if isinstance(each.source, Fit) and each.turns:
            low, high = each.source.reach_pa_s
            if not low <= viscosity_pa_s <= high:
                raise InputError(f"The fit reaches liquids of {low * 1e3:g} to {high * 1e3:g} mPa s only.")


def _tolerated_share(source: Source, drives: Sequence[Drive]) -> float:
    if isinstance(source, Standard):
        return _TOLERATED_OF_STANDARD
    return _TOLERATED_OF_FIT if set(drives) <= set(source.drives) else _TOLERATED_OF_PREDICTION


def _is_unexplained(solution: Optimum, tolerated_share: float) -> bool:
    allowed = 1.5 * solution.freedom + 5 * math.sqrt(2 * solution.freedom) + 9 * solution.model_cost
    return solution.cost > max(allowed, solution.freedom + tolerated_share**2 * solution.signal_cost)
