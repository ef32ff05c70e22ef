"""The options that `harmonics` and `import` share for oscilloscope traces, and how a trace is shown."""

import cmath
import functools
import inspect
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from mpsctl.cli.console import print_json, print_table, scaled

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
    def gathering(**arguments: Any) -> None:
        given = {name: value for name in _OPTIONS if (value := arguments.pop(name)) is not None}
        command(**arguments, trace=dict(_in_si(name, value) for name, value in given.items()))

    own = [p for name, p in inspect.signature(command).parameters.items() if name != "trace"]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in own] + [_parameter(name) for name in _OPTIONS]
    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathering


def _parameter(name: str) -> inspect.Parameter:
    kind, metavar, text = _OPTIONS[name]
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=f"Trace: {text}")
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _in_si(name: str, value: Any) -> tuple[str, Any]:
    if "_mt" in name:
        return name.replace("_mt", "_t"), value * 1e-3
    return name, value.lower() if name in ("field_kind", "polarity") else value


def show_trace(path: Path, trace: Mapping[str, Any], as_json: bool) -> None:
    from mpsctl.files.trace import read_trace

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
