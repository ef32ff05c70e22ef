"""Quick refits without some rows, from a finished solution, and what they tell of predictions."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mps_analysis.arrays import BoolArray, ComplexArray
from mps_analysis.fitting import search
from mps_analysis.fitting.axes import AXES, levels_of
from mps_analysis.fitting.estimator import Estimator
from mps_analysis.fitting.parts import BlindError

# Rows that count this little have no say, and are still modelled.
_FADED = 1e-6
_TOLERANCE, _STEPS = 1.0, 20
_MOST_FOLDS = 6
# Rows with fewer times their noise say little about the model.
_CLEAR = 5.0


def errors_without(estimator: Estimator, is_left: BoolArray, tick: Callable[[], None]) -> ComplexArray:
    """Measured less modelled in every row. NaN where only rows that were left out know H."""
    whole, fade = estimator.problem, np.where(is_left, _FADED, 1.0)
    problem = replace(whole, data=whole.data * fade, known=whole.known * fade)
    start = problem.settle(estimator.state.weights, estimator.state.effects)
    state = search.search_jointly(problem, start, estimator.options.grid.shape, _TOLERANCE, tick, _STEPS)
    errors = (problem.data - state.model) / fade / estimator.row_weights
    return np.where(np.isin(whole.groups, whole.groups[~is_left]), errors, np.nan)


def blind_errors(estimator: Estimator, tick: Callable[[], None]) -> Iterator[BlindError]:
    """Leave out the values of each axis in turn."""
    observations = estimator.observations
    values, harmonics = observations.values, observations.harmonics
    noise = np.zeros(len(values)) if observations.noise is None else observations.noise
    power = np.abs(values / observations.iron_shares) ** 2
    usual = np.sqrt(np.bincount(observations.slots, power) / np.bincount(observations.slots))
    sizes = np.maximum(np.abs(values), usual[observations.slots] * observations.iron_shares) + 1e-300
    say = sizes**2 / (sizes**2 + (_CLEAR * noise) ** 2)
    for name, axis in AXES.items():
        levels = levels_of(observations.signals, axis)
        if len(levels) < 2 or (axis.is_of_drive and estimator.options.transfer == "free"):
            continue
        folds = []
        for place in np.unique(np.linspace(0, len(levels) - 1, _MOST_FOLDS).round().astype(int)):
            is_left = np.array([axis.is_at(s, levels[place]) for s in observations.signals])[
                observations.owners
            ]
            errors = errors_without(estimator, is_left, tick)
            if (rows := np.flatnonzero(is_left & ~np.isnan(errors))).size:
                folds.append((rows, errors[rows], 0 < place < len(levels) - 1))
        for is_inside in (True, False):
            if not (alike := [fold for fold in folds if fold[2] == is_inside]):
                continue
            rows, errors = (
                np.concatenate([each[0] for each in alike]),
                np.concatenate([each[1] for each in alike]),
            )
            excess = np.maximum(np.abs(errors) ** 2 - noise[rows] ** 2, 0)
            orders, places = np.unique(harmonics[rows], return_inverse=True)
            shares = np.bincount(places, say[rows] * excess / sizes[rows] ** 2) / np.bincount(
                places, say[rows]
            )
            overall = float(np.sqrt(excess.sum() / np.sum(np.abs(values[rows]) ** 2)))
            yield BlindError(name, is_inside, len(alike), orders, np.sqrt(shares), overall)
