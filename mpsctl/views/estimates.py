"""Estimates as people and scripts read them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from mps_analysis.figures.sensing import estimates_figure
from mps_analysis.sensing.estimate import Estimate, Interval
from mpsctl.display.blocks import Block, Finding, Notice, Plot, Section, Table, Text, View
from mpsctl.display.numbers import counted, scaled, value_cell, viscosity_cell
from mpsctl.workflows.sensing.unknowns import warnings_of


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
            "Each sample was matched to the fitted tracer with its amount of iron left free. The intervals "
            "hold 95%, and count the sample's noise and the errors of the fit. The residual is the share "
            "of the signal that the match leaves unexplained."
        ),
        *(Notice(text) for text in warnings_of(estimates)),
        _table(estimates),
    ]
    names = [each.sample for each in estimates if each.sample]
    if len(set(names)) == len(names) and len(estimates) > 1 and any(each.amount for each in estimates):
        caption = "Estimates with their intervals. Squares come with a warning."
        blocks.append(Plot("estimates", partial(estimates_figure, estimates), caption))
    return [Section("Estimates", blocks, [_verdict(estimates)])]


def _verdict(estimates: Sequence[Estimate]) -> Finding:
    if doubtful := sum(each.status != "ok" for each in estimates):
        return Finding(f"{doubtful} of {counted(len(estimates), 'estimate')} came with a warning.", "caution")
    if len(estimates) == 1 and (viscosity := _viscosity(estimates[0])):
        return Finding(f"The viscosity of {estimates[0].sample or 'the sample'} is {viscosity} mPa s.")
    return Finding(f"{counted(len(estimates), 'estimate')} of unknown samples: all match the fitted tracer.")


def _viscosity(estimate: Estimate) -> str | None:
    return value_cell(estimate.viscosity_pa_s, estimate.viscosity_interval_pa_s, 1e3)


def _table(estimates: Sequence[Estimate]) -> Table:
    is_series = len({each.sample for each in estimates}) < len(estimates)
    rows = [
        {
            "Sample": each.sample or str(number),
            "Time (s)": f"{each.time_s:.1f}" if is_series and each.time_s is not None else None,
            "Viscosity (mPa s)": _viscosity(each),
            "Stated (mPa s)": None if each.temperature_k else viscosity_cell(each.stated_viscosity_pa_s),
            "Temperature (K)": value_cell(each.temperature_k, each.temperature_interval_k),
            "Iron (mg)": value_cell(each.iron_kg, each.iron_interval_kg, 1e6),
            "Iron (× fitted)": None if each.iron_kg else value_cell(each.amount, each.amount_interval),
            "Residual": None if each.residual is None else f"{each.residual:.2%}",
            "Status": each.status,
        }
        for number, each in enumerate(estimates, 1)
    ]
    return Table.of(rows, "Estimates with their 95% intervals.")
