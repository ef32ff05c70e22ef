"""The solver's version, as a digest of its source: nobody can forget to raise it."""

import hashlib
from pathlib import Path

from mps_analysis.models import TWO_WELL_MODELS

_PACKAGE = Path(__file__).parent.parent
_COMMON = (
    "drive.py",
    "particles.py",
    "dictionary/brown_axis.py",
    "dictionary/entry.py",
    "models/__init__.py",
)


def _digest(*patterns: str) -> str:
    paths = sorted({path for pattern in patterns for path in _PACKAGE.glob(pattern)}, key=Path.as_posix)
    # Reading as text gives Windows and Unix line ends the same digest.
    return hashlib.sha256("".join(path.read_text(encoding="utf-8") for path in paths).encode()).hexdigest()[
        :12
    ]


# Taken at import, so that an upgrade under a running program cannot lend its name to the old code.
_TWO_WELL = _digest(*_COMMON, "models/two_well/*.py")
_OTHERS = _digest(*_COMMON, "models/**/*.py")


def solver_version(model: str) -> str:
    return _TWO_WELL if model in TWO_WELL_MODELS else _OTHERS
