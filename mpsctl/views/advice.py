"""The advice of `optimize` as people and scripts read it."""

from functools import partial
from typing import Any

from mps_analysis.figures.sensing import map_figure, next_sample_figure, particle_figure
from mps_analysis.glycerol import mixture_vol_percent
from mps_analysis.sensing.forecast import BestParticle, Forecast, Task
from mps_analysis.showing.columns import (
    DRIVE,
    as_data,
)
from mpsctl.display.blocks import Block, Bullets, Finding, Notice, Plot, Section, Table, Text, View
from mpsctl.display.numbers import rounded
from mpsctl.workflows.sensing.advice import Advice

TITLE = "Best drive"
_ALMOST = 0.8
_METHOD = (
    "A change is detectable when two measurements differ significantly at 95%: 2.77 standard deviations of "
    "the estimate, at the worst place in the range, with the amount of iron unknown. Only noise counts, so "
    "drift and the handling of vials come on top, and absolute values also carry the errors of the fit."
)


def advice_view(advice: Advice) -> View:
    title = f"Sensing {advice.task.quantity} with {advice.tracer or 'the fitted tracer'}"
    return View(title, advice_sections(advice), _advice_json(advice), advice.simulated)


def advice_sections(advice: Advice) -> list[Section]:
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
    sections = [Section(TITLE, blocks, [Finding(line) for line in _drive_lines(advice)])]
    if advice.particle:
        caption = "The smallest detectable change with each particle of the grid. The best is framed."
        plot = Plot(
            "sensing-particles", partial(particle_figure, advice.particle, simulated=simulated), caption
        )
        sections.append(Section("Best particle", [Bullets([_particle_line(advice.particle)]), plot]))
    blocks = [Bullets([_next_sample_line(advice)])]
    if advice.next_sample and len(advice.next_sample.gains) > 1:
        panels = partial(
            next_sample_figure, advice.next_sample, advice.fitted_viscosities_pa_s, simulated=simulated
        )
        caption = "How much one more sample would narrow the predictions across the range."
        blocks.append(Plot("next-sample", panels, caption))
    return [*sections, Section("Next sample", blocks)]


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
        f"The best drive is {best.drive.label}. In {best.duration_s:.2g} s it detects a change of "
        f"{_change_text(best.detectable_change, task)} in {task.quantity} ({_range_text(task)})."
    ]
    measured = next((each for each in advice.ranked if each.is_measured), best)
    if measured is not best:
        change = _change_text(measured.detectable_change, task)
        lines.append(f"The best of the measured drives is {measured.drive.label}, with {change}.")
    return lines


def _particle_line(best: BestParticle) -> str:
    changes = [_change_text(change, best.task) for change in (best.detectable_change, best.tracer_change)]
    edge = f" The grid ends there in {' and '.join(best.at_edge)}, so a better one may lie beyond."
    return (
        f"The best particle at {best.drive.label} has a core of {best.core_m * 1e9:.3g} nm, a coating of "
        f"{best.coating_m * 1e9:.3g} nm and an anisotropy of {best.anisotropy_j_m3 * 1e-3:.3g} kJ/m³. The "
        f"same volume of such cores would detect {changes[0]}, against {changes[1]} "
        f"({_range_text(best.task)})."
    ) + (edge if best.at_edge else "")


def _next_sample_line(advice: Advice) -> str:
    if advice.next_sample is None:
        return "The fit was made without draws, so it cannot tell which viscosity to prepare next."
    viscosity, kelvin = advice.next_sample.viscosity_pa_s, advice.task.liquid.temperature_k
    is_mixable = advice.task.quantity == "viscosity"
    percent = mixture_vol_percent(viscosity, kelvin) if is_mixable else None
    recipe = "" if percent is None else f" ({percent:.0f}% glycerol by volume at {kelvin:g} K)"
    gains = advice.next_sample.gains
    is_flat = len(gains) > 1 and gains.min() > _ALMOST * gains.max()
    return (
        f"To improve the fit, prepare {viscosity * 1e3:.3g} mPa s next{recipe}. At best it removes "
        f"{gains.max():.0%} of the variance of the predictions."
    ) + (" Any other viscosity in the range helps almost as much." if is_flat else "")


def _map_table(advice: Advice, caption: str) -> Table:
    """Amplitudes down, frequencies across."""
    frequencies = sorted({each.drive.frequency_hz for each in advice.forecasts})
    rows: dict[str, list[str | None]] = {}
    for each in sorted(advice.forecasts, key=lambda each: each.drive.amplitude_t):
        name = each.drive.label.replace(f", {each.drive.frequency_hz:g} Hz", "")
        star = "" if each.is_measured else " *"
        text = each.obstacle or f"{_change_text(each.detectable_change, advice.task)}{star}"
        rows.setdefault(name, [None] * len(frequencies))[frequencies.index(each.drive.frequency_hz)] = text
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


def _particle_json(best: BestParticle, factor: float) -> dict[str, Any]:
    return {
        "core_nm": round(best.core_m * 1e9, 9),
        "coating_nm": round(best.coating_m * 1e9, 9),
        "anisotropy_kj_m3": round(best.anisotropy_j_m3 * 1e-3, 9),
        "detectable_change": best.detectable_change * factor,
        "at_edge_of_grid": best.at_edge,
    }


def _advice_json(advice: Advice) -> dict[str, Any]:
    """Changes and scatters are in `unit`. Each `scatter` has one entry for each value of the range."""
    particle, upcoming = advice.particle, advice.next_sample
    is_viscosity = advice.task.quantity == "viscosity"
    factor, name, scale = (100, "viscosities_mpa_s", 1e3) if is_viscosity else (1, "temperatures_k", 1)
    return {
        "tracer": advice.tracer,
        "quantity": advice.task.quantity,
        "unit": "percent" if is_viscosity else "K",
        name: [value * scale for value in advice.task.values],
        "best": _forecast_json(advice.best, factor),
        "map": [_forecast_json(each, factor) for each in advice.forecasts],
        "best_particle": particle and _particle_json(particle, factor),
        "next_viscosity_mpa_s": upcoming and upcoming.viscosity_pa_s * 1e3,
        "next_variance_removed": upcoming and upcoming.gain,
        "assumptions": advice.assumptions,
        "warnings": advice.warnings,
        "simulated": advice.simulated,
    }
