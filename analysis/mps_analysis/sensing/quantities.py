"""What can be estimated of a sample."""

from typing import Literal, TypeAlias

Quantity: TypeAlias = Literal[
    "viscosity", "temperature", "both", "iron", "bound-fraction", "hydro", "mixture"
]
OF_THE_LIQUID: tuple[Quantity, ...] = ("viscosity", "temperature", "both")
# These need no particle model, so measured standards can stand in for a fit.
BY_STANDARDS: tuple[Quantity, ...] = ("iron", "mixture")
