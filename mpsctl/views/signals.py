"""Signals as numbers: those of a run, a trace, an import or one simulated particle."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mps_analysis.signal import Signal
from mps_analysis.unit_slips import unit_doubts
from mpsctl.display.blocks import Bullets, Cell, Section, Table, View
from mpsctl.display.numbers import drive_data, scaled, viscosity_cell

if TYPE_CHECKING:
    from mps_analysis.models.turning.field import TurningField
    from mpsctl.exchange.trace import TraceHarmonics
    from mpsctl.exchange.transfer import Gains


def signal_json(signal: Signal) -> dict[str, Any]:
    """One entry of a `signals` list."""
    return {
        "viscosity_mpa_s": scaled(signal.viscosity_pa_s, 1e3),
        **drive_data(signal.drive),
        "harmonics": signal.harmonics,
        "real": signal.values.real,
        "imag": signal.values.imag,
        "noise": signal.noise,
        "unit": signal.unit,
        "measured_amplitude_mt": scaled(signal.measured_amplitude_t, 1e3),
        "field_distortion_percent": scaled(signal.field_distortion, 100),
        "sample": signal.sample,
        "tracer": signal.tracer,
        "batch": signal.batch,
        "date": signal.date,
        "temperature_k": signal.temperature_k,
        "iron_mg": scaled(signal.iron_kg, 1e6),
        "simulated": signal.simulated,
        "calibrated": signal.calibrated,
        "time_s": signal.time_s,
        "hum_harmonics": signal.hum_harmonics,
        "warnings": signal.warnings,
    }


def signals_view(signals: Sequence[Signal], title: str = "Signals") -> View:
    return View(
        title,
        [signals_summary(title, signals)],
        {"signals": [signal_json(signal) for signal in signals]},
        any(signal.simulated for signal in signals),
        list(dict.fromkeys(text for signal in signals for text in signal.warnings)),
    )


def signals_summary(title: str, signals: Sequence[Signal]) -> Section:
    """The third and fifth harmonics, which is what MPS papers quote. The JSON has them all."""
    ratio = "moment" if signals[0].unit == "A m²" else "voltage"
    return Section(title, [Table.of([*map(_row, signals)], f"Peak values. The ratio is of {ratio}.")])


def _row(signal: Signal) -> dict[str, Cell]:
    values = dict(zip(signal.harmonics.tolist(), signal.values.tolist(), strict=True))
    noise = {} if signal.noise is None else dict(zip(values, signal.noise.tolist(), strict=True))
    third, fifth = values.get(3), values.get(5)
    return {
        "Sample": signal.sample or signal.tracer or None,
        "mPa s": viscosity_cell(signal.viscosity_pa_s),
        "Drive": signal.drive.label,
        "A3": None if third is None else f"{2 * abs(third):.3e} {signal.unit}",
        "Phase 3 (°)": f"{math.degrees(cmath.phase(third)):.1f}" if third else None,
        "A5/A3": f"{abs(fifth / third):.4f}" if third and fifth is not None else None,
        "A3/noise": f"{abs(third) / noise[3]:.0f}" if third and noise.get(3) else None,
        "Field distortion": None if signal.field_distortion is None else f"{signal.field_distortion:.2%}",
    }


def imported_view(signals: Sequence[Signal]) -> View:
    rows = [
        {
            "Sample": signal.sample,
            "Viscosity (mPa s)": viscosity_cell(signal.viscosity_pa_s),
            "Drive": signal.drive.label,
            "Harmonics": f"{signal.harmonics[0]} to {signal.harmonics[-1]}",
            "Repeats": str(1 if signal.repeats is None else len(signal.repeats)),
        }
        for signal in signals
    ]
    lines = []
    if any(signal.calibrated for signal in signals):
        lines.append(
            "These are calibrated loops, so a fit takes their fundamental too, and no receive chain."
        )
    if any(signal.calibrated and signal.iron_kg for signal in signals):
        lines.append("Their stated mass stands as iron_mg, whatever it is a mass of.")
    section = Section("Imported", [Table.of(rows), *([Bullets(lines)] if lines else [])])
    return replace(signals_view(signals), sections=[section], warnings=unit_doubts(signals))


def harmonics_table(signal: Signal, caption: str, more: Mapping[str, Any]) -> Table:
    """Every harmonic. `more` holds further columns by their headings."""
    rows: list[dict[str, Cell]] = [
        {
            "Harmonic": str(n),
            f"Peak ({signal.unit})": f"{2 * abs(value):.4e}",
            "Phase (°)": f"{math.degrees(cmath.phase(value)):.2f}",
        }
        | {heading: cells[place] for heading, cells in more.items()}
        for place, (n, value) in enumerate(zip(signal.harmonics, signal.values, strict=True))
    ]
    return Table.of(rows, caption)


def particle_view(signals: Sequence[Signal], model: str, window: str) -> View:
    tables = [
        harmonics_table(
            signal,
            f"{signal.label}, {signal.temperature_k:g} K, model {model}, window {window}",
            {"Real": signal.values.real, "Imaginary": signal.values.imag, "Magnitude": abs(signal.values)},
        )
        for signal in signals
    ]
    data = {"model": model, "window": window, "signals": [signal_json(signal) for signal in signals]}
    return View("One particle", [Section("One particle", tables)], data, simulated=True)


def turning_view(fields: Sequence["TurningField"], pairs: Sequence[tuple[Signal, Signal]]) -> View:
    """Each pair is along and across the drive."""
    tables, entries = [], []
    for field, (along, across) in zip(fields, pairs, strict=True):
        parts = {"cross_real": across.values.real, "cross_imag": across.values.imag}
        columns = {"Real": along.values.real, "Imaginary": along.values.imag}
        columns |= dict(zip(("Real, across", "Imaginary, across"), parts.values(), strict=True))
        about = (
            f"{field.label}; {viscosity_cell(along.viscosity_pa_s)} mPa s; harmonics of "
            f"{field.common_frequency_hz:g} Hz"
        )
        rows = zip(map(str, along.harmonics), *columns.values(), strict=True)
        tables.append(Table(["n", *columns], list(rows), about))
        cross = {
            "cross_offset_mt": scaled(field.cross_offset_t, 1e3),
            "cross_amplitude_mt": scaled(field.cross_amplitude_t, 1e3),
            "cross_frequency_hz": field.cross_frequency_hz,
            "common_frequency_hz": field.common_frequency_hz,
        }
        entries.append(signal_json(along) | cross | parts)
    data = {"model": "coupled", "window": "steady", "signals": entries}
    return View("One particle", [Section("One particle", tables)], data, simulated=True)


def trace_view(found: "TraceHarmonics") -> View:
    # A signal needs an amplitude, which a trace may not tell. None that is made up here is shown.
    signal, sizes = replace(found, amplitude_t=found.amplitude_t or 1.0).to_signal(), abs(found.values)
    amplitude_mt = scaled(found.amplitude_t, 1e3)
    amplitude = "amplitude not known" if amplitude_mt is None else f"{amplitude_mt:g} mT"
    ratios = {"An/A3": sizes / sizes[2]} if sizes[2] else {}
    ratios |= {} if found.noise is None else {"Signal/noise": sizes / found.noise}
    table = harmonics_table(signal, f"{found.measured_frequency_hz:.6g} Hz, {amplitude}", ratios)
    own = {
        name: getattr(found, name)
        for name in ("measured_frequency_hz", "signal_kind", "field_kind", "polarity")
    }
    data = {"signals": [signal_json(signal) | own | {"amplitude_mt": amplitude_mt}]}
    return View(found.path.name, [Section(found.path.name, [table])], data, simulated=False)


def transfer_view(gains: "Gains") -> View:
    hertz, values, peak = gains.frequencies_hz, gains.values, abs(gains.values).argmax()
    lines = [
        f"It is known at {len(hertz)} frequencies, from {hertz.min():.7g} to {hertz.max():.7g} Hz.",
        f"Its largest gain is {abs(values[peak]):.5g}, at {hertz[peak]:.7g} Hz.",
        f"It is per {gains.per}." if gains.per else "It does not say what it is per. Give “transfer per”.",
    ]
    section = Section("Transfer function", [Bullets(lines)])
    data = {"frequency_hz": hertz, "real": values.real, "imag": values.imag, "per": gains.per}
    return View(section.title, [section], {"transfer": data}, gains.simulated)
