"""Naming, grouping and cutting the signals of a study."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.drive import Drive
from mps_analysis.recordings.bursts import repeat_variance
from mps_analysis.signal import Signal


def listed(names: Iterable[str], most: int = 4) -> str:
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - most} more" if len(unique) > most else ""
    return "; ".join(unique[:most]) + more


def viscosity_label(viscosity_pa_s: float) -> str:
    return "immobilised" if math.isinf(viscosity_pa_s) else f"{viscosity_pa_s * 1e3:.3g} mPa s"


def state_name(viscosity_pa_s: float | None) -> str:
    """To follow a tracer's name."""
    if viscosity_pa_s is None:
        return "of unstated viscosity"
    label = viscosity_label(viscosity_pa_s)
    return label if math.isinf(viscosity_pa_s) else f"in {label}"


def sample_label(signal: Signal) -> str:
    if signal.viscosity_pa_s is None:
        return signal.sample or "Unnamed"
    state = viscosity_label(signal.viscosity_pa_s)
    if any(_is_viscosity(number, signal.viscosity_pa_s) for number in re.findall(r"\d+\.\d+", signal.sample)):
        return signal.sample
    return f"{signal.sample}, {state}" if signal.sample and signal.sample != state else state


def _is_viscosity(number: str, viscosity_pa_s: float) -> bool:
    """As in the name "peri-0.89". A whole number may be any count."""
    return math.isclose(float(number), viscosity_pa_s * 1e3, abs_tol=10.0 ** -len(number.partition(".")[2]))


def in_order(drives: Iterable[Drive]) -> list[Drive]:
    """Each drive once, by frequency and then by amplitude."""
    return sorted(set(drives), key=lambda d: (d.frequency_hz, d.amplitude_t, d.offset_t, d.waveform.name))


def by_drive(signals: Iterable[Signal]) -> dict[Drive, list[Signal]]:
    groups = defaultdict(list)
    for signal in signals:
        groups[signal.drive].append(signal)
    return dict(groups)


def with_harmonics(signal: Signal, harmonics: IntArray) -> Signal:
    """The signal with only those of `harmonics` that it has."""
    keep = (signal.harmonics[:, None] == harmonics).any(axis=1)
    arrays = {
        name: getattr(signal, name) for name in ("harmonics", "values", "noise", "background", "repeats")
    }
    return replace(signal, **{name: array[..., keep] for name, array in arrays.items() if array is not None})


def times(signal: Signal, factors: np.ndarray) -> Signal:
    """With a factor for each harmonic. Those whose factor is not a finite number are left out."""
    is_known = np.isfinite(factors)
    cut, factors = with_harmonics(signal, signal.harmonics[is_known]), factors[is_known]
    return replace(
        cut,
        values=cut.values * factors,
        noise=None if cut.noise is None else cut.noise * np.abs(factors),
        background=None if cut.background is None else cut.background * np.abs(factors),
        repeats=None if cut.repeats is None else cut.repeats * factors,
    )


def noise_from_repeats(signals: Sequence[Signal]) -> list[FloatArray]:
    """Pooled over a drive's samples and neighbouring harmonics, since a few repeats alone say little."""
    pooled = {}
    for drive, group in by_drive(signals).items():
        harmonics = np.unique(np.concatenate([signal.harmonics for signal in group]))
        totals = np.zeros((2, len(harmonics)))
        for signal in group:
            if (own := repeat_variance(signal.repeats)) is not None:
                totals[:, np.searchsorted(harmonics, signal.harmonics)] += [own, np.ones(len(own))]
        sums, counts = totals @ (np.abs(harmonics[:, None] - harmonics) <= 2)
        pooled[drive] = harmonics, sums / counts.clip(min=1)
    noises = []
    for signal in signals:
        harmonics, variances = pooled[signal.drive]
        count = 1 if signal.repeats is None else len(signal.repeats)
        noises.append(np.sqrt(variances[np.searchsorted(harmonics, signal.harmonics)] / count))
    return noises
