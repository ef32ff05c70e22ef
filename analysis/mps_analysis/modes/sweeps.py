"""Signals sorted into curves along the drive's amplitude, frequency or offset."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from mps_analysis.drive import Drive
from mps_analysis.measurements.signal_sets import viscosity_label
from mps_analysis.modes.levels import Levels, levels_of
from mps_analysis.signal import Signal

Axis: TypeAlias = Literal["amplitude", "frequency", "offset"]
# The drive's field, and the unit in which people read it with its factor.
AXES: dict[Axis, tuple[str, str, float]] = {
    "amplitude": ("amplitude_t", "mT", 1e3),
    "frequency": ("frequency_hz", "Hz", 1.0),
    "offset": ("offset_t", "mT", 1e3),
}
_FEWEST_POINTS = 3
# What may tell apart signals of one name, in words.
_TRAITS: tuple[Callable[[Signal], str], ...] = (
    lambda s: s.tracer,
    lambda s: s.batch,
    lambda s: viscosity_label(s.viscosity_pa_s) if s.viscosity_pa_s else "",
    lambda s: " ".join(map(str, s.details.values())),
    lambda s: f"{s.temperature_k:.0f} K" if s.temperature_k else "",
    lambda s: f"{s.iron_kg * 1e6:.3g} mg" if s.iron_kg else "",
)


@dataclass(frozen=True)
class Sweep:
    """One sample along one axis, in rising order, with all else held."""

    sample: str
    axis: Axis
    drives: tuple[Drive, ...]
    levels: tuple[Levels, ...]

    @property
    def positions(self) -> list[float]:
        """In the axis's readable unit."""
        field, _, factor = AXES[self.axis]
        return [getattr(drive, field) * factor for drive in self.drives]

    @property
    def label(self) -> str:
        drive = self.drives[0]
        held = [
            f"{drive.amplitude_t * 1e3:g} mT" * (self.axis != "amplitude"),
            f"{drive.frequency_hz:g} Hz" * (self.axis != "frequency"),
            f"offset {drive.offset_t * 1e3:g} mT" * (self.axis != "offset" and drive.offset_t != 0),
            drive.waveform.name * (not drive.waveform.is_sine),
        ]
        return f"{self.sample} at {', '.join(filter(None, held))}"

    def detected(self) -> list[tuple[float, float]]:
        """Position and A3, wherever A3 stands out from the noise."""
        pairs = zip(self.positions, self.levels, strict=True)
        return [(position, levels.a3.value) for position, levels in pairs if levels.a3.value]


def named_apart(signals: Sequence[Signal]) -> list[Signal]:
    """So that a name stands for one curve. A table may hold a name, or none, in several liquids or times."""
    for trait in _TRAITS:
        counts = Counter((signal.sample, signal.drive) for signal in signals)
        shared = {name for (name, _), count in counts.items() if count > 1 or not name}
        mixed = {name for name in shared if len({trait(s) for s in signals if s.sample == name}) > 1}
        signals = [_with_suffix(s, trait(s)) if s.sample in mixed else s for s in signals]
    seen: Counter[tuple[str, Drive]] = Counter()
    named = []
    for signal in signals:
        seen[signal.sample, signal.drive] += 1
        count = seen[signal.sample, signal.drive]
        named.append(_with_suffix(signal, f"#{count}") if count > 1 else signal)
    return named


def _with_suffix(signal: Signal, suffix: str) -> Signal:
    return replace(signal, sample=f"{signal.sample} {suffix}".strip())


def sweeps_in(signals: Sequence[Signal]) -> list[Sweep]:
    """Two amplitudes across a long frequency sweep are two curves, not also many curves of two points."""
    lines: dict[tuple[Axis, str, Drive], list[Signal]] = defaultdict(list)
    for axis, (field, _, _) in AXES.items():
        for signal in sorted(signals, key=lambda signal: getattr(signal.drive, field)):
            lines[axis, signal.sample, replace(signal.drive, **{field: 1.0})].append(signal)  # type: ignore[arg-type]
    fewest = _FEWEST_POINTS if any(len(line) >= _FEWEST_POINTS for line in lines.values()) else 2
    return [
        Sweep(sample, axis, tuple(signal.drive for signal in line), tuple(map(levels_of, line)))
        for (axis, sample, _), line in lines.items()
        if len(line) >= fewest
    ]


def power_between(first: tuple[float, float], second: tuple[float, float]) -> float:
    """The exponent of the power law through two points."""
    return math.log(second[1] / first[1]) / math.log(second[0] / first[0])
