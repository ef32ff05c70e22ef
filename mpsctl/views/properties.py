"""What a fit says of its particles."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any

from mps_analysis.figures.particles import curves_figure
from mps_analysis.measurements.signal_sets import viscosity_label
from mps_analysis.properties.kinds import Property, PropertyCurve, What, as_spectra, axis_label
from mps_analysis.showing.columns import DRIVE, TEMPERATURE, TRACER, VISCOSITY, Column, as_data, through
from mps_analysis.showing.labels import evenly_chosen
from mps_analysis.value import Value
from mpsctl.display.blocks import Block, Bullets, Listing, Notice, Plot, Section, Table, View
from mpsctl.views.tiles import property_tiles

TITLES: dict[What, str] = {
    "loop": "Loops and heating",
    "psf": "Point-spread function",
    "heating": "Heating",
    "susceptibility": "Susceptibility",
    "magnetisation": "Magnetisation in equilibrium",
}
OVERVIEW_TITLE = "Loops, PSF and susceptibility"
_MOST_NOTICES = 8


def properties_view(found: Sequence[Property]) -> View:
    what, sections = found[0].what, []
    for tracer in dict.fromkeys(each.tracer for each in found):
        own = [each for each in found if each.tracer == tracer]
        blocks = [_about(own), *_blocks(own), *map(Notice, _cautions(own))]
        tiles = property_tiles(own[0]) if len(own) == 1 else []
        sections.append(Section(TITLES[what], blocks, tracer=tracer, tiles=tiles))
    data: dict[str, Any] = {what: [*map(_json, found)]}
    return View(TITLES[what], sections, data, found[0].simulated, _cautions(found), listings=_listings(found))


def _listings(found: Sequence[Property]) -> list[Listing]:
    """Tracers whose moments differ in their unit differ in their headings."""
    listings = []
    for unit in dict.fromkeys(each.unit for each in found):
        own = [each for each in found if each.unit == unit]
        listings.append(Listing(TITLES[own[0].what], own[0].columns, own))
        for place, curve in enumerate(own[0].curves):
            columns = [
                *through(itemgetter(0), [TRACER, *DRIVE, VISCOSITY, TEMPERATURE]),
                Column("", axis_label(curve.x_key, unit), of=itemgetter(1)),
                Column("", axis_label(curve.y_key, unit), of=itemgetter(2)),
            ]
            points = [(each, *point) for each in own for point in _points(each.curves[place])]
            listings.append(Listing("Curves", columns, points))
    return listings


def _points(curve: PropertyCurve) -> list[tuple[float, Value]]:
    ends = zip(*curve.band, strict=True) if curve.band else [None] * len(curve.x)
    return [(x, Value(y, interval=own)) for x, y, own in zip(curve.x, curve.y, ends, strict=True)]


def overview_section(kinds: dict[What, list[Property]]) -> Section:
    every = [each for found in kinds.values() for each in found]
    blocks = [block for found in kinds.values() for block in _blocks(found, is_brief=True)]
    return Section(OVERVIEW_TITLE, [_about(every), *map(Notice, _cautions(every)), *blocks], is_detail=True)


def _about(found: Sequence[Property]) -> Block:
    return Bullets(
        [f"A model's prediction, without the receive chain. Moments and losses are {found[0].basis}."]
    )


def _cautions(found: Sequence[Property]) -> list[str]:
    return evenly_chosen(list(dict.fromkeys(text for each in found for text in each.warnings)), _MOST_NOTICES)


def _json(found: Property) -> dict[str, Any]:
    data = as_data(found.columns, found) | {"moment_unit": found.unit or "relative", "predicted": True}
    if not found.drive:
        # A vanishing field has a frequency alone, and a static one an amplitude. Both are exact.
        for key in ("offset_mt", "waveform", "frequency_hz_interval", "amplitude_mt_interval"):
            data.pop(key, None)
        data |= {key: data[key] or 0 for key in ("frequency_hz", "amplitude_mt")}
    for curve in found.curves:
        ends = curve.band and list(zip(*curve.band, strict=True))
        data |= {curve.x_key: curve.x, curve.y_key: curve.y, f"{curve.y_key}_interval": ends}
    return data


def _blocks(found: Sequence[Property], *, is_brief: bool = False) -> list[Block]:
    first, title = found[0], TITLES[found[0].what]
    has_temperatures, is_spectrum = (
        len({each.temperature_k for each in found}) > 1,
        first.what == "susceptibility",
    )
    columns = [column for column in first.columns if has_temperatures or column is not TEMPERATURE]
    has_intervals = any(number.interval for each in found for number in each.numbers.values())
    caption = f"{title}, with 95% intervals." if has_intervals else f"{title}."
    blocks: list[Block] = [
        Table.of(columns, found, caption, is_series=is_spectrum, is_detail=is_spectrum and is_brief)
    ]
    if reasons := dict.fromkeys(n.reason for each in found for n in each.numbers.values() if n.reason):
        blocks.append(Bullets([f"Where a number is missing, {' or '.join(reasons)}."]))
    if curves := _curves(found, has_temperatures, is_spectrum):
        panels = partial(curves_figure, curves, first.unit, simulated=first.simulated)
        blocks.append(Plot(first.what, panels, f"{title}. The bands hold 95%." if has_intervals else caption))
    return blocks


def _curves(
    found: Sequence[Property], has_temperatures: bool, is_spectrum: bool
) -> dict[str, Sequence[PropertyCurve]]:
    """Named by what tells them apart. The points of a spectrum differ in their frequency alone."""
    has_drives = len({each.drive for each in found}) > 1
    groups: dict[str, list[Property]] = {}
    for each in found:
        names = [viscosity_label(each.viscosity_pa_s)]
        if each.drive and has_drives:
            names.append(f"{each.drive.amplitude_t * 1e3:g} mT" if is_spectrum else each.drive.title)
        if has_temperatures:
            names.append(f"{each.temperature_k:g} K")
        groups.setdefault(", ".join(names), []).append(each)
    return {
        name: as_spectra(own) if is_spectrum else own[0].curves
        for name, own in groups.items()
        if len(own) > 1 or own[0].curves
    }
