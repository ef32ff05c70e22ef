"""The advice of `optimize` as people and scripts read it."""

import re
from functools import partial
from typing import Any

from mps_analysis.figures.sensing import map_figure
from mps_analysis.sensing.forecast import Forecast, Task
from mps_analysis.showing.columns import DRIVE, as_data
from mps_analysis.value import scaled
from mpsctl.display.blocks import Block, Bullets, Finding, Notice, Plot, Section, Table, Text, View
from mpsctl.display.numbers import rounded
from mpsctl.workflows.sensing.advice import Advice

TITLE = "Best drive"
_METHOD = (
    "A change is detectable when two measurements differ significantly at 95%: 2.77 standard deviations of "
    "the estimate, at the worst place in the range, with the amount of iron unknown. Only noise counts, so "
    "drift and the handling of vials come on top, and absolute values also carry the errors of the fit."
)


def advice_view(advice: Advice) -> View:
    title = f"Sensing {advice.task.quantity} with {advice.tracer or 'the fitted tracer'}"
    return View(title, [advice_section(advice)], _advice_json(advice), advice.simulated)


def advice_section(advice: Advice) -> Section:
    simulated, task = advice.simulated, advice.task
    caption = (
        f"The smallest detectable change of {task.quantity} in {advice.time_s:g} s ({_range_text(task)})."
    )
    blocks: list[Block] = [
        Bullets(_drive_lines(advice)),
        Text(_METHOD),
        *(Notice(text) for text in advice.warnings),
        Plot(
            "sensing-drives",
            partial(map_figure, advice.forecasts, task, simulated=simulated),
            f"{caption} Lower is better, and the best is framed.",
        ),
        _map_table(advice, caption),
        Bullets([*_obstacle_lines(advice), *advice.assumptions]),
    ]
    return Section(TITLE, blocks, [Finding(line) for line in _drive_lines(advice)])


def _change_text(change: float | None, task: Task) -> str | None:
    if change is None:
        return None
    factor, unit = task.change_scale
    unit = unit if unit == "%" else f" {unit}"
    return f"{rounded(change * factor, 2)}{unit}" if change * factor < 1e3 else f"over 1000{unit}"


def _range_text(task: Task) -> str:
    def span(factor: float) -> str:
        return " to ".join(dict.fromkeys(f"{task.values[place] * factor:.4g}" for place in (0, -1)))

    if task.quantity == "viscosity":
        return f"{span(1e3)} mPa s"
    liquid, percent = task.liquid, task.liquid.glycerol_vol_percent
    if percent is None:
        return f"{span(1)} K, at a fixed {liquid.viscosity_at(liquid.temperature_k) * 1e3:g} mPa s"
    return f"{span(1)} K, in {percent:g}% glycerol" if percent else f"{span(1)} K, in water"


def _drive_lines(advice: Advice) -> list[str]:
    best, task = advice.best, advice.task
    lines = [
        f"The best drive is {best.drive.title}. In {best.duration_s:.2g} s it detects a change of "
        f"{_change_text(best.detectable_change, task)} in {task.quantity} ({_range_text(task)})."
    ]
    measured = next((each for each in advice.ranked if each.is_measured), best)
    if measured is not best:
        change = _change_text(measured.detectable_change, task)
        lines.append(f"The best of the measured drives is {measured.drive.title}, with {change}.")
    return lines


def _map_table(advice: Advice, caption: str) -> Table:
    """Amplitudes down, frequencies across."""
    # As measured, one frequency differs a little between its amplitudes.
    rounded_hz = {each.drive: scaled(each.drive.frequency_hz, 1, digits=4) for each in advice.forecasts}
    frequencies = sorted(set(rounded_hz.values()))
    rows: dict[str, list[str | None]] = {}
    for each in sorted(advice.forecasts, key=lambda each: each.drive.amplitude_t):
        name = re.sub(r", \S+ k?Hz", "", each.drive.title)
        star = "" if each.is_measured else " *"
        text = each.obstacle or f"{_change_text(each.detectable_change, advice.task)}{star}"
        rows.setdefault(name, [None] * len(frequencies))[frequencies.index(rounded_hz[each.drive])] = text
    if not all(each.is_measured or each.obstacle for each in advice.forecasts):
        caption += " *: not measured."
    header = ["Amplitude", *(f"{value:g} Hz" for value in frequencies)]
    return Table(header, [[name, *row] for name, row in rows.items()], caption)


def _obstacle_lines(advice: Advice) -> list[str]:
    """One example of each kind."""
    examples = {each.obstacle: each.refusal for each in reversed(advice.forecasts) if each.obstacle}
    return [f"{word}: {' '.join(refusal.split())}" for word, refusal in examples.items()]


def _forecast_json(forecast: Forecast, factor: float) -> dict[str, Any]:
    change = forecast.detectable_change
    return {
        "drive": forecast.drive.label,
        **as_data(DRIVE, forecast),
        "measured": forecast.is_measured,
        "detectable_change": change and change * factor,
        "scatter": [scatter * factor for scatter in forecast.scatters] or None,
        "repeats": forecast.repeats or None,
        "pulses": forecast.pulses or None,
        "duration_s": forecast.duration_s or None,
        "refusal": forecast.refusal or None,
    }


def _advice_json(advice: Advice) -> dict[str, Any]:
    """Changes and scatters are in `unit`. Each `scatter` has one entry for each value of the range."""
    is_viscosity = advice.task.quantity == "viscosity"
    factor, name, scale = (100, "viscosities_mpa_s", 1e3) if is_viscosity else (1, "temperatures_k", 1)
    return {
        "tracer": advice.tracer,
        "quantity": advice.task.quantity,
        "unit": "percent" if is_viscosity else "K",
        name: [value * scale for value in advice.task.values],
        "best": _forecast_json(advice.best, factor),
        "map": [_forecast_json(each, factor) for each in advice.forecasts],
        "assumptions": advice.assumptions,
        "warnings": advice.warnings,
        "simulated": advice.simulated,
    }
