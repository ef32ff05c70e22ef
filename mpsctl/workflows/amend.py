"""Correcting what was stated of a run's samples."""

import json
from pathlib import Path
from typing import Any

from mps_analysis.errors import InputError
from mpsctl.fileio.toml import validate_model
from mpsctl.protocol import MAX_NOTES, OTHER_VISCOSITY, Sample
from mpsctl.storage.amendments import BAD, KEYS, as_json
from mpsctl.storage.run import Run
from mpsctl.storage.writer import writing


def amend(run: Run | Path | str, sample: str | None = None, *, reason: str = "", **changes: Any) -> Run:
    """Correct one sample of a saved run. The correction is appended, and the measured data never change.

    run, sample: the run or its path, and the sample's name. With no sample, `reason` becomes a note on the
        run.
    reason: why, for the reports.
    changes: `name`, `tracer`, `batch`, `viscosity_mpa_s`, `glycerol_vol_percent`, `temperature_k` and
        `iron_mg`, as in a protocol, where None means unknown; `details`, which sets those of your own
        columns that it names; and `bad`, which leaves the sample out of every analysis.
    """
    path = (run if isinstance(run, Run) else Run(run)).path
    if unknown := changes.keys() - {*KEYS, BAD}:
        raise InputError(f"{min(unknown)!r} cannot be amended. Choose from {', '.join([*KEYS, BAD])}.")
    if len(reason) > MAX_NOTES:
        raise InputError(f"The reason has {len(reason):,} characters, and the limit is {MAX_NOTES:,}.")
    if sample is None and (changes or not reason.strip()):
        raise InputError("Name the “sample” to correct, or give only a note on the run.")
    with writing(path) as writer:
        stated_name, checked = ("", {}) if sample is None else _checked(Run(path), sample, changes)
        if not (checked or reason.strip()):
            raise InputError(f"That changes nothing of {sample}.")
        text = reason.strip().replace("\0", "").encode(errors="replace").decode()
        writer.add_amendment(stated_name, json.dumps(as_json(checked)), text)
    return Run(path)


def _checked(run: Run, name: str, changes: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The sample's name as measured, and those of the changes that change it."""
    names = [sample.name for sample in run.samples]
    if name not in names:
        raise InputError(f"{run.path} has no sample {name!r}. It has {', '.join(names)}.")
    old, stated = run.samples[place := names.index(name)], run.stated_samples[place]
    before, asked = old.model_dump(include=set(KEYS)), {k: v for k, v in changes.items() if k != BAD}
    if asked.get("details") is not None:
        cells = before["details"] | dict(asked["details"])
        asked["details"] = {heading: cell for heading, cell in cells.items() if cell not in (None, "")}
    cleared = {OTHER_VISCOSITY[key]: None for key in asked.keys() & OTHER_VISCOSITY}
    settings = {key: value for key, value in (before | cleared | asked).items() if value is not None}
    new = validate_model(settings, Sample, f"The correction of {name}")
    others = {each.name for each in (*run.samples, *run.stated_samples)} - {name, stated.name}
    if new.name in others:
        raise InputError(f"Another sample of the run is or was named {new.name!r}. Choose a name of its own.")
    if new.iron_mg == 0 and run.protocol.mode != "dilution":
        raise InputError("The iron must be above 0. Only a dilution series has blanks.")
    after = new.model_dump(include=set(KEYS)) | {BAD: bool(changes.get(BAD, name in run.bad))}
    before |= {BAD: name in run.bad}
    return stated.name, {key: value for key, value in after.items() if value != before[key]}
