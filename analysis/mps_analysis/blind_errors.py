"""Fit files of format 2 hold how far left-out signals were missed, and widen their intervals by that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.intervals import complex_noise
from mps_analysis.measurements.axes import AXES, levels_of
from mps_analysis.signal import Signal


@dataclass(frozen=True, eq=False)
class BlindError:
    """How far refits missed the values of one axis that they had not seen."""

    by: str
    is_inside: bool  # Of values between the others, or of the two ends.
    folds: int
    harmonics: IntArray
    shares: FloatArray  # The rms error of each harmonic, over its size.
    overall: float  # Relative L2.


def unforeseen(
    predicted: Signal, draws: ComplexArray, fitted: Sequence[Signal], blind_errors: Sequence[BlindError]
) -> ComplexArray:
    """Errors to add to `draws`, so that they spread at least as far as left-out signals were missed."""
    harmonics, sizes = predicted.harmonics, np.abs(predicted.values)
    noise = np.zeros(len(harmonics))
    for place, n in enumerate(harmonics):
        alike = [(s, s.harmonics == n) for s in fitted if s.drive == predicted.drive and n in s.harmonics]
        if alike:
            usual = [
                np.abs(s.values[row][0]) * (predicted.iron_kg or 1) / (s.iron_kg or predicted.iron_kg or 1)
                for s, row in alike
            ]
            sizes[place] = max(sizes[place], np.sqrt(np.mean(np.square(usual))))
            noise[place] = np.median([0 if s.noise is None else s.noise[row][0] for s, row in alike])
    relevant = _relevant(predicted, fitted, blind_errors)
    if not relevant:
        return np.zeros_like(draws)
    shares = np.max([np.interp(harmonics, each.harmonics, each.shares) for each in relevant], axis=0)
    # The error may lie wholly in the amplitude or wholly in the phase, and few folds tell its size poorly.
    missing = np.sqrt(np.maximum((shares * sizes) ** 2 + noise**2 / 2 - draws.var(axis=0) / 2, 0))
    generator, freedom = np.random.default_rng(1), 2 * sum(each.folds for each in relevant)
    tails = np.sqrt(freedom / generator.chisquare(freedom, (len(draws), 1)))
    return np.asarray(missing * tails * complex_noise(generator, draws.shape))


def _relevant(
    predicted: Signal, fitted: Sequence[Signal], blind_errors: Sequence[BlindError]
) -> list[BlindError]:
    """Of each axis along which the prediction is new. Where that was never left out, all stand in."""
    relevant: list[BlindError] = []
    for name, axis in AXES.items():
        value, levels = axis.of(predicted) or 0.0, levels_of(fitted, axis)
        if not any(axis.is_at(predicted, level) for level in levels):
            own = [each for each in blind_errors if each.by == name]
            alike = [each for each in own if each.is_inside] if levels[0] < value < levels[-1] else own
            relevant += alike or own or blind_errors
    return relevant
