"""LabVIEW's and DAQmx's binary TDMS files."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from mps_analysis.errors import InputError
from mpsctl.fileio.hdf5 import refusing_damage
from mpsctl.fileio.mat import LIMIT_BYTES, require_few_values
from mpsctl.fileio.recording import Recording, Stated, joined, named_column, stated_unit
from mpsctl.fileio.text import require_file, starts_with


def is_tdms(path: Path) -> bool:
    return starts_with(path, b"TDSm")


def read_tdms(path: Path) -> Recording:
    """Groups with the same channels are shots. Otherwise a channel is named `group.channel`."""
    import nptdms

    # What it would print of a file that is cut short is refused below.
    nptdms.log.log_manager.set_level(logging.CRITICAL)
    require_file(path, LIMIT_BYTES, "a trace")
    with refusing_damage(path, "a TDMS file"), nptdms.TdmsFile.open(path) as file:
        if file.file_status.incomplete_final_segment:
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
        if len({tuple(channel.name for channel in group) for group in groups}) == 1 and len(groups[0]) > 1:
            return joined([_recording(group, path, is_one_group=True) for group in groups], path)
        return _recording(
            [channel for group in groups for channel in group], path, is_one_group=len(groups) == 1
        )


def _recording(channels: list[Any], path: Path, *, is_one_group: bool) -> Recording:
    def of_all(name: str) -> float | None:
        found = {float(channel.properties[name]) for channel in channels if name in channel.properties}
        if len(found) > 1 and name != "wf_samples":
            raise InputError(
                f"{path}: its channels differ in {name}, so they have no common time. Export two that do."
            )
        return min(found, default=None)

    columns = [
        named_column(
            channel.name if is_one_group else f"{channel.group_name}.{channel.name}",
            np.asarray(channel[:], dtype=float),
            stated_unit(str(channel.properties.get("unit_string", ""))),
        )
        for channel in channels
    ]
    # A waveform that was given no timing has a step of 1.
    step_s, rows = of_all("wf_increment"), len(columns[0].values)
    stated = Stated(step_s=step_s if step_s and 0 < step_s < 1 else None, start_s=of_all("wf_start_offset"))
    shot_rows = max(int(of_all("wf_samples") or rows), 1)
    return Recording(columns, stated, range(shot_rows, rows, shot_rows))
