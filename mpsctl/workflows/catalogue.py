"""The runs in folders, for the command line, the window and scripts alike."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError, Remark, kind_of
from mps_analysis.progress import reporting
from mpsctl.fileio.text import existing_paths
from mpsctl.storage import layout, parts
from mpsctl.storage.fit_names import fits_by_run
from mpsctl.storage.reading import begins_as_hdf5
from mpsctl.storage.run import Run
from mpsctl.storage.run_file import NO_RUN

MOST_NAMED = 20  # Of the files that are no runs, in a sentence.
_DEEPEST = 2


@dataclass(frozen=True, kw_only=True)
class ListedRun:
    """What a run says of itself, as it was corrected. None of its measurements has been read."""

    path: Path
    file: str  # Its path, but without the folder where only one is listed.
    name: str
    tracers: tuple[str, ...]
    batches: tuple[str, ...]
    date: str
    started_utc: str
    status: str
    mode: str
    operator: str
    sample_count: int
    simulated: bool
    damaged: tuple[str, ...]  # As far as it was read.
    fit_path: Path | None = None  # The latest that is named for it.

    @property
    def tracer(self) -> str:
        return ", ".join(self.tracers)

    @property
    def batch(self) -> str:
        return ", ".join(self.batches)

    @property
    def can_resume(self) -> bool:
        return self.status not in (layout.COMPLETE, "running")


@dataclass(frozen=True)
class LeftOut:
    """A file of a folder that is not used. The reason names it."""

    path: Path
    reason: str

    @property
    def is_damaged(self) -> bool:
        return kind_of(self.reason) != NO_RUN


@dataclass(frozen=True)
class Catalogue:
    """The runs in folders. `list_runs` gives one.

    runs: each with `path`, `name`, `tracer`, `batch`, `date`, `status`, `simulated` and `fit_path`.
    left_out: the files that are damaged or are no runs, each with `path` and `reason`.
    """

    runs: Sequence[ListedRun] = ()
    left_out: Sequence[LeftOut] = ()


def list_runs(
    paths: Path | str | Iterable[Path | str], *, verify: bool = False, progress: Progress | None = None
) -> Catalogue:
    """List runs by tracer, batch and date. A file that is damaged or is no run stops nothing.

    paths: folders, which are searched down to two folders below, or single runs.
    verify: read all of each run, and hold it against its checksums.
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    given = existing_paths(paths)
    left_out: list[LeftOut] = []
    files = list(dict.fromkeys(file for path in given for file in _files_in(path, _DEEPEST, left_out)))
    folder, runs = given[0] if len(given) == 1 and given[0].is_dir() else None, []
    for path in reporting("Reading runs", files, progress):
        found = _read(path, folder, verify)
        if isinstance(found, LeftOut):
            left_out.append(found)
        else:
            runs.append(found)
    return _with_fits(sorted(runs, key=_order), left_out)


def _with_fits(runs: list[ListedRun], left_out: list[LeftOut]) -> Catalogue:
    """A fit that is named for a run belongs to its row."""
    fits = fits_by_run(each.path for each in left_out if not each.is_damaged)
    taken: set[Path] = set()
    for place, run in enumerate(runs):
        if own := fits.get(run.path.with_suffix("")):
            runs[place] = replace(run, fit_path=own[-1])
            taken.update(own)
    return Catalogue(runs, [each for each in left_out if each.path not in taken])


def _files_in(path: Path, depth: int, left_out: list[LeftOut]) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return

    def note(error: OSError) -> None:
        left_out.append(LeftOut(path, Remark(f"{path} cannot be read: {error.strerror}.", "unreadable")))

    _, folders, files = next(os.walk(path, onerror=note), ("", [], []))
    yield from (path / name for name in sorted(files) if not name.startswith((".", "~$")))
    for name in sorted(folders):
        if name.startswith(".") or parts.is_folder_name(name):
            continue
        if depth:
            yield from _files_in(path / name, depth - 1, left_out)
        else:
            left_out.append(
                LeftOut(path / name, Remark(f"{path / name} lies too deep to be searched.", NO_RUN))
            )


def _read(path: Path, folder: Path | None, verify: bool) -> ListedRun | LeftOut:
    try:
        run = Run(path)
        if verify:
            run.info(verify=True)
        return listed_run(run, folder)
    except InputError as refusal:
        if kind_of(refusal) != NO_RUN:
            return LeftOut(path, refusal.args[0])
    # A run that was cut short at its very start looks like any other file.
    if path.suffix.lower() in layout.SUFFIXES and not begins_as_hdf5(path):
        return LeftOut(path, Remark(f"{path} is damaged, or is no HDF5 file.", "damaged"))
    return LeftOut(path, Remark(f"{path} is no run.", NO_RUN))


def listed_run(run: Run, folder: Path | None = None) -> ListedRun:
    return ListedRun(
        path=run.path,
        file=str(run.path.relative_to(folder) if folder else run.path),
        status=run.status,
        name=run.protocol.name,
        tracers=tuple(dict.fromkeys(sample.tracer for sample in run.samples if sample.tracer)),
        batches=tuple(dict.fromkeys(sample.batch for sample in run.samples if sample.batch)),
        date=run.date,
        started_utc=run.started_utc,
        mode=run.protocol.mode,
        operator=run.protocol.operator,
        sample_count=len(run.samples),
        simulated=run.simulated,
        damaged=tuple(run.damaged),
    )


def _order(run: ListedRun) -> tuple[object, ...]:
    return _naturally(run.tracer), _naturally(run.batch), run.started_utc, run.path


def _naturally(text: str) -> str:
    """So that "lot 9" comes before "Lot 10"."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), text.casefold())
