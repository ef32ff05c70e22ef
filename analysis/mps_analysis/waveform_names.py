"""Waveforms by name, as protocols, tables and the command line write them."""

import re
from collections.abc import Callable
from typing import Any

from mps_analysis.drive import SINE, Waveform

# Each waveform that has a name, how it is made, and the keys of its numbers.
SHAPES: dict[str, tuple[Callable[..., Waveform], tuple[str, ...]]] = {
    "sine": (lambda: SINE, ()),
    "triangle": (Waveform.triangle, ()),
    "trapezoid": (Waveform.trapezoid, ("flat_fraction",)),
    "two-tone": (Waveform.two_tone, ("tone_harmonic", "tone_ratio")),
}


def waveform_keys(name: str, *, with_defaults: bool = False) -> dict[str, Any] | None:
    """The keys of a drive for a name such as `two-tone 5:0.25`, or None if it names no waveform."""
    shape, *words = re.split(r"[\s:]+", name.lower().replace(",", ".").replace("two tone", "two-tone"))
    shape = "sine" if shape in ("", "sin") else shape
    try:
        keys, numbers = SHAPES[shape][1], [int(n) if n.is_integer() else n for n in map(float, words)]
    except (KeyError, ValueError):
        return None
    given = dict(zip(keys, numbers, strict=False))
    if len(numbers) > len(keys) or not isinstance(given.get("tone_harmonic", 0), int):
        return None
    return {"waveform": shape, **given} if with_defaults or len(given) == len(keys) else None


def named_waveform(name: str, *, with_defaults: bool = False) -> Waveform | None:
    """The inverse of `Waveform.name`."""
    keys = waveform_keys(name, with_defaults=with_defaults)
    return None if keys is None else SHAPES[keys.pop("waveform")][0](*keys.values())
