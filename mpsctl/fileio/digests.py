"""The SHA-256 by which a result names its input files."""

import hashlib
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

# Large, since a thread waits for the interpreter's lock after each.
_BLOCK_BYTES = 16_000_000
_begun: dict[Path, Future[str]] = {}


def begin_sha256(paths: Iterable[Path]) -> None:
    """On the second core, for `sha256_of` to collect. A long run takes half a second."""
    pool = ThreadPoolExecutor(1)
    try:
        _begun.update({path: pool.submit(_sha256, path) for path in set(paths) if path.is_file()})
    finally:
        # After a Ctrl-C during its start, the thread would keep the program from ending.
        pool.shutdown(wait=False)


def sha256_of(path: Path) -> str:
    begun = _begun.pop(path, None)
    return begun.result() if begun else _sha256(path)


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK_BYTES):
            digest.update(block)
    return digest.hexdigest()
