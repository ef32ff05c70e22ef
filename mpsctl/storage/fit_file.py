"""The fit file: one HDF5 file with a `Fit` for each tracer. It holds all that a prediction needs.

The layout mirrors the fields of `Fit`, so renaming one of those changes the format. A kept file guards that.
"""

import dataclasses
import math
import types
import typing
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mpsctl.fileio.new_files import new_file
from mpsctl.fileio.text import require_known_version
from mpsctl.storage.run import stored_format

Fits: typing.TypeAlias = Fit | Sequence[Fit] | Path | str
FORMAT, FORMAT_VERSION = "mpsctl-fit", 1
# Smaller arrays would take more room for their checksum than for their numbers.
_CHECKSUM_FROM_SIZE = 256


def save_fits(fits: Fit | Sequence[Fit], path: Path | str) -> None:
    """Write a new fit file. An existing file is never overwritten."""
    fits = [fits] if isinstance(fits, Fit) else list(fits)
    if not fits:
        raise InputError(f"There is no fit to write to {path}.")
    with new_file(Path(path)) as scratch, h5py.File(scratch, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, mpsctl_version=version("mpsctl"))
        file.attrs["simulated"] = any(fit.simulated for fit in fits)
        _write(file, "fits", tuple(fits))
        for number, fit in enumerate(fits):
            # Not read back: these spare other programs from working them out.
            group, shape = file[f"fits/{number}"], fit.options.grid.shape
            _write(group, "tracer", fit.tracer)
            _write(group, "residual", fit.residual)
            _write(group, "weights", fit.weights.reshape(shape))
            _write(group, "signal_weights", fit.signal_weights.reshape(shape))


def load_fits(path: Path | str) -> list[Fit]:
    """The fits of a fit file, one for each tracer."""
    path = Path(path)
    found = stored_format(path)
    if found != FORMAT:
        kind = "a run" if found == "mpsctl-run" else "no fit file"
        raise InputError(f"{path} is {kind}. Make a fit with `mpsctl fit INPUT --out FIT`, and give that.")
    try:
        with h5py.File(path, "r") as file:
            require_known_version(str(path), _plain(file.attrs.get("format_version")), FORMAT_VERSION)
            return _read_fits(file, path)
    except OSError as error:
        raise InputError(f"{path} is damaged or cut short: {error}. Fit its data again.") from error


def load_fit(path: Path | str, tracer: str | None = None) -> Fit:
    """The fit of one tracer. Its name may be left out where the file holds only one."""
    fits = load_fits(path)
    matching = [fit for fit in fits if tracer in (None, fit.tracer)]
    if len(matching) != 1:
        names = ", ".join(repr(fit.tracer) for fit in fits)
        wanted = "Name one of them with --tracer." if tracer is None else f"It has no tracer {tracer!r}."
        raise InputError(f"{path} holds fits of {names}. {wanted}")
    return matching[0]


def read_fits(source: Fits, tracer: str | None = None) -> list[Fit]:
    """`tracer` chooses among the fits of a file."""
    if isinstance(source, Path | str):
        return load_fits(source) if tracer is None else [load_fit(source, tracer)]
    return [source] if isinstance(source, Fit) else list(source)


def describe_fits(path: Path | str) -> dict[str, Any]:
    """What `mpsctl info` says of a fit file."""
    fits = load_fits(path)
    return {
        "kind": "fit",
        "status": "complete",
        "simulated": any(fit.simulated for fit in fits),
        "sources": list(dict.fromkeys(source for fit in fits for source in fit.sources)),
        "fits": [
            {
                "tracer": fit.tracer,
                "model": fit.options.model,
                "transfer": fit.options.transfer_name,
                "method": fit.options.method,
                "signals": len(fit.signals),
                "viscosities_mpa_s": [float(f"{viscosity * 1e3:.4g}") for viscosity in fit.viscosities_pa_s],
                "drives": [drive.label for drive in fit.drives],
                "residual": fit.residual,
            }
            for fit in fits
        ],
        "warnings": [text for fit in fits for text in fit.warnings],
    }


def _read_fits(file: h5py.File, path: Path) -> list[Fit]:
    try:
        fits = list(_read(file, "fits", tuple[Fit, ...]))
        if not fits:
            raise ValueError("it holds no fit")
        for fit in fits:
            _require_whole(fit)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged: {error}. Fit its data again.") from error
    return fits


def _require_whole(fit: Fit) -> None:
    """Parts that do not match each other fail here, and not in the middle of some later work."""
    members = (fit.options.draws + 1, len(fit.ensemble.indices))
    if fit.ensemble.weights.shape != members or len(fit.weights) != math.prod(fit.options.grid.shape):
        raise ValueError("its weights do not match its grid")
    fit.fitted()
    for part in fit.drive_fits:
        (part.transfers[1:] * part.curve.draws_at(part.curve.range_pa_s[0]) + part.misfits).sum()
    if {signal.drive for signal in fit.signals} != set(fit.drives) or not fit.drives:
        raise ValueError("its drives do not match its signals")


def _write(group: h5py.Group, name: str, value: Any) -> None:
    """None is left out, a single value is an attribute, an array a dataset, and all else a group."""
    if value is None:
        return
    if isinstance(value, str):
        group.attrs[name] = value.encode("utf-8", "replace").decode("utf-8").replace("\0", "")
    elif isinstance(value, int | float | np.generic):
        group.attrs[name] = value
    elif dataclasses.is_dataclass(value):
        inner = group.create_group(name)
        for field in dataclasses.fields(value):
            if field.init:
                _write(inner, field.name, getattr(value, field.name))
    elif isinstance(value, np.ndarray) or (value and isinstance(value[0], int | float | complex | np.number)):
        array = np.asarray(value)
        is_large = array.size >= _CHECKSUM_FROM_SIZE
        group.create_dataset(name, data=array, fletcher32=is_large, compression="gzip" if is_large else None)
    else:
        inner = group.create_group(name)
        for number, item in enumerate(value):
            _write(inner, str(number), item)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _read(group: h5py.Group, name: str, hint: Any) -> Any:
    """The inverse of `_write`. `hint` is the annotation of the field that the value is for."""
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    choices = typing.get_args(hint) if is_union else (hint,)
    if name in group.attrs:
        return _plain(group.attrs[name])
    if name not in group and types.NoneType in choices:
        return None
    node = group[name]
    is_tuple = typing.get_origin(hint) is tuple
    if isinstance(node, h5py.Dataset):
        array = node[()]
        if not np.isfinite(array).all():
            raise ValueError(f"{node.name} holds a value that is not a finite number")
        return tuple(array.tolist()) if is_tuple else array
    if is_tuple:
        count = len(node) + len(node.attrs)
        return tuple(_read(node, str(number), typing.get_args(hint)[0]) for number in range(count))
    return _read_fields(node, [choice for choice in choices if dataclasses.is_dataclass(choice)].pop())


def _read_fields(group: h5py.Group, kind: Any) -> Any:
    hints, values = typing.get_type_hints(kind), {}
    for field in dataclasses.fields(kind):
        # A field that was added after the file was written takes its default.
        if (
            field.name in group.attrs
            or field.name in group
            or (field.default is dataclasses.MISSING and field.init)
        ):
            values[field.name] = _read(group, field.name, hints[field.name])
    return kind(**values)
