"""What magnetometers measure of a tracer: static curves, and spectra of the susceptibility."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class _Measurement:
    sample: str = ""
    tracer: str = ""
    viscosity_pa_s: float | None = None
    temperature_k: float | None = None
    simulated: bool = False
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class StaticCurve(_Measurement):
    """The moment against a field that changes slowly enough for equilibrium, as in a VSM or a SQUID.

    fields_t, moments, unit: μ0 H in T, in the order measured, and the moment with its holder's and its
        liquid's in it. The unit is "A m²", "A m²/kg" or "A/m", or empty if it is not known.
    iron_kg, mass_kg: of the iron, or of the cores' material. Either turns a moment in A m² into Ms.
    sample, tracer, temperature_k, simulated, warnings: as in a `Signal`.
    viscosity_pa_s: infinite for a dry or frozen sample. Any other value, or None, lets the particles turn.
    fitted: in a `Fit`, the model's moment at each field.
    """

    fields_t: FloatArray
    moments: FloatArray
    unit: str = "A m²"
    iron_kg: float | None = None
    mass_kg: float | None = None
    fitted: FloatArray | None = None

    @property
    def label(self) -> str:
        return f"The static curve {self.sample}".rstrip()

    @property
    def residual(self) -> float | None:
        """‖measured - fitted‖ / ‖measured‖, in a `Fit`."""
        return _residual(self.moments, self.fitted)


@dataclass(frozen=True, eq=False, kw_only=True)
class SusceptibilitySpectrum(_Measurement):
    """χ′ - iχ″ against frequency, in a field too weak to make overtones.

    frequencies_hz, values, unit: rising frequencies in Hz, and χ′ - iχ″ in any unit. χ″ is positive.
    noise: the standard deviation of each complex value, where it is known.
    sample, tracer, viscosity_pa_s, temperature_k, simulated, warnings: as in a `Signal`.
    fitted: in a `Fit`, the model's value at each frequency.
    """

    frequencies_hz: FloatArray
    values: ComplexArray
    noise: FloatArray | None = None
    unit: str = ""
    fitted: ComplexArray | None = None

    @property
    def label(self) -> str:
        return f"The spectrum {self.sample}".rstrip()

    @property
    def residual(self) -> float | None:
        """‖measured - fitted‖ / ‖measured‖, in a `Fit`."""
        return _residual(self.values, self.fitted)


Magnetometry: TypeAlias = StaticCurve | SusceptibilitySpectrum


def _residual(measured: np.ndarray, fitted: np.ndarray | None) -> float | None:
    return None if fitted is None else float(np.linalg.norm(measured - fitted) / np.linalg.norm(measured))
