"""Finding and loading rig files and their calibration records. A record is never changed."""

import os
import re
from pathlib import Path

import platformdirs

from mps_analysis.errors import InputError
from mps_hardware.records import RECORD_TYPES, Record, Records
from mps_hardware.rig import Rig
from mpsctl.fileio.new_files import write_new_files
from mpsctl.fileio.toml import load_model

TEMPLATE = Path(__file__).with_name("rig_template.toml")
_PACKAGE = Path(__file__).parents[1]
_FILE_NAME = re.compile(r"(?P<kind>[a-z]+)-(?P<version>\d+)-\d{4}-\d\d-\d\d(?P<simulated>-simulated)?\.toml")


def shipped_folder(name: str) -> Path:
    """Inside the package when installed, beside it in a checkout."""
    installed = _PACKAGE / name
    return installed if installed.is_dir() else _PACKAGE.parent / name


def calibration_folder() -> Path:
    """The shipped rigs, tracers and scanners."""
    return shipped_folder("calibration")


def rig_names() -> list[str]:
    return sorted(path.stem for path in calibration_folder().glob("*.toml"))


def rig_path(name_or_path: str | Path) -> Path:
    """A shipped rig's name always means that rig, whatever lies in the working folder."""
    if isinstance(name_or_path, str) and name_or_path in rig_names():
        return calibration_folder() / f"{name_or_path}.toml"
    if not Path(name_or_path).is_file():
        raise InputError(
            f"There is no rig {str(name_or_path)!r}. Give the path of a rig file or one of the names "
            f"{', '.join(rig_names())}. Or set up a new rig (`mpsctl init`)."
        )
    return Path(name_or_path)


def load_rig(name_or_path: str | Path) -> Rig:
    """A rig, with its calibration records in force.

    name_or_path: a rig file, or `simulated`, `realistic`, `rough` or `paper`.
    """
    path = rig_path(name_or_path)
    rig = load_model(path, Rig)
    if "records" in rig.model_fields_set:
        raise InputError(f"{path} has a [records] table, but only a calibration makes records. Remove it.")
    return rig.changed(records=load_records(path, simulated=rig.is_simulated))


def rig_template() -> str:
    """A commented rig file with cautious limits."""
    return TEMPLATE.read_text(encoding="utf-8")


def records_folder(rig_file: Path) -> Path:
    """`NAME.records` beside the rig file. The shipped rigs have theirs with the user's data instead."""
    folder = rig_file.resolve().parent
    if folder == calibration_folder().resolve():
        folder = data_folder()
    return folder / f"{rig_file.stem}.records"


def data_folder() -> Path:
    try:
        return Path(os.environ.get("MPSCTL_DATA_DIR") or platformdirs.user_data_dir("mpsctl", False))
    except RuntimeError:
        # With no home folder, nothing is there and nothing can be saved.
        return Path(os.devnull)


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
    import tomlkit

    folder = records_folder(rig_file)
    version = max(_files_by_version(folder, record.kind, record.simulated), default=0) + 1
    mark = "-simulated" if record.simulated else ""
    path = folder / f"{record.kind}-{version:03d}-{record.made:%Y-%m-%d}{mark}.toml"
    content = {"kind": record.kind} | record.model_dump(exclude_none=True) | {"version": version}
    write_new_files({path: tomlkit.dumps(content).encode("utf-8")})
    return path


def _files_by_version(folder: Path, kind: str, simulated: bool) -> dict[int, Path]:
    names = {path: _FILE_NAME.fullmatch(path.name) for path in sorted(folder.glob(f"{kind}-*.toml"))}
    return {
        int(name["version"]): path
        for path, name in names.items()
        if name and bool(name["simulated"]) == simulated
    }
