"""What is to be said of files, gathered while several are read."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from mps_analysis.errors import DataWarning, Remark, kind_of

_GATHERED: ContextVar[list[tuple[Path, str]] | None] = ContextVar("gathered notes", default=None)


@contextmanager
def warning_once() -> Iterator[list[tuple[Path, str]]]:
    """What several traces that are read within have in common draws one warning, whatever its numbers."""
    if (outer := _GATHERED.get()) is not None:
        yield outer
        return
    gathered: list[tuple[Path, str]] = []
    token = _GATHERED.set(gathered)
    try:
        yield gathered
    finally:
        _GATHERED.reset(token)
    alike: dict[str, dict[Path, str]] = defaultdict(dict)
    for path, note in gathered:
        alike[re.sub(r"(?<!\w)-?\d[\d.,]*", "", note)][path] = note
    for of_files in alike.values():
        (path, note), *others = of_files.items()
        more = f", and likewise {len(others)} more" if others else ""
        warnings.warn(Remark(f"{path.name}{more}: {note}", kind_of(note)), DataWarning, stacklevel=3)
