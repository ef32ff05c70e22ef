"""Predictions quick enough to follow a slider."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.drive import Drive
from mps_analysis.figures.style import readable_unit, sample_label
from mps_analysis.fitting import Fit, interval
from mps_analysis.fitting.observations import viscosity_of
from mps_analysis.properties import kinds
from mps_analysis.properties.tracer import Tracer
from mps_analysis.signal import Signal
from mpsctl.display.numbers import metric_cell
from mpsctl.gui.logic.charts import Chart, Series
from mpsctl.gui.logic.signal_charts import PERIOD_PERCENT, in_time, period_and_spectrum, spectrum
from mpsctl.storage.run import Run
from mpsctl.workflows.properties import tracer_of

SHOWN = ("Signal", "Loop and PSF", "χ and M(B)")
_TOLD = (
    "coercive_field_mt",
    "loss_mj_kg",
    "sar_w_g",
    "loss_nj",
    "relative_loss_mt",
    "psf_width_mt",
    "peak_moment",
)
_DRAWS = 30  # So few keep up with the slider.


def _chart(curves: Sequence[kinds.Curve], unit: str) -> Chart:
    labels, series = [kinds.axis_label(curve.y_key, unit) for curve in curves], []
    for colour, (curve, label) in enumerate(zip(curves, labels, strict=True)):
        if band := curve.band:
            series.append(Series(curve.x, band[1], "95% interval", colour, "band", band[0]))
        series.append(Series(curve.x, curve.y, label if len(curves) > 1 else "Predicted", colour, "dashed"))
    x_key = curves[0].x_key
    y_label = labels[0] if len(curves) == 1 else labels[0].replace("′", "")
    return Chart("", kinds.axis_label(x_key, unit), y_label, series, log_x=x_key == "frequency_hz")


@dataclass(frozen=True, eq=False)
class Predictor:
    """One measured drive at one temperature. Once it is held or solved, nothing here solves a particle."""

    fit: Fit
    drive: Drive
    temperature_k: float
    shown: str = "Signal"  # One of SHOWN.
    runs: Sequence[Path] = ()  # They may hold a receive calibration.
    tracer: Tracer | None = None

    @property
    def is_held(self) -> bool:
        held = ((part.drive, part.temperature_k) for part in self.fit.drive_fits)
        return self.shown == "Signal" and (self.drive, self.temperature_k) in held

    def solved(self, *, progress: Progress) -> Self:
        """For a worker. The fit keeps its curves, and brings them back."""
        if self.shown == "Signal":
            for with_draws in (False, True):
                self.fit.curve(self.drive, self.temperature_k, with_draws=with_draws, progress=progress)
            return self
        tracer = tracer_of(self.fit, map(Run, self.runs)).with_fewer_draws(_DRAWS)
        if self.shown == "Loop and PSF":
            tracer.table(self.drive, self.temperature_k, progress)
        else:
            tracer.wells(self.temperature_k)
        return replace(self, tracer=tracer)

    def of_the_particles(self, viscosity_pa_s: float) -> tuple[list[Chart], str, Sequence[str]]:
        """The charts, the numbers in a line, and the cautions."""
        assert self.tracer
        tracer, liquid = self.tracer, (viscosity_pa_s, self.temperature_k)
        if self.shown == "Loop and PSF":
            found = kinds.at_a_drive(tracer, self.drive, *liquid)
            own = [found["loop"], found["psf"]]
            curves = [[curve] for each in own for curve in each.curves]
        else:
            points = kinds.weak_susceptibility(tracer, kinds.SPECTRUM_HZ, *liquid)
            own = [kinds.magnetisation(tracer, self.drive.amplitude_t, *liquid)]
            curves = [kinds.as_spectra(points), list(own[0].curves)]
        numbers = [
            f"{kinds.axis_label(key, tracer.unit)}: {metric_cell(number)}"
            for each in own
            for key, number in each.numbers.items()
            if number.value is not None and key in _TOLD
        ]
        return [_chart(each, tracer.unit) for each in curves], " · ".join(numbers), own[-1].warnings

    @property
    def range_pa_s(self) -> tuple[float, float]:
        return self.fit.drive_fits[0].curve.range_pa_s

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
