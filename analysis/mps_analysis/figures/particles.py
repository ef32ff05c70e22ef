"""Figures of a fitted tracer's own properties, and of its system matrix."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mps_analysis.arrays import FloatArray
from mps_analysis.figures.style import (
    evenly_chosen,
    key,
    legend_below,
    log_axis,
    new_figure,
    ordered_colours,
    styled,
)
from mps_analysis.properties.kinds import Curve, axis_label
from mps_analysis.scanning.matrix import SystemMatrix
from mps_analysis.scanning.scanner import Scanner

_COMPONENTS = 8
_PREDICTED = "A model's prediction"


@styled
def curves_figure(curves: Mapping[str, Sequence[Curve]], unit: str, *, simulated: bool) -> Figure:
    """Each entry has one curve for each panel."""
    names = evenly_chosen(list(curves), 12)
    figure, (panels,) = new_figure(1, len(curves[names[0]]), simulated=simulated)
    colours = dict(zip(names, ordered_colours(len(names)), strict=True))
    for name, colour in colours.items():
        for panel, curve in zip(panels, curves[name], strict=True):
            panel.plot(curve.x, curve.y, color=colour)
            if band := curve.band:
                panel.fill_between(curve.x, *band, color=colour, alpha=0.12, linewidth=0)
    for panel, curve in zip(panels, curves[names[0]], strict=True):
        panel.set(xlabel=axis_label(curve.x_key, unit), ylabel=axis_label(curve.y_key, unit))
        if curve.x_key == "frequency_hz":
            log_axis(panel, "x")
    legend_below(figure, [(key(color=colour), name) for name, colour in colours.items()])
    return figure


def _map(panel: Axes, scanner: Scanner, values: FloatArray, **look: object) -> object:
    x_mm, y_mm = (500 * width_m for width_m in scanner.field_of_view_m)
    panel.grid(False)
    return panel.imshow(values, origin="lower", extent=(-x_mm, x_mm, -y_mm, y_mm), **look)  # type: ignore[arg-type]


def _predicted_figure(
    rows: int, columns: int, simulated: bool, **options: object
) -> tuple[Figure, np.ndarray]:
    figure, grid = new_figure(rows, columns, simulated=True, **options)  # type: ignore[arg-type]
    figure.texts[0].set_text(_PREDICTED + (", from simulated data" if simulated else ""))
    return figure, grid


@styled
def components_figure(matrix: SystemMatrix, *, simulated: bool) -> Figure:
    """The strongest harmonics of each receive axis, each on its own scale."""
    scanner, values = matrix.scanner, matrix.in_band
    figure, grid = _predicted_figure(
        2, min(_COMPONENTS, values.shape[-1]), simulated, height_in=1.15, sharex=True, sharey=True
    )
    for axis, panels in enumerate(grid):
        sizes = np.linalg.norm(values[:, :, axis], axis=(0, 1))
        strong = np.sort(np.argsort(-sizes)[: max(len(panels), min(len(sizes) // 4, 60))])
        for panel, place in zip(panels, evenly_chosen(strong.tolist(), len(panels)), strict=True):
            _map(panel, scanner, np.abs(values[:, :, axis, place]), cmap="magma", vmin=0)
            panel.set_title(
                f"{scanner.harmonics[place] * scanner.drives.common_frequency_hz / 1e3:.4g} kHz", fontsize=7
            )
        panels[0].set_ylabel(f"Receive {'xy'[axis]}\ny (mm)")
    figure.supxlabel("x (mm)")
    return figure


@styled
def maps_figure(scanner: Scanner, maps: Mapping[str, FloatArray], label: str, *, simulated: bool) -> Figure:
    figure, (panels,) = _predicted_figure(1, len(maps), simulated, height_in=2.6)
    for panel, (title, values) in zip(panels, maps.items(), strict=True):
        figure.colorbar(_map(panel, scanner, values, cmap="viridis"), ax=panel, label=label)  # type: ignore[arg-type]
        panel.set(title=title, xlabel="x (mm)", ylabel="y (mm)")
    return figure
