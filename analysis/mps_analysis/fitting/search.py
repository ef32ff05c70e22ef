"""Finding the solutions that fit: roughly on a wide grid, and then closely on a grid around them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.fitting import populations
from mps_analysis.fitting.columns import as_real
from mps_analysis.fitting.forward import Forward
from mps_analysis.fitting.linearised import Linearised
from mps_analysis.fitting.rows import Coordinates, Rows, Solution
from mps_analysis.fitting.weights import Population, free_weights

Tick = Callable[[], None]
_TRIED, _STARTS, _DELAYS = 300, 5, 161
_ROUGH_COORDINATES, _CLOSE_COORDINATES = 64, 200
_FIRST_MISFIT = 0.02
_WIDE_CHAIN = {"high-pass": 0.5, "low-pass": 0.5, "slope": 0.3, "ripple": 0.5}
# In units of the score. A second population must gain this much, and a solution that loses that is dropped.
_SECOND_POPULATION, _HOPELESS = 4.0, 12.0
_MOST_SOLUTIONS = 3
_SAME, _SETTLED = 0.35, 0.3
# The score overrates its own precision, since the errors of a model are not quite normal.
_TEMPER = 1.5
# How two populations may differ, in the logs of their medians.
_SPLITS = (0.2, 0.5, 0), (0.2, -0.3, -0.4), (0, 0.3, 0.6)


@dataclass(frozen=True, eq=False)
class Found:
    """A solution, with the rows as they are near it."""

    solution: Solution
    linear: Linearised
    population: Population
    freedoms: dict[str, float]


def improved(
    rows: Rows, coordinates: Coordinates, solution: Solution, steps: int, tick: Tick, *, is_free: bool = False
) -> Found:
    found: list[Found] = []
    for _ in range(steps):
        tick()
        linear = Linearised(rows, coordinates, solution)
        population = Population.fitted(linear)
        weights = free_weights(linear, population) if is_free else population.weights
        before, (solution, freedoms) = solution, linear.follow(weights, population.covariance)
        amounts = solution.amounts | {"level": solution.amounts["level"] + np.log(population.amount)}
        solution = replace(
            solution,
            populations=population.parameters,
            weights=solution.weights / population.amount,
            amounts=amounts,
            score=population.score + _SECOND_POPULATION * (populations.count_of(population.parameters) - 1),
        )
        found.append(Found(solution, linear, population, freedoms))
        # The first scores are only what a linear model promised.
        if len(found) > 2 and solution.score > before.score - _SETTLED:
            return min(found[-2:], key=lambda each: each.solution.score)
    return found[-1]


def rough_solutions(rows: Rows, tick: Tick, *, is_thorough: bool = True) -> list[Found]:
    """Those that fit about as well as the best, which comes first."""
    starts = list(_starts(rows))
    tracers = populations.weights(rows.grid, _tried()).mean(axis=0)
    scales = np.abs(rows.factors(starts[0])) * rows.row_weights(rows.usual)
    coordinates = Coordinates.around(rows, tracers, scales, _ROUGH_COORDINATES)

    def best_of(solutions: list[Solution], known: list[Found]) -> list[Found]:
        begun = [improved(rows, coordinates, solution, 6, tick) for solution in solutions]
        hopeful = _distinct(begun, np.inf)
        return _distinct(
            [*known, *(improved(rows, coordinates, each.solution, 12, tick) for each in hopeful)]
        )

    if not is_thorough:
        return best_of(starts[:2], [])
    found = best_of(starts, [])
    return best_of(list(_split(rows, found[0].solution)), found)


def close_solutions(
    rows: Rows, forward: Forward, samples: IntArray, rough: list[Solution], tick: Tick
) -> list[Found]:
    """The best comes first, and has free weights. `samples` holds the vial of each observed row."""
    starts = [
        replace(
            each,
            weights=populations.weights(rows.grid, each.populations),
            amounts=_no_amounts(rows) | each.amounts,
            deviations=np.pad(each.deviations, (0, rows.slots.max() + 1 - len(each.deviations))),
            spreads=rows.usual | each.spreads,
            score=np.inf,
        )
        for each in rough
    ]
    if rows.is_transfer_free:
        starts = [_with_best_transfer(rows, each) for each in starts]
    tracers = np.mean([each.weights for each in starts], axis=0)
    # The rows may prove more exact than the rough fit could tell.
    hoped = {name: spread / 5 for name, spread in starts[0].spreads.items()}
    coordinates = Coordinates.around(
        rows, tracers, np.abs(rows.factors(starts[0])) * rows.row_weights(hoped), _CLOSE_COORDINATES
    )
    volumes_m3 = rows.grid.particles.core_volume_m3
    share = forward.condition_share(max(rows.least_misfit, hoped["spread misfit"]))
    if share:
        terms = forward.condition_terms(starts[0].weights / volumes_m3, share, tick)
        rows = replace(rows, known=rows.known * np.exp(terms[rows.places]))

    def at_viscosities_of(solution: Solution) -> Rows:
        if "vial viscosity" not in rows.shapes:
            return rows
        errors = solution.amounts["vial viscosity"]
        intercepts, slopes = forward.viscosity_terms(solution.weights / volumes_m3, errors)
        shapes = ((samples == np.arange(len(errors))[:, None]) * slopes)[:, rows.places]
        known = rows.known * np.exp(intercepts[rows.places])
        return replace(rows, known=known, shapes=rows.shapes | {"vial viscosity": shapes})

    begun = _distinct(
        [improved(at_viscosities_of(each), coordinates, each, 4, tick) for each in starts], np.inf
    )
    best, *others = _distinct(
        [improved(at_viscosities_of(each.solution), coordinates, each.solution, 8, tick) for each in begun]
    )
    freed = improved(at_viscosities_of(best.solution), coordinates, best.solution, 3, tick, is_free=True)
    return [replace(freed, solution=replace(freed.solution, score=best.solution.score)), *others]


def shares_of(found: Sequence[Found]) -> FloatArray:
    """How likely each is."""
    scores = np.array([each.solution.score for each in found])
    odds = np.exp((scores.min() - scores) / (2 * _TEMPER))
    return np.asarray(odds / odds.sum())


def _tried() -> FloatArray:
    means, sds = populations.prior(1)
    return np.asarray(means + sds * np.random.default_rng(0).standard_normal((_TRIED, len(means))))


def _starts(rows: Rows) -> Iterator[Solution]:
    """Random populations that match well under a plain H, and one that does under any."""
    tried, columns = _tried(), rows.columns
    weights = populations.weights(rows.grid, tried)
    entries = (weights.astype(np.float32) @ as_real(columns.basis)).view(np.complex64)
    spreads = rows.usual | {"spread misfit": _FIRST_MISFIT, "own misfit": _FIRST_MISFIT}
    row_weights = rows.row_weights(spreads)
    spans = (columns.mixing @ entries.T).T * rows.known * row_weights
    data, norms = rows.values * row_weights, np.linalg.norm(spans, axis=1) + 1e-300
    overlaps, powers = (
        rows.slot_sums(spans.conj() * data),
        rows.slot_sums(np.abs(spans) ** 2 + 0j).real + 1e-300,
    )

    def start(index: int, sign: float, amounts: dict[str, FloatArray], wider: dict[str, float]) -> Solution:
        level = np.log([np.linalg.norm(data) / norms[index]])
        return Solution(
            populations=tried[index],
            weights=weights[index],
            sign=sign,
            amounts=_no_amounts(rows) | {"level": level} | amounts,
            deviations=np.zeros(rows.slots.max() + 1, complex),
            spreads=spreads | wider,
        )

    if rows.is_transfer_free:
        matches = (np.abs(overlaps) ** 2 / powers / np.bincount(rows.slots)[rows.slots]).sum(axis=1)
        for index in _apart(tried, matches, _STARTS):
            yield _with_best_transfer(rows, start(index, 1.0, {}, {}))
        return
    turns, delays_s = rows.shapes.get("delay", np.zeros((1, len(data))))[0], np.zeros(1)
    if turns.any():
        # Half a period of the slowest drive only turns the sign of its odd harmonics.
        delays_s = np.linspace(-0.5, 0.5, _DELAYS) * np.pi / np.abs(turns / rows.harmonics).min()
        delays_s *= 1 if (rows.harmonics % 2).all() else 2
    matches = ((spans.conj() * data) @ np.exp(np.outer(turns.conj(), delays_s))).real / norms[:, None]
    # Delay trades with the particles' own lag, so a long one must match better.
    lags = np.log1p(np.abs(delays_s) / rows.usual.get("delay", 1.0))
    merits = -np.log(1.01 - (matches / np.linalg.norm(data)) ** 2) - 0.1 * lags**2 / 2
    for number, index in enumerate(_apart(tried, merits.max(axis=1), _STARTS)):
        place = merits[index].argmax()
        delay = {"delay": delays_s[place : place + 1]} if turns.any() else {}
        wider = {name: max(abs(each[0]), spreads[name]) for name, each in delay.items()}
        yield start(index, np.sign(matches[index, place]), delay, wider)
        if number < 2 and "ripple" in rows.shapes:
            yield start(index, np.sign(matches[index, place]), delay, wider | _WIDE_CHAIN)


def _no_amounts(rows: Rows) -> dict[str, FloatArray]:
    return {name: np.zeros(len(shapes)) for name, shapes in rows.shapes.items()}


def _with_best_transfer(rows: Rows, solution: Solution) -> Solution:
    """For a free H."""
    fitted, deviations = rows.fitted(solution), solution.deviations.copy()
    ratios = rows.slot_sums(fitted.conj() * rows.values) / (rows.slot_sums(fitted.conj() * fitted) + 1e-300)
    deviations[rows.slots] += np.log(ratios + 1e-30)
    return replace(solution, deviations=deviations)


def _apart(tried: FloatArray, merits: FloatArray, count: int) -> list[int]:
    """The best, but no two that are alike."""
    chosen: list[int] = []
    medians = tried[:, 1:4] / populations.prior(1)[1][1:4]
    for index in np.argsort(-merits).tolist():
        if all(np.linalg.norm(medians[index] - medians[other]) > 1 for other in chosen):
            chosen.append(index)
    return chosen[:count]


def _split(rows: Rows, solution: Solution) -> Iterator[Solution]:
    immobile, own = solution.populations[:1], solution.populations[1:]
    for shift in _SPLITS:
        halves = [own + np.append(side * np.array(shift), [-0.3] * 3) for side in (1, -1)]
        parameters = np.concatenate([immobile, *halves, [0]])
        yield replace(solution, populations=parameters, score=np.inf)


def _distinct(found: list[Found], reach: float = _HOPELESS) -> list[Found]:
    """The best first, without those that repeat a better one or that fit much worse."""
    kept: list[Found] = []
    for each in sorted(found, key=lambda each: each.solution.score):
        is_hopeless = kept and each.solution.score > kept[0].solution.score + reach
        if not is_hopeless and not any(_are_same(each, other) for other in kept):
            kept.append(each)
    return kept[:_MOST_SOLUTIONS]


def _are_same(one: Found, other: Found) -> bool:
    first, second = one.solution.populations, other.solution.populations
    if len(first) != len(second) or one.solution.sign != other.solution.sign:
        return False
    grid = one.linear.rows.grid
    return bool(
        np.abs(populations.weights(grid, first) - populations.weights(grid, second)).sum() / 2 < _SAME
    )
