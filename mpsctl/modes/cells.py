"""How the modes write drives, harmonics and masses."""

import math
from collections.abc import Iterable
from typing import Any

from mps_analysis.drive import Drive
from mps_analysis.figures.modes import prefixed_unit
from mps_analysis.metrics import MetricValue
from mps_analysis.modes.levels import Levels
from mpsctl.modes.summary import numbers_of


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, with no exponent."""
    value = float(f"{value:.{digits}g}")
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}" if value else "0"


def cell(metric: MetricValue, factor: float = 1.0) -> str | None:
    """With no more digits than its spread or interval allows, and five at most."""
    if metric.value is None:
        return None
    value, ends = metric.value * factor, [end * factor for end in metric.interval or ()]
    error = (ends[1] - ends[0]) / 2 if ends else (metric.spread or 0) * factor
    if not error:
        return rounded(value, 4)
    decimals = max(0, -math.floor(math.log10(max(error / 3, 1e-4 * abs(value)))))
    if ends:
        return f"{value:.{decimals}f} ({ends[0]:.{decimals}f} to {ends[1]:.{decimals}f})"
    return f"{value:.{decimals}f} ± {max(error, 10.0**-decimals):.{decimals}f}"


def quantity(value: float, unit: str) -> str:
    factor, shown = prefixed_unit(abs(value), unit)
    return f"{rounded(value * factor)} {shown}"


def mass(iron_kg: float) -> str:
    factor, unit = (1e6, "mg") if iron_kg >= 1e-6 else (1e9, "µg") if iron_kg >= 1e-9 else (1e12, "ng")
    return f"{iron_kg * factor:.4g} {unit}"


def duration(seconds: float) -> str:
    if seconds < 600:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.3g} min" if seconds < 3 * 3600 else f"{seconds / 3600:.3g} h"


def drive_data(drive: Drive) -> dict[str, Any]:
    return {
        "frequency_hz": drive.frequency_hz,
        "amplitude_mt": float(f"{drive.amplitude_t * 1e3:.12g}"),
        "offset_mt": float(f"{drive.offset_t * 1e3:.12g}"),
        "waveform": drive.waveform.name,
    }


def levels_data(levels: Levels) -> dict[str, float | None]:
    return {
        key: value for name, metric in vars(levels).items() for key, value in numbers_of(name, metric).items()
    }


def levels_unit(levels: Iterable[Levels], unit: str) -> tuple[float, str]:
    return prefixed_unit(max((each.a3.value or 0 for each in levels), default=0), unit)


def levels_cells(levels: Levels, factor: float, unit: str) -> dict[str, str | None]:
    return {
        f"A2 ({unit})": cell(levels.a2, factor),
        f"A3 ({unit})": cell(levels.a3, factor) or "not detected",
        "A5/A3": cell(levels.a5_a3),
        "Phase 3 (°)": cell(levels.phase3_deg),
    }
