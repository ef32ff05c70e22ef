"""The tracer file: its keys in both formats, and the particles that they state."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Discriminator, Field, Tag

from mps_analysis.arrays import FloatArray
from mps_analysis.compounds import COMPOUNDS, USUAL_COMPOUND
from mps_analysis.errors import COLDEST_K
from mps_analysis.particles import DEFAULT_TEMPERATURE_K, PAPER_MATERIAL, Material, Particles
from mpsctl.fileio.text import read_start
from mpsctl.fileio.toml import load_toml, validate_model

if TYPE_CHECKING:
    from mps_analysis.fitting import Fit

    _Compound = str
else:
    _Compound = Literal[tuple(COMPOUNDS)]

_Positive = Annotated[float, Field(gt=0)]
_Slope = Annotated[float, Field(ge=-5, le=5)]


class _Keys(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, ser_json_inf_nan="strings", defer_build=True
    )


class LogNormal(_Keys):
    median: _Positive
    log_sd: float = Field(ge=0, le=2)


def _usual(least: float, most: float, question: str) -> AfterValidator:
    """Catches another unit. Zero and infinity are the same in all."""

    def checked(value: LogNormal | float) -> LogNormal | float:
        number = value.median if isinstance(value, LogNormal) else value
        if 0 < number < least or most < number < math.inf:
            limit = f"at least {least:g}" if number < least else f"at most {most:g}"
            raise ValueError(f"is {number:g}, but must be {limit}. {question}")
        return value

    return AfterValidator(checked)


def _of_a_logarithm(sizes: LogNormal | float) -> LogNormal | float:
    if isinstance(sizes, LogNormal) and sizes.log_sd >= 1:
        raise ValueError(
            f"has a log_sd of {sizes.log_sd:g}, which no cores have. If that is the geometric standard "
            f"deviation, give its logarithm, {math.log(sizes.log_sd):.3g}."
        )
    return sizes


_IN_NM = _usual(1e-3, math.inf, "Is it in metres?")


class Population(_Keys):
    """A plain number is one value for all its particles. Those of an infinite coating cannot turn."""

    share: _Positive = 1.0
    core_nm: Annotated[LogNormal | _Positive, _IN_NM, AfterValidator(_of_a_logarithm)]
    coating_nm: Annotated[LogNormal | Annotated[float, Field(ge=0, allow_inf_nan=True)], _IN_NM]
    anisotropy_kj_m3: Annotated[LogNormal | _Positive, _usual(0, 900, "Is it in J/m³?")]


class TracerFile(_Keys):
    format_version: Literal[2] = 2
    name: str = Field("", max_length=200, pattern=r"^\P{Cc}*$")
    simulated: bool = True
    material: _Compound = USUAL_COMPOUND
    saturation_ka_m: Annotated[_Positive, _usual(3, 2000, "Is it in tesla, or in A/m?")] | None = None
    saturation_source: Literal["assumed", "given", "measured", "tem"] | None = None
    damping: _Positive = PAPER_MATERIAL.damping
    temperature_k: float = Field(DEFAULT_TEMPERATURE_K, ge=COLDEST_K, le=1000)
    saturation_percent_per_k: _Slope = 0.0
    anisotropy_percent_per_k: _Slope = 0.0
    iron_mg: _Positive = 0.2
    # A fit's may be above 1, where its Ms or its scale is too low.
    active_fraction: Annotated[_Positive, _usual(0, 5, "Is it in percent?")] = 1.0
    immobile_share: float = Field(0.0, ge=0, le=1)
    by: Literal["volume", "number"]
    populations: tuple[Population, ...] = Field(min_length=1, max_length=2000)

    def as_fit(self) -> "Fit":
        from mps_analysis.fitting import stated
        from mps_analysis.fitting.parts import Statement

        populations = []
        for each in self.populations:
            (core_nm, core_sd), (coating_nm, coating_sd), (anisotropy_kj_m3, anisotropy_sd) = (
                (sizes.median, sizes.log_sd) if isinstance(sizes, LogNormal) else (sizes, 0.0)
                for sizes in (each.core_nm, each.coating_nm, each.anisotropy_kj_m3)
            )
            share = each.share
            if self.by == "number":
                # The equations of Hatch and Choate.
                share *= core_nm**3 * math.exp(4.5 * core_sd**2)
                core_nm *= math.exp(3 * core_sd**2)
            states = (1 - self.immobile_share, coating_nm, coating_sd), (self.immobile_share, math.inf, 0.0)
            populations += [
                stated.Population(
                    share * part,
                    (core_nm * 1e-9, nm * 1e-9, anisotropy_kj_m3 * 1e3),
                    (core_sd, sd, anisotropy_sd),
                )
                for part, nm, sd in states
                if part
            ]
        material = Material(
            1e3 * (self.saturation_ka_m or COMPOUNDS[self.material].usual_saturation_a_m / 1e3),
            self.damping,
            saturation_slope_per_k=self.saturation_percent_per_k / 100,
            anisotropy_slope_per_k=self.anisotropy_percent_per_k / 100,
            reference_k=self.temperature_k,
        )
        return stated.stated_fit(
            populations,
            Statement(self.name, self.simulated, self.active_fraction),
            material,
            compound=self.material,
            saturation_source=self.saturation_source or ("given" if self.saturation_ka_m else "assumed"),
            iron_kg=self.iron_mg * 1e-6,
        )


class SimulatedTracer(_Keys):
    """Format 1: some kinds of magnetite particle, at even quantiles of three distributions by number."""

    format_version: Literal[1] = 1
    iron_mg: _Positive
    active_fraction: _Positive
    kinds: int = Field(ge=1, le=1000)
    core_nm: LogNormal
    coating_nm: LogNormal
    anisotropy_kj_m3: LogNormal
    immobile_share: float = Field(0.0, ge=0, le=1)
    saturation_ka_m: _Positive = PAPER_MATERIAL.saturation_a_m / 1e3

    @property
    def material(self) -> Material:
        return Material(self.saturation_ka_m * 1e3)

    @property
    def particles(self) -> Particles:
        """With an immobile share, each kind comes a second time, unable to turn."""
        core_nm, coating_nm, anisotropy_kj_m3 = self._kinds()
        core_m, anisotropy_j_m3 = core_nm * 1e-9, anisotropy_kj_m3 * 1e3
        hydro_m = core_m + coating_nm * 1e-9
        if not self.immobile_share:
            return Particles(core_m, hydro_m, anisotropy_j_m3)
        return Particles(
            np.tile(core_m, 2), np.append(hydro_m, hydro_m * np.inf), np.tile(anisotropy_j_m3, 2)
        )

    @property
    def numbers(self) -> FloatArray:
        """Of each of `particles`, in any unit."""
        return np.where(np.isinf(self.particles.hydro_m), self.immobile_share, 1 - self.immobile_share)

    @property
    def moments_a_m2_kg(self) -> FloatArray:
        """The saturation moment of each kind, for 1 kg of the tracer's iron."""
        volumes_m3 = self.numbers * self.particles.core_volume_m3
        total = self.active_fraction * self.material.saturation_a_m / COMPOUNDS["magnetite"].iron_kg_m3
        return np.asarray(total * volumes_m3 / volumes_m3.sum())

    def as_fit(self) -> "Fit":
        """Without the limits of format 2, which this one never had."""
        populations = tuple(
            Population.model_construct(core_nm=core, coating_nm=coating, anisotropy_kj_m3=anisotropy)
            for core, coating, anisotropy in np.transpose(self._kinds()).tolist()
        )
        keys = self.model_dump(include={"iron_mg", "active_fraction", "immobile_share", "saturation_ka_m"})
        return TracerFile.model_construct(by="number", populations=populations, **keys).as_fit()

    def _kinds(self) -> list[FloatArray]:
        """Equal numbers of each. Irrational strides shuffle the three sizes against each other."""
        strides, kinds = (1 / self.kinds, 5**0.5 / 2 - 0.5, 2**0.5 - 1), []
        for sizes, stride in zip(
            (self.core_nm, self.coating_nm, self.anisotropy_kj_m3), strides, strict=True
        ):
            ranks = np.argsort(np.argsort(np.arange(self.kinds) * stride % 1))
            deviations = np.array([NormalDist().inv_cdf(share) for share in (ranks + 0.5) / self.kinds])
            kinds.append(sizes.median * np.exp(sizes.log_sd * deviations))
        return kinds


def _format_of(tracer: Any) -> str:
    """A file need not state its format, so its keys tell."""
    keys = {str(key).lower() for key in dict(tracer)} if isinstance(tracer, Mapping | _Keys) else set()
    return "1" if {"kinds", "active_fraction"} & keys and "populations" not in keys else "2"


AnyTracerFile: TypeAlias = Annotated[
    Annotated[SimulatedTracer, Tag("1")] | Annotated[TracerFile, Tag("2")], Discriminator(_format_of)
]


def is_tracer_file(path: Path) -> bool:
    """It has cores, and unlike a protocol that holds one, no samples."""
    if path.suffix.lower() != ".toml":
        return False
    keys = re.findall(r"(?im)^[\s\[]*(populations|core[ _-]nm|samples)\b", read_start(path))
    return bool(keys) and "samples" not in map(str.lower, keys)


def read_tracer_file(path: Path) -> SimulatedTracer | TracerFile:
    keys = load_toml(path)
    if _format_of(keys) == "1":
        return validate_model(keys, SimulatedTracer, str(path))
    return validate_model(keys, TracerFile, str(path))
