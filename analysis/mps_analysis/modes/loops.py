"""Magnetisation loops and the point-spread function, dM/dB while the field rises."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from mps_analysis.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.measurements.signal_sets import with_harmonics
from mps_analysis.metrics import sampled_period
from mps_analysis.modes.levels import DETECTED_SIGMAS
from mps_analysis.signal import Signal
from mps_analysis.value import Value

QUANTITIES = ("peak_moment", "remanence", "coercive_field_t", "loss", "psf_width_t", "psf_shift_t")
MOST_FUNDAMENTAL_ERROR = 0.1
_POINTS = 2048
_period = partial(sampled_period, points=_POINTS)
_DRAWS = 40
# Near its turning points the field stands still, and dM/dB would be noise over nothing.
_LEAST_SLOPE = 0.3
_LEAST_SWEPT = 0.8
_GAP_HARMONICS = 6
# A PSF's width may change by the second share, when only the first of the harmonics is kept.
_COARSER, _UNRESOLVED = 0.75, 0.1
_Quantities = dict[str, float | str]  # Each of `QUANTITIES`, or why there is none.


@dataclass(frozen=True, eq=False)
class Loop:
    """The moment is in the signal's unit, and the loss for each cycle in that unit times tesla."""

    signal: Signal  # With only the harmonics that were used.
    field_t: FloatArray
    moment: FloatArray
    psf_field_t: FloatArray  # Empty where the drive has no single rise.
    psf: FloatArray
    quantities: dict[str, Value]

    @property
    def fundamental_error(self) -> float:
        """Relative."""
        return 0.0 if self.signal.noise is None else float(self.signal.noise[0] / abs(self.signal.values[0]))

    @property
    def has_fundamental(self) -> bool:
        """Whether it is known well enough for any number to be taken from the curves."""
        return self.fundamental_error <= MOST_FUNDAMENTAL_ERROR

    def withholding(self, names: Iterable[str], reason: str) -> Self:
        return replace(self, quantities=self.quantities | dict.fromkeys(names, Value(None, reason=reason)))


def loop_curves(
    field_t: ComplexArray, offset_t: float, harmonics: IntArray, rate: ComplexArray, points: int = 400
) -> tuple[FloatArray, FloatArray]:
    """Field and moment round one closed period, from the field's c_1, c_2, ... and c_n of dM/dt."""
    field = offset_t + _period(np.arange(1, len(field_t) + 1), field_t, points=points)
    moment = _period(harmonics, rate / (1j * harmonics), points=points)
    return np.append(field, field[0]), np.append(moment, moment[..., :1], axis=-1)


def measure_loop(signal: Signal) -> Loop:
    """`signal` holds c_n of the moment, fundamental included. Its noise becomes each quantity's spread."""
    field = _Field(signal.drive, signal.played_amplitude_t)
    draws: list[_Quantities] = []
    if signal.noise is not None:
        errors = np.random.default_rng(0).normal(size=(_DRAWS, len(signal.values), 2)) @ [1, 1j] / np.sqrt(2)
        # Where the harmonics are cut off is part of the scatter, so each draw is cut anew.
        rows = signal.values + signal.noise * errors
        for row in rows:
            row[_usable_count(signal, row) :] = 0
        _, draws = field.loops(signal.harmonics, rows)
    signal = with_harmonics(signal, signal.harmonics[: _usable_count(signal, signal.values)])
    harmonics, values = signal.harmonics, signal.values
    if len(harmonics) < 2:
        raise InputError("no harmonic above the first stands out from the noise")
    fewer = values * (harmonics <= _COARSER * harmonics[-1])
    (psf, _), (found, coarse) = field.loops(harmonics, np.array([values, fewer]))
    quantities = {name: _with_spread(found[name], [draw[name] for draw in draws]) for name in QUANTITIES}
    width, coarser = found["psf_width_t"], coarse["psf_width_t"]
    if not isinstance(width, str) and (isinstance(coarser, str) or abs(coarser / width - 1) > _UNRESOLVED):
        quantities["psf_width_t"] = Value(None, reason="it is too narrow for the usable harmonics")
    curves = loop_curves(field.series_t, signal.drive.offset_t, harmonics, 1j * harmonics * values)
    return Loop(signal, *curves, field.values_t[field.rise], psf, quantities)


def loops_of(drive: Drive, harmonics: IntArray, rows: ComplexArray) -> tuple[FloatArray, list[_Quantities]]:
    """For each row of c_n of a moment: its PSF, and its quantities."""
    return _Field(drive, drive.amplitude_t).loops(harmonics, rows)


def _with_spread(value: float | str, draws: list[float | str]) -> Value:
    if isinstance(value, str):
        return Value(None, reason=value)
    numbers = [draw for draw in draws if not isinstance(draw, str)]
    if len(numbers) < 0.9 * len(draws):
        return Value(None, reason="the noise is too large")
    return Value(value, float(np.std(numbers, ddof=1)) if numbers else None)


def _usable_count(signal: Signal, values: ComplexArray) -> int:
    """Up to the last harmonic that stands out before a long gap. Beyond it there is only noise to add."""
    last, noise = 1, 0 if signal.noise is None else signal.noise
    for harmonic in signal.harmonics[np.abs(values) > DETECTED_SIGMAS * noise].tolist():
        if harmonic <= last + _GAP_HARMONICS or _drives_strongly(signal.drive, harmonic):
            last = harmonic
    return int(np.searchsorted(signal.harmonics, last)) + 1


def _drives_strongly(drive: Drive, harmonic: int) -> bool:
    shape = drive.waveform.coefficients
    return harmonic <= len(shape) and abs(shape[harmonic - 1]) > 0.01 * abs(shape[0])


class _Field:
    """One period of a drive. `rise` indexes its one steep climb, and is empty where it has none."""

    def __init__(self, drive: Drive, amplitude_t: float) -> None:
        self.drive = drive
        self.series_t = amplitude_t * np.array(drive.waveform.coefficients)
        orders = np.arange(1, len(self.series_t) + 1)
        self.values_t = drive.offset_t + _period(orders, self.series_t)
        self.slope_t = _period(orders, 1j * orders * self.series_t)
        around = np.roll(np.arange(_POINTS), _POINTS // 2 - int(self.slope_t.argmax()))
        ends = _ends_around(self.slope_t[around] > _LEAST_SLOPE * self.slope_t.max(), _POINTS // 2)
        self.rise = around[ends[0] : ends[1] + 1]
        if np.ptp(self.values_t[self.rise]) < _LEAST_SWEPT * np.ptp(self.values_t):
            self.rise = self.rise[:0]

    def loops(self, harmonics: IntArray, rows: ComplexArray) -> tuple[FloatArray, list[_Quantities]]:
        moments, rates = _period(harmonics, rows), _period(harmonics, 1j * harmonics * rows)
        psfs, tops = rates[:, self.rise] / self.slope_t[self.rise], moments.max(axis=1)
        found: dict[str, Any] = dict.fromkeys(QUANTITIES, ["the drive has no single steady rise"] * len(rows))
        found["peak_moment"] = ((tops - moments.min(axis=1)) / 2).tolist()
        found["loss"] = (2 * np.pi * (rates @ self.values_t) / _POINTS).tolist()
        if len(self.rise):
            peaks = map(partial(_peak, self.values_t[self.rise]), psfs)
            found["psf_width_t"], found["psf_shift_t"] = zip(*peaks, strict=True)
            if self.drive.is_half_wave_symmetric:
                found["remanence"] = (-_at_rising_zero(self.values_t[None], moments) / tops).tolist()
                found["coercive_field_t"] = _at_rising_zero(moments, self.values_t[None]).tolist()
            else:
                reason = "a coil cannot see the mean moment that an offset or an uneven drive leaves"
                found["remanence"] = found["coercive_field_t"] = [reason] * len(rows)
        return psfs, [dict(zip(found, row, strict=True)) for row in zip(*found.values(), strict=True)]


def _ends_around(is_inside: BoolArray, place: int) -> tuple[int, int]:
    """The first and last index of the unbroken stretch that holds `place`."""
    outside = np.flatnonzero(~is_inside)
    before, after = outside[outside < place], outside[outside > place]
    return int(before.max(initial=-1)) + 1, int(after.min(initial=len(is_inside))) - 1


def _at_rising_zero(crossing: FloatArray, other: FloatArray) -> FloatArray:
    """For each row, `other` where `crossing` rises most steeply through 0. One row stands for all."""
    is_above, steps = crossing > 0, np.zeros(crossing.shape)
    rows, places = np.divmod(np.flatnonzero(is_above > np.roll(is_above, 1, axis=1)), _POINTS)
    steps[rows, places] = crossing[rows, places] - crossing[rows, places - 1]
    pairs = steps.argmax(axis=1, keepdims=True) - np.array([1, 0])
    (low, high), (first, last) = (np.take_along_axis(each, pairs, axis=1).T for each in (crossing, other))
    return np.asarray(first + (last - first) * low / np.minimum(low - high, -1e-300))


def _peak(field_t: FloatArray, psf: FloatArray) -> tuple[float | str, float | str]:
    """The full width at half maximum, and the field at the top."""
    top = int(psf.argmax())
    if top in (0, len(psf) - 1) or psf[top] <= 0:
        return ("dM/dB has no peak within the swept field",) * 2
    # A parabola's slope midway between two points is that of their chord.
    before, after = ((psf[top] - psf[i]) / (field_t[top] - field_t[i]) for i in (top - 1, top + 1))
    span_t = field_t[top + 1] - field_t[top - 1]
    shift_t = float(field_t[top - 1] + field_t[top] + span_t * before / (before - after)) / 2
    half = psf[top] / 2
    first, last = _ends_around(psf > half, top)
    if first == 0 or last == len(psf) - 1:
        return "dM/dB does not fall to half within the swept field; raise the amplitude", shift_t
    left_t, right_t = (
        np.interp(half, psf[pair], field_t[pair]) for pair in ([first - 1, first], [last + 1, last])
    )
    return float(right_t - left_t), shift_t
