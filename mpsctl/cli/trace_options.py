"""The options that `harmonics` and `import` share for oscilloscope traces, and how a trace is shown."""

import cmath
import functools
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from mpsctl.cli.console import print_json, print_table
from mpsctl.cli.option_groups import option_group
from mpsctl.display.numbers import scaled

_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "background": (Path, "FILE", "the same recording without the sample."),
    "signal": (str, "COLUMN", "the receive channel, by name or by number from 1."),
    "field": (str, "COLUMN", "the channel that records the drive field."),
    "sample_rate_hz": (float, "HZ", "needed when the file has no time column."),
    "field_kind": (str, "current|derivative", "what the field channel follows. Guessed if left out."),
    "polarity": (str, "normal|inverted", "whether the signal follows +dM/dt. Guessed if left out."),
    "amplitude_mt": (float, "MT", "the drive's peak field."),
    "field_mt_per_unit": (float, "MT", "the field for each volt or ampere of a current channel."),
    "frequency_hz": (float, "HZ", "a nominal frequency, so that several traces share one drive."),
    "from_s": (float, "S", "use only samples from this time on."),
    "to_s": (float, "S", "use only samples up to this time."),
    "highest_harmonic": (int, "N", "the last harmonic to give. The default is 33."),
}


def with_trace_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the trace options. Those that were set reach its `trace`, as `read_trace` takes them."""

    @functools.wraps(command)
    def converting(*, trace: dict[str, Any], **arguments: Any) -> None:
        command(**arguments, trace=dict(_in_si(name, value) for name, value in trace.items()))

    return option_group("trace", {name: _annotation(name) for name in _OPTIONS})(converting)


def _annotation(name: str) -> Any:
    kind, metavar, text = _OPTIONS[name]
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=f"Trace: {text}")
    return Annotated[kind | None, option]


def _in_si(name: str, value: Any) -> tuple[str, Any]:
    if "_mt" in name:
        return name.replace("_mt", "_t"), value * 1e-3
    return name, value.lower() if name in ("field_kind", "polarity") else value


def show_trace(path: Path, trace: Mapping[str, Any], as_json: bool) -> None:
    from mpsctl.exchange.trace import read_trace

    found = read_trace(path, **trace)
    amplitude_mt = scaled(found.amplitude_t, 1e3)
    if as_json:
        entry = {
            "viscosity_mpa_s": None,
            "frequency_hz": found.frequency_hz,
            "amplitude_mt": amplitude_mt,
            "harmonics": found.harmonics,
            "real": found.values.real,
            "imag": found.values.imag,
            "noise": found.noise,
            "unit": found.unit,
            "waveform": found.waveform.name,
            "measured_frequency_hz": found.measured_frequency_hz,
            "measured_amplitude_mt": scaled(found.measured_amplitude_t, 1e3),
            "sample": path.stem,
            "field_kind": found.field_kind,
            "polarity": found.polarity,
            "warnings": found.warnings,
        }
        print_json({"signals": [entry]})
        return
    third = abs(found.values[2])
    rows = [
        (
            int(n),
            2 * abs(value),
            f"{math.degrees(cmath.phase(value)):.1f}",
            abs(value) / third if third else None,
            None if found.noise is None else abs(value) / found.noise[n - 1],
        )
        for n, value in zip(found.harmonics, found.values, strict=True)
    ]
    amplitude = "amplitude not known" if amplitude_mt is None else f"{amplitude_mt:g} mT"
    header = ("Harmonic", f"Peak ({found.unit})", "Phase (°)", "An/A3", "Signal/noise")
    print_table(f"{path.name}: {found.measured_frequency_hz:.6g} Hz, {amplitude}", header, rows)
