"""Running the real command in a new process, and what that costs."""

import os
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float
    core_seconds: float
    peak_mb: float


def search_path(checkout: Path) -> str:
    """The PYTHONPATH that puts another checkout before the installed one."""
    return os.pathsep.join(str(checkout.absolute() / part) for part in (".", "hardware", "analysis"))


def run(
    folder: Path, *arguments: object, checkout: Path | None = None, program: Sequence[str] = ("-m", "mpsctl")
) -> tuple[str, Cost]:
    """What it prints. Its tables and compiled code are kept in `folder`, so an empty one is a cold start."""
    folders = {"MPSCTL_CACHE_DIR": str(folder / "cache"), "NUMBA_CACHE_DIR": str(folder / "compiled")}
    if checkout:
        folders["PYTHONPATH"] = search_path(checkout)
    # Users' Python keeps its bytecode.
    folders["PYTHONDONTWRITEBYTECODE"] = ""
    command = [sys.executable, "-P", *program, *map(str, arguments)]
    started_s, core_s, peak_bytes = time.perf_counter(), 0.0, 0
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        process = psutil.Popen(command, env=os.environ | folders, stdout=out, stderr=err)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                core_s, peak_bytes = sum(process.cpu_times()[:2]), max(peak_bytes, process.memory_info().rss)
            time.sleep(0.02)
        printed = err if process.returncode else out
        printed.seek(0)
        text = printed.read().decode(errors="replace")
    if process.returncode:
        sys.exit(text)
    return text, Cost(time.perf_counter() - started_s, core_s, peak_bytes / 1e6)


def show(what: str, cost: Cost) -> None:
    print("{:<60}{:6.1f} s {:6.1f} core s {:6.0f} MB".format(what, *cost), flush=True)
