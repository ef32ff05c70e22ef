"""Signals from other labs' files, with what a user says of their samples in options or in a manifest."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields, replace
from fnmatch import fnmatch
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.details import Details
from mps_analysis.errors import InputError, require_kelvin
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.magnetometry import AnyMeasurement, StaticCurve, magnetometry_among, signals_among
from mps_analysis.measurements.same_drive import NEAR_DRIVE
from mps_analysis.particles import DEFAULT_TEMPERATURE_K
from mps_analysis.progress import reporting
from mps_analysis.signal import Signal
from mpsctl.exchange.inputs import Paths, only_signals, require_distinct
from mpsctl.exchange.notes import warning_once
from mpsctl.exchange.readers import FIT, RUN, files_in, reader_of
from mpsctl.exchange.table import average_repeats
from mpsctl.exchange.table_columns import NAMES as TABLE_NAMES
from mpsctl.fileio.headings import Vocabulary
from mpsctl.fileio.sheet import Row, columns_in, read_sheet
from mpsctl.fileio.units import MOMENT
from mpsctl.options import IMPORT, TRACE, in_si

_KINDS = {name: option.kind for name, option in {**IMPORT, **TRACE}.items()} | {"file": Path}
_NAMES = Vocabulary(
    {name: TABLE_NAMES.names.get(name, ()) for name in _KINDS} | {"file": ("file name", "files", "path")},
    keeps_details=True,
)
_FILES = [name for name, kind in _KINDS.items() if kind is Path]
_FAULTS_SHOWN = 10


@warning_once()
def import_signals(
    inputs: Paths,
    *,
    sample: str | None = None,
    tracer: str | None = None,
    viscosity_pa_s: float | None = None,
    temperature_k: float | None = None,
    iron_kg: float | None = None,
    glycerol_vol_percent: float | None = None,
    mass_kg: float | None = None,
    columns: Sequence[str] | str | None = None,
    channel: int | None = None,
    as_repeats: bool = False,
    progress: Progress | None = None,
    **trace: Any,
) -> list[AnyMeasurement]:
    """The signals, static curves and spectra of other programs' files. What is given of the sample replaces
    what they say.

    inputs: paths of traces, loops, MDF files, harmonic tables, static curves and spectra, or their folders.
    sample, tracer: names.
    viscosity_pa_s, glycerol_vol_percent, temperature_k, iron_kg: in Pa s, % by volume, K and kg.
    mass_kg: of a static curve's cores, in kg, in place of their iron.
    columns: as for `read_magnetometry`.
    channel: of an MDF file's receiver, from 1.
    as_repeats: average all into one signal.
    progress: called with (task, done, total). An exception in it cancels the work.
    trace: options of `read_trace`.
    """
    if temperature_k is not None:
        require_kelvin(temperature_k)
    states_viscosity = viscosity_pa_s is not None or glycerol_vol_percent is not None
    signals: list[AnyMeasurement] = []
    paths = [inputs] if isinstance(inputs, Path | str) else inputs
    for path in reporting("Reading files", _files([Path(path) for path in paths], trace), progress):
        for signal in _imported(path, channel, trace | ({"columns": columns} if columns else {})):
            # A loop's file is named for its drive too, so there the viscosity tells the vial better.
            is_loop = isinstance(signal, Signal) and signal.calibrated
            if states_viscosity and is_loop and signal.sample == path.stem:
                signal = replace(signal, sample="")
            signals.append(signal)
    if as_repeats:
        signals = [_averaged(signals)]
    given: dict[str, Any] = {
        "sample": sample,
        "tracer": tracer,
        "viscosity_pa_s": viscosity_pa_s,
        "temperature_k": temperature_k,
        "iron_kg": iron_kg,
        "mass_kg": mass_kg,
        "glycerol_vol_percent": glycerol_vol_percent,
    }
    given = {name: value for name, value in given.items() if value is not None}
    return [_labelled(signal, given) for signal in signals]


def _labelled(signal: AnyMeasurement, given: dict[str, Any]) -> AnyMeasurement:
    if "mass_kg" in given and ("iron_kg" in given or isinstance(signal, Signal)):
        raise InputError("The “mass” is for a static curve, and stands in place of its “iron”.")
    if isinstance(signal, StaticCurve) and given.keys() & {"iron_kg", "mass_kg"}:
        is_of_cores = signal.unit == MOMENT or signal.mass_is_of_cores
        signal = replace(signal, iron_kg=None, mass_kg=None, mass_is_of_cores=is_of_cores)
    signal = replace(signal, **{each.name: given[each.name] for each in fields(signal) if each.name in given})
    if "glycerol_vol_percent" not in given or "viscosity_pa_s" in given:
        return signal
    temperature_k = signal.temperature_k or DEFAULT_TEMPERATURE_K
    viscosity_pa_s = glycerol_viscosity_pa_s(given["glycerol_vol_percent"], temperature_k)
    return replace(signal, viscosity_pa_s=viscosity_pa_s)


def _matching(pattern: Path) -> list[Path]:
    """The files that `*` or `?` stand for, which no shell expands in a manifest or on Windows."""
    if not {"*", "?"} & set(pattern.name) or os.path.lexists(pattern):
        return [pattern]
    # Brackets are ordinary letters in a name.
    found = [p for p in pattern.parent.glob("*") if fnmatch(p.name, pattern.name.replace("[", "[[]"))]
    return sorted(found) or [pattern]


def _files(paths: Sequence[Path], options: dict[str, Any]) -> list[Path]:
    # A folder may hold its traces' background too.
    beside = {Path(file).resolve() for name in _FILES if isinstance(file := options.get(name), Path | str)}
    files = []
    for path in paths:
        if path.is_dir():
            files += [file for file in files_in(path) if file.resolve() not in beside]
        else:
            files += _matching(path)
    require_distinct(files)
    return files


def _imported(path: Path, channel: int | None, options: dict[str, Any]) -> Sequence[AnyMeasurement]:
    if RUN.recognises(path) or FIT.recognises(path):
        raise InputError(f"{path} is one of mpsctl's own files. To convert it, “export” it.")
    reader = reader_of(path, options)
    # Files with one channel may stand beside those with several.
    if "channel" in reader.options:
        return reader.read(path, channel=channel, **options)
    return reader.read(path, **options)


def _averaged(repeats: Sequence[AnyMeasurement]) -> AnyMeasurement:
    if len(repeats) == 1:
        return repeats[0]
    signals = only_signals(repeats)
    first = signals[0]
    drives = np.array([(s.drive.frequency_hz, s.drive.amplitude_t) for s in signals])
    for signal, drive in zip(signals, drives, strict=True):
        is_alike = _what_repeats_share(signal) == _what_repeats_share(first)
        if not (is_alike and np.allclose(drive, drives[0], rtol=NEAR_DRIVE, atol=0)):
            raise InputError(
                f"{signal.label} is no repeat of {first.label}: drive, harmonics, unit and sample must agree."
            )
        # A guessed sign can differ between weak records, and their mean would then cancel.
        if np.vdot(signal.values, first.values).real < 0:
            raise InputError(
                f"{signal.label} is opposite in sign to {first.label}. "
                "Give the “polarity” and the “field kind”."
            )
    frequency_hz, amplitude_t = drives.mean(axis=0)
    drive = replace(first.drive, frequency_hz=frequency_hz, amplitude_t=amplitude_t)
    return replace(average_repeats(signals), drive=drive)


def _what_repeats_share(signal: Signal) -> tuple[Any, ...]:
    return signal.unit, signal.viscosity_pa_s, signal.tracer, signal.drive.offset_t, signal.harmonics.tolist()


@warning_once()
def import_manifest(
    manifest: Path | str, *, progress: Progress | None = None, **defaults: Any
) -> list[AnyMeasurement]:
    """The signals of all files that a sheet lists in its column `file`, with paths from the sheet's
    folder.

    Rows with `as_repeats` that differ in their files alone become one signal.

    manifest: the path of the sheet.
    progress: called with (task, done, total). An exception in it cancels the work.
    defaults: options of `import_signals`, for the cells that are blank.
    """
    manifest = Path(manifest)
    rows = read_sheet(manifest, _NAMES, required=["file"], kind="a list of files")
    entries = [(row, defaults | in_si(_options(row, manifest.parent))) for row in rows]
    _require_files(entries)
    # One file may hold several samples, each in a column or a shot of its own.
    for part in {_part(options) for _, options in entries}:
        require_distinct(
            [p for _, options in entries if _part(options) == part for p in _matching(options["file"])]
        )
    groups: dict[Any, list[Signal]] = {}
    others: list[AnyMeasurement] = []
    for row, options in reporting("Reading files", entries, progress):
        is_repeat = options.pop("as_repeats", False)
        try:
            signals = import_signals(options.pop("file"), **options)
        except InputError as refusal:
            raise InputError(f"{row.source}, line {row.line}: {refusal}") from refusal
        shared = frozenset((name, value) for name, value in options.items() if name not in (*_FILES, "shot"))
        others += magnetometry_among(signals)
        for signal in signals_among(signals):
            described = replace(signal, details=Details(signal.details | row.details))
            groups.setdefault(shared if is_repeat else len(groups), []).append(described)
    return [_averaged(own) for group in groups.values() for own in _by_vial(group)] + others


def _by_vial(repeats: Sequence[Signal]) -> list[list[Signal]]:
    """A column such as the animal parts them into vials. One in which a cell stands alone is of a repeat."""
    counts = Counter(item for signal in repeats for item in signal.details.items())
    headings = [
        heading
        for heading in repeats[0].details
        if all(counts[heading, signal.details.get(heading, "")] > 1 for signal in repeats)
    ]
    vials = defaultdict(list)
    for signal in repeats:
        vials[tuple(signal.details[heading] for heading in headings)].append(signal)
    return list(vials.values())


def is_manifest(path: Path) -> bool:
    with suppress(InputError, OSError):
        return "file" in columns_in(path, _NAMES)
    return False


def _part(options: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(options.get(name) for name in ("signal", "channel", "shot", "from_s", "to_s"))


def _options(row: Row, folder: Path) -> dict[str, Any]:
    if not row.text("file"):
        raise row.fault("file", "but must name a file. Fill it in or delete the row")
    options = {name: _value(row, name, folder) for name in _KINDS if row.text(name)}
    return {name: value for name, value in options.items() if value is not None}


def _value(row: Row, name: str, folder: Path) -> Any:
    kind = _KINDS[name]
    if kind is Path:
        # The sheet may have come from Windows, with its backslashes.
        return folder / PureWindowsPath(row.text(name)).as_posix()
    if kind is float:
        return row.number(name, infinite=name == "viscosity_mpa_s")
    if kind is int:
        return row.whole_number(name, 1, 10**6)
    return row.flag(name) if kind is bool else row.text(name)


def _require_files(entries: list[tuple[Row, dict[str, Any]]]) -> None:
    """All at once, and before any is read."""
    faults = [
        str(row.fault(name, f"but there is no file {options[name]}"))
        for row, options in entries
        for name in _FILES
        if row.text(name) and not os.path.lexists(_matching(options[name])[0])
    ]
    if faults:
        more = [f"... and {len(faults) - _FAULTS_SHOWN} more."] if len(faults) > _FAULTS_SHOWN else []
        raise InputError("\n".join([*faults[:_FAULTS_SHOWN], *more]))
