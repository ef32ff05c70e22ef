"""Finding and loading rig files."""

from pathlib import Path

from mps_analysis.errors import InputError
from mps_hardware.rig import Rig
from mpsctl.files.toml import load_model
from mpsctl.record_files import load_records

_PACKAGE = Path(__file__).parent


def calibration_folder() -> Path:
    """The shipped rigs and tracers: inside the package when installed, beside it in a checkout."""
    installed = _PACKAGE / "calibration"
    return installed if installed.is_dir() else _PACKAGE.parent / "calibration"


def rig_names() -> list[str]:
    return sorted(path.stem for path in calibration_folder().glob("*.toml"))


def rig_path(name_or_path: str | Path) -> Path:
    """A shipped rig's name always means that rig, whatever lies in the working folder."""
    if isinstance(name_or_path, str) and name_or_path in rig_names():
        return calibration_folder() / f"{name_or_path}.toml"
    if not Path(name_or_path).is_file():
        raise InputError(
            f"There is no rig {str(name_or_path)!r}. Give the path of a rig file or one of the names "
            f"{', '.join(rig_names())}. `mpsctl init` writes a rig file to start from."
        )
    return Path(name_or_path)


def load_rig(name_or_path: str | Path) -> Rig:
    """A rig file or a shipped rig (simulated, realistic, paper), with the calibration records in force."""
    path = rig_path(name_or_path)
    rig = load_model(path, Rig)
    if "records" in rig.model_fields_set:
        raise InputError(
            f"{path} has a [records] table, but only `mpsctl calibrate` makes records. Remove it."
        )
    return rig.changed(records=load_records(path, simulated=rig.is_simulated))


def rig_template() -> str:
    """A commented rig file with cautious limits."""
    return (_PACKAGE / "rig_template.toml").read_text(encoding="utf-8")
