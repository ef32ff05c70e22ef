"""What can be estimated of a sample, and how people read each."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Quantity: TypeAlias = Literal[
    "viscosity", "temperature", "both", "iron", "bound-fraction", "hydro", "mixture"
]
OF_THE_LIQUID: tuple[Quantity, ...] = ("viscosity", "temperature", "both")
# These need no particle model, so measured standards can stand in for a fit.
BY_STANDARDS: tuple[Quantity, ...] = ("iron", "mixture")


@dataclass(frozen=True)
class Readout:
    """Two fields of an `Estimate`, and the factor that puts them into `unit`."""

    name: str
    unit: str
    factor: float
    value_field: str
    interval_field: str

    @property
    def suffix(self) -> str:
        """What follows a number."""
        return self.unit if self.unit.startswith("%") else f" {self.unit}"

    @property
    def heading(self) -> str:
        return f"{self.name.capitalize()} ({self.unit})"


_VISCOSITY = Readout("viscosity", "mPa s", 1e3, "viscosity_pa_s", "viscosity_interval_pa_s")
_IRON = Readout("iron", "mg", 1e6, "iron_kg", "iron_interval_kg")
RELATIVE_IRON = Readout("iron", "× fitted", 1.0, "amount", "amount_interval")
# The one number that stands for each, as in a time series.
READOUTS: dict[Quantity, Readout] = {
    "viscosity": _VISCOSITY,
    "temperature": Readout("temperature", "K", 1.0, "temperature_k", "temperature_interval_k"),
    "both": _VISCOSITY,
    "bound-fraction": Readout("bound share", "%", 100.0, "bound_fraction", "bound_fraction_interval"),
    "hydro": Readout(
        "hydrodynamic size", "% of the fitted one", 100.0, "hydro_ratio", "hydro_ratio_interval"
    ),
    "iron": _IRON,
    "mixture": _IRON,
}
