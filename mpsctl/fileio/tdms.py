"""LabVIEW's and DAQmx's binary TDMS files."""

import logging
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mps_analysis.errors import InputError
from mpsctl.fileio.hdf5 import refusing_damage
from mpsctl.fileio.mat import LIMIT_BYTES, require_few_values
from mpsctl.fileio.recording import Recording, Stated, joined, named_column, stated_unit
from mpsctl.fileio.text import require_file, starts_with

# DAQmx writes 1 for the length of a waveform, whatever it is.
_SHORTEST_SHOT = 16


def is_tdms(path: Path) -> bool:
    return starts_with(path, b"TDSm")


def read_tdms(path: Path) -> Recording:
    """Groups with the same channels are shots. Otherwise a channel is named `group.channel`."""
    import nptdms

    # What it would print of a file that is cut short is refused below.
    nptdms.log.log_manager.set_level(logging.CRITICAL)
    require_file(path, LIMIT_BYTES, "a trace")
    with refusing_damage(path, "a TDMS file"), nptdms.TdmsFile.open(path, raw_timestamps=True) as file:
        # A program that streams may never write the last segment's length.
        ends = (file.file_status.channel_statuses or {}).values()
        is_whole = ends and all(end.read_length == end.expected_length for end in ends)
        if file.file_status.incomplete_final_segment and not is_whole:
            raise InputError(
                f"{path} is cut short. Close it in the program that writes it, or copy it again."
            )
        groups = [
            [channel for channel in group.channels() if len(channel) and channel.dtype.kind in "iuf"]
            for group in file.groups()
        ]
        if not (groups := [group for group in groups if group]):
            raise InputError(f"{path} holds no channel of numbers.")
        require_few_values(path, sum(len(channel) for group in groups for channel in group))
        return _side_by_side(groups, path)


def _side_by_side(groups: list[list[Any]], path: Path) -> Recording:
    alike: dict[tuple[str, ...], list[list[Any]]] = defaultdict(list)
    for group in groups:
        alike[tuple(channel.name if len(group) > 1 else channel.path for channel in group)].append(group)
    parts, coarser = [], []
    for shots in alike.values():
        # A logger may add thinned copies of its data.
        finest = min(_step_s(shot[0]) or 1 for shot in shots)
        kept = [shot for shot in shots if (_step_s(shot[0]) or 1) < 1.001 * finest]
        coarser += [repr(shot[0].group_name) for shot in shots if shot not in kept]
        # Every shot has its own start. But groups of other channels are on one clock.
        firsts = [max(shot, key=len) for shot in kept]
        if len(kept) == 1:
            firsts = [max((channel for group in groups for channel in group), key=len)]
        recordings = [_recording(*each, len(alike) == 1) for each in zip(kept, firsts, strict=True)]
        parts.append(joined(recordings, path))
    notes = [f"These groups are sampled more slowly, and are not used: {', '.join(coarser)}."]
    return replace(
        max(parts, key=lambda part: sum(len(column.values) for column in part.columns)),
        columns=[column for part in parts for column in part.columns],
        notes=notes if coarser else [],
    )


def _recording(channels: list[Any], first: Any, is_one_group: bool) -> Recording:
    """Times count from those of the channel `first`."""
    columns = [
        replace(
            named_column(
                channel.name if is_one_group else f"{channel.group_name}.{channel.name}",
                np.asarray(channel[:], dtype=float),
                stated_unit(str(channel.properties.get("unit_string", ""))),
            ),
            step_s=_step_s(channel),
            delay_s=_delay_s(channel, first),
        )
        for channel in channels
    ]
    longest = max(channels, key=len)
    shot_rows = int(longest.properties.get("wf_samples", 0))
    starts = range(shot_rows, len(longest), shot_rows) if shot_rows >= _SHORTEST_SHOT else ()
    return Recording(columns, Stated(step_s=_step_s(first), start_s=_offset_s(first)), starts)


def _step_s(channel: Any) -> float | None:
    # A waveform that was given no timing has a step of 1.
    step_s = float(channel.properties.get("wf_increment", 1))
    return step_s if 0 < step_s < 1 else None


def _offset_s(channel: Any) -> float:
    return float(channel.properties.get("wf_start_offset", 0))


def _delay_s(channel: Any, first: Any) -> float:
    delay_s = _offset_s(channel) - _offset_s(first)
    ours, theirs = (each.properties.get("wf_start_time") for each in (channel, first))
    # A clock that was never set stands at 0.
    if getattr(ours, "seconds", 0) and getattr(theirs, "seconds", 0):
        delay_s += ours.seconds - theirs.seconds + (ours.second_fractions - theirs.second_fractions) / 2**64
    return delay_s
