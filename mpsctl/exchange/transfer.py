"""Measured transfer functions from Touchstone, MDF, HDF5, MAT, NumPy and CSV files.

scikit-rf reads Touchstone too, but would bring pandas into every installation for this one format.
"""

import cmath
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.errors import InputError
from mps_analysis.measured_transfer import MeasuredTransfer
from mpsctl.exchange import table_columns
from mpsctl.exchange.mdf import read_mdf_gains
from mpsctl.exchange.mdf_file import is_mdf, pick_channel
from mpsctl.fileio.csv_writer import Record
from mpsctl.fileio.headings import Heading, Vocabulary, fold, short_name
from mpsctl.fileio.mat import holds_arrays, read_arrays
from mpsctl.fileio.numbers import NumberStyle
from mpsctl.fileio.sheet import LIMIT_BYTES, Row, columns_in, read_sheet
from mpsctl.fileio.text import read_text, require_known_version

_KIND = "a transfer function"
_PARTS = ("real", "imag", "magnitude", "phase_deg")
NAMES = Vocabulary(
    {
        "frequency_hz": ("f", "freq"),
        "real": ("re", "real part"),
        "imag": ("im", "imaginary", "imaginary part"),
        "magnitude": ("gain", "mag", "abs", "amplitude"),
        "phase_deg": ("angle",),
        "per": (),
        "simulated": (),
    },
    of_any_unit=_PARTS[:3],
    numbered=_PARTS,
)
_FREQUENCY_ARRAYS = {"f", "fhz", "freq", "freqs", "frequency", "frequencies", "frequencyhz", "frequencieshz"}
_PER = ("voltage", "moment")
_SMOOTH_STEP = 0.3
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_NOISE_WIDTH = 5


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
    if _is_touchstone(path):
        return True
    of_signals = {"harmonic", "viscosity_mpa_s", "amplitude_mt", "time_s"}
    return not of_signals & columns_in(path, table_columns.NAMES) and len(columns_in(path, NAMES)) >= 2


def read_transfer(
    path: Path | str, *, per: str | None = None, channel: int | None = None
) -> MeasuredTransfer:
    """Read a measured transfer function.

    path: of a table, or of a MAT, HDF5 or MDF file.
    per: whether the file holds signal ÷ coil "voltage" or signal ÷ magnetic "moment".
    channel: of several, from 1.
    """
    gains = read_gains(Path(path), per=per, channel=channel)
    if gains.per is None and _may_hold_a_derivative(gains):
        raise InputError(
            f"{path} does not say what its gain is per, and it rises with the frequency. If it was measured "
            "with a calibration coil, per current or moment, give “transfer per” moment; if not, "
            "“transfer per” voltage."
        )
    build = MeasuredTransfer.from_moment if gains.per == "moment" else MeasuredTransfer
    return build(gains.frequencies_hz, gains.values, str(path))


def _may_hold_a_derivative(gains: Gains) -> bool:
    """Per moment, a gain has the coil's factor of f, over a good part of its band at least."""
    order = np.argsort(gains.frequencies_hz)[np.sort(gains.frequencies_hz) > 0]
    logs_hz, log_gains = np.log(gains.frequencies_hz[order]), np.log(np.abs(gains.values[order]))
    steps = np.diff(logs_hz)
    is_rising = np.diff(log_gains) > 0.5 * steps
    return bool(steps[is_rising].sum() > 0.25 * np.ptp(logs_hz))


def read_gains(path: Path, *, per: str | None = None, channel: int | None = None) -> Gains:
    if per is not None and per not in _PER:
        raise InputError(f"“transfer per” is {per!r}, but must be voltage or moment.")
    if _is_touchstone(path):
        gains = _from_touchstone(path)
    elif is_mdf(path):
        gains = Gains(*read_mdf_gains(path, channel))
    elif holds_arrays(path):
        gains = _from_arrays(path, channel)
    else:
        gains = _from_table(path, channel)
    if per and gains.per and per != gains.per:
        raise InputError(f"{path} says that it is per {gains.per}, not per {per}. Leave out “transfer per”.")
    MeasuredTransfer(gains.frequencies_hz, gains.values, str(path))  # Refuses what no fit could use.
    if flips := _sign_flips_hz(gains):
        raise InputError(
            f"{path}: the sign of the gain flips between neighbouring points, at "
            f"{' and '.join(f'{hertz:g}' for hertz in flips[:4])} Hz, and its size stays. No circuit does "
            "that, and harmonics would be fitted upside down. Export it again."
        )
    return replace(gains, per=per or gains.per)


def _sign_flips_hz(gains: Gains) -> list[float]:
    """A notch turns the phase too, but there the gain changes fast on either side."""
    order = np.argsort(gains.frequencies_hz)
    if len(order) < 6:
        return []
    with np.errstate(all="ignore"):
        steps = sliding_window_view(gains.values[order][1:] / gains.values[order][:-1], 5)
        is_flip = (np.abs(steps * [1, 1, -1, 1, 1] - 1) < _SMOOTH_STEP).all(axis=1)
    return list(gains.frequencies_hz[order][3:-2][is_flip])


def _from_table(path: Path, channel: int | None) -> Gains:
    rows = read_sheet(path, NAMES, required=["frequency_hz"], kind=_KIND)
    per = rows[0].text("per").lower()
    for row in rows:
        if row.text("per").lower() not in ("", per) or per not in ("", *_PER):
            raise row.fault("per", "but must be voltage or moment, the same in all rows")
    return Gains(
        np.array([row.needed("frequency_hz") for row in rows]),
        np.array([_gain(row, channel) for row in rows]),
        per or None,
        any(row.flag("simulated") for row in rows),
    )


def _gain(row: Row, channel: int | None) -> complex:
    """A network analyser's reference channel has no phase."""
    by_channel: dict[int | None, dict[str, Heading]] = {}
    for heading in row.headings.values():
        by_channel.setdefault(heading.number, {})[heading.name] = heading
    whole = {
        number: own
        for number, own in by_channel.items()
        if {"real", "imag"} <= own.keys() or {"magnitude", "phase_deg"} <= own.keys()
    }
    if not whole:
        raise InputError(
            f"{row.source} needs the columns real and imag, or magnitude (or magnitude_db) and phase_deg "
            "(or phase_rad). A gain without its phase cannot be used."
        )
    if channel not in whole and len(whole) > 1:
        raise InputError(f"{row.source} has the channels {[*whole]}. Import it with one “channel”.")
    own = whole.get(channel) or next(iter(whole.values()))
    row = replace(row, cells={name: row.cells.get(each.key, "") for name, each in own.items()}, headings=own)
    if {"real", "imag"} <= own.keys():
        return complex(row.needed("real"), row.needed("imag"))
    return table_columns.polar(row, "magnitude")


def _by_short_name(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {short_name(name): array for name, array in arrays.items() if array.dtype.kind != "U"}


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
        axes = [] if first.imag.any() else [first.real]
        gains = [np.array(others)]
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
        if array.dtype.kind == "U" and array.size and short_name(name) in ("unit", "units", "per"):
            text = fold(str(array.flat[0]))
            if text == "moment" or text in ("vperam2", "vam2", "va1m2"):
                return "moment"
            if text in ("voltage", "vv", "vperv"):
                return "voltage"
    return None


def _is_touchstone(path: Path) -> bool:
    return bool(re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()))


def _from_touchstone(path: Path) -> Gains:
    """Of version 1 or 2: S21, or the only parameter of a one-port file."""
    text = re.sub(r"!.*", "", read_text(path, LIMIT_BYTES, "a Touchstone file")).lower()
    hertz, form = _option_line(text, path)
    stated = re.search(r"\[number of ports\]\s*(\d{1,9})", text) or re.search(r"(\d{1,9})", path.suffix)
    ports = int(stated[1]) if stated else 2
    if ports not in (1, 2):
        raise InputError(f"{path} has {ports} ports, but only 1 or 2 can be read. Save S21 as .s2p.")
    # Half of a symmetric matrix is S11, S21 and S22.
    is_half = ports == 2 and re.search(r"\[matrix format\]\s*(upper|lower)", text)
    rows = _touchstone_rows(text, 7 if is_half else 1 + 2 * ports**2, path)
    is_s12_first = re.search(r"data order\]\s*12_21", text) and not is_half
    column_of_s21 = 5 if is_s12_first else 3
    column = 1 if ports == 1 else column_of_s21
    first, second = rows[:, column], rows[:, column + 1]
    if ports == 2 and np.array_equal(rows[:, 1:3], rows[:, column : column + 2]):
        raise InputError(
            f"{path}: S21 equals S11 throughout, so the file holds the reflection twice. Export it again."
        )
    if form == "ri":
        return Gains(hertz * rows[:, 0], first + 1j * second)
    size = 10 ** (first / 20) if form == "db" else first
    if size.max() <= 1e-10:
        raise InputError(f"{path} holds no measurement of S21: it is -200 dB or less throughout.")
    return Gains(hertz * rows[:, 0], np.asarray(size * np.exp(1j * np.radians(second)), dtype=complex))


def _option_line(text: str, path: Path) -> tuple[float, str]:
    line = re.search(r"^\s*#(.*)", text, re.MULTILINE)
    if not line:
        raise InputError(f"{path} lacks its option line, such as `# Hz S DB R 50`, so its units are unknown.")
    words = re.sub(r"\br\s+\S+", "", line[1]).split()
    if unknown := set(words) - {*_HERTZ, "s", "db", "ma", "ri"}:
        raise InputError(
            f"{path}: the option line has {min(unknown).upper()!r}. Save S parameters as DB, MA or RI."
        )
    # The standard's defaults are GHz and MA.
    hertz = next((_HERTZ[word] for word in words if word in _HERTZ), 1e9)
    return hertz, next((word for word in words if word in ("db", "ri")), "ma")


def _touchstone_rows(text: str, width: int, path: Path) -> FloatArray:
    lines = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1)]
    start = text[: max(text.find("[network data]"), 0)].count("\n")
    data = [(number, cells) for number, cells in lines[start:] if cells and cells[0][0] not in "#["]
    style = NumberStyle.of({cell for _, cells in data[:200] for cell in cells}, None)
    rows: list[list[float]] = []
    for number, cells in data:
        try:
            row = [style.parse(cell) for cell in cells]
        except ValueError as error:
            raise InputError(f"{path}, line {number} has a value {error}.") from None
        # Noise figures may follow, and begin again at a low frequency.
        if rows and len(row) == _NOISE_WIDTH and row[0] <= rows[-1][0]:
            break
        if len(row) != width:
            raise InputError(f"{path}, line {number} has {len(row)} numbers, but needs {width}.")
        rows.append(row)
    if not rows:
        raise InputError(f"{path} holds no frequencies.")
    return np.array(rows)
