"""Single vials, which gather in one run for each day. What reads a file runs in a worker."""

import re
import warnings
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from mps_analysis.arrays import Progress
from mps_analysis.drive import SINE, Drive
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.modes.levels import levels_of
from mps_analysis.sensing.estimate import READOUTS, RELATIVE_IRON, Estimate, blank_estimate
from mps_analysis.sensing.match import Source
from mps_analysis.showing.columns import Column
from mps_analysis.signal import Signal
from mps_hardware.rig import Rig
from mpsctl.fileio.new_files import unused_path
from mpsctl.fileio.toml import validate_model
from mpsctl.options import SAMPLE
from mpsctl.protocol import Label, Positive, Protocol, Sample
from mpsctl.storage.quality import state_of
from mpsctl.storage.run import Run
from mpsctl.workflows.references import read_references
from mpsctl.workflows.sensing import estimate

FRESH_S = 120.0


class VialChoices(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    frequency_hz: Positive = Field(1000, title="Frequency, Hz")
    amplitude_mt: Positive = Field(10, title="Amplitude, mT")
    pulses: int = Field(8, ge=2, le=10_000, title="Pulses a repeat")
    tracer: Label = SAMPLE["tracer"].field()
    temperature_k: float | None = SAMPLE["temperature_k"].field()
    reference: str | None = Field(
        None, title="Reference", description="A fit. For iron, a run of standards will do."
    )
    quantity: Literal["iron", "viscosity"] = Field("iron", title="Read off it")

    def sample(self, name: str) -> Sample:
        stated = self.model_dump(include={"tracer", "temperature_k"}, exclude_none=True)
        return validate_model({"name": name, **stated}, Sample, "The vial")

    def protocol(self, first: Sample) -> Protocol:
        analysis = {"estimate_with": self.reference, "quantity": self.quantity} if self.reference else {}
        settings = {
            "name": "vials",
            "mode": "sweep",
            "repeats": 2,
            "pulses": self.pulses,
            "share_empties_s": FRESH_S,
            "drives": [self.model_dump(include={"frequency_hz", "amplitude_mt"})],
            "analysis": analysis,
            "samples": [first.model_dump()],
        }
        return validate_model(settings, Protocol, "The vial").completed()


def recalled_choices(values: dict[str, Any]) -> VialChoices:
    with suppress(InputError):
        return validate_model(values, VialChoices, "The settings")
    return VialChoices()


def following(name: str) -> str:
    """`vial 09` is followed by `vial 10`."""
    if not (found := re.fullmatch(r"(.*?)(\d{1,9})", name)):
        return f"{name} 2"
    return f"{found[1]}{int(found[2]) + 1:0{len(found[2])}d}"


def free_name(name: str, taken: Collection[str]) -> str:
    numbered = (f"{name} ({number})" for number in count(2))
    return name if name not in taken else next(each for each in numbered if each not in taken)


def _days_runs(folder: Path) -> list[Run]:
    """Oldest first. Another drive, reference or rig begins another."""
    runs = []
    for path in sorted(folder.glob(f"{date.today()}-vials*.h5"), key=lambda p: (len(p.name), p.name)):
        with suppress(InputError, OSError):
            runs.append(Run(path))
    return runs


def run_for(folder: Path, choices: VialChoices, rig: Rig, name: str) -> tuple[Path, Protocol, set[str]]:
    """The day's run that a vial can join, or else a new one; and the names that the day has used."""
    runs = _days_runs(folder)
    taken = {sample.name for run in runs for sample in (*run.samples, *run.stated_samples)}
    for run in reversed(runs):
        stated = Run(run.path, amended=False).protocol
        if run.rig == rig and stated.model_dump() == choices.protocol(stated.samples[0]).model_dump():
            return run.path, stated, taken
    first = choices.sample(free_name(name, taken))
    return unused_path(folder / f"{date.today()}-vials.h5"), choices.protocol(first), taken


def days_vials(folder: Path) -> list[tuple[Path, Signal]]:
    return [(run.path, signal) for run in _days_runs(folder) for signal in run.signals()]


@lru_cache(maxsize=2)
def _sources(path: Path, quantity: Literal["iron", "viscosity"], _changed_ns: int) -> list[Source]:
    return read_references(path, quantity)


def _sources_of(choices: VialChoices) -> list[Source]:
    path = Path(choices.reference or "")
    return _sources(path, choices.quantity, path.stat().st_mtime_ns if path.is_file() else 0)


def drive_for_reference(choices: VialChoices) -> Drive | None:
    """The reference's strongest, unless it has the chosen one."""
    drives = {s.drive for source in _sources_of(choices) for s in source.signals}
    plain = [drive for drive in drives if drive.waveform == SINE and not drive.offset_t]
    for drive in plain:
        ratios = drive.frequency_hz / choices.frequency_hz, 1e3 * drive.amplitude_t / choices.amplitude_mt
        if all(abs(ratio - 1) < 0.005 for ratio in ratios):
            return None
    return max(plain, key=lambda drive: drive.amplitude_t * drive.frequency_hz, default=None)


def estimated(choices: VialChoices, signals: Sequence[Signal], *, progress: Progress) -> list[Estimate]:
    """One for each signal, with its reason if it has no number."""
    found = []
    for signal in signals:
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                stated = replace(signal, tracer=signal.tracer or choices.tracer)
                found += estimate(_sources_of(choices), stated, quantity=choices.quantity, progress=progress)
        except InputError as refusal:
            found.append(blank_estimate([signal], choices.quantity, "", str(refusal)))
    return found


def readout_of(found: Estimate) -> Column:
    is_relative = found.quantity == "iron" and found.iron_kg is None and found.amount is not None
    return RELATIVE_IRON if is_relative else READOUTS[found.quantity]


def table_row(signal: Signal, found: Estimate | None = None) -> dict[str, str]:
    """Bare numbers, so that a spreadsheet can take them."""

    def number(value: float | None, factor: float = 1.0) -> str:
        return "" if value is None else f"{value * factor:.4g}"

    levels, state = levels_of(signal), state_of([signal])
    row = {
        "Vial": signal.sample,
        "Drive": signal.drive.label,
        "A3 (µV)": number(levels.a3.value, 1e6),
        "A5/A3": number(levels.a5_a3.value),
        "Phase 3 (°)": number(levels.phase3_deg.value),
    }
    if found:
        reading = found.reading(readout := readout_of(found))
        numbers = (reading.value, *(reading.interval or (None, None)))
        row |= {
            n: number(v, readout.unit.factor)
            for n, v in zip((readout.heading, "From", "To"), numbers, strict=True)
        }
    return row | {"State": found.status if found and found.status != "ok" and state == "Measured" else state}
