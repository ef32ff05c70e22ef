"""Numbers as people read them, alike in the terminal, the window and the report."""

import math
from collections.abc import Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any, overload

if TYPE_CHECKING:
    from mps_analysis.drive import Drive
    from mps_analysis.metrics import MetricValue

_MOST_DIGITS = 5


@overload
def scaled(value: float, factor: float, digits: int = 12) -> float: ...
@overload
def scaled(value: float | None, factor: float, digits: int = 12) -> float | None: ...
def scaled(value: float | None, factor: float, digits: int = 12) -> float | None:
    """An SI value in the unit that people read, free of rounding dust."""
    return None if value is None else float(f"{value * factor:.{digits}g}")


def clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def duration(seconds: float) -> str:
    if seconds < 600:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.3g} min" if seconds < 3 * 3600 else f"{seconds / 3600:.3g} h"


def mass(iron_kg: float) -> str:
    factor, unit = (1e6, "mg") if iron_kg >= 1e-6 else (1e9, "µg") if iron_kg >= 1e-9 else (1e12, "ng")
    return f"{iron_kg * factor:.4g} {unit}"


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, with no exponent."""
    value = float(f"{value:.{digits}g}")
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}" if value else "0"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else noun + 's'}"


def percent(value: float | None) -> str | None:
    """Two digits, or three decimals at most."""
    if value is None:
        return None
    if value < 0.001:
        return "< 0.001%"
    return f"{value:.{max(0, min(3, 1 - math.floor(math.log10(value))))}f}%"


def viscosity_cell(viscosity_pa_s: float | None) -> str | None:
    if viscosity_pa_s is None:
        return None
    return "immobilised" if math.isinf(viscosity_pa_s) else f"{viscosity_pa_s * 1e3:.4g}"


def harmonics_text(harmonics: Sequence[int], step: int) -> str:
    """As in "3 to 21, 25"."""
    runs: list[list[int]] = []
    for harmonic in harmonics:
        if runs and harmonic == runs[-1][-1] + step:
            runs[-1].append(harmonic)
        else:
            runs.append([harmonic])
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)


def metric_cell(metric: "MetricValue", factor: float = 1.0) -> str | None:
    return value_cell(metric.value, metric.interval, factor, spread=metric.spread)


def value_cell(
    value: float | None,
    interval: tuple[float, float] | None,
    factor: float = 1.0,
    *,
    spread: float | None = None,
) -> str | None:
    """With its interval or its spread, and no more digits than those allow."""
    if value is None:
        return None
    value *= factor
    if interval:
        low, high = (end * factor for end in interval)
        return "{} ({} to {})".format(*_to_its_error((high - low) / 2, value, low, high))
    if spread:
        return "{} ± {}".format(*_to_its_error(spread * factor, value, spread * factor))
    return f"{value:.4g}"


def _to_its_error(error: float, *values: float) -> list[str]:
    largest = max(map(abs, values))
    if not 1e-3 < largest < 1e6:
        return [f"{value:.{1 if value == error else 3}e}" for value in values]
    finest = _MOST_DIGITS - 1 - math.floor(math.log10(largest))
    decimals = max(min(-math.floor(math.log10(max(error, 1e-12) / 3)), finest), 0)
    # An error never reads as zero.
    return [f"{max(value, 10.0**-decimals) if value == error else value:.{decimals}f}" for value in values]


def drive_data(drive: "Drive") -> dict[str, Any]:
    return {
        "frequency_hz": drive.frequency_hz,
        "amplitude_mt": scaled(drive.amplitude_t, 1e3),
        "offset_mt": scaled(drive.offset_t, 1e3),
        "waveform": drive.waveform.name,
    }
