"""What a sample is held against, on the rows of its measurement. Rows are real, and have unit noise."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d

from mps_analysis.arrays import ComplexArray, FloatArray, Progress
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mps_analysis.measurements.signal_sets import with_harmonics
from mps_analysis.recordings.bursts import repeat_variance
from mps_analysis.sensing.response import Response, nearest_node, reach_pa_s
from mps_analysis.signal import Signal

_POOLED_HARMONICS = 5
_CLEAR_NOISE_RATIO = 2.0
_LARGEST_AMPLITUDE_ERROR = 0.2


def real_rows(values: ComplexArray, noise: FloatArray) -> FloatArray:
    """Real and imaginary parts along the last axis, scaled so that the noise of each is 1."""
    return np.ascontiguousarray(values * (np.sqrt(2) / noise), dtype=complex).view(float)


def _amplitude_ratio(signal: Signal) -> float:
    return (signal.measured_amplitude_t or signal.drive.amplitude_t) / signal.drive.amplitude_t


def beside_fit(fit: Fit, signal: Signal) -> tuple[Signal, FloatArray]:
    """The signal cut to the fit's harmonics, and its noise. Raises InputError where it cannot be judged."""
    if signal.unit != fit.signals[0].unit:
        raise InputError(f"It is in {signal.unit!r}, but the fit is in {fit.signals[0].unit!r}.")
    ratio = _amplitude_ratio(signal)
    if not abs(ratio - 1) <= _LARGEST_AMPLITUDE_ERROR:
        raise InputError(
            f"Its measured amplitude is {ratio:.0%} of the nominal one. Name the drive by its real amplitude."
        )
    response = Response(fit, signal.drive, signal.window)
    is_held = np.isin(response.harmonics, signal.harmonics)
    if not is_held.any():
        raise InputError(f"It has none of the fit's harmonics, {', '.join(map(str, response.harmonics))}.")
    cut = with_harmonics(signal, response.harmonics)
    return cut, steadied_noise(cut, noise_of_fit(response)[is_held])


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
        variance = uniform_filter1d(variance, _POOLED_HARMONICS, mode="reflect")
    return np.sqrt(variance) if (variance > 0).all() else None


def noise_of_fit(response: Response) -> FloatArray:
    """That of the fitted samples, or else their residual."""
    fit = response.fit
    if (noise := fit.noise(response.drive)) is not None:
        return noise
    return np.full(len(response.harmonics), residual_level(fit))


def residual_level(fit: Fit) -> float:
    """The RMS residual of one harmonic, and never 0."""
    measured = np.concatenate([signal.values for signal in fit.signals])
    return float(max(fit.residual, 1e-7) * np.sqrt(np.mean(np.abs(measured) ** 2)))


class Reference(Protocol):
    """One thing that a sample may hold, on the rows of that sample's measurement.

    `near_k` is the temperature about which it must be accurate.
    """

    @property
    def source(self) -> object:
        """References with one source share its errors, draw for draw."""

    @property
    def reach_pa_s(self) -> tuple[float, float]: ...

    @property
    def viscosity_errors(self) -> FloatArray:
        """For each draw: how far the log of a stated viscosity may be from the true one."""

    def expected(self, viscosity_pa_s: ArrayLike, kelvin: float, near_k: float) -> FloatArray:
        """(..., rows) for the source's own amount of iron."""

    def errors(self, viscosity_pa_s: float, near_k: float) -> FloatArray:
        """(draws, rows)"""


class FitReference:
    """A fitted tracer on the rows of one sample."""

    def __init__(
        self,
        fit: Fit,
        signals: Sequence[Signal],
        noise: FloatArray,
        is_immobile: bool,
        progress: Progress | None,
    ) -> None:
        self.source, self._noise = fit, noise
        self.reach_pa_s = reach_pa_s(fit)
        self.viscosity_errors = fit.ensemble.new_samples[:, 1]
        self._drives = []
        for signal in signals:
            response = Response(fit, signal.drive, signal.window, progress, is_immobile=is_immobile)
            self._drives.append(
                (response, np.isin(response.harmonics, signal.harmonics), _amplitude_ratio(signal))
            )

    def expected(self, viscosity_pa_s: ArrayLike, kelvin: float, near_k: float) -> FloatArray:
        node = nearest_node(self.source, near_k)
        parts = [
            response.at(viscosity_pa_s, kelvin, node, amplitude_ratio)[..., is_held]
            for response, is_held, amplitude_ratio in self._drives
        ]
        return real_rows(np.concatenate(parts, axis=-1), self._noise)

    def errors(self, viscosity_pa_s: float, near_k: float) -> FloatArray:
        node = nearest_node(self.source, near_k)
        parts = [response.errors(viscosity_pa_s, node)[:, is_held] for response, is_held, _ in self._drives]
        return real_rows(np.concatenate(parts, axis=-1), self._noise)
