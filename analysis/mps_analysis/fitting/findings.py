"""What a fit has found, as its file stores it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.blind_errors import BlindError
from mps_analysis.compounds import COMPOUNDS
from mps_analysis.dictionary.curve import curve_range_pa_s
from mps_analysis.dictionary.marginals import QUANTITIES
from mps_analysis.drive import STEADY, Drive, Window
from mps_analysis.errors import InputError, Remark
from mps_analysis.fitting.known import KnownValue
from mps_analysis.fitting.observations import viscosity_of
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.parts import DriveFit, Ensemble, SampleFit, Statement
from mps_analysis.fitting.verdict import STATED, Verdict, judge
from mps_analysis.magnetometry import Magnetometry, StaticCurve, SusceptibilitySpectrum
from mps_analysis.models import MODELS
from mps_analysis.models.validity import CHECKED_ERROR, expected_errors
from mps_analysis.particles import PAPER_MATERIAL
from mps_analysis.showing import Chart, Look, Plotted, Row, Series
from mps_analysis.signal import Signal, periods_chart

UNDERDETERMINED = Remark(
    "The fit has hardly more numbers than unknowns, so it would match almost any data. Its residual, sizes, "
    "predictions and intervals are not to be trusted. Add harmonics, drives or viscosities.",
    "underdetermined",
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Findings(Plotted):
    """The part of a `Fit` that needs no solving."""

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
    unseen_sizes: tuple[str, ...] = ()  # Of core, hydro and anisotropy: those that no datum depends on.
    hidden_core_m: float | None = None  # Up to this core, as many particles again would not show.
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
    def saturations_a_m2_kg(self) -> FloatArray:
        """For the best fit and each draw: the saturation moment that its Ms gives to 1 kg of iron."""
        saturation = self.options.material.saturation_a_m / COMPOUNDS[self.options.known.compound].iron_kg_m3
        ratios = np.ones(self.options.draws) if self.saturation_ratios is None else self.saturation_ratios
        return np.append(1, ratios) * saturation * (self.statement.active_fraction if self.statement else 1)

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

    @cached_property
    def unchecked_drives(self) -> dict[Drive, float]:
        """The fitted ones beyond the solver's checked range, each with the share by which it may err."""
        if not MODELS[self.options.model].is_two_well:
            return {}
        particles, material = self.options.grid.particles.take(self.ensemble.indices), self.options.material
        shares = self.ensemble.signal_weights[0]
        errors = {
            part.drive: float(shares @ expected_errors(particles, part.drive, part.temperature_k, material))
            for part in self.drive_fits
        }
        return {drive: error for drive, error in errors.items() if error > CHECKED_ERROR + 1e-9}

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

    def require_liquid_seen(self, viscosity_pa_s: float) -> None:
        """Particles that could not turn have told nothing of how fast they would."""
        is_needed = math.isfinite(viscosity_pa_s) and MODELS[self.options.model].feels_viscosity
        if is_needed and self.signals and "hydro" in self.unseen_sizes:
            text = "A liquid needs the hydrodynamic diameter, which immobilised samples do not show."
            raise InputError(Remark(f"{text} Fit them together with a liquid one.", "unseen"))

    def spanned(self) -> list[Signal]:
        """For each of `signals`: the dictionary's part alone, as d/dt of the mean moment over Ms."""
        return [replace(signal, unit="m³/s") for signal in self._like_signals(self.spanned_values)]

    def fitted(self) -> list[Signal]:
        """For each of `signals`: H × spanned, with that sample's iron, gain and measured amplitude."""
        return self._like_signals(self.fitted_values)

    def noise(self, drive: Drive) -> FloatArray | None:
        """The median noise of each chosen harmonic, where the drive was measured and its noise is known."""
        return self._by_drive[drive].noise if drive in self._by_drive else None

    def window(self, drive: Drive) -> Window:
        return self._by_drive.get(drive, self.drive_fits[0]).window if self.drive_fits else STEADY

    def members(self, with_draws: bool) -> tuple[IntArray, FloatArray]:
        """The grid's particles that the best fit, or also its draws, use, and their weights."""
        if with_draws:
            return self._all_members
        (used,) = self.ensemble.weights[0].nonzero()
        return self.ensemble.indices[used], self.ensemble.weights[:1, used]

    @cached_property
    def _all_members(self) -> tuple[IntArray, FloatArray]:
        is_used = self.ensemble.weights.any(axis=0)
        return self.ensemble.indices[is_used], self.ensemble.weights.compress(is_used, axis=1)

    @cached_property
    def _by_drive(self) -> dict[Drive, DriveFit]:
        return {part.drive: part for part in self.drive_fits}

    def _on_grid(self, weights: FloatArray) -> FloatArray:
        return np.bincount(self.ensemble.indices, weights, math.prod(self.options.grid.shape)).astype(float)

    def _like_signals(self, values: tuple[ComplexArray, ...]) -> list[Signal]:
        return [
            replace(signal, values=modelled, noise=None, background=None, repeats=None, warnings=())
            for signal, modelled in zip(self.signals, values, strict=True)
        ]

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
