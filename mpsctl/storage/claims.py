"""One writer for each run, among all users and computers that see its folder.

A writer lays an empty file of its own beside the run, and only then looks for those of others. Of two that do
so at once, at least one sees the other and steps back. That needs no lock, which shares often lack or keep to
one computer, and a reader can tell that a run is claimed without writing anything.
"""

import random
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mps_analysis.errors import InputError, Remark
from mpsctl.fileio import owners

_SUFFIX = ".claim"
_TOUCH_EVERY_S, _SILENCE_S = 2.0, 30.0
_ATTEMPTS, _LONGEST_PAUSE_S = 8, 0.1


def is_claimed(path: Path) -> bool:
    try:
        return any(not owners.is_abandoned(claim, _SILENCE_S) for claim in _claims(path))
    except OSError:
        return False


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    claim, released = _claim(path), threading.Event()
    toucher = threading.Thread(target=_keep_fresh, args=(claim, released), name="run-claim", daemon=True)
    try:
        toucher.start()
        yield
    finally:
        released.set()
        if toucher.is_alive():
            toucher.join()
        owners.discard(claim)


def _place(path: Path) -> tuple[Path, str]:
    """However the run's name is spelt. The label leaves room for the rest of a claim's name."""
    path = path.resolve()
    return path.parent, path.name.casefold().encode("utf-8", "replace")[:200].decode("utf-8", "ignore")


def _claims(path: Path) -> list[Path]:
    return owners.owned_files(*_place(path), _SUFFIX)


def _claim(path: Path) -> Path:
    for _ in range(_ATTEMPTS):
        claim = owners.owned_path(*_place(path), _SUFFIX)
        try:
            claim.touch()
            rivals = [other for other in _claims(path) if other != claim and not _clear_if_dead(other)]
        except BaseException:
            owners.discard(claim)
            raise
        if not rivals:
            return claim
        owners.discard(claim)
        time.sleep(random.SystemRandom().uniform(0, _LONGEST_PAUSE_S))
    text = f"{path} is being measured by another program. Let that one end first."
    if owners.is_from_elsewhere(rivals[0]):
        text += f" It runs on another computer. If it has crashed, try again in {_SILENCE_S:g} s."
    raise InputError(Remark(text, "run in use"))


def _clear_if_dead(claim: Path) -> bool:
    if not owners.is_abandoned(claim, _SILENCE_S):
        return False
    if owners.is_from_elsewhere(claim):
        # That computer's clock may be wrong, so see for ourselves that it has fallen silent.
        with suppress(FileNotFoundError):
            touched_ns = claim.stat().st_mtime_ns
            time.sleep(2.5 * _TOUCH_EVERY_S)
            if claim.stat().st_mtime_ns != touched_ns:
                return False
    owners.discard(claim)
    return True


def _keep_fresh(claim: Path, released: threading.Event) -> None:
    while not released.wait(_TOUCH_EVERY_S):
        with suppress(OSError):
            claim.touch()
