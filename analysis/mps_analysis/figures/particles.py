"""A fitted tracer's own properties, and its system matrix."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.properties.kinds import PropertyCurve, axis_label
from mps_analysis.showing.chart import Chart, Look, Panels, Picture, Rank, Series
from mps_analysis.showing.labels import MOST_NAMED, evenly_chosen

if TYPE_CHECKING:
    from mps_analysis.scanning.matrix import SystemMatrix
    from mps_analysis.scanning.scanner import Scanner

_COMPONENTS = 8


def curves_figure(curves: Mapping[str, Sequence[PropertyCurve]], unit: str, *, simulated: bool) -> Panels:
    """Each entry has one curve for each panel."""
    names = evenly_chosen(list(curves), MOST_NAMED)
    panels = zip(*(curves[name] for name in names), strict=True)
    return Panels([curves_chart(dict(zip(names, own, strict=True)), unit) for own in panels], simulated)


def curves_chart(named: Mapping[str, PropertyCurve], unit: str) -> Chart:
    """With their 95% bands, on the axes of the first."""
    series = [
        Series(curve.x, curve.y, name, Look(Rank(place, len(named))), band=curve.band)
        for place, (name, curve) in enumerate(named.items())
    ]
    first = next(iter(named.values()))
    logarithmic = "x" if first.x_key == "frequency_hz" else ""
    return Chart(
        axis_label(first.x_key, unit), axis_label(first.y_key, unit), series, logarithmic=logarithmic
    )


def components_figure(matrix: "SystemMatrix", *, simulated: bool) -> Panels:
    """The strongest harmonics of each receive axis, each on its own scale."""
    scanner, values = matrix.scanner, matrix.in_band
    columns, charts = min(_COMPONENTS, values.shape[-1]), []
    for axis, name in enumerate("xy"):
        sizes = np.linalg.norm(values[:, :, axis], axis=(0, 1))
        strong = np.sort(np.argsort(-sizes)[: max(columns, min(len(sizes) // 4, 60))])
        for place in evenly_chosen(strong.tolist(), columns):
            title = f"{scanner.harmonics[place] * scanner.drives.common_frequency_hz / 1e3:.4g} kHz"
            picture = _picture(scanner, np.abs(values[:, :, axis, place]))
            charts.append(Chart("x (mm)", f"Receive {name}\ny (mm)", title=title, image=picture))
    return Panels(
        charts, simulated, columns=columns, row_height_in=1.15, share_x=True, share_y=True, is_prediction=True
    )


def maps_figure(scanner: "Scanner", maps: Mapping[str, FloatArray], label: str, *, simulated: bool) -> Panels:
    charts = [
        Chart("x (mm)", "y (mm)", title=title, image=_picture(scanner, values, label))
        for title, values in maps.items()
    ]
    return Panels(charts, simulated, columns=len(charts), row_height_in=2.6, is_prediction=True)


def _picture(scanner: "Scanner", values: FloatArray, label: str = "") -> Picture:
    width_m, height_m = scanner.field_of_view_m
    return Picture(values, (1e3 * width_m / 2, 1e3 * height_m / 2), label)
