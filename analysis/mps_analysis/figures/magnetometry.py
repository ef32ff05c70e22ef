"""Static curves and spectra, with their fits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mps_analysis.magnetometry import Magnetometry, StaticCurve
from mps_analysis.showing.chart import Chart, Panels, Series
from mps_analysis.showing.labels import printable


def magnetometry_figure(measurements: Sequence[Magnetometry]) -> Panels:
    """A row for each. A static curve is also shown over the logarithm of the field, where its bend is."""
    charts = []
    for each in measurements:
        whole = replace(each._chart(), title=printable(each.sample))
        charts += [whole, _folded(whole) if isinstance(each, StaticCurve) else _cole_cole(whole)]
    return Panels(charts, any(each.simulated for each in measurements), columns=2)


def _folded(whole: Chart) -> Chart:
    """The negative fields are turned over onto the positive ones."""
    fields_mt = whole.series[0].x
    order = np.argsort(np.abs(fields_mt))
    order = order[np.abs(fields_mt[order]) > 1e-4 * np.abs(fields_mt).max()]
    series = [
        replace(each, x=np.abs(fields_mt[order]), y=(each.y * np.sign(fields_mt))[order])
        for each in whole.series
    ]
    return Chart("Size of the field (mT)", whole.y_label, series, logarithmic="x")


def _cole_cole(whole: Chart) -> Chart:
    half = len(whole.series) // 2
    pairs = zip(whole.series[:half], whole.series[half:], strict=True)
    return Chart("χ′", "χ″", [Series(real.y, imag.y, look=imag.look) for real, imag in pairs])
