"""Signals from whatever a user has: runs, harmonic tables and MDF files."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any, Literal, TypeAlias

from mps_analysis.errors import InputError
from mps_analysis.signal import Signal
from mpsctl.protocol import Analysis
from mpsctl.storage import layout
from mpsctl.storage.run import Run, stored_format

Paths: TypeAlias = Path | str | Iterable[Path | str]


def as_paths(inputs: Paths) -> list[Path]:
    return [Path(inputs)] if isinstance(inputs, Path | str) else [Path(path) for path in inputs]


def is_run(path: Path) -> bool:
    return stored_format(path) == layout.FORMAT


def read_signals(
    inputs: Paths,
    *,
    samples: Sequence[str] | None = None,
    leave_out: Sequence[str] = (),
    periods: tuple[int, int] | None = None,
    background: Literal["both", "before", "after", "none"] = "both",
    attempt: int | None = None,
) -> list[Signal]:
    """The signals of runs, harmonic tables and MDF files. The last three options are those of `Run.signals`.

    Where two files hold samples of one name, each gets its file's name in front, as in `monday/water`.
    """
    paths = as_paths(inputs)
    for path, count in Counter(path.resolve() for path in paths).items():
        if count > 1:
            raise InputError(f"{path} is given twice, which would count its data twice.")
    reanalysis = periods is not None or background != "both" or attempt is not None
    by_file = []
    for path in paths:
        if is_run(path):
            by_file.append(Run(path).signals(periods=periods, background=background, attempt=attempt))
        elif reanalysis:
            raise InputError(f"{path} is no run, so it has no periods, backgrounds or attempts to choose.")
        else:
            by_file.append(_read_other(path))
        if not by_file[-1]:
            raise InputError(
                f"{path} holds no such measurement of a sample. `mpsctl info` shows what it has."
            )
    return _chosen(_named_apart(paths, by_file), samples, leave_out)


def _read_other(path: Path) -> list[Signal]:
    match stored_format(path):
        case None:
            from mpsctl.exchange.table import read_table

            return read_table(path)
        case "mpsctl-fit":
            raise InputError(f"{path} is a fit. Give the run or the harmonic table that it was fitted to.")
    from mpsctl.exchange.mdf import read_mdf

    return read_mdf(path)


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


def stored_analysis(inputs: Paths) -> Analysis:
    """The `[analysis]` table of the first run among the inputs, so that a refit repeats the live one."""
    path = next(filter(is_run, as_paths(inputs)), None)
    if path is None:
        return Analysis()
    analysis = Run(path).protocol.analysis
    if not analysis.names_a_file:
        return analysis
    # The protocol's folder is not kept. The run may also have come from Windows, with its backslashes.
    named, folder = PureWindowsPath(analysis.transfer), path.absolute().parent
    places = [folder / named.as_posix(), Path(named.as_posix()).absolute(), folder / named.name]
    found = next((place for place in places if place.is_file()), places[-1])
    return analysis.model_copy(update={"transfer": str(found)})


def describe(path: Path) -> dict[str, Any]:
    """What `mpsctl info` says of any file that it knows."""
    if is_run(path):
        return Run(path).info()
    if stored_format(path) == "mpsctl-fit":
        from mpsctl.storage.fit_file import describe_fits

        return describe_fits(path)
    signals = _read_other(path)
    samples = dict.fromkeys((s.sample, s.tracer, s.viscosity_pa_s) for s in signals)
    return {
        "format": "harmonic table" if stored_format(path) is None else "MDF",
        "status": "complete",
        "simulated": any(signal.simulated for signal in signals),
        "signal_count": len(signals),
        "drives": list(dict.fromkeys(signal.drive.label for signal in signals)),
        "samples": [
            {"name": name, "tracer": tracer, "viscosity_mpa_s": viscosity_pa_s and viscosity_pa_s * 1e3}
            for name, tracer, viscosity_pa_s in samples
        ],
    }
