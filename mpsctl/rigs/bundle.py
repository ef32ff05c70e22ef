"""One zip file with all that is needed to help a lab from afar. Nothing is sent anywhere."""

import json
import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from mps_hardware.rig import Rig
from mpsctl.fileio.new_files import new_file
from mpsctl.rigs.fault_files import fault_files, faults_folder
from mpsctl.rigs.findings import SetupFinding
from mpsctl.rigs.loading import records_folder

FORMAT_VERSION = 1
_LAST_FAULTS = 5


def write_bundle(path: Path, rig: Rig, rig_file: Path | None, findings: Sequence[SetupFinding]) -> list[str]:
    """Returns the names of what it holds."""
    about = {"format": "mpsctl-bundle", "format_version": FORMAT_VERSION, "simulated": rig.is_simulated}
    # A fault names its file. The folder's path would give the user's name away.
    findings = [replace(each, text=each.text.replace(str(faults_folder()), "faults")) for each in findings]
    texts = {
        "findings.json": json.dumps(about | {"findings": [*map(asdict, findings)]}, indent=1),
        "versions.json": json.dumps(_versions(), indent=1),
        "rig-in-force.json": rig.model_dump_json(indent=1),
    }
    files = {f"faults/{file.name}": file for file in fault_files(rig.name)[-_LAST_FAULTS:]}
    if rig_file:
        records = sorted(records_folder(rig_file).glob("*-*.toml"))
        files = {"rig.toml": rig_file} | {f"rig.records/{file.name}": file for file in records} | files
    with new_file(path) as draft, ZipFile(draft, "w", ZIP_DEFLATED) as archive:
        for name, text in texts.items():
            archive.writestr(name, text)
        for name, file in files.items():
            archive.writestr(name, file.read_bytes())
    return [*texts, *files]


def _versions() -> dict[str, str]:
    versions = {"system": platform.platform(), "python": platform.python_version()}
    for requirement in ("mpsctl", *(metadata.requires("mpsctl") or ())):
        name = re.split(r"[^\w.-]", requirement)[0]
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
