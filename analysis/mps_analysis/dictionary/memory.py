"""Refusing work that cannot fit in memory, before any of it is done.

psutil knows the whole computer's memory only. A container or a cluster's batch job is killed far below that.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from mps_analysis.errors import InputError, Remark

_USABLE_SHARE = 0.5
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def require_memory(
    needed_bytes: float, what: str, advice: str = "Use coarser steps or narrower ranges."
) -> None:
    granted_bytes, source = min(_limits())
    limit_bytes = _USABLE_SHARE * granted_bytes
    if needed_bytes > limit_bytes:
        text = (
            f"{what} would need {needed_bytes / 1e9:,.1f} GB, but the limit is {limit_bytes / 1e9:,.1f} GB, "
            f"half of {source}. {advice}"
        )
        raise InputError(Remark(text, "memory"))


def _limits() -> Iterator[tuple[int, str]]:
    yield psutil.virtual_memory().total, "this computer's memory"
    # Windows has no such caps.
    with suppress(ImportError):
        import resource

        for cap in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (cap_bytes := resource.getrlimit(cap)[0]) != resource.RLIM_INFINITY:
                yield cap_bytes, "the memory that this process may use"
    for path in _container_limit_files():
        # No limit reads "max".
        with suppress(OSError, ValueError):
            yield int(path.read_bytes()), "the memory of this container or batch job"


def _container_limit_files() -> Iterator[Path]:
    """Of Linux's control groups, versions 2 and 1. Any group above ours may hold the limit."""
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text(encoding="utf-8").splitlines():
            _, controllers, name = line.split(":", 2)
            group = PurePosixPath(name.lstrip("/"))
            for each in (group, *group.parents):
                if not controllers:
                    yield _GROUPS / each / "memory.max"
                elif "memory" in controllers.split(","):
                    yield _GROUPS / "memory" / each / "memory.limit_in_bytes"
