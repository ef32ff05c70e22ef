"""Where a rig's calibration records are kept. A record is written once and never changed."""

import os
import re
from pathlib import Path

import platformdirs
import tomli_w

from mps_analysis.errors import InputError
from mps_hardware.records import RECORD_TYPES, Record, Records
from mpsctl.files.toml import load_model
from mpsctl.output import new_file

_FILE_NAME = re.compile(r"(?P<kind>[a-z]+)-(?P<version>\d+)-\d{4}-\d\d-\d\d(?P<simulated>-simulated)?\.toml")


def records_folder(rig_file: Path) -> Path:
    """`NAME.records` beside the rig file. The shipped rigs have theirs with the user's data instead."""
    from mpsctl.rigs import calibration_folder  # That module loads rigs through this one.

    folder = rig_file.resolve().parent
    if folder == calibration_folder().resolve():
        folder = Path(os.environ.get("MPSCTL_DATA_DIR") or platformdirs.user_data_dir("mpsctl", False))
    return folder / f"{rig_file.stem}.records"


def load_records(rig_file: Path, *, simulated: bool) -> Records:
    """The newest record of each kind. Those from a rig's simulated days never apply to the real one."""
    in_force = {}
    for kind, model in RECORD_TYPES.items():
        if files := _files_by_version(records_folder(rig_file), kind, simulated):
            path = files[max(files)]
            in_force[kind] = load_model(path, model)
            if in_force[kind].simulated != simulated:
                raise InputError(f"{path}: its name and its key `simulated` disagree. Move the file away.")
    return Records.model_validate(in_force)


def save_record(record: Record, rig_file: Path) -> Path:
    """Write the record as the next version of its kind, which puts it in force."""
    folder = records_folder(rig_file)
    version = max(_files_by_version(folder, record.kind, record.simulated), default=0) + 1
    mark = "-simulated" if record.simulated else ""
    path = folder / f"{record.kind}-{version:03d}-{record.made:%Y-%m-%d}{mark}.toml"
    with new_file(path) as scratch:
        content = {"kind": record.kind} | record.model_dump() | {"version": version}
        scratch.write_text(tomli_w.dumps(content), encoding="utf-8")
    return path


def _files_by_version(folder: Path, kind: str, simulated: bool) -> dict[int, Path]:
    names = {path: _FILE_NAME.fullmatch(path.name) for path in sorted(folder.glob(f"{kind}-*.toml"))}
    return {
        int(name["version"]): path
        for path, name in names.items()
        if name and bool(name["simulated"]) == simulated
    }
