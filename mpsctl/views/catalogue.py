"""A row for each run of a folder."""

from typing import Any

from mps_analysis.measurements.signal_sets import listed
from mps_analysis.showing.columns import Column, as_data
from mpsctl.display.blocks import Bullets, Listing, Section, Table, View, as_plain_json
from mpsctl.display.numbers import counted
from mpsctl.workflows.catalogue import MOST_NAMED, Catalogue

_COLUMNS = [
    Column("tracer", "Tracer"),
    Column("batch", "Batch"),
    Column("date", "Date"),
    Column("file", "File"),
    Column("sample_count", "Samples"),
    Column("status", "Status", text=lambda status: status.partition(":")[0]),
    Column("name"),
    Column("mode"),
    Column("operator"),
    Column("started_utc"),
    Column("fit", of="fit_path.name"),
    Column("damaged"),
    Column("simulated"),
]
_SIMULATED = Column("", "Data", of=lambda run: "simulated" if run.simulated else "measured")


def catalogue_json(found: Catalogue) -> dict[str, Any]:
    runs = [
        as_data(_COLUMNS, run) | {"path": run.path, "tracers": run.tracers, "batches": run.batches}
        for run in found.runs
    ]
    left_out = [{"path": e.path, "reason": e.reason, "damaged": e.is_damaged} for e in found.left_out]
    return {"runs": as_plain_json(runs), "left_out": as_plain_json(left_out)}


def catalogue_view(found: Catalogue) -> View:
    kinds = {run.simulated for run in found.runs}
    tables = [Table.of(_COLUMNS + ([_SIMULATED] if len(kinds) > 1 else []), found.runs)] if found.runs else []
    lines = [f"{counted(len(found.runs), 'run')}."]
    if others := [str(each.path) for each in found.left_out if not each.is_damaged]:
        lines.append(f"Not runs: {listed(others, MOST_NAMED)}.")
    damaged = [str(each.path) for each in found.left_out if each.is_damaged]
    damaged += [str(run.path) for run in found.runs if run.damaged]
    warnings = [each.reason for each in found.left_out if each.is_damaged]
    warnings += [f"{run.path} is damaged in {listed(run.damaged)}." for run in found.runs if run.damaged]
    return View(
        "Runs",
        [Section("Runs", [*tables, Bullets(lines)])],
        catalogue_json(found) | {"damaged": damaged, "simulated": True in kinds},
        kinds == {True},
        warnings,
        listings=[Listing("Runs", _COLUMNS, found.runs)],
    )
