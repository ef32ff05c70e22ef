"""One owner for each card. The operating system frees the lock of a process that dies."""

import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mps_hardware.errors import RigRefusal
from mps_hardware.rig import Rig

# A note that asks for more comes from a clock that was set back.
_LONGEST_COOLING_S = 600


def _path(rig: Rig, suffix: str) -> Path:
    # On Windows each user has a temporary folder of their own, so all meet in the public one.
    shared = os.environ.get("PUBLIC") if sys.platform == "win32" else None
    folder = Path(os.environ.get("MPSCTL_LOCK_DIR") or shared or tempfile.gettempdir())
    return folder / f"mpsctl-{re.sub(r'[^a-z0-9]', '_', rig.daq.device.lower())}{suffix}"


@contextmanager
def own(rig: Rig) -> Iterator[None]:
    lock = FileLock(_path(rig, ".lock"), thread_local=False, mode=0o666)
    try:
        lock.acquire(timeout=0)
    except (Timeout, PermissionError):
        raise RigRefusal(
            f"{rig.daq.device} is in use by another mpsctl window or script. Close that one first."
        ) from None
    try:
        yield
    finally:
        lock.release()


def is_owned(rig: Rig) -> bool:
    """Whether a bench is open on this rig's card. A simulated rig is never shared, so never owned."""
    if rig.is_simulated:
        return False
    try:
        with own(rig):
            return False
    except RigRefusal:
        return True


def leave_cooling(rig: Rig, seconds: float) -> None:
    """Tell the next owner how long the coil must still cool."""
    with suppress(OSError):
        _path(rig, ".cooling").write_text(repr(time.time() + seconds), encoding="utf-8")


def cooling_left_s(rig: Rig) -> float:
    try:
        left_s = float(_path(rig, ".cooling").read_text(encoding="utf-8")) - time.time()
    except (OSError, ValueError):
        return 0.0
    return left_s if 0 < left_s <= _LONGEST_COOLING_S else 0.0
