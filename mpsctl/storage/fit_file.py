"""The fit file: one HDF5 file with a `Fit` for each tracer. It holds all that a prediction needs.

`fit_schema.py` names what it holds. On loading, a fit is held against the runs that it was made of.
"""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path, PureWindowsPath
from typing import Any, TypeAlias

import h5py

from mps_analysis.errors import DataWarning, InputError, Remark, kind_of
from mps_analysis.fitting import Fit
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.signal import Origin, Signal
from mpsctl.fileio import hdf5
from mpsctl.fileio.new_files import new_file
from mpsctl.fileio.toml import validate_model
from mpsctl.fileio.tracer_file import TracerFile, is_tracer_file, read_tracer_file
from mpsctl.protocol import Sample
from mpsctl.storage import fit_schema, layout, reading
from mpsctl.storage.checksums import write_values
from mpsctl.storage.leniency import despite_limits
from mpsctl.storage.run import Run, acquisitions_in_force, headers_of

Fits: TypeAlias = Fit | Sequence[Fit] | Path | str
FORMAT_VERSION = 3
OUTDATED = "outdated"


def save_fits(fits: Fit | Sequence[Fit], path: Path | str) -> None:
    """Write `fits` into a new fit file at `path`. An existing file is never overwritten."""
    fits = [fits] if isinstance(fits, Fit) else list(fits)
    if not fits:
        raise InputError(f"There is no fit to write to {path}.")
    values = {
        "@format": layout.FIT_FORMAT,
        "@format_version": FORMAT_VERSION,
        "@mpsctl_version": version("mpsctl"),
        "@simulated": any(fit.simulated for fit in fits),
        **dict(fit_schema.values_of("", "fits", tuple(map(_without_folders, fits)))),
    }
    for number, fit in enumerate(fits):
        # Not read back: these spare other programs from working them out.
        for name in ("tracer", "residual"):
            values[f"fits/{number}@{name}"] = getattr(fit, name)
        for name in ("weights", "signal_weights"):
            values[f"fits/{number}/{name}"] = getattr(fit, name).reshape(fit.options.grid.shape)
    with new_file(Path(path)) as draft, hdf5.writing_into(draft) as file:
        # Only spikes have zeros to squeeze out.
        write_values(file, values, compress=not any(fit.has_population for fit in fits))


def _without_folders(fit: Fit) -> Fit:
    """A fit is passed on, and folders tell of its maker's computer."""
    transfer = fit.options.transfer
    if not isinstance(transfer, MeasuredTransfer):
        return fit
    transfer = dataclasses.replace(transfer, source=PureWindowsPath(transfer.source).name)
    options = {f.name: getattr(fit.options, f.name) for f in dataclasses.fields(fit.options) if f.init}
    return dataclasses.replace(
        fit, options=despite_limits(type(fit.options), options | {"transfer": transfer})
    )


def load_fits(path: Path | str) -> list[Fit]:
    """The fits of the fit file at `path`, one for each tracer. One that a run beside it has outdated says
    so. A tracer file gives one, which has no signals and no intervals.
    """
    return fits_and_checksums(Path(path))[0]


def fits_and_checksums(path: Path) -> tuple[list[Fit], bool]:
    """The fits, and whether their file has checksums."""
    if is_tracer_file(path):
        return [_stated(path)], False
    found = reading.stored_format(path)
    if found != layout.FIT_FORMAT:
        kind = "a run" if found == layout.FORMAT else "no fit file and no tracer file"
        raise InputError(f"{path} is {kind}. Fit the data, and give the saved fit.")

    def take(file: h5py.File) -> tuple[list[Fit], bool]:
        root = reading.root_entry(file, path, FORMAT_VERSION)
        fits = list(fit_schema.FieldReader(root).read("", "fits", tuple[Fit, ...]))
        if not fits:
            raise hdf5.Damage("it holds no fit")
        for fit in fits:
            _require_whole(fit)
        # A fit that was loaded and saved again names its own.
        written_by = str(root["@mpsctl_version"])
        fits = [replace(fit, software_version=fit.software_version or written_by) for fit in fits]
        return fits, root.has_checksums

    try:
        fits, has_checksums = reading.read(path, take)
    except InputError as error:
        if kind_of(error) != "damaged":
            raise
        raise InputError(Remark(f"{error} Fit its data again.", "damaged")) from error
    fits = [checked_against(fit, runs_beside(fit, path)) for fit in fits]
    for text in dict.fromkeys(text for fit in fits for text in fit.warnings if kind_of(text) == OUTDATED):
        warnings.warn(text, DataWarning, stacklevel=3)
    return fits, has_checksums


def _stated(path: Path) -> Fit:
    tracer = read_tracer_file(path)
    try:
        fit = tracer.as_fit()
    except InputError as refusal:
        raise InputError(Remark(f"{path}: {refusal}", kind_of(refusal))) from refusal
    assert fit.statement
    return replace(fit, statement=replace(fit.statement, tracer=fit.tracer or path.stem))


def state_tracer(**keys: Any) -> Fit:
    """A tracer with no data behind it, which stands wherever a fit does. `keys` are a tracer file's."""
    return validate_model(keys, TracerFile, "The tracer").as_fit()


def load_fit(path: Path | str, tracer: str | None = None) -> Fit:
    """The fit of one `tracer` in the fit file at `path`. Its name may be left out where there is only one."""
    fits = load_fits(path)
    matching = [fit for fit in fits if tracer in (None, fit.tracer)]
    if len(matching) != 1:
        names = ", ".join(repr(fit.tracer) for fit in fits)
        wanted = "Name one of them as the “tracer”." if tracer is None else f"It has no tracer {tracer!r}."
        raise InputError(f"{path} holds fits of {names}. {wanted}")
    return matching[0]


def read_fits(source: Fits, tracer: str | None = None) -> list[Fit]:
    """`tracer` chooses among the fits of a file."""
    if isinstance(source, Path | str):
        return load_fits(source) if tracer is None else [load_fit(source, tracer)]
    return [source] if isinstance(source, Fit) else list(source)


def _require_whole(fit: Fit) -> None:
    """Parts that do not match each other fail here, and not in the middle of some later work."""
    members = (fit.options.draws + 1, len(fit.ensemble.indices))
    if fit.ensemble.weights.shape != members or len(fit.weights) != math.prod(fit.options.grid.shape):
        raise ValueError("its weights do not match its grid")
    fit.fitted()
    for part in fit.drive_fits:
        if part.transfers.shape != (members[0], len(part.harmonics)):
            raise ValueError("its transfer function does not match its draws")
        if len(part.curve.draw_series):
            misfits = 0 if part.misfits is None else part.misfits
            (part.transfers[1:] * part.curve.draws_at(part.curve.range_pa_s[0]) + misfits).sum()
    if {signal.drive for signal in fit.signals} != set(fit.drives):
        raise ValueError("its drives do not match its signals")
    if not (fit.signals or fit.magnetometry or fit.statement):
        raise ValueError("it holds no data")


def checked_against(fit: Fit, runs: Iterable[Run]) -> Fit:
    """With a warning for each run that was corrected or measured again since."""
    told = [
        Remark(
            f"This fit is out of date: {listed(names, most=5)} in {run.path.name} "
            f"{'was' if len(names) == 1 else 'were'} corrected or measured again since. Fit again.",
            OUTDATED,
        )
        for run in runs
        if (names := _changed(fit, run))
    ]
    if not told:
        return fit
    return replace(fit, warnings=(*told, *(text for text in fit.warnings if kind_of(text) != OUTDATED)))


def runs_beside(fit: Fit, fit_path: Path) -> list[Run]:
    """Those of its sources that can be read."""
    runs = []
    for name in fit.sources:
        with suppress(InputError, OSError):
            if (path := fit_path.parent / Path(name).name).is_file():
                runs.append(Run(path))
    return runs


def is_of(fit: Fit, run: Run) -> bool:
    measured = {Origin(header.drive, header.time_s) for header in headers_of(run)}
    return bool(fit.signals) and all(signal.origin in measured for signal in fit.signals)


def _changed(fit: Fit, run: Run) -> list[str]:
    if not (run.amendments or run.attempts_asked):
        return []
    headers, samples = headers_of(run), {sample.name: sample for sample in run.samples}
    places = {Origin(h.drive, h.time_s): index for index, h in enumerate(headers) if h.role == "sample"}
    found = [(s, places[s.origin]) for s in fit.signals if s.origin in places]
    names = {headers[index].sample for _, index in found} & samples.keys()
    in_force = {i for name in names - run.bad for i in acquisitions_in_force(run, samples[name])}
    changed = (
        headers[index].sample
        for signal, index in found
        if index not in in_force or not _is_as_stated(signal, samples[headers[index].sample])
    )
    return list(dict.fromkeys(changed))


def _is_as_stated(signal: Signal, sample: Sample) -> bool:
    """A new name changes no number."""
    pairs = (
        (signal.viscosity_pa_s, sample.viscosity_pa_s),
        (signal.temperature_k, sample.temperature_k),
        (signal.iron_kg, (sample.iron_mg or 0) * 1e-6),
    )
    return signal.tracer == sample.tracer and all(math.isclose(a or 0, b or 0) for a, b in pairs)
