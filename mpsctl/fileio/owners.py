"""Hidden files whose names say which process they belong to, so that others can tell when it is gone."""

import os
import re
import socket
import time
import uuid
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

_OWNER = re.compile(r"\.([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}\.\w+$")
_ours: set[str] = set()


@cache
def _computer() -> str:
    """Containers may share a name, but each counts its processes apart."""
    name = socket.gethostname()
    with suppress(OSError):
        name += str(Path("/proc/self/ns/pid").stat().st_ino)
    return f"{zlib.crc32(name.encode('utf-8', 'replace')):08x}"


def owned_path(folder: Path, label: str, suffix: str) -> Path:
    """A name that no other process will ever use. End its use with `discard`."""
    path = folder / f".{label}.{_computer()}-{os.getpid()}-{uuid.uuid4().hex[:8]}{suffix}"
    _ours.add(path.name)
    return path


def discard(path: Path) -> None:
    """What cannot be deleted now counts as abandoned, and goes with the next sweep."""
    _ours.discard(path.name)
    with suppress(OSError):
        path.unlink()


def owned_files(folder: Path, label: str, suffix: str) -> list[Path]:
    names = (path.name for path in folder.iterdir() if path.suffix == suffix)
    return [folder / n for n in names if (owner := _OWNER.search(n)) and n[: owner.start()] == f".{label}"]


def is_from_elsewhere(path: Path) -> bool:
    return _owner(path)[0] != _computer()


def is_abandoned(path: Path, silence_s: float) -> bool:
    """Whether its process has ended, as far as we can see, or has not touched it for `silence_s`."""
    computer, process_id = _owner(path)
    if computer == _computer():
        if process_id == os.getpid():
            return path.name not in _ours
        if not _is_running(process_id):
            return True
    try:
        return abs(time.time() - path.stat().st_mtime) > silence_s
    except FileNotFoundError:
        return True


def _owner(path: Path) -> tuple[str, int]:
    owner = _OWNER.search(path.name)
    return (owner[1], int(owner[2])) if owner else ("", 0)


def _is_running(process_id: int) -> bool:
    import psutil

    try:
        return bool(psutil.Process(process_id).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return bool(psutil.pid_exists(process_id))
