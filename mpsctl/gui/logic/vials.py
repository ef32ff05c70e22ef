"""Single vials, which gather in one run for each day. What reads a file runs in a worker."""

import math
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from mps_analysis.drive import SINE, Drive
from mps_analysis.errors import InputError
from mps_analysis.measurements.screening import bench_doubt
from mps_analysis.sensing.match import Source
from mps_analysis.signal import Signal
from mps_hardware.rig import Rig
from mpsctl.display.cells import unused_name
from mpsctl.fileio.new_files import unused_path
from mpsctl.fileio.toml import validate_model
from mpsctl.gui.logic.draft import first_drive, typed_number
from mpsctl.options import SAMPLE
from mpsctl.protocol import Label, Positive, Protocol, Sample
from mpsctl.storage.run import Run
from mpsctl.workflows.references import read_references

FRESH_S = 120.0


class VialChoices(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    frequency_hz: Positive = Field(1000, title="Frequency, Hz")
    amplitude_mt: Positive = Field(10, title="Amplitude, mT")
    pulses: int = Field(8, ge=2, le=10_000, title="Pulses a repeat")
    tracer: Label = SAMPLE["tracer"].field()
    temperature_k: float | None = SAMPLE["temperature_k"].field()
    reference: str | None = Field(
        None,
        title="Reference",
        description="A fit, or a run of standards, in place of the standards of today.",
    )
    quantity: Literal["iron", "viscosity"] = Field("iron", title="Read off it")

    @property
    def reference_name(self) -> str:
        return Path(self.reference or "").name

    def sample(self, name: str, iron_mg: float | None = None) -> Sample:
        if not name:
            raise InputError("Give the vial a name first.")
        stated = self.model_dump(include={"tracer", "temperature_k"}, exclude_none=True)
        return validate_model({"name": name, "iron_mg": iron_mg, **stated}, Sample, "The vial")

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


@dataclass(frozen=True, eq=False)
class DayVial:
    path: Path
    signal: Signal
    rig: Rig
    time: str  # In ISO 8601.

    def is_standard_for(self, other: "DayVial") -> bool:
        """A new calibration of the coil changes the field that a drive of the same name gives."""
        own, theirs = ((each.signal.drive, each.rig.sensitivity_t_per_a) for each in (self, other))
        return bool(self.signal.iron_kg) and own == theirs and not bench_doubt(self.signal)


def recalled_choices(rig: Rig | None, values: dict[str, Any]) -> VialChoices:
    with suppress(InputError):
        return validate_model(first_drive(rig) | values, VialChoices, "The settings")
    return VialChoices()


def typed_iron_mg(text: str) -> float | None:
    """A bare number is in µg."""
    bare_ug = typed_number(text)
    iron_mg = bare_ug / 1e3 if isinstance(bare_ug, int | float) else typed_number(text, "iron_mg")
    if isinstance(iron_mg, str) or not (iron_mg is None or 0 < iron_mg < math.inf):
        raise InputError(f"A standard's iron is a mass above 0, such as 50 or 0.2 mg, and not “{text}”.")
    return iron_mg


def following(name: str) -> str:
    """`vial 09` is followed by `vial 10`."""
    if not (found := re.fullmatch(r"(.*?)(\d{1,9})", name)):
        return f"{name} 2"
    return f"{found[1]}{int(found[2]) + 1:0{len(found[2])}d}"


def freely_named(sample: Sample, taken: Collection[str]) -> Sample:
    return sample.model_copy(update={"name": unused_name(sample.name, taken, "{} ({})")})


def _days_runs(folder: Path) -> list[Run]:
    """Oldest first. Another drive, reference or rig begins another."""
    runs = []
    for path in sorted(folder.glob(f"{date.today()}-vials*.h5"), key=lambda p: (len(p.name), p.name)):
        with suppress(InputError, OSError):
            runs.append(Run(path))
    return runs


def run_for(folder: Path, choices: VialChoices, rig: Rig, vial: Sample) -> tuple[Path, Protocol, set[str]]:
    """The day's run that a vial can join, or else a new one; and the names that the day has used."""
    runs = _days_runs(folder)
    taken = {sample.name for run in runs for sample in (*run.samples, *run.stated_samples)}
    for run in reversed(runs):
        stated = Run(run.path, amended=False).protocol
        if run.rig == rig and stated.model_dump() == choices.protocol(stated.samples[0]).model_dump():
            return run.path, stated, taken
    first = freely_named(vial, taken)
    return unused_path(folder / f"{date.today()}-vials.h5"), choices.protocol(first), taken


def days_vials(folder: Path, rig: Rig) -> list[DayVial]:
    """Those of this rig alone, in the order of their measuring."""
    vials = []
    for run in _days_runs(folder):
        if (run.rig.name, run.simulated) == (rig.name, rig.is_simulated):
            for signal in run.signals():
                time = datetime.fromisoformat(run.started_utc) + timedelta(seconds=signal.time_s or 0)
                vials.append(DayVial(run.path, signal, run.rig, time.isoformat()))
    return sorted(vials, key=lambda vial: vial.time)


@lru_cache(maxsize=2)
def _sources(path: Path, quantity: Literal["iron", "viscosity"], _changed_ns: int) -> list[Source]:
    return read_references(path, quantity)


def sources_of(choices: VialChoices) -> list[Source]:
    path = Path(choices.reference or "")
    return _sources(path, choices.quantity, path.stat().st_mtime_ns if path.is_file() else 0)


def drive_for_reference(choices: VialChoices) -> Drive | None:
    """The reference's strongest, unless it has the chosen one."""
    drives = {s.drive for source in sources_of(choices) for s in source.signals}
    plain = [drive for drive in drives if drive.waveform == SINE and not drive.offset_t]
    for drive in plain:
        ratios = drive.frequency_hz / choices.frequency_hz, 1e3 * drive.amplitude_t / choices.amplitude_mt
        if all(abs(ratio - 1) < 0.005 for ratio in ratios):
            return None
    return max(plain, key=lambda drive: drive.amplitude_t * drive.frequency_hz, default=None)
