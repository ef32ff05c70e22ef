"""Predictions quick enough to follow a slider."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.drive import Drive
from mps_analysis.figures.style import readable_unit, sample_label
from mps_analysis.fitting import Fit, interval
from mps_analysis.fitting.observations import viscosity_of
from mps_analysis.signal import Signal
from mpsctl.gui.logic.charts import Chart, Series
from mpsctl.gui.logic.signal_charts import PERIOD_PERCENT, in_time, period_and_spectrum, spectrum


@dataclass(frozen=True, eq=False)
class Predictor:
    """One measured drive at one temperature. Once it is held or solved, nothing here solves a particle."""

    fit: Fit
    drive: Drive
    temperature_k: float

    @property
    def is_held(self) -> bool:
        held = ((part.drive, part.temperature_k) for part in self.fit.drive_fits)
        return (self.drive, self.temperature_k) in held

    def solved(self, *, progress: Progress) -> Self:
        """For a worker. The fit keeps its curves, and brings them back."""
        for with_draws in (False, True):
            self.fit.curve(self.drive, self.temperature_k, with_draws=with_draws, progress=progress)
        return self

    @property
    def range_pa_s(self) -> tuple[float, float]:
        return self.fit.curve(self.drive, self.temperature_k).range_pa_s

    def at(self, viscosity_pa_s: float) -> Signal:
        return self.fit.predict(viscosity_pa_s, self.drive, self.temperature_k)

    def charts(self, predicted: Signal) -> list[Chart]:
        """Beside the sample whose viscosity is nearest."""
        viscosity_pa_s, harmonics = viscosity_of(predicted), predicted.harmonics
        measured = [signal for signal in self.fit.signals if signal.drive == self.drive]
        nearest = min(measured, key=lambda signal: abs(math.log(viscosity_of(signal) / viscosity_pa_s)))
        factor, unit = readable_unit(max(2 * np.abs(s.values).sum() for s in measured), predicted.unit)
        label = f"Measured: {sample_label(nearest)}"
        period = [
            Series(
                PERIOD_PERCENT, factor * in_time(nearest.harmonics, nearest.values), label, "muted", "pale"
            ),
            Series(
                PERIOD_PERCENT, factor * in_time(harmonics, predicted.values), "Predicted", style="dashed"
            ),
        ]
        if self.fit.options.draws:
            draws = self.fit.predict_draws(viscosity_pa_s, self.drive, self.temperature_k, new_sample=False)
            low, high = interval(factor * in_time(harmonics, draws.T).T)
            period.insert(0, Series(PERIOD_PERCENT, high, "95% interval", style="band", low=low))
        lines = [
            Series(*spectrum(nearest, nearest.values), label, "muted", "points"),
            Series(*spectrum(predicted, predicted.values), "Predicted", style="dashed"),
        ]
        return period_and_spectrum(predicted, unit, period, lines)
