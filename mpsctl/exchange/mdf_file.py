"""The datasets of an MDF file, with the slips of real writers put right."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mps_analysis.arrays import ComplexArray, IntArray
from mps_analysis.errors import InputError
from mpsctl.display.numbers import counted
from mpsctl.fileio import hdf5
from mpsctl.fileio.mat import require_few_values
from mpsctl.fileio.text import MEGABYTE, require_file, require_known_version

_LIMIT_BYTES = 2000 * MEGABYTE
IRON_KG_PER_MOL = 0.055845
# The ends of the names of the fields that hold real numbers.
_NUMBERS = ("/cycle", "/baseFrequency", "/divider", "/strength", "/phase", "/numSamplingPoints", "/numFrames")
_NEEDED = object()
_UNNAMED = ("n.a", "n.a.", "n/a", "unknown")
# What a signal holds beyond the standard. Names of one's own must start with an underscore.
EXTRAS = "_mpsctl"
EXTRAS_VERSION = 1
# Dataset name: field of Signal. All are in SI units, and absent where not known.
EXTRA_FIELDS = {
    "_sample": "sample",
    "_tracer": "tracer",
    "_harmonics": "harmonics",
    "_noise": "noise",
    "_background": "background",
    "_viscosity": "viscosity_pa_s",
    "_temperature": "temperature_k",
    "_glycerolVolPercent": "glycerol_vol_percent",
    "_ironMass": "iron_kg",
    "_measuredStrength": "measured_amplitude_t",
    "_time": "time_s",
    "_periodsAveraged": "periods_averaged",
    "_receiveGain": "receive_gain",
    "_fieldDistortion": "field_distortion",
}


class MdfFile:
    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self._file = path, file

    def __contains__(self, name: str) -> bool:
        return name in self._file

    def get(self, name: str, default: Any = _NEEDED) -> Any:
        if name not in self._file:
            if default is _NEEDED:
                raise InputError(f"/{name} is missing, which MDF requires.")
            return default
        dataset = self._file[name]
        require_few_values(self.path, dataset.size)
        hdf5.require_readable(dataset.id)
        value = (
            dataset.asstr("utf-8", "replace")[()] if h5py.check_string_dtype(dataset.dtype) else dataset[()]
        )
        if dataset.dtype.names in (("real", "imag"), ("re", "im")):
            real, imag = (value[part] for part in dataset.dtype.names)
            value = real + 1j * imag
        if name.endswith(_NUMBERS) and np.asarray(value).dtype.kind not in "biuf":
            raise InputError(f"its /{name} is {str(value)[:60]!r}, but must be a number.")
        return value.item() if isinstance(value, np.generic) else value

    def scalar(self, name: str, default: Any = _NEEDED) -> Any:
        """Also where it was stored as a list of one."""
        return np.ravel(self.get(name, default)).tolist()[0]

    def name(self, name: str) -> str:
        names = [str(text).strip() for text in np.ravel(self.get(name, ""))]
        return " + ".join(text for text in names if text and text.lower() not in _UNNAMED)

    def has_step(self, step: str) -> bool:
        return bool(self.scalar(f"measurement/is{step}", 0))

    def extras(self) -> dict[str, Any]:
        """Empty unless mpsctl wrote the file."""
        if EXTRAS not in self:
            return {}
        version = self.scalar(f"{EXTRAS}/_format_version")
        require_known_version(f"/{EXTRAS}", version, EXTRAS_VERSION)
        return {name: self.get(f"{EXTRAS}/{name}") for name in self._file[EXTRAS]}

    def bins(self) -> IntArray:
        """The stored frequencies, in multiples of 1 / cycle."""
        if self.has_step("FrequencySelection"):
            return np.ravel(self.get("measurement/frequencySelection")).astype(np.int64) - 1
        samples = int(self.scalar("acquisition/receiver/numSamplingPoints"))
        require_few_values(self.path, samples)
        return np.arange(samples // 2 + 1)

    def spectra(self, channel: int | None) -> ComplexArray:
        """c_k of one receive channel in its unit, with the shape (frames, periods, bins)."""
        if self.has_step("SparsityTransformed"):
            raise InputError("its data are compressed by a sparsity transform. Save them without it.")
        if "measurement/data" not in self:
            hertz = 1 / self.scalar("acquisition/drivefield/cycle")
            strength_mt = 1e3 * np.max(self.get("acquisition/drivefield/strength"))
            raise InputError(
                f"it describes a drive of {strength_mt:g} mT at {hertz:g} Hz, "
                "but holds no measurement (/measurement/data is missing)."
            )
        data = np.asarray(self.get("measurement/data"))
        if data.ndim != 4:
            raise InputError(f"/measurement/data has {data.ndim} axes, but MDF prescribes 4.")
        if self.has_step("FastFrameAxis") or self.has_step("Transposed"):
            data = np.moveaxis(data, -1, 0)
        samples = int(self.scalar("acquisition/receiver/numSamplingPoints"))
        is_spectrum = self.has_step("FourierTransformed")
        expected = (self.scalar("acquisition/numFrames"), len(self.bins()) if is_spectrum else samples)
        if (data.shape[0], data.shape[-1]) != expected or np.iscomplexobj(data) != is_spectrum:
            raise InputError(
                f"/measurement/data is {data.dtype} {data.shape}, but the file describes {expected[0]} "
                f"frames of {expected[1]} {'complex' if is_spectrum else 'real'} points."
            )
        index = pick_channel("it", data.shape[2], channel)
        factors = self.get("acquisition/receiver/dataConversionFactor", [[1, 0]] * data.shape[2])
        data = data[:, :, index]
        if not np.isfinite(data).all():
            raise InputError("/measurement/data holds a value that is not a finite number.")
        # The conversion's offset moves only the mean, which no harmonic holds.
        scale = np.reshape(factors, (-1, 2))[index, 0] / samples
        return np.asarray(scale * (data.astype(complex) if is_spectrum else np.fft.rfft(data.astype(float))))


def pick_channel(source: Path | str, count: int, channel: int | None) -> int:
    """The index of receive channel `channel`, which counts from 1 and may be left out if there is one."""
    if channel is None and count == 1:
        return 0
    if channel is None or not 1 <= channel <= count:
        raise InputError(
            f"{source} has {counted(count, 'receive channel')}. "
            f"Import it with one “channel”, from 1 to {count}."
        )
    return channel - 1


def is_mdf(path: Path | str) -> bool:
    """By its name, or else by its groups."""
    path = Path(path)
    if path.suffix.lower() == ".mdf":
        return True
    try:
        if not hdf5.is_hdf5(path):
            return False
        with hdf5.reading(path) as file:
            return "version" in file and "acquisition" in file
    except (OSError, RuntimeError, KeyError, hdf5.Damage):
        return False


@contextmanager
def open_mdf(path: Path) -> Iterator[MdfFile]:
    """Refusals raised within get the file's name in front."""
    require_file(path, _LIMIT_BYTES, "an MDF file")
    if not hdf5.is_hdf5(path):
        raise InputError(f"{path} is no HDF5 file, so it is not in the MPI data format (MDF).")
    with hdf5.refusing_damage(path, "a valid MDF file"), hdf5.reading(path) as file:
        try:
            mdf = MdfFile(path, file)
            if "version" not in mdf:
                raise InputError("it is an HDF5 file, but neither a run nor MDF.")
            if not (version := str(mdf.scalar("version"))).startswith("2."):
                raise InputError(f"its MDF version is {version}, but only version 2 can be read.")
            yield mdf
        except InputError as error:
            raise InputError(f"{path}: {str(error).removeprefix(f'{path} ')}") from None
