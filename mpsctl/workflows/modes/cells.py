"""How the modes write drives, harmonics and masses."""

import math
from collections.abc import Iterable
from typing import Any

from mps_analysis.drive import Drive
from mps_analysis.figures.modes import prefixed_unit
from mps_analysis.modes.levels import Levels
from mpsctl.display.numbers import metric_cell, scaled
from mpsctl.workflows.modes.summary import numbers_of


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, with no exponent."""
    value = float(f"{value:.{digits}g}")
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}" if value else "0"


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
        "amplitude_mt": scaled(drive.amplitude_t, 1e3),
        "offset_mt": scaled(drive.offset_t, 1e3),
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
        f"A2 ({unit})": metric_cell(levels.a2, factor),
        f"A3 ({unit})": metric_cell(levels.a3, factor) or "not detected",
        "A5/A3": metric_cell(levels.a5_a3),
        "Phase 3 (°)": metric_cell(levels.phase3_deg),
    }
