"""Other labs' traces, MDF files and tables as signals, with what the files leave unsaid filled in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mps_analysis.errors import InputError, require_kelvin
from mps_analysis.signal import Signal
from mpsctl.exchange.inputs import Paths, as_paths
from mpsctl.exchange.mdf import read_mdf
from mpsctl.exchange.mdf_file import is_mdf
from mpsctl.exchange.table import average_repeats, read_table
from mpsctl.exchange.touchstone import is_touchstone
from mpsctl.exchange.trace import is_trace, read_trace_signal
from mpsctl.exchange.transfer import NAMES as TRANSFER_NAMES
from mpsctl.fileio.mat import holds_arrays
from mpsctl.fileio.sheet import find_header, fold
from mpsctl.fileio.text import read_start
from mpsctl.storage.run import stored_format

_SAME_DRIVE = 0.02


def import_signals(
    inputs: Paths,
    *,
    sample: str | None = None,
    tracer: str | None = None,
    viscosity_pa_s: float | None = None,
    temperature_k: float | None = None,
    iron_kg: float | None = None,
    channel: int | None = None,
    as_repeats: bool = False,
    **trace: Any,
) -> list[Signal]:
    """The signals of traces, MDF files, folders of MDF files and harmonic tables.

    What is given of the sample replaces what the files say. `as_repeats` averages all into one signal.
    `trace` holds the options of `read_trace`.
    """
    if temperature_k is not None:
        require_kelvin(temperature_k)
    signals = [signal for path in _files(as_paths(inputs)) for signal in _read(path, channel, trace)]
    if as_repeats:
        signals = [_averaged(signals)]
    given: dict[str, Any] = {
        "sample": sample,
        "tracer": tracer,
        "viscosity_pa_s": viscosity_pa_s,
        "temperature_k": temperature_k,
        "iron_kg": iron_kg,
    }
    return [
        replace(s, **{name: value for name, value in given.items() if value is not None}) for s in signals
    ]


def seems_transfer(path: Path) -> bool:
    """Of a file that was given without the columns of a trace."""
    if is_touchstone(path):
        return True
    if holds_arrays(path):
        return path.is_file() and not is_mdf(path) and not stored_format(path)
    spelling = {fold(other): name for name, others in TRANSFER_NAMES.items() for other in (name, *others)}
    cells = {fold(cell) for cell in find_header(read_start(path).split("\n"), spelling)[2]}
    return len(cells & spelling.keys()) >= 2 and not any(c.startswith(("harmonic", "visc")) for c in cells)


def _files(paths: Sequence[Path]) -> list[Path]:
    files = []
    for path in paths:
        inside = (
            [p for p in sorted(path.iterdir()) if p.suffix.lower() == ".mdf"] if path.is_dir() else [path]
        )
        if not inside:
            raise InputError(f"The folder {path} holds no .mdf file. Name other files one by one.")
        files += inside
    if len({path.resolve() for path in files}) < len(files):
        raise InputError("A file is given twice, which would count its data twice.")
    return files


def _read(path: Path, channel: int | None, trace: Mapping[str, Any]) -> list[Signal]:
    if stored_format(path):
        raise InputError(f"{path} is one of mpsctl's own files. Use `mpsctl export` to convert it.")
    if not is_mdf(path) and (is_trace(path) or holds_arrays(path)):
        return [read_trace_signal(path, **trace)]
    if trace:
        raise InputError(f"{path} is not a trace, so the options for traces do not apply to it.")
    return read_mdf(path, channel=channel) if is_mdf(path) else read_table(path)


def _averaged(signals: Sequence[Signal]) -> Signal:
    first = signals[0]
    drives = np.array([(s.drive.frequency_hz, s.drive.amplitude_t) for s in signals])
    for signal, drive in zip(signals, drives, strict=True):
        alike = all(
            getattr(signal, name) == getattr(first, name) for name in ("unit", "viscosity_pa_s", "tracer")
        )
        alike &= (
            np.array_equal(signal.harmonics, first.harmonics)
            and signal.drive.offset_t == first.drive.offset_t
        )
        if not (alike and np.allclose(drive, drives[0], rtol=_SAME_DRIVE, atol=0)):
            raise InputError(
                f"{signal.label} is no repeat of {first.label}: drive, harmonics, unit and sample must agree."
            )
        # A guessed sign can differ between weak records, and their mean would then cancel.
        if np.vdot(signal.values, first.values).real < 0:
            raise InputError(
                f"{signal.label} is opposite in sign to {first.label}. Give --polarity, --field-kind."
            )
    frequency_hz, amplitude_t = drives.mean(axis=0)
    drive = replace(first.drive, frequency_hz=frequency_hz, amplitude_t=amplitude_t)
    return replace(average_repeats(signals), drive=drive)
