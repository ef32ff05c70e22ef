"""What a fit says of its particles."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from mps_analysis.figures.particles import curves_figure
from mps_analysis.properties.kinds import Property, PropertyCurve, What, as_spectra, axis_label
from mps_analysis.sensing.standards import state_name
from mps_analysis.showing.labels import evenly_chosen
from mpsctl.display.blocks import Block, Bullets, Cell, Notice, Plot, Section, Table, View
from mpsctl.display.numbers import drive_data, metric_cell, scaled, viscosity_cell

TITLES: dict[What, str] = {
    "loop": "Loops and heating",
    "psf": "Point-spread function",
    "heating": "Heating",
    "susceptibility": "Susceptibility",
    "magnetisation": "Magnetisation in equilibrium",
}
_MOST_NOTICES = 8


def properties_view(found: Sequence[Property]) -> View:
    what, cautions = found[0].what, _cautions(found)
    sections = [
        Section(TITLES[what], [_about(own), *_blocks(own), *map(Notice, _cautions(own))], tracer=tracer)
        for tracer in dict.fromkeys(each.tracer for each in found)
        for own in [[each for each in found if each.tracer == tracer]]
    ]
    return View(TITLES[what], sections, {what: [*map(_json, found)]}, found[0].simulated, cautions)


def overview_section(kinds: dict[What, list[Property]]) -> Section:
    every = [each for found in kinds.values() for each in found]
    blocks = [block for found in kinds.values() for block in _blocks(found, is_brief=True)]
    return Section("The particles alone", [_about(every), *map(Notice, _cautions(every)), *blocks])


def _about(found: Sequence[Property]) -> Block:
    return Bullets(
        [f"A model's prediction, without the receive chain. Moments and losses are {found[0].basis}."]
    )


def _cautions(found: Sequence[Property]) -> list[str]:
    return evenly_chosen(list(dict.fromkeys(text for each in found for text in each.warnings)), _MOST_NOTICES)


def _json(found: Property) -> dict[str, Any]:
    data: dict[str, Any] = {
        "tracer": found.tracer,
        **(drive_data(found.drive) if found.drive else {"frequency_hz": 0, "amplitude_mt": 0}),
        "viscosity_mpa_s": scaled(found.viscosity_pa_s, 1e3),
        "temperature_k": found.temperature_k,
        "moment_unit": found.unit or "relative",
        "basis": found.basis,
    }
    for key, number in found.numbers.items():
        data |= (
            {key: number.value} if key in data else {key: number.value, f"{key}_interval": number.interval}
        )
    for curve in found.curves:
        band = curve.band
        data |= {
            curve.x_key: curve.x,
            curve.y_key: curve.y,
            f"{curve.y_key}_interval": band and list(zip(*band, strict=True)),
        }
    return data | {"predicted": True, "simulated": found.simulated, "warnings": list(found.warnings)}


def _row(found: Property, has_temperatures: bool) -> dict[str, Cell]:
    return {
        "Drive": found.drive.label if found.drive else None,
        "Viscosity (mPa s)": viscosity_cell(found.viscosity_pa_s),
        "Temperature (K)": found.temperature_k if has_temperatures else None,
        **{axis_label(key, found.unit): metric_cell(number) for key, number in found.numbers.items()},
    }


def _blocks(found: Sequence[Property], *, is_brief: bool = False) -> list[Block]:
    first, has_temperatures = found[0], len({each.temperature_k for each in found}) > 1
    is_spectrum = first.what == "susceptibility"
    table = Table.of(
        [_row(each, has_temperatures) for each in found],
        f"{TITLES[first.what]}, with 95% intervals.",
        is_series=is_spectrum,
        is_detail=is_spectrum and is_brief,
    )
    groups: dict[str, list[Property]] = {}
    for each in found:
        drive = (
            ""
            if not each.drive
            else f"{each.drive.amplitude_t * 1e3:g} mT"
            if is_spectrum
            else each.drive.label
        )
        names = [
            state_name(each.viscosity_pa_s).removeprefix("in "),
            drive if len({other.drive for other in found}) > 1 else "",
            f"{each.temperature_k:g} K" if has_temperatures else "",
        ]
        groups.setdefault(", ".join(filter(None, names)), []).append(each)
    curves: dict[str, Sequence[PropertyCurve]] = {
        name: as_spectra(own) if is_spectrum else own[0].curves
        for name, own in groups.items()
        if len(own) > 1 or own[0].curves
    }
    reasons = dict.fromkeys(n.reason for each in found for n in each.numbers.values() if n.reason)
    missing: list[Block] = (
        [Bullets([f"Where a number is missing, {' or '.join(reasons)}."])] if reasons else []
    )
    draw = partial(curves_figure, curves, first.unit, simulated=first.simulated)
    plots = [Plot(first.what, draw, f"{TITLES[first.what]}. The bands hold 95%.")] if curves else []
    return [table, *missing, *plots]
