"""Finding the solutions that fit: roughly on a wide grid, and then closely on a grid around them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.dictionary import Grid, populations
from mps_analysis.fitting.forward import SLOPES, Forward
from mps_analysis.fitting.linearised import Linearised
from mps_analysis.fitting.observations import Observations
from mps_analysis.fitting.rows import Coordinates, Rows, Solution
from mps_analysis.fitting.starts import Starts, carried_to, splits
from mps_analysis.fitting.weights import Population, free_weights

Tick = Callable[[], None]
_ROUGH_COORDINATES = 64
# In units of the score. A second population must gain this much, and a solution that loses that is dropped.
_SECOND_POPULATION, _HOPELESS = 8.0, 12.0
_MOST_SOLUTIONS = 3
# As a share of a signal: how exact the wide grid is.
ROUGH_MISFIT = 0.01
_SAME = 0.3
# The score overrates its own precision, since the errors of a model are not quite normal.
_TEMPER = 1.5


class Steps(NamedTuple):
    most: int
    fewest: int = 3  # From a new start, the first scores are only what a linear model promised.
    least_gain: float = 0.3  # A step that gains less score is the last.


class Effort(NamedTuple):
    starts: int  # Of a single population. Half as many are of two.
    followed: int  # Of those that then look best: how many are followed to their end.
    further: Steps  # That each of those takes.
    coordinates: int  # The most, in a close pass.
    least_misfit: float  # Of a close pass, as a share of a signal. The atlas is no better than 5e-4.
    coarsest: float  # A grid whose cells are more times too wide is laid again.


# Intervals must pool all solutions that fit, and such a grid moves the medians by about 2% at most.
FOR_SIZES = Effort(
    starts=6,
    followed=_MOST_SOLUTIONS,
    further=Steps(12),
    coordinates=300,
    least_misfit=5e-4,
    coarsest=1.8,
)
# A prediction needs only the best solution.
FOR_PREDICTIONS = Effort(
    starts=3,
    followed=1,
    further=Steps(12, fewest=1, least_gain=1.5),
    coordinates=200,
    least_misfit=1e-3,
    coarsest=3.0,
)


@dataclass(frozen=True, eq=False)
class Found:
    """A solution, with the rows as they are near it."""

    solution: Solution
    linear: Linearised
    population: Population
    freedoms: dict[str, float]
    is_close: bool = False

    def at_saturation(self, log_ratio: float) -> "Found":
        """As a start for another material."""
        moved = populations.at_saturation(self.solution.populations, log_ratio)
        return replace(self, solution=replace(self.solution, populations=moved))

    def at_iron(self, log_ratio: float) -> "Found":
        """As a start where the level stands for another iron mass."""
        amounts = self.solution.amounts | {"level": self.solution.amounts["level"] + log_ratio}
        return replace(self, solution=replace(self.solution, amounts=amounts))


def improved(rows: Rows, coordinates: Coordinates, solution: Solution, steps: Steps, tick: Tick) -> Found:
    found: list[Found] = []
    for step in range(1, steps.most + 1):
        tick()
        linear = Linearised(rows, coordinates, solution)
        population = Population.fitted(linear)
        before = solution
        solution, freedoms = linear.follow(population.weights, population.leftovers)
        amounts = solution.amounts | {"level": solution.amounts["level"] + np.log(population.amount)}
        solution = replace(
            solution,
            populations=population.parameters,
            weights=solution.weights / population.amount,
            amounts=amounts,
            score=population.score + _SECOND_POPULATION * (populations.count_of(population.parameters) - 1),
        )
        found = [*found[-1:], Found(solution, linear, population, freedoms)]
        if step >= steps.fewest and solution.score > before.score - steps.least_gain:
            return min(found, key=lambda each: each.solution.score)
    return found[-1]


def rough_solutions(
    rows: Rows, effort: Effort, tick: Tick, *, is_thorough: bool = True, earlier: Sequence[Found] = ()
) -> list[Found]:
    """The best comes first. They start at random, or from `earlier` solutions of the first of the rows."""

    def improved_near(solution: Solution, steps: Steps) -> Found:
        tracers = populations.weights(rows.grid, populations.widened(solution.populations))
        scales = np.abs(rows.factors(solution)) * rows.row_weights(rows.usual)
        coordinates = Coordinates.around(rows, tracers, scales, _ROUGH_COORDINATES)
        return improved(rows, coordinates, solution, steps, tick)

    def best_of(solutions: list[Solution]) -> list[Found]:
        begun = _distinct([improved_near(solution, Steps(5)) for solution in solutions], np.inf)
        return _distinct([improved_near(each.solution, effort.further) for each in begun[: effort.followed]])

    if earlier:
        carried = [carried_to(rows, each.solution) for each in earlier]
        lone = [each for each in carried if populations.count_of(each.populations) == 1]
        pairs = [each for each in carried if each not in lone]
    else:
        starts = Starts(rows)
        if not is_thorough:
            return best_of(list(starts.singles())[:2])
        lone, pairs = (
            list(starts.singles())[: effort.starts],
            list(islice(starts.pairs(), effort.starts // 2)),
        )
    singles = best_of(lone)
    doubles = best_of([*splits(singles[0].solution), *pairs])
    if effort.followed == 1 and not (
        _has_two_humps(doubles[0]) or doubles[0].solution.score < singles[0].solution.score - _HOPELESS
    ):
        return singles
    # A second population may only make up for the coarse grid, or only show in the higher harmonics. So the
    # best of either kind gets another chance.
    found = _distinct([*singles, *doubles])
    missing = [each for each in (singles[0], doubles[0]) if each not in found]
    return [*found[: _MOST_SOLUTIONS - len(missing)], *missing]


def close_solutions(
    rows: Rows, forward: Forward, observations: Observations, rough: list[Found], effort: Effort, tick: Tick
) -> list[Found]:
    """The best comes first. Some may be hopeless."""
    starts = [carried_to(rows, each.solution) for each in rough]
    tracers = np.mean([each.weights for each in starts], axis=0)
    # The rows may prove more exact than the rough fit could tell.
    hoped = {name: spread / 5 for name, spread in starts[0].spreads.items()}
    coordinates = Coordinates.around(
        rows, tracers, np.abs(rows.factors(starts[0])) * rows.row_weights(hoped), effort.coordinates
    )
    if observations.signals and (
        share := forward.condition_share(max(effort.least_misfit, hoped["spread misfit"]))
    ):
        terms = forward.condition_terms(starts[0].weights / rows.grid.particles.core_volume_m3, share, tick)
        rows = replace(rows, known=rows.known * np.exp(rows.from_observed(terms)))

    def improved_near(solutions: list[Solution], steps: Steps) -> list[Found]:
        near = _near(solutions[0], rows, forward, observations)
        return [replace(improved(near, coordinates, each, steps, tick), is_close=True) for each in solutions]

    # All starts give about the same signals, so at first they share their tangents.
    begun = _distinct(improved_near(starts, Steps(4)), np.inf)[: effort.followed]
    return _distinct([improved_near([each.solution], effort.further)[0] for each in begun], np.inf)


def hopeful_and_lone(found: list[Found]) -> tuple[list[Found], list[Found]]:
    """Those that fit about as well as the best, and a single population that two apart have ruled out."""
    hopeful = _distinct(found)
    if not all(map(_has_two_humps, hopeful)):
        return hopeful, []
    return hopeful, [each for each in found if populations.count_of(each.solution.populations) == 1][:1]


def with_free_weights(best: Found) -> Found:
    linear = Linearised(best.linear.rows, best.linear.coordinates, best.solution)
    weights = free_weights(linear)
    freed, _ = linear.follow(weights, best.population.leftovers)
    # Even where that went only part of the way, no weight may stay below zero.
    return replace(best, solution=replace(freed, weights=weights, spreads=best.solution.spreads))


def _near(solution: Solution, rows: Rows, forward: Forward, observations: Observations) -> Rows:
    """With the shapes that depend on the weights, as tangents at this solution."""
    numbers, samples = solution.weights / rows.grid.particles.core_volume_m3, observations.samples
    errors = solution.amounts.get("vial viscosity", np.zeros(len(observations.vials)))
    shapes, intercepts = {}, np.zeros(len(samples), complex)
    if "vial viscosity" in rows.shapes:
        intercepts, slopes, warming = forward.vial_terms(numbers, errors)
        # An error that all vials share is a change of size. Left free, it would only soak up misfit.
        is_liquid = np.bincount(samples, np.abs(slopes))[:, None] > 0
        of_vial = samples == np.arange(len(errors))[:, None]
        shapes["vial viscosity"] = (of_vial - is_liquid / max(is_liquid.sum(), 1)) * slopes
        shapes["vial temperature"] = (of_vial - 1 / len(errors)) * warming
    for name in filter(rows.shapes.__contains__, SLOPES):
        shapes[name] = forward.material_slopes(SLOPES[name], numbers, errors)[None]
        # The tables already follow the material's own slope.
        intercepts = intercepts - shapes[name][0] * getattr(forward.dictionary.material, SLOPES[name])
    return replace(
        rows,
        known=rows.known * np.exp(rows.from_observed(intercepts)),
        shapes=rows.shapes | {name: rows.from_observed(each) for name, each in shapes.items()},
    )


def grid_around(found: Sequence[Found], is_solved: bool) -> Grid:
    linear = found[0].linear
    sizes = np.abs(linear.rows.factors(found[0].solution)) * linear.rows.row_weights(linear.rows.usual)
    tracers = [each.solution.populations for each in _distinct(list(found))]
    if not found[0].is_close:
        # A rough fit has placed them no better than its wide cells allow.
        tracers = [populations.as_seen_on(linear.rows.grid, each) for each in tracers]
    return populations.grid_around(
        tracers, linear.rows.grid, linear.rows.columns.rough_norms(sizes), is_solved
    )


def shares_of(found: Sequence[Found]) -> FloatArray:
    """How likely each is."""
    scores = np.array([each.solution.score for each in found])
    odds = np.exp((scores.min() - scores) / (2 * _TEMPER))
    return np.asarray(odds / odds.sum())


def _distinct(found: list[Found], reach: float = _HOPELESS) -> list[Found]:
    """The best first, without those that repeat a better one or that fit much worse."""
    kept: list[Found] = []
    for each in sorted(found, key=lambda each: each.solution.score):
        is_hopeless = kept and each.solution.score > kept[0].solution.score + reach
        if not is_hopeless and not any(_are_same(each, other) for other in kept):
            kept.append(each)
    return kept[:_MOST_SOLUTIONS]


def _has_two_humps(found: Found) -> bool:
    return len(populations.weights_of_each(found.linear.rows.grid, found.solution.populations)) == 2


def _are_same(one: Found, other: Found) -> bool:
    first, second = one.solution, other.solution
    is_alike = len(first.populations) == len(second.populations) and first.sign == second.sign
    weights = [populations.weights(one.linear.rows.grid, each.populations) for each in (first, second)]
    return is_alike and bool(np.abs(weights[0] - weights[1]).sum() / 2 <= _SAME)
