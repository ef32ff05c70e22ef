"""Finding saved runs, and laying their signals over each other."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError
from mps_analysis.signal import Signal
from mpsctl.exchange.readers import RUN, is_run
from mpsctl.fileio.new_files import unused_path
from mpsctl.gui.logic.terms import in_window_terms
from mpsctl.protocol import Protocol
from mpsctl.storage import layout
from mpsctl.storage.run import Run

_DEEPEST = 2
_LONGEST_STEM = 60
UNREADABLE = "unreadable"


@dataclass(frozen=True, kw_only=True)
class ListedRun:
    path: Path
    started: str = ""  # Local time.
    name: str
    status: str
    simulated: bool = False
    sample_count: int = 0
    details: str

    @property
    def can_resume(self) -> bool:
        return self.status not in (layout.COMPLETE, UNREADABLE, "running")

    def matches(self, search: str) -> bool:
        """Every word must be somewhere in what is known of the run."""
        known = f"{self.path.name} {self.started} {self.name} {self.status} {self.details}".casefold()
        return all(word in known for word in search.casefold().split())


def new_run_path(folder: Path, name: str) -> Path:
    return unused_path(folder / f"{datetime.now():%Y-%m-%d-%H%M}-{file_stem(name)}.h5")


def file_stem(name: str) -> str:
    return re.sub(r"[\W_]+", "-", name)[:_LONGEST_STEM].strip("-") or "unnamed"


def list_runs(folder: Path, *, progress: Progress) -> list[ListedRun]:
    """Newest first, down to two folders below. A damaged file is listed with its cause."""
    paths, entries = list(_candidates(folder, _DEEPEST)), []
    for done, path in enumerate(paths):
        progress("Reading runs", done, len(paths))
        try:
            if is_run(path):
                entries.append(_entry(Run(path)))
        except (InputError, OSError) as error:
            entries.append(
                ListedRun(path=path, name=path.name, status=UNREADABLE, details=in_window_terms(str(error)))
            )
    return sorted(entries, key=lambda entry: (entry.started, entry.path), reverse=True)


def _candidates(folder: Path, depth: int) -> Iterator[Path]:
    _, folders, files = next(os.walk(folder), ("", [], []))
    yield from (folder / name for name in files if name.lower().endswith(RUN.suffixes) and name[0] != ".")
    for name in folders if depth else ():
        if name[0] != ".":
            yield from _candidates(folder / name, depth - 1)


def _entry(run: Run) -> ListedRun:
    info = run.info() | {"status": in_window_terms(run.status)}
    facts = {
        "File": run.path.name,
        "Status": "{status}, {acquisitions_done} of {acquisitions_planned} acquisitions".format_map(info),
        "Rig": run.rig.name + (" (simulated data)" if run.simulated else ""),
        "Mode": run.protocol.mode,
        "Operator": run.protocol.operator,
        "Tracers": ", ".join(dict.fromkeys(sample.tracer for sample in run.samples if sample.tracer)),
        "Samples": ", ".join(sample.name for sample in run.samples),
        "Drives": "; ".join(info["drives"]),
        "Notes": " ".join(filter(None, [run.protocol.notes, *(sample.notes for sample in run.samples)])),
        "Warnings": " ".join(run.warnings),
    }
    return ListedRun(
        path=run.path,
        started=f"{datetime.fromisoformat(run.started_utc).astimezone():%Y-%m-%d %H:%M}",
        name=run.protocol.name,
        status=run.status,
        simulated=run.simulated,
        sample_count=len(run.samples),
        details="\n".join(f"{name}: {text}" for name, text in facts.items() if text),
    )


def overlay(paths: Sequence[Path], *, progress: Progress) -> list[tuple[str, Signal]]:
    """Each signal beside its sample's name. Among several runs, its own name gets its run's number."""
    named = []
    for done, path in enumerate(paths):
        progress("Reading runs", done, len(paths))
        prefix = f"{done + 1}: " if len(paths) > 1 else ""
        named += [
            (s.sample, replace(s, sample=prefix + s.sample)) for s in _signals(path, path.stat().st_mtime_ns)
        ]
    return named


@lru_cache(maxsize=32)
def _signals(path: Path, _changed_ns: int) -> list[Signal]:
    return Run(path).signals()


def run_to_resume(path: Path) -> tuple[Protocol, list[Signal]]:
    """Its protocol, whose files are looked for beside it, and what it has measured."""
    run = Run(path)
    if run.status == layout.COMPLETE:
        raise InputError(f"{path.name} is complete, so there is nothing to resume.")
    return run.protocol.completed(path.parent), run.signals()
