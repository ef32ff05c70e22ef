"""The fits of a validation, each without some values. They are made in the background."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit, FitOptions
from mps_analysis.fitting.forward import TELLING_SPAN_K, is_solved
from mps_analysis.fitting.observations import temperature_of
from mps_analysis.fitting.passes import Passes
from mps_analysis.fitting.run import fit_unwarned, prepared
from mps_analysis.fitting.search import FOR_PREDICTIONS, FOR_SIZES
from mps_analysis.magnetometry import AnyMeasurement, magnetometry_among, signals_among
from mps_analysis.measurements.axes import Axis, levels_of
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.signal import Signal

_REPORT_EVERY_S = 0.05
# Each costs a fit. More values are dealt out in turn, so that each keeps its neighbours. It must be even.
_MOST_FOLDS = 10
_FEWEST_TO_HALVE = 5


class Refit(NamedTuple):
    fit: Fit
    signals: list[Signal]  # Those that it used, with all their harmonics.


def refit(
    measurements: Sequence[AnyMeasurement],
    values: Sequence[float],
    options: FitOptions,
    axis: Axis,
    progress: Progress | None,
    start: Passes | None = None,
) -> Refit:
    """Without the signals at these values."""
    kept = _without(signals_among(measurements), values, axis)
    effort = FOR_SIZES if options.draws else FOR_PREDICTIONS
    try:
        fit = fit_unwarned([*kept, *magnetometry_among(measurements)], options, effort, progress, start)
        fit.verdict.require_predictions()
    except InputError as error:
        raise InputError(f"Without {listed(map(axis.label, values))} there is no fit. {error}") from error
    return Refit(fit, [signal for signal in kept if signal.vial.label not in dict(fit.left_out_samples)])


def _without(signals: Sequence[Signal], values: Sequence[float], axis: Axis) -> list[Signal]:
    left = [signal for signal in signals if any(axis.is_at(signal, value) for value in values)]
    # A named mixture at another temperature has another viscosity, but is the same vial.
    vials = {
        (s.sample, s.glycerol_vol_percent)
        for s in left
        if axis.name == "viscosity" and s.sample and s.glycerol_vol_percent is not None
    }
    return [s for s in signals if s not in left and (s.sample, s.glycerol_vol_percent) not in vials]


class Refits:
    """One thread begins at once, beside the caller. A second takes the caller's place when that waits.

    More would gain nothing, since half of a fit holds the interpreter's lock. `@` holds it too where its
    result is small, so a fit's sums over all particles use `np.dot`.
    """

    def __init__(self, measurements: Sequence[AnyMeasurement], options: FitOptions, axis: Axis) -> None:
        self._measurements, self._options, self._axis = list(measurements), replace(options, draws=0), axis
        self._signals = signals_among(measurements)
        self.levels = levels_of(self._signals, axis)
        self._is_awaited, self._is_cancelled = threading.Event(), threading.Event()
        self._threads = ThreadPoolExecutor(2, "validation")
        # The caller's fit would be solving the same particles.
        for _ in range(2 if self._needs_solving() else 1):
            self._threads.submit(self._is_awaited.wait)
        # A search and its tables are a third of a fit. So the odd values share those of the even ones
        # alone, and the other way round. No value has a say in its own prediction.
        starts = [self._threads.submit(self._start_without, self.levels[half::2]) for half in (0, 1)]
        self._folds = [
            self._threads.submit(self._refit, self.levels[first::_MOST_FOLDS], starts[first % 2])
            for first in range(min(len(self.levels), _MOST_FOLDS))
        ]

    def results(self, report: Callable[[int, int], None]) -> Iterator[Refit | InputError]:
        """For each of its `levels`, as soon as it is there."""
        self._is_awaited.set()
        folds = [self._folds[place % _MOST_FOLDS] for place in range(len(self.levels))]
        for done, fold in enumerate(folds):
            report(done, len(folds))
            while not wait([fold], _REPORT_EVERY_S).done:
                report(done, len(folds))
            yield fold.result()
        report(len(folds), len(folds))

    def close(self) -> None:
        self._is_cancelled.set()
        self._is_awaited.set()
        self._threads.shutdown(cancel_futures=True)

    def _go_on(self, *_: object) -> None:
        if self._is_cancelled.is_set():
            raise CancelledError

    def _needs_solving(self) -> bool:
        with suppress(InputError):
            observations, options, _ = prepared(self._signals, self._options, [])
            return not options.is_grid_open or is_solved(observations, options)
        return True

    def _can_share_searches(self) -> bool:
        """Whether they are a plain series of liquids, of which half tell roughly what all do."""
        signals = self._signals
        return (
            self._axis.name == "viscosity"
            and len(self.levels) >= _FEWEST_TO_HALVE
            and math.isfinite(self.levels[-1])
            and len(signals) == len(self._measurements)
            and len({signal.iron_kg is None for signal in signals}) == 1
            and bool(np.ptp([temperature_of(signal) for signal in signals]) < TELLING_SPAN_K)
            and self._options.is_grid_open
        )

    def _start_without(self, values: Sequence[float]) -> Passes | None:
        if self._can_share_searches():
            with suppress(InputError):
                observations, options, _ = prepared(
                    _without(self._signals, values, self._axis), self._options, []
                )
                return Passes(observations, options, FOR_PREDICTIONS, self._go_on, self._go_on)
        return None

    def _refit(self, values: Sequence[float], start: Future[Passes | None]) -> Refit | InputError:
        try:
            return refit(self._measurements, values, self._options, self._axis, self._go_on, start.result())
        except InputError as refusal:
            return refusal
