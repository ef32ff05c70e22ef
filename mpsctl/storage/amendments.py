"""Corrections of what a run states of its samples. They are appended, and the measured data never change."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from mps_analysis.details import Details
from mpsctl.protocol import Sample
from mpsctl.storage.checksums import StoredEntry, plain

BAD = "bad"
KEYS = (
    "name",
    "tracer",
    "batch",
    "viscosity_mpa_s",
    "glycerol_vol_percent",
    "temperature_k",
    "iron_mg",
    "details",
)


@dataclass(frozen=True)
class Amendment:
    """`changes` holds new values of `KEYS`, and `bad`. With no sample, it is a note on the whole run."""

    time_utc: str
    sample: str  # Its name when it was measured.
    changes: Mapping[str, Any]
    reason: str


def read_amendment(entry: StoredEntry, _number: int) -> Amendment:
    changes = json.loads(entry["changes"])
    if changes.get("viscosity_mpa_s") == "inf":
        changes["viscosity_mpa_s"] = float("inf")
    if "details" in changes:
        changes["details"] = Details(changes["details"])
    return Amendment(str(entry["@time_utc"]), str(entry["@sample"]), changes, str(plain(entry["reason"])))


def as_json(changes: Mapping[str, Any]) -> dict[str, Any]:
    return {key: "inf" if value == float("inf") else value for key, value in changes.items()}


def corrected(sample: Sample, amendments: Iterable[Amendment]) -> Sample:
    stated: dict[str, Any] = {}
    for amendment in amendments:
        if amendment.sample == sample.name:
            stated |= {key: value for key, value in amendment.changes.items() if key in KEYS}
    return sample.model_copy(update=stated) if stated else sample


def bad_samples(amendments: Iterable[Amendment]) -> set[str]:
    """By their names as measured."""
    marks = {each.sample: each.changes[BAD] for each in amendments if BAD in each.changes}
    return {name for name, is_bad in marks.items() if is_bad}


def history(samples: Iterable[Sample], amendments: Iterable[Amendment]) -> list[dict[str, Any]]:
    """Each amendment, with the values that it replaced and a sentence."""
    states = {sample.name: sample.model_dump(include=set(KEYS)) | {BAD: False} for sample in samples}
    rows = []
    for each in amendments:
        state = states.get(each.sample, {})
        before = {key: state.get(key) for key in each.changes}
        told = ", ".join(_told(key, before[key], value) for key, value in each.changes.items())
        rows.append(
            {
                "time_utc": each.time_utc,
                "sample": state.get("name", each.sample),
                "before": as_json(before),
                "after": as_json(each.changes),
                "change": told or "a note",
                "reason": each.reason,
            }
        )
        state.update(each.changes)
    return rows


def _told(key: str, old: Any, new: Any) -> str:
    if key == BAD:
        return "marked as bad" if new else "no longer bad"
    if isinstance(new, Mapping):
        old = old or {}
        changed = [heading for heading in {**old, **new} if old.get(heading) != new.get(heading)]
        return ", ".join(_told(f"“{heading}”", old.get(heading), new.get(heading)) for heading in changed)
    return f"{key} from {_in_words(old)} to {_in_words(new)}"


def _in_words(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return "none" if value in (None, "") else repr(value)
