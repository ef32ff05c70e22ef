"""Drives in portions that fit a figure."""

import math
from collections.abc import Callable, Iterable
from functools import partial

from matplotlib.figure import Figure

from mps_analysis.drive import Drive
from mps_analysis.figures.style import evenly_chosen, in_order
from mpsctl.display.blocks import Plot

_DRIVES_IN_A_FIGURE = 6
_MOST_DRIVES = 12


def plots_by_drive(
    file_stem: str, drives: Iterable[Drive], draw: Callable[[list[Drive]], Figure], caption: str
) -> list[Plot]:
    """One figure for every six drives. Of a long sweep, an even choice is drawn, and the caption says so."""
    every = in_order(drives)
    shown = evenly_chosen(every, _MOST_DRIVES)
    if len(shown) < len(every):
        caption += f" {len(shown)} of the {len(every)} drives are drawn."
    size = math.ceil(len(shown) / math.ceil(len(shown) / _DRIVES_IN_A_FIGURE))
    return [
        Plot(
            file_stem,
            partial(draw, shown[start : start + size]),
            "The same at further drives." if start else caption,
        )
        for start in range(0, len(shown), size)
    ]
