"""MDF 2.1 files: one for each sample and drive, since a file cannot hold a sweep of frequencies."""

import io
import math
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.signal import Signal
from mpsctl.exchange import mdf_extras
from mpsctl.exchange.mdf_drive import drive_datasets, tone_numbers
from mpsctl.exchange.mdf_file import IRON_KG_PER_MOL
from mpsctl.fileio import hdf5
from mpsctl.fileio.new_files import write_new_files

# MDF gives iron as a volume times a concentration, of which we know only the product.
_NOMINAL_LITRES = 1e-3
_FEWEST_SAMPLES = 256
STEPS = (
    "FastFrameAxis FourierTransformed FramePermutation FrequencySelection SparsityTransformed "
    "SpectralLeakageCorrected TransferFunctionCorrected"
)


@dataclass(frozen=True, kw_only=True)
class MdfStudy:
    """What all files of one export share."""

    name: str
    description: str = ""
    scanner: str = ""
    operator: str = ""
    started: datetime = field(default_factory=lambda: datetime.now(UTC))
    uuid: str = field(default_factory=lambda: str(uuid.uuid4()))


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """A signal and the frames behind it, as (frames, harmonics from 1) in the order of measuring."""

    signal: Signal
    frames: ComplexArray
    is_empty: Sequence[bool]
    times_s: FloatArray | None = None  # Of each frame. None: the background is subtracted already.
    averages: int = 1

    @classmethod
    def of(cls, signal: Signal) -> "Measurement":
        repeats = signal.values[np.newaxis] if signal.repeats is None else signal.repeats
        frames = np.zeros((len(repeats), signal.harmonics[-1]), dtype=complex)
        frames[:, signal.harmonics - 1] = repeats
        return cls(signal=signal, frames=frames, is_empty=[False] * len(frames))


def write_mdf(measurements: Sequence[Measurement], out: Path, study: MdfStudy) -> list[Path]:
    """Write all files or none. `out` is a folder, or a name that several files extend."""
    paths = _paths([measurement.signal for measurement in measurements], out)
    images = (image_of(_groups(each, study, number)) for number, each in enumerate(measurements, 1))
    write_new_files(dict(zip(paths, images, strict=True)))
    return paths


def image_of(groups: Mapping[str, Mapping[str, Any]]) -> bytes:
    with hdf5.writing_into(image := io.BytesIO()) as file:
        for group, datasets in groups.items():
            for name, value in datasets.items():
                file[f"{group}/{name}"] = _stored(value)
    return image.getvalue()


def _paths(signals: Sequence[Signal], out: Path) -> list[Path]:
    is_file = out.suffix.lower() == ".mdf"
    if is_file and len(signals) == 1:
        return [out]
    folder, prefix = (out.parent, f"{out.stem}-") if is_file else (out, "")
    paths = []
    for number, signal in enumerate(signals, 1):
        sample = re.sub(r"\W+", "-", signal.sample)[:40].strip("-") or "signal"
        drive = f"{signal.drive.frequency_hz:g}Hz-{signal.drive.amplitude_t * 1e3:g}mT"
        paths.append(folder / f"{prefix}{number:0{len(str(len(signals)))}}-{sample}-{drive}.mdf")
    return paths


def _stored(value: Any) -> np.ndarray:
    """MDF has flags as int8 and whole numbers as int64. Its reference reader needs plain, unchunked data."""
    array = np.asarray(value)
    if array.dtype.kind == "U":
        return array.astype(h5py.string_dtype())
    return array.astype({"b": np.int8, "i": np.int64}.get(array.dtype.kind, array.dtype))


def _stamp(time: datetime) -> str:
    return time.astimezone(UTC).replace(tzinfo=None).isoformat(timespec="milliseconds")


def _groups(measurement: Measurement, study: MdfStudy, number: int) -> dict[str, Mapping[str, Any]]:
    signal, frames = measurement.signal, measurement.frames
    tones = math.lcm(*tone_numbers(signal.drive.waveform))
    samples = tones * max(_FEWEST_SAMPLES, 2 ** (2 * frames.shape[1] + 1).bit_length())
    data = np.fft.irfft(np.pad(frames, ((0, 0), (1, 0))), samples) * samples
    times_s = measurement.times_s
    return descriptions(signal, study, number) | {
        "acquisition": {
            "startTime": _stamp(study.started + timedelta(seconds=signal.time_s or 0)),
            "numAverages": measurement.averages,
            "numFrames": len(frames),
            "numPeriodsPerFrame": 1,
            "offsetField": np.array([[[signal.drive.offset_t, 0.0, 0.0]]]),
            # Without this, the reference reader assumes a scanner's gradient.
            "gradient": np.zeros((1, 1, 3, 3)),
        },
        "acquisition/drivefield": drive_datasets(signal.drive, samples),
        "acquisition/receiver": {
            "bandwidth": signal.drive.frequency_hz * samples / 2,
            "numChannels": 1,
            "numSamplingPoints": samples,
            "unit": signal.unit,
        },
        "measurement": {
            "data": data.reshape(len(frames), 1, 1, samples),
            "isBackgroundFrame": measurement.is_empty,
            "isBackgroundCorrected": times_s is None,
            **{f"is{step}": False for step in STEPS.split()},
        },
        mdf_extras.GROUP: mdf_extras.extras_of(signal)
        | ({} if times_s is None else {"_frameTimes": times_s}),
    }


def descriptions(signal: Signal, study: MdfStudy, number: int) -> dict[str, Mapping[str, Any]]:
    """MDF requires every one of these. What we do not know is blank, or 0 as in other writers' files."""
    return {
        "": {"version": "2.1.0", "uuid": str(uuid.uuid4()), "time": _stamp(datetime.now(UTC))},
        "study": {"name": study.name, "description": study.description, "uuid": study.uuid, "number": 1},
        "experiment": {
            "name": signal.label,
            "description": "Simulated data" if signal.simulated else "",
            "subject": signal.sample,
            "uuid": str(uuid.uuid4()),
            "number": number,
            "isSimulation": signal.simulated,
        },
        "scanner": {
            "name": study.scanner,
            "facility": "",
            "manufacturer": "",
            "operator": study.operator,
            "topology": "MPS",
        },
        "tracer": {
            "name": [signal.tracer],
            "batch": [signal.batch],
            "vendor": [""],
            "solute": ["Fe"],
            "volume": [_NOMINAL_LITRES if signal.iron_kg else 0.0],
            "concentration": [(signal.iron_kg or 0) / IRON_KG_PER_MOL / _NOMINAL_LITRES],
        },
    }
