"""Predicting signals from fits, with their intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal, get_args

import numpy as np

from mps_analysis.arrays import FloatArray, Progress
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError, require_kelvin
from mps_analysis.fitting import Fit, interval
from mps_analysis.fitting.forward import table_temperatures
from mps_analysis.fitting.observations import temperature_of, viscosity_of
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.metric_intervals import draws_of
from mps_analysis.models.limits import require_viscosity
from mps_analysis.properties.kinds import What
from mps_analysis.same_drive import as_played
from mps_analysis.showing import Chart, Plotted, Row, with_interval
from mps_analysis.signal import Signal, periods_chart
from mpsctl.storage.fit_file import Fits, read_fits
from mpsctl.workflows.properties import properties_of, read_tracers, weak_spectra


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
            for row, ends in zip(rows, [] if intervals is None else intervals.tolist(), strict=False):
                row |= with_interval(key, row[key], ends)
        return rows

    def _headline(self) -> str:
        return f"of {self.signal.label}"

    def _is_simulated(self) -> bool:
        return self.signal.simulated

    def _chart(self) -> Chart:
        return periods_chart([self.signal])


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
    progress: Progress | None = None,
) -> list[Any]:
    """Predict at every combination of the given values. What is left out means every fitted value.

    The viscosity of a glycerol mixture follows the temperature; any other stays as given or as fitted.

    fit: a `Fit` or the path of a fit file.
    tracer: the one to use, where there are several.
    viscosities_pa_s, glycerol_vol_percents: the liquids, in Pa s or in % by volume.
    frequencies_hz, amplitudes_t, offsets_t: the drives, in Hz and in T.
    temperatures_k, iron_kg: in K and in kg.
    what: `signal` gives `Prediction`s. `loop`, `psf`, `heating`, `susceptibility` and `magnetisation` give a
        `Property` of the particles alone, at any drive. With no amplitude or offset, the susceptibility is
        that of a vanishing field.
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    if what not in ("signal", *get_args(What)):
        raise InputError(f"“what” is {what!r}, but must be signal or one of {', '.join(get_args(What))}.")
    axes = {"frequency_hz": frequencies_hz, "amplitude_t": amplitudes_t, "offset_t": offsets_t}
    if what != "signal":
        if iron_kg is not None:
            raise InputError(
                "An iron mass scales only the signal. The particles' properties are for each kg."
            )
        found = []
        for each in read_tracers(fit, tracer):
            stated = _liquids(each.fit, viscosities_pa_s, glycerol_vol_percents, temperatures_k)
            wanted = _changed(each.fit.drives, axes)
            plain = list(dict.fromkeys((viscosity, kelvin) for viscosity, _, kelvin, _ in stated))
            for viscosity, kelvin in plain:
                require_viscosity(viscosity)
                require_kelvin(kelvin)
            if what == "susceptibility" and not (amplitudes_t or offsets_t):
                found += weak_spectra(each, frequencies_hz, plain)
            else:
                found += properties_of(what, each, wanted, plain, progress)
        return found
    predictions = []
    for fitted in read_fits(fit, tracer):
        liquids = _liquids(fitted, viscosities_pa_s, glycerol_vol_percents, temperatures_k)
        drives = _drives(fitted, axes)
        # Drives of one amplitude share the solver's tables.
        for kelvin in dict.fromkeys(liquid[2] for liquid in liquids):
            for drive in sorted(drives, key=lambda drive: drive.amplitude_t):
                fitted.expect([each[0] for each in liquids if each[2] == kelvin], drive, kelvin, progress)
        for (viscosity, percent, kelvin, notes), drive in product(liquids, drives):
            signal = fitted.predict(viscosity, drive, kelvin, iron_kg=iron_kg)
            signal = replace(signal, glycerol_vol_percent=percent, warnings=(*signal.warnings, *notes))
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
) -> list[tuple[float, float | None, float, tuple[str, ...]]]:
    """(viscosity, glycerol share, temperature, notes)"""
    fitted_k = table_temperatures([temperature_of(signal) for signal in fitted.signals])
    liquids: list[tuple[float, float | None, float, tuple[str, ...]]] = []
    if viscosities_pa_s or percents:
        for kelvin in temperatures_k or sorted(set(fitted_k)):
            liquids += [(viscosity, None, kelvin, ()) for viscosity in viscosities_pa_s]
            liquids += [
                (glycerol_viscosity_pa_s(percent, kelvin), percent, kelvin, ()) for percent in percents
            ]
    elif temperatures_k:
        held = ("Samples that are no glycerol mixture keep their fitted viscosity at the new temperature.",)
        for kelvin in temperatures_k:
            for signal in fitted.signals:
                if (percent := signal.glycerol_vol_percent) is not None:
                    liquids.append((glycerol_viscosity_pa_s(percent, kelvin), percent, kelvin, ()))
                else:
                    liquids.append((viscosity_of(signal), None, kelvin, () if kelvin in fitted_k else held))
    else:
        liquids = [
            (viscosity_of(s), s.glycerol_vol_percent, k, ())
            for s, k in zip(fitted.signals, fitted_k, strict=True)
        ]
    return list(dict.fromkeys(liquids))


def _changed(drives: Sequence[Drive], axes: Mapping[str, Sequence[float]]) -> list[Drive]:
    given = {name: values for name, values in axes.items() if len(values)}
    changes: list[dict[str, Any]] = [dict(zip(given, each, strict=True)) for each in product(*given.values())]
    return list(dict.fromkeys(replace(drive, **change) for change in changes for drive in drives))


def _drives(fitted: Fit, axes: Mapping[str, Sequence[float]]) -> list[Drive]:
    form, drives = fitted.options.transfer, []
    if form in ("free", "shared"):
        axes = {**axes, "frequency_hz": [as_played(hz, fitted.drives) for hz in axes["frequency_hz"]]}
    for values in product(*([[value] for value in axis] or [[]] for axis in axes.values())):
        wanted = _changed(fitted.drives, dict(zip(axes, values, strict=True)))
        measured = [drive for drive in wanted if drive in fitted.drives]
        # With none measured, the prediction itself refuses and says why.
        drives += measured if form == "free" and measured else wanted
    return list(dict.fromkeys(drives))
