"""Saved runs as the window shows them: listed, resumed and corrected."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeAlias

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError, kind_of
from mps_analysis.signal import Signal
from mps_hardware.receive import ReceiveSettings
from mpsctl.display.numbers import local_time
from mpsctl.fileio.new_files import unused_path
from mpsctl.protocol import Protocol, Sample
from mpsctl.storage.amendments import BAD, KEYS, history
from mpsctl.storage.quality import UNFINISHED, state_of
from mpsctl.storage.run import Run, headers_of
from mpsctl.workflows.amend import amend
from mpsctl.workflows.catalogue import Catalogue, ListedRun, list_runs, listed_run

_LONGEST_STEM = 60
# What can be amended of each sample, and a line for each earlier amendment.
Stated: TypeAlias = tuple[list[dict[str, Any]], list[str]]


@dataclass(frozen=True)
class RunRow:
    """A line of the window's list. A file that cannot be read has no `run`, and its details say why."""

    path: Path
    details: str
    run: ListedRun | None = None


def new_run_path(folder: Path, name: str) -> Path:
    return unused_path(folder / f"{datetime.now():%Y-%m-%d-%H%M}-{file_stem(name)}.h5")


def file_stem(name: str) -> str:
    return re.sub(r"[\W_]+", "-", name)[:_LONGEST_STEM].strip("-") or "unnamed"


def run_rows(folder: Path, *, progress: Progress) -> list[RunRow]:
    """Newest first, and then the damaged files."""
    found = list_runs(folder, progress=progress) if folder.exists() else Catalogue()
    rows = []
    for done, run in enumerate(sorted(found.runs, key=attrgetter("started_utc", "path"), reverse=True)):
        progress("Reading their details", done, len(found.runs))
        try:
            rows.append(RunRow(run.path, "\n".join(facts_of(Run(run.path))), run))
        except InputError as refusal:
            rows.append(RunRow(run.path, str(refusal)))
    return rows + [RunRow(each.path, each.reason) for each in found.left_out if each.is_damaged]


def facts_of(run: Run) -> list[str]:
    info = run.info()
    facts = {
        "File": run.path.name,
        "Status": "{status}, {acquisitions_done} of {acquisitions_planned} acquisitions".format_map(info),
        "Rig": run.rig.name + (" (simulated data)" if run.simulated else ""),
        "Mode": run.protocol.mode,
        "Operator": run.protocol.operator,
        "Tracers": ", ".join(dict.fromkeys(sample.tracer for sample in run.samples if sample.tracer)),
        "Batches": ", ".join(dict.fromkeys(sample.batch for sample in run.samples if sample.batch)),
        "Samples": ", ".join(sample.name for sample in run.samples),
        "Drives": "; ".join(info["drives"]),
        "Notes": " ".join(filter(None, [run.protocol.notes, *(sample.notes for sample in run.samples)])),
        "Corrections": " ".join(_corrections(run)),
        "Warnings": " ".join(run.warnings),
    }
    return [f"{name}: {text}" for name, text in facts.items() if text]


@dataclass(frozen=True, kw_only=True)
class BegunRun:
    """All that the window shows of a run that goes on. The protocol's files are looked for beside it."""

    protocol: Protocol
    samples: Sequence[Sample]
    acquisitions_planned: int
    acquisitions_done: int = 0
    signals: Sequence[Signal] = ()
    states: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    receive: ReceiveSettings | None = None
    is_complete: bool = False


def begun_run(path: Path) -> BegunRun:
    run = Run(path, amended=False)
    signals, headers, info = run.signals(), headers_of(run), run.info()
    states = dict.fromkeys(run.skipped, "Skipped")
    for sample in (sample for sample in run.samples if sample.name not in states):
        if own := [signal for signal in signals if signal.sample == sample.name]:
            kinds = {kind_of(text) for signal in own for text in signal.warnings}
            is_whole = len(own) == len(run.protocol.drives_of(sample)) * run.protocol.points
            state = state_of(own) if is_whole else UNFINISHED
            states[sample.name] = "To repeat" if "rejected" in kinds else state
    return BegunRun(
        protocol=run.protocol.completed(path.parent),
        samples=run.samples,
        acquisitions_planned=info["acquisitions_planned"],
        acquisitions_done=info["acquisitions_done"],
        signals=signals,
        states=states,
        warnings=run.warnings,
        receive=headers[-1].receive if headers else None,
        is_complete=not listed_run(run).can_resume,
    )


def unfinished(path: Path) -> ListedRun | None:
    with suppress(InputError, OSError):
        return entry if (entry := listed_run(Run(path))).can_resume else None
    return None


def stated_values(path: Path) -> Stated:
    run = Run(path)
    samples = [
        s.model_dump(include=set(KEYS), exclude_defaults=True) | ({BAD: True} if s.name in run.bad else {})
        for s in run.samples
    ]
    return samples, _corrections(run)


def _corrections(run: Run) -> list[str]:
    return [
        f"{local_time(each['time_utc'])}, {each['sample'] or 'the run'}: "
        f"{each['change']}. {each['reason']}".strip()
        for each in history(run.stated_samples, run.amendments)
    ]


def amend_run(path: Path, reason: str, changes: Mapping[str | None, dict[str, Any]]) -> tuple[int, str]:
    """`changes` are by sample. Returns of how many they were saved, and why the next was refused."""
    for saved, (sample, own) in enumerate(changes.items()):
        try:
            amend(path, sample, reason=reason, **own)
        except (InputError, OSError) as refusal:
            return saved, str(refusal)
    return len(changes), ""
