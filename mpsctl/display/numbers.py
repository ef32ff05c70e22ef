"""Numbers as people read them, alike in the terminal, the window and the report."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta


def clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def local_time(iso_time: str) -> str:
    return f"{datetime.fromisoformat(iso_time).astimezone():%Y-%m-%d %H:%M}"


def duration(seconds: float) -> str:
    if seconds < 600:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.3g} min" if seconds < 3 * 3600 else f"{seconds / 3600:.3g} h"


def mass(iron_kg: float) -> str:
    if iron_kg >= 1e-6:
        return f"{iron_kg * 1e6:.4g} mg"
    if iron_kg >= 1e-9:
        return f"{iron_kg * 1e9:.4g} µg"
    return f"{iron_kg * 1e12:.4g} ng"


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, with no exponent."""
    value = float(f"{value:.{digits}g}")
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}" if value else "0"


def counted(count: int, noun: str) -> str:
    plural = f"{noun.removesuffix('um')}a" if noun.endswith("spectrum") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def in_a_row(items: Iterable[str], word: str = "and") -> str:
    *first, last = items
    return f"{', '.join(first)} {word} {last}" if first else last


def harmonics_text(harmonics: Sequence[int], step: int) -> str:
    """As in "3 to 21, 25"."""
    runs: list[list[int]] = []
    for harmonic in harmonics:
        if runs and harmonic == runs[-1][-1] + step:
            runs[-1].append(harmonic)
        else:
            runs.append([harmonic])
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
