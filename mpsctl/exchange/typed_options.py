"""Options in the units that people type, and those of `import`. It loads quickly, since `--help` needs it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpsctl.display.numbers import scaled

# Name: type, what stands for the value, and help.
OF_THE_SAMPLE: dict[str, tuple[type, str, str]] = {
    "sample": (str, "NAME", "The sample's name."),
    "tracer": (str, "NAME", "The tracer's name."),
    "viscosity_mpa_s": (float, "MPA_S", "A fit needs it. inf: immobilised."),
    "glycerol_vol_percent": (float, "PERCENT", "Gives the viscosity, at the sample's temperature."),
    "temperature_k": (float, "K", "The sample's temperature."),
    "iron_mg": (float, "MG", "The sample's iron mass."),
}
OF_A_TRACE: dict[str, tuple[type, str, str]] = {
    "background": (Path, "FILE", "Trace: the same recording without the sample."),
    "signal": (str, "COLUMN", "Trace: the receive channel, by name or by number from 1."),
    "field": (str, "COLUMN", "Trace: the channel that records the drive field."),
    "signal_kind": (str, "voltage|moment", "Trace: whether the signal is dM/dt or M. Its unit may tell."),
    "field_file": (Path, "FILE", "Trace: the field channel's own file, if it has one."),
    "background_field_file": (Path, "FILE", "Trace: the same for the background."),
    "shot": (int, "N", "Trace: use only this shot or repeat of the file, from 1."),
    "sample_rate_hz": (float, "HZ", "Trace: needed when the file has no time column."),
    "field_kind": (str, "current|derivative", "Trace: what the field channel follows. Guessed if left out."),
    "polarity": (str, "normal|inverted", "Trace: whether the signal follows +dM/dt. Guessed if left out."),
    "amplitude_mt": (float, "MT", "Trace: the drive's peak field."),
    "field_mt_per_unit": (float, "MT", "Trace: the field for each volt or ampere of a current channel."),
    "frequency_hz": (float, "HZ", "Trace: the nominal frequency. A loop without times needs it."),
    "from_s": (float, "S", "Trace: use only samples from this time on."),
    "to_s": (float, "S", "Trace: use only samples up to this time."),
    "highest_harmonic": (int, "N", "Trace: the last harmonic to give. The default is 33."),
}

_UNITS = {"_mt": ("_t", 1e-3), "_mpa_s": ("_pa_s", 1e-3), "_mg": ("_kg", 1e-6)}
_CHOICES = ("field_kind", "signal_kind", "polarity", "quantity", "what")


def in_si(typed: Mapping[str, Any]) -> dict[str, Any]:
    """As Python's functions take them: `amplitude_mt=10` becomes `amplitude_t=0.01`."""
    options = {}
    for name, value in typed.items():
        for unit, (si_unit, factor) in _UNITS.items():
            if unit in name:
                name = name.replace(unit, si_unit)
                is_list = isinstance(value, list | tuple)
                value = [scaled(each, factor) for each in value] if is_list else scaled(value, factor)
        options[name] = value.lower() if name in _CHOICES else value
    return options
