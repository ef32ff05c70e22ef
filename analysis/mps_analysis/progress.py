"""Telling how far a loop has come."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from mps_analysis.arrays import Progress

T = TypeVar("T")


def reporting(task: str, items: Sequence[T], progress: Progress | None) -> Iterator[T]:
    """Each item counts as done when the loop asks for the next."""
    for done, item in enumerate(items, 1):
        yield item
        if progress:
            progress(task, done, len(items))
