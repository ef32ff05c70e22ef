"""Connecting to a rig so that each fault leaves a file with what led up to it."""

from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from mps_hardware.bench import open_bench
from mps_hardware.black_box import FaultEvidence
from mps_hardware.errors import RigFault
from mpsctl.fileio.new_files import new_file, unused_path
from mpsctl.rigs.loading import data_folder

FORMAT_VERSION = 1
_KEPT_FILES = 20


def faults_folder() -> Path:
    return data_folder() / "faults"


def keep_fault(fault: RigFault, evidence: FaultEvidence) -> None:
    content: dict[str, Any] = {
        "format": "mpsctl-fault",
        "format_version": FORMAT_VERSION,
        "simulated": evidence.rig.is_simulated,
        "fault": str(fault),
        "rig_name": evidence.rig.name,
        "rig": evidence.rig.model_dump_json(indent=1),
        "card": evidence.card,
        "steps": "\n".join(evidence.steps),
    }
    for number, (burst, traces) in enumerate(evidence.bursts, 1):
        volts = {"output": burst.output_v} | {name: trace.volts for name, trace in traces.items()}
        content[f"burst_{number}_rate_hz"] = burst.sample_rate_hz
        content |= {f"burst_{number}_{name}_v": each.astype(np.float32) for name, each in volts.items()}
    mark = "simulated-" if evidence.rig.is_simulated else ""
    path = unused_path(faults_folder() / f"{mark}fault-{datetime.now():%Y%m%d-%H%M%S-%f}.npz")
    with new_file(path) as draft:
        np.savez_compressed(draft, **content)
    fault.add_note(f"The last traces, steps and driver calls are in {path}.")
    # Practice on a simulated rig must not push a real rig's faults out.
    for old in sorted(path.parent.glob(f"{mark}fault-*.npz"))[:-_KEPT_FILES]:
        old.unlink()


connect = partial(open_bench, on_fault=keep_fault)


def fault_files(rig_name: str) -> list[Path]:
    """Those of one rig, oldest first."""
    found = []
    for path in sorted(faults_folder().glob("*fault-*.npz")):
        with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(path) as stored:
            if str(stored["rig_name"]) == rig_name:
                found.append(path)
    return found
