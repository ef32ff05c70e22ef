"""What magnetometers measure of a tracer: static curves, and spectra of the susceptibility."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.errors import InputError, require_positive
from mps_analysis.showing.chart import BLUE, GREEN, RED, Chart, Look, Series
from mps_analysis.showing.columns import (
    MG,
    MT,
    SAMPLE,
    SIMULATED,
    TEMPERATURE,
    TRACER,
    VISCOSITY,
    Column,
    Row,
    as_record,
)
from mps_analysis.showing.notebook import Plotted
from mps_analysis.signal import Signal, require_sample

FEWEST_FIELDS, FEWEST_FREQUENCIES = 5, 3
MOMENT_PER_IRON = "A m²/kg Fe"
_MOMENT_UNITS = ("A m²", "A m²/kg", MOMENT_PER_IRON, "A/m", "")
_STRONGEST_T = 100


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _Measurement(Plotted):
    kind: ClassVar[str]
    sample: str = ""
    tracer: str = ""
    viscosity_pa_s: float | None = None
    temperature_k: float | None = None
    simulated: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return f"The {self.kind} {self.sample}".rstrip()

    def _check(self, **array_types: type) -> None:
        """The first array is the one that the others go along."""
        count = np.size(getattr(self, next(iter(array_types))))
        for name, array_type in array_types.items():
            if getattr(self, name) is None:
                continue
            array: np.ndarray = np.asarray(getattr(self, name), dtype=array_type)
            object.__setattr__(self, name, array)
            if array.shape != (count,) or not np.isfinite(array).all():
                raise InputError(f"{self.label}: `{name}` must be a list of {count} finite numbers.")
        require_sample(self.label, self.viscosity_pa_s, self.temperature_k, getattr(self, "iron_kg", None))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StaticCurve(_Measurement):
    """The moment against a field that changes slowly enough for equilibrium, as in a VSM or a SQUID.

    fields_t, moments, unit: μ0 H in T, in the order measured, and the moment with its holder's and its
        liquid's in it. The unit is "A m²", "A m²/kg", "A m²/kg Fe" or "A/m", or else empty.
    iron_kg, mass_kg: of the iron, or of the sample. Either turns a moment in A m² into Ms.
    mass_is_of_cores: False if `mass_kg`, or the kg of "A m²/kg", may include a coating or a liquid.
    sample, tracer, temperature_k, simulated, warnings: as in a `Signal`.
    viscosity_pa_s: infinite for a dry or frozen sample. Any other value, or None, lets the particles turn.
    fitted: in a `Fit`, the model's moment at each field.
    """

    kind = "static curve"
    fields_t: FloatArray
    moments: FloatArray
    unit: str = "A m²"
    iron_kg: float | None = None
    mass_kg: float | None = None
    mass_is_of_cores: bool = True
    fitted: FloatArray | None = None

    def __post_init__(self) -> None:
        self._check(fields_t=float, moments=float, fitted=float)
        if len(set(self.fields_t.tolist())) < FEWEST_FIELDS or not np.ptp(self.moments):
            raise InputError(f"{self.label} needs {FEWEST_FIELDS} fields or more, and a moment that varies.")
        if (highest_t := np.abs(self.fields_t).max()) > _STRONGEST_T:
            raise InputError(f"{self.label} goes to {highest_t:g} T, which no magnet does. Check the unit.")
        if self.unit not in _MOMENT_UNITS:
            raise InputError(f"{self.label}: the unit is {self.unit!r}, but must be one of {_MOMENT_UNITS}.")
        if self.mass_kg is not None:
            require_positive(f"{self.label}: the mass", self.mass_kg * 1e6, "mg")

    @property
    def has_only_sample_mass(self) -> bool:
        """Whether Ms would rest on a mass that may be more than the cores'."""
        rests_on_mass = self.unit == "A m²/kg" or (self.unit == "A m²" and self.mass_kg and not self.iron_kg)
        return bool(rests_on_mass) and not self.mass_is_of_cores

    @property
    def points(self) -> int:
        return len(self.fields_t)

    @property
    def span(self) -> str:
        return f"{self.fields_t.min() * 1e3:.4g} to {self.fields_t.max() * 1e3:.4g} mT"

    @property
    def residual(self) -> float | None:
        """‖measured - fitted‖ / ‖measured‖, in a `Fit`."""
        return _residual(self.moments, self.fitted)

    def records(self) -> list[Row]:
        """A row for each field."""
        about = as_record(MAGNETOMETRY_COLUMNS, self)
        rows = zip(self.fields_t.tolist(), self.moments.tolist(), _listed(self.fitted, self), strict=True)
        return [about | {"field_t": b, "moment": moment, "fitted": fitted} for b, moment, fitted in rows]

    def _headline(self) -> str:
        return f"{self.sample}: {self.points} points from {self.span}"

    def _chart(self) -> Chart:
        series = _compared(self.fields_t * 1e3, self.moments, self.fitted, "Moment", GREEN)
        return Chart("Field (mT)", f"Moment ({self.unit or 'any unit'})", series)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SusceptibilitySpectrum(_Measurement):
    """χ′ - iχ″ against frequency, in a field too weak to make overtones.

    frequencies_hz, values, unit: rising frequencies in Hz, and χ′ - iχ″ in any unit. χ″ is positive.
    noise: the standard deviation of each complex value, where it is known.
    offset_t: a static field in T. Only a spectrum without one can be fitted.
    sample, tracer, viscosity_pa_s, temperature_k, simulated, warnings: as in a `Signal`.
    fitted: in a `Fit`, the model's value at each frequency.
    """

    kind = "spectrum"
    frequencies_hz: FloatArray
    values: ComplexArray
    noise: FloatArray | None = None
    unit: str = ""
    offset_t: float = 0.0
    fitted: ComplexArray | None = None

    def __post_init__(self) -> None:
        self._check(frequencies_hz=float, values=complex, noise=float, fitted=complex)
        if self.points < FEWEST_FREQUENCIES or (np.diff(self.frequencies_hz, prepend=0) <= 0).any():
            raise InputError(f"{self.label} needs {FEWEST_FREQUENCIES} or more rising frequencies above 0.")
        if not self.values.any() or (self.noise is not None and (self.noise <= 0).any()):
            raise InputError(f"{self.label} needs values that are not all 0, and any noise must be above 0.")

    @property
    def points(self) -> int:
        return len(self.frequencies_hz)

    @property
    def span(self) -> str:
        low, high = (f"{float(f'{end:.4g}'):,.10g}" for end in self.frequencies_hz[[0, -1]])
        return f"{low} to {high} Hz"

    @property
    def residual(self) -> float | None:
        """‖measured - fitted‖ / ‖measured‖, in a `Fit`."""
        return _residual(self.values, self.fitted)

    def records(self) -> list[Row]:
        """A row for each frequency. `chi_imag` is χ″."""
        about = as_record(MAGNETOMETRY_COLUMNS, self)
        rows = zip(
            self.frequencies_hz.tolist(), self.values.tolist(), _listed(self.fitted, self), strict=True
        )
        return [
            about
            | {"frequency_hz": frequency_hz, "chi_real": value.real, "chi_imag": -value.imag}
            | {"fitted_real": fitted and fitted.real, "fitted_imag": fitted and -fitted.imag}
            for frequency_hz, value, fitted in rows
        ]

    def _headline(self) -> str:
        return f"{self.sample}: {self.points} points from {self.span}"

    def _chart(self) -> Chart:
        series = []
        for label, colour, turn in (("χ′", BLUE, 1), ("χ″", RED, 1j)):
            fitted = None if self.fitted is None else (turn * self.fitted).real
            series += _compared(self.frequencies_hz, (turn * self.values).real, fitted, label, colour)
        return Chart("Frequency (Hz)", f"Susceptibility ({self.unit or 'any unit'})", series, logarithmic="x")


Magnetometry: TypeAlias = StaticCurve | SusceptibilitySpectrum
AnyMeasurement: TypeAlias = Signal | Magnetometry


def _what_was_weighed(each: Magnetometry) -> str | None:
    if not isinstance(each, StaticCurve) or not (each.mass_kg or each.unit == "A m²/kg"):
        return None
    return "cores" if each.mass_is_of_cores else "whole sample"


MAGNETOMETRY_COLUMNS = [
    Column("kind", "Kind"),
    SAMPLE,
    replace(TRACER, name="Tracer"),
    VISCOSITY,
    TEMPERATURE,
    Column("iron_mg", "Iron", MG, of=lambda each: getattr(each, "iron_kg", None)),
    Column("mass_mg", "Mass", MG, of=lambda each: getattr(each, "mass_kg", None)),
    Column("mass_of", "Mass of", of=_what_was_weighed),
    Column("offset_mt", "Offset", MT, of=lambda each: getattr(each, "offset_t", None) or None),
    Column("points", "Points", text="{}"),
    Column("span", "From"),
    Column("unit", "Unit", is_recorded=True),
    SIMULATED,
]


def signals_among(measurements: Iterable[AnyMeasurement]) -> list[Signal]:
    return [each for each in measurements if isinstance(each, Signal)]


def magnetometry_among(measurements: Iterable[AnyMeasurement]) -> list[Magnetometry]:
    return [each for each in measurements if not isinstance(each, Signal)]


def _residual(measured: np.ndarray, fitted: np.ndarray | None) -> float | None:
    return None if fitted is None else float(np.linalg.norm(measured - fitted) / np.linalg.norm(measured))


def _listed(fitted: np.ndarray | None, measurement: Magnetometry) -> list:
    return [None] * measurement.points if fitted is None else fitted.tolist()


def _compared(
    x: FloatArray, measured: FloatArray, fitted: FloatArray | None, label: str, colour: int
) -> list[Series]:
    points = Series(x, measured, label, Look(colour, "none", "."))
    return [points] if fitted is None else [points, Series(x, fitted, "Fitted", Look("ink", "thin"))]
