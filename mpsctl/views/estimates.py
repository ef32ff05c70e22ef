"""Estimates as people and scripts read them."""

from collections.abc import Sequence
from typing import Any

from mps_analysis.sensing.estimate import Estimate, Interval
from mpsctl.display.numbers import scaled, value_cell


def _ends(interval: Interval | None, factor: float = 1.0) -> list[float | None] | None:
    return None if interval is None else [scaled(end, factor) for end in interval]


def estimate_json(estimate: Estimate) -> dict[str, Any]:
    """One entry of an `estimates` list."""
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


def estimate_table(estimates: Sequence[Estimate]) -> tuple[list[str], list[list[str | None]]]:
    """A header and its rows. Columns that would be empty are left out."""
    is_series = len({each.sample for each in estimates}) < len(estimates)
    columns: dict[str, list[str | None]] = {
        "Sample": [each.sample or str(number) for number, each in enumerate(estimates, 1)],
        "Time (s)": [f"{e.time_s:.1f}" if is_series and e.time_s is not None else None for e in estimates],
        "Viscosity (mPa s)": [
            value_cell(e.viscosity_pa_s, e.viscosity_interval_pa_s, 1e3) for e in estimates
        ],
        "Stated (mPa s)": [
            f"{e.stated_viscosity_pa_s * 1e3:.4g}"
            if e.stated_viscosity_pa_s and not e.temperature_k
            else None
            for e in estimates
        ],
        "Temperature (K)": [value_cell(e.temperature_k, e.temperature_interval_k) for e in estimates],
        "Iron (mg)": [value_cell(e.iron_kg, e.iron_interval_kg, 1e6) for e in estimates],
        "Iron (× fitted)": [
            None if e.iron_kg else value_cell(e.amount, e.amount_interval) for e in estimates
        ],
        "Residual": [None if e.residual is None else f"{e.residual:.2%}" for e in estimates],
        "Status": [each.status for each in estimates],
    }
    filled = {name: cells for name, cells in columns.items() if any(cells)}
    return list(filled), [list(row) for row in zip(*filled.values(), strict=True)]
