"""Harmonics of a recording that is not locked to its drive, such as an oscilloscope trace."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.optimize

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.errors import InputError

FieldKind: TypeAlias = Literal["current", "derivative"]

FEWEST_PERIODS = 1.5
# The share of the field channel's power that may be other than a steady periodic wave.
_UNSTEADY_LIMIT = 0.2
_FIELD_HARMONICS = 9
_BLOCK = 1024
_NOISE_BINS = 24


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Harmonics 1, 2, ... of both channels, as 2 Re Σ c_n exp(i n φ).

    φ = 0 is the rising zero crossing of the field channel's fundamental.
    """

    frequency_hz: float
    signal: ComplexArray
    noise: FloatArray
    field: ComplexArray
    unsteady_share: float

    @property
    def harmonics(self) -> IntArray:
        return np.arange(1, len(self.signal) + 1)

    def up_to(self, highest: int) -> "Spectrum":
        return replace(
            self, signal=self.signal[:highest], noise=self.noise[:highest], field=self.field[:highest]
        )

    def referred_to_field(self, kind: FieldKind) -> "Spectrum":
        """Integrate a field channel that holds dB/dt, and move φ = 0 to the field's own zero crossing."""
        if kind == "current":
            return self
        quarter_on = 1j ** (self.harmonics % 4)
        return replace(
            self, signal=self.signal * quarter_on, field=self.field * quarter_on / (1j * self.harmonics)
        )


def analyse(signal: FloatArray, field: FloatArray, sample_rate_hz: float, highest: int) -> Spectrum:
    """Find the drive in `field` and fit both channels at its harmonics, as far as the sample rate allows."""
    cycles = find_cycles_per_sample(field)
    highest = min(highest, _highest_resolved(cycles, len(field)))
    if highest < 3:
        raise InputError(
            f"a drive period has {1 / cycles:.1f} samples, but the third harmonic needs more than 6. "
            "Record at a higher rate, and check which column is the field."
        )
    field_harmonics, field_residual = fit_harmonics(field, cycles, highest)
    unsteady_share = float(field_residual.var() / field.var())
    if unsteady_share > _UNSTEADY_LIMIT:
        raise InputError(
            f"the field channel is no steady periodic wave: {unsteady_share:.0%} of its power is not, and "
            f"the limit is {_UNSTEADY_LIMIT:.0%}. Check which column is the field, and cut off ramps and "
            "pauses with --from-s and --to-s."
        )
    signal_harmonics, residual = fit_harmonics(signal, cycles, highest)
    turn = np.exp(-1j * np.angle(1j * field_harmonics[0]) * np.arange(1, highest + 1))
    return Spectrum(
        frequency_hz=cycles * sample_rate_hz,
        signal=signal_harmonics * turn,
        noise=_noise(residual, cycles, highest),
        field=field_harmonics * turn,
        unsteady_share=unsteady_share,
    )


def find_cycles_per_sample(field: FloatArray) -> float:
    """The fundamental at which a periodic wave fits best. The record need not hold whole periods."""
    count = len(field)
    if count < 16 or np.ptp(field) == 0:
        raise InputError("the field channel is constant, or has under 16 samples. Check its column.")
    wave = field - field.mean()
    padded = scipy.fft.next_fast_len(count * (8 if count < 100_000 else 2), real=True)
    sizes = np.abs(scipy.fft.rfft(wave, padded))
    peak = _fundamental_bin(sizes, padded / count) / padded
    rough = _refined(wave, peak, 0.4, 1)
    if rough * count < FEWEST_PERIODS:
        raise InputError(
            f"the field channel holds {rough * count:.2f} periods, but at least {FEWEST_PERIODS} are "
            "needed. Check which column is the field, or record for longer."
        )
    # A distorted field pulls a plain sine fit aside, so its harmonics join the last step.
    return _refined(wave, rough, 0.05, max(1, min(_FIELD_HARMONICS, _highest_resolved(rough, count))))


def _fundamental_bin(sizes: FloatArray, bins_per_cycle: float) -> int:
    """The strongest line, or a strong one below it: in dB/dt, a second tone can outweigh the first."""
    peak = int(sizes.argmax())
    for divisor in range(31, 1, -1):
        candidate = round(peak / divisor)
        if candidate > FEWEST_PERIODS * bins_per_cycle and sizes[candidate] > 0.3 * sizes[peak]:
            return candidate
    return peak


def _refined(wave: FloatArray, cycles: float, reach_periods: float, highest: int) -> float:
    def cost(periods: float) -> float:
        projections, series = _solve(wave, cycles + periods / len(wave), highest)
        return float(-np.vdot(projections, series).real)

    lowest = max(-reach_periods, 0.2 - cycles * len(wave))
    upmost = min(reach_periods, (0.5 - cycles) * len(wave))
    best = scipy.optimize.minimize_scalar(cost, bounds=(lowest, upmost), options={"xatol": 1e-8})
    return float(cycles + best.x / len(wave))


def _highest_resolved(cycles: float, count: int) -> int:
    """The last harmonic that the record can tell from its mirror image about half the sample rate."""
    return int((0.5 - 1 / count) / cycles)


def fit_harmonics(samples: FloatArray, cycles: float, highest: int) -> tuple[ComplexArray, FloatArray]:
    """Least-squares c_1 ... c_highest beside a constant, with φ = 0 at sample 0, and what they leave over."""
    centred = samples - samples.mean()
    series = _solve(centred, cycles, highest)[1][highest:]
    within, between = _phasors(len(samples), cycles, highest)
    fitted = 2 * ((between * series) @ within.T).real.ravel()[: len(samples)] - series[0].real
    return series[1:], centred - fitted


def _phasors(count: int, cycles: float, highest: int) -> tuple[ComplexArray, ComplexArray]:
    """exp(i n φ) within a block and from block to block, which spares a (samples × harmonics) matrix."""
    steps = 2j * np.pi * cycles * np.arange(highest + 1)
    return np.exp(np.outer(np.arange(_BLOCK), steps)), np.exp(np.outer(np.arange(0, count, _BLOCK), steps))


def _solve(samples: FloatArray, cycles: float, highest: int) -> tuple[ComplexArray, ComplexArray]:
    """The right side and the solution of the normal equations, for n = -highest ... highest."""
    count = len(samples)
    within, between = _phasors(count, cycles, highest)
    blocks = np.pad(samples, (0, -count % _BLOCK)).reshape(-1, _BLOCK)
    half = ((blocks @ within.real - 1j * (blocks @ within.imag)) * between.conj()).sum(axis=0)
    projections = np.concatenate([half[:0:-1].conj(), half])
    # The overlap of two harmonics is a geometric sum.
    gaps = cycles * np.arange(2 * highest + 1)
    overlaps = count * np.sinc(gaps * count) / np.sinc(gaps) * np.exp(-1j * np.pi * gaps * (count - 1))
    return projections, np.linalg.lstsq(scipy.linalg.toeplitz(overlaps), projections)[0]


def _noise(residual: FloatArray, cycles: float, highest: int) -> FloatArray:
    """The standard deviation of each c_n, from the spectrum between it and its neighbours."""
    count = len(residual)
    power = np.abs(scipy.fft.rfft(residual) / count) ** 2
    periods = cycles * count
    reach = max(_NOISE_BINS, min(int(periods / 2), 20 * _NOISE_BINS))
    centres = np.rint(periods * np.arange(1, highest + 1)).astype(int)
    nearby = np.array([power[max(1, centre - reach) : centre + reach + 1].mean() for centre in centres])
    # The fit has taken one bin in every `periods` out of the residual.
    return np.sqrt(nearby / (1 - 1 / periods))


def looks_clipped(samples: FloatArray) -> bool:
    """A peak comes near its extreme value far more often than onto it. A clipped one does the reverse."""
    reach = 0.02 * np.ptp(samples)
    for distances in (samples.max() - samples, samples - samples.min()):
        on, near = np.mean(distances == 0), np.mean((distances > 0) & (distances <= reach))
        # With coarse steps, or few samples a period, nothing lies that near and nothing can be told.
        if on > 0.02 and on > 4 * near > 0:
            return True
    return False


def _lag_step(values: ComplexArray, noise: FloatArray) -> tuple[int, complex]:
    """A harmonic above the fundamental that stands clear of the noise, and the turn to the next odd one."""
    is_clear = np.abs(values) > 5 * noise + 1e-4 * np.abs(values[2:]).max()
    for n in (3, 1):
        if len(values) > n + 1 and is_clear[n - 1] and is_clear[n + 1]:
            return n, values[n + 1] / values[n - 1]
    return 1, 0j


def guess_field_kind(values: ComplexArray, noise: FloatArray) -> FieldKind:
    """Particles answer with a peak near the field's zero crossing, so their odd harmonics line up there.

    A quarter period away they alternate in sign. This holds for either polarity, but not for a long lag.
    """
    step = _lag_step(values, noise)[1] or values[0] ** 2
    return "current" if step.real > 0 else "derivative"


def guess_polarity(values: ComplexArray, noise: FloatArray) -> int:
    """The sign that makes that peak positive while the field rises. The fundamental is often filtered."""
    n, step = _lag_step(values, noise)
    fundamental = values[0] if n == 1 else values[n - 1] / step
    return 1 if fundamental.real >= 0 else -1
