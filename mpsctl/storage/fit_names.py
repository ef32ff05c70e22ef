"""The fit files that stand beside a run and are named for it: run-fit.h5, run-fit-2.h5 and so on."""

import re
from collections.abc import Iterable
from pathlib import Path

from mpsctl.fileio.new_files import unused_path

_NAME = re.compile(r"(?P<run>.+)-fit(?:-(?P<number>\d+))?\.h5")


def fits_by_run(paths: Iterable[Path]) -> dict[Path, list[Path]]:
    """Those that are named as fits, oldest first, by their run's path without its suffix."""
    numbered = [
        (int(named["number"] or 1), path.with_name(named["run"]), path)
        for path in paths
        if (named := _NAME.fullmatch(path.name))
    ]
    fits: dict[Path, list[Path]] = {}
    for _, run, path in sorted(numbered):
        fits.setdefault(run, []).append(path)
    return fits


def fit_paths_of(run_path: Path) -> list[Path]:
    """Oldest first."""
    return fits_by_run(run_path.parent.glob("*.h5")).get(run_path.with_suffix(""), [])


def next_fit_path(run_path: Path) -> Path:
    """It comes after all others, even if an early one was deleted."""
    first, earlier = run_path.with_name(f"{run_path.stem}-fit.h5"), fit_paths_of(run_path)
    number = int(earlier[-1].stem.removeprefix(first.stem)[1:] or 1) + 1 if earlier else 0
    return unused_path(first.with_stem(f"{first.stem}-{number}") if number else first)
