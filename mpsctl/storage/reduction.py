"""From stored bursts to signals. A live run and a saved one both come this way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.details import Details
from mps_analysis.drive import Drive, Window
from mps_analysis.errors import InputError, Remark
from mps_analysis.measurements.screening import LACKS_EMPTY, ONE_EMPTY_USED
from mps_analysis.recordings.bursts import burst_harmonics, noise_of_mean, refer_to_field
from mps_analysis.signal import Signal
from mpsctl.protocol import Sample
from mpsctl.storage.acquisitions import Bursts, Header

HIGHEST_HARMONIC = 101
_LEAST_DRIVEN = 1e-4
_LEAST_FEEDTHROUGH_LEFT = 1e-3
_HIGHEST_DISTORTED = 15
_HIGHEST_JUDGED = 15
_CLEARLY_APART = 11.0  # Times the noise.
_TOLERATED_DISTORTION = 1e-3
_SIDES = {"both": (True, True), "before": (True, False), "after": (False, True), "none": (False, False)}


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One acquisition at the receive coil, background and all."""

    header: Header
    window: Window
    repeats: ComplexArray  # (repeats, harmonics from 1)
    noise: FloatArray | None  # Of their mean.
    amplitude_t: float
    periods_averaged: int
    distortion: float | None
    span_s: float  # By the rig's clock, with ramps and cooling.

    @property
    def values(self) -> ComplexArray:
        return np.asarray(self.repeats.mean(axis=0))

    @property
    def judged_rows(self) -> IntArray:
        """The fundamental is mostly feedthrough and drifts; the strong low harmonics tell the story."""
        return self.header.drive.harmonics_up_to(min(_HIGHEST_JUDGED, self.repeats.shape[1]))[1:] - 1


def highest_harmonic(samples_per_period: int) -> int:
    return min(HIGHEST_HARMONIC, (samples_per_period - 1) // 2)


def field_amplitude_t(drive: Drive, current_fundamental_a: ComplexArray, sensitivity_t_per_a: float) -> float:
    fundamental_t = np.abs(current_fundamental_a).mean() * sensitivity_t_per_a
    return float(fundamental_t / abs(drive.waveform.coefficients[0]))


def _distortion(drive: Drive, current_a: ComplexArray) -> float:
    """Of the mean current, given as harmonics from 1. Only what stands clear of the probe's noise counts."""
    sizes, asked = np.abs(current_a), np.zeros(len(current_a))
    shape = np.abs(drive.waveform.coefficients[: len(asked)])
    asked[: len(shape)] = shape
    misses = np.abs(sizes / sizes[0] - asked / asked[0])[1:]
    judged = misses[: _HIGHEST_DISTORTED - 1]
    return float(np.linalg.norm(judged[judged > 4 * np.median(misses)]))


def reduce(header: Header, bursts: Bursts, periods: tuple[int, int] | None = None) -> Spectrum:
    first, last = periods or (1, header.periods)
    if not 1 <= first <= last <= header.periods:
        raise InputError(f"Periods {first} to {last} were asked for, but the run has 1 to {header.periods}.")
    window = Window("burst", header.ramp_periods, first - 1, last - first + 1)
    span = (header.samples_per_period, window.ramp_periods + window.skipped_periods, window.kept_periods)
    highest = bursts.pulse_harmonics_v.shape[-1]
    frequencies_hz = header.drive.frequency_hz * np.arange(1, highest + 1)

    def skew(seconds: float) -> ComplexArray:
        return np.exp(2j * np.pi * frequencies_hz * seconds)

    gain = header.receive.response(frequencies_hz) * skew(header.signal_skew_s)
    currents_a = burst_harmonics(bursts.current_a, *span, highest)
    current_a = currents_a[:, 0] / skew(header.current_skew_s)[0]
    repeats = refer_to_field(burst_harmonics(bursts.signal_v, *span, highest) / gain, current_a)
    noise = noise_of_mean(bursts.pulse_harmonics_v)
    if noise is not None:
        noise = noise / np.abs(gain) * np.sqrt(header.periods / window.kept_periods)
    amplitude_t = field_amplitude_t(header.drive, current_a, header.sensitivity_t_per_a)
    averaged = bursts.pulse_times_s.size * window.kept_periods
    distortion = _distortion(header.drive, currents_a.mean(axis=0)) if amplitude_t and highest > 1 else None
    burst_s = (header.periods + 2 * header.ramp_periods) / header.drive.frequency_hz
    span_s = float(np.ptp(bursts.pulse_times_s)) + burst_s
    return Spectrum(header, window, repeats, noise, amplitude_t, averaged, distortion, span_s)


@dataclass(frozen=True)
class Triplet:
    """A sample's acquisition with the nearest empties at its drive. An interrupted run may lack one."""

    before: Spectrum | None
    sample: Spectrum
    after: Spectrum | None

    def empties(self, background: str) -> list[Spectrum]:
        sides = zip((self.before, self.after), _SIDES[background], strict=True)
        return [empty for empty, wanted in sides if wanted and empty]


def triplets(spectra: Sequence[Spectrum]) -> Iterator[Triplet]:
    """`spectra` are those of one attempt at one sample, in the order in which they were taken."""
    empties: dict[Drive, list[tuple[int, Spectrum]]] = {}
    for index, spectrum in enumerate(spectra):
        if spectrum.header.role == "empty":
            empties.setdefault(spectrum.header.drive, []).append((index, spectrum))
    for index, spectrum in enumerate(spectra):
        if spectrum.header.role == "sample":
            candidates = empties.get(spectrum.header.drive, [])
            before = next((empty for place, empty in reversed(candidates) if place < index), None)
            yield Triplet(before, spectrum, next((e for place, e in candidates if place > index), None))


def signals(
    sample: Sample, spectra: Sequence[Spectrum], *, simulated: bool, background: str = "both"
) -> list[Signal]:
    return [to_signal(sample, triplet, simulated, background) for triplet in triplets(spectra)]


def to_signal(sample: Sample, triplet: Triplet, simulated: bool, background: str = "both") -> Signal:
    if background not in _SIDES:
        raise InputError(f"The background is {background!r}, but must be one of {', '.join(_SIDES)}.")
    measured, header = triplet.sample, triplet.sample.header
    taken = triplet.empties(background)
    empties = _truly_empty(measured, taken)
    weighted = list(zip(_weights_in_time(header.time_s, empties), empties, strict=True))
    baseline = sum((weight * empty.values for weight, empty in weighted), np.zeros_like(measured.values))
    noise = measured.noise
    if noise is not None:
        noise = np.sqrt(noise**2 + sum((w * e.noise) ** 2 for w, e in weighted if e.noise is not None))
    warnings: tuple[str, ...] = ()
    if len(empties) < len(taken):
        which = "closing" if empties[0] is taken[0] else "opening"
        text = f"{sample.name}: its {which} empty measurement {ONE_EMPTY_USED}."
        warnings = (Remark(text, "left-out"),)
    elif len(empties) < sum(_SIDES[background]):
        left = "so drift is not corrected" if empties else "so no background is subtracted"
        which = "opening" if triplet.after and not triplet.before else "closing"
        text = f"{sample.name} at {header.drive.label} {LACKS_EMPTY[which]}, {left}."
        warnings = (Remark(text, "no empty"),)
    if (measured.distortion or 0) > _TOLERATED_DISTORTION:
        text = (
            f"The field of {header.drive.label} was distorted by over {_TOLERATED_DISTORTION:.1%}, which the "
            "analysis does not model. The signal's harmonics may be off by 15 times as much."
        )
        warnings += (Remark(text, "distortion"),)
    harmonics = header.drive.harmonics_up_to(len(baseline))
    rows = harmonics - 1
    return Signal(
        drive=header.drive,
        harmonics=harmonics,
        values=(measured.values - baseline)[rows],
        noise=None if noise is None else noise[rows],
        background=_background(header.drive, baseline, empties, noise)[rows] if empties else None,
        repeats=(measured.repeats - baseline)[:, rows],
        sample=sample.name,
        tracer=sample.tracer,
        batch=sample.batch,
        details=Details(sample.details),
        receive_gain=header.receive.gain,
        viscosity_pa_s=sample.viscosity_pa_s,
        temperature_k=sample.temperature_k,
        glycerol_vol_percent=sample.glycerol_vol_percent,
        iron_kg=sample.iron_mg * 1e-6 if sample.iron_mg else None,
        measured_amplitude_t=measured.amplitude_t,
        field_distortion=measured.distortion,
        window=measured.window,
        periods_averaged=measured.periods_averaged,
        time_s=header.time_s,
        simulated=simulated,
        hum_harmonics=header.hum_harmonics,
        warnings=warnings,
    )


def _truly_empty(sample: Spectrum, empties: list[Spectrum]) -> list[Spectrum]:
    """Without one of two that still held this vial, or the one before it."""
    if len(empties) < 2 or sample.noise is None:
        return empties
    rows = sample.judged_rows

    def size(values: ComplexArray | FloatArray) -> float:
        return float(np.linalg.norm(values[rows]))

    apart = size(empties[0].values - empties[1].values)
    if apart > _CLEARLY_APART * size(sample.noise):
        for empty, other in empties, empties[::-1]:
            is_like_the_sample = size(empty.values - sample.values) < 0.2 * apart
            if size(empty.values) > 3 * size(other.values) or (
                is_like_the_sample and size(empty.values) > size(other.values) / 3
            ):
                return [other]
    return empties


def _background(
    drive: Drive, baseline: ComplexArray, empties: Sequence[Spectrum], noise: FloatArray | None
) -> FloatArray:
    """The size of the empty chamber's harmonics, against which a fit chooses those of the sample.

    A shaped drive feeds its own overtones through, as large as the signal. There only what subtraction may
    leave counts, or a triangle would have no harmonic to fit.
    """
    size = np.abs(baseline)
    shape = np.abs(drive.waveform.coefficients[: len(size)])
    driven = 1 + np.flatnonzero(shape[1:] > _LEAST_DRIVEN * shape[0])
    drift = np.abs(empties[-1].values - empties[0].values)
    size[driven] = np.maximum(drift, _LEAST_FEEDTHROUGH_LEFT * size)[driven]
    return np.maximum(size, 0 if noise is None else noise)


def _weights_in_time(time_s: float, empties: Sequence[Spectrum]) -> list[float]:
    if len(empties) < 2:
        return [1.0] * len(empties)
    later = float(np.interp(time_s, [empty.header.time_s for empty in empties], [0, 1]))
    return [1 - later, later]
