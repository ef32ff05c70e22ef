"""A fitted tracer as a reference, on the rows of a sample's measurement. Rows are real, with unit noise."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import ComplexArray, FloatArray, Progress
from mps_analysis.dictionary.curve import Curve
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mps_analysis.measurements.signal_sets import with_harmonics
from mps_analysis.recordings.bursts import repeat_variance
from mps_analysis.sensing.transfer import transfer_at
from mps_analysis.signal import Signal

# A parabola through three temperatures this far apart is exact to about 1e-4.
NODE_SPACING_K = 5.0
_AMPLITUDE_STEP = 0.01
# Of the log amplitude. Below this, the effect is less than the solver's own error.
_NEGLIGIBLE_DEPARTURE = 5e-5
_POOLED_HARMONICS = 5
_CLEAR_NOISE_RATIO = 2.0
_LARGEST_AMPLITUDE_ERROR = 0.2


def real_rows(values: ComplexArray, noise: FloatArray) -> FloatArray:
    """Real and imaginary parts along the last axis, scaled so that the noise of each is 1."""
    return np.ascontiguousarray(values * (np.sqrt(2) / noise), dtype=complex).view(float)


def beside_fit(fit: Fit, signal: Signal) -> tuple[Signal, FloatArray]:
    """The signal cut to the fit's harmonics, and its noise. Raises InputError where it cannot be judged."""
    if not fit.signals:
        raise InputError("The tracer has no fitted signals, so nothing is known of the receive chain.")
    if signal.unit != fit.signals[0].unit:
        raise InputError(f"It is in {signal.unit!r}, but the fit is in {fit.signals[0].unit!r}.")
    ratio = signal.played_amplitude_t / signal.drive.amplitude_t
    if not abs(ratio - 1) <= _LARGEST_AMPLITUDE_ERROR:
        raise InputError(
            f"Its measured amplitude is {ratio:.0%} of the nominal one. Name the drive by its real amplitude."
        )
    fit.verdict.require_predictions()
    harmonics = transfer_at(fit, signal.drive).harmonics
    is_held = np.isin(harmonics, signal.harmonics)
    if not is_held.any():
        raise InputError(f"It has none of the fit's harmonics, {', '.join(map(str, harmonics))}.")
    cut = with_harmonics(signal, harmonics)
    return cut, steadied_noise(cut, noise_of_fit(fit, signal.drive)[is_held])


def steadied_noise(signal: Signal, usual: FloatArray) -> FloatArray:
    """The usual noise at the sample's level, except at harmonics that clearly differ.

    Weights that changed by chance from sample to sample would turn a fixed misfit into scatter.
    """
    if (own := own_noise(signal)) is None:
        return usual
    scaled = usual * np.median(own / usual)
    return np.where(np.abs(np.log(own / scaled)) < np.log(_CLEAR_NOISE_RATIO), scaled, own)


def own_noise(signal: Signal) -> FloatArray | None:
    count = 0 if signal.repeats is None else len(signal.repeats)
    if signal.noise is not None and signal.noise.all():
        variance = signal.noise**2
    elif (of_one := repeat_variance(signal.repeats)) is not None:
        variance = of_one / count
    else:
        return None
    if count:
        # The scatter of a few pulses is itself noisy, and neighbouring harmonics have much the same.
        mirrored = np.pad(variance, _POOLED_HARMONICS // 2, "symmetric")
        variance = np.convolve(mirrored, np.ones(_POOLED_HARMONICS), "valid") / _POOLED_HARMONICS
    return np.sqrt(variance) if (variance > 0).all() else None


def noise_of_fit(fit: Fit, drive: Drive) -> FloatArray:
    """That of the fitted samples, or else their residual."""
    if (noise := fit.noise(drive)) is not None:
        return noise
    return np.full(len(transfer_at(fit, drive).harmonics), residual_level(fit))


def residual_level(fit: Fit) -> float:
    """The RMS residual of one harmonic, and never 0."""
    measured = np.concatenate([signal.values for signal in fit.signals])
    return float(max(fit.residual, 1e-7) * np.sqrt(np.mean(np.abs(measured) ** 2)))


class FitReference:
    """`near_k` is the temperature about which its rows must be accurate."""

    def __init__(
        self,
        fit: Fit,
        signals: Sequence[Signal],
        noise: FloatArray,
        is_immobile: bool,
        progress: Progress | None,
    ) -> None:
        self.source, self._noise = fit, noise
        self.reach_pa_s = fit.reach_pa_s
        # For each draw: how far the log of a stated viscosity may be from the true one.
        self.viscosity_errors = fit.ensemble.new_samples[:, 1]
        self._responses = [_Response(fit, signal, is_immobile, progress) for signal in signals]

    def expected(self, viscosity_pa_s: ArrayLike, kelvin: float, near_k: float) -> FloatArray:
        """(..., rows) for the fit's own amount of iron, and for viscosities of any shape."""
        parts = [response.at(viscosity_pa_s, kelvin, self._node(near_k)) for response in self._responses]
        return real_rows(np.concatenate(parts, axis=-1), self._noise)

    def errors(self, viscosity_pa_s: float, near_k: float) -> FloatArray:
        """(draws, rows): how the true signal may differ from the expected one, noise apart."""
        parts = [response.errors(viscosity_pa_s, self._node(near_k)) for response in self._responses]
        return real_rows(np.concatenate(parts, axis=-1), self._noise)

    def _node(self, kelvin: float) -> int:
        return round((kelvin - self.source.temperature_k) / NODE_SPACING_K)


class _Response:
    """What a fit expects of one signal. Temperatures are solved at nodes around the fit's own."""

    def __init__(self, fit: Fit, signal: Signal, is_immobile: bool, progress: Progress | None) -> None:
        self._fit, self._drive, self._is_immobile, self._progress = fit, signal.drive, is_immobile, progress
        self._transfer = transfer_at(fit, signal.drive)
        self._is_held = np.isin(self._transfer.harmonics, signal.harmonics)
        self._window = fit.options.window or signal.window or fit.window(signal.drive)
        self._departure = math.log(signal.played_amplitude_t / signal.drive.amplitude_t)
        # A search asks for the same few curves hundreds of times.
        self._curves: dict[tuple[int, float], Curve] = {}

    def at(self, viscosity_pa_s: ArrayLike, kelvin: float, node: int) -> ComplexArray:
        values = centre = self._curve(node).at(viscosity_pa_s)
        if abs(offset := (kelvin - self._kelvin(node)) / NODE_SPACING_K) > 1e-9:
            below, above = (self._curve(node + side).at(viscosity_pa_s) for side in (-1, 1))
            values = centre + offset * (above - below) / 2 + offset**2 * ((above + below) / 2 - centre)
        if abs(self._departure) > max(_NEGLIGIBLE_DEPARTURE, self._fit.ensemble.misfit_share / 10):
            # The secant ends at the nearest solved amplitude, so that large departures are right too.
            step = _AMPLITUDE_STEP * (round(self._departure / _AMPLITUDE_STEP) or 1)
            changed = self._curve(node, amplitude_ratio=math.exp(step)).at(viscosity_pa_s)
            values = values + (changed - centre) * self._departure / step
        return (self._transfer.values * values)[..., self._is_held]

    def errors(self, viscosity_pa_s: float, node: int) -> ComplexArray:
        kelvin, harmonics = self._kelvin(node), self._transfer.harmonics
        felt_pa_s = math.inf if self._is_immobile else viscosity_pa_s
        members = self._fit.span(
            felt_pa_s, self._drive, kelvin, harmonics, with_draws=True, window=self._window
        )
        best, spanned = self._transfer.values * members[0], members[1:]
        misfits = self._fit.misfit_draws(self._drive, harmonics, best)
        if not self._is_immobile:
            spanned = spanned + self._fit.temperature_draws(viscosity_pa_s, self._drive, kelvin, harmonics)
        return (self._transfer.draws * spanned + misfits - best)[:, self._is_held]

    def _kelvin(self, node: int) -> float:
        return self._fit.temperature_k + node * NODE_SPACING_K

    def _curve(self, node: int, *, amplitude_ratio: float = 1.0) -> Curve:
        key = (node, amplitude_ratio)
        if key not in self._curves:
            self._curves[key] = self._fit.curve(
                replace(self._drive, amplitude_t=self._drive.amplitude_t * amplitude_ratio),
                self._kelvin(node),
                harmonics=self._transfer.harmonics,
                window=self._window,
                is_immobile=self._is_immobile,
                progress=self._progress,
            )
        return self._curves[key]
