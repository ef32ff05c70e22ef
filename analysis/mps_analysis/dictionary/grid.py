"""Which particles a dictionary holds, and under which conditions."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from mps_analysis.dictionary.memory import require_memory
from mps_analysis.drive import Drive, Window
from mps_analysis.errors import InputError, require_positive
from mps_analysis.models.limits import require_harmonic, require_window
from mps_analysis.particles import Particles

# Its sizes, and one signal with the workings.
_BYTES_PER_PARTICLE = 1000


@dataclass(frozen=True)
class Grid:
    """Every combination of core diameter, coating and anisotropy.

    cores_m: diameters, in m.
    coatings_m: hydrodynamic diameter minus core, in m. An infinite one stands for particles that cannot turn.
    anisotropies_j_m3: in J/m³.
    automatic: a fit replaces such a grid by one that suits its data, and never any other.
    """

    cores_m: tuple[float, ...]
    coatings_m: tuple[float, ...]
    anisotropies_j_m3: tuple[float, ...]
    automatic: bool = field(default=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        for name, label, scale, unit in _AXES:
            # 20 nm must name one size whether it came as 2e-8 or as 20 * 1e-9.
            values = tuple(float(f"{value:.12g}") for value in getattr(self, name))
            object.__setattr__(self, name, values)
            if not values:
                raise InputError(f"The grid needs at least one {label}.")
            for value in values:
                if name != "coatings_m":
                    require_positive(f"The grid's {label}", value * scale, unit)
                elif not value >= 0:
                    raise InputError(
                        f"The grid's coating is {value * scale:g} nm, but must be at least 0: "
                        "the hydrodynamic diameter cannot be below the core's."
                    )
            if any(after <= before for before, after in pairwise(values)):
                raise InputError(f"The grid's {label} values must rise and not repeat.")
        count = math.prod(self.shape)
        require_memory(count * _BYTES_PER_PARTICLE, f"A grid of {count:,} particles")

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.cores_m), len(self.coatings_m), len(self.anisotropies_j_m3)

    @property
    def is_fitted(self) -> bool:
        """Whether a fit laid it around its tracer."""
        return self.automatic and self != PAPER_GRID

    @property
    def axes(self) -> tuple[tuple[float, ...], ...]:
        return self.cores_m, self.coatings_m, self.anisotropies_j_m3

    @property
    def label(self) -> str:
        parts = []
        for values, (_, size, scale, unit) in zip(self.axes, _AXES, strict=True):
            finite = [value * scale for value in values if value < math.inf] or [math.inf]
            parts.append(f"{size} {finite[0]:.3g} to {finite[-1]:.3g} {unit}")
        immobile = ", and particles that cannot turn" if self.coatings_m[-1] == math.inf else ""
        name = "the paper's grid" if self == PAPER_GRID else "a grid"
        return f"{name} of {' × '.join(map(str, self.shape))} particles: {', '.join(parts)}{immobile}"

    @cached_property
    def particles(self) -> Particles:
        """In C order of (core, coating, anisotropy)."""
        axes = np.meshgrid(self.cores_m, self.coatings_m, self.anisotropies_j_m3, indexing="ij")
        core, coating, anisotropy = (axis.ravel() for axis in axes)
        return Particles(core, core + coating, anisotropy)


_AXES = (
    ("cores_m", "core diameter", 1e9, "nm"),
    ("coatings_m", "coating", 1e9, "nm"),
    ("anisotropies_j_m3", "anisotropy", 1e-3, "kJ/m³"),
)

PAPER_GRID = Grid(
    cores_m=tuple(size * 1e-9 for size in range(5, 31)),
    coatings_m=tuple(size * 1e-9 for size in range(15, 101, 5)),
    anisotropies_j_m3=tuple(value * 1e3 for value in range(1, 11)),
)
AUTOMATIC_GRID = replace(PAPER_GRID, automatic=True)


@dataclass(frozen=True)
class Condition:
    """All that a dictionary's table depends on beside its particles. Viscosity is no part of it.

    drive, window: the `Drive`, and the `Window` of periods.
    temperature_k: in K.
    highest_harmonic: the table holds at least this one.
    """

    drive: Drive
    window: Window
    temperature_k: float
    highest_harmonic: int = 33

    def __post_init__(self) -> None:
        require_positive("The temperature", self.temperature_k, "K")
        require_harmonic(self.highest_harmonic)
        require_window(self.window)
        object.__setattr__(self, "temperature_k", float(f"{self.temperature_k:.12g}"))
        object.__setattr__(self, "highest_harmonic", int(self.highest_harmonic))
