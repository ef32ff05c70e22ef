"""The passes of a population's fit: a rough one, and then close ones until grid and material have settled."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mps_analysis.arrays import FloatArray, Progress
from mps_analysis.compounds import COMPOUNDS
from mps_analysis.dictionary import populations
from mps_analysis.fitting import agreement, magnetometry_rows, search
from mps_analysis.fitting.forward import ROUGH_HARMONICS, SLOPES, Forward, is_solved
from mps_analysis.fitting.known import KnownValue
from mps_analysis.fitting.observations import Observations
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.result import Fit
from mps_analysis.fitting.rows import USUAL_SLOPES, Prior, Rows, Solution
from mps_analysis.fitting.saturation import Saturation, even_normals, measured_logs, saturation_of
from mps_analysis.fitting.sizes import member_medians
from mps_analysis.fitting.weights import drawn_weights
from mps_analysis.measurements.signal_sets import with_harmonics

_MOST_SLOPE_ROUNDS, _SCALE_DRAWS = 5, 60
# In the logarithm of Ms or K: a change that is not worth another pass.
_SETTLED = 0.01
# Where a fit misses the data, its grid may be why, and is held to finer cells by this factor.
_STRICTER = 1.2


def _log_sd_of_scales(found: search.Found) -> float:
    """A curve that ends far from saturation leaves its moment open."""
    if found.linear.rows.harmonics.all():
        return 0.0
    generator = np.random.default_rng(0)
    weights = drawn_weights(found.linear, found.population, _SCALE_DRAWS, generator)
    draws = found.linear.draws(weights, generator)
    scales = np.abs([magnetometry_rows.scales_of(found.linear.rows, each) for each in draws])
    return float(np.log(scales).std(axis=0).max())


class Passes:
    """Holds the solutions `found` so far, with the `options` and the tables that they are for."""

    def __init__(
        self,
        observations: Observations,
        options: FitOptions,
        effort: search.Effort,
        progress: Progress | None,
        tick: search.Tick,
    ) -> None:
        self._observations, self._effort, self._progress, self._tick = observations, effort, progress, tick
        self._is_grid_open = options.is_grid_open
        if self._is_grid_open:
            wide = populations.wide_grid(is_solved(observations, options, is_rough=True))
            options = replace(options, grid=wide)
        self.options = options
        self.forward = Forward(observations, options, progress, is_rough=self._is_grid_open)
        if self.forward.has_slopes:
            self._find_slopes()
        self.rough_forward = self.forward
        self.checks: list[KnownValue] = []
        self._priors: list[Prior] = []

        parts = self._parts(self.options, search.ROUGH_MISFIT, ROUGH_HARMONICS)
        alone = [search.rough_solutions(part, effort, tick, is_thorough=part is parts[0]) for part in parts]
        self.rough, self.found = alone[0][0], alone[0]
        self.saturation = self._saturation([each[0] for each in alone])
        if len(parts) > 1 and observations.signals:
            # The wide grid can misjudge blocked cores by half, and another kind would then pull them astray.
            self._close_pass(are_harmonics_alone=True)
            alone[0] = self.found
        elif len(parts) > 1:
            self.found = search.rough_solutions(
                magnetometry_rows.joined(parts), effort, tick, earlier=alone[0]
            )
        names = ["The harmonics"] * bool(observations.signals) + [m.label for m in observations.magnetometry]
        self.contradictions = agreement.contradictions(list(zip(names, alone, strict=True)))

    def continued(self, observations: Observations, options: FitOptions, tick: search.Tick) -> "Passes":
        """Its rough pass, to be closed in on with more vials."""
        passes = copy.copy(self)
        passes._observations, passes._tick = observations, tick
        passes.options = replace(options, grid=self.options.grid)
        log_ratio = math.log((observations.iron_kg or 1) / (self._observations.iron_kg or 1))
        passes.found = [each.at_iron(log_ratio) for each in self.found]
        return passes

    def _find_slopes(self) -> None:
        """Roughly, and first: a tenth of K can change a signal by half, which no tangent bridges."""
        signals = [with_harmonics(s, s.harmonics[:ROUGH_HARMONICS]) for s in self._observations.signals]
        observations, self.found = Observations(signals, self.options), []
        for _ in range(_MOST_SLOPE_ROUNDS):
            self.forward = Forward(observations, self.options, self._progress, is_rough=True)
            rows = Rows.of(observations, self.forward, self.options, search.ROUGH_MISFIT)
            starts = self.found or search.rough_solutions(rows, self._effort, self._tick, is_thorough=False)
            self.found = search.close_solutions(
                rows, self.forward, observations, starts[:1], self._effort, self._tick
            )
            if self._take_slopes() < _SETTLED:
                break
        self.forward = Forward(self._observations, self.options, self._progress, is_rough=True)

    def close_in(self) -> None:
        self._take_saturation()
        self._close_pass()
        self.saturation = self._saturation(self.found[:1])
        # The first pass has shown what the data alone say.
        self.checks, self._priors = agreement.checked_sizes(
            self.options.known, self.found, self.saturation.log_sd
        )
        self._follow_tem()
        change = max(self._take_saturation(), self._take_slopes())
        if change > _SETTLED or self._priors:
            self._close_pass()
            self._follow_tem()
            if self._take_saturation(least=3 * _SETTLED):
                self._close_pass()
        elif self._is_grid_doubtful():
            self._try_again(self.found)
        self.found[0] = search.with_free_weights(self.found[0])
        self._take_slopes()
        if self.options.material != self.forward.dictionary.material:
            self.forward = Forward(self._observations, self.options, self._progress)

    def _parts(self, options: FitOptions, least_misfit: float, most_harmonics: int | None) -> list[Rows]:
        observations = self._observations
        parts = [magnetometry_rows.rows_of(each, options) for each in observations.magnetometry]
        if observations.signals:
            parts.insert(0, Rows.of(observations, self.forward, options, least_misfit, most_harmonics))
        return parts

    def _close_pass(self, *, are_harmonics_alone: bool = False) -> None:
        options = self.options
        if self._is_grid_open:
            grid = search.grid_around(self.found, is_solved(self._observations, options))
            options = replace(options, grid=grid)
        if self._is_grid_open or options.material != self.forward.dictionary.material:
            self.options, self.forward = options, Forward(self._observations, options, self._progress)
        # Even where the paper's method takes the vials as labelled, intervals must know that they scatter.
        if options.is_papers:
            options = replace(options, sample_gains=True, sample_viscosities=True)
        parts = self._parts(options, self._effort.least_misfit, None)
        rows = parts[0] if are_harmonics_alone else magnetometry_rows.joined(parts)
        # The priors are for the usual Ms, and the data's own cores have grown with the new one.
        grown = (p._replace(log_size=p.log_size + self._growth * (p.size == "tem")) for p in self._priors)
        rows = replace(rows, priors=tuple(grown))
        self.found, lone = search.hopeful_and_lone(
            search.close_solutions(
                rows, self.forward, self._observations, self.found, self._effort, self._tick
            )
        )
        if lone and self._is_grid_open:
            # On a grid that was laid for two, faint cores of any volume can make up for its coarseness.
            self._try_again(lone, are_harmonics_alone=are_harmonics_alone)

    def _try_again(self, starts: list[search.Found], *, are_harmonics_alone: bool = False) -> None:
        """On a grid around these. The better pass is kept."""
        earlier, self.found = (self.options, self.forward, self.found), starts
        self._close_pass(are_harmonics_alone=are_harmonics_alone)
        if self.found[0].solution.score > earlier[2][0].solution.score:
            self.options, self.forward, self.found = earlier

    def _is_grid_doubtful(self) -> bool:
        """Whether it is coarse where the tracer has come to lie."""
        if not self._is_grid_open:
            return False
        best, effort = self.found[0].solution, self._effort
        better = search.grid_around(self.found, is_solved(self._observations, self.options))
        coarseness = populations.coarseness(self.options.grid, better, best.populations)
        misses = best.spreads.get("own misfit", 0.0) > effort.least_misfit
        return coarseness > effort.coarsest / (_STRICTER if misses else 1)

    def _scales(self, solution: Solution) -> FloatArray:
        return magnetometry_rows.scales_of(self.found[0].linear.rows, solution)

    def _saturation(self, fits: Sequence[search.Found]) -> Saturation:
        """From one fit of all measurements, or one of each."""
        scales = [magnetometry_rows.scales_of(each.linear.rows, each.solution) for each in fits]
        setting = self.options.known, self._observations.magnetometry, self.forward.temperature_k
        log_sd = max(map(_log_sd_of_scales, fits)) if self.options.known.saturation_a_m else 0.0
        return saturation_of(*setting, np.concatenate(scales), log_sd)

    @property
    def _growth(self) -> float:
        """In the logarithm: by how much TEM has enlarged the cores, by way of Ms."""
        usual_a_m = COMPOUNDS[self.options.known.compound].usual_saturation_a_m
        return (
            math.log(usual_a_m / self.options.material.saturation_a_m) / 3 * (self.saturation.source == "tem")
        )

    def _by_tem(self, log_medians: FloatArray | float) -> tuple[FloatArray, float]:
        """The growth that suits such medians by number, and the share of the doubt in Ms that TEM removes."""
        (prior,) = (each for each in self._priors if each.size == "tem")
        share = (self.saturation.log_sd / 3 / prior.log_sd) ** 2
        return np.asarray(share * (prior.log_size - log_medians + self._growth)), share

    def _follow_tem(self) -> None:
        if self.saturation.source in ("assumed", "tem") and any(each.size == "tem" for each in self._priors):
            compound = COMPOUNDS[self.options.known.compound]
            growth, _ = self._by_tem(
                populations.log_number_median(self.options.grid, self.found[0].solution.weights)
            )
            value_a_m = min(
                compound.usual_saturation_a_m * math.exp(-3 * growth), compound.bulk_saturation_a_m
            )
            self.saturation = replace(self.saturation, value_a_m=value_a_m, source="tem")

    def _take_saturation(self, least: float = _SETTLED) -> float:
        """Into the material. It returns the size of the change, in the logarithm."""
        material, value_a_m = self.options.material, self.saturation.value_a_m
        log_ratio = math.log(value_a_m / material.saturation_a_m)
        if abs(log_ratio) <= least:
            return 0.0
        self.found = [each.at_saturation(log_ratio) for each in self.found]
        material = replace(material, saturation_a_m=float(f"{value_a_m:.4g}"), is_fitted=True)
        self.options = replace(self.options, material=material)
        return abs(log_ratio)

    def _take_slopes(self) -> float:
        """The same, at the temperature that lies furthest off."""
        material, amounts = self.options.material, self.found[0].solution.amounts
        slopes = {field: float(amounts[name][0]) for name, field in SLOPES.items() if name in amounts}
        if not slopes:
            return 0.0
        changed = replace(material, reference_k=self.forward.temperature_k, is_fitted=True, **slopes)
        self.options = replace(self.options, material=changed)
        return self.forward.span_k * max(abs(new - getattr(material, field)) for field, new in slopes.items())

    def slope_errors(self, draws: Sequence[Solution]) -> FloatArray:
        """As in `Fit`. Where the data span no temperatures, they are as large as slopes usually are."""
        errors = []
        for seed, (name, field) in enumerate(SLOPES.items(), start=5):
            if name in draws[0].amounts:
                errors.append(
                    [each.amounts[name][0] - getattr(self.options.material, field) for each in draws]
                )
            else:
                errors.append(list(USUAL_SLOPES[name] * even_normals(len(draws), seed)))
        return np.transpose(errors)

    def saturation_ratios(self, draws: Sequence[Solution], fit: Fit) -> FloatArray:
        """Each draw's Ms over the material's."""
        now, known, value_a_m = self.saturation, self.options.known, self.options.material.saturation_a_m
        logs = now.log_errors(len(draws))
        if now.source == "measured":
            setting = known, self._observations.magnetometry, self.forward.temperature_k
            own = [
                np.mean(measured_logs(*setting, self._scales(each))[0] or math.log(value_a_m))
                for each in draws
            ]
            return np.asarray(np.exp(logs + own) / value_a_m)
        if now.source == "tem":
            growths, share = self._by_tem(np.log(member_medians(fit, "core", "number")[1:]))
            logs = logs * math.sqrt(1 - share) - 3 * (growths - self._growth)
        highest_a_m = max(value_a_m, COMPOUNDS[known.compound].bulk_saturation_a_m)
        return np.minimum(np.exp(logs), highest_a_m / value_a_m)
