"""Which drives and which viscosity the figures show."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.measurements.same_drive import NEAR_DRIVE
from mps_analysis.measurements.signal_sets import in_order
from mps_analysis.showing.chart import Panels
from mps_analysis.showing.labels import evenly_chosen, in_groups
from mpsctl.display.blocks import Plot

_DRIVES_IN_A_FIGURE = 6
_MOST_DRIVES = 18
# A frequency is as played, and a viscosity may follow from a glycerol share.
_SAME_VISCOSITY = 0.1


@dataclass(frozen=True)
class Choice:
    """What the figures are to show. What is left out is chosen for the user."""

    frequencies_hz: Sequence[float] = ()
    amplitudes_t: Sequence[float] = ()
    viscosity_pa_s: float | None = None

    @property
    def is_made(self) -> bool:
        return bool(len(self.frequencies_hz) or len(self.amplitudes_t)) or self.viscosity_pa_s is not None

    def among(self, drives: Iterable[Drive]) -> list[Drive]:
        """In order."""
        return [
            drive
            for drive in in_order(drives)
            if _is_wanted(drive.frequency_hz, self.frequencies_hz)
            and _is_wanted(drive.amplitude_t, self.amplitudes_t)
        ]

    def require_some_of(self, drives: Iterable[Drive]) -> None:
        if self.is_made and not self.among(drives):
            raise InputError(
                "No figure shows a drive of the chosen frequency and amplitude. Choose a measured one."
            )


NO_CHOICE = Choice()


def _is_wanted(value: float, wanted: Sequence[float]) -> bool:
    return not len(wanted) or any(math.isclose(value, each, rel_tol=NEAR_DRIVE) for each in wanted)


def plots_by_drive(
    file_stem: str,
    drives: Iterable[Drive],
    panels: Callable[[list[Drive]], Panels],
    caption: str,
    choice: Choice,
) -> list[Plot]:
    """One figure for every six drives, the strongest first. Of a long sweep, an even choice is drawn."""
    every = set(drives)
    if not (shown := evenly_chosen(choice.among(every), _MOST_DRIVES)):
        return []
    shown.sort(key=lambda drive: -drive.amplitude_t)
    groups = in_groups(shown, _DRIVES_IN_A_FIGURE)
    further = f"{caption} These are further drives."
    if len(groups[0]) < len(every):
        caption += f" {len(groups[0])} of the {len(every)} drives are drawn here."
    return [
        Plot(file_stem, partial(panels, in_order(group)), further if place else caption)
        for place, group in enumerate(groups)
    ]


def nearest_viscosity(levels_pa_s: Iterable[float], wanted_pa_s: float) -> float:
    levels = sorted(set(levels_pa_s))
    near = [level for level in levels if math.isclose(level, wanted_pa_s, rel_tol=_SAME_VISCOSITY)]
    if not near:
        known = ", ".join(f"{level * 1e3:.4g}" for level in levels)
        raise InputError(f"No figure can show {wanted_pa_s * 1e3:g} mPa s. Choose one of {known} mPa s.")
    return min(near, key=lambda level: abs(level - wanted_pa_s))
