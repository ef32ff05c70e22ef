"""Touchstone files of network analysers, versions 1 and 2, with one or two ports.

scikit-rf reads them too, but would bring pandas into every installation for this one format.
"""

import re
from pathlib import Path

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.errors import InputError
from mpsctl.fileio.numbers import NumberStyle
from mpsctl.fileio.sheet import LIMIT_BYTES
from mpsctl.fileio.text import read_text

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_NOISE_WIDTH = 5


def is_touchstone(path: Path) -> bool:
    return bool(re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()))


def read_touchstone(path: Path) -> tuple[FloatArray, ComplexArray]:
    """The frequencies in Hz and S21, or the only parameter of a one-port file."""
    text = re.sub(r"!.*", "", read_text(path, LIMIT_BYTES, "a Touchstone file")).lower()
    hertz, form = _option_line(text, path)
    stated = re.search(r"\[number of ports\]\s*(\d{1,9})", text) or re.search(r"(\d{1,9})", path.suffix)
    ports = int(stated[1]) if stated else 2
    if ports not in (1, 2):
        raise InputError(f"{path} has {ports} ports, but only 1 or 2 can be read. Save S21 as .s2p.")
    # Half of a symmetric matrix is S11, S21 and S22.
    is_half = ports == 2 and re.search(r"\[matrix format\]\s*(upper|lower)", text)
    rows = _rows(text, 7 if is_half else 1 + 2 * ports**2, path)
    is_s12_first = re.search(r"data order\]\s*12_21", text) and not is_half
    column_of_s21 = 5 if is_s12_first else 3
    column = 1 if ports == 1 else column_of_s21
    first, second = rows[:, column], rows[:, column + 1]
    if ports == 2 and np.array_equal(rows[:, 1:3], rows[:, column : column + 2]):
        raise InputError(
            f"{path}: S21 equals S11 throughout, so the file holds the reflection twice. Export it again."
        )
    if form == "ri":
        return hertz * rows[:, 0], np.asarray(first + 1j * second, dtype=complex)
    size = 10 ** (first / 20) if form == "db" else first
    if size.max() <= 1e-10:
        raise InputError(f"{path} holds no measurement of S21: it is -200 dB or less throughout.")
    return hertz * rows[:, 0], np.asarray(size * np.exp(1j * np.radians(second)), dtype=complex)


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


def _rows(text: str, width: int, path: Path) -> FloatArray:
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
