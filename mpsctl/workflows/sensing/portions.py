"""Iron for each gram or millilitre, where one of the user's columns says how much a vial holds."""

from collections.abc import Sequence
from functools import partial

from mps_analysis.details import headings_of
from mps_analysis.sensing.estimate import IRON, Estimate
from mps_analysis.showing.columns import Column, Unit
from mps_analysis.value import Value
from mpsctl.fileio.details import portion_of

_UNITS = {
    "kg": Unit("mg/g", 1e3, "_mg_per_g", "_kg_per_kg"),
    "m³": Unit("mg/ml", 1, "_mg_per_ml", "_kg_per_m3"),
}


def portion_columns(estimates: Sequence[Estimate]) -> list[Column]:
    """One for each such column, and named after it. A second mass, as of dry tissue, has a key with `_2`."""
    columns: list[Column] = []
    for heading in headings_of(each.details for each in estimates):
        if not (portion := portion_of(heading)):
            continue
        name, stated_in = portion
        unit = _UNITS[stated_in.base]
        earlier = sum(column.unit == unit for column in columns)
        stem = f"iron_{earlier + 1}" if earlier else "iron"
        column = Column(
            stem + unit.ending,
            f"Iron per {name.replace('_', ' ')}",
            unit,
            of=partial(_iron_per, heading, stated_in.scale),
            text=IRON.text,
            interval_key=f"{stem}_interval{unit.ending}",
        )
        columns.append(column)
    return columns


def _iron_per(heading: str, to_si: float, estimate: Estimate) -> Value | None:
    """The interval is that of the iron: the mass or the volume counts as exact."""
    portion = estimate.details.get(heading)
    if portion is None:
        return None
    if isinstance(portion, str) or portion <= 0:
        return Value(None, reason=f"“{heading}” is no number above 0")
    return estimate.reading(IRON) * (1 / (portion * to_si))
