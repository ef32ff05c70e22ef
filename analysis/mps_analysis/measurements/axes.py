"""The conditions along which signals differ, and can be left out or predicted."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from mps_analysis.dimensions import AMPLITUDE, FREQUENCY, TEMPERATURE, VISCOSITY, Dimension
from mps_analysis.measurements.same_drive import NEAR_DRIVE
from mps_analysis.particles import DEFAULT_TEMPERATURE_K
from mps_analysis.signal import Signal

AxisName = Literal["viscosity", "amplitude", "frequency", "temperature"]


@dataclass(frozen=True)
class Axis:
    name: AxisName
    dimension: Dimension
    key: str  # In JSON.
    of: Callable[[Signal], float | None]
    tolerance: float  # Values this near are one, so that a replicate never helps to predict its twin.

    @property
    def is_of_drive(self) -> bool:
        return self.name in ("amplitude", "frequency")

    def is_at(self, signal: Signal, value: float) -> bool:
        own = self.of(signal)
        return own is not None and math.isclose(own, value, rel_tol=self.tolerance)

    def label(self, value: float) -> str:
        return "the immobilised state" if math.isinf(value) else self.dimension.label(value)


AXES: dict[AxisName, Axis] = {
    axis.name: axis
    for axis in (
        Axis("viscosity", VISCOSITY, "viscosity_mpa_s", lambda s: s.viscosity_pa_s, 0.02),
        Axis("amplitude", AMPLITUDE, "amplitude_mt", lambda s: s.drive.amplitude_t, NEAR_DRIVE),
        Axis("frequency", FREQUENCY, "frequency_hz", lambda s: s.drive.frequency_hz, NEAR_DRIVE),
        Axis(
            "temperature",
            TEMPERATURE,
            "temperature_k",
            lambda s: s.temperature_k or DEFAULT_TEMPERATURE_K,
            0.007,
        ),
    )
}


def near_groups(values: Iterable[float], tolerance: float) -> list[list[float]]:
    """In rising order. Each group holds the values within that share of its lowest."""
    groups: list[list[float]] = []
    for value in sorted(values):
        if not groups or not math.isclose(value, groups[-1][0], rel_tol=tolerance):
            groups.append([])
        groups[-1].append(value)
    return groups


def levels_of(signals: Iterable[Signal], axis: Axis) -> list[float]:
    """The stated values in rising order, with the lowest standing for any that nearly equal it."""
    stated = {value for signal in signals if (value := axis.of(signal)) is not None}
    return [group[0] for group in near_groups(stated, axis.tolerance)]


def viscosity_levels(signals: Iterable[Signal]) -> list[float]:
    return levels_of(signals, AXES["viscosity"])


def same_viscosity(one_pa_s: float, other_pa_s: float | None) -> bool:
    return other_pa_s is not None and math.isclose(one_pa_s, other_pa_s, rel_tol=AXES["viscosity"].tolerance)


def viscosity_level(signals: Sequence[Signal]) -> list[float | None]:
    """For each signal, the first viscosity among them that is the same as its own. None where unstated."""
    levels: list[float] = []
    for value in dict.fromkeys(s.viscosity_pa_s for s in signals if s.viscosity_pa_s is not None):
        if not any(same_viscosity(level, value) for level in levels):
            levels.append(value)
    return [next((each for each in levels if same_viscosity(each, s.viscosity_pa_s)), None) for s in signals]
