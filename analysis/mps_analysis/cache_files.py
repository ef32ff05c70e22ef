"""Files of a cache. Each starts with the SHA-256 of a key and its content.

One that is damaged, half-written, out of date or under a wrong name fails that check and counts as missing.
"""

import hashlib
from pathlib import Path

_DIGEST_BYTES = 32


def load(path: Path, key: bytes) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[_DIGEST_BYTES:]
    return content if stored[:_DIGEST_BYTES] == hashlib.sha256(key + content).digest() else None


def store(path: Path, key: bytes, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(hashlib.sha256(key + content).digest() + content)
