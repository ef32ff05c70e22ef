"""One left-out signal beside its prediction, beside plain interpolation, and beside its noise."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.measurements.axes import AXES, Axis, levels_of
from mps_analysis.measurements.same_drive import have_same_shape
from mps_analysis.metrics import is_judged, nrmse_percent, peak_to_peak, shared_values
from mps_analysis.recordings.bursts import repeat_noise
from mps_analysis.signal import Signal

# With more noise than this share of its overtones, a signal's NRMSE tells of the noise and not of the model.
_MOSTLY_NOISE = 0.3


@dataclass(frozen=True, eq=False)
class Comparison:
    """On the harmonics that the refit chose. Errors are in %."""

    measured: Signal
    predicted: Signal
    interpolated: Signal | None
    gain: float  # The real factor on the prediction that suits this sample best, over all its drives.
    nrmse_percent: float
    rescaled_nrmse_percent: float
    interpolation_nrmse_percent: float | None
    rescaled_interpolation_nrmse_percent: float | None

    @property
    def noise(self) -> FloatArray | None:
        return _noise_of(self.measured)

    @cached_property
    def noise_nrmse_percent(self) -> float | None:
        """What a perfect prediction would get."""
        noise = self.noise
        return None if noise is None else nrmse_percent(self.measured, _plus(self.measured, noise))

    @cached_property
    def is_mostly_noise(self) -> bool:
        return _is_mostly_noise(self.measured)


def compare(pairs: Sequence[tuple[Signal, Signal]], others: Sequence[Signal], axis: Axis) -> list[Comparison]:
    """(measured, predicted) for all drives of one sample."""
    lines = [interpolate(measured, others, axis) for measured, _ in pairs]
    gain = _best_gain(pairs)
    line_gain = _best_gain(
        [(measured, line) for (measured, _), line in zip(pairs, lines, strict=True) if line]
    )

    def error(measured: Signal, modelled: Signal, factor: float = 1.0) -> float:
        return nrmse_percent(measured, replace(modelled, values=factor * modelled.values))

    return [
        Comparison(
            measured=measured,
            predicted=predicted,
            interpolated=line,
            gain=gain,
            nrmse_percent=error(measured, predicted),
            rescaled_nrmse_percent=error(measured, predicted, gain),
            interpolation_nrmse_percent=error(measured, line) if line else None,
            rescaled_interpolation_nrmse_percent=error(measured, line, line_gain) if line else None,
        )
        for (measured, predicted), line in zip(pairs, lines, strict=True)
    ]


def relative_l2_percent(parts: Iterable[tuple[Signal, ComplexArray | FloatArray | None]]) -> float | None:
    """Of differences from some signals, over those that have one. Calibrated signals count as loops of M."""
    error = size = 0.0
    for signal, differences in parts:
        if differences is not None:
            scale = signal.harmonics * signal.drive.frequency_hz if signal.calibrated else 1.0
            error += float(np.sum(np.abs(differences / scale) ** 2))
            size += float(np.sum(np.abs(signal.values / scale) ** 2))
    return 100 * math.sqrt(error / size) if size else None


def interpolate(like: Signal, others: Sequence[Signal], axis: Axis = AXES["viscosity"]) -> Signal | None:
    """What one would do with no model: a straight line for each harmonic of M, per iron mass.

    It is straight in the logarithm of viscosity or frequency. It runs through the neighbour on each side, or
    beyond an end through the two nearest. It is level if there is only one, and None without any.
    """
    usable = [signal for signal in others if _differs_only_in({axis.name}, signal, like)]
    if axis.name == "temperature" and len(levels_of(usable, axis)) < 2:
        # A vial that is warmed changes its viscosity too.
        warmed = [signal for signal in others if _differs_only_in({axis.name, "viscosity"}, signal, like)]
        usable = [signal for signal in warmed if signal.sample == like.sample] or warmed
    levels, wanted = [level for level in levels_of(usable, axis) if math.isfinite(level)], axis.of(like)
    if not levels or wanted is None or math.isinf(wanted):
        return None
    blank = replace(like, noise=None, background=None, repeats=None, warnings=())
    if len(levels) == 1:
        return replace(
            blank, values=np.mean([_scaled_like(like, s) for s in usable if axis.is_at(s, levels[0])], axis=0)
        )
    upper = int(np.clip(np.searchsorted(levels, wanted), 1, len(levels) - 1))
    below, above = (
        np.mean([_scaled_like(like, s) for s in usable if axis.is_at(s, level)], axis=0)
        for level in levels[upper - 1 : upper + 1]
    )
    places = np.array([wanted, *levels[upper - 1 : upper + 1]])
    here, low, high = np.log(places) if axis.name in ("viscosity", "frequency") else places
    values = below + (above - below) * (here - low) / (high - low)
    return replace(blank, values=values)


def _differs_only_in(free: set[str], signal: Signal, like: Signal) -> bool:
    if free == {"viscosity"}:
        return signal.drive == like.drive
    return have_same_shape(signal.drive, like.drive) and all(
        AXES[name].is_at(signal, AXES[name].of(like) or 0) for name in AXES.keys() - free
    )


def _scaled_like(like: Signal, signal: Signal) -> ComplexArray:
    """A harmonic that it lacks was too weak to be chosen, and counts as zero."""
    iron = like.iron_kg / signal.iron_kg if like.iron_kg and signal.iron_kg else 1
    known = dict(zip(signal.harmonics.tolist(), signal.values, strict=True))
    values = np.array([known.get(n, 0j) for n in like.harmonics.tolist()])
    return values * iron * (like.drive.frequency_hz / signal.drive.frequency_hz)


def _noise_of(signal: Signal) -> FloatArray | None:
    return repeat_noise(signal.repeats) if signal.noise is None else signal.noise


def _is_mostly_noise(signal: Signal) -> bool:
    noise, above = _noise_of(signal), is_judged(signal)
    return noise is not None and bool(
        np.linalg.norm(noise[above]) > _MOSTLY_NOISE * np.linalg.norm(signal.values[above])
    )


def _plus(signal: Signal, values: FloatArray) -> Signal:
    return replace(signal, values=signal.values + values)


def _best_gain(pairs: Sequence[tuple[Signal, Signal]]) -> float:
    """The one real factor that minimises the sum of the squared NRMSE."""
    overlap = power = 0.0
    for pair in [pair for pair in pairs if not _is_mostly_noise(pair[0])] or pairs:
        harmonics, measured, modelled = shared_values(*pair)
        weight = float(peak_to_peak(harmonics, measured)) ** -2
        overlap += weight * np.vdot(modelled, measured).real
        power += weight * np.vdot(modelled, modelled).real
    return float(overlap / power) if power else 1.0
