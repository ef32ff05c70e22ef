"""A fit for each of many inputs."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError, Remark, SolverError, kind_of
from mps_analysis.fitting import Fit
from mpsctl.exchange.inputs import LoadedInputs, Paths, load, require_distinct
from mpsctl.exchange.notes import warning_once
from mpsctl.fileio.new_files import require_new
from mpsctl.fileio.text import existing_paths
from mpsctl.storage.fit_file import save_fits
from mpsctl.storage.fit_names import next_fit_path
from mpsctl.workflows.fitting import NOTHING_TO_ANALYSE, fit_tracers
from mpsctl.workflows.folders import measurements_in
from mpsctl.workflows.options import options_for


@dataclass(frozen=True, eq=False)
class FittedInput:
    """One tracer of one input. `fit_each` gives a list of them.

    path, file: the input, and as much of its path as tells it from the others.
    fit, reason: its `Fit`, or None and why.
    fit_path: where the fit was saved, if it was.
    """

    path: Path
    file: str
    fit: Fit | None = None
    reason: str = ""
    fit_path: Path | None = None


def fit_each(
    inputs: Paths, *, out: Path | str | None = None, progress: Progress | None = None, **options: Any
) -> list[FittedInput]:
    """Fit each input on its own. One that cannot be fitted gets the reason, and stops nothing.

    inputs: files, or folders of them.
    out: a folder that gets each fit as soon as it is made, as `NAME-fit.h5`. Nothing is overwritten.
    progress: called with (task, done, total). An exception in it cancels the work.
    options: fields of `FitOptions`, as `options_for` takes them.
    """
    return fitted_apart(
        inputs,
        lambda loaded: fit_tracers(loaded, options_for(loaded, **options)),
        None if out is None else Path(out),
        progress,
    )


@warning_once()
def fitted_apart(
    inputs: Paths,
    fit: Callable[[LoadedInputs], list[Fit]],
    out: Path | None,
    progress: Progress | None,
) -> list[FittedInput]:
    given = existing_paths(inputs)
    in_folders, _ = measurements_in([path for path in given if path.is_dir()])
    paths = [*in_folders, *(path for path in given if not path.is_dir())]
    require_distinct(paths)
    names = _shortest_names(paths)
    if out and names:
        require_new(next_fit_path(out / names[0]))
    rows = []
    for done, (path, name) in enumerate(zip(paths, names, strict=True)):
        if progress:
            progress("Fitting each input", done, len(paths))
        try:
            with _warnings_about(name):
                fits = fit(load(path))
        except (InputError, SolverError) as refusal:
            rows.append(FittedInput(path, name, reason=refusal.args[0]))
            continue
        fit_path = next_fit_path(out / name) if out else None
        if fit_path:
            save_fits(fits, fit_path)
        rows += [FittedInput(path, name, each, fit_path=fit_path) for each in fits]
    if progress:
        progress("Fitting each input", len(paths), len(paths))
    if not any(row.fit for row in rows):
        raise InputError("\n".join(dict.fromkeys(row.reason for row in rows)) or NOTHING_TO_ANALYSE)
    return rows


def _shortest_names(paths: Sequence[Path]) -> list[str]:
    whole = [path.resolve().parts[1:] for path in paths]
    count = 1
    while len({parts[-count:] for parts in whole}) < len(set(whole)):
        count += 1
    return [str(Path(*parts[-count:])) for parts in whole]


@contextmanager
def _warnings_about(name: str) -> Iterator[None]:
    """Among many inputs, a warning must say whose it is."""
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        yield
    for each in caught:
        warnings.warn(Remark(f"{name}: {each.message}", kind_of(each.message)), each.category, stacklevel=4)
