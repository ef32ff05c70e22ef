"""Which drives and which viscosity the figures show."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.same_drive import NEAR_DRIVE
from mps_analysis.showing.chart import Panels
from mps_analysis.showing.labels import evenly_chosen
from mps_analysis.signal_sets import in_order
from mpsctl.display.blocks import Block, Choice, Plot, View

_DRIVES_IN_A_FIGURE = 6
_MOST_DRIVES = 12
# A frequency is as played, and a viscosity may follow from a glycerol share.
_SAME_VISCOSITY = 0.1
NO_CHOICE = Choice()


def plots_by_drive(
    file_stem: str,
    drives: Iterable[Drive],
    draw: Callable[[list[Drive]], Panels],
    caption: str,
    choice: Choice = NO_CHOICE,
) -> list[Plot]:
    """One figure for every six drives. Of a long sweep, an even choice is drawn, and the caption says so."""
    every = in_order(drives)
    again = partial(plots_by_drive, file_stem, every, draw, caption)
    if not (shown := evenly_chosen(chosen_drives(every, choice), _MOST_DRIVES)):
        return []
    if len(shown) < len(every):
        caption += f" {len(shown)} of the {len(every)} drives are drawn."
    size = math.ceil(len(shown) / math.ceil(len(shown) / _DRIVES_IN_A_FIGURE))
    plots = [
        Plot(
            file_stem,
            partial(draw, shown[start : start + size]),
            "The same at further drives." if start else caption,
        )
        for start in range(0, len(shown), size)
    ]
    return remade_by(again, plots)


def remade_by(make: Callable[[Choice], Sequence[Plot]], plots: Sequence[Plot]) -> list[Plot]:
    return [replace(plot, for_choice=_none if place else make) for place, plot in enumerate(plots)]


def _none(_choice: Choice) -> list[Plot]:
    return []


def chosen_drives(drives: Iterable[Drive], choice: Choice) -> list[Drive]:
    def is_among(value: float, wanted: Sequence[float]) -> bool:
        return not len(wanted) or any(math.isclose(value, each, rel_tol=NEAR_DRIVE) for each in wanted)

    return [
        drive
        for drive in drives
        if is_among(drive.frequency_hz, choice.frequencies_hz)
        and is_among(drive.amplitude_t, choice.amplitudes_t)
    ]


def nearest_viscosity(levels_pa_s: Iterable[float], wanted_pa_s: float) -> float:
    levels = sorted(set(levels_pa_s))
    near = [level for level in levels if math.isclose(level, wanted_pa_s, rel_tol=_SAME_VISCOSITY)]
    if not near:
        known = ", ".join(f"{level * 1e3:.4g}" for level in levels)
        raise InputError(f"No figure can show {wanted_pa_s * 1e3:g} mPa s. Choose one of {known} mPa s.")
    return min(near, key=lambda level: abs(level - wanted_pa_s))


def with_choice(view: View, choice: Choice) -> View:
    if not (len(choice.frequencies_hz) or len(choice.amplitudes_t) or choice.viscosity_pa_s is not None):
        return view

    def remade(block: Block) -> Sequence[Block]:
        return block.for_choice(choice) if isinstance(block, Plot) and block.for_choice else [block]

    sections = [replace(s, blocks=[new for b in s.blocks for new in remade(b)]) for s in view.sections]
    if not any(plot.for_choice for plot in replace(view, sections=sections).blocks(Plot)):
        raise InputError(
            "No figure shows a drive of the chosen frequency and amplitude. Choose a measured one."
        )
    return replace(view, sections=sections)
