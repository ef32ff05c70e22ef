"""The order of work for one sample, from the start or from wherever it was interrupted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mps_analysis.drive import Drive
from mpsctl.protocol import Protocol
from mpsctl.storage.acquisitions import Header, Role


@dataclass(frozen=True)
class Step:
    """One thing in the chamber, measured at these drives. Each has its `Header.point` beside it."""

    role: Role
    points: dict[Drive, int]


def remaining_steps(
    protocol: Protocol, drives: Sequence[Drive], done: Sequence[Header] = ()
) -> Iterator[Step]:
    """`done` holds the acquisitions of the present attempt.

    The first step is always an empty one. After an interruption the drive is tuned anew, which makes an old
    empty stale: the fresh one closes what was measured and opens what was not.
    """
    every = protocol.points_per_background
    measured = dict.fromkeys(drives, 0)
    unclosed: set[Drive] = set()
    for header in done:
        if header.role == "sample":
            measured[header.drive] = header.point + 1
            unclosed.add(header.drive)
        else:
            unclosed.discard(header.drive)

    def empty_step(chosen: set[Drive]) -> Step:
        return Step("empty", {drive: -(-measured[drive] // every) for drive in drives if drive in chosen})

    if opening := unclosed | {drive for drive in drives if measured[drive] < protocol.points}:
        yield empty_step(opening)
    unclosed = set()
    for point in range(min(measured.values()), protocol.points):
        due = {drive: point for drive in drives if measured[drive] == point}
        yield Step("sample", due)
        measured |= dict.fromkeys(due, point + 1)
        unclosed |= set(due)
        if (point + 1) % every == 0 or point + 1 == protocol.points:
            yield empty_step(unclosed)
            unclosed = set()
