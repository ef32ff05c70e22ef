"""The drive at which a tracer senses best."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.dictionary.marginals import QUANTITIES
from mps_analysis.drive import Drive
from mps_analysis.errors import DataWarning, InputError, require_kelvin, require_positive
from mps_analysis.fitting import Fit
from mps_analysis.glycerol import LIQUID_RANGE_K
from mps_analysis.progress import reporting
from mps_analysis.sensing.estimate import UNDERDETERMINED
from mps_analysis.sensing.forecast import (
    USUAL_NOISE_A_M2_S,
    USUAL_PERIODS,
    USUAL_RANGE_PA_S,
    Forecast,
    NoiseDensity,
    Task,
)
from mps_analysis.sensing.liquid import fitted_range_pa_s, outside_fitted
from mps_analysis.sensing.search import Liquid
from mps_analysis.sensing.transfer import ASSUMPTION
from mps_analysis.showing import Chart, Look, Plotted, Row, Series
from mps_hardware.rig import Rig
from mps_hardware.waveform import BurstShape
from mpsctl.protocol import Protocol
from mpsctl.rigs.loading import load_rig
from mpsctl.storage.fit_file import load_fit
from mpsctl.workflows.sensing.best_protocol import relative_name, sensing_protocol

_MOST_DRIVES = 400
_KNOWN_SAMPLES = 5
_LONGEST_TIME_S = 3600.0
_USUAL_WARMING_K = 15.0
# Beyond these, a detectable change tells nothing: a factor of e in viscosity, or the whole liquid range.
_USELESS_CHANGE = {"viscosity": 1.0, "temperature": 100.0}
_ASSUMPTIONS = {
    "smooth": "At drives that were not measured, the transfer function goes on smoothly in frequency.",
    "free": ASSUMPTION,
    "shared": ASSUMPTION,
    "delay": "At drives that were not measured, the transfer function is the same gain and delay.",
    "flat": "At drives that were not measured, the transfer function is flat too.",
    "measured": "At new drives the measured transfer function holds, with the fitted gain.",
}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Advice(Plotted):
    """Which drive senses best. `optimize` gives it.

    Forecasts are for the fitted samples' amount of iron, and count noise only.

    forecasts, ranked, best: each with `drive` and `detectable_change`, a share of the viscosity or in K.
    """

    tracer: str
    task: Task
    time_s: float
    shape: BurstShape
    forecasts: tuple[Forecast, ...]
    fitted_viscosities_pa_s: tuple[float, ...]
    iron_kg: float | None
    fit_path: Path | None
    simulated: bool
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def ranked(self) -> list[Forecast]:
        """The drives that can be played, best first."""
        return _ranked(self.forecasts)

    @property
    def best(self) -> Forecast:
        return self.ranked[0]

    def protocol(self, forecast: Forecast | None = None, *, folder: Path | str | None = None) -> Protocol:
        """An unknown sample at the best drive, or at that of `forecast`. `folder` is where it will be saved.

        Where H was only assumed, known samples come first, so that the run gets a fit of its own.
        """
        chosen = forecast or self.best
        if chosen.refusal:
            raise InputError(chosen.refusal)
        known_pa_s = self.known_viscosities_pa_s if chosen.is_assumed else ()
        fit_name = relative_name(self.fit_path, folder) if self.fit_path and not known_pa_s else None
        return sensing_protocol(
            chosen, self.task, self.shape, self.tracer, known_pa_s, self.iron_kg, fit_name
        )

    @property
    def known_viscosities_pa_s(self) -> tuple[float, ...]:
        """Those that would calibrate a new drive: across the fitted range and the one to be sensed."""
        sensed = self.task.values if self.task.quantity == "viscosity" else ()
        liquid = [*filter(math.isfinite, self.fitted_viscosities_pa_s), *sensed] or [*USUAL_RANGE_PA_S]
        return tuple(np.geomspace(min(liquid), max(*liquid, 4 * min(liquid)), _KNOWN_SAMPLES).tolist())

    def records(self) -> list[Row]:
        """A row for each drive. A change is a share of the viscosity, or in kelvin."""
        return [
            {"frequency_hz": each.drive.frequency_hz, "amplitude_t": each.drive.amplitude_t}
            | {"detectable_change": each.detectable_change, "is_measured": each.is_measured}
            | {"obstacle": each.obstacle, "simulated": self.simulated}
            for each in self.forecasts
        ]

    def _headline(self) -> str:
        return f"for {self.tracer or 'a tracer'}: the best drive is {self.best.drive.label}"

    def _chart(self) -> Chart:
        factor, unit = self.task.change_scale
        by_amplitude: dict[float, dict[float, float]] = {}
        for each in sorted(self.ranked, key=lambda each: each.drive.frequency_hz):
            changes = by_amplitude.setdefault(each.drive.amplitude_t, {})
            changes[each.drive.frequency_hz] = factor * (each.detectable_change or math.nan)
        lines = [
            Series(list(changes), list(changes.values()), f"{1e3 * amplitude_t:g} mT", Look(marker="o"))
            for amplitude_t, changes in sorted(by_amplitude.items())
        ]
        return Chart("Frequency (Hz)", f"Detectable change ({unit})", lines, logarithmic="xy")


def _ranked(forecasts: Sequence[Forecast]) -> list[Forecast]:
    return sorted((each for each in forecasts if each.scatters), key=lambda each: max(each.scatters))


def optimize(
    fit: Fit | Path | str,
    rig: Rig | Path | str | None = None,
    *,
    tracer: str | None = None,
    quantity: Literal["viscosity", "temperature"] = "viscosity",
    viscosity_range_pa_s: Sequence[float] | None = None,
    temperature_range_k: Sequence[float] | None = None,
    glycerol_vol_percent: float | None = None,
    frequencies_hz: Sequence[float] = (),
    amplitudes_t: Sequence[float] = (),
    measured_only: bool = False,
    time_s: float = 2.0,
    noise_at_1s: float | None = None,
    progress: Progress | None = None,
) -> Advice:
    """Forecast the smallest detectable change at each drive.

    fit: a `Fit`, or the path of a fit file or a tracer file.
    rig: a `Rig`, the path of a rig file, or a shipped name such as "simulated". Its limits rule drives out.
    tracer: the one to use, where there are several.
    quantity: `viscosity` or `temperature`.
    viscosity_range_pa_s, temperature_range_k: (low, high) in Pa s and K. That of the quantity that is not
        sensed must be one value.
    glycerol_vol_percent: the liquid in which a temperature is sensed. The default is water.
    frequencies_hz, amplitudes_t, measured_only: the drives to try, in Hz and T, or only those of the fit.
    time_s: the seconds that an acquisition may take.
    noise_at_1s: of a harmonic after 1 s of averaging, in the signals' unit, where the fit knows none.
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    # It brings the rig's planner, which the estimates and summaries of this package can do without.
    from mpsctl.workflows.sensing.drives import Forecaster, burst_shape

    fitted, path = (fit, None) if isinstance(fit, Fit) else (load_fit(fit, tracer), Path(fit).resolve())
    fitted.require_seen(*QUANTITIES)
    if fitted.unit == "1/s" and not fitted.signals:
        raise InputError("This fit gives no moment, so its signal cannot be held against noise. Give a mass.")
    rig = rig if rig is None or isinstance(rig, Rig) else load_rig(rig)
    task = _task(
        fitted, quantity, _ends(viscosity_range_pa_s), _ends(temperature_range_k), glycerol_vol_percent
    )
    if not 0 < time_s <= _LONGEST_TIME_S:
        raise InputError(f"The measuring time is {time_s:g} s, but must be above 0 and at most an hour.")
    drives = _drives(fitted, rig, frequencies_hz, amplitudes_t, measured_only)
    density = NoiseDensity.of_fit(fitted) if noise_at_1s is None else NoiseDensity.flat(noise_at_1s)
    forecaster = Forecaster(fitted, rig, task, density, time_s)
    forecasts = [forecaster.forecast(drive) for drive in reporting("Forecasting drives", drives, progress)]
    for best in _ranked(forecasts):
        place = forecasts.index(best)
        forecasts[place] = forecaster.rehearsed(best)
        if not forecasts[place].refusal:
            break
    advice = Advice(
        tracer=fitted.tracer,
        task=task,
        time_s=time_s,
        shape=burst_shape(fitted),
        forecasts=tuple(forecasts),
        fitted_viscosities_pa_s=fitted.viscosities_pa_s,
        iron_kg=fitted.iron_kg,
        fit_path=path,
        simulated=fitted.simulated,
        assumptions=_assumptions(fitted, rig, forecasts, noise_at_1s),
        warnings=_cautions(fitted, task, _best(forecasts, task)),
    )
    for text in advice.warnings:
        warnings.warn(text, DataWarning, stacklevel=2)
    return advice


def _ends(values: Sequence[float] | None) -> tuple[float, float] | None:
    return (min(values), max(values)) if values is not None and len(values) else None


def _task(
    fit: Fit,
    quantity: str,
    viscosities_pa_s: tuple[float, float] | None,
    temperatures_k: tuple[float, float] | None,
    percent: float | None,
) -> Task:
    if quantity == "viscosity":
        if percent is not None:
            raise InputError(
                "A glycerol share is for sensing the temperature. Choose “quantity” temperature."
            )
        kelvin = _single("temperature", temperatures_k) or fit.temperature_k
        require_kelvin(kelvin)
        usual_pa_s = fitted_range_pa_s(fit) if fit.signals else USUAL_RANGE_PA_S
        return Task.of_viscosity(fit, viscosities_pa_s or usual_pa_s, kelvin)
    if quantity != "temperature":
        raise InputError(f"The quantity is {quantity!r}, but must be viscosity or temperature.")
    viscosity = _single("viscosity", viscosities_pa_s)
    if viscosity is not None and percent is not None:
        raise InputError("Give the liquid a viscosity or a glycerol share, not both.")
    ends = temperatures_k or (
        fit.temperature_k,
        min(fit.temperature_k + _USUAL_WARMING_K, LIQUID_RANGE_K[1]),
    )
    if viscosity is None:
        percent = percent or 0.0  # Water.
    return Task.of_temperature(ends, Liquid(sum(ends) / 2, viscosity, percent))


def _single(name: str, ends: tuple[float, float] | None) -> float | None:
    if ends is None:
        return None
    require_positive(f"The {name}", ends[0])
    if ends[0] != ends[1]:
        raise InputError(f"A {name} range needs “quantity” {name}. Otherwise give one {name}.")
    return ends[0]


def _drives(
    fit: Fit,
    rig: Rig | None,
    frequencies_hz: Sequence[float],
    amplitudes_t: Sequence[float],
    measured_only: bool,
) -> list[Drive]:
    from mpsctl.workflows.sensing.drives import candidate_drives

    if rig:
        rig.require_complete()
    if measured_only:
        if frequencies_hz or amplitudes_t:
            raise InputError("Choose “measured only”, or frequencies and amplitudes, not both.")
        if not fit.drives:
            raise InputError("No drive was measured of this tracer. Leave out “measured only”.")
        return list(fit.drives)
    drives = candidate_drives(fit, rig, frequencies_hz, amplitudes_t)
    if len(drives) > _MOST_DRIVES:
        raise InputError(f"The map has {len(drives)} drives, and the limit is {_MOST_DRIVES}. Give fewer.")
    return drives


def _best(forecasts: Sequence[Forecast], task: Task) -> Forecast:
    if not (ranked := _ranked(forecasts)):
        reasons = {each.obstacle: each.refusal for each in forecasts}
        raise InputError("\n".join(["No drive of the map can be used.", *reasons.values()]))
    if (ranked[0].detectable_change or math.inf) > _USELESS_CHANGE[task.quantity]:
        raise InputError(
            f"No drive can sense the {task.quantity} over this whole range: the signal is too weak or hardly "
            "depends on it. Narrow the range, or allow a longer “time”."
        )
    return ranked[0]


def _assumptions(
    fit: Fit, rig: Rig | None, forecasts: Sequence[Forecast], noise_at_1s: float | None
) -> tuple[str, ...]:
    notes = []
    if not fit.signals:
        notes.append("The receive chain is taken to be flat, and to lose the fundamental.")
    elif not all(each.is_measured for each in forecasts):
        notes.append(_ASSUMPTIONS[fit.options.transfer_name])
    if rig is None:
        notes.append("No rig was given, so no limit was checked and no time was allowed for cooling.")
    if noise_at_1s is None and not fit.signals:
        notes.append(
            f"A noise of {USUAL_NOISE_A_M2_S:g} A m²/s in 1 s is assumed, so only the ranking holds. Give "
            "your rig's as the “noise at 1 s”."
        )
    elif noise_at_1s is None and all(fit.noise(drive) is None for drive in fit.drives):
        notes.append(
            "The fitted signals have no noise, so their residual stands in for it, and only the ranking "
            "holds. Add a `noise` column to the table, or give the “noise at 1 s”."
        )
    elif noise_at_1s is None and not all(signal.periods_averaged for signal in fit.signals):
        notes.append(
            f"The fitted signals do not say how long they were averaged, so {USUAL_PERIODS} periods are "
            "assumed."
        )
    return tuple(notes)


def _cautions(fit: Fit, task: Task, best: Forecast) -> tuple[str, ...]:
    if not fit.signals:
        return fit.beyond_magnetometry
    ends = (np.mean(task.pairs[place], axis=0) for place in (0, -1))
    notes = [text for viscosity, kelvin in ends for text in outside_fitted(fit, viscosity, kelvin)]
    if fit.is_underdetermined:
        notes.append(UNDERDETERMINED)
    if best.is_assumed:
        notes.append(
            f"The best drive, {best.drive.label}, was not measured. This fit can follow changes there, but "
            "its absolute values would be rough. So the protocol begins with known samples, and fits them."
        )
    return tuple(dict.fromkeys(notes))
