"""Predictions quick enough to follow a slider."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from mps_analysis.arrays import Progress
from mps_analysis.drive import Drive
from mps_analysis.figures.particles import curves_chart
from mps_analysis.figures.signals import LOOKS, Trace, period_band, period_chart, signal_scale, spectrum_chart
from mps_analysis.fitting import Fit
from mps_analysis.fitting.observations import viscosity_of
from mps_analysis.measurements.signal_sets import sample_label
from mps_analysis.properties import kinds
from mps_analysis.properties.tracer import Tracer
from mps_analysis.showing.chart import BLUE, Chart, Look, key
from mps_analysis.signal import Signal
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


def offered_drives(fit: Fit) -> Sequence[Drive]:
    """Where none was measured: from a spectrometer's to those of imaging and heating."""
    if fit.signals or fit.unseen_sizes:
        return fit.drives
    return [Drive(hertz, peak_t) for hertz in (1e3, 5e3, 25e3, 100e3, 300e3) for peak_t in (0.01, 0.02)]


def _chart(curves: Sequence[kinds.PropertyCurve], unit: str) -> Chart:
    """Several curves are χ′ and χ″."""
    names = [kinds.axis_label(curve.y_key, unit) for curve in curves] if len(curves) > 1 else ["Predicted"]
    chart = curves_chart(dict(zip(names, curves, strict=True)), unit)
    keys = [key("95% interval", Look(BLUE, "band"))] if curves[0].band else []
    return replace(chart, y_label=chart.y_label.replace("′", ""), series=[*chart.series, *keys])


@dataclass(frozen=True, eq=False)
class Predictor:
    """One drive at one temperature. Once it is held or solved, nothing here solves a particle."""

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
            f"{kinds.axis_label(name, tracer.unit)}: {number.text()}"
            for each in own
            for name, number in each.numbers.items()
            if number.value is not None and name in _TOLD
        ]
        return [_chart(each, tracer.unit) for each in curves], " · ".join(numbers), own[-1].warnings

    @property
    def range_pa_s(self) -> tuple[float, float]:
        return self.fit.reach_pa_s

    def at(self, viscosity_pa_s: float) -> Signal:
        return self.fit.predict(viscosity_pa_s, self.drive, self.temperature_k)

    def charts(self, predicted: Signal) -> list[Chart]:
        """Beside the sample whose viscosity is nearest."""
        viscosity_pa_s, harmonics = viscosity_of(predicted), predicted.harmonics
        measured = [signal for signal in self.fit.signals if signal.drive == self.drive]
        model = Trace(predicted, Look(BLUE, "dashed"), "Predicted")
        if not measured:
            title = f"Overtones at {self.drive.label}"
            return [
                period_chart([model], signal_scale([predicted]), title, []),
                spectrum_chart([model], "Harmonics"),
            ]
        nearest = min(measured, key=lambda signal: abs(math.log(viscosity_of(signal) / viscosity_pa_s)))
        # The scale is the measured signals', so that it holds still under the slider.
        scale, label, bands = signal_scale(measured), f"Measured: {sample_label(nearest)}", []
        if self.fit.options.draws:
            draws = self.fit.predict_draws(viscosity_pa_s, self.drive, self.temperature_k, new_sample=False)
            bands.append(period_band(harmonics, draws, scale[0], "95% interval"))
        in_time = [Trace(nearest, LOOKS["Measured"], label), model]
        return [
            period_chart(in_time, scale, f"Overtones at {self.drive.label}", bands),
            spectrum_chart([Trace(nearest, Look("muted", "none", "o"), label), model], "Harmonics"),
        ]
