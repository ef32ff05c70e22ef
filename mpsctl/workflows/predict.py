"""Predicting signals from fits, with their intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from mps_analysis.arrays import FloatArray, Progress
from mps_analysis.drive import Drive, Waveform
from mps_analysis.errors import InputError, Remark, require_kelvin
from mps_analysis.fitting import Fit, interval
from mps_analysis.fitting.forward import table_temperatures
from mps_analysis.fitting.observations import temperature_of, viscosity_of
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.measurements.same_drive import as_played
from mps_analysis.models.limits import require_viscosity
from mps_analysis.properties.kinds import Property, What
from mps_analysis.properties.predicted_metrics import draws_of
from mps_analysis.properties.tracer import Tracer
from mps_analysis.showing import Chart, Plotted, Row
from mps_analysis.signal import Signal, periods_chart
from mpsctl.storage.fit_file import Fits, read_fits
from mpsctl.workflows.properties import properties_of, read_tracers, weak_spectra

_Axes = Mapping[str, Sequence[Any]]  # The values that are asked for, by the fields of a drive.
_STATIC_T = 0.1
_HELD = "Samples that are no glycerol mixture keep their fitted viscosity at the new temperature."


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Plotted):
    """A predicted signal. `predict` gives them.

    Its intervals hold 95% of the noise-free signals of freshly made samples. Each is (harmonics, 2), or None
    for a fit without draws.

    signal: the `Signal`.
    real_interval, imag_interval, amplitude_interval: in its unit. An amplitude is the peak, 2 |c_n|.
    phase_interval_deg: in degrees.
    """

    signal: Signal
    real_interval: FloatArray | None = None
    imag_interval: FloatArray | None = None
    amplitude_interval: FloatArray | None = None
    phase_interval_deg: FloatArray | None = None

    def records(self) -> list[Row]:
        """The signal's rows, with the ends of the intervals of its peak and its phase."""
        rows = self.signal.records()
        for key, intervals in (("peak", self.amplitude_interval), ("phase_deg", self.phase_interval_deg)):
            if intervals is not None:
                for row, (low, high) in zip(rows, intervals.tolist(), strict=True):
                    row |= {f"{key}_low": low, f"{key}_high": high}
        return rows

    def _headline(self) -> str:
        return f"of {self.signal.label}"

    def _is_simulated(self) -> bool:
        return self.signal.simulated

    def _chart(self) -> Chart:
        return periods_chart([self.signal])


class _Liquid(NamedTuple):
    viscosity_pa_s: float
    temperature_k: float
    glycerol_vol_percent: float | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of_glycerol(cls, percent: float, kelvin: float) -> "_Liquid":
        return cls(glycerol_viscosity_pa_s(percent, kelvin), kelvin, percent)


def predict(
    fit: Fits,
    *,
    tracer: str | None = None,
    viscosities_pa_s: Sequence[float] = (),
    glycerol_vol_percents: Sequence[float] = (),
    frequencies_hz: Sequence[float] = (),
    amplitudes_t: Sequence[float] = (),
    temperatures_k: Sequence[float] = (),
    iron_kg: float | None = None,
    what: Literal["signal"] | What = "signal",
    offsets_t: Sequence[float] = (),
    waveform: Waveform | None = None,
    progress: Progress | None = None,
) -> list[Any]:
    """Predict at every combination of the given values. What is left out means every fitted value.

    The viscosity of a glycerol mixture follows the temperature; any other stays as given or as fitted.

    fit: a `Fit`, or the path of a fit file or a tracer file. With no fitted signals, the liquid is water
        unless one is given, and a signal is the rate of the moment.
    tracer: the one to use, where there are several.
    viscosities_pa_s, glycerol_vol_percents: the liquids, in Pa s or in % by volume.
    frequencies_hz, amplitudes_t, offsets_t: the drives, in Hz and in T.
    waveform: a `Waveform` in place of the fitted ones.
    temperatures_k, iron_kg: in K and in kg.
    what: `signal` gives `Prediction`s. `loop`, `psf`, `heating`, `susceptibility` and `magnetisation` give a
        `Property` of the particles alone, at any drive. With no amplitude or offset, the susceptibility is
        that of a vanishing field.
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    if what not in ("signal", *get_args(What)):
        raise InputError(f"“what” is {what!r}, but must be signal or one of {', '.join(get_args(What))}.")
    axes: _Axes = {
        "frequency_hz": frequencies_hz,
        "amplitude_t": amplitudes_t,
        "offset_t": offsets_t,
        "waveform": [waveform] if waveform else [],
    }
    if what != "signal" and iron_kg is not None:
        raise InputError("An iron mass scales only the signal. The particles' properties are for each kg.")

    def liquids_of(fitted: Fit) -> list[_Liquid]:
        return list(dict.fromkeys(_liquids(fitted, viscosities_pa_s, glycerol_vol_percents, temperatures_k)))

    found: list[Any] = []
    if what == "signal":
        for fitted in read_fits(fit, tracer):
            found += _signals(fitted, liquids_of(fitted), _drives(fitted, axes), iron_kg, progress)
    else:
        for each in read_tracers(fit, tracer):
            found += _properties(what, each, liquids_of(each.fit), axes, progress)
    return found


def _properties(
    what: What, tracer: Tracer, liquids: Sequence[_Liquid], axes: _Axes, progress: Progress | None
) -> list[Property]:
    states = list(dict.fromkeys((liquid.viscosity_pa_s, liquid.temperature_k) for liquid in liquids))
    for viscosity_pa_s, kelvin in states:
        require_viscosity(viscosity_pa_s)
        require_kelvin(kelvin)
    if what == "susceptibility" and not (axes["amplitude_t"] or axes["offset_t"]):
        return weak_spectra(tracer, axes["frequency_hz"], states)
    if what == "magnetisation" and not tracer.fit.drives:
        reach_t = [float(np.abs(curve.fields_t).max()) for curve in tracer.fit.static_curves] or [_STATIC_T]
        axes = {**axes, "frequency_hz": [1.0], "amplitude_t": axes["amplitude_t"] or reach_t}
    return properties_of(what, tracer, _changed(tracer.fit.drives, axes), states, progress)


def _signals(
    fitted: Fit,
    liquids: Sequence[_Liquid],
    drives: Sequence[Drive],
    iron_kg: float | None,
    progress: Progress | None,
) -> list[Prediction]:
    for kelvin in dict.fromkeys(liquid.temperature_k for liquid in liquids):
        viscosities_pa_s = [liquid.viscosity_pa_s for liquid in liquids if liquid.temperature_k == kelvin]
        # Drives of one amplitude share the solver's tables.
        for drive in sorted(drives, key=lambda drive: drive.amplitude_t):
            fitted.expect(viscosities_pa_s, drive, kelvin, progress)
    predictions = []
    for liquid, drive in product(liquids, drives):
        signal = fitted.predict(liquid.viscosity_pa_s, drive, liquid.temperature_k, iron_kg=iron_kg)
        warnings = (*signal.warnings, *liquid.notes)
        signal = replace(signal, glycerol_vol_percent=liquid.glycerol_vol_percent, warnings=warnings)
        predictions.append(_with_intervals(fitted, signal))
    return predictions


def _with_intervals(fitted: Fit, signal: Signal) -> Prediction:
    if not fitted.options.draws:
        return Prediction(signal)
    draws = draws_of(fitted, signal)
    phases_deg = np.degrees(np.angle(signal.values) + np.angle(draws * signal.values.conj()))
    members, ends = np.vstack([signal.values, draws]), []
    for values in (
        members.real,
        members.imag,
        2 * np.abs(members),
        np.vstack([np.angle(signal.values, deg=True), phases_deg]),
    ):
        # Errors make a faint harmonic larger in nearly every draw, so the prediction itself is taken in.
        low, high = interval(values[1:])
        ends.append(np.column_stack([np.minimum(low, values[0]), np.maximum(high, values[0])]))
    return Prediction(signal, *ends)


def _liquids(
    fitted: Fit, viscosities_pa_s: Sequence[float], percents: Sequence[float], temperatures_k: Sequence[float]
) -> Iterator[_Liquid]:
    """Those that are asked for, or else the fitted samples' own, or else water."""
    if fitted.signals:
        fitted_k = table_temperatures([temperature_of(signal) for signal in fitted.signals])
    else:
        fitted_k = [fitted.temperature_k]
        percents = percents or ([] if viscosities_pa_s else [0.0])
    if viscosities_pa_s or percents:
        for kelvin in temperatures_k or sorted(set(fitted_k)):
            yield from (_Liquid(viscosity_pa_s, kelvin) for viscosity_pa_s in viscosities_pa_s)
            yield from (_Liquid.of_glycerol(percent, kelvin) for percent in percents)
    elif temperatures_k:
        for kelvin, signal in product(temperatures_k, fitted.signals):
            if signal.glycerol_vol_percent is not None:
                yield _Liquid.of_glycerol(signal.glycerol_vol_percent, kelvin)
            else:
                yield _Liquid(viscosity_of(signal), kelvin, notes=() if kelvin in fitted_k else (_HELD,))
    else:
        for signal, kelvin in zip(fitted.signals, fitted_k, strict=True):
            yield _Liquid(viscosity_of(signal), kelvin, signal.glycerol_vol_percent)


def _changed(drives: Sequence[Drive], axes: _Axes) -> list[Drive]:
    given = {name: values for name, values in axes.items() if len(values)}
    changes: list[dict[str, Any]] = [dict(zip(given, each, strict=True)) for each in product(*given.values())]
    if not drives:
        if not {"frequency_hz", "amplitude_t"} <= given.keys():
            text = "No drive was fitted, so give a “frequency” and an “amplitude”."
            raise InputError(Remark(text, "drive"))
        return list(dict.fromkeys(Drive(**change) for change in changes))
    return list(dict.fromkeys(replace(drive, **change) for change in changes for drive in drives))


def _drives(fitted: Fit, axes: _Axes) -> list[Drive]:
    form, drives = fitted.options.transfer, []
    if form in ("free", "shared"):
        axes = {**axes, "frequency_hz": [as_played(hz, fitted.drives) for hz in axes["frequency_hz"]]}
    given = {name: values for name, values in axes.items() if len(values)}
    for values in product(*given.values()):
        wanted = _changed(fitted.drives, {name: [value] for name, value in zip(given, values, strict=True)})
        measured = [drive for drive in wanted if drive in fitted.drives]
        # With none measured, the prediction itself refuses and says why.
        drives += measured if form == "free" and measured else wanted
    return list(dict.fromkeys(drives))
