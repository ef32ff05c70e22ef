"""A time series while it is being measured."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.drive import Drive
from mps_analysis.modes.levels import levels_of
from mps_analysis.sensing.estimate import READOUTS
from mps_analysis.sensing.match import Source
from mps_analysis.showing.chart import POINTS, RED, Chart, Look, Series
from mps_analysis.showing.labels import evenly_chosen
from mps_analysis.signal import Signal
from mpsctl.protocol import Protocol
from mpsctl.workflows.references import references_named_by
from mpsctl.workflows.sensing import Estimate
from mpsctl.workflows.sensing.unknowns import estimate_as_asked

_TIME_LABEL = "Time (s)"
_MOST_POINTS = 500


def estimate_live(
    protocol: Protocol, run_key: str, signals: Sequence[Signal], *, progress: Progress
) -> list[Estimate]:
    """For a worker: the first estimate at a drive may solve for seconds, and the run must keep its pace."""
    return estimate_as_asked(protocol, signals, _references(protocol, run_key), progress)


@lru_cache(maxsize=1)
def _references(protocol: Protocol, _run_key: str) -> list[Source]:
    return references_named_by(protocol)


class LiveSeries:
    """Of the sample that was measured last."""

    def __init__(self) -> None:
        self._sample = ""
        self._start_s = 0.0
        self._ratios: dict[Drive, list[tuple[float, float]]] = defaultdict(list)
        self._estimates: list[tuple[float, float, float, float]] = []
        self.latest: Estimate | None = None

    def add_signals(self, signals: Sequence[Signal]) -> None:
        for signal in signals:
            if signal.sample != self._sample:
                self._sample, self._start_s, self.latest = signal.sample, signal.time_s or 0, None
                self._ratios.clear()
                self._estimates.clear()
            if (ratio := levels_of(signal).a5_a3.value) is not None:
                self._ratios[signal.drive].append(((signal.time_s or 0) - self._start_s, ratio))

    def add_estimates(self, estimates: Sequence[Estimate]) -> None:
        for each in (each for each in estimates if each.sample == self._sample):
            self.latest = each
            if (found := each.reading()).value is not None and found.interval:
                value, low, high = (
                    READOUTS[each.quantity].unit.factor * v for v in (found.value, *found.interval)
                )
                self._estimates.append(((each.time_s or 0) - self._start_s, value, low, high))

    def charts(self, drive: Drive) -> list[Chart]:
        charts = []
        if self._estimates and self.latest:
            readout = READOUTS[self.latest.quantity]
            times_s, values, lows, highs = np.array(evenly_chosen(self._estimates, _MOST_POINTS)).T
            series = Series(times_s, values, "Estimate and its 95% interval", POINTS, errors=(lows, highs))
            title = f"{readout.name} of {self._sample}"
            charts.append(Chart(_TIME_LABEL, readout.unit.symbol, [series], title))
        if ratios := self._ratios.get(drive):
            times_s, values = np.array(evenly_chosen(ratios, _MOST_POINTS)).T
            series = Series(times_s, values, look=Look(RED, "none", "o"))
            charts.append(Chart(_TIME_LABEL, "A5/A3 of voltage", [series], f"A5/A3 at {drive.title}"))
        return charts
