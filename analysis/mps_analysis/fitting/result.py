"""A fitted tracer, and all that can be predicted from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray, Progress
from mps_analysis.blind_errors import unforeseen
from mps_analysis.dictionary import Condition, Dictionary, SolvedTable, solve_table
from mps_analysis.dictionary.curve import Curve
from mps_analysis.dictionary.marginals import QUANTITIES
from mps_analysis.dictionary.thinning import SOLVED_KINDS, thinned_table
from mps_analysis.drive import Drive, Window
from mps_analysis.errors import InputError, Remark, require_kelvin, require_positive
from mps_analysis.fitting import extrapolation, transfer
from mps_analysis.fitting.findings import UNDERDETERMINED, Findings
from mps_analysis.fitting.forward import SLOPES, SMALL_STEP, solve_columns
from mps_analysis.fitting.misfit import misfit_draws
from mps_analysis.intervals import Z95, complex_noise
from mps_analysis.measurements.same_drive import have_same_shape
from mps_analysis.models.limits import require_viscosity
from mps_analysis.models.validity import outside_range
from mps_analysis.signal import Signal

_BEST, _DRAWS = slice(0, 1), slice(1, None)
_LOG_STEP = 0.03
_USUAL_IRON_KG = 0.2e-6


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Findings):
    """The weights and the transfer function H of one tracer: signal = H × spanned signal.

    Methods whose names end in `draws` give one row for each draw. Row k of them all belongs to one
    draw. Compute any quantity from each row, and `interval` gives its 95% interval.

    One of magnetometry alone, or from a tracer file, has no signals. It predicts the rate of the moment.

    tracer, options, signals, drives, viscosities_pa_s: what was fitted, and how.
    weights, signal_weights: each particle's share of the number, and of the signal, in the grid's order.
    residual: the share of the signals that the fit does not explain, by L2.
    verdict, warnings, why_this_grid: how far to trust it. The verdict has `level`, `kind` and `text`.
    temperature_k, iron_kg: what predictions are for, unless they say otherwise.
    """

    _curves: dict[object, Curve] = field(default_factory=dict, init=False, repr=False)
    _solved: dict[object, SolvedTable] = field(default_factory=dict, init=False, repr=False)
    _solver_errors: dict[tuple[Drive, float], float] = field(default_factory=dict, init=False, repr=False)

    def harmonics(self, drive: Drive) -> IntArray:
        """Those chosen at a measured drive. At another, up to the highest chosen, where H is known."""
        if drive in self._by_drive:
            return self._by_drive[drive].harmonics
        return transfer.harmonics_within_reach(self.options, self.drive_fits, drive)

    def predict(
        self,
        viscosity_pa_s: float,
        drive: Drive,
        temperature_k: float | None = None,
        *,
        iron_kg: float | None = None,
        harmonics: ArrayLike | None = None,
    ) -> Signal:
        """The signal of an average sample. Its `warnings` say where it goes beyond what was measured.

        At another temperature H stays as fitted, and `viscosity_pa_s` is the viscosity there.
        """
        chosen = self._harmonics(drive, harmonics)
        gain = self.transfer(drive, chosen) * self._iron_share(iron_kg)
        kelvin = self._kelvin(temperature_k)
        beyond = extrapolation.describe(self.signals, self.options, viscosity_pa_s, drive, kelvin)
        beyond += self.beyond_magnetometry + self.beyond_solver(drive, kelvin)
        return Signal(
            drive=drive,
            harmonics=chosen,
            values=gain * self.span(viscosity_pa_s, drive, kelvin, chosen)[0],
            tracer=self.tracer,
            viscosity_pa_s=viscosity_pa_s,
            temperature_k=kelvin,
            iron_kg=iron_kg or self._usual_iron_kg,
            window=self.window(drive),
            unit=self.unit,
            simulated=self.simulated,
            calibrated=all(signal.calibrated for signal in self.signals),
            warnings=beyond
            if self.verdict.has_sizes and self.verdict.kind != "unreliable"
            else (*beyond, self._doubt),
        )

    def predict_draws(
        self,
        viscosity_pa_s: float,
        drive: Drive,
        temperature_k: float | None = None,
        *,
        iron_kg: float | None = None,
        harmonics: ArrayLike | None = None,
        new_sample: bool = True,
    ) -> ComplexArray:
        """(draws, harmonics): what the noise-free signal may be, given noise, scatter and misfit.

        With `new_sample` it is the signal of one freshly made sample, which has errors of its own.
        """
        chosen, kelvin = self._harmonics(drive, harmonics), self._kelvin(temperature_k)
        gains = self.transfer_draws(drive, chosen)
        if not self.options.draws:
            return gains
        spanned = self.span(viscosity_pa_s, drive, kelvin, chosen, with_draws=True)
        above = self.span(viscosity_pa_s * math.exp(_LOG_STEP), drive, kelvin, chosen)[0]
        slope = (above - spanned[0]) / _LOG_STEP
        spanned = spanned[_DRAWS] + slope * self.shared_viscosity_errors[:, None]
        spanned = spanned + self._slope_draws(viscosity_pa_s, drive, kelvin, chosen)
        log_gains, log_viscosities = self.ensemble.new_samples.T[:, :, None]
        warmth = self.temperature_draws(viscosity_pa_s, drive, kelvin, chosen)
        fresh = gains * (spanned + slope * log_viscosities + warmth) * np.exp(log_gains)
        values = fresh if new_sample else gains * spanned
        misfits = self.misfit_draws(drive, chosen, values)
        if self.blind_errors:
            like = self.predict(viscosity_pa_s, drive, kelvin, harmonics=chosen)
            misfits = misfits + unforeseen(like, fresh + misfits, self.signals, self.blind_errors)
        if error := self.solver_error(drive, kelvin):
            misfits = misfits + error / Z95 * values * complex_noise(np.random.default_rng(4), values.shape)
        return np.asarray((values + misfits) * self._iron_share(iron_kg))

    def solver_error(self, drive: Drive, temperature_k: float) -> float:
        """The share by which the solver may err, beyond what the residual shows. Too much is refused."""
        if (key := (drive, temperature_k)) not in self._solver_errors:
            # It grows with the frequency, so the data have tried all up to theirs.
            is_tried = any(drive.frequency_hz <= fitted.frequency_hz for fitted in self.drives)
            self._solver_errors[key] = 0.0 if is_tried else extrapolation.solver_error(self, *key)
        return self._solver_errors[key]

    def beyond_solver(self, drive: Drive, temperature_k: float) -> tuple[str, ...]:
        if not (error := self.solver_error(drive, temperature_k)):
            return ()
        advice = "The intervals allow for that." if self.options.draws else ""
        return (outside_range(drive, "these particles", error, advice),)

    def transfer(self, drive: Drive, harmonics: ArrayLike | None = None) -> ComplexArray:
        """H at each harmonic, for `iron_kg` of iron."""
        return np.asarray(self._transfer(drive, self._harmonics(drive, harmonics), _BEST)[0])

    def transfer_draws(self, drive: Drive, harmonics: ArrayLike | None = None) -> ComplexArray:
        return self._transfer(drive, self._harmonics(drive, harmonics), _DRAWS)

    def misfit_draws(self, drive: Drive, harmonics: IntArray, values: ComplexArray) -> ComplexArray:
        """(draws, harmonics): what the model misses of such a signal, beyond the errors of its vial."""
        return misfit_draws(self.ensemble, self.drive_fits, self.residual, drive, harmonics, values)

    def temperature_draws(
        self, viscosity_pa_s: float, drive: Drive, kelvin: float, harmonics: IntArray
    ) -> ComplexArray:
        """(draws, harmonics): what a fresh vial's error of temperature adds to the spanned signal."""
        spreads = dict(self.ensemble.spreads).get("vial temperature")
        warmer = Condition(drive, self.window(drive), kelvin * math.exp(SMALL_STEP), int(harmonics[-1]))
        # Beyond the atlas the fit has counted such errors as misfit.
        if spreads is None or not self.dictionary.is_in_atlas(warmer):
            return np.zeros((self.options.draws, len(harmonics)), complex)
        here = self.span(viscosity_pa_s, drive, kelvin, harmonics)
        there = self.best_spans(warmer, np.array([viscosity_pa_s]), harmonics)
        errors = spreads * np.random.default_rng(2).standard_normal(len(spreads))
        return np.outer(errors, (there - here) / SMALL_STEP)

    def _slope_draws(
        self, viscosity_pa_s: float, drive: Drive, kelvin: float, harmonics: IntArray
    ) -> ComplexArray | float:
        """(draws, harmonics): what the doubt in how Ms and K follow the temperature adds."""
        condition = Condition(drive, self.window(drive), kelvin, int(harmonics[-1]))
        warming_k = kelvin - self.temperature_k
        if self.slope_errors is None or not warming_k or not self.dictionary.is_in_atlas(condition):
            return 0.0
        material, step = (
            replace(self.options.material, reference_k=self.temperature_k),
            SMALL_STEP / warming_k,
        )
        materials = [replace(material, **{name: getattr(material, name) + step}) for name in SLOPES.values()]
        liquid, here = np.array([viscosity_pa_s]), self.span(viscosity_pa_s, drive, kelvin, harmonics)
        tables = [
            Dictionary(self.options.grid, each).tables_unwarned([condition], None)[0] for each in materials
        ]
        steeper = [table.span(self.weights[None], liquid, harmonics)[0] for table in tables]
        return np.asarray(self.slope_errors @ (np.vstack(steeper) - here) / step)

    def best_spans(
        self,
        condition: Condition,
        viscosities_pa_s: FloatArray,
        harmonics: IntArray,
        progress: Progress | None = None,
    ) -> ComplexArray:
        """(viscosities, harmonics): the best fit's spanned signals."""
        indices, weights = self.members(with_draws=False)
        table, places = self.table(condition, indices, progress)
        return np.asarray(table.span(weights, viscosities_pa_s, harmonics, places)[0])

    def curve(
        self,
        drive: Drive,
        temperature_k: float | None = None,
        *,
        harmonics: ArrayLike | None = None,
        window: Window | None = None,
        is_immobile: bool = False,
        progress: Progress | None = None,
    ) -> Curve:
        """The spanned signal against viscosity. One that the fit does not hold is solved, and then kept.

        At a drive where H is not known, name the harmonics. With `is_immobile` no particle can turn, and
        the viscosity has no effect.
        """
        self.require_seen(*QUANTITIES)
        self.require_liquid_seen(math.inf if is_immobile else self.reach_pa_s[0])
        chosen, kelvin = self._harmonics(drive, harmonics), self._kelvin(temperature_k)
        window = window or self.window(drive)
        key = (drive, kelvin, chosen.tobytes(), window, is_immobile)
        is_usual = window == self.window(drive) and not is_immobile
        if is_usual and (held := self._held_curve(drive, kelvin, chosen, with_draws=False)):
            return held
        if key not in self._curves:
            condition, reach = Condition(drive, window, kelvin, int(chosen.max())), self.reach_pa_s

            def spans_at(viscosities_pa_s: FloatArray) -> ComplexArray:
                return self.best_spans(condition, viscosities_pa_s, chosen, progress)[None]

            if is_immobile:
                self._curves[key] = Curve.from_series(chosen, reach, spans_at(np.array([np.inf])))
            else:
                self._curves[key] = Curve.from_spans(spans_at, chosen, reach)
        return self._curves[key]

    def expect(
        self,
        viscosities_pa_s: Sequence[float],
        drive: Drive,
        temperature_k: float,
        progress: Progress | None = None,
    ) -> None:
        """Solve what predictions at these viscosities will need."""
        self.require_seen(*QUANTITIES)
        chosen, kelvin = self.harmonics(drive), self._kelvin(temperature_k)
        self.transfer(drive, chosen)  # It may refuse the drive.
        condition = Condition(drive, self.window(drive), kelvin, int(chosen[-1]))
        inside = [each for each in viscosities_pa_s if self.reach_pa_s[0] <= each <= self.reach_pa_s[1]]
        if not inside or self._held_curve(drive, kelvin, chosen, with_draws=True):
            return
        indices, weights = self.members(with_draws=True)
        if self.has_population or self.ensemble.chain is not None:
            self.table(condition, indices, progress)
            return
        # The few particles of an older fit file are quicker solved for these viscosities alone.
        particles, reach = (
            self.options.grid.particles.take(indices),
            (min(inside), max(inside) * math.exp(_LOG_STEP)),
        )
        solve = partial(solve_columns, particles, condition=condition, harmonics=chosen, options=self.options)
        self._curves[drive, kelvin, chosen.tobytes()] = Curve.from_spans(
            lambda at: np.moveaxis(solve(at) @ weights.T, -1, 0), chosen, reach
        )

    @property
    def dictionary(self) -> Dictionary:
        return Dictionary(self.options.grid, self.options.material, self.options.model)

    def table(
        self, condition: Condition, indices: IntArray, progress: Progress | None = None
    ) -> tuple[SolvedTable, IntArray]:
        """One that holds the grid's particles at `indices`, and their places in it."""
        self.solver_error(condition.drive, condition.temperature_k)  # It may refuse the drive.
        grid, material, model = self.options.grid, self.options.material, self.options.model
        is_fitted_shape = any(have_same_shape(condition.drive, drive) for drive in self.drives)
        is_new = not (is_fitted_shape or self.dictionary.is_in_atlas(condition))
        if self.has_population:
            are_few = is_new and len(indices) <= 2 * SOLVED_KINDS
        else:
            # The spikes of the paper's method and of older fit files are quicker solved alone.
            are_few = self.ensemble.chain is None or 4 * len(indices) < len(grid.particles)
        if are_few:
            if (key := (condition, indices.tobytes())) not in self._solved:
                particles = grid.particles.take(indices)
                self._solved[key] = solve_table(particles, condition, material, model, progress)
            return self._solved[key], np.arange(len(indices))
        if is_new and self.has_population:
            if condition not in self._solved:
                self._solved[condition] = thinned_table(self.dictionary, condition, self.weights, progress)
            return self._solved[condition], indices
        return self.dictionary.tables_unwarned([condition], progress)[0], indices

    @property
    def _doubt(self) -> str:
        return UNDERDETERMINED if self.is_underdetermined else Remark(self.verdict.text, self.verdict.kind)

    def _harmonics(self, drive: Drive, harmonics: ArrayLike | None) -> IntArray:
        if harmonics is None:
            return self.harmonics(drive)
        chosen = np.atleast_1d(harmonics)
        if (
            chosen.ndim != 1
            or not len(chosen)
            or (chosen % 1).any()
            or (np.diff(chosen, prepend=0) <= 0).any()
        ):
            raise InputError(
                f"The harmonics are {chosen.tolist()}, but must be rising whole numbers from 1 up."
            )
        return chosen.astype(np.int64)

    def _kelvin(self, temperature_k: float | None) -> float:
        kelvin = self.temperature_k if temperature_k is None else temperature_k
        require_kelvin(kelvin)
        return kelvin

    @property
    def _usual_iron_kg(self) -> float | None:
        if self.signals:
            return self.iron_kg
        return self.iron_kg or _USUAL_IRON_KG if self.unit == "A m²/s" else None

    @cached_property
    def _moment_gains(self) -> FloatArray:
        """(members,): H where there is no receive chain, so that the signal is the rate of the moment."""
        volumes_m3 = self.ensemble.weights @ self.options.grid.particles.core_volume_m3[self.ensemble.indices]
        if self._usual_iron_kg is None:
            return np.asarray(1 / volumes_m3)
        return np.asarray(self._usual_iron_kg * self.saturations_a_m2_kg / volumes_m3)

    def _iron_share(self, iron_kg: float | None) -> float:
        if iron_kg is None:
            return 1.0
        require_positive("The iron mass", iron_kg * 1e6, "mg")
        if self._usual_iron_kg is None:
            raise InputError("The fitted samples had no iron mass, so no signal can be scaled to one.")
        return iron_kg / self._usual_iron_kg

    def _transfer(self, drive: Drive, harmonics: IntArray, members: slice) -> ComplexArray:
        if not self.signals:
            return np.outer(self._moment_gains[members], np.ones(len(harmonics))).astype(complex)
        part = self._by_drive.get(drive)
        if part and (places := part.places_of(harmonics)) is not None:
            return part.transfers[members][:, places]
        return transfer.beyond_measured(
            self.options, self.drive_fits, self.ensemble, drive, harmonics, members
        )

    def _held_curve(self, drive: Drive, kelvin: float, harmonics: IntArray, with_draws: bool) -> Curve | None:
        part = self._by_drive.get(drive)
        if not part or part.temperature_k != kelvin or (places := part.places_of(harmonics)) is None:
            return None
        if with_draws and len(part.curve.draw_series) < self.options.draws:
            return None
        return part.curve if len(places) == len(part.harmonics) else part.curve.take(places)

    def span(
        self,
        viscosity_pa_s: float,
        drive: Drive,
        kelvin: float,
        harmonics: IntArray,
        with_draws: bool = False,
        window: Window | None = None,
    ) -> ComplexArray:
        """(members, harmonics): the spanned signal in one liquid."""
        self.require_seen(*QUANTITIES)
        require_viscosity(viscosity_pa_s)
        self.require_liquid_seen(viscosity_pa_s)
        window = window or self.window(drive)
        curve = self._curves.get((drive, kelvin, harmonics.tobytes()))
        curve = curve or self._held_curve(drive, kelvin, harmonics, with_draws)
        if curve and curve.covers(viscosity_pa_s) and window == self.window(drive):
            best = curve.at([viscosity_pa_s])
            return np.vstack([best, curve.draws_at(viscosity_pa_s)]) if with_draws else best
        condition = Condition(drive, window, kelvin, int(harmonics.max()))
        # With the draws' particles, so that one table serves a prediction and its interval.
        indices, weights = self.members(with_draws=True)
        table, places = self.table(condition, indices)
        return table.span(
            weights[: None if with_draws else 1], np.array([viscosity_pa_s]), harmonics, places
        )[:, 0]
