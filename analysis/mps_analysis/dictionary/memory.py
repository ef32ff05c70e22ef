"""Refusing work that cannot fit in memory, before any of it is done."""

import psutil

from mps_analysis.errors import InputError

_USABLE_SHARE = 0.5


def require_memory(needed_bytes: float, what: str) -> None:
    limit_bytes = _USABLE_SHARE * psutil.virtual_memory().total
    if needed_bytes > limit_bytes:
        raise InputError(
            f"{what} would need {needed_bytes / 1e9:,.1f} GB, but the limit is {limit_bytes / 1e9:,.1f} GB, "
            "half of this computer's memory. Use coarser steps or narrower ranges."
        )
