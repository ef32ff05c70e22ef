"""A drive as MDF's /acquisition/drivefield describes it, in both directions."""

import cmath
from dataclasses import dataclass
from typing import Any

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.drive import SHAPE_HARMONICS, SINE, Drive, Waveform
from mps_analysis.errors import InputError

# One program stores a drive that was given in volts as if it were a field.
_STRONGEST_T = 1.0
_MOST_TONES = 2


@dataclass(frozen=True)
class PeriodDrive:
    """The drive of one period, which has `phase_rad` at sample 0 and lies along `axis`."""

    drive: Drive
    phase_rad: float
    axis: int


def drive_from(
    frequencies_hz: FloatArray, strengths_t: FloatArray, phases_rad: FloatArray, shapes: np.ndarray
) -> PeriodDrive:
    """Each argument has the shape (drive channels, tones)."""
    axes = np.flatnonzero(strengths_t.any(axis=1))
    if len(axes) != 1:
        raise InputError(f"{len(axes)} drive channels are in use, but mpsctl models a drive along one axis.")
    tones = (int(axes[0]), np.flatnonzero(strengths_t[axes[0]]))
    if not np.abs(strengths_t).max() <= _STRONGEST_T:
        raise InputError(
            f"the drive strength is {np.abs(strengths_t).max():g} T, above the limit of {_STRONGEST_T:g} T. "
            "It may be a voltage. Store the field in /acquisition/drivefield/strength."
        )
    if not np.isfinite(frequencies_hz[tones]).all():
        raise InputError("a drive divider is 0, so the frequency is unknown.")
    frequency_hz = float(frequencies_hz[tones].min())
    numbers = frequencies_hz[tones] / frequency_hz
    phasors = strengths_t[tones] * np.exp(1j * phases_rad[tones])
    phase_rad = cmath.phase(phasors[numbers.argmin()])
    names = [str(name).lower() for name in shapes[tones]]
    if names in (["sine"], ["triangle"]):
        waveform = SINE if names == ["sine"] else Waveform.triangle()
        return PeriodDrive(Drive(frequency_hz, abs(phasors[0]), waveform=waveform), phase_rad, tones[0])
    if set(names) != {"sine"}:
        raise InputError(f"the drive is {' + '.join(names)}, but only sines or one triangle can be read.")
    if np.abs(numbers - numbers.round()).max() > 1e-9 or numbers.max() > SHAPE_HARMONICS:
        raise InputError(f"the drive's tones must be harmonics 1 to {SHAPE_HARMONICS} of the lowest.")
    series = np.zeros(round(numbers.max()), dtype=complex)
    np.add.at(series, numbers.round().astype(int) - 1, -0.5j * phasors)
    waveform = Waveform.from_coefficients("tones", series)
    amplitude_t = abs(series[0] / waveform.coefficients[0])
    return PeriodDrive(Drive(frequency_hz, amplitude_t, waveform=waveform), phase_rad, tones[0])


def tone_numbers(waveform: Waveform) -> list[int]:
    """The harmonics that are written as sine tones; none for a shape that has many."""
    numbers = [n for n, value in enumerate(waveform.coefficients, 1) if value]
    return numbers if len(numbers) <= _MOST_TONES else []


def drive_datasets(drive: Drive, samples: int) -> dict[str, Any]:
    """For frames of one period in `samples` points, which start at the field's rising zero crossing."""
    numbers = tone_numbers(drive.waveform)
    phasors = np.array([2j * drive.waveform.coefficients[n - 1] for n in numbers] or [1])
    whole_shape = "triangle" if drive.waveform == Waveform.triangle() else "custom"
    shape = "sine" if numbers else whole_shape
    return {
        "baseFrequency": drive.frequency_hz * samples,
        "cycle": 1 / drive.frequency_hz,
        "numChannels": 1,
        "divider": np.array([[samples // n for n in numbers or [1]]], dtype=np.int64),
        "strength": drive.amplitude_t * np.abs(phasors).reshape(1, 1, -1),
        "phase": ((np.angle(phasors) + np.pi) % (2 * np.pi) - np.pi).reshape(1, 1, -1),
        "waveform": [[shape] * len(phasors)],
    }
