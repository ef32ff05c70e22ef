"""How records map to HDF5. docs/formats.md describes the layout for other programs."""

import dataclasses
from typing import Any

import h5py
import numpy as np

from mps_analysis.drive import Drive, Waveform
from mps_hardware.receive import ReceiveSettings
from mpsctl.storage.acquisitions import Bursts, Header

FORMAT = "mpsctl-run"
FORMAT_VERSION = 1

COMPLETE = "complete"
UNFINISHED = "unfinished"

_PLAIN_FIELDS = [f.name for f in dataclasses.fields(Header) if f.name not in ("drive", "receive")]
_RECEIVE_PREFIX = "receive_"


def entry_name(index: int) -> str:
    return f"{index:06d}"


def plain(value: Any) -> Any:
    """An attribute as a Python value."""
    if isinstance(value, np.ndarray):
        return tuple(value.tolist())
    return value.item() if isinstance(value, np.generic) else value


def write_acquisition(group: h5py.Group, header: Header, bursts: Bursts) -> None:
    drive = header.drive
    group.attrs.update({name: getattr(header, name) for name in _PLAIN_FIELDS})
    group.attrs.update({_RECEIVE_PREFIX + key: value for key, value in header.receive.model_dump().items()})
    group.attrs.update(
        # h5py would store a bool as an enum, which MATLAB reads as text.
        clipped=np.int8(header.clipped),
        hum_harmonics=np.array(header.hum_harmonics, dtype=np.int64),
        frequency_hz=drive.frequency_hz,
        amplitude_t=drive.amplitude_t,
        offset_t=drive.offset_t,
        waveform=drive.waveform.name,
        waveform_coefficients=np.array(drive.waveform.coefficients),
    )
    for name, array in vars(bursts).items():
        if array is not None:
            group[name] = array


def read_header(group: h5py.Group) -> Header:
    stored = {name: plain(value) for name, value in group.attrs.items()}
    stored["clipped"] = bool(stored["clipped"])
    waveform = Waveform(stored["waveform"], stored["waveform_coefficients"])
    receive = {k.removeprefix(_RECEIVE_PREFIX): v for k, v in stored.items() if k.startswith(_RECEIVE_PREFIX)}
    return Header(
        drive=Drive(stored["frequency_hz"], stored["amplitude_t"], stored["offset_t"], waveform),
        receive=ReceiveSettings.model_validate(receive),
        **{name: stored[name] for name in _PLAIN_FIELDS},
    )


def read_bursts(group: h5py.Group) -> Bursts:
    """Without the single pulses, which no analysis needs."""
    required = [f.name for f in dataclasses.fields(Bursts) if f.default is dataclasses.MISSING]
    return Bursts(**{name: group[name][()] for name in required})
