"""Vials of known iron as a reference, with no particle model."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from statistics import fmean, median

import numpy as np
import scipy
from numpy.typing import ArrayLike

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.dictionary.curve import curve_range_pa_s
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError, Remark
from mps_analysis.intervals import Z95, complex_noise
from mps_analysis.measurements.axes import same_viscosity, viscosity_level
from mps_analysis.measurements.same_drive import NEAR_DRIVE, SAME_FREQUENCY, have_same_shape
from mps_analysis.measurements.screening import outliers, undoubted
from mps_analysis.measurements.signal_sets import by_drive, listed, state_name, with_harmonics
from mps_analysis.sensing.reference import own_noise, real_rows, steadied_noise
from mps_analysis.signal import Signal, Vial

_DRAWS = 200
_CLEAR_OF_NOISE, _TELLING = 4.0, 20.0
_CONTRADICTION = 1.6
_ASSUMED_NOISE = 1e-3  # Of the weakest vial's largest harmonic, in a table that states none.
_AMPLITUDE_POWER = 2.0  # A harmonic grows about so with the amplitude.
_SCATTERS = np.geomspace(1e-3, 1, 120)
_USUAL_SCATTER = 0.08


@dataclass(frozen=True, eq=False)
class StandardSpectrum:
    """What a standard gives at one drive, for its `iron_kg`."""

    drive: Drive
    amplitude_t: float  # As measured.
    harmonics: IntArray
    values: ComplexArray
    errors: ComplexArray  # (draws, harmonics)
    noise: FloatArray  # Of one vial.
    scatter: float  # Between vials, as a share.


@dataclass(frozen=True, eq=False)
class Standard:
    """All vials of one tracer in one state."""

    name: str
    tracer: str
    viscosity_pa_s: float | None
    iron_kg: float
    signals: tuple[Signal, ...]
    spectra: tuple[StandardSpectrum, ...]
    notes: tuple[str, ...] = ()  # On vials that were left out.

    @property
    def simulated(self) -> bool:
        return any(signal.simulated for signal in self.signals)

    @property
    def gain_scatter(self) -> float:
        return max(spectrum.scatter for spectrum in self.spectra)

    def is_in(self, viscosity_pa_s: float | None) -> bool:
        return viscosity_pa_s is not None and same_viscosity(viscosity_pa_s, self.viscosity_pa_s)

    def spectrum_for(self, signal: Signal) -> StandardSpectrum:
        """Raises InputError where the standard cannot judge this signal."""
        if signal.unit != self.signals[0].unit:
            raise InputError(f"It is in {signal.unit!r}, but the standards are in {self.signals[0].unit!r}.")
        drive, amplitude_t = signal.drive, signal.played_amplitude_t
        for spectrum in sorted(self.spectra, key=lambda each: abs(each.amplitude_t - amplitude_t)):
            if (
                have_same_shape(spectrum.drive, drive)
                and math.isclose(spectrum.drive.frequency_hz, drive.frequency_hz, rel_tol=SAME_FREQUENCY)
                and math.isclose(spectrum.amplitude_t, amplitude_t, rel_tol=NEAR_DRIVE)
            ):
                if not np.isin(spectrum.harmonics, signal.harmonics).any():
                    raise InputError(f"It has none of the harmonics in which {self.name} stands out.")
                return spectrum
        raise InputError(
            f"The standards of {self.name} show a signal at {listed(s.drive.label for s in self.spectra)}, "
            f"and not at this drive of {amplitude_t * 1e3:.4g} mT. Measure standards and unknowns alike."
        )


def beside_standard(standard: Standard, signal: Signal) -> tuple[Signal, FloatArray]:
    """As `beside_fit`."""
    spectrum = standard.spectrum_for(signal)
    cut = with_harmonics(signal, spectrum.harmonics)
    return cut, steadied_noise(cut, spectrum.noise[np.isin(spectrum.harmonics, cut.harmonics)])


def standards_of(signals: Sequence[Signal]) -> list[Standard]:
    """Of the signals that state their iron. Raises InputError if there are none, or one shows nothing."""
    known, left_out = undoubted([signal for signal in signals if signal.iron_kg])
    if not known:
        raise InputError("No sample states its iron, so there is no standard. Give the standards `iron_mg`.")
    if len(units := {signal.unit for signal in known}) > 1:
        raise InputError(f"The standards are in {' and '.join(sorted(units))}, but must share one unit.")
    groups: dict[tuple[str, float | None], list[Signal]] = defaultdict(list)
    for signal, level in zip(known, viscosity_level(known), strict=True):
        groups[signal.tracer, level].append(signal)
    standards = []
    for (tracer, level), group in groups.items():
        has_states = sum(other == tracer for other, _ in groups) > 1
        name = (tracer or "the tracer") + (f" {state_name(level)}" if has_states else "")
        odd = _odd_vials(name, group)
        notes = tuple(left_out) + tuple(
            Remark(
                f"The standard {vial.label} was left out: it gives {ratio:.3g} times the signal that its "
                "iron leads one to expect.",
                "left-out",
            )
            for vial, ratio in odd.items()
        )
        sound = [signal for signal in group if signal.vial not in odd]
        iron_kg = median(signal.iron_kg or 0 for signal in sound)
        spectra = [found for same in by_drive(sound).values() if (found := _spectrum(same, iron_kg))]
        if not spectra:
            raise InputError(
                f"The standards of {name} show no harmonic above the noise. Was the chamber empty? Use more "
                "iron or a stronger field."
            )
        standards.append(Standard(name, tracer, level, iron_kg, tuple(sound), tuple(spectra), notes))
    return standards


def _odd_vials(name: str, signals: Sequence[Signal]) -> dict[Vial, float]:
    """Those whose signal per iron is far from the others'. Raises InputError for a tie."""
    overlaps: dict[Vial, float] = defaultdict(float)
    powers = overlaps.copy()
    for same in by_drive(signals).values():
        harmonics = reduce(np.intersect1d, (signal.harmonics[signal.harmonics > 1] for signal in same))
        cut = [with_harmonics(signal, harmonics) for signal in same]
        richest = max(cut, key=lambda signal: float(np.linalg.norm(signal.values)))
        if not richest.values.any():
            continue
        for signal in cut:
            noise = own_noise(signal)
            noise = _ASSUMED_NOISE * np.abs(richest.values).max() if noise is None else noise
            expected = richest.values * (signal.iron_kg or 0) / (richest.iron_kg or 1) / noise
            overlaps[signal.vial] += np.vdot(expected, signal.values / noise).real
            powers[signal.vial] += np.vdot(expected, expected).real
    # A vial tells if its stated signal, or the one that it gives, stands far above its noise.
    gains = {
        vial: overlaps[vial] / power
        for vial, power in powers.items()
        if max(power, overlaps[vial] ** 2 / power) > _TELLING**2
    }
    odd = {list(gains)[place]: ratio for place, ratio in outliers(list(gains.values()), 2).items()}
    left = [gain for vial, gain in gains.items() if vial not in odd]
    if left and max(left) > _CONTRADICTION * min(left):
        raise InputError(
            f"The standards of {name} contradict each other in their signal per iron, and are too few to "
            f"tell which is wrong. Check the iron of {listed(vial.label for vial in gains)}."
        )
    return odd


def _spectrum(vials: Sequence[Signal], iron_kg: float) -> StandardSpectrum | None:
    harmonics = reduce(np.intersect1d, (vial.harmonics for vial in vials))
    harmonics = harmonics[(harmonics > 1) | all(vial.calibrated for vial in vials)]
    cut = [with_harmonics(vial, harmonics) for vial in vials] if len(harmonics) else []
    values = np.array([vial.values for vial in cut])
    if not values.any():
        return None
    peaks = np.abs(values).max(axis=1)
    assumed = np.full(len(harmonics), _ASSUMED_NOISE * peaks[peaks > 0].min())
    noise = np.array([assumed if (own := own_noise(vial)) is None else own for vial in cut])
    amounts = np.array([[(vial.iron_kg or 0) / iron_kg] for vial in vials])
    weights = (amounts / noise) ** 2
    shape, shape_noise = np.average(values / amounts, axis=0, weights=weights), weights.sum(axis=0) ** -0.5
    if not (is_clear := np.abs(shape) > _CLEAR_OF_NOISE * shape_noise).any():
        return None
    shape, per_amount, weights = shape[is_clear], (values / amounts)[:, is_clear], weights[:, is_clear]
    # The richest vials tell the shape, but every vial that is clear of the noise has a say in the size.
    powers = weights @ np.abs(shape) ** 2
    gains = (weights * per_amount @ shape.conj()).real / powers
    scatter = _scatter(gains, 0.5 / powers)
    shares = 1 / (0.5 / powers + scatter**2)
    random, left = np.random.default_rng(0), per_amount - gains[:, None] * shape
    errors = shape * random.standard_normal((_DRAWS, 1)) / math.sqrt(shares.sum())
    if (is_odd := (weights * np.abs(left) ** 2).mean(axis=1) > 3).any():
        errors += random.standard_normal((_DRAWS, is_odd.sum())) @ left[is_odd] / math.sqrt(is_odd.sum())
    errors += shape_noise[is_clear] * complex_noise(random, errors.shape) / math.sqrt(2)
    return StandardSpectrum(
        drive=vials[0].drive,
        amplitude_t=fmean(vial.played_amplitude_t for vial in vials),
        harmonics=harmonics[is_clear],
        values=shape * np.average(gains, weights=shares),
        errors=errors,
        noise=np.median(noise, axis=0)[is_clear],
        scatter=scatter,
    )


def _scatter(gains: FloatArray, noise_variances: FloatArray) -> float:
    """The standard deviation whose 95% interval holds a further vial. Few vials leave it wide."""
    weights = 1 / (noise_variances + _SCATTERS[:, None] ** 2)
    departures = gains - (weights @ gains / weights.sum(axis=1))[:, None]
    logs = (np.log(weights) - weights * departures**2).sum(axis=1) - np.log(weights.sum(axis=1))
    chances = np.exp((logs - logs.max()) / 2) / (1 + (_SCATTERS / _USUAL_SCATTER) ** 4)
    held = scipy.special.erf(Z95 * _SCATTERS[:, None] / (_SCATTERS * math.sqrt(2))) @ chances / chances.sum()
    return float(np.interp(0.95, held, _SCATTERS))


class StandardReference:
    """As `FitReference`, but it knows nothing of the liquid."""

    reach_pa_s = curve_range_pa_s(())
    viscosity_errors = np.zeros(_DRAWS)

    def __init__(self, standard: Standard, signals: Sequence[Signal], noise: FloatArray) -> None:
        self.source, values, errors = standard, [], []
        steps = np.random.default_rng(1).standard_normal((_DRAWS, 1))
        for signal in signals:
            spectrum = standard.spectrum_for(signal)
            is_held = np.isin(spectrum.harmonics, signal.harmonics)
            departure = _AMPLITUDE_POWER * math.log(signal.played_amplitude_t / spectrum.amplitude_t)
            values.append(spectrum.values[is_held])
            errors.append(spectrum.errors[:, is_held] + departure * steps * values[-1])
        self._rows, self._errors = (
            real_rows(np.concatenate(each, axis=-1), noise) for each in (values, errors)
        )

    def expected(self, viscosity_pa_s: ArrayLike, kelvin: float, near_k: float) -> FloatArray:
        return np.broadcast_to(self._rows, (*np.shape(viscosity_pa_s), len(self._rows)))

    def errors(self, viscosity_pa_s: float, near_k: float) -> FloatArray:
        return self._errors
