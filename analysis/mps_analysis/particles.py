"""Particles, their material, and the dimensionless numbers that the models work in."""

import math
from dataclasses import dataclass, field

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.errors import InputError, require_positive
from mps_analysis.plausible import require_plausible

BOLTZMANN_J_K = 1.380649e-23
DEFAULT_TEMPERATURE_K = 298.5


@dataclass(frozen=True)
class Material:
    """The cores' magnetic material. The defaults are the paper's.

    saturation_a_m: the saturation magnetisation, in A/m.
    damping: Gilbert's α.
    gyromagnetic_rad_s_t: in rad/(s T).
    saturation_slope_per_k, anisotropy_slope_per_k, reference_k: how ln Ms and ln K change for each kelvin,
        from the temperature at which they are stated.
    is_fitted: a fit has set its Ms or its slopes, and another fit will set them anew.
    """

    saturation_a_m: float = 360e3
    damping: float = 0.1
    gyromagnetic_rad_s_t: float = 1.75e11
    saturation_slope_per_k: float = 0.0
    anisotropy_slope_per_k: float = 0.0
    reference_k: float = DEFAULT_TEMPERATURE_K
    is_fitted: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        require_positive("The saturation magnetisation", self.saturation_a_m / 1e3, "kA/m")
        require_positive("The damping", self.damping)
        require_positive("The gyromagnetic ratio", self.gyromagnetic_rad_s_t, "rad/(s T)")
        require_plausible("saturation magnetisation", self.saturation_a_m)
        require_plausible("damping", self.damping)
        require_plausible("gyromagnetic ratio", self.gyromagnetic_rad_s_t)

    def saturation_share(self, temperature_k: float) -> float:
        """Ms there, over the stated one."""
        return math.exp(self.saturation_slope_per_k * (temperature_k - self.reference_k))

    def anisotropy_share(self, temperature_k: float) -> float:
        """K there, over the stated one."""
        return math.exp(self.anisotropy_slope_per_k * (temperature_k - self.reference_k))


PAPER_MATERIAL = Material()


@dataclass(frozen=True, eq=False)
class Particles:
    """Kinds of particle, one for each index. Sizes are diameters. Scalars are broadcast.

    An infinite hydrodynamic diameter means a particle that cannot turn.
    """

    core_m: FloatArray
    hydro_m: FloatArray
    anisotropy_j_m3: FloatArray

    def __post_init__(self) -> None:
        given = np.broadcast_arrays(*np.atleast_1d(self.core_m, self.hydro_m, self.anisotropy_j_m3))
        for (name, label, scale, unit), values in zip(_QUANTITIES, given, strict=True):
            object.__setattr__(self, name, values.astype(float))
            sized = values[values != np.inf] if name == "hydro_m" else values
            for end in (sized.min(), sized.max()) if sized.size else ():
                require_positive(label, float(end) * scale, unit)
        worst = np.argmin(self.hydro_m - self.core_m)
        if self.hydro_m[worst] < self.core_m[worst]:
            raise InputError(
                f"The hydrodynamic diameter is {self.hydro_m[worst] * 1e9:g} nm, "
                f"but must be at least the core's {self.core_m[worst] * 1e9:g} nm."
            )
        require_plausible("core diameter", self.core_m.min(), self.core_m.max())
        require_plausible(
            "hydrodynamic diameter", self.hydro_m.max(where=self.hydro_m < np.inf, initial=1e-9)
        )

    def __len__(self) -> int:
        return len(self.core_m)

    def take(self, indices: IntArray) -> "Particles":
        return Particles(self.core_m[indices], self.hydro_m[indices], self.anisotropy_j_m3[indices])

    @property
    def core_volume_m3(self) -> FloatArray:
        return np.pi / 6 * self.core_m**3

    def sigma(self, temperature_k: float, material: Material = PAPER_MATERIAL) -> FloatArray:
        """The anisotropy barrier K Vc / kT."""
        anisotropy_j_m3 = self.anisotropy_j_m3 * material.anisotropy_share(temperature_k)
        return anisotropy_j_m3 * self.core_volume_m3 / (BOLTZMANN_J_K * temperature_k)

    def xi_per_t(self, material: Material, temperature_k: float) -> FloatArray:
        """The Langevin argument Ms Vc B / kT for B = 1 T."""
        saturation_a_m = material.saturation_a_m * material.saturation_share(temperature_k)
        return saturation_a_m * self.core_volume_m3 / (BOLTZMANN_J_K * temperature_k)

    def neel_time_s(self, material: Material, temperature_k: float) -> FloatArray:
        """τN, the moment's free diffusion time."""
        friction = (1 + material.damping**2) / (2 * material.damping * material.gyromagnetic_rad_s_t)
        return self.xi_per_t(material, temperature_k) * friction

    def brown_time_s(self, viscosity_pa_s: float, temperature_k: float) -> FloatArray:
        """τB = 3 η Vh / kT: the only way in which viscosity and hydrodynamic size enter."""
        return 3 * viscosity_pa_s * (np.pi / 6 * self.hydro_m**3) / (BOLTZMANN_J_K * temperature_k)


_QUANTITIES = (
    ("core_m", "The core diameter", 1e9, "nm"),
    ("hydro_m", "The hydrodynamic diameter", 1e9, "nm"),
    ("anisotropy_j_m3", "The anisotropy", 1e-3, "kJ/m³"),
)
