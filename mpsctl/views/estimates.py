"""Estimates as people and scripts read them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from mps_analysis.figures.sensing import estimates_figure
from mps_analysis.sensing.estimate import Estimate, Interval
from mps_analysis.sensing.quantities import READOUTS, RELATIVE_IRON, Readout
from mpsctl.display.blocks import Block, Bullets, Finding, Notice, Plot, Section, Table, Text, View
from mpsctl.display.numbers import counted, metric_cell, scaled, value_cell, viscosity_cell
from mpsctl.workflows.sensing.unknowns import warnings_of

_SIZE_OR_VISCOSITY = (
    "Size and viscosity cannot both be read. A liquid 3% thicker than stated reads as particles 1% larger."
)


def estimates_view(estimates: Sequence[Estimate]) -> View:
    data = {"estimates": [*map(_json, estimates)]}
    return View("Estimates", estimate_sections(estimates), data, any(each.simulated for each in estimates))


def _ends(interval: Interval | None, factor: float = 1.0) -> list[float | None] | None:
    return None if interval is None else [scaled(end, factor) for end in interval]


def _json(estimate: Estimate) -> dict[str, Any]:
    return {
        "sample": estimate.sample,
        "tracer": estimate.tracer,
        "time_s": estimate.time_s,
        "status": estimate.status,
        "viscosity_mpa_s": scaled(estimate.viscosity_pa_s, 1e3),
        "interval": _ends(estimate.viscosity_interval_pa_s, 1e3),
        "temperature_k": estimate.temperature_k,
        "temperature_interval_k": _ends(estimate.temperature_interval_k),
        "iron_mg": scaled(estimate.iron_kg, 1e6),
        "iron_interval_mg": _ends(estimate.iron_interval_kg, 1e6),
        "amount": estimate.amount,
        "amount_interval": _ends(estimate.amount_interval),
        "quantity": estimate.quantity,
        "detection_limit_mg": scaled(estimate.detection_limit_kg, 1e6),
        "bound_fraction": estimate.bound_fraction,
        "bound_fraction_interval": _ends(estimate.bound_fraction_interval),
        "hydro_ratio": estimate.hydro_ratio,
        "hydro_ratio_interval": _ends(estimate.hydro_ratio_interval),
        "parts": [
            {
                "name": p.name,
                "iron_mg": scaled(p.iron_kg, 1e6),
                "iron_interval_mg": _ends(p.iron_interval_kg, 1e6),
            }
            for p in estimate.parts
        ],
        "residual": estimate.residual,
        "drives": [drive.label for drive in estimate.drives],
        "simulated": estimate.simulated,
        "warnings": list(estimate.warnings),
    }


def estimate_sections(estimates: Sequence[Estimate]) -> list[Section]:
    if not estimates:
        return []
    blocks: list[Block] = [
        Text(
            "Each sample was matched to its references, with the iron of each left free. The intervals "
            "hold 95%, and count the sample's noise and the errors of the references. The residual is the "
            "share of the signal that the match leaves unexplained."
        ),
        *(Notice(text) for text in warnings_of(estimates)),
        _table(estimates),
        *([Bullets([_SIZE_OR_VISCOSITY])] if any(each.quantity == "hydro" for each in estimates) else []),
    ]
    names = [each.sample for each in estimates if each.sample]
    if (
        len(set(names)) == len(names)
        and len(estimates) > 1
        and any(each.amount or each.parts for each in estimates)
    ):
        caption = "Estimates with their intervals. Squares come with a warning."
        blocks.append(Plot("estimates", partial(estimates_figure, estimates), caption))
    return [Section("Estimates", blocks, [_verdict(estimates)])]


def _verdict(estimates: Sequence[Estimate]) -> Finding:
    if doubtful := sum(each.status != "ok" for each in estimates):
        return Finding(f"{doubtful} of {counted(len(estimates), 'estimate')} came with a warning.", "caution")
    first, readout = estimates[0], READOUTS[estimates[0].quantity]
    if len(estimates) == 1 and (number := _cell(first, readout)):
        return Finding(f"The {readout.name} of {first.sample or 'the sample'} is {number}{readout.suffix}.")
    return Finding(f"{counted(len(estimates), 'estimate')} of unknown samples: all match their references.")


def _cell(estimate: Estimate, readout: Readout) -> str | None:
    found = estimate.reading(readout)
    if found.value is None and found.interval:
        return f"under {found.interval[1] * readout.factor:.2g}"
    return metric_cell(found, readout.factor)


def _part_cell(estimate: Estimate, name: str) -> str | None:
    for part in (part for part in estimate.parts if part.name == name):
        low, high = part.iron_interval_kg
        return value_cell(part.iron_kg, (low, high), 1e6) or f"{low * 1e6:.2g} to {high * 1e6:.2g}"
    return None


def _table(estimates: Sequence[Estimate]) -> Table:
    is_series = len({each.sample for each in estimates}) < len(estimates)
    viscosity, *others = dict.fromkeys(READOUTS.values())
    names = dict.fromkeys(part.name for each in estimates for part in each.parts)
    rows = [
        {
            "Sample": each.sample or str(number),
            "Time (s)": f"{each.time_s:.1f}" if is_series and each.time_s is not None else None,
            viscosity.heading: _cell(each, viscosity),
            "Stated (mPa s)": None if each.temperature_k else viscosity_cell(each.stated_viscosity_pa_s),
            **{readout.heading: _cell(each, readout) for readout in others},
            RELATIVE_IRON.heading: None if each.iron_kg else _cell(each, RELATIVE_IRON),
            **{f"Of {name} (mg)": _part_cell(each, name) for name in names},
            "Residual": None if each.residual is None else f"{each.residual:.2%}",
            "Status": each.status,
        }
        for number, each in enumerate(estimates, 1)
    ]
    return Table.of(rows, "Estimates with their 95% intervals.")
