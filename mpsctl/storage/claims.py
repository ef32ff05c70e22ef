"""One writer for each run, among all users and computers that see its folder.

The claim is a hidden file beside the run. It needs no lock, which shares often lack or keep to one computer.
"""

import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from mps_analysis.errors import InputError, Remark
from mpsctl.storage.parts import label_of

if TYPE_CHECKING:
    from filelock import SoftFileLease

_TOUCH_EVERY_S = 2.0
_WATCH_S = 10.0  # Clocks differ, so a writer sees for itself that another computer has fallen silent.
_SILENCE_S = 30.0
_MOMENT_S = 0.2


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    from filelock import Timeout

    lease = _lease(path)
    try:
        lease.acquire(timeout=_MOMENT_S if is_claimed(path) else 1.5 * _WATCH_S)
    except Timeout:
        text = (
            f"{path} is being measured by another program. Let that one end first. "
            f"If it ran on another computer and has crashed, try again in {_SILENCE_S:g} s."
        )
        raise InputError(Remark(text, "run in use")) from None
    try:
        yield
    finally:
        # A claim that cannot be deleted runs out.
        with suppress(OSError):
            lease.release()


def is_claimed(path: Path) -> bool:
    """filelock tells this only to a writer, but a reader may have no right to write."""
    lease = _lease(path)
    try:
        silent_s = abs(time.time() - Path(lease.lock_file).stat().st_mtime)
    except OSError:
        return False
    owner = lease.owner
    if owner is None or silent_s > _SILENCE_S:
        return False
    computer = owner.hostname.partition("?pidns-")[0]  # That marks a container.
    return computer != socket.gethostname() or _is_running(owner.pid)


def _lease(path: Path) -> "SoftFileLease":
    # It is slow to import, and a complete run is read without it.
    from filelock import SoftFileLease

    path = path.resolve()
    claim = path.with_name(f".{label_of(path).casefold()}.claim")
    return SoftFileLease(claim, lease_duration=_WATCH_S, heartbeat_interval=_TOUCH_EVERY_S)


def _is_running(process_id: int) -> bool:
    import psutil

    try:
        return bool(psutil.Process(process_id).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return bool(psutil.pid_exists(process_id))
