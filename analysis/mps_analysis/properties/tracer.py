"""A fit's particles with their amounts, in absolute units where the data were calibrated."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray, Progress, as_real
from mps_analysis.dictionary import Condition, SolvedTable
from mps_analysis.dictionary.marginals import QUANTITIES
from mps_analysis.drive import STEADY, Drive
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit, extrapolation, interval
from mps_analysis.intervals import Z95, complex_noise
from mps_analysis.particles import Particles
from mps_analysis.properties.stand_ins import mixtures_like, stand_ins
from mps_analysis.value import Value

_HIGHEST = 49
_LOG_STEP = 0.03
_HARDEST, _STRONGEST_T = 0.01, 0.09
_PER_MASS = "A m²/(kg s)"
# For frequencies in Hz: the c_n of the moment for each volt at the receive coil, and NaN where not known.
Calibration = Callable[[FloatArray], ComplexArray]


@dataclass(frozen=True, eq=False, kw_only=True)
class Tracer:
    """`moments` is (members, particles): each kind's saturation moment, in `unit`.

    The members are the best fit, its draws, and other mixtures that fit about as well.
    """

    fit: Fit
    particles: Particles
    moments: FloatArray
    draws: int
    unit: str  # "A m²/kg", "A m²", or "" for shares of the fitted particles' saturation moment.
    basis: str  # What the numbers are for, in words.
    doubt: float  # The share by which the model may be off, beyond what the members show.
    _tables: dict[Condition, tuple[SolvedTable, IntArray]] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, fit: Fit, calibration: Calibration | None = None) -> Self:
        if not fit.options.model.startswith("coupled"):
            raise InputError(f"This needs a fit of the model `coupled`, but it is of `{fit.options.model}`.")
        fit.verdict.require_sizes()
        ensemble = fit.ensemble
        weights = np.vstack(
            [ensemble.weights, *([] if ensemble.alternatives is None else ensemble.alternatives)]
        )
        particles = fit.options.grid.particles.take(ensemble.indices)
        moments = weights * particles.core_volume_m3
        doubt = max([ensemble.misfit_share, *(each.overall for each in fit.blind_errors if each.is_inside)])
        has_saturation = fit.saturation_source == "measured" if fit.signals else fit.unit == "A m²/s"
        if fit.signals and (found := _gains(fit, calibration)):
            (gains, unevenness), sizes = found, weights @ ensemble.strengths
            # The other mixtures keep no H, but must give as much signal.
            scales = np.append(gains, gains[0] * sizes[0] / sizes[len(gains) :])
            doubt = math.hypot(doubt, unevenness)
            if fit.unit == _PER_MASS:
                unit, basis = "A m²/kg", "for each kg of the mass that the files state"
            elif fit.iron_kg:
                scales, unit = scales / fit.iron_kg, "A m²/kg"
                basis = f"for each kg of {'the stated mass' if fit.signals[0].calibrated else 'iron'}"
            else:
                unit, basis = "A m²", "for a whole sample, whose mass was not stated"
        elif has_saturation:
            scales, unit = fit.saturations_a_m2_kg / moments.sum(axis=1), "A m²/kg"
            saturation = f"{fit.options.material.saturation_a_m / 1e3:.4g} kA/m ({fit.saturation_source})"
            basis = f"for each kg of iron, at an Ms of {saturation}"
        else:
            scales, unit = 1 / moments.sum(axis=1), ""
            basis = (
                "relative to the saturation moment of the fitted particles, since the data give no moment in "
                "A m²"
            )
        moments *= scales[:, None]
        draws = fit.options.draws
        return cls(
            fit=fit, draws=draws, particles=particles, moments=moments, unit=unit, basis=basis, doubt=doubt
        )

    @property
    def saturation(self) -> FloatArray:
        """Of each member. No error takes a moment beyond it."""
        return np.asarray(self.moments.sum(axis=1) if self.unit else np.ones(len(self.moments)))

    def stand_ins(
        self, drives: Sequence[Drive], viscosity_pa_s: float, temperature_k: float
    ) -> tuple[Particles, FloatArray]:
        """A few particles that match the best fit under such drives, and their saturation moments there."""
        indices, numbers = stand_ins(self.fit, drives, np.array([viscosity_pa_s]), temperature_k)
        return self._with_moments(indices, numbers, temperature_k)

    def stand_ins_of_members(
        self, drive: Drive, viscosity_pa_s: float, temperature_k: float
    ) -> tuple[Particles, FloatArray]:
        """The same with moments for each member, under a drive with any offsets."""
        # An offset adds to the drive, so they must match in stronger fields too.
        peaks_t = np.unique((drive.amplitude_t * np.geomspace(0.5, 4, 7)).clip(max=_STRONGEST_T))
        drives = [replace(drive, amplitude_t=peak_t) for peak_t in peaks_t.tolist()]
        indices, numbers = stand_ins(self.fit, drives, np.array([viscosity_pa_s]), temperature_k, _HARDEST)
        particles, moments = self._with_moments(indices, numbers, temperature_k)
        if not self.draws:
            return particles, moments[None]
        own = np.isin(self.fit.ensemble.indices, indices)
        near = [Condition(each, STEADY, temperature_k, _HIGHEST) for each in drives[::4]]
        signals, changes = [], []
        for each in (drive, *(each.drive for each in near if self.fit.dictionary.is_in_atlas(each))):
            members = self.harmonics(each, viscosity_pa_s, temperature_k)[1]
            size = np.linalg.norm(members[0])
            signals.append(as_real(self._each(each, viscosity_pa_s, temperature_k)[own]) / size)
            changes.append(as_real(members - members[0]) / size)
        return particles, mixtures_like(moments, np.hstack(signals).T, np.hstack(changes))

    def _with_moments(
        self, indices: IntArray, numbers: FloatArray, temperature_k: float
    ) -> tuple[Particles, FloatArray]:
        particles = self.fit.options.grid.particles.take(indices)
        volumes = numbers * particles.core_volume_m3
        saturation = self.moments[0].sum() * self.fit.options.material.saturation_share(temperature_k)
        return particles, saturation * volumes / volumes.sum()

    def ends(self, values: FloatArray) -> tuple[FloatArray, FloatArray] | None:
        """Of a value for each member: the central 95% of the draws, stretched to hold all other members."""
        if not self.draws:
            return None
        held = np.array([values[0], *interval(values[1 : 1 + self.draws]), *values[1 + self.draws :]])
        return held.min(axis=0), held.max(axis=0)

    def value(self, members: list[float | str] | FloatArray, factor: float = 1.0) -> Value:
        """Of a number for each member. Text stands for why a member has no such number."""
        if isinstance(best := members[0], str):
            return Value(None, reason=best)
        if isinstance(members, list):
            if sum(isinstance(each, str) for each in members) > 0.1 * len(members):
                return Value(None, reason="mixtures that fit about as well do not all have one")
            members = [best if isinstance(each, str) else each for each in members]
        return self.values(factor * np.array(members)[:, None])[0]

    def values(self, members: FloatArray) -> list[Value]:
        """Of (members, numbers)."""
        if (ends := self.ends(members)) is None:
            return [Value(best) for best in members[0].tolist()]
        rows = np.column_stack([members[0], *ends]).tolist()
        return [Value(best, interval=(low, high)) for best, low, high in rows]

    def table(
        self, drive: Drive, temperature_k: float, progress: Progress | None = None
    ) -> tuple[SolvedTable, IntArray]:
        """With the places of `particles` in it."""
        self.fit.require_seen(*QUANTITIES)
        condition = Condition(drive, STEADY, temperature_k, _HIGHEST)
        if condition not in self._tables:
            self._tables[condition] = self.fit.table(condition, self.fit.ensemble.indices, progress)
        return self._tables[condition]

    def harmonics(
        self, drive: Drive, viscosity_pa_s: float, temperature_k: float
    ) -> tuple[IntArray, ComplexArray]:
        """The orders, and (members, harmonics): c_n of the moment in the steady state."""
        values = self.mixed(self._each(drive, viscosity_pa_s, temperature_k))
        if self.fit.ensemble.spreads:
            # As for a predicted signal, a fresh vial has errors of its own.
            log_gains, log_viscosities = self.fit.ensemble.new_samples[: self.draws].T
            log_viscosities = log_viscosities + self.fit.shared_viscosity_errors[: self.draws]
            thicker = self.mixed(self._each(drive, viscosity_pa_s * math.exp(_LOG_STEP), temperature_k))
            slopes = (thicker - values)[1:] / _LOG_STEP
            values[1:] += slopes * log_viscosities[:, None]
            values[1:] *= np.exp(log_gains * bool(self.unit))[:, None]
        solver_error = self.fit.solver_error(drive, temperature_k)
        return self.table(drive, temperature_k)[0].harmonics, self.doubted(values, solver_error)

    def mixed(self, each: ComplexArray) -> ComplexArray:
        """(members, ...) from (particles, ...). As real numbers, the product takes a third of the time."""
        return np.asarray(self.moments @ np.ascontiguousarray(each).view(float)).view(complex)

    def _each(self, drive: Drive, viscosity_pa_s: float, temperature_k: float) -> ComplexArray:
        """(particles, harmonics): c_n of the moment, for a unit of saturation moment."""
        self.fit.require_liquid_seen(viscosity_pa_s)
        table, places = self.table(drive, temperature_k)
        each = table.columns_as_held(viscosity_pa_s, table.harmonics)[places] * self._per_volume
        each *= 1 / (2j * np.pi * drive.frequency_hz * table.harmonics)
        return each

    @cached_property
    def _per_volume(self) -> FloatArray:
        return 1 / self.particles.core_volume_m3[:, None]

    def doubted(self, values: ComplexArray, solver_error: float = 0.0) -> ComplexArray:
        """With the model's own error in every member but the best."""
        doubt = math.hypot(self.doubt, solver_error / Z95)
        errors = doubt * complex_noise(np.random.default_rng(0), (len(values) - 1, values.shape[1]))
        return values * np.vstack([np.ones(values.shape[1]), 1 + errors])

    def cautions(self, drive: Drive, viscosity_pa_s: float, temperature_k: float) -> list[str]:
        """How far this lies from what was fitted, and what no fitted signal could show."""
        fit = self.fit
        texts = [fit.verdict.text] if fit.verdict.level == "caution" else []
        texts += extrapolation.of_the_particles(fit.signals, viscosity_pa_s, drive, temperature_k)
        texts += fit.beyond_solver(drive, temperature_k)
        if fit.signals and fit.options.transfer == "free":
            texts.append(
                "A free transfer function can take up a tilt of the spectrum, which moved a simulated PSF's "
                "width by 4 to 8%. For these predictions, fit with “transfer” smooth."
            )
        return texts


def _gains(fit: Fit, calibration: Calibration | None) -> tuple[FloatArray, float] | None:
    """For each member, the one real factor that stands for its H; and how far the best H is from that."""
    if not (fit.signals[0].calibrated and fit.signals[0].unit in ("A m²/s", _PER_MASS)) and not calibration:
        return None
    transfers, powers = [], []
    for part in fit.drive_fits:
        frequencies_hz = part.harmonics.astype(float) * part.drive.frequency_hz
        rate = 2j * np.pi * frequencies_hz * calibration(frequencies_hz) if calibration else 1.0
        transfers.append(part.transfers * rate)
        powers.append(np.abs(part.curve.at(part.curve.range_pa_s[0]) / frequencies_hz) ** 2)
    every, power = np.hstack(transfers), np.hstack(powers)
    if not (is_known := np.isfinite(every[0])).any():
        return None
    every, shares = every[:, is_known], power[is_known] / power[is_known].sum()
    gains = np.abs(every) @ shares
    return gains, math.sqrt(np.abs(every[0] / gains[0] - 1) ** 2 @ shares)
