"""A fitted tracer, and all that can be predicted from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray, Progress
from mps_analysis.blind_errors import BlindError, unforeseen
from mps_analysis.compounds import COMPOUNDS
from mps_analysis.dictionary import Condition, Dictionary, SolvedTable, solve_table
from mps_analysis.dictionary.curve import Curve, curve_range_pa_s
from mps_analysis.dictionary.marginals import QUANTITIES
from mps_analysis.dictionary.thinning import SOLVED_KINDS, thinned_table
from mps_analysis.drive import STEADY, Drive, Window
from mps_analysis.errors import InputError, Remark, require_kelvin, require_positive
from mps_analysis.fitting import extrapolation, transfer
from mps_analysis.fitting.forward import SLOPES, solve_columns
from mps_analysis.fitting.known import KnownValue
from mps_analysis.fitting.misfit import misfit_draws
from mps_analysis.fitting.observations import viscosity_of
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.parts import DriveFit, Ensemble, SampleFit, Statement
from mps_analysis.fitting.verdict import STATED, Verdict, judge
from mps_analysis.magnetometry import Magnetometry, StaticCurve, SusceptibilitySpectrum
from mps_analysis.measurements.same_drive import have_same_shape
from mps_analysis.models.limits import require_viscosity
from mps_analysis.particles import PAPER_MATERIAL
from mps_analysis.showing import Chart, Look, Plotted, Row, Series
from mps_analysis.signal import Signal, periods_chart

_BEST, _DRAWS = slice(0, 1), slice(1, None)
_LOG_STEP, _LOG_WARMING = 0.03, 0.003
USUAL_IRON_KG = 0.2e-6
UNDERDETERMINED = Remark(
    "The fit has hardly more numbers than unknowns, so it would match almost any data. Its residual, sizes, "
    "predictions and intervals are not to be trusted. Add harmonics, drives or viscosities.",
    "underdetermined",
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Plotted):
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

    options: FitOptions
    signals: tuple[Signal, ...] = ()  # As measured, with the chosen harmonics only.
    spanned_values: tuple[ComplexArray, ...] = ()
    fitted_values: tuple[ComplexArray, ...] = ()
    samples: tuple[SampleFit, ...] = ()
    drive_fits: tuple[DriveFit, ...] = ()
    ensemble: Ensemble
    temperature_k: float  # What predictions are for, unless they say otherwise.
    iron_kg: float | None  # The same.
    noise_ratio: float | None  # The residual over the noise, where the noise is known.
    gain_scatter: float = 0.0  # Standard deviations between samples, as shares.
    viscosity_scatter: float = 0.0
    is_underdetermined: bool = False  # Hardly more numbers than unknowns.
    unseen_sizes: tuple[
        str, ...
    ] = ()  # Of core, hydro and anisotropy: those that these signals do not depend on.
    hidden_core_m: float | None = (
        None  # Up to this core, as many particles again would not show in the signals.
    )
    population_parameters: FloatArray | None = None  # Those of `populations.py`. The paper's method has none.
    left_out_samples: tuple[tuple[str, str], ...] = ()  # Each name, and why.
    blind_errors: tuple[BlindError, ...] = ()
    static_curves: tuple[StaticCurve, ...] = ()
    spectra: tuple[SusceptibilitySpectrum, ...] = ()
    statement: Statement | None = None
    known: tuple[KnownValue, ...] = ()
    saturation_source: str = ""  # Of Ms: assumed, given, measured or tem.
    saturation_ratios: FloatArray | None = None  # Each draw's Ms over the material's.
    slope_errors: FloatArray | None = None  # (draws, 2): each draw's `SLOPES` less the material's.
    why_this_grid: str = ""
    warnings: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()  # The files that it was fitted to.
    software_version: str = ""  # Of the mpsctl that made a fit that was loaded.
    _curves: dict[object, Curve] = field(default_factory=dict, init=False, repr=False)
    _thinned: dict[Condition, SolvedTable] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if not self.saturation_source:
            is_usual = self.options.material.saturation_a_m == PAPER_MATERIAL.saturation_a_m
            object.__setattr__(self, "saturation_source", "assumed" if is_usual else "given")

    @property
    def magnetometry(self) -> tuple[Magnetometry, ...]:
        return *self.static_curves, *self.spectra

    @property
    def tracer(self) -> str:
        return (self.statement or (self.signals or self.magnetometry)[0]).tracer

    @property
    def simulated(self) -> bool:
        if self.statement:
            return self.statement.simulated
        return any(each.simulated for each in self.signals + self.magnetometry)

    @property
    def unit(self) -> str:
        """Of its predictions. With no signals and no Ms to go by, the moment is a share of its saturation."""
        if self.signals:
            return self.signals[0].unit
        return "A m²/s" if self.statement or self.saturation_source in ("given", "measured") else "1/s"

    @property
    def has_population(self) -> bool:
        """Whether its weights are held near log-normal populations, as by default."""
        return self.population_parameters is not None or self.statement is not None

    @property
    def drives(self) -> tuple[Drive, ...]:
        return tuple(self._by_drive)

    @cached_property
    def viscosities_pa_s(self) -> tuple[float, ...]:
        return tuple(sorted({viscosity_of(signal) for signal in self.signals}))

    @property
    def reach_pa_s(self) -> tuple[float, float]:
        """The viscosities that its curves cover. They reach well beyond the fitted ones."""
        return self.drive_fits[0].curve.range_pa_s if self.drive_fits else curve_range_pa_s(())

    @property
    def weights(self) -> FloatArray:
        """The share of each particle of the grid by number, as in the paper."""
        return self._on_grid(self.ensemble.weights[0])

    @property
    def signal_weights(self) -> FloatArray:
        """The share of each particle of the grid in the signal."""
        return self._on_grid(self.ensemble.signal_weights[0])

    @property
    def delay_s(self) -> float | None:
        """Where H is a gain and a delay."""
        return float(self.ensemble.delays_s[0]) if self.options.transfer == "delay" else None

    @property
    def shared_viscosity_errors(self) -> FloatArray:
        """For each draw, in the logarithm: the mean error of the fitted vials, which no signal shows."""
        is_centred = "vial viscosity" in dict(self.ensemble.spreads)
        return is_centred * self.ensemble.new_samples[::-1, 1] / math.sqrt(len(self.samples) or 1)

    @cached_property
    def residual(self) -> float:
        """‖measured - fitted‖ / ‖measured‖ over all chosen harmonics. With none, the worst of the others'."""
        if not self.signals:
            return max((each.residual or 0.0 for each in self.magnetometry), default=0.0)
        measured = np.concatenate([signal.values for signal in self.signals])
        return float(np.linalg.norm(measured - np.concatenate(self.fitted_values)) / np.linalg.norm(measured))

    @cached_property
    def verdict(self) -> Verdict:
        if self.statement:
            return STATED
        # Fit files of version 1 keep no kinds.
        known = [UNDERDETERMINED] if self.is_underdetermined else []
        return judge(self.residual, self.noise_ratio, [*self.warnings, *known], self.blind_errors)

    @property
    def beyond_magnetometry(self) -> tuple[str, ...]:
        """What to say of a prediction under a drive, where none was fitted."""
        text = "The prediction extrapolates: no harmonics or loops were fitted."
        return (text,) if self.magnetometry and not self.signals else ()

    def require_seen(self, *sizes: str) -> None:
        """Signals vouch for predictions like themselves. Without any, each size that counts must be known."""
        self.verdict.require_predictions()
        unseen = [QUANTITIES[size][0] for size in QUANTITIES if size in self.unseen_sizes and size in sizes]
        if unseen and not self.signals:
            text = f"This needs the {' and the '.join(unseen)}, which the fitted data do not show."
            raise InputError(Remark(f"{text} Fit them together with harmonics or loops.", "unseen"))

    def spanned(self) -> list[Signal]:
        """For each of `signals`: the dictionary's part alone, as d/dt of the mean moment over Ms."""
        return [replace(signal, unit="m³/s") for signal in self._like_signals(self.spanned_values)]

    def fitted(self) -> list[Signal]:
        """For each of `signals`: H × spanned, with that sample's iron, gain and measured amplitude."""
        return self._like_signals(self.fitted_values)

    def harmonics(self, drive: Drive) -> IntArray:
        """Those chosen at a measured drive. At another, up to the highest chosen, where H is known."""
        if drive in self._by_drive:
            return self._by_drive[drive].harmonics
        return transfer.harmonics_within_reach(self.options, self.drive_fits, drive)

    def noise(self, drive: Drive) -> FloatArray | None:
        """The median noise of each chosen harmonic, where the drive was measured and its noise is known."""
        return self._by_drive[drive].noise if drive in self._by_drive else None

    def window(self, drive: Drive) -> Window:
        return self._by_drive.get(drive, self.drive_fits[0]).window if self.drive_fits else STEADY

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
        beyond += self.beyond_magnetometry
        return Signal(
            drive=drive,
            harmonics=chosen,
            values=gain * self._span(viscosity_pa_s, drive, kelvin, chosen)[0],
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
        spanned = self._span(viscosity_pa_s, drive, kelvin, chosen, with_draws=True)
        above = self._span(viscosity_pa_s * math.exp(_LOG_STEP), drive, kelvin, chosen)[0]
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
        return np.asarray((values + misfits) * self._iron_share(iron_kg))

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
        warmer = Condition(drive, self.window(drive), kelvin * math.exp(_LOG_WARMING), int(harmonics[-1]))
        # Beyond the atlas the fit has counted such errors as misfit.
        if spreads is None or not self.dictionary.is_in_atlas(warmer):
            return np.zeros((self.options.draws, len(harmonics)), complex)
        here, there = (
            self._span(viscosity_pa_s, drive, each, harmonics) for each in (kelvin, warmer.temperature_k)
        )
        errors = spreads * np.random.default_rng(2).standard_normal(len(spreads))
        return np.outer(errors, (there - here) / _LOG_WARMING)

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
            _LOG_WARMING / warming_k,
        )
        materials = [replace(material, **{name: getattr(material, name) + step}) for name in SLOPES.values()]
        here, *steeper = (
            Dictionary(self.options.grid, each)
            .tables_unwarned([condition], None)[0]
            .span(self.weights[None], np.array([viscosity_pa_s]), harmonics)[0, 0]
            for each in (self.options.material, *materials)
        )
        return np.asarray(self.slope_errors @ (np.array(steeper) - here) / step)

    def curve(
        self,
        drive: Drive,
        temperature_k: float | None = None,
        *,
        harmonics: ArrayLike | None = None,
        with_draws: bool = False,
        window: Window | None = None,
        is_immobile: bool = False,
        progress: Progress | None = None,
    ) -> Curve:
        """The spanned signal against viscosity. One that the fit does not hold is solved, and then kept.

        At a drive where H is not known, name the harmonics. With `is_immobile` no particle can turn, and
        the viscosity has no effect.
        """
        self.require_seen(*QUANTITIES)
        chosen, kelvin = self._harmonics(drive, harmonics), self._kelvin(temperature_k)
        window = window or self.window(drive)
        key: tuple[object, ...] = (drive, kelvin, chosen.tobytes(), with_draws)
        if is_immobile or window != self.window(drive):
            key += (window, is_immobile)
        elif held := self._held_curve(drive, kelvin, chosen, with_draws):
            return held
        if key not in self._curves:
            indices, weights = self.members(with_draws)
            table, places = self.table(Condition(drive, window, kelvin, int(chosen.max())), indices, progress)
            reach = self.reach_pa_s
            if is_immobile:
                spanned = table.span(weights, np.array([np.inf]), chosen, places)
                self._curves[key] = Curve.from_series(chosen, reach, spanned)
            else:
                self._curves[key] = Curve.from_spans(
                    lambda at: table.span(weights, at, chosen, places), chosen, reach
                )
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
        grid, material, model = self.options.grid, self.options.material, self.options.model
        is_fitted_shape = any(have_same_shape(condition.drive, drive) for drive in self.drives)
        is_new = not (is_fitted_shape or self.dictionary.is_in_atlas(condition))
        if self.has_population:
            are_few = is_new and len(indices) <= 2 * SOLVED_KINDS
        else:
            # The spikes of the paper's method and of older fit files are quicker solved alone.
            are_few = self.ensemble.chain is None or 4 * len(indices) < len(grid.particles)
        if are_few:
            table = solve_table(grid.particles.take(indices), condition, material, model, progress)
            return table, np.arange(len(indices))
        if is_new and self.has_population:
            if condition not in self._thinned:
                self._thinned[condition] = thinned_table(self.dictionary, condition, self.weights, progress)
            return self._thinned[condition], indices
        return self.dictionary.tables_unwarned([condition], progress)[0], indices

    def members(self, with_draws: bool) -> tuple[IntArray, FloatArray]:
        """The grid's particles that the best fit, or also its draws, use, and their weights."""
        weights = self.ensemble.weights if with_draws else self.ensemble.weights[_BEST]
        is_used = weights.any(axis=0)
        return self.ensemble.indices[is_used], weights[:, is_used]

    @cached_property
    def _by_drive(self) -> dict[Drive, DriveFit]:
        return {part.drive: part for part in self.drive_fits}

    @property
    def _doubt(self) -> str:
        return UNDERDETERMINED if self.is_underdetermined else Remark(self.verdict.text, self.verdict.kind)

    def _on_grid(self, weights: FloatArray) -> FloatArray:
        return np.bincount(self.ensemble.indices, weights, math.prod(self.options.grid.shape)).astype(float)

    def _like_signals(self, values: tuple[ComplexArray, ...]) -> list[Signal]:
        return [
            replace(signal, values=modelled, noise=None, background=None, repeats=None, warnings=())
            for signal, modelled in zip(self.signals, values, strict=True)
        ]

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
        return self.iron_kg or USUAL_IRON_KG if self.unit == "A m²/s" else None

    @cached_property
    def _moment_gains(self) -> FloatArray:
        """(members,): H where there is no receive chain, so that the signal is the rate of the moment."""
        volumes_m3 = self.ensemble.weights @ self.options.grid.particles.core_volume_m3[self.ensemble.indices]
        if self._usual_iron_kg is None:
            return np.asarray(1 / volumes_m3)
        cores_m3 = self._usual_iron_kg / COMPOUNDS[self.options.known.compound].iron_kg_m3
        moments_a_m2 = np.full(len(volumes_m3), self.options.material.saturation_a_m * cores_m3)
        if self.statement:
            moments_a_m2 *= self.statement.active_fraction
        if self.saturation_ratios is not None:
            moments_a_m2[_DRAWS] *= self.saturation_ratios
        return np.asarray(moments_a_m2 / volumes_m3)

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

    def _span(
        self,
        viscosity_pa_s: float,
        drive: Drive,
        kelvin: float,
        harmonics: IntArray,
        with_draws: bool = False,
    ) -> ComplexArray:
        """(members, harmonics)"""
        self.require_seen(*QUANTITIES)
        require_viscosity(viscosity_pa_s)
        curve = self._curves.get((drive, kelvin, harmonics.tobytes()))
        curve = curve or self._curves.get((drive, kelvin, harmonics.tobytes(), True))
        curve = curve or self._held_curve(drive, kelvin, harmonics, with_draws)
        if curve and curve.covers(viscosity_pa_s):
            best = curve.at([viscosity_pa_s])
            return np.vstack([best, curve.draws_at(viscosity_pa_s)]) if with_draws else best
        condition = Condition(drive, self.window(drive), kelvin, int(harmonics.max()))
        # With the draws' particles, so that one table serves a prediction and its interval.
        indices, weights = self.members(with_draws=True)
        table, places = self.table(condition, indices)
        return table.span(
            weights[: None if with_draws else 1], np.array([viscosity_pa_s]), harmonics, places
        )[:, 0]

    def records(self) -> list[Row]:
        """A row for each particle that has weight. `size_distribution` gives sizes that can be quoted."""
        self.verdict.require_sizes()
        particles, weights, shares = self.options.grid.particles, self.weights, self.signal_weights
        sizes = {name: getattr(particles, name) for name in ("core_m", "hydro_m", "anisotropy_j_m3")}
        columns = sizes | {"weight": weights, "signal_weight": shares}
        return [
            {"tracer": self.tracer, **{name: float(c[i]) for name, c in columns.items()}}
            | {"simulated": self.simulated}
            for i in np.flatnonzero(weights)
        ]

    def _headline(self) -> str:
        fitted = f"{len(self.signals)} signals, residual {self.residual:.3%}"
        return f"of {self.tracer or 'a tracer'}: {'as stated' if self.statement else fitted}"

    def _glance(self) -> list[Row]:
        counts = {"viscosities": len(self.viscosities_pa_s), "drives": len(self.drives)}
        return [counts | {"verdict": self.verdict.text, "warnings": len(self.warnings)}]

    def _chart(self) -> Chart:
        if not self.signals:
            raise InputError("This fit has no signals to draw. Plot one of its predictions.")
        measured, fitted = periods_chart(self.signals), periods_chart(self.fitted())
        dotted = [Series(each.x, each.y, look=Look("ink", "dotted")) for each in fitted.series]
        return replace(measured, series=[*measured.series, *dotted])
