"""How a run maps to HDF5. docs/formats.md describes the layout for other programs."""

import dataclasses
import math
from typing import Any

import numpy as np

from mps_analysis.drive import Drive, Waveform
from mps_analysis.errors import Remark
from mps_hardware.receive import ReceiveSettings
from mpsctl.fileio.hdf5 import Damage
from mpsctl.storage.acquisitions import Bursts, Header
from mpsctl.storage.checksums import StoredEntry, plain
from mpsctl.storage.leniency import LenientReader, despite_limits

FORMAT, SUFFIXES = "mpsctl-run", (".h5", ".hdf5")
FIT_FORMAT = "mpsctl-fit"  # Named here, since `fit_file.py` loads the whole solver.
# A run that needs its folder of parts has a version of its own, so that no older release takes it for whole.
PACKED_VERSION, IN_PARTS_VERSION = 2, 3
PARTS = "@parts"  # That folder's name, or empty.

COMPLETE = "complete"
UNFINISHED = "unfinished"

# A run grows by appending numbered entries to lists. These are in every run; any other is made on first use.
ACQUISITIONS, ADDED_SAMPLES, LOG = LISTS = ("acquisitions", "added_samples", "log")
CARDS, CARD_FACTS = "cards", ("product", "serial_number", "driver")
REQUESTS, AMENDMENTS = "requests", "amendments"
# Attributes of a list, and values of the root entry. Entries before `checked_from` are from format 1.
COUNT, CHECKED_FROM = "@count", "@checked_from"
FACTS = (
    "acquisitions_done",
    "acquisitions_planned",
    "format",
    "format_version",
    "simulated",
    "software_version",
    "started_utc",
    "status",
    "uuid",
)
ROOT_VALUES = (*(f"@{name}" for name in FACTS), "protocol", "rig")

_PLAIN_FIELDS = [f.name for f in dataclasses.fields(Header) if f.name not in ("drive", "receive")]
_DRIVE_FIELDS = ("frequency_hz", "amplitude_t", "offset_t")
_RECEIVE_PREFIX = "receive_"


def entry_path(list_name: str, number: int) -> str:
    return f"/{list_name}/{number:06d}"


def empty_list(list_name: str) -> dict[str, Any]:
    return {f"{list_name}/": None, list_name + COUNT: 0, list_name + CHECKED_FROM: 0}


def acquisition_values(header: Header, bursts: Bursts) -> dict[str, Any]:
    drive = header.drive
    attributes = {
        **{name: getattr(header, name) for name in _PLAIN_FIELDS},
        **{_RECEIVE_PREFIX + key: value for key, value in header.receive.model_dump().items()},
        **{name: getattr(drive, name) for name in _DRIVE_FIELDS},
        # h5py would store a bool as an enum, which MATLAB reads as text.
        "clipped": np.int8(header.clipped),
        "hum_harmonics": np.array(header.hum_harmonics, dtype=np.int64),
        "waveform": drive.waveform.name,
        "waveform_coefficients": np.array(drive.waveform.coefficients),
    }
    datasets = {name: array for name, array in vars(bursts).items() if array is not None}
    return {f"@{name}": value for name, value in attributes.items()} | datasets


def read_line(entry: StoredEntry) -> tuple[str, Remark]:
    """Of the log: its kind, and its text. Before release 1.2, texts had no kind of their own."""
    about = str(entry["@about"]) if "@about" in entry.names else ""
    return str(entry["@kind"]), Remark(str(entry["@text"]), about)


def read_header(entry: StoredEntry) -> Header:
    def attributes(*names: str, prefix: str = "") -> dict[str, Any]:
        return {name: plain(entry[f"@{prefix}{name}"]) for name in names}

    stored, drive = attributes(*_PLAIN_FIELDS), attributes(*_DRIVE_FIELDS)
    receive = attributes(*ReceiveSettings.model_fields, prefix=_RECEIVE_PREFIX)
    drive["waveform"] = Waveform(*attributes("waveform", "waveform_coefficients").values())
    if not entry.has_checksums:
        _require_sense(stored | drive | receive)
    stored["clipped"] = bool(stored["clipped"])
    return Header(
        drive=despite_limits(Drive, drive),
        receive=LenientReader().model(ReceiveSettings, receive),
        **stored,
    )


def _require_sense(stored: dict[str, Any]) -> None:
    """All that can be asked without checksums."""
    for name, value in stored.items():
        if isinstance(value, float) and not math.isfinite(value):
            raise Damage(f"{name} is not a finite number")
    positive = ("frequency_hz", "amplitude_t", "gain", "samples_per_period", "periods", "attempt")
    if wrong := [name for name in positive if not stored[name] > 0]:
        raise Damage(f"{wrong[0]} is not above 0")
    if stored["role"] not in ("empty", "sample") or not stored["waveform"].coefficients[0]:
        raise Damage("its role or its waveform is garbled")
    ReceiveSettings.model_construct(**stored).response(stored["frequency_hz"])


def read_bursts(entry: StoredEntry, header: Header) -> Bursts:
    """Without the single pulses, which no analysis needs."""
    required = [f.name for f in dataclasses.fields(Bursts) if f.default is dataclasses.MISSING]
    arrays = {name: entry[name] for name in required}
    for name, array in arrays.items():
        if not (entry.has_checksums or np.isfinite(array).all()):
            raise Damage(f"{name} holds a value that is not a finite number")
    bursts = Bursts(**arrays)
    if not _fits_timing(bursts, header):
        raise Damage("the shapes of its datasets do not match its timing")
    return bursts


def _fits_timing(bursts: Bursts, header: Header) -> bool:
    repeats, samples = bursts.signal_v.shape
    _, pulses, harmonics = bursts.pulse_harmonics_v.shape
    return (
        bursts.current_a.shape == (repeats, samples)
        and bursts.pulse_times_s.shape == bursts.pulse_harmonics_v.shape[:2] == (repeats, pulses)
        and min(repeats, pulses, harmonics) > 0
        and header.ramp_periods >= 0
        and header.samples_per_period > 2 * harmonics
        and samples >= (header.ramp_periods + header.periods) * header.samples_per_period
    )
