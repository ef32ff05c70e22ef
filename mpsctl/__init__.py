"""Run a magnetic particle spectrometer and explain what it measures.

The names in `__all__` are the public Python API: __init__.pyi lists them, and docs/api.md describes
them. Every module below is internal. Names load on first use, which keeps the command line quick.
"""

import ast
import importlib
from pathlib import Path
from typing import Any

_HOME_OF = {
    alias.name: str(statement.module)
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("mpsctl")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'mpsctl' has no attribute {name!r}")
    found = getattr(importlib.import_module(_HOME_OF[name]), name)
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return __all__
