"""The field that particles feel, and the periods of it that a signal describes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.errors import InputError, require_positive
from mps_analysis.plausible import require_plausible
from mps_analysis.value import scaled

# Shapes with corners are cut off here, since no amplifier makes a corner.
SHAPE_HARMONICS = 31
_FINE_PHASE_RAD = np.linspace(0, 2 * np.pi, 8192, endpoint=False)


@dataclass(frozen=True)
class Waveform:
    """One period with zero mean and a peak of 1: w(φ) = 2 Re Σ b_n exp(i n φ), n = 1, 2, ...

    The rig plays and the models solve this same finite series. Its fundamental rises through zero at φ = 0.
    Make one with `triangle`, `trapezoid`, `two_tone` or `from_samples`.

    name, coefficients: what it is called, and the complex b_n.
    """

    name: str
    coefficients: tuple[complex, ...]

    @classmethod
    def from_coefficients(cls, name: str, coefficients: ArrayLike) -> Self:
        """Scale b_1, b_2, ... to a peak of 1 and shift the fundamental's rising zero crossing to φ = 0."""
        series = np.array(coefficients, dtype=complex)
        if not np.isfinite(series).all():
            raise InputError(f"Waveform {name!r} holds a value that is not a finite number.")
        largest = np.abs(series).max(initial=0)
        if largest == 0 or abs(series[0]) < 0.01 * largest:
            raise InputError(f"Waveform {name!r} has no fundamental. Give exactly one period of it.")
        series *= np.exp(-1j * np.angle(1j * series[0]) * np.arange(1, len(series) + 1))
        series /= np.abs(cls(name, tuple(series)).at(_FINE_PHASE_RAD)).max()
        # Rounding makes equal shapes compare equal and keeps their symmetry exact.
        series = np.trim_zeros(series.round(9) + 0.0, "b")
        return cls(name, tuple(complex(value) for value in series))

    @classmethod
    def from_samples(cls, name: str, period: ArrayLike) -> Self:
        """From evenly spaced samples of exactly one period, in any unit. The mean is dropped."""
        samples = np.asarray(period, dtype=float)
        if samples.ndim != 1 or len(samples) < 8:
            raise InputError(f"Waveform {name!r} needs one column of at least 8 samples.")
        highest = min(SHAPE_HARMONICS, (len(samples) - 1) // 2)
        return cls.from_coefficients(name, np.fft.rfft(samples)[1 : highest + 1])

    @classmethod
    def trapezoid(cls, flat_fraction: float = 0.5) -> Self:
        """`flat_fraction` of the period is spent on the two plateaus; 0 gives a triangle."""
        if not 0 <= flat_fraction <= 0.9:
            raise InputError(f"flat_fraction is {flat_fraction:g}, but must be from 0 to 0.9.")
        n = np.arange(1, SHAPE_HARMONICS + 1)
        series = -1j * (n % 2) * np.sin(n * (1 - flat_fraction) * np.pi / 2) / n**2
        return cls.from_coefficients(f"trapezoid {flat_fraction:g}" if flat_fraction else "triangle", series)

    @classmethod
    def triangle(cls) -> Self:
        return cls.trapezoid(0.0)

    @classmethod
    def two_tone(cls, harmonic: int = 5, ratio: float = 0.25) -> Self:
        """sin φ + `ratio` sin(`harmonic` φ), scaled to a peak of 1."""
        if not 2 <= harmonic <= SHAPE_HARMONICS:
            raise InputError(f"The second tone is harmonic {harmonic}, but must be 2 to {SHAPE_HARMONICS}.")
        require_positive("The second tone's ratio", ratio)
        series = np.zeros(harmonic, dtype=complex)
        series[0], series[-1] = -1j, -1j * ratio
        return cls.from_coefficients(f"two-tone {harmonic}:{ratio:g}", series)

    @property
    def is_sine(self) -> bool:
        return len(self.coefficients) == 1

    def at(self, phase_rad: ArrayLike) -> FloatArray:
        return synthesize(range(1, len(self.coefficients) + 1), self.coefficients, phase_rad)


SINE = Waveform("sine", (-0.5j,))


@dataclass(frozen=True)
class Drive:
    """The field B(t) = offset + amplitude × waveform(2π f t). Its `label` describes it.

    frequency_hz: as played, in Hz.
    amplitude_t, offset_t: the nominal peak and the static field, in T. So 10 mT is 0.010.
    waveform: a `Waveform`, by default a sine.
    """

    frequency_hz: float
    amplitude_t: float
    offset_t: float = 0.0
    waveform: Waveform = SINE

    def __post_init__(self) -> None:
        require_positive("The drive frequency", self.frequency_hz, "Hz")
        require_positive("The drive amplitude", self.amplitude_t * 1e3, "mT")
        if not math.isfinite(self.offset_t):
            raise InputError(f"The offset field is {self.offset_t}, but must be a finite number.")
        require_plausible("drive frequency", self.frequency_hz)
        require_plausible("drive amplitude", self.amplitude_t)
        require_plausible("offset field", self.offset_t)
        # 10 mT must name one drive whether it came as 0.01 or as 10 * 1e-3.
        for name in ("frequency_hz", "amplitude_t", "offset_t"):
            object.__setattr__(self, name, float(f"{getattr(self, name):.12g}"))

    @property
    def is_half_wave_symmetric(self) -> bool:
        """Whether B(φ + π) = -B(φ), so that particles make odd harmonics only."""
        return self.offset_t == 0 and not any(self.waveform.coefficients[1::2])

    @property
    def label(self) -> str:
        """Exact, for messages and JSON."""
        return self._worded(f"{self.frequency_hz:g} Hz", digits=6)

    @property
    def title(self) -> str:
        """Rounded, as in "5.03 mT, 9.4 kHz", for figures and tables."""
        hertz = scaled(self.frequency_hz, 1, 4)
        return self._worded(f"{hertz / 1e3:g} kHz" if hertz >= 1e3 else f"{hertz:g} Hz", digits=3)

    def _worded(self, frequency: str, digits: int) -> str:
        shape = "" if self.waveform.is_sine else f" {self.waveform.name}"
        offset = f", offset {scaled(self.offset_t, 1e3, digits):g} mT" if self.offset_t else ""
        return f"{scaled(self.amplitude_t, 1e3, digits):g} mT, {frequency}{shape}{offset}"

    def field_t(self, phase_rad: ArrayLike) -> FloatArray:
        return self.offset_t + self.amplitude_t * self.waveform.at(phase_rad)

    def harmonics_up_to(self, highest: int) -> IntArray:
        """The harmonics that particles make under this drive, the fundamental included."""
        return np.arange(1, highest + 1, 2 if self.is_half_wave_symmetric else 1)


@dataclass(frozen=True)
class Window:
    """Which periods a signal is the mean of. `THIRD` and `STEADY` are ready made.

    kind: `third` is the paper's: the third period after the full field starts on zero-field equilibrium.
        `steady` is the periodic state. `burst` is what a rig plays.
    ramp_periods: of a burst, the T over which the whole field, offset too, rises as sin²(π t / 2 T).
    skipped_periods, kept_periods: after the ramp, how many pass and how many are averaged.
    """

    kind: Literal["third", "steady", "burst"]
    ramp_periods: int = 0
    skipped_periods: int = 0
    kept_periods: int = 1

    def __post_init__(self) -> None:
        if self.kind not in ("third", "steady", "burst"):
            raise InputError(f"The window is {self.kind!r}, but must be third, steady or burst.")
        periods = self.ramp_periods, self.skipped_periods, self.kept_periods
        if self.kind == "third":
            if periods not in ((0, 0, 1), (0, 2, 1)):
                raise InputError('The window `third` is the third period alone. For others, use "burst".')
            object.__setattr__(self, "skipped_periods", 2)

    @property
    def label(self) -> str:
        if self.kind != "burst":
            return self.kind
        first = self.skipped_periods + 1
        return (
            f"burst (periods {first} to {first + self.kept_periods - 1} after a ramp of {self.ramp_periods})"
        )


THIRD = Window("third")
STEADY = Window("steady")


def synthesize(
    harmonics: Sequence[int] | IntArray, values: Sequence[complex] | ComplexArray, phase_rad: ArrayLike
) -> FloatArray:
    """v(φ) = 2 Re Σ c_n exp(i n φ) at the given phases."""
    turns = np.exp(1j * np.multiply.outer(np.asarray(phase_rad, dtype=float), np.asarray(harmonics)))
    return np.asarray(2 * (turns @ np.asarray(values, dtype=complex)).real)
