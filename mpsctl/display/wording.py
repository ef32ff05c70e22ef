"""Numbers as people read them, and drives in portions that fit a figure."""

import math
from collections.abc import Callable, Iterable, Sequence

from matplotlib.figure import Figure

from mps_analysis.drive import Drive
from mps_analysis.figures.style import evenly_chosen, in_order
from mpsctl.display.blocks import Plot

_DRIVES_IN_A_FIGURE = 6
_MOST_DRIVES = 12


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count} {singular if count == 1 else plural or singular + 's'}"


def percent(value: float | None) -> str | None:
    """Two digits, or three decimals at most."""
    if value is None:
        return None
    if value < 0.001:
        return "< 0.001%"
    return f"{value:.{max(0, min(3, 1 - math.floor(math.log10(value))))}f}%"


def viscosity_cell(viscosity_pa_s: float | None) -> str | None:
    if viscosity_pa_s is None:
        return None
    return "immobilised" if math.isinf(viscosity_pa_s) else f"{viscosity_pa_s * 1e3:.4g}"


def harmonics_text(harmonics: Sequence[int], step: int) -> str:
    """As in "3 to 21, 25"."""
    runs: list[list[int]] = []
    for harmonic in harmonics:
        if runs and harmonic == runs[-1][-1] + step:
            runs[-1].append(harmonic)
        else:
            runs.append([harmonic])
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)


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
            file_stem, draw(shown[start : start + size]), "The same at further drives." if start else caption
        )
        for start in range(0, len(shown), size)
    ]
