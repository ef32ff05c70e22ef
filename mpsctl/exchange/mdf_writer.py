"""MDF 2.1 files: one for each system matrix, and for each sample and drive, since none can hold a sweep."""

import io
import json
import math
import re
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import h5py
import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive, Waveform
from mps_analysis.signal import Signal
from mpsctl.exchange.mdf_file import EXTRA_FIELDS, EXTRAS, EXTRAS_VERSION, IRON_KG_PER_MOL
from mpsctl.fileio import hdf5
from mpsctl.fileio.new_files import write_new_files

if TYPE_CHECKING:
    from mps_analysis.scanning.matrix import SystemMatrix

Groups: TypeAlias = dict[str, dict[str, Any]]  # The datasets of each.

# MDF gives iron as a volume times a concentration, of which we know only the product.
_NOMINAL_LITRES = 1e-3
_FEWEST_SAMPLES = 256
_MOST_TONES = 2
# A simulation has no noise. Its SNR passes the usual threshold of 5, and ranks the rows by their size.
_LEAST_SNR, _MOST_SNR = 10, 1e6
_STEPS = (
    "FastFrameAxis FourierTransformed FramePermutation FrequencySelection SparsityTransformed "
    "SpectralLeakageCorrected TransferFunctionCorrected"
)
_STEPS_OF_A_MATRIX = ("FastFrameAxis", "FourierTransformed", "TransferFunctionCorrected")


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
    images = (_image_of(_groups(each, study, number)) for number, each in enumerate(measurements, 1))
    write_new_files(dict(zip(paths, images, strict=True)))
    return paths


def _image_of(groups: Groups) -> bytes:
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


def _groups(measurement: Measurement, study: MdfStudy, number: int) -> Groups:
    signal, frames = measurement.signal, measurement.frames
    tones = math.lcm(*_tone_numbers(signal.drive.waveform))
    samples = tones * max(_FEWEST_SAMPLES, 2 ** (2 * frames.shape[1] + 1).bit_length())
    data = np.fft.irfft(np.pad(frames, ((0, 0), (1, 0))), samples) * samples
    groups = _descriptions(signal, study, number, len(frames), samples)
    groups["acquisition"]["numAverages"] = measurement.averages
    groups["acquisition/drivefield"] = _drive_datasets(signal.drive, samples)
    groups["measurement"] |= {
        "data": data.reshape(len(frames), 1, 1, samples),
        "isBackgroundFrame": measurement.is_empty,
        "isBackgroundCorrected": measurement.times_s is None,
    }
    return groups | {EXTRAS: _extras_of(signal, measurement.times_s)}


def _descriptions(signal: Signal, study: MdfStudy, number: int, frames: int, samples: int) -> Groups:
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
        "acquisition": {
            "startTime": _stamp(study.started + timedelta(seconds=signal.time_s or 0)),
            "numAverages": 1,
            "numFrames": frames,
            "numPeriodsPerFrame": 1,
            "offsetField": np.array([[[signal.drive.offset_t, 0.0, 0.0]]]),
            # Without this, the reference reader assumes a scanner's gradient.
            "gradient": np.zeros((1, 1, 3, 3)),
        },
        "acquisition/receiver": {
            "bandwidth": signal.drive.frequency_hz * samples / 2,
            "numChannels": 1,
            "numSamplingPoints": samples,
            "unit": signal.unit,
        },
        "measurement": {
            "isBackgroundFrame": np.zeros(frames, bool),
            "isBackgroundCorrected": True,
            **{f"is{step}": False for step in _STEPS.split()},
        },
    }


def _tone_numbers(waveform: Waveform) -> list[int]:
    """The harmonics that are written as sine tones; none for a shape that has many."""
    numbers = [n for n, value in enumerate(waveform.coefficients, 1) if value]
    return numbers if len(numbers) <= _MOST_TONES else []


def _drive_datasets(drive: Drive, samples: int) -> dict[str, Any]:
    """For frames of one period in `samples` points, which start at the field's rising zero crossing."""
    numbers = _tone_numbers(drive.waveform)
    phasors = np.array([2j * drive.waveform.coefficients[n - 1] for n in numbers] or [1])
    shape = "sine"
    if not numbers:
        shape = "triangle" if drive.waveform == Waveform.triangle() else "custom"
    return {
        "baseFrequency": drive.frequency_hz * samples,
        "cycle": 1 / drive.frequency_hz,
        "numChannels": 1,
        "divider": np.array([[samples // n for n in numbers or [1]]], dtype=np.int64),
        "strength": drive.amplitude_t * np.abs(phasors).reshape(1, 1, -1),
        "phase": _within_a_turn(np.angle(phasors)).reshape(1, 1, -1),
        "waveform": [[shape] * len(phasors)],
    }


def _within_a_turn(phases_rad: FloatArray) -> FloatArray:
    """From -π to below π, as MDF wants them."""
    return (phases_rad + np.pi) % (2 * np.pi) - np.pi


def _extras_of(signal: Signal, times_s: FloatArray | None) -> dict[str, Any]:
    extras = {name: getattr(signal, field) for name, field in EXTRA_FIELDS.items()} | {
        "_format_version": EXTRAS_VERSION,
        "_strength": signal.drive.amplitude_t,
        "_waveform": signal.drive.waveform.name,
        "_waveformCoefficients": np.array(signal.drive.waveform.coefficients),
        "_humHarmonics": np.array(signal.hum_harmonics) if signal.hum_harmonics else None,
        "_warnings": list(signal.warnings) or None,
        "_isCalibrated": signal.calibrated or None,
        "_batch": signal.batch or None,
        "_details": json.dumps(signal.details) if signal.details else None,
        "_date": signal.date or None,
        "_frameTimes": times_s,
    }
    if window := signal.window:
        periods = np.array([window.ramp_periods, window.skipped_periods, window.kept_periods])
        extras |= {"_window": window.kind, "_windowPeriods": periods}
    return {name: value for name, value in extras.items() if value is not None}


def _snr(data: np.ndarray, harmonics: IntArray) -> FloatArray:
    """0 where a row is empty, since readers divide by its norm. So is a channel across a mirror's axis."""
    sizes, snr = np.linalg.norm(data, axis=-1)[..., harmonics].astype(float), np.zeros(data.shape[:-1])
    shares = sizes / (sizes.max() or 1)
    is_heard = (shares > 0) & (shares.max(axis=-1, keepdims=True) > 1e-5)
    snr[..., harmonics] = is_heard * np.maximum(_MOST_SNR * shares, _LEAST_SNR)
    return snr


def matrix_image(matrix: "SystemMatrix", tracer: str, unit: str, about: str) -> bytes:
    """The data are the discrete Fourier transform of dM/dt, within the scanner's band."""
    scanner, field = matrix.scanner, matrix.scanner.drives
    frames, harmonics, samples = len(scanner.positions_m), scanner.harmonics, scanner.samples
    data = np.zeros((1, 2, samples // 2 + 1, frames), np.complex64)
    data[0][:, harmonics] = samples * matrix.in_band.reshape(frames, 2, -1).transpose(1, 2, 0)
    periods = np.array([count for count in field.periods if count])
    ticks = math.lcm(*periods, samples if scanner.sample_rate_hz else 1)
    strengths_t = np.array([field.drive.amplitude_t, field.cross_amplitude_t][: len(periods)])
    like = Signal(
        drive=field.drive, harmonics=harmonics[:1], values=np.zeros(1, complex), tracer=tracer, simulated=True
    )
    study = MdfStudy(name="System matrix", description=about, scanner=scanner.name)
    groups = _descriptions(like, study, 1, frames, samples)
    gradient_t_per_m = [*scanner.gradient_t_per_m, -sum(scanner.gradient_t_per_m)]
    groups["experiment"] |= {"name": scanner.name, "description": about, "subject": tracer}
    groups["scanner"]["topology"] = "FFP"
    groups["acquisition"]["gradient"] = np.diag(gradient_t_per_m)[None, None]
    groups["acquisition/receiver"] |= {
        "bandwidth": field.common_frequency_hz * samples / 2,
        "numChannels": 2,
        "unit": unit,
    }
    groups["acquisition/drivefield"] = {
        "baseFrequency": field.common_frequency_hz * ticks,
        "cycle": 1 / field.common_frequency_hz,
        "numChannels": len(periods),
        "divider": (ticks // periods)[:, None],
        "strength": strengths_t[None, :, None],
        "phase": _within_a_turn(np.array(field.phases_rad))[None, : len(periods), None],
        "waveform": [["sine"]] * len(periods),
    }
    groups["measurement"] |= {"data": data, **{f"is{step}": True for step in _STEPS_OF_A_MATRIX}}
    groups["calibration"] = {
        "method": "simulation",
        "size": [*scanner.size, 1],
        "order": "xyz",
        "fieldOfView": np.array([*scanner.field_of_view_m, 0.0]),
        "fieldOfViewCenter": np.zeros(3),
        "snr": _snr(data, harmonics),
    }
    return _image_of(groups)
