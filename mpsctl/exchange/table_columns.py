"""The columns of a harmonic table: what a row's cells mean, and the cells that describe a signal."""

import math
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

from mps_analysis.drive import SINE, STEADY, THIRD, Drive, Waveform, Window
from mps_analysis.errors import COLDEST_K, InputError
from mps_analysis.signal import Signal
from mpsctl.display.numbers import scaled
from mpsctl.fileio.csv_writer import Cell
from mpsctl.fileio.mat import holds_arrays
from mpsctl.fileio.sheet import ColumnNames, Row, find_header, fold
from mpsctl.fileio.text import read_start
from mpsctl.protocol import named_waveform

NAMES: ColumnNames = {
    "tracer": (),
    "sample": ("sample name",),
    "viscosity_mpa_s": ("viscosity cP",),
    "viscosity_pa_s": (),
    "frequency_hz": (),
    "frequency_khz": (),
    "amplitude_mt": (),
    "amplitude_t": (),
    "harmonic": ("harmonics", "harmonic number"),
    "real": ("re", "real part"),
    "imag": ("im", "imaginary", "imaginary part"),
    "noise": (),
    "background": (),
    "repeat": (),
    "measurement": (),
    "temperature_k": (),
    "temperature_c": (),
    "glycerol_vol_percent": (),
    "iron_mg": (),
    "measured_amplitude_mt": (),
    "offset_mt": (),
    "waveform": (),
    "waveform_coefficients": (),
    "window": (),
    "ramp_periods": (),
    "skipped_periods": (),
    "kept_periods": (),
    "time_s": (),
    "periods_averaged": (),
    "unit": (),
    "simulated": (),
    "hum": (),
    "warnings": (),
}
REQUIRED = ("frequency_hz or frequency_khz", "amplitude_mt or amplitude_t", "harmonic", "real", "imag")
HIGHEST_HARMONIC = 10_000

_VOLTS = {"V": 1.0, "v": 1.0, "mV": 1e-3, "mv": 1e-3, "uV": 1e-6, "µV": 1e-6, "μV": 1e-6, "nV": 1e-9}
_TRUTH = {"": False, "0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}
_PERIODS = ("ramp_periods", "skipped_periods", "kept_periods")
_WARNING_SEPARATOR = " | "


def known_columns(path: Path, names: ColumnNames) -> set[str]:
    """Which of `names` the header of a text file has, in any of their spellings."""
    spelling = {fold(other): name for name, others in names.items() for other in (name, *others)}
    header = [] if holds_arrays(path) else find_header(read_start(path).split("\n"), spelling)[2]
    return {spelling[fold(cell)] for cell in header if fold(cell) in spelling}


def rounded(value: float | None, factor: float) -> float | None:
    """With digits enough that a table fits as the signals that it was written from."""
    return scaled(value, factor, digits=15)


def description(row: Row) -> dict[str, Any]:
    """What a row says of its signal, as arguments of Signal."""
    frequency_hz = _positive(row, {"frequency_hz": 1, "frequency_khz": 1e3}, needed=True)
    amplitude_t = _positive(row, {"amplitude_mt": 1e-3, "amplitude_t": 1}, needed=True)
    offset_t = (row.number("offset_mt") or 0) * 1e-3
    glycerol = row.number("glycerol_vol_percent")
    if glycerol is not None and not 0 <= glycerol <= 100:
        raise row.fault("glycerol_vol_percent", "but must be from 0 to 100")
    return {
        "drive": Drive(frequency_hz or 0, amplitude_t or 0, offset_t, _waveform(row)),
        "sample": row.text("sample"),
        "tracer": row.text("tracer"),
        "viscosity_pa_s": _positive(row, {"viscosity_mpa_s": 1e-3, "viscosity_pa_s": 1}, infinite=True),
        "temperature_k": _temperature_k(row),
        "glycerol_vol_percent": glycerol,
        "iron_kg": _positive(row, {"iron_mg": 1e-6}),
        "measured_amplitude_t": _positive(row, {"measured_amplitude_mt": 1e-3}),
        "window": _window(row),
        "time_s": row.number("time_s"),
        "periods_averaged": whole_number(row, "periods_averaged", 1, 10**12)
        if row.text("periods_averaged")
        else None,
        "unit": unit_of(row)[0],
        "simulated": flag(row, "simulated"),
    }


def unit_of(row: Row) -> tuple[str, float]:
    """The unit of the signal, and the factor that brings the row's values to it."""
    unit = row.text("unit") or "V"
    if fold(unit) in ("am2", "am2kg", "emu", "emug", "kam", "am"):
        raise row.fault("unit", "but a table holds harmonics of dM/dt. Multiply those of M by i n 2πf")
    return ("V", _VOLTS[unit]) if unit in _VOLTS else (unit, 1.0)


def warnings_of(row: Row) -> list[str]:
    return [text for text in row.text("warnings").split(_WARNING_SEPARATOR) if text]


def flag(row: Row, column: str) -> bool:
    value = _TRUTH.get(re.sub(r"[.,]0*$", "", row.text(column).lower()))
    if value is None:
        raise row.fault(column, "but must be 1 or 0, true or false")
    return value


def whole_number(row: Row, column: str, lowest: int, highest: int) -> int:
    value = row.needed(column)
    if value % 1 or not lowest <= value <= highest:
        raise row.fault(column, f"but must be a whole number from {lowest} to {highest}")
    return int(value)


def _positive(
    row: Row, factors: dict[str, float], *, needed: bool = False, infinite: bool = False
) -> float | None:
    """A quantity in SI, from whichever of its columns the table has."""
    present = [column for column in factors if column in row.cells] or list(factors)[:1]
    if len(present) > 1:
        raise InputError(f"{row.source} has both {' and '.join(present)}. Keep one.")
    value = row.needed(present[0]) if needed else row.number(present[0], infinite=infinite)
    if value is not None and value <= 0:
        raise row.fault(present[0], "but must be above 0")
    return rounded(value, factors[present[0]])


def _temperature_k(row: Row) -> float | None:
    kelvin, celsius = row.number("temperature_k"), row.number("temperature_c")
    if kelvin is not None and kelvin < COLDEST_K:
        raise row.fault("temperature_k", f"but must be at least {COLDEST_K}. For °C, use temperature_c")
    if celsius is None:
        return kelvin
    if not (coldest_c := COLDEST_K - 273) <= celsius <= 200:
        raise row.fault(
            "temperature_c", f"but must be from {coldest_c} to 200. For kelvin, use temperature_k"
        )
    if kelvin is not None and not math.isclose(kelvin, celsius + 273.15, abs_tol=0.2):
        raise row.fault("temperature_c", f"but temperature_k is {kelvin:g}. Keep one")
    return kelvin or rounded(celsius + 273.15, 1)


def _window(row: Row) -> Window | None:
    kind = row.text("window").lower()
    if kind == "burst":
        ramp, skipped, kept = (whole_number(row, c, int(c == "kept_periods"), 10**6) for c in _PERIODS)
        return Window("burst", ramp, skipped, kept)
    if kind not in ("", "third", "steady"):
        raise row.fault("window", "but must be steady, third or burst")
    return {"third": THIRD, "steady": STEADY}.get(kind)


def _waveform(row: Row) -> Waveform:
    try:
        return waveform_from(row.text("waveform"), row.text("waveform_coefficients"))
    except ValueError as error:
        column = "waveform_coefficients" if row.text("waveform_coefficients") else "waveform"
        raise row.fault(column, f"which cannot be used: {str(error).rstrip('.')}") from None


@lru_cache(maxsize=64)
def waveform_from(name: str, coefficients: str) -> Waveform:
    """The inverse of `waveform.name` and `coefficients_text`."""
    if coefficients:
        series = tuple(complex(word) for word in coefficients.split())
        normed = Waveform.from_coefficients(name or "custom", series)
        # Scaling again would move the last digit, and the drive would then differ from the run's.
        is_ours = all(abs(a - b) < 1e-7 for a, b in zip(series, normed.coefficients, strict=False))
        return Waveform(normed.name, series) if is_ours else normed
    if named := named_waveform(name):
        return named
    raise InputError("write sine, triangle, trapezoid 0.5 or two-tone 5:0.25, or add waveform_coefficients")


def coefficients_text(waveform: Waveform) -> str:
    """Empty where the name alone gives the shape."""
    try:
        if waveform_from(waveform.name, "") == waveform:
            return ""
    except ValueError:
        pass
    return " ".join(f"({value.real!r}{value.imag:+}j)" for value in map(complex, waveform.coefficients))


def identity_cells(signal: Signal) -> dict[str, Cell]:
    """The cells that tell people which signal a row belongs to."""
    return {
        "tracer": signal.tracer,
        "sample": signal.sample,
        "viscosity_mpa_s": rounded(signal.viscosity_pa_s, 1e3),
        "frequency_hz": signal.drive.frequency_hz,
        "amplitude_mt": rounded(signal.drive.amplitude_t, 1e3),
        "offset_mt": rounded(signal.drive.offset_t or None, 1e3),
        "waveform": "" if signal.drive.waveform == SINE else signal.drive.waveform.name,
        "temperature_k": signal.temperature_k,
    }


def detail_cells(signal: Signal) -> dict[str, Cell]:
    """The rest of what a fit needs to treat the row as it would treat the signal."""
    window = signal.window
    return {
        "unit": signal.unit,
        "glycerol_vol_percent": signal.glycerol_vol_percent,
        "iron_mg": rounded(signal.iron_kg, 1e6),
        "measured_amplitude_mt": rounded(signal.measured_amplitude_t, 1e3),
        "waveform_coefficients": coefficients_text(signal.drive.waveform),
        "window": window.kind if window else None,
        **{name: getattr(window, name) if window and window.kind == "burst" else None for name in _PERIODS},
        "time_s": signal.time_s,
        "periods_averaged": signal.periods_averaged,
        "simulated": signal.simulated,
        "warnings": _WARNING_SEPARATOR.join(signal.warnings),
    }
