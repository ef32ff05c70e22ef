"""Run a magnetic particle spectrometer and explain what it measures.

The names in `__all__` are the public Python API, and docs/scripting.md describes them. Every module below is
internal. Names load on first use, which keeps the command line quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mps_analysis.drive import Drive as Drive

_HOMES = {
    "mps_analysis.drive": "Drive Waveform",
    "mps_analysis.errors": "DataWarning InputError SolverError",
    "mps_analysis.fitting": "Fit FitOptions",
    "mps_analysis.signal": "Signal",
    "mps_hardware.errors": "RigFault RigRefusal Stopped",
    "mpsctl.acquisition.messages": "Control Event Prompt",
    "mpsctl.analyse": "fit_tracers predict_signals",
    "mpsctl.fitfile": "load_fit save_fits",
    "mpsctl.inputs": "read_signals",
    "mpsctl.protocol": "Protocol Sample load_protocol",
    "mpsctl.rigs": "load_rig",
    "mpsctl.runs.run": "Run open_run",
    "mpsctl.study": "Result dry_run measure",
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'mpsctl' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOME_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
