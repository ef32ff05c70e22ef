"""What is known of a tracer before it is fitted."""

from dataclasses import dataclass

from mps_analysis.compounds import COMPOUNDS, USUAL_COMPOUND
from mps_analysis.errors import InputError

_SMALLEST_M, _LARGEST_M = 1e-9, 5e-6


@dataclass(frozen=True, kw_only=True)
class Known:
    """What other methods have found. The fit tests each value against the data before it uses it.

    tem_m, tem_sd_m: the cores' median diameter by number, and the standard error of that median. None is 5%.
    dls_m, dls_sd_m: the Z-average of dynamic light scattering, and its standard error. None is 10%.
    compound: what the cores are made of. It gives the usual and the highest Ms, and the share of iron.
    saturation_a_m: an Ms that was measured. It is taken as exact.
    viscosity_uncertainty: the standard deviation of the stated viscosities, as a share.
    """

    tem_m: float | None = None
    tem_sd_m: float | None = None
    dls_m: float | None = None
    dls_sd_m: float | None = None
    compound: str = USUAL_COMPOUND
    saturation_a_m: float | None = None
    viscosity_uncertainty: float | None = None

    def __post_init__(self) -> None:
        if self.compound not in COMPOUNDS:
            raise InputError(f"The material is {self.compound!r}, but must be one of {', '.join(COMPOUNDS)}.")
        for name, size_m, sd_m in ("TEM", self.tem_m, self.tem_sd_m), ("DLS", self.dls_m, self.dls_sd_m):
            if size_m is not None and not _SMALLEST_M <= size_m <= _LARGEST_M:
                raise InputError(f"The size by {name} is {size_m * 1e9:g} nm, but must be 1 to 5,000 nm.")
            if sd_m is not None and not 0 < sd_m < (size_m or 0):
                raise InputError(
                    f"The error of the size by {name} is {sd_m * 1e9:g} nm, but must be above 0 and below "
                    "that size. A decimal takes a point, and not a comma."
                )
        if self.viscosity_uncertainty is not None and not 0 < self.viscosity_uncertainty <= 1:
            raise InputError(
                f"The viscosities' uncertainty is {100 * self.viscosity_uncertainty:g}%, but must be above 0 "
                "and at most 100%."
            )


@dataclass(frozen=True)
class KnownValue:
    """A given value beside what the data alone say of it, in SI units. Unless it agrees, it is not used."""

    name: str  # tem, dls, saturation or viscosity_uncertainty.
    given: float
    fitted: float | None  # None where the data say nothing.
    interval: tuple[float, float] | None
    agrees: bool
