"""Every kind of file that can be given as input, and how each is told from the others."""

import pkgutil
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mps_analysis.errors import DataWarning, InputError, Remark
from mps_analysis.magnetometry import AnyMeasurement
from mps_analysis.signal import Signal
from mpsctl.fileio.tracer_file import is_tracer_file
from mpsctl.options import TRACE as TRACE_OPTIONS
from mpsctl.options import si_name
from mpsctl.storage import layout
from mpsctl.storage.reading import stored_format
from mpsctl.storage.run import Run

_NO_DATA = re.compile(r"(?i)[.~]|read_?me|licen[cs]e|notes?\b")


@dataclass(frozen=True)
class Reader:
    """`recognises` judges by a file's content where it can. `suffixes` only serve file dialogs.

    `read` gets the path, and as keywords those of its `options` that were given.
    """

    name: str
    suffixes: tuple[str, ...]
    recognises: Callable[[Path], bool]
    read: Callable[..., Sequence[AnyMeasurement]]
    options: Collection[str] = ()


def is_run(path: Path) -> bool:
    return stored_format(path) == layout.FORMAT


def is_fit_file(path: Path) -> bool:
    """Or a tracer file, which stands for one."""
    return is_tracer_file(path) or stored_format(path) == layout.FIT_FORMAT


def _holding_no_signals(advice: str) -> Callable[..., list[Signal]]:
    def refuse(path: Path, **_: Any) -> list[Signal]:
        raise InputError(f"{path} {advice}")

    return refuse


def _later(name: str) -> Callable[..., Any]:
    """A function in this folder. Its module loads on first use, so a run waits for no other format."""
    return lambda path, **options: pkgutil.resolve_name(f"{__package__}.{name}")(path, **options)


RUN = Reader("run", layout.SUFFIXES, is_run, lambda path: Run(path).signals())
FIT = Reader(
    "fit",
    (".h5", ".toml"),
    is_fit_file,
    _holding_no_signals("is a fit or a tracer file, and no data. Give a run or a harmonic table."),
)
TRANSFER = Reader(
    "transfer function",
    (),
    _later("transfer:is_transfer"),
    _holding_no_signals("is a transfer function, and holds no signal. Give it as a fit's “transfer”."),
)
MAGNETOMETRY = Reader(
    "magnetometry",
    (".csv", ".dat", ".vhd"),
    _later("magnetometry:is_magnetometry"),
    _later("magnetometry:read_magnetometry"),
    ["columns"],
)
TRACE = Reader(
    "trace",
    (".lvm", ".tdms", ".mat", ".npy", ".npz", ".dat"),
    _later("trace:is_trace"),
    lambda path, **options: [_later("trace:read_trace")(path, **options).to_signal()],
    [*map(si_name, TRACE_OPTIONS)],
)

# The first that recognises a file reads it. Almost anything may be a trace, so that comes last.
READERS = (
    RUN,
    FIT,
    Reader("MDF", (".mdf",), _later("mdf_file:is_mdf"), _later("mdf:read_mdf"), ["channel"]),
    MAGNETOMETRY,
    TRANSFER,
    Reader("harmonic table", (".csv", ".txt", ".xlsx"), _later("table:is_table"), _later("table:read_table")),
    TRACE,
)


def files_in(folder: Path) -> list[Path]:
    """Those of its commonest kind, since a table that was made of the others may lie among them."""
    suffixes = {suffix for reader in READERS for suffix in reader.suffixes}
    paths = [path for path in sorted(folder.iterdir()) if path.is_file() and not _NO_DATA.match(path.name)]
    try:
        readers = {path: reader_of(path).name for path in paths if path.suffix.lower() in suffixes}
    except InputError as refusal:
        advice = f"Move it out of {folder}, or name the files to take. A fit of “each” passes over it."
        raise InputError(Remark(f"{refusal} {advice}", "damaged in folder")) from None
    counts = Counter(name for name in readers.values() if name != FIT.name)
    if RUN.name in counts:
        raise InputError(f"{folder} is a folder of runs. Name those to take together, or fit “each” of them.")
    if not counts:
        raise InputError(f"The folder {folder} holds no trace, loop, table or MDF file.")
    chosen = max(counts, key=lambda name: (counts[name], name in (TRACE.name, "MDF")))
    if others := [path.name for path, name in readers.items() if name != chosen]:
        text = f"{folder}: these files are of another kind, and are not used: {', '.join(others[:10])}."
        warnings.warn(text, DataWarning, stacklevel=2)
    return [path for path, name in readers.items() if name == chosen]


def reader_of(path: Path, options: Collection[str] = ()) -> Reader:
    """Options such as a trace's columns settle what a file is, where its content leaves that open."""
    if not options:
        return next((reader for reader in READERS if reader.recognises(path)), TRACE)
    if set(options) == {"columns"}:
        return MAGNETOMETRY
    for reader in READERS:
        if set(options) <= set(reader.options) and reader.recognises(path):
            return reader
    takers = [reader.name for reader in READERS if set(options) <= set(reader.options)]
    cause = f"is not a {takers[0]}, and these options are for one" if takers else "cannot be read with these"
    raise InputError(f"{path} {cause}: {', '.join(options)}.")
