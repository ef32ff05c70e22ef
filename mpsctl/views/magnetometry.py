"""Static curves and spectra: what was read, and how well each is fitted."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from mps_analysis.figures.magnetometry import magnetometry_figure
from mps_analysis.magnetometry import MAGNETOMETRY_COLUMNS, Magnetometry, StaticCurve
from mps_analysis.showing.columns import Column, as_data
from mps_analysis.showing.labels import in_groups
from mps_analysis.value import percent
from mpsctl.display.blocks import Block, Listing, Plot, Section, Table, View

_COLUMNS = [*MAGNETOMETRY_COLUMNS, Column("residual", "Residual", text=lambda share: percent(100 * share))]
_IN_A_FIGURE = 4


def magnetometry_view(measurements: Sequence[Magnetometry]) -> View:
    notes = [text for each in measurements for text in each.warnings]
    notes += [
        f"{each.label} needs a “viscosity” to be fitted."
        for each in measurements
        if each.viscosity_pa_s is None and not isinstance(each, StaticCurve)
    ]
    simulated = any(each.simulated for each in measurements)
    data = magnetometry_json(measurements) | {"simulated": simulated}
    sections, listing = magnetometry_sections(measurements), Listing("Magnetometry", _COLUMNS, measurements)
    return View("Magnetometry", sections, data, simulated, notes, listings=[listing])


def magnetometry_json(measurements: Sequence[Magnetometry]) -> dict[str, Any]:
    return {
        "static_curves": [as_data(_COLUMNS, each) for each in measurements if isinstance(each, StaticCurve)],
        "spectra": [as_data(_COLUMNS, each) for each in measurements if not isinstance(each, StaticCurve)],
    }


def magnetometry_sections(measurements: Sequence[Magnetometry]) -> list[Section]:
    return [Section("Magnetometry", magnetometry_blocks(measurements))] if measurements else []


def magnetometry_blocks(measurements: Sequence[Magnetometry]) -> list[Block]:
    if not measurements:
        return []
    caption = "Static curves and spectra."
    if measurements[0].fitted is not None:
        caption += " Each is fitted with a scale of its own, and a curve with its branches made one."
    groups = in_groups(measurements, _IN_A_FIGURE)
    plots = [Plot("magnetometry", partial(magnetometry_figure, group), caption) for group in groups]
    return [Table.of(_COLUMNS, measurements, caption), *plots]
