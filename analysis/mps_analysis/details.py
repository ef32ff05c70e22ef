"""The user's own columns, such as well, animal and tissue mass. They stay with their vial."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from statistics import fmean
from typing import TypeAlias

Detail: TypeAlias = str | int | float
# Before a heading, this says that the column is the user's, however like one of ours it looks.
DETAIL_MARK = "detail: "


class Details(dict[str, Detail]):
    """Text and numbers by their headings. It is part of a `Vial`, so it is never changed in place."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


NO_DETAILS = Details()


def headings_of(every: Iterable[Mapping[str, Detail]]) -> list[str]:
    """In the order of the user's sheet, though a row lacks the headings of its blank cells."""
    headings: list[str] = []
    for own in sorted(dict.fromkeys(map(tuple, every)), key=len, reverse=True):
        place = len(headings)
        for heading in reversed(own):
            if heading not in headings:
                headings.insert(place, heading)
            place = headings.index(heading)
    return headings


def joined(every: Sequence[Details]) -> Details:
    """Of the parts of one whole. Where they disagree, the cell lists what they say."""
    together = Details()
    for heading in headings_of(every):
        cells = list(dict.fromkeys(own[heading] for own in every if heading in own))
        together[heading] = cells[0] if len(cells) == 1 else "; ".join(map(str, cells))
    return together


def shared(every: Sequence[Details]) -> Details:
    """The cells that all of them have."""
    first, *others = every or [NO_DETAILS]
    return Details(item for item in first.items() if all(item in other.items() for other in others))


def telling_cells(entries: Sequence[tuple[Hashable, Hashable, Details]]) -> list[tuple[Detail | None, ...]]:
    """For each (whole, part, details), its cells in the columns that tell apart wholes of one name.

    The parts of a vial are its drives, and those of a signal its harmonics. Where two livers were measured
    at each drive, the animal tells them apart. A file's name differs too, but also from drive to drive.
    """
    parts_of: dict[Hashable, set[Hashable]] = defaultdict(set)
    for whole, part, _ in entries:
        parts_of[whole].add(part)

    def is_telling(heading: str) -> bool:
        cells_at, parts_with = defaultdict(set), defaultdict(set)
        for whole, part, details in entries:
            cells_at[whole, part].add(details.get(heading))
            parts_with[whole, details.get(heading)].add(part)
        lasts = [len(parts) > 1 or len(parts_of[whole]) == 1 for (whole, _), parts in parts_with.items()]
        return any(len(cells) > 1 for cells in cells_at.values()) and fmean(lasts) > 0.5

    telling = list(filter(is_telling, headings_of(details for *_, details in entries)))
    return [tuple(map(details.get, telling)) for *_, details in entries]
