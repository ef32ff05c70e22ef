"""Which particles a dictionary holds, and under which conditions."""

import math
from dataclasses import dataclass
from functools import cached_property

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
    """Every combination of core diameter, coating and anisotropy. Hydrodynamic diameter = core + coating."""

    cores_m: tuple[float, ...]
    coatings_m: tuple[float, ...]
    anisotropies_j_m3: tuple[float, ...]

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
                elif not 0 <= value < math.inf:
                    raise InputError(
                        f"The grid's coating is {value * scale:g} nm, but must be finite and at least 0: "
                        "the hydrodynamic diameter cannot be below the core's."
                    )
            if (np.diff(values) <= 0).any():
                raise InputError(f"The grid's {label} values must rise and not repeat.")
        count = math.prod(self.shape)
        require_memory(count * _BYTES_PER_PARTICLE, f"A grid of {count:,} particles")

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.cores_m), len(self.coatings_m), len(self.anisotropies_j_m3)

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


@dataclass(frozen=True)
class Condition:
    """All that a table depends on beside its particles. Viscosity is no part of it."""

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
