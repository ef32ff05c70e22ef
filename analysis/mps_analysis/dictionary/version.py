"""The solver's version, as a digest of its source: nobody can forget to raise it."""

import hashlib
from pathlib import Path

from mps_analysis.errors import SolverError
from mps_analysis.models import MODELS

_PACKAGE = Path(__file__).parent.parent
# A test holds these to all that the solvers import.
_COMMON = (
    "drive.py",
    "log_nodes.py",
    "particles.py",
    "dictionary/brown_axis.py",
    "dictionary/entry.py",
    "dictionary/grid.py",
    "models/__init__.py",
    "models/limits.py",
    "models/table.py",
)
TURNING = "coupled, turning field"
_SOURCES = {name: model.sources for name, model in MODELS.items()} | {
    TURNING: ("two_well/*.py", "turning/*.py")
}


def source_files(model: str) -> list[Path]:
    patterns = (*_COMMON, *(f"models/{pattern}" for pattern in _SOURCES[model]))
    found = {pattern: list(_PACKAGE.glob(pattern)) for pattern in patterns}
    if moved := [pattern for pattern, paths in found.items() if not paths]:
        raise ImportError(f"The solver's source {moved[0]} has moved, so its version cannot be told.")
    return sorted({path for paths in found.values() for path in paths}, key=Path.as_posix)


def _digest(model: str) -> str:
    # Reading as text gives Windows and Unix line ends the same digest.
    source = "".join(path.read_text(encoding="utf-8") for path in source_files(model))
    return hashlib.sha256(source.encode()).hexdigest()[:12]


# Taken at import, so that an upgrade under a running program cannot lend its name to the old code.
_VERSIONS = {model: _digest(model) for model in _SOURCES}


def require_version(model: str, version: str) -> None:
    """For work on a cluster, which is told which solver is meant."""
    if version != solver_version(model):
        raise SolverError(
            "A worker runs another version of mpsctl. Install the same one on the whole cluster."
        )


def solver_version(model: str) -> str:
    """Empty for a model that this version does not know."""
    return _VERSIONS.get(model, "")
