"""Measured transfer functions from Touchstone, MDF, HDF5, MAT, NumPy and CSV files."""

import cmath
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.measured_transfer import MeasuredTransfer
from mpsctl.exchange import table_columns
from mpsctl.exchange.mdf import read_mdf_gains
from mpsctl.exchange.mdf_file import is_mdf, pick_channel
from mpsctl.exchange.table_columns import flag, known_columns
from mpsctl.exchange.touchstone import is_touchstone, read_touchstone
from mpsctl.fileio.csv_writer import Record
from mpsctl.fileio.mat import holds_arrays, read_arrays
from mpsctl.fileio.sheet import ColumnNames, Row, fold, read_sheet
from mpsctl.fileio.text import require_known_version

_KIND = "a transfer function"
NAMES: ColumnNames = {
    "frequency_hz": ("f Hz", "freq Hz"),
    "frequency_khz": ("f kHz", "freq kHz"),
    "frequency_mhz": ("f MHz", "freq MHz"),
    "real": ("re", "real part"),
    "imag": ("im", "imaginary", "imaginary part"),
    "magnitude": ("gain", "mag", "abs", "amplitude"),
    "magnitude_db": ("gain dB", "mag dB", "amplitude dB"),
    "phase_deg": ("phase degrees", "angle deg"),
    "phase_rad": ("phase radians", "angle rad"),
    "per": (),
    "simulated": (),
}
_HERTZ = {"frequency_hz": 1.0, "frequency_khz": 1e3, "frequency_mhz": 1e6}
_FREQUENCY_ARRAYS = {"f", "fhz", "freq", "freqs", "frequency", "frequencies", "frequencyhz", "frequencieshz"}
_PER = ("voltage", "moment")


@dataclass(frozen=True, eq=False)
class Gains:
    """A transfer function as its file has it. `per` is "voltage", "moment", or None where it does not say."""

    frequencies_hz: FloatArray
    values: ComplexArray
    per: str | None = None
    simulated: bool = False

    def records(self) -> list[Record]:
        return [
            {
                "frequency_hz": frequency_hz,
                "real": value.real,
                "imag": value.imag,
                "magnitude": abs(value),
                "phase_deg": math.degrees(cmath.phase(value)),
                "per": self.per,
                "simulated": self.simulated or None,
            }
            for frequency_hz, value in zip(self.frequencies_hz, self.values, strict=True)
        ]


def is_transfer(path: Path) -> bool:
    if holds_arrays(path):
        return bool(_gain_arrays(_by_short_name(read_arrays(path, "a trace or a transfer function"))))
    of_signals = known_columns(path, table_columns.NAMES) & {"harmonic", "viscosity_mpa_s", "viscosity_pa_s"}
    return is_touchstone(path) or (len(known_columns(path, NAMES)) >= 2 and not of_signals)


def read_transfer(
    path: Path | str, *, per: str | None = None, channel: int | None = None
) -> MeasuredTransfer:
    """`per` says whether the file holds signal ÷ coil "voltage" or signal ÷ magnetic "moment"."""
    gains = read_gains(Path(path), per=per, channel=channel)
    if gains.per is None:
        warnings.warn(
            f"{path} does not say what its gain is per, and is taken as per coil voltage. If it was "
            "measured with a calibration coil, per current or moment, give --transfer-per moment; "
            "if not, --transfer-per voltage.",
            DataWarning,
            stacklevel=2,
        )
    build = MeasuredTransfer.from_moment if gains.per == "moment" else MeasuredTransfer
    return build(gains.frequencies_hz, gains.values, str(path))


def read_gains(path: Path, *, per: str | None = None, channel: int | None = None) -> Gains:
    if per is not None and per not in _PER:
        raise InputError(f"--transfer-per is {per!r}, but must be voltage or moment.")
    if is_touchstone(path):
        gains = Gains(*read_touchstone(path))
    elif is_mdf(path):
        gains = Gains(*read_mdf_gains(path, channel))
    else:
        gains = _from_arrays(path, channel) if holds_arrays(path) else _from_table(path)
    if per and gains.per and per != gains.per:
        raise InputError(f"{path} says that it is per {gains.per}, not per {per}. Leave out --transfer-per.")
    MeasuredTransfer(gains.frequencies_hz, gains.values, str(path))  # Refuses what no fit could use.
    return replace(gains, per=per or gains.per)


def _from_table(path: Path) -> Gains:
    sheet = read_sheet(path, NAMES, required=[" or ".join(_HERTZ)], kind=_KIND)
    given = set(sheet.columns)
    is_polar = given & {"magnitude", "magnitude_db"} and given & {"phase_deg", "phase_rad"}
    if not (is_polar or {"real", "imag"} <= given):
        raise InputError(
            f"{path} needs the columns real and imag, or magnitude (or magnitude_db) and phase_deg "
            "(or phase_rad). A gain without its phase cannot be used."
        )
    column = next(name for name in _HERTZ if name in given)
    per = sheet.rows[0].text("per").lower()
    for row in sheet.rows:
        if row.text("per").lower() not in ("", per) or per not in ("", *_PER):
            raise row.fault("per", "but must be voltage or moment, the same in all rows")
    return Gains(
        _HERTZ[column] * np.array([row.needed(column) for row in sheet.rows]),
        np.array([_gain(row, given) for row in sheet.rows]),
        per or None,
        any(flag(row, "simulated") for row in sheet.rows),
    )


def _gain(row: Row, given: set[str]) -> complex:
    if {"real", "imag"} <= given:
        return complex(row.needed("real"), row.needed("imag"))
    if "magnitude" not in given:
        if abs(decibels := row.needed("magnitude_db")) > 600:
            raise row.fault("magnitude_db", "but must be from -600 to 600")
        size = 10 ** (decibels / 20)
    elif (size := row.needed("magnitude")) < 0:
        raise row.fault("magnitude", "but cannot be negative. If it is in dB, name the column magnitude_db")
    phase_rad = math.radians(row.needed("phase_deg")) if "phase_deg" in given else row.needed("phase_rad")
    return cmath.rect(size, phase_rad)


def _by_short_name(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {fold(name.split(".")[-1]): array for name, array in arrays.items() if array.dtype.kind != "U"}


def _gain_arrays(short: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    gains = [array for array in short.values() if array.dtype.kind == "c" and array.ndim in (1, 2)]
    if not gains and {"real", "imag"} <= short.keys() and short["imag"].shape == short["real"].shape:
        return [short["real"] + 1j * short["imag"]]
    return gains


def _from_arrays(path: Path, channel: int | None) -> Gains:
    arrays = read_arrays(path, _KIND)
    if "format_version" in arrays:
        require_known_version(str(path), arrays["format_version"].tolist(), 1)
    short = _by_short_name(arrays)
    axes = [array for name, array in short.items() if name in _FREQUENCY_ARRAYS and array.ndim == 1]
    gains = _gain_arrays(short)
    if len(gains) == 1 and not axes and gains[0].ndim == 2:
        first, *others = gains[0].T if len(gains[0]) > gains[0].shape[1] else gains[0]
        axes, gains = [] if first.imag.any() else [first.real], [np.array(others)]
    if len(axes) != 1 or len(gains) != 1 or len(axes[0]) not in gains[0].shape:
        raise InputError(
            f"{path} holds {', '.join(list(arrays)[:20]) or 'no arrays'}. A transfer function is a vector "
            "`frequencies` in Hz and one complex vector, or one complex matrix with those two columns."
        )
    channels = np.atleast_2d(gains[0] if gains[0].shape[-1] == len(axes[0]) else gains[0].T)
    values = channels[pick_channel(path, len(channels), channel)]
    return Gains(axes[0].real.astype(float), values.astype(complex), _stated_per(arrays))


def _stated_per(arrays: Mapping[str, np.ndarray]) -> str | None:
    for name, array in arrays.items():
        if array.dtype.kind == "U" and array.size and fold(name.split(".")[-1]) in ("unit", "units", "per"):
            text = fold(str(array.flat[0]))
            if text == "moment" or text in ("vperam2", "vam2", "va1m2"):
                return "moment"
            if text in ("voltage", "vv", "vperv"):
                return "voltage"
    return None
