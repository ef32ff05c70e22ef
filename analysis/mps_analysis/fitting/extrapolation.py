"""Saying where a prediction goes beyond what was measured, and widening its interval by what that costs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import ComplexArray
from mps_analysis.axes import AXES, levels_of
from mps_analysis.drive import Drive
from mps_analysis.fitting.observations import temperature_of, viscosity_of
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.parts import BlindError
from mps_analysis.intervals import complex_noise
from mps_analysis.signal import Signal


@dataclass(frozen=True)
class Dimension:
    """What a fit has a range of. A value within `share` or `margin` of that range still counts as in it."""

    unit: str
    factor: float  # From SI to `unit`.
    share: float = 0.0
    margin: float = 0.0

    def is_outside(self, value: float, fitted: Sequence[float]) -> bool:
        nearest = min(max(value, min(fitted)), max(fitted))
        return not math.isclose(value, nearest, rel_tol=self.share, abs_tol=self.margin)

    def label(self, *values: float) -> str:
        """Of one value, or of the range of several."""
        ends = [float(f"{end * self.factor:.4g}") for end in (min(values), max(values))]
        return f"{' to '.join(f'{end:g}' for end in dict.fromkeys(ends))} {self.unit}"


# A mixed or an estimated viscosity, a bench's thermometer and a generator are no better than this.
VISCOSITY = Dimension("mPa s", 1e3, share=0.03)
TEMPERATURE = Dimension("K", 1, margin=1.0)
FREQUENCY = Dimension("Hz", 1, share=0.01)
AMPLITUDE = Dimension("mT", 1e3, share=0.01)
_OFFSET = Dimension("mT of offset", 1e3, share=0.01)


def describe(
    signals: Sequence[Signal], options: FitOptions, viscosity_pa_s: float, drive: Drive, temperature_k: float
) -> tuple[str, ...]:
    if options.transfer == "free":
        # Other drives say nothing of this one's H.
        signals = [signal for signal in signals if signal.drive == drive]
    notes = of_the_particles(signals, viscosity_pa_s, drive, temperature_k)
    if options.transfer == "shared" and all(drive.frequency_hz != s.drive.frequency_hz for s in signals):
        notes.append(f"At {drive.frequency_hz:g} Hz the transfer function is interpolated from other drives.")
    return tuple(notes)


def of_the_particles(
    signals: Sequence[Signal], viscosity_pa_s: float, drive: Drive, temperature_k: float
) -> list[str]:
    notes = [_outside(VISCOSITY, viscosity_pa_s, [viscosity_of(s) for s in signals])]
    if warm := _outside(TEMPERATURE, temperature_k, [temperature_of(s) for s in signals]):
        notes.append(f"{warm} Ms, K and the transfer function are held as fitted.")
    drives = [signal.drive for signal in signals]
    if drive not in drives:
        notes += [
            _outside(AMPLITUDE, drive.amplitude_t, [d.amplitude_t for d in drives]),
            _outside(FREQUENCY, drive.frequency_hz, [d.frequency_hz for d in drives]),
            _outside(_OFFSET, drive.offset_t, [d.offset_t for d in drives]),
        ]
        if all(drive.waveform != other.waveform for other in drives):
            notes.append(f"The prediction extrapolates: no {drive.waveform.name} drive was fitted.")
    return [note for note in notes if note]


def _outside(dimension: Dimension, value: float, fitted: Sequence[float]) -> str:
    if not dimension.is_outside(value, fitted):
        return ""
    return f"The prediction extrapolates to {dimension.label(value)}: the fit saw {dimension.label(*fitted)}."


def unforeseen(
    predicted: Signal, draws: ComplexArray, fitted: Sequence[Signal], blind_errors: Sequence[BlindError]
) -> ComplexArray:
    """Errors to add to `draws`, so that they spread at least as far as left-out signals were missed."""
    harmonics, sizes = predicted.harmonics, np.abs(predicted.values)
    noise = np.zeros(len(harmonics))
    for place, n in enumerate(harmonics):
        alike = [(s, s.harmonics == n) for s in fitted if s.drive == predicted.drive and n in s.harmonics]
        if alike:
            usual = [
                np.abs(s.values[row][0]) * (predicted.iron_kg or 1) / (s.iron_kg or predicted.iron_kg or 1)
                for s, row in alike
            ]
            sizes[place] = max(sizes[place], np.sqrt(np.mean(np.square(usual))))
            noise[place] = np.median([0 if s.noise is None else s.noise[row][0] for s, row in alike])
    relevant = _relevant(predicted, fitted, blind_errors)
    if not relevant:
        return np.zeros_like(draws)
    shares = np.max([np.interp(harmonics, each.harmonics, each.shares) for each in relevant], axis=0)
    # The error may lie wholly in the amplitude or wholly in the phase, and few folds tell its size poorly.
    missing = np.sqrt(np.maximum((shares * sizes) ** 2 + noise**2 / 2 - draws.var(axis=0) / 2, 0))
    generator, freedom = np.random.default_rng(1), 2 * sum(each.folds for each in relevant)
    tails = np.sqrt(freedom / generator.chisquare(freedom, (len(draws), 1)))
    return np.asarray(missing * tails * complex_noise(generator, draws.shape))


def _relevant(
    predicted: Signal, fitted: Sequence[Signal], blind_errors: Sequence[BlindError]
) -> list[BlindError]:
    """Of each axis along which the prediction is new. Where that was never left out, all stand in."""
    relevant: list[BlindError] = []
    for name, axis in AXES.items():
        value, levels = axis.of(predicted) or 0.0, levels_of(fitted, axis)
        if not any(axis.is_at(predicted, level) for level in levels):
            own = [each for each in blind_errors if each.by == name]
            alike = [each for each in own if each.is_inside] if levels[0] < value < levels[-1] else own
            relevant += alike or own or blind_errors
    return relevant
