"""The columns of a harmonic table: what a row's cells mean, and the cells that describe a signal."""

import cmath
import math
import re
from functools import lru_cache
from typing import Any

from mps_analysis.drive import SINE, STEADY, THIRD, Drive, Waveform, Window
from mps_analysis.errors import COLDEST_K, InputError
from mps_analysis.signal import Signal
from mps_analysis.value import scaled
from mps_analysis.waveform_names import named_waveform
from mpsctl.fileio.csv_writer import Cell
from mpsctl.fileio.headings import Vocabulary
from mpsctl.fileio.sheet import Row
from mpsctl.fileio.units import MOMENT, MOMENT_PER_MASS, parse_unit

_SYMBOLS = ("B", "B0", "H", "H0", "µ0H")
# What may differ from harmonic to harmonic. The first six are in the signal's unit.
VALUES = ("real", "imag", "magnitude", "peak", "noise", "background")
PER_HARMONIC = (*VALUES, "phase_deg")
_PLAIN = (
    "tracer repeat measurement glycerol_vol_percent measured_amplitude_mt waveform waveform_coefficients "
    "window ramp_periods skipped_periods kept_periods periods_averaged unit simulated calibrated hum "
    "warnings batch date receive_gain field_distortion"
)
NAMES = Vocabulary(
    {
        "sample": ("sample name", "vial"),
        "viscosity_mpa_s": ("eta", "η", "visc"),
        "frequency_hz": ("f", "f0", "freq", "drive frequency", "excitation frequency"),
        "amplitude_mt": ("field", "drive", "drive field", "drive amplitude", "field amplitude", *_SYMBOLS),
        "offset_mt": ("offset field", "DC field", "bias"),
        "harmonic": ("harmonics", "harmonic number", "n", "order"),
        "real": ("re", "real part"),
        "imag": ("im", "imaginary", "imaginary part"),
        "magnitude": ("mag", "abs", "modulus"),
        "peak": ("amplitude", "amp", "A"),
        "phase_deg": ("ph", "phi", "φ", "angle"),
        "noise": (),
        "background": (),
        "temperature_k": ("temp", "T"),
        "iron_mg": ("Fe", "iron mass", "Fe mass"),
        "time_s": ("t",),
        **dict.fromkeys(_PLAIN.split(), ()),
    },
    of_any_unit=VALUES,
    numbered=PER_HARMONIC,
    keeps_details=True,
    optional=(
        "magnitude",
        "peak",
        "phase_deg",
        "calibrated",
        "batch",
        "date",
        "receive_gain",
        "field_distortion",
        "time_s",
    ),
)
REQUIRED = ("frequency_hz", "amplitude_mt", "real or magnitude or peak")
HIGHEST_HARMONIC = 10_000

_PERIODS = ("ramp_periods", "skipped_periods", "kept_periods")
_MOST_PERIODS = 10**6
_WARNING_SEPARATOR = " | "
_written_heading = lru_cache(maxsize=1024)(NAMES.detail_heading)
_HOTTEST_K = 473.15


def rounded(value: float | None, factor: float) -> float | None:
    """With digits enough that a table fits as the signals that it was written from."""
    return scaled(value, factor, digits=15)


def description(row: Row) -> dict[str, Any]:
    """What a row says of its signal, as arguments of Signal."""
    frequency_hz = positive(row, "frequency_hz", 1, needed=True)
    amplitude_t = positive(row, "amplitude_mt", 1e-3, needed=True)
    offset_t = (row.number("offset_mt") or 0) * 1e-3
    glycerol = row.number("glycerol_vol_percent")
    if glycerol is not None and not 0 <= glycerol <= 100:
        raise row.fault("glycerol_vol_percent", "but must be from 0 to 100")
    periods = row.whole_number("periods_averaged", 1, 10**12) if row.text("periods_averaged") else None
    return {
        "drive": Drive(frequency_hz or 0, amplitude_t or 0, offset_t, _waveform(row)),
        "sample": row.text("sample"),
        "tracer": row.text("tracer"),
        "batch": row.text("batch"),
        "date": re.sub(r"[T ]+\d+:\d.*", "", row.text("date")),
        "receive_gain": positive(row, "receive_gain", 1),
        "field_distortion": row.number("field_distortion"),
        "viscosity_pa_s": positive(row, "viscosity_mpa_s", 1e-3, infinite=True),
        "temperature_k": _temperature_k(row),
        "glycerol_vol_percent": glycerol,
        "iron_kg": positive(row, "iron_mg", 1e-6),
        "measured_amplitude_t": positive(row, "measured_amplitude_mt", 1e-3),
        "window": _window(row),
        "time_s": row.number("time_s"),
        "periods_averaged": periods,
        "unit": _unit_of(row, _size_column(row))[0],
        "simulated": row.flag("simulated"),
        "calibrated": row.flag("calibrated"),
    }


def value_of(row: Row) -> complex:
    """c_n, from its parts, from its size and phase, or from the harmonic's peak amplitude and phase."""
    column = _size_column(row)
    if column == "real":
        return complex(*(row.needed(part) * _factor(row, part) for part in ("real", "imag")))
    if "phase_deg" not in row.headings:
        raise row.fault(column, "but its phase is not given, and a fit needs that. Add a column `Phase (°)`")
    return polar(row, column) * _factor(row, column) / (2 if column == "peak" else 1)


def polar(row: Row, column: str) -> complex:
    size, heading = row.needed(column), row.headings[column]
    if heading.unit_text.lower().startswith("db"):
        if abs(size) > 600:
            raise row.fault(column, "but must be from -600 to 600")
        size = 10 ** (size / 20)
    elif size < 0:
        raise row.fault(column, "but cannot be negative. If it is in dB, name the column magnitude_db")
    return cmath.rect(size, math.radians(row.needed("phase_deg")))


def size_of(row: Row, column: str) -> float | None:
    """The noise or the background. Beside peak amplitudes, they are taken as such too."""
    size = row.number(column)
    return size and size * _factor(row, column) / (2 if _size_column(row) == "peak" else 1)


def _size_column(row: Row) -> str:
    return next((column for column in ("real", "magnitude", "peak") if column in row.headings), "real")


def _factor(row: Row, column: str) -> float:
    ours, factor = _unit_of(row, column)
    signals, _ = _unit_of(row, _size_column(row))
    if ours != signals or (ours == "dB" and column in ("noise", "background")):
        raise row.fault(
            column, f"but in {ours}, where the signal is in {signals}. Use one unit that is linear"
        )
    return factor


def _unit_of(row: Row, column: str) -> tuple[str, float]:
    """The unit of a value, and the factor that brings the cell to it."""
    stated = (row.headings[name].unit_text for name in (column, _size_column(row)) if name in row.headings)
    of_heading, of_row = next(filter(None, stated), ""), row.text("unit")
    found = {_label_and_factor(text) for text in (of_heading, of_row) if text} or {("V", 1.0)}
    if len(found) > 1:
        raise row.fault("unit", f"but the heading of {column} says {of_heading}. Keep one")
    if (unit := found.pop())[0] in (MOMENT, MOMENT_PER_MASS, "T"):
        raise row.fault(
            "unit" if of_row else column,
            "but a table holds harmonics of dM/dt. Multiply those of M by i n 2πf",
        )
    return unit


def _label_and_factor(text: str) -> tuple[str, float]:
    unit = parse_unit(text)
    if unit and (unit.base in ("V", MOMENT, MOMENT_PER_MASS) or "/m" in text):
        return unit.base, unit.scale
    return "dB" if text.lower().startswith("db") else text, 1.0


def warnings_of(row: Row) -> list[str]:
    return [text for text in row.text("warnings").split(_WARNING_SEPARATOR) if text]


def positive(
    row: Row, column: str, factor: float, *, needed: bool = False, infinite: bool = False
) -> float | None:
    value = row.needed(column) if needed else row.number(column, infinite=infinite)
    if value is not None and value <= 0:
        raise row.fault(column, "but must be above 0")
    return rounded(value, factor)


def _temperature_k(row: Row) -> float | None:
    kelvin = row.number("temperature_k")
    if kelvin is None:
        return None
    is_kelvin = row.headings["temperature_k"].unit == parse_unit("K")
    if kelvin < COLDEST_K:
        advice = ". For °C, use temperature_c" if is_kelvin else ""
        raise row.fault("temperature_k", f"but must be at least {COLDEST_K} K{advice}")
    if kelvin > _HOTTEST_K and not is_kelvin:
        raise row.fault("temperature_k", "but must be at most 200 °C. For kelvin, use temperature_k")
    return kelvin


def _window(row: Row) -> Window | None:
    kind = row.text("window").lower()
    if kind == "burst":
        ramp = row.whole_number("ramp_periods", 0, _MOST_PERIODS)
        skipped = row.whole_number("skipped_periods", 0, _MOST_PERIODS)
        kept = row.whole_number("kept_periods", 1, _MOST_PERIODS)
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


def users_cells(signal: Signal) -> dict[str, Cell]:
    return {_written_heading(heading): cell for heading, cell in signal.details.items()}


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
        "calibrated": signal.calibrated or None,
        "warnings": _WARNING_SEPARATOR.join(signal.warnings),
        "batch": signal.batch,
        "date": signal.date,
        "receive_gain": signal.receive_gain,
        "field_distortion": signal.field_distortion,
        **users_cells(signal),
    }
