"""Signals from whatever a user has, each file through its reader."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from mps_analysis.errors import InputError, require_kelvin
from mps_analysis.signal import Signal
from mpsctl.exchange.readers import FIT, RUN, TRACE, reader_of
from mpsctl.exchange.table import average_repeats, read_table
from mpsctl.fileio.mat import holds_arrays
from mpsctl.storage.moments import as_moments
from mpsctl.storage.run import Run

Paths: TypeAlias = Path | str | Iterable[Path | str]
Inputs: TypeAlias = Path | str | Signal | Iterable[Path | str | Signal]

_SAME_DRIVE = 0.02


def split_inputs(inputs: Inputs) -> tuple[list[Path], list[Signal]]:
    items = [inputs] if isinstance(inputs, Path | str | Signal) else list(inputs)
    paths = [Path(item) for item in items if not isinstance(item, Signal)]
    return paths, [item for item in items if isinstance(item, Signal)]


def read_signals(
    inputs: Inputs,
    *,
    samples: Sequence[str] | None = None,
    leave_out: Sequence[str] = (),
    periods: tuple[int, int] | None = None,
    background: Literal["both", "before", "after", "none"] = "both",
    attempt: int | None = None,
    moment: bool = False,
) -> list[Signal]:
    """The signals of runs, harmonic tables and MDF files, and after them any that are given as signals.

    `periods`, `background` and `attempt` are those of `Run.signals`. `moment` turns a run's volts into A m².
    Where two files hold samples of one name, each gets its file's name in front, as in `monday/water`.
    """
    paths, given = split_inputs(inputs)
    _require_distinct(paths)
    by_file = []
    for path in paths:
        if RUN.recognises(path):
            signals = (run := Run(path)).signals(periods=periods, background=background, attempt=attempt)
            by_file.append(as_moments(run, signals) if moment else signals)
        elif (periods, background, attempt, moment) != (None, "both", None, False):
            raise InputError(f"{path} is no run, so it has no periods, backgrounds, attempts or calibration.")
        else:
            by_file.append(_read_as_it_is(path))
        if not by_file[-1]:
            raise InputError(
                f"{path} holds no such measurement of a sample. `mpsctl info` shows what it has."
            )
    return _chosen([*_named_apart(paths, by_file), *given], samples, leave_out)


def _require_distinct(paths: Sequence[Path]) -> None:
    for path, count in Counter(path.resolve() for path in paths).items():
        if count > 1:
            raise InputError(f"{path} is given twice, which would count its data twice.")


def _read_as_it_is(path: Path) -> list[Signal]:
    """A trace needs options, so here it is as likely a table whose header is at fault."""
    if (reader := reader_of(path)) is not TRACE:
        return reader.read(path)
    advice = "If it is a trace, `mpsctl import` makes a table of it."
    if holds_arrays(path):
        raise InputError(f"{path} is neither a run, a harmonic table nor MDF. {advice}")
    try:
        return read_table(path)
    except InputError as refusal:
        raise InputError(f"{refusal} {advice}") from refusal


def _named_apart(paths: list[Path], by_file: list[list[Signal]]) -> list[Signal]:
    # Files that share a name but no drive, as those of an MDF export do, hold one and the same sample.
    files_with = Counter(key for signals in by_file for key in {(s.sample, s.drive) for s in signals})
    clashing = {name for (name, _), count in files_with.items() if name and count > 1}
    stems = [path.stem for path in paths]
    prefixes = stems if len(set(stems)) == len(stems) else [str(path.with_suffix("")) for path in paths]
    return [
        replace(signal, sample=f"{prefix}/{signal.sample}") if signal.sample in clashing else signal
        for prefix, signals in zip(prefixes, by_file, strict=True)
        for signal in signals
    ]


def _chosen(signals: list[Signal], samples: Sequence[str] | None, leave_out: Sequence[str]) -> list[Signal]:
    known = dict.fromkeys(signal.sample for signal in signals)
    for name in (*(samples or ()), *leave_out):
        if name not in known:
            listed = ", ".join(filter(None, known)) or "unnamed"
            raise InputError(f"There is no sample {name!r}. The samples are {listed}.")
    chosen = [s for s in signals if (not samples or s.sample in samples) and s.sample not in leave_out]
    if signals and not chosen:
        raise InputError("Every sample was left out.")
    return chosen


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
    signals = [
        signal for path in _files(split_inputs(inputs)[0]) for signal in _imported(path, channel, trace)
    ]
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


def _files(paths: Sequence[Path]) -> list[Path]:
    files = []
    for path in paths:
        inside = (
            [p for p in sorted(path.iterdir()) if p.suffix.lower() == ".mdf"] if path.is_dir() else [path]
        )
        if not inside:
            raise InputError(f"The folder {path} holds no .mdf file. Name other files one by one.")
        files += inside
    _require_distinct(files)
    return files


def _imported(path: Path, channel: int | None, options: dict[str, Any]) -> list[Signal]:
    if RUN.recognises(path) or FIT.recognises(path):
        raise InputError(f"{path} is one of mpsctl's own files. Use `mpsctl export` to convert it.")
    reader = reader_of(path, options)
    # Files with one channel may stand beside those with several.
    return reader.read(path, **options | ({"channel": channel} if "channel" in reader.options else {}))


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


def describe(path: Path) -> dict[str, Any]:
    """What `mpsctl info` says of any file that it knows."""
    reader = reader_of(path)
    if reader is RUN:
        return Run(path).info()
    if reader is FIT:
        from mpsctl.storage.fit_file import describe_fits

        return describe_fits(path)
    signals = _read_as_it_is(path)
    samples = dict.fromkeys((s.sample, s.tracer, s.viscosity_pa_s) for s in signals)
    return {
        "format": reader.name,
        "status": "complete",
        "simulated": any(signal.simulated for signal in signals),
        "signal_count": len(signals),
        "drives": list(dict.fromkeys(signal.drive.label for signal in signals)),
        "samples": [
            {"name": name, "tracer": tracer, "viscosity_mpa_s": viscosity_pa_s and viscosity_pa_s * 1e3}
            for name, tracer, viscosity_pa_s in samples
        ],
    }
