"""Speed and memory of the dictionary: python -m benchmarks.dictionary [cold] [scaling] [queries]

Each build runs the real command in a new process, with an empty cache and nothing compiled.
"""

import os
import sys
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from benchmarks.commands import Cost, run, show

PAPER_SIGNALS = 4680 * 6 * 6
_Result = TypeVar("_Result")


def build(folder: Path, options: str) -> Cost:
    return run(folder, "dictionary", "build", "--preset", "paper", *options.split())[1]


def build_cold(what: str, options: str) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        figures = build(Path(folder), options)
    show(what, figures)
    return figures


def cold() -> None:
    for window in ("third", "burst", "steady"):
        _, core_s, _ = build_cold(f"{PAPER_SIGNALS:,} signals, {window}", f"--window {window}")
        print(f"    {core_s / PAPER_SIGNALS * 1e6:.0f} µs of core time a signal")
    with tempfile.TemporaryDirectory() as folder:
        show("--preset paper (third and burst)", build(Path(folder), ""))
        show("The same from the cache", build(Path(folder), ""))


def scaling() -> None:
    """More anisotropies are the costly way to more particles: each needs its own solutions."""
    options = "--window third --frequency-hz 1000"
    small = build_cold("4,680 particles, 2 drives", options)
    large = build_cold("46,800 particles, 2 drives", f"{options} --anisotropies-kj-m3 1:10:0.0909")
    print(
        "    ten times the particles: {:.1f} × time, {:.1f} × core time, {:.1f} × memory".format(
            *np.divide(large, small)
        )
    )


def uncached(call: Callable[[], _Result]) -> _Result:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MPSCTL_CACHE_DIR"] = folder
        return call()


def queries() -> None:
    from mps_analysis.dictionary import PAPER_GRID, Condition, Dictionary, solve_table
    from mps_analysis.drive import THIRD, Drive
    from mps_analysis.models import respond, solve

    drive, harmonics = Drive(1000, 0.015), np.arange(3, 34, 2)
    condition = Condition(drive, THIRD, 298.5)
    chosen = np.random.default_rng(1).choice(len(PAPER_GRID.particles), 32, replace=False)
    particles = PAPER_GRID.particles.take(chosen)
    field_t = drive.field_t(np.arange(24 * 512) * 2 * np.pi / 512)
    (table,) = uncached(lambda: Dictionary().tables([condition]))
    calls = {
        "4,680 signals at a new viscosity": lambda: table.columns(0.0042, harmonics),
        "32 signals at a new viscosity": lambda: table.columns(0.0042, harmonics, chosen),
        "Solving 32 particles at one viscosity": lambda: solve(
            particles, 0.0042, drive, THIRD, 298.5, harmonics
        ),
        "Solving 32 particles for all viscosities": lambda: uncached(
            lambda: solve_table(particles, condition)
        ),
        "32 particles through a burst of 24 periods": lambda: respond(
            particles, 0.0042, field_t, 1 / 512e3, 298.5
        ),
    }
    for what, call in calls.items():
        print(f"{what:<44}{min(timeit.repeat(call, number=1, repeat=7)) * 1e3:8.2f} ms")


if __name__ == "__main__":
    parts = {"cold": cold, "scaling": scaling, "queries": queries}
    for name in sys.argv[1:] or parts:
        parts[name]()
